from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.jobs.measurement import measure_sweep

with logged(snakemake):
    measure_sweep(snakemake.params.measurement, snakemake.output)
