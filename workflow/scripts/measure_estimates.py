from hyperuq.study.jobs.estimates import measure_estimates
from hyperuq.study.jobs.housekeeping import logged

with logged(snakemake):
    runs, requests = snakemake.params.runs, snakemake.params.requests
    measure_estimates(snakemake.wildcards.case, runs, requests, *snakemake.input, *snakemake.output)
