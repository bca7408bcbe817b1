from hyperuq.study.api import stamped, tabulate

with stamped(snakemake) as table:
    tabulate(table, snakemake.output)
