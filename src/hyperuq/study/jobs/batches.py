"""The solver job. It may do several runs, so that short ones share the start-up of a process.

A run is one method's solution of a problem on one grid. The files `chunks` hold shares of a run's
nodes or samples, which other Snakemake jobs have solved.
"""

from collections.abc import Sequence
from typing import Any

from hyperuq.study.jobs.merging import merge_samples
from hyperuq.study.jobs.runs import job_hash, solve_grids
from hyperuq.study.jobs.stamps import recorded_job


def solve_batch(runs: dict[str, Any], chunks: Sequence[str], threads: int) -> None:
    """Solve the runs that are out of date. If none is, the job was forced, and all are solved.

    `runs` maps each output file to its `settings` and its provenance hash, `code`. A run with
    `merges` is a Monte Carlo reference, which is merged from the files `chunks`.
    """
    outdated = [path for path, run in runs.items() if recorded_job(path) != run["code"]] or runs
    for path, run in runs.items():
        if path not in outdated:
            print(f"kept {path}, which is up to date")
        elif run.get("merges"):
            merge_samples(run["settings"], chunks, [path])
        else:
            # The hash is taken again, in case the code has been edited since the job was planned.
            solve_grids(run | {"code": job_hash(run["settings"])}, [path], threads, chunks)
