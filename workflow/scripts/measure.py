from hyperuq.study.api import measure_sweep, stamped

with stamped(snakemake) as measurement:
    measure_sweep(measurement, snakemake.output)
