# Snakemake applies this profile by itself.
rerun-incomplete: true # so that the same command finishes a run that was killed
nolock: true # the workflow has a lock of its own, which a killed run does not leave behind
scheduler: greedy
latency-wait: 30
