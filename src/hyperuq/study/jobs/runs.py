"""The jobs that solve. A run without a result leaves a file that says why."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hyperuq.errors import BreakdownError, NotApplicableError
from hyperuq.problem.loading import load_problem
from hyperuq.results.storage import FORMAT_VERSION, Contents, write
from hyperuq.runtime.sources import fingerprint
from hyperuq.solver import code_hash, compute
from hyperuq.study.jobs.stamps import digest, recorded_job


def job_hash(settings: dict[str, Any], module: str = __name__) -> str:
    """Of what a job is asked and the code that does it. Plugins count by content, not by path."""
    return digest([settings | {"plugins": None}, code_hash(settings), fingerprint([module])])


def on_grid(settings: dict[str, Any], cells: int) -> dict[str, Any]:
    """0 cells leaves the grid to `accuracy`."""
    return {**settings, "scheme": {**settings["scheme"], "cells": cells}} if cells else settings


def cells_of(path: str) -> int:
    return int(Path(path).stem.split("_")[0].removeprefix("N").replace("auto", "0"))


def attempt(settings: dict[str, Any], threads: int = 1) -> Contents:
    """Solve, and say in the job's log how it went."""
    options = ", ".join(f"{key} {value}" for key, value in settings["method"].items())
    scheme = f"{settings['scheme']['name']} on {settings['scheme'].get('cells', 'enough')} cells"
    print(f"solving with {options.removeprefix('name ')}; {scheme}")
    try:
        contents = compute(load_problem(settings), threads, announce=print, with_steps=True)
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
    print(f"took {contents.attrs['steps']} steps and {contents.attrs['solve_seconds']:.3g} s")
    for line in contents.attrs.get("warnings", "").splitlines():
        print(f"warning: {line}")
    return contents


def solve_grids(job: dict[str, Any], outputs: Sequence[str], threads: int) -> None:
    """Keep the grids that are up to date. If all are, the job was forced, and does all again."""
    outdated = [path for path in outputs if recorded_job(path) != job["code"]] or outputs
    for path in outputs:
        if path in outdated:
            variables, attributes = attempt(on_grid(job["settings"], cells_of(path)), threads)
            write(Contents(variables, attributes | {"job_hash": job["code"]}), Path(path))
        else:
            print(f"kept {path}, which is up to date")
