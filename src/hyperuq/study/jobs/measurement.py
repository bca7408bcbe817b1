"""The job that writes a sweep's table of errors, CPU times and limiter statistics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.norms import ERRORS, L2_ERRORS, errors, final, norms, settings_of
from hyperuq.io.results.storage import Contents, read_any
from hyperuq.io.solving import contents_of
from hyperuq.solver.running import plain_run
from hyperuq.solver.simulator import flow_of
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record

LIMITER = ("limited_percent", "theta_max", "theta_max_after_start")
_ATTRIBUTES = ("steps", "solve_seconds", *LIMITER, "inadmissible_steps", "projected_percent")
_ERRORS = ERRORS + L2_ERRORS
_RUN = ("method", "order", "cells", "cells_y")
_NOISE = ("samples", "noise_l1", "noise_linf")
_CAPTION = (
    "Each run against each reference. Collocation on an intrusive run's grid takes that run's "
    "time steps."
)


def measure_sweep(measurement: dict[str, Any], outputs: Sequence[str]) -> None:
    """Write a row for each run, reference and field. `Study.measurement` gives the argument."""
    rows, reference_at = [], lru_cache(8)(lambda path: read_any(Path(path)))
    for run in measurement["runs"]:
        result, varied = read_any(Path(run["path"])), run["varied"]
        for label, path in run["references"].items() or [(None, None)]:
            is_measured = path and result.variables
            reference = _with_time_steps_of(result, reference_at(path)) if is_measured else None
            for field in measurement["fields"]:
                row = measurement["common"] | {"field": field}
                row |= {key: run[key] for key in _RUN if key in run} | varied
                row |= {"status": result.attrs.get("status", "ok"), "reference": label}
                row |= dict.fromkeys(_ERRORS + _NOISE) | {
                    k: result.attrs.get(k) for k in _ATTRIBUTES
                }
                row["message"] = result.attrs.get("message") or result.attrs.get("warnings") or None
                rows.append(row | (_error_columns(result, reference, field) if reference else {}))
    write_table(rows, outputs, _CAPTION, titles={row["case"]: measurement["title"]})


def _with_time_steps_of(result: Contents, reference: Contents) -> Contents:
    """Return the reference, solved again with an intrusive run's time steps where that applies.

    It applies to collocation on the run's own scheme and grid. With time steps of its own, each
    node would have a different numerical viscosity from the run.
    """
    if "step_time" not in result.variables or not reference.variables:
        return reference
    settings = settings_of(reference)
    same_scheme = settings["scheme"] == settings_of(result)["scheme"]
    if not same_scheme or settings["method"]["name"] != "collocation" or settings.get("accuracy"):
        return reference
    problem = load_problem(settings)
    task = problem.task()
    with_same_steps = task.using(flow=replace(flow_of(task), step_times=result.values("step_time")))
    return contents_of(problem, plain_run(with_same_steps, problem.method))


def _error_columns(result: Contents, reference: Contents, field: str) -> Record:
    """Return a field's error norms and the reference's sampling noise, or why there are none."""
    if not reference.variables:
        return {"message": f"the reference broke down: {reference.attrs['message']}"}
    if not all(f"{field}_mean" in dataset.variables for dataset in (result, reference)):
        return {"message": f"a formula has no field {field}"}
    columns: Record = errors(result, reference, field, _ERRORS)
    if f"{field}_stderr" in reference.variables:
        samples = settings_of(reference)["method"].get("samples")
        noise = norms(reference, field, final(reference, field, "stderr"))
        columns |= dict(zip(_NOISE, (samples, *noise), strict=True))
    return columns
