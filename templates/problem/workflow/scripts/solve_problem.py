from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.single.jobs import solve_problem

with logged(snakemake):
    solve_problem(snakemake.params.ticket.study(), snakemake.threads)
