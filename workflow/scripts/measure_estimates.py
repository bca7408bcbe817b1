from hyperuq.study.api import measure_estimates, stamped

with stamped(snakemake) as trial:
    files = snakemake.input.reference, snakemake.output[0]
    measure_estimates(snakemake.wildcards.case, trial["runs"], trial["requests"], *files)
