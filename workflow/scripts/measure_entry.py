from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.jobs.timing import measure_entry

with logged(snakemake):
    case, method = snakemake.wildcards
    measure_entry(case, method, snakemake.params.jobs, snakemake.input[0], snakemake.output[0])
