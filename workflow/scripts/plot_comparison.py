from hyperuq.study.api import plot_comparison, stamped

with stamped(snakemake):
    plot_comparison(snakemake.input.entries, snakemake.output.figure, snakemake.output.table)
