from hyperuq.study.api import logged, publish_results

with logged(snakemake):
    publish_results(snakemake.input.files, snakemake.log[0], snakemake.params.others)
