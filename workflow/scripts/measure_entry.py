from hyperuq.study.api import measure_entry, stamped

with stamped(snakemake) as runs:
    case, method = snakemake.wildcards.case, snakemake.wildcards.method
    measure_entry(case, method, runs, snakemake.input.reference, snakemake.output[0])
