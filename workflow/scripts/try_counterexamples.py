from hyperuq.study.api import stamped, try_counterexamples

with stamped(snakemake):
    try_counterexamples(snakemake.output[0])
