"""The job that holds one case's error estimates and searches against its reference."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.norms import errors, final, like, norms, settings_of
from hyperuq.io.results.storage import Contents, read
from hyperuq.io.solving import compute, contents_of
from hyperuq.jit.rows import Array
from hyperuq.registry import MODELS
from hyperuq.solver.cost import run_count
from hyperuq.solver.running import run_once
from hyperuq.solver.simulator import flow_of
from hyperuq.study.jobs.housekeeping import Logging
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.reporting.records import Record, write_records
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.accuracy import tolerances
from hyperuq.uq.errors.estimate import Estimate
from hyperuq.uq.errors.statistic_errors import error_of
from hyperuq.uq.method import Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.simulator import ROUND_OFF
from hyperuq.uq.statistics import SHARES, SOBOL

_GRIDS = [round(12 * 2 ** (half / 2)) for half in range(19)]
_EFFORTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_MOST_SCANNED = 3e8  # the work of a search; scanning for the cheapest run takes ten times as much
_EXACT = 1e-6  # of a variable's range: a number with less error would flatter the count
Request = float | dict[str, float]


def measure_estimates(
    case: str,
    runs: list[dict[str, Any]],
    requests: Sequence[Request],
    reference_path: str,
    output: str,
) -> None:
    reference, rows = read(Path(reference_path)), []
    for job in runs:
        result = attempt(on_grid(job["settings"], job["cells"]) | {"estimate_error": True})
        run = {"method": job["label"], "scheme": job["settings"]["scheme"]["name"]}
        if not result.variables:
            continue
        run["warned"] = int("may be off" in result.attrs.get("warnings", ""))
        seconds = result.attrs["solve_seconds"]
        run |= {"seconds": seconds, "total_seconds": result.attrs.get("total_seconds", seconds)}
        rows += [
            run | row for row in (*_of_norms(result, reference), *bar_records(result, reference))
        ]
    asked = {key: settings_of(reference)[key] for key in ("quantiles", "sobol", "exceedance")}
    left_open = runs[0]["settings"] | asked | {"scheme": {}, "method": {}}
    rows += _searches(left_open, requests, reference, runs[0].get("scan", True))
    common = {"case": case, "held_out": int(runs[0].get("held_out", False))}
    write_records([common | row for row in rows], Path(output))


def _of_norms(result: Contents, reference: Contents) -> Iterator[Record]:
    """Relative L1 errors of the conserved fields' statistics, where those are not round-off."""
    for field in MODELS[settings_of(reference)["model"]["name"]].conserved:
        if f"{field}_mean" not in result.variables:  # a vector in a plane
            continue
        absolute = errors(result, reference, field)
        sizes = {s: norms(reference, field, final(reference, field, s))[0] for s in ("mean", "std")}
        for statistic, size in sizes.items():
            row = {
                "field": field,
                "statistic": statistic,
                "error": absolute[f"{statistic}_l1"] / (size or 1),
            }
            if "error_estimate" in result.variables:
                place = result.values("field").tolist().index(field), int(statistic == "std")
                row["estimate"] = float(result.values("error_estimate")[place].sum())
            if size > ROUND_OFF * max(sizes.values()):
                yield row


def bar_records(result: Contents, reference: Contents) -> Iterator[Record]:
    """A row for each variable. One without a bar counts as stating no error."""
    for name, (dimensions, values, _) in result.variables.items():
        endings = ("mean", "std", "quantile", "distribution", *SHARES)
        statistic = next((one for one in endings if name.endswith(f"_{one}")), None)
        if not statistic or name not in reference.variables:
            continue
        truth = like(result, values, reference.values(name))
        true = np.abs(values - truth)
        stated = result.variables.get(f"{name}_error", (0, 0 * true))[1]
        size = 1.0 if statistic in SHARES else np.ptp(truth) or np.abs(truth).max()
        level = np.abs(reference.values(f"{name.removesuffix(statistic)}mean")).max()
        counts = true > max(_EXACT * size, ROUND_OFF * max(level, 1) * (statistic not in SHARES))
        if counts.any():
            yield {
                "variable": name,
                "kind": statistic.partition("_")[0],
                "shape": "in space"
                if "x" in dimensions
                else "in time"
                if "gauge_time" in dimensions
                else "single",
                "numbers": int(counts.sum()),
                "covered": float(np.mean(true[counts] <= 2 * stated[counts])),
                "stated_over_true": float(np.median(stated[counts] / true[counts])),
            }


def true_ratio(task: Task, result: Contents, reference: Contents) -> float:
    """The largest of a true error to what the task's accuracy asks of it."""
    found, truths, ours, sizes = {}, {}, {}, {}
    fields = reference.values(f"{task.fields[0]}_mean")
    for one in (one for one in task.simulator.outputs if f"{one.name}_mean" in reference.variables):
        for statistic in ("mean", "std", "quantile", *SHARES):
            if (name := f"{one.name}_{statistic}") in result.variables:
                values, key = result.values(name), (one.name, statistic)
                leading = values.shape[: statistic not in ("mean", "std")]
                truth: Array = like(result, values, reference.values(name))
                ours[key], truths[key] = (x.reshape(leading + one.shape) for x in (values, truth))
                weights = truths[one.name, "std"] ** 2 if statistic in SOBOL else None
                level = [(task.simulator, truths[key])]
                found[key] = error_of(one, ours[key], level, 0 * ours[key], weights)
        own = np.abs(truths[one.name, "mean"]).max()
        sizes[one.name] = max(own, 1e-300 if one.is_quantity else 1e-3 * np.abs(fields).max())
    # Beside the run's own, a variation of the truth that is far smaller counts as 0.
    return tolerances(task, Estimate(found, np.zeros(0), [truths, ours], sizes))[0].ratio


def _searches(
    problem: dict[str, Any], requests: Sequence[Request], reference: Contents, scan: bool
) -> Iterator[Record]:
    scanned: dict[str, Any] = {}
    for request in requests:
        result = compute(load_problem(problem | {"accuracy": request}), listener=Logging())
        chosen, work = load_problem(settings_of(result)), result.attrs["search_cell_updates"]
        task = chosen.task()
        runs, steps = run_count(chosen.method, task), result.attrs["steps"]
        met = "was not reached" not in result.attrs.get("warnings", "")
        yield {
            "request": "; ".join(f"{k} {v:g}" for k, v in request.items())
            if isinstance(request, dict)
            else request,
            "says_met": int(met),
            "error_over_request": true_ratio(task, result, reference),
            "cells": len(result.values("x")),
            "search_updates": work,
            "last_updates": flow_of(task).cell_updates(runs, steps),
            "cheapest_updates": _cheapest(problem, request, work, reference, scanned)
            if scan and work < _MOST_SCANNED
            else None,
        }


def _cheapest(
    problem: dict[str, Any], request: Request, most: float, reference: Contents, scanned: dict
) -> float:
    """The work of the cheapest run with `muscl` that meets the request, or else `most`."""
    task, cheapest = load_problem(problem | {"method": "collocation"}).task(), most

    def tried(cells: int, method: dict[str, Any]) -> tuple[float, float]:
        if (key := repr((cells, method))) not in scanned:
            try:
                single = load_problem(
                    problem | {"scheme": {"name": "muscl", "cells": cells}, "method": method}
                )
                run = run_once(single.task(), single.method)
            except (InputError, BreakdownError):
                return math.inf, math.inf
            scanned[key] = run.task, contents_of(single, run), run.cell_updates
        own, contents, work = scanned[key]
        return true_ratio(replace(own, accuracy=request), contents, reference), work

    for cells in _GRIDS:
        tries = []
        for family in _families(task):
            found: list[float] = []
            for method in family:
                ratio, work = tried(cells, method)
                found.append(ratio)
                cheapest = min(cheapest, work) if ratio <= 1 else cheapest
                level = len(found) > 4 and min(found[-3:]) > 0.93 * min(found[:-3])
                if level or 1.3 * work >= cheapest:
                    break
            tries.append(len(found))
            if level and min(found) > 1.3:  # the grid is too coarse for any method
                break
        if max(tries) == 1:
            break
    return cheapest


def _families(task: Task) -> Iterator[list[dict[str, Any]]]:
    """Methods in the order of their effort: Sobol points, Gauss's rule, and the nested one."""
    if len(task.inputs) > 1:
        name = "quasi_monte_carlo"
        yield [{"name": name} | (effort.options(name, (), 2**k, task) or {}) for k in range(3, 14)]
    for rule in ("gauss", "nested") if len(task.inputs) < 5 else ():
        method = Collocation(name="collocation", rule=rule)  # type: ignore[arg-type]
        every = [effort.options(method, {"rule"}, count, task) or {} for count in _EFFORTS]
        distinct = [own for i, own in enumerate(every) if own not in every[:i]]
        yield [{"name": method.name, "rule": rule} | own for own in distinct]
