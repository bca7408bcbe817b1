from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.figures import plot_sweep

with logged(snakemake):
    plot_sweep(snakemake.input.table, snakemake.params.panel, dict(snakemake.output.items()))
