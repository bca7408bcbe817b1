from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.figures import plot_figure

with logged(snakemake):
    plot_figure(snakemake.params.figure, snakemake.output)
