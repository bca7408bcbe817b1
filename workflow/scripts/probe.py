from hyperuq.study.api import probe_sweep, stamped

with stamped(snakemake) as runs:
    probe_sweep(snakemake.wildcards.sweep, runs, snakemake.output[0])
