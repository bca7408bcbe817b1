from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.jobs.runs import solve_grids

with logged(snakemake):
    solve_grids(snakemake.params.job, snakemake.output, snakemake.threads, snakemake.input)
