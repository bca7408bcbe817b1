from hyperuq.io.problem.loading import load_problem
from hyperuq.study.jobs.chunks import solve_chunk
from hyperuq.study.jobs.housekeeping import logged

with logged(snakemake):
    chunk = snakemake.params.chunk
    solve_chunk(load_problem(chunk["settings"]), chunk, snakemake.output[0], snakemake.threads)
