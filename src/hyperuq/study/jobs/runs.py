"""Solving one run of the study into a dataset. A run that fails leaves a dataset that says why.

A run is one method's solution of a problem on one grid. A chunk is a file with some of its
deterministic solutions, at nodes or samples, which another Snakemake job has computed.
"""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hyperuq.errors import BreakdownError, NotApplicableError
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.storage import FORMAT_VERSION, Contents, write
from hyperuq.io.solving import code_hash, compute
from hyperuq.jit.sources import fingerprint
from hyperuq.study.jobs.environment import environment_hash
from hyperuq.study.jobs.housekeeping import Logging
from hyperuq.study.jobs.stamps import digest, recorded_job
from hyperuq.study.jobs.stored_runs import StoredRuns

Cells = int | tuple[int, int]  # nx in 1-D, (nx, ny) in 2-D, or 0 if `accuracy` chooses the grid


def job_hash(settings: dict[str, Any], module: str = __name__) -> str:
    """Return the provenance hash of a run: of its settings, its code and the package versions.

    `module` holds the job's code. Plugins count by their content, not by their path.
    """
    software = [code_hash(settings), fingerprint([module]), environment_hash()]
    return digest([settings | {"plugins": None}, *software])


def on_grid(settings: dict[str, Any], cells: Cells) -> dict[str, Any]:
    """Return the settings with this grid. With 0 cells, the grid is left to `accuracy`."""
    return {**settings, "scheme": {**settings["scheme"], "cells": cells}} if cells else settings


def along_x(cells: Cells) -> int:
    return cells if isinstance(cells, int) else cells[0]


def format_cells(cells: Cells) -> str:
    """Return a grid as file names have it: 300, 64x32, or auto for 0."""
    return str(cells or "auto") if isinstance(cells, int) else f"{cells[0]}x{cells[1]}"


def cells_of(path: str) -> Cells:
    """Return the grid in a run's file name, such as 300 for N300_K3.nc."""
    name = Path(path).stem.split("_")[0].removeprefix("N").replace("auto", "0")
    x, _, y = name.partition("x")
    return (int(x), int(y)) if y else int(x)


def attempt(settings: dict[str, Any], threads: int = 1, chunks: Sequence[str] = ()) -> Contents:
    """Solve, and print the outcome for the job's log. Solutions in the files `chunks` are reused.

    If the method breaks down or does not apply, return a dataset without variables, which has the
    attributes `status` and `message`.
    """
    options = ", ".join(f"{key} {value}" for key, value in settings["method"].items())
    scheme = f"{settings['scheme']['name']} on {settings['scheme'].get('cells', 'enough')} cells"
    print(f"solving with {options.removeprefix('name ')}; {scheme}")
    try:
        with closing(StoredRuns(chunks)) as stored:
            contents = compute(load_problem(settings), threads, Logging(), True, stored.serving)
    except (BreakdownError, NotApplicableError) as error:
        attributes = {
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(settings),
            "code_hash": code_hash(settings),
            "status": "breakdown" if isinstance(error, BreakdownError) else "not applicable",
            "message": str(error),
            "steps": getattr(error, "step", None) or 0,
        }
        print(f"{attributes['status']}: {error}")
        return Contents({}, attributes)
    if chunks:
        print(f"found {stored.found} runs in {len(chunks)} chunks")
    print(f"took {contents.attrs['steps']} steps and {contents.attrs['solve_seconds']:.3g} s")
    for line in contents.attrs.get("warnings", "").splitlines():
        print(f"warning: {line}")
    return contents


def solve_grids(
    job: dict[str, Any], outputs: Sequence[str], threads: int, chunks: Sequence[str] = ()
) -> None:
    """Solve on each output's grid, unless that output is up to date.

    If all are up to date, the job was forced, and all are solved again.

    `job` holds the `settings` without a grid, and their provenance hash, `code`.
    """
    outdated = [path for path in outputs if recorded_job(path) != job["code"]] or outputs
    for path in outputs:
        if path in outdated:
            chunks_on_grid = [chunk for chunk in chunks if cells_of(chunk) == cells_of(path)]
            variables, attributes = attempt(
                on_grid(job["settings"], cells_of(path)), threads, chunks_on_grid
            )
            write(Contents(variables, attributes | {"job_hash": job["code"]}), Path(path))
        else:
            print(f"kept {path}, which is up to date")
