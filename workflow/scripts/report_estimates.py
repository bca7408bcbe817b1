from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.reporting.estimates import report_estimates

with logged(snakemake):
    output = snakemake.output
    report_estimates(snakemake.input, output.figure, output.summary, output.searches, output.kinds)
