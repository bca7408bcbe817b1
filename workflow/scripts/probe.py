from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.paper.probes import probe_sweep

with logged(snakemake):
    probe_sweep(snakemake.wildcards.sweep, snakemake.params.jobs, snakemake.output[0])
