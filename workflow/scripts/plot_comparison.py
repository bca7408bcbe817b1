from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.convergence import plot_comparison

with logged(snakemake):
    plot_comparison(snakemake.input, snakemake.output.figure, snakemake.output.table)
