from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.tables import tabulate_costs

with logged(snakemake):
    tabulate_costs(snakemake.input, snakemake.output)
