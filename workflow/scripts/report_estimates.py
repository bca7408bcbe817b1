from hyperuq.study.api import report_estimates, stamped

with stamped(snakemake):
    cases, output = snakemake.input.cases, snakemake.output
    report_estimates(cases, output.figure, output.summary, output.searches, output.kinds)
