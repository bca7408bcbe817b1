from hyperuq.study.api import plot_figure, stamped

with stamped(snakemake) as figure:
    plot_figure(figure, snakemake.output)
