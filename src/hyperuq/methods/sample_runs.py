"""Handing samples to the kernel that runs them, and saying why one has failed."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.data import at_cell
from hyperuq.methods.mirror import mirrored, symmetric_samples
from hyperuq.models.interface import CHECK_THE_MODEL, is_built_in
from hyperuq.models.pointwise import all_fields
from hyperuq.schemes.grid import REFLECTING, STALL_FRACTION, Grid, grid_of, stall_limits
from hyperuq.schemes.line import line_for
from hyperuq.schemes.march import BAD_BOUNDARY, FINISHED, INADMISSIBLE, march
from hyperuq.schemes.sheet import sheets_for
from hyperuq.schemes.watch import Unwatched

if TYPE_CHECKING:
    from hyperuq.methods.task import Task

_CELLS_FOR_A_THREAD = 1024


def run_samples(task: "Task", points: Array) -> tuple[Array, Array]:
    """values[field, sample, row, cell], and the steps that each sample took."""
    model, grid, initial = task.system, task.grid, task.initial_states(points)
    watch = task.records.watch(task.data, grid, points, initial)
    halved = symmetric_samples(task.data, grid, initial) & (not task.records.rows(1))
    if not halved.any():
        results, steps = _run(task, grid, points, initial, watch)
        return task.records.joined(task.data, grid, watch, all_fields(model, results)), steps
    assert isinstance(grid, Grid)
    half, steps = grid.cells // 2, np.zeros(len(halved), int)
    results = np.empty((*initial.shape[:2], len(task.times), grid.cells))
    if not halved.all():
        rest = ~halved
        results[:, rest], steps[rest] = _run(task, grid, points[:, rest], initial[:, rest], watch)
    right = grid._replace(start=0.5 * (grid.start + grid.end), cells=half, left=REFLECTING)
    found, steps[halved] = _run(task, right, points[:, halved], initial[:, halved, half:], watch)
    results[:, halved, :, half:] = found
    results[:, halved, :, :half] = mirrored(task.data, found)[..., ::-1]
    return all_fields(model, results), steps


def _run(
    task: "Task", grid: Any, points: Array, initial: Array, watch: Any, advise: bool = True
) -> tuple[Array, Array]:
    model, times, arrays = task.system, task.times, task.scheme.work_arrays
    results = np.empty((*initial.shape[:2], len(times), grid.cells))
    taken = np.zeros(initial.shape[1], int)
    step_times = times[:0] if task.step_times is None else task.step_times
    if task.step_times is not None:  # a sample leaves them only where it would be unstable
        grid = grid_of(axis._replace(cfl=1.0) for axis in grid.axes)
    threads = min(task.workers.team_size, max(grid.cells // _CELLS_FOR_A_THREAD, 1))
    spaces: list[Any] = (
        [line_for(model, grid, arrays)]
        if isinstance(grid, Grid)
        else sheets_for(model, grid, arrays, threads)
    )
    stall = stall_limits(task.grid, times[-1], STALL_FRACTION)
    ends = task.boundary.ends(points, grid, initial)
    with task.workers.signals() as signals:
        rest = (np.ascontiguousarray(initial), times, step_times, stall, results, taken, signals)
        status, sample, steps, cell = task.workers.as_team(
            lambda space: march(model, task.stepper, ends.apart(), watch, space, rest), spaces
        )
    if status == BAD_BOUNDARY:
        raise task.bad_boundary(steps, task.data.described(points[:, sample]))
    if status != FINISHED:
        what = f"stalls at step {steps + 1}: the time step has collapsed"
        if status == INADMISSIBLE:
            place = at_cell(task.grid, cell + task.grid.cells - grid.cells)
            what = f"leaves the admissible set in step {steps}, {place}"
            what += _advice(task, points[:, [sample]]) if advise else ""
        inputs = task.data.described(points[:, sample]) or "no uncertain input"
        raise BreakdownError(f"the run with {inputs} {what}", steps)
    return results, taken


def _advice(task: "Task", point: Array) -> str:
    """Shorter steps are advised only if they have been seen to help."""
    cfl = task.grid.axes[0].cfl / 2
    grid = grid_of(axis._replace(cfl=cfl) for axis in task.grid.axes)
    shorter = replace(task, grid=grid, step_times=None)
    try:
        _run(shorter, grid, point, task.initial_states(point), Unwatched(), advise=False)
    except (BreakdownError, InputError):
        return "" if is_built_in(task.model) else f"; {CHECK_THE_MODEL}"
    return f"; it finishes with --set scheme.cfl={cfl:g}"
