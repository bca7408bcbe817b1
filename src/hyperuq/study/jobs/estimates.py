"""The job that tests one case's error estimates and accuracy searches against its reference.

A search chooses the grid and the method's options that reach a requested `accuracy`. A scan tries
many grids and methods, to find the cheapest run that would have sufficed. Work is counted in cell
updates. `SHARES` are the statistics between 0 and 1: Sobol indices and exceedance probabilities.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.layout import is_extrapolated
from hyperuq.io.results.norms import errors, final, norms, on_grid_of, settings_of
from hyperuq.io.results.storage import Contents, read
from hyperuq.io.solving import compute, contents_of
from hyperuq.jit.rows import Array
from hyperuq.registry import MODELS
from hyperuq.solver.cost import run_count
from hyperuq.solver.running import plain_run
from hyperuq.solver.simulator import flow_of
from hyperuq.study.jobs.housekeeping import Logging
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.reporting.records import Record, write_records
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.accuracy import tolerances
from hyperuq.uq.errors.statistic_errors import Estimate, error_of
from hyperuq.uq.method import Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.simulator import ROUND_OFF
from hyperuq.uq.statistics import SHARES, SOBOL

# The scan for the cheapest sufficient run tries 12 to 6144 cells, in steps of a factor sqrt(2).
_GRIDS = [round(12 * 2 ** (half / 2)) for half in range(19)]
# It tries collocation at these efforts, which are numbers of quadrature nodes for each input.
_EFFORTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_MAX_WORK_TO_SCAN = 3e8  # cell updates of a search; the scan costs ten times as much
_NEGLIGIBLE_ERROR = 1e-6  # of a variable's range; smaller errors would inflate the coverage
Request = float | dict[str, float]  # a value of `accuracy`: one tolerance, or several by name


def measure_estimates(
    case: str,
    runs: list[dict[str, Any]],
    requests: Sequence[Request],
    reference_path: str,
    output: str,
) -> None:
    """Write a CSV file of estimated and true errors for each run, and a row for each search."""
    reference, rows = read(Path(reference_path)), []
    for job in runs:
        result = attempt(
            settings := on_grid(job["settings"], job["cells"]) | {"estimate_error": True}
        )
        run = {"method": job["label"], "scheme": job["settings"]["scheme"]["name"]}
        if not result.variables:
            continue
        run["warned"] = int("may be off" in result.attrs.get("warnings", ""))
        seconds = result.attrs["solve_seconds"]
        run |= {"seconds": seconds, "total_seconds": result.attrs.get("total_seconds", seconds)}
        rows += [
            run | row
            for row in (*_norm_records(result, reference), *bar_records(result, reference))
        ]
        if job["settings"]["method"]["name"] == "collocation":
            extrapolated = attempt(settings | {"extrapolate": True})
            rows += [run | row for row in _extrapolation_records(extrapolated, result, reference)]
    statistics = {key: settings_of(reference)[key] for key in ("quantiles", "sobol", "exceedance")}
    search_problem = runs[0]["settings"] | statistics | {"scheme": {}, "method": {}}
    rows += _search_records(search_problem, requests, reference, runs[0].get("scan", True))
    common = {"case": case, "held_out": int(runs[0].get("held_out", False))}
    write_records([common | row for row in rows], Path(output))


def _norm_records(result: Contents, reference: Contents) -> Iterator[Record]:
    """Yield the true and estimated relative L1 errors of the conserved fields' statistics.

    A mean or standard deviation that is itself only round-off is left out.
    """
    for field in MODELS[settings_of(reference)["model"]["name"]].conserved:
        if f"{field}_mean" not in result.variables:  # a vector field in 2-D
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
                index = result.values("field").tolist().index(field), int(statistic == "std")
                row["estimate"] = float(result.values("error_estimate")[index].sum())
            if size > ROUND_OFF * max(sizes.values()):
                yield row


def bar_records(result: Contents, reference: Contents) -> Iterator[Record]:
    """Yield a row for each variable, which compares its error estimates with its true errors.

    `covered` is the fraction of its values whose true error is at most twice the estimate, and
    `stated_over_true` is the median of estimate / true error. Values with a negligible true error
    are left out. A variable without an estimate counts as having the estimate 0.
    """
    for name, (dimensions, values, _) in result.variables.items():
        suffixes = ("mean", "std", "quantile", "distribution", *SHARES)
        statistic = next((suffix for suffix in suffixes if name.endswith(f"_{suffix}")), None)
        if not statistic or name not in reference.variables:
            continue
        truth = on_grid_of(result, values, reference.values(name))
        true_error = np.abs(values - truth)
        estimate = result.variables.get(f"{name}_error", (0, 0 * true_error))[1]
        scale = 1.0 if statistic in SHARES else np.ptp(truth) or np.abs(truth).max()
        largest_mean = np.abs(reference.values(f"{name.removesuffix(statistic)}mean")).max()
        counted = true_error > max(
            _NEGLIGIBLE_ERROR * scale, ROUND_OFF * max(largest_mean, 1) * (statistic not in SHARES)
        )
        if counted.any():
            yield {
                "variable": name,
                "kind": statistic.partition("_")[0],
                "shape": "in space"
                if "x" in dimensions
                else "in time"
                if "gauge_time" in dimensions
                else "single",
                "numbers": int(counted.sum()),
                "covered": float(np.mean(true_error[counted] <= 2 * estimate[counted])),
                "stated_over_true": float(np.median(estimate[counted] / true_error[counted])),
            }


def _extrapolation_records(
    result: Contents, before: Contents, reference: Contents
) -> Iterator[Record]:
    """Yield a row for each extrapolated variable, with the fraction `left` of its L1 error."""
    for row in bar_records(result, reference):
        if is_extrapolated(result.variables[name := row.pop("variable")]):
            values = result.values(name)
            truth = on_grid_of(result, values, reference.values(name))
            left = np.abs(values - truth).sum() / np.abs(before.values(name) - truth).sum()
            yield row | {"extrapolated": name, "left": float(left)}


def true_ratio(task: Task, result: Contents, reference: Contents) -> float:
    """Return the largest ratio of a true error to its tolerance under the task's `accuracy`."""
    true_errors, reference_values, computed, sizes = {}, {}, {}, {}
    first_field_mean = reference.values(f"{task.fields[0]}_mean")
    for output in (
        output for output in task.simulator.outputs if f"{output.name}_mean" in reference.variables
    ):
        for statistic in ("mean", "std", "quantile", *SHARES):
            if (name := f"{output.name}_{statistic}") in result.variables:
                values, key = result.values(name), (output.name, statistic)
                leading_shape = values.shape[: statistic not in ("mean", "std")]
                reference_value: Array = on_grid_of(result, values, reference.values(name))
                computed[key], reference_values[key] = (
                    x.reshape(leading_shape + output.shape) for x in (values, reference_value)
                )
                weights = reference_values[output.name, "std"] ** 2 if statistic in SOBOL else None
                comparison = [(task.simulator, reference_values[key])]
                true_errors[key] = error_of(
                    output, computed[key], comparison, 0 * computed[key], weights
                )
        largest_mean = np.abs(reference_values[output.name, "mean"]).max()
        sizes[output.name] = max(
            largest_mean, 1e-300 if output.is_quantity else 1e-3 * np.abs(first_field_mean).max()
        )
    # A variation of the reference that is far smaller than the run's own counts as 0.
    return tolerances(task, Estimate(true_errors, {}, [reference_values, computed], sizes))[0].ratio


def _search_records(
    problem: dict[str, Any], requests: Sequence[Request], reference: Contents, scan: bool
) -> Iterator[Record]:
    """Run a search for each requested accuracy, and yield a row with its true error and cost."""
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
            "cheapest_updates": _cheapest_work(problem, request, work, reference, scanned)
            if scan and work < _MAX_WORK_TO_SCAN
            else None,
        }


def _cheapest_work(
    problem: dict[str, Any], request: Request, most: float, reference: Contents, scanned: dict
) -> float:
    """Return the cell updates of the cheapest `muscl` run that meets the request, up to `most`.

    Scan the grids from coarse to fine. On each, refine every family of methods until its error
    stagnates or its cost nears the cheapest so far. `scanned` caches the runs across requests.
    """
    task, cheapest = load_problem(problem | {"method": "collocation"}).task(), most

    def ratio_and_work(cells: int, method: dict[str, Any]) -> tuple[float, float]:
        """Return a run's ratio of true error to tolerance, and its cell updates."""
        if (key := repr((cells, method))) not in scanned:
            try:
                candidate = load_problem(
                    problem | {"scheme": {"name": "muscl", "cells": cells}, "method": method}
                )
                run = plain_run(candidate.task(), candidate.method)
            except (InputError, BreakdownError):
                return math.inf, math.inf
            scanned[key] = run.task, contents_of(candidate, run), run.cell_updates
        run_task, contents, work = scanned[key]
        return true_ratio(replace(run_task, accuracy=request), contents, reference), work

    for cells in _GRIDS:
        tried_per_family = []
        for family in _method_families(task):
            ratios: list[float] = []
            for method in family:
                ratio, work = ratio_and_work(cells, method)
                ratios.append(ratio)
                cheapest = min(cheapest, work) if ratio <= 1 else cheapest
                # The last three refinements have gained less than 7 %.
                stagnates = len(ratios) > 4 and min(ratios[-3:]) > 0.93 * min(ratios[:-3])
                if stagnates or 1.3 * work >= cheapest:
                    break
            tried_per_family.append(len(ratios))
            if stagnates and min(ratios) > 1.3:  # the grid is too coarse for any method
                break
        if max(tried_per_family) == 1:  # even the cheapest methods cost too much on this grid
            break
    return cheapest


def _method_families(task: Task) -> Iterator[list[dict[str, Any]]]:
    """Yield lists of methods by rising cost: Sobol points, Gauss quadrature and the nested rule."""
    if len(task.inputs) > 1:
        name = "quasi_monte_carlo"
        yield [{"name": name} | (effort.options(name, (), 2**k, task) or {}) for k in range(3, 14)]
    for rule in ("gauss", "nested") if len(task.inputs) < 5 else ():
        method = Collocation(name="collocation", rule=rule)  # type: ignore[arg-type]
        candidates = [effort.options(method, {"rule"}, count, task) or {} for count in _EFFORTS]
        distinct = [
            options for i, options in enumerate(candidates) if options not in candidates[:i]
        ]
        yield [{"name": method.name, "rule": rule} | options for options in distinct]
