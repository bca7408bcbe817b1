from hyperuq.study.api import solve_chunk_of, stamped

with stamped(snakemake) as chunk:
    solve_chunk_of(chunk, snakemake.output[0], snakemake.threads)
