from hyperuq.study.api import report_orders, stamped

with stamped(snakemake) as shown:
    output = snakemake.output
    report_orders(snakemake.input.entries, shown["schemes"], output.figure, output.table)
