from hyperuq.study.api import logged, solve_problem

with logged(snakemake):
    solve_problem(snakemake.params.ticket.study(), snakemake.threads)
