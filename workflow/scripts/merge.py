from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.jobs.merging import merge_samples

with logged(snakemake):
    merge_samples(snakemake.params.job["settings"], snakemake.input, snakemake.output)
