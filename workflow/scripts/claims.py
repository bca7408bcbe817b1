from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.paper.claims import judge_claims

with logged(snakemake):
    given = snakemake.input
    judge_claims(given.sweeps, given.probes, given.examples, given.plateau, snakemake.output)
