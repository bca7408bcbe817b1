# Any of these can also be given as: snakemake --config job_minutes=30
problem: problem.yaml
results: results
job_minutes: null # the CPU time of a job of runs, which a kill loses; null chooses up to 5
threads: 1 # of each such job; more help only in two dimensions, with fewer runs than cores
