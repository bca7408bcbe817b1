from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.single.jobs import plan_runs

with logged(snakemake):
    print(found := plan_runs(snakemake.params.ticket.study(), snakemake.output[0]))
print(found)
