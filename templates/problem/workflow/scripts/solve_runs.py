from hyperuq.study.api import logged, solve_runs

with logged(snakemake):
    solve_runs(snakemake.params.ticket.study(), snakemake.wildcards.name, snakemake.threads)
