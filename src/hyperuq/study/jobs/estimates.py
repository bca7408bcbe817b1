"""The job that holds one case's error estimates and searches against its reference."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.norms import errors, final, norms, settings_of
from hyperuq.io.results.storage import Contents, read
from hyperuq.io.solving import compute, contents_of
from hyperuq.registry import MODELS
from hyperuq.solver.running import run_once
from hyperuq.study.jobs.housekeeping import Logging
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.reporting.records import Record, write_records
from hyperuq.uq import effort
from hyperuq.uq.simulator import ROUND_OFF

_GRIDS = [round(12 * 2 ** (half / 2)) for half in range(19)]
_EFFORTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


def measure_estimates(
    case: str,
    runs: list[dict[str, Any]],
    requests: Sequence[float],
    reference_path: str,
    output: str,
) -> None:
    reference, rows = read(Path(reference_path)), []
    for job in runs:
        result = attempt(on_grid(job["settings"], job["cells"]) | {"estimate_error": True})
        run = {"case": case, "method": job["label"], "scheme": job["settings"]["scheme"]["name"]}
        if not result.variables:
            continue
        run["warned"] = int("may be off" in result.attrs.get("warnings", ""))
        for (field, statistic), error in _true_errors(result, reference).items():
            row = {"field": field, "statistic": statistic, "error": error}
            if "error_estimate" in result.variables:
                place = result.values("field").tolist().index(field), int(statistic == "std")
                row["estimate"] = float(result.values("error_estimate")[place].sum())
            rows.append(run | row)
    open_problem = runs[0]["settings"] | {"scheme": {}, "method": {}}
    rows += [{"case": case} | row for row in _searches(open_problem, requests, reference)]
    write_records(rows, Path(output))


def _true_errors(result: Contents, reference: Contents) -> dict[tuple[str, str], float]:
    """Relative L1 errors of the conserved fields' statistics, where those are not round-off."""
    found = {}
    for field in MODELS[settings_of(reference)["model"]["name"]].conserved:
        absolute = errors(result, reference, field)
        sizes = {s: norms(reference, final(reference, field, s))[0] for s in ("mean", "std")}
        for statistic, size in sizes.items():
            if size > ROUND_OFF * max(sizes.values()):
                found[field, statistic] = absolute[f"{statistic}_l1"] / size
    return found


def _searches(
    problem: dict[str, Any], requests: Sequence[float], reference: Contents
) -> Iterator[Record]:
    singles = list(_single_runs(problem, min(requests), reference)) if requests else []
    for request in requests:
        result = compute(load_problem(problem | {"accuracy": request}), listener=Logging())
        yield {
            "request": request,
            "error": max(_true_errors(result, reference).values()),
            "estimate": result.attrs["accuracy_reached"],
            "cells": len(result.values("x")),
            "search_updates": result.attrs["search_cell_updates"],
            "cheapest_updates": min((w for e, w in singles if e <= request), default=None),
        }


def _single_runs(
    problem: dict[str, Any], request: float, reference: Contents
) -> Iterator[tuple[float, int]]:
    """Error and work of collocation with `muscl`, until no cheaper run can meet the request."""
    task, cheapest = load_problem(problem | {"method": "collocation"}).task(), math.inf
    for cells in _GRIDS:
        found = []
        for count in _EFFORTS:
            method = {"name": "collocation"} | (
                effort.options("collocation", (), count, task) or {}
            )
            scheme = {"name": "muscl", "cells": cells}
            single = load_problem(problem | {"scheme": scheme, "method": method})
            run = run_once(single.task(), single.method)
            found.append(max(_true_errors(contents_of(single, run), reference).values()))
            yield found[-1], run.cell_updates
            cheapest = min(cheapest, run.cell_updates) if found[-1] <= request else cheapest
            level = len(found) > 5 and min(found[-4:]) > 0.93 * min(found[:-4])
            if level or run.cell_updates >= cheapest:
                break
        if len(found) == 1:
            return
