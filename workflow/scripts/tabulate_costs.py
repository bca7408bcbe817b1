from hyperuq.study.api import stamped, tabulate_costs

with stamped(snakemake):
    tabulate_costs(snakemake.input.tables, snakemake.output)
