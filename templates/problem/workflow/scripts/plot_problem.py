from hyperuq.study.api import plot_fields, stamped

with stamped(snakemake) as stems:
    plot_fields(snakemake.input[0], stems)
