"""The job that merges the moments of chunks of samples into one Monte Carlo reference.

A chunk is a dataset with the mean and standard deviation of one range of the samples.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.layout import lay_out
from hyperuq.io.results.norms import settings_of
from hyperuq.io.results.storage import Contents, read_any, read_attributes, write
from hyperuq.io.solving import code_hash
from hyperuq.solver.run_warnings import NO_DEVIATION
from hyperuq.study.jobs.runs import cells_of, job_hash, on_grid
from hyperuq.uq.methods.monte_carlo import merge_chunks
from hyperuq.uq.streaming import Tally


def merge_samples(settings: dict[str, Any], chunks: Sequence[str], outputs: Sequence[str]) -> None:
    """Merge the chunks on each output's grid, to the same digits as one run of all samples."""
    for path in outputs:
        chunks_on_grid = [Path(chunk) for chunk in chunks if cells_of(chunk) == cells_of(path)]
        merged = _merged(on_grid(settings, cells_of(path)), chunks_on_grid)
        merged.attrs["job_hash"] = job_hash(settings, __name__)
        write(merged, Path(path))


def _merged(settings: dict[str, Any], chunks: list[Path]) -> Contents:
    """Return the merged dataset, or the failure of the first chunk that has no result."""
    problem, attributes = load_problem(settings), [read_attributes(path) for path in chunks]
    if failed := [attrs for attrs in attributes if "status" in attrs]:
        print(f"{failed[0]['status']}: {failed[0]['message']}")
        return Contents({}, failed[0])
    task = problem.task()

    def moments_of(path: Path) -> Tally:
        """Return a chunk's sample count and moments, laid out as the simulator's outputs."""
        chunk, (mean, std) = read_any(path), np.zeros((2, *task.simulator.shape))
        for one in task.simulator.outputs:
            one.stretch(mean[one.field])[:] = chunk.values(f"{one.name}_mean").ravel()
            one.stretch(std[one.field])[:] = chunk.values(f"{one.name}_std").ravel()
        return Tally.from_std(settings_of(chunk)["method"]["samples"], mean, std)

    solution = merge_chunks(map(moments_of, chunks))
    solution.steps = max(int(attrs["steps"]) for attrs in attributes)
    seconds = sum(attrs["solve_seconds"] for attrs in attributes)
    recorded = json.loads(attributes[0]["settings"])  # with the solver's defaults filled in
    recorded["method"] = problem.model_dump(mode="json")["method"]
    warnings = dict.fromkeys(
        line for one in attributes for line in one.get("warnings", "").splitlines()
    )
    # A chunk's warning of a zero standard deviation holds only if the merged one is zero too.
    solution.warnings = [
        line for line in warnings if line != NO_DEVIATION or not solution.std.any()
    ]
    return lay_out(task, solution, recorded, code_hash(settings), seconds, with_steps=False)
