"""The jobs that solve. A run without a result leaves a file that says why."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import BreakdownError, InputError, NotApplicableError
from hyperuq.methods.sampling.monte_carlo import merge_chunks
from hyperuq.methods.sampling.streaming import Tally
from hyperuq.problem.loading import load_problem
from hyperuq.results.layout import Provenance, lay_out
from hyperuq.results.norms import settings_of
from hyperuq.results.storage import FORMAT_VERSION, Contents, read_any, read_attributes, write
from hyperuq.solver import code_hash, compute


def on_grid(settings: dict[str, Any], cells: int) -> dict[str, Any]:
    return {**settings, "scheme": {**settings["scheme"], "cells": cells}}


def attempt(settings: dict[str, Any], threads: int = 1) -> Contents:
    try:
        return compute(load_problem(settings), threads)
    except (BreakdownError, NotApplicableError) as error:
        attributes = {
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(settings),
            "code_hash": code_hash(settings),
            "status": "breakdown" if isinstance(error, BreakdownError) else "not applicable",
            "message": str(error),
            "steps": getattr(error, "step", None) or 0,
        }
        return Contents({}, attributes)


def solve_grids(job: dict[str, Any], outputs: Sequence[str], threads: int) -> None:
    """Keep the grids that are up to date. If all are, the job was forced, and does all again."""
    wanted = {Path(path): on_grid(job["settings"], _cells(path)) for path in outputs}
    outdated = {path: one for path, one in wanted.items() if not _is_current(path, one)}
    for path, settings in (outdated or wanted).items():
        contents = attempt(settings, threads)
        write(contents, path)
        print(path, contents.attrs.get("message", "solved"))


def merge_samples(settings: dict[str, Any], chunks: Sequence[str], outputs: Sequence[str]) -> None:
    """The same digits as one run of all the samples."""
    for path in outputs:
        parts = [Path(chunk) for chunk in chunks if _cells(chunk) == _cells(path)]
        write(_merged(on_grid(settings, _cells(path)), parts), Path(path))


def _merged(settings: dict[str, Any], chunks: list[Path]) -> Contents:
    problem, records = load_problem(settings), [read_attributes(path) for path in chunks]
    if failed := [record for record in records if "status" in record]:
        return Contents({}, failed[0])
    task = problem.task()

    def tally(path: Path) -> Tally:
        chunk = read_any(path)
        mean, std = (
            np.array([chunk.values(f"{f}_{s}") for f in task.fields]) for s in ("mean", "std")
        )
        return Tally.from_std(settings_of(chunk)["method"]["samples"], mean, std)

    solution = merge_chunks(map(tally, chunks))
    solution.steps = max(int(record["steps"]) for record in records)
    seconds = sum(record["solve_seconds"] for record in records)
    provenance = Provenance(problem.model_dump(mode="json"), code_hash(settings), seconds)
    return lay_out(task, solution, provenance)


def _cells(path: str) -> int:
    return int(Path(path).stem.split("_")[0].removeprefix("N"))


def _is_current(path: Path, settings: dict[str, Any]) -> bool:
    try:
        record = read_attributes(path)
        spelt_out = (
            settings if "status" in record else load_problem(settings).model_dump(mode="json")
        )
    except InputError:
        return False
    return (json.loads(record["settings"]), record["code_hash"]) == (spelt_out, code_hash(settings))
