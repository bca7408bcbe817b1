from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.single.jobs import solve_runs

with logged(snakemake):
    solve_runs(snakemake.params.ticket.study(), snakemake.wildcards.name, snakemake.threads)
