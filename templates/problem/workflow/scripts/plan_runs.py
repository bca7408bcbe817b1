from hyperuq.study.api import logged, plan_runs

with logged(snakemake):
    print(found := plan_runs(snakemake.params.ticket.study(), snakemake.output[0]))
print(found)
