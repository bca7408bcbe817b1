from hyperuq.study.jobs.housekeeping import logged, publish

with logged(snakemake):
    publish(snakemake.input, snakemake.params.results, snakemake.params.others)
