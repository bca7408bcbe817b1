from hyperuq.study.api import judge_claims, stamped

with stamped(snakemake):
    given = snakemake.input
    judge_claims(given.sweeps, given.probes, given.examples, given.plateau, snakemake.output)
