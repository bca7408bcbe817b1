"""The job that makes a batch of runs, so that short ones share the start of a process."""

from collections.abc import Sequence
from typing import Any

from hyperuq.study.jobs.merging import merge_samples
from hyperuq.study.jobs.runs import solve_grids
from hyperuq.study.jobs.stamps import recorded_job


def solve_batch(runs: dict[str, Any], chunks: Sequence[str], threads: int) -> None:
    """Keep the runs that are up to date. If all are, the job was forced, and does all again.

    `runs` has the settings and the provenance hash of each, by its file.
    """
    outdated = [path for path, run in runs.items() if recorded_job(path) != run["code"]] or runs
    for path, run in runs.items():
        if path not in outdated:
            print(f"kept {path}, which is up to date")
        elif run.get("merges"):
            merge_samples(run["settings"], chunks, [path])
        else:
            solve_grids(run, [path], threads, chunks)
