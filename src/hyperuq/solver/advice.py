"""Warn of a large estimated error in a result, and suggest settings that would reduce it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import STATISTIC_NAMES, InputError, duration, percent
from hyperuq.outputs import Output
from hyperuq.registry import METHODS, MONOTONE_SCHEME, SCHEMES, SHARP_SCHEME
from hyperuq.settings import MAX_CELLS
from hyperuq.solver.cost import WITH_ESTIMATE, check_feasible, run_count
from hyperuq.solver.simulator import flow_of, simulator_of
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.accuracy import described, variations
from hyperuq.uq.errors.rounds import Run
from hyperuq.uq.errors.statistic_errors import Estimate
from hyperuq.uq.method import Method, Task
from hyperuq.uq.statistics import SOBOL

LARGE_ERROR, LARGE_SOBOL_ERROR = 0.1, 0.03  # relative, and of an index: more gets a warning
_TARGET_ERROR = 0.04  # the relative error to aim for, of the grid and of the stochastic method each
_MINOR = 0.2  # of the larger of these two errors: a smaller one is not worth reducing
_AT_REST = 0.01  # of a field's scale: the relative error of a smaller field says nothing


class _Finding(NamedTuple):
    """The relative error of one statistic by its causes, and the grid's order of convergence."""

    what: str
    grid: float
    stochastic: float
    order: float
    overshoot: float = 0.0  # a part of `grid`


def advice(run: Run) -> Iterator[str]:
    """Yield warnings about a run's large errors, each with the settings to try instead."""
    task, method, estimate = run.task, run.method, run.estimate
    assert estimate
    if estimate.blind:
        yield f"the errors may be far larger than stated, as {estimate.blind}"
    if task.accuracy:  # the search itself reports an accuracy that it has missed
        return
    findings = list(_quantity_errors(task, estimate)) or list(_field_errors(task, estimate))
    worst = max(findings, key=lambda one: one.grid + one.stochastic, default=None)
    if worst and worst.grid + worst.stochastic > LARGE_ERROR:
        cause = "the grid" if worst.grid >= worst.stochastic else "stochastic"
        yield (
            f"{worst.what} may be off by {percent(worst.grid + worst.stochastic)}, and the larger "
            f"cause is {cause}; {_suggestion(run, *_remedy(task, method, worst))}"
        )
    if not task.sobol or method.name in effort.SAMPLING_RATES:
        return  # a sampling method checks its Sobol indices itself
    sobol_errors = [one.measured.max() for key, one in estimate.of.items() if key[1] in SOBOL]
    if max(sobol_errors) > LARGE_SOBOL_ERROR:
        yield (
            f"too few nodes for the Sobol indices, which may be off by {max(sobol_errors):.2g}; "
            f"{_suggestion(run, flow_of(task).resolution, _finer_method(task, method))}"
        )


def _field_errors(task: Task, estimate: Estimate) -> Iterator[_Finding]:
    """Yield the errors of the fields at the final time, as in `error_estimate`.

    Derived fields and those at rest are left out.
    """
    simulator, moments = task.simulator, estimate.levels[0]
    for output, errors in zip(simulator.outputs[-len(task.fields) :], estimate.errors, strict=True):
        size = max(np.abs(moments[output.name, key][-1]).max() for key in ("mean", "std"))
        is_at_rest = output.field and size < _AT_REST * estimate.sizes[output.name]
        if simulator.is_main_output(output) and not is_at_rest:
            for key, words, causes in zip(("mean", "std"), STATISTIC_NAMES, errors, strict=True):
                order = estimate.of[output.name, key].order[-1]
                yield _Finding(f"the {words} of {output.name}", *causes, order)  # type: ignore[call-arg]


def _quantity_errors(task: Task, estimate: Estimate) -> Iterator[_Finding]:
    """Yield the errors of the quantities, the peaks, and the main field at the gauges.

    They are relative, except that of a probability, which is absolute.
    """
    flow = flow_of(task)
    for output in task.simulator.outputs[: -len(task.fields)]:
        if not (output.is_quantity or output.subject in (flow.level, *flow.records.peaks)):
            continue
        for statistic, size in _sizes(task, output, estimate).items():
            if (error := estimate.of.get((output.name, statistic))) is None:
                continue
            causes = error.grid, error.measured, error.overshoot
            grid, stochastic, overshoot = np.broadcast_arrays(*(one / size for one in causes))
            at = np.unravel_index((grid + stochastic).argmax(), grid.shape)
            parts = (np.asarray(one)[at] for one in (grid, stochastic, error.order, overshoot))
            yield _Finding(described(task, output, statistic, at), *map(float, parts))


def _sizes(task: Task, output: Output, estimate: Estimate) -> dict[str, Any]:
    """Return what each statistic's error is relative to: its own size, unless that is truly 0."""
    varying = variations(task, output, estimate)
    mean = np.abs(estimate.levels[0][output.name, "mean"])
    size = mean if output.is_scalar else mean.mean(axis=-1)
    return {"mean": np.maximum(size, varying["mean"]), "std": varying["std"], "exceedance": 1.0}


def _remedy(task: Task, method: Method, finding: _Finding) -> tuple[int, dict[str, Any]]:
    """Return the resolution and the keys to set. Only a cause of error that matters is refined."""
    _, grid, stochastic, order, overshoot = finding
    flow, changes = flow_of(task), dict[str, Any]()
    cells, threshold = flow.resolution, max(_TARGET_ERROR, _MINOR * max(grid, stochastic))
    if grid > threshold:
        if overshoot > grid / 2:
            changes["scheme.name"] = MONOTONE_SCHEME
        elif flow.scheme.traits.order == 1:
            changes["scheme.name"], grid, order = SHARP_SCHEME, grid / 3, 1.0
        elif not flow.averaged:
            changes["scheme.initial_data"] = "averages"
        factor = np.clip(np.ceil((grid / _TARGET_ERROR) ** (1 / order)), 2, 8 // flow.dimensions)
        cells *= int(min(factor, (MAX_CELLS / flow.grid.cells) ** (1 / flow.dimensions)))
        counts = [axis.cells for axis in flow.on_grid(cells).grid.axes]
        changes["scheme.cells"] = cells if len(counts) == 1 else f"'[{counts[0]}, {counts[1]}]'"
    # One expansion cannot resolve a high-resolution scheme's shocks, and some intrusive methods
    # work with no other scheme than their present one.
    drops_galerkin = changes.get("scheme.name") == SHARP_SCHEME and hasattr(method, "order")
    if drops_galerkin or (stochastic > threshold and task.inputs):
        changes |= _finer_method(task, method, cells)
    return cells, changes


def _finer_method(task: Task, method: Method, cells: int = 0) -> dict[str, Any]:
    """Return the keys that choose a more accurate method, or {} if it would exceed a limit.

    That method makes runs at many points, which never lose variance as an expansion can.
    """
    inputs, nodes = max(len(task.inputs), 1), effort.nodes_along(method)
    count = {1: max(4 * nodes, 64), 2: max(2 * nodes, 24)}.get(inputs, max(2 * nodes, 6))
    name, amount = effort.best_method(count, task)
    if name in effort.SAMPLING_RATES:
        amount = max(1024, 4 * getattr(method, "samples", 0), min(nodes**inputs, 2**14))
    found = effort.options(name, (), amount, task) or {}
    if task.sobol and inputs > 2 and name == "collocation":
        found = {"nodes": max(nodes + 1, min(count, int(1e5 ** (1 / inputs))))}
    kept: dict[str, Any] = {}
    if not method.runs_the_scheme:  # a known solution, which no other method can replace
        name, kept = method.name, method.model_dump()
        found = {"rule": "gauss", "nodes": 2, "elements": count // 2}
    try:
        finer = task.using(flow=simulator_of(task).at(cells).flow) if cells else task
        check_feasible(finer, METHODS[name].read({"name": name, **kept, **found}, "method"))
    except InputError:
        return {}
    return ({} if kept else {"method": name}) | {
        f"method.{key}": value for key, value in found.items()
    }


def _suggestion(run: Run, cells: int, changes: dict[str, Any]) -> str:
    """Return the CPU time that the changes would cost, and the changes as options to paste."""
    if not changes:
        return "a run that is fine enough would exceed the limits on nodes, samples or memory"
    flow, method = flow_of(run.task), run.method
    steps = run.solution.steps * cells // flow.resolution
    options = {key[7:]: value for key, value in changes.items() if key.startswith("method.")}
    if "method" in changes:
        method = METHODS[changes["method"]].model_construct(**options)
    else:
        method = method.model_copy(update=options)
    updates = flow.on_grid(cells).cell_updates(run_count(method, run.task), steps)
    scheme = SCHEMES[changes.get("scheme.name", flow.scheme.name)]
    seconds = WITH_ESTIMATE * flow.cpu_seconds(updates, scheme)
    pasted = " ".join(f"--set {key}={value}" for key, value in changes.items())
    return f"for about {duration(seconds)} of CPU time, try {pasted}"
