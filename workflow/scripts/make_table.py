from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.tables import tabulate

with logged(snakemake):
    tabulate(snakemake.params.table, snakemake.output)
