from hyperuq.study.api import logged, solve_batch

with logged(snakemake):
    solve_batch(snakemake.params.runs, snakemake.input.chunks, snakemake.threads)
