from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.orders import report_orders

with logged(snakemake):
    outputs = snakemake.output
    report_orders(snakemake.input, snakemake.params.schemes, outputs.figure, outputs.table)
