# Snakemake applies this profile by itself.
rerun-incomplete: true # so that the same command finishes a run that was killed
nolock: true # the workflow has a lock of its own, which a killed run does not leave behind
scheduler: greedy
latency-wait: 30
__use_yte__: true # lets Snakemake run where the home folder is read-only
__definitions__:
  - from hyperuq.study.api import give_snakemake_a_cache
  - give_snakemake_a_cache()
