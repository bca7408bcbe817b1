# snakemake --workflow-profile profiles/slurm
# Every rule has its own threads, memory and run time. That leaves default-resources to you
# or to your site's profile: --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
cores: 8 # the most that one group of short jobs asks for
local-cores: 1
rerun-incomplete: true
nolock: true
scheduler: greedy
latency-wait: 60
group-components:
  short: 16
__use_yte__: true # lets Snakemake run where the home folder is read-only
__definitions__:
  - from hyperuq.study.api import give_snakemake_a_cache
  - give_snakemake_a_cache()
