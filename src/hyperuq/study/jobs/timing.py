"""The job that measures one method's CPU time and errors, for the comparison of methods."""

from pathlib import Path
from typing import Any

from hyperuq.io.results.norms import errors
from hyperuq.io.results.storage import read
from hyperuq.registry import MODELS
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.reporting.records import write_records

_REPEAT_BELOW_SECONDS = 0.5


def measure_entry(
    case: str, label: str, jobs: list[dict[str, Any]], reference_path: str, output: str
) -> None:
    """Solve with one method on each scheme and grid, and write a CSV row for each run."""
    reference, rows = read(Path(reference_path)), []
    for job in jobs:
        settings = on_grid(job["settings"], job["cells"])
        options = [f"{key}={value}" for key, value in settings["method"].items() if key != "name"]
        row = {"case": case, "method": label, "scheme": settings["scheme"]["name"]}
        row |= {"cells": job["cells"], "options": " ".join(options)}
        result = attempt(settings)
        row["status"] = result.attrs.get("status", "ok")
        if result.variables:
            seconds = result.attrs["solve_seconds"]
            if seconds < _REPEAT_BELOW_SECONDS:  # cold caches or other load distort a short run
                seconds = min(seconds, attempt(settings).attrs["solve_seconds"])
            field = MODELS[settings["model"]["name"]].conserved[0]
            row |= {"solve_seconds": seconds, **errors(result, reference, field)}
            row["limited_percent"] = result.attrs.get("limited_percent")
        rows.append(row | {"message": result.attrs.get("message")})
    write_records(rows, Path(output))
