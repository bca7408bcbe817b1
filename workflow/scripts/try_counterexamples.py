from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.paper.probes import try_counterexamples

with logged(snakemake):
    try_counterexamples(snakemake.output[0])
