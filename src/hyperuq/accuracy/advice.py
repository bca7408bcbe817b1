"""An estimate in words, and what to do about a large one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hyperuq.accuracy import effort
from hyperuq.accuracy.cost import WITH_ESTIMATE, cpu_seconds_for, run_count
from hyperuq.accuracy.estimate import LARGE_SOBOL_ERROR
from hyperuq.accuracy.search import Run
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task
from hyperuq.registry import METHODS
from hyperuq.results.estimates import STATISTIC_NAMES, duration, percent

LARGE_ERROR = 0.1
_AIM = 0.04  # for each cause


def advice(run: Run) -> Iterator[str]:
    task, method, estimate = run.task, run.problem.method, run.estimate
    assert estimate
    field, statistic = estimate.worst()
    grid, stochastic = estimate.errors[field, statistic]
    if grid + stochastic > LARGE_ERROR:
        cells, changes = _remedy(task, method, grid, stochastic, estimate.orders[field, statistic])
        yield (
            f"the {STATISTIC_NAMES[statistic]} of {task.fields[field]} may be off by "
            f"{percent(grid + stochastic)}, and the larger cause is "
            f"{'the grid' if grid >= stochastic else 'stochastic'}; {_offer(run, cells, changes)}"
        )
    if effort.is_sampling(method.name):
        return  # it judges its own Sobol indices
    if task.sobol and estimate.sobol is None:
        yield "the Sobol indices were not checked, as no finer tensor grid of nodes could be run"
    elif estimate.sobol and estimate.sobol > LARGE_SOBOL_ERROR:
        yield (
            f"too few nodes for the Sobol indices, which may be off by {estimate.sobol:.2g}; "
            f"{_offer(run, task.resolution, _finer_method(task, method, task.resolution))}"
        )


def _remedy(
    task: Task, method: Method, grid: float, stochastic: float, order: float
) -> tuple[int, dict[str, Any]]:
    changes: dict[str, Any] = {}
    cells = task.resolution
    if grid > _AIM:
        if task.scheme.order == 1:
            changes["scheme.name"], grid, order = "muscl", grid / 3, 1.0
        elif not task.averaged:
            changes["scheme.initial_data"] = "averages"
        cells *= int(np.clip(np.ceil((grid / _AIM) ** (1 / order)), 2, 8 // task.dimensions))
        counts = [axis.cells for axis in task.on_grid(cells).grid.axes]
        changes["scheme.cells"] = cells if len(counts) == 1 else f"'[{counts[0]}, {counts[1]}]'"
    # A sharper solution takes more points, and some intrusive methods take no other scheme.
    settled = stochastic < 1e-3 * grid and "scheme.name" not in changes
    if not settled and (task.inputs or hasattr(method, "order")):
        changes |= _finer_method(task, method, cells)
    return cells, changes


def _finer_method(task: Task, method: Method, cells: int) -> dict[str, Any]:
    """Runs at many points never lose variance, as an expansion can."""
    inputs = max(len(task.inputs), 1)
    own = getattr(method, "nodes", 0) * getattr(method, "elements", 0)
    count = {1: max(4 * own, 64, cells // 4), 2: max(2 * own, 24)}.get(inputs, max(2 * own, 6))
    name, amount = effort.best_method(count, task)
    if effort.is_sampling(name):
        amount = max(1024, 4 * getattr(method, "samples", 0), min(own**inputs, 2**14))
    found = effort.options(name, (), amount, task) or {}
    if task.sobol and inputs > 2 and name == "collocation":
        found = {"nodes": max(own + 1, min(count, int(1e5 ** (1 / inputs))))}
    name = name if method.runs_the_scheme else method.name
    if not method.runs_the_scheme:
        found = {"nodes": 2, "elements": own}
    return {"method": name} | {f"method.{key}": value for key, value in found.items()}


def _offer(run: Run, cells: int, changes: dict[str, Any]) -> str:
    """What the changes would cost, and then the changes, to be pasted."""
    task, finer = run.task, run.task.on_grid(cells)
    steps = run.solution.steps * cells // task.resolution
    method = run.problem.method
    if "method" in changes:
        options = {key[7:]: value for key, value in changes.items() if key.startswith("method.")}
        # Unchecked, as advice beyond an option's limit must not cost the result.
        method = METHODS[changes["method"]].model_construct(**options)
    runs = run_count(method, task)
    order = 2 if "scheme.name" in changes else None
    seconds = WITH_ESTIMATE * cpu_seconds_for(task, finer.cell_updates(runs, steps), order)
    pasted = " ".join(f"--set {key}={value}" for key, value in changes.items())
    return f"for about {duration(seconds)} of CPU time, try {pasted}"
