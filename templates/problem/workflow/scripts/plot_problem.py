from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.single.figures import plot_fields

with logged(snakemake):
    plot_fields(snakemake.input[0], snakemake.params.figures)
