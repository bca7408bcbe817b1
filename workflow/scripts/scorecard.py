from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.paper.scorecard import score

with logged(snakemake):
    given = snakemake.input
    score(snakemake.params.tables, given.published, given.reasons, snakemake.output)
