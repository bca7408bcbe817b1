from hyperuq.study.api import score, stamped

with stamped(snakemake) as tables:
    score(tables, snakemake.input.published, snakemake.input.reasons, snakemake.output)
