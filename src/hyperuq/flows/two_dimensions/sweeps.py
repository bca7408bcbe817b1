"""Dimensional splitting: sweeps of 1-D steps along x and along y, in alternating order.

A field is an array rows[component, index] of all cells, after GHOSTS unused ones. A cell has
`stride` indices, or lanes: one for a sample, or one for each quadrature node. Grid lines are
copied out of a field in bundles of neighbours. Those along y get their axes swapped, so that the
1-D step works unchanged.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import (
    FIXED,
    GHOSTS,
    PRESCRIBED,
    REFLECTING,
    Grid1D,
    Grid2D,
    Pair,
    Span,
    fill_ghosts,
)
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import Boundaries, LineStep, Stepper, allocate_rows
from hyperuq.core.time_step import stable_step
from hyperuq.core.window import in_whole_vectors, initial_window
from hyperuq.flows.time_loop import allocate_work, step_line, store_state
from hyperuq.flows.two_dimensions.carbuncle import ShockFlags, flag_shocks, mix_along_shocks
from hyperuq.flows.two_dimensions.copying import Bundle, copy_lines, move
from hyperuq.flows.two_dimensions.empty import without_empty_ends
from hyperuq.flows.two_dimensions.segments import Segments
from hyperuq.flows.two_dimensions.swapped_axes import turned
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import SQUARE, Array, from_bits, load, plus, store

_MOST_SUBSTEPS = 1000  # a grid line that needs more has blown up


class Sweeper(NamedTuple):
    """The grid, and the work arrays that one thread needs for a sweep."""

    plane: Grid2D
    segments: Segments
    lines: Array  # [line of the bundle, component, index]
    spare: Array  # [array, component, index]: derived, new states, new derived, an open segment
    work: Array
    shock_flags: Array  # [element, index], in the second sweep's order; shared by all threads

    def sweeps(self) -> int:
        return 2 if self.plane.y.cells > 1 else 1


class Lanes(NamedTuple):
    """A field, with all that is needed to sweep it or to evaluate its boundaries."""

    sweeper: Sweeper
    field: Array
    at_start: Array  # the field at the start of the run, for fixed boundaries
    first: int  # the index of its first lane among the boundary values
    stride: int


class Sweep(NamedTuple):
    """One sweep, or one thread's part of it."""

    axis: int
    time: float
    dt: float
    part: Pair  # (k, n): it takes every n-th group of bundles, starting with the k-th


def sweepers_for(
    model: Model, plane: Grid2D, segments: Segments, work_arrays: int, lanes: Pair, threads: int
) -> list[Sweeper]:
    """Allocate a `Sweeper` for each thread. `lanes` is (number of elements, stride)."""
    (elements, stride), longest = lanes, max(plane.x.cells, plane.y.cells)
    shock_flags = np.zeros((elements, plane.cells * stride), np.uint8)

    def sweeper() -> Sweeper:
        bundle = -(-SQUARE // stride)
        lines, spare = (allocate_rows(model, count, longest, stride) for count in (bundle, 4))
        return Sweeper(
            plane, segments, lines, spare, allocate_work(model, work_arrays, stride), shock_flags
        )

    return [sweeper() for _ in range(threads)]


@inline
def sweep(
    model: Model, scheme: Stepper, boundaries: Boundaries, lanes: Lanes, target: Array, how: Sweep
) -> None:
    """Advance every grid line along one axis by dt, without the source, into `target`.

    In the second sweep of a step, the target is the field itself. The first sweep flags shocks,
    and the second applies the carbuncle fix to them.
    """
    (axis, time, dt, part), sweeper, stride = how, lanes.sweeper, lanes.stride
    plane, lines = sweeper.plane, sweeper.lines[: len(sweeper.lines) if axis else 1]
    grid, count, axis_model = plane[axis], plane[1 - axis].cells, turned(model) if axis else model
    is_second = lanes.field.ctypes.data == target.ctypes.data
    shock_flags = sweeper.shock_flags[lanes.first // stride % len(sweeper.shock_flags)]
    step = LineStep(grid, (0, 0), stride, lanes.first, time, dt, axis == 1, False)
    # Threads on neighbouring bundles would fetch each other's cache lines.
    group = len(lines) * max(count // (4 * part[1] * len(lines)), 1)
    for first in range(0, count, len(lines)):
        if first // group % part[1] != part[0]:
            continue
        bundle = lines[: min(len(lines), count - first)]
        for k in range(len(bundle)):
            start_fixed_boundaries(model, lanes, axis, first + k, bundle[k])
        where = Bundle(axis, first, plane.x.cells * stride, stride)
        copy_lines(model, where, lanes.field, bundle, (0, grid.cells), False)
        low, high = (grid.cells, 0) if is_second else (0, grid.cells)
        for k in range(len(bundle)):
            line_ends = boundaries.of_line(axis, first + k)
            line_flags = shock_flags[(first + k) * grid.cells * stride :]
            segments = sweeper.segments.of_line(axis, first + k)
            if is_second:
                rows = sweeper.segments.table[segments[0] : segments[1]]
                if mix_along_shocks(axis_model, grid, rows, bundle[k], stride, line_flags):
                    low, high = 0, grid.cells
            flags_to_set = shock_flags[(first + k) * stride :], 0 if is_second else count
            changed = advance_segments(
                axis_model, scheme, line_ends, step, bundle[k], sweeper, segments, flags_to_set
            )
            low, high = min(low, changed[0]), max(high, changed[1])
        copy_lines(model, where, target, bundle, (low, high), True)


@inline
def start_fixed_boundaries(model: Model, lanes: Lanes, axis: int, line: int, rows: Array) -> None:
    """Fill a grid line's ghost cells at fixed boundaries, from the initial states."""
    grid = lanes.sweeper.plane[axis]
    if FIXED in (grid.left, grid.right):
        _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
        fill_ghosts(turned(model) if axis else model, grid, rows, lanes.stride, True)


@inline
def advance_segments(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    how: LineStep,
    line: Array,
    sweeper: Sweeper,
    segments: Pair,
    shock_flags: tuple[Array, int],  # from this line's first on, and the number of lines or 0
) -> Pair:
    """Advance each open segment of a grid line as a 1-D problem, with reflection at walls.

    Return the range of cells that may have changed. If the number of lines in `shock_flags` is 0,
    no shocks are flagged.
    """
    grid, stride, low, high = how.grid, how.stride, how.grid.cells, 0
    for k in range(segments[0], segments[1]):
        segment = sweeper.segments.table[k]
        first, cells, is_walled = segment[0], segment[1] - segment[0], segment[2] + segment[3] > 0
        # Cells beyond the `unwrapped` ones wrap around a periodic boundary.
        unwrapped, subgrid, rows = (min(cells, grid.cells - first), grid, line)
        if is_walled:
            left, right = (
                REFLECTING if segment[2] else grid.left,
                REFLECTING if segment[3] else grid.right,
            )
            subgrid = Grid1D(
                0.0, cells * grid.width(), cells, left, right, grid.cfl, grid.least_speed
            )
            rows = sweeper.spare[3]
            move(line, first, rows, 0, unwrapped + 2 * GHOSTS, stride)
            move(line, GHOSTS, rows, GHOSTS + unwrapped, cells - unwrapped, stride)
        step = LineStep(subgrid, (0, 0), stride, how.lane, how.time, how.dt, how.turned, False)
        flags = ShockFlags(shock_flags[0], shock_flags[1], first, unwrapped)
        start, stop = _advance(model, scheme, boundaries, step, rows, sweeper, flags)
        stop = min(stop, unwrapped)
        if is_walled:
            move(rows, GHOSTS + start, line, GHOSTS + first + start, stop - start, stride)
            move(rows, GHOSTS + unwrapped, line, GHOSTS, cells - unwrapped, stride)
        low = min(low, first + start if cells == unwrapped else 0)
        high = max(high, first + stop if cells == unwrapped else grid.cells)
    return low, high


@inline
def _advance(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    how: LineStep,
    line: Array,
    sweeper: Sweeper,
    flags: ShockFlags,
) -> Pair:
    """Advance one open segment by dt, and return the range of cells that may have changed.

    The other sweep may have raised the wave speed, so it takes as many substeps as the CFL
    condition needs. It ignores `how.cells`, and finds the cells that can change itself.
    """
    grid, spare, stride, time, remaining = how.grid, sweeper.spare, how.stride, how.time, how.dt
    old, new = (line, spare[0]), (spare[1], spare[2])
    for substep in range(_MOST_SUBSTEPS):
        fill_ghosts(model, grid, line, stride, False)
        boundaries.fill(model, (grid, line, stride, how.lane), time, remaining)
        window = in_whole_vectors(grid, *initial_window(model, grid, line, stride, False))
        first, stop = without_empty_ends(model, grid, line, stride, window)
        max_speed = 0
        for i in range((first - GHOSTS) * stride, (stop + GHOSTS) * stride):
            max_speed = max(max_speed, store_state(model, scheme, old, i, load(model, line, i)))
        if substep == 0:
            flag_shocks(model, scheme, old[1], (first - GHOSTS, stop - GHOSTS), stride, flags)
        steps = from_bits(max_speed) * remaining / grid.width() - 1e-9
        if not steps < _MOST_SUBSTEPS:
            break
        dt = remaining / max(math.ceil(steps), 1)
        step = LineStep(grid, (first, stop), stride, how.lane, time, dt, how.turned, False)
        step_line(model, scheme, boundaries, step, old, new, sweeper.work)
        move(new[0], first, line, first, stop - first, stride)
        if dt == remaining:
            return (0, grid.cells) if substep else (first - GHOSTS, stop - GHOSTS)
        time, remaining = time + dt, remaining - dt
    worst = GHOSTS * stride
    for i in range(worst, (GHOSTS + grid.cells) * stride):
        speed = checked_speed(model, load(model, line, i))
        worst = worst if speed <= checked_speed(model, load(model, line, worst)) else i
    u = load(model, line, worst)
    store(line, worst, plus(u, math.nan, u))  # so that the run ends here, and says where
    return 0, grid.cells


@inline
def cell_on_line(plane: Grid2D, axis: int, line: int, cell: int) -> int:
    """Return the index of a grid line's cell in a field with one lane."""
    return GHOSTS + (cell * plane.x.cells + line if axis else line * plane.x.cells + cell)


@inline
def _copy_ends(model: Model, lanes: Lanes, axis: int, line: int, field: Array, rows: Array) -> None:
    """Copy the two cells next to each boundary of a grid line from a field into `rows`."""
    plane, stride = lanes.sweeper.plane, lanes.stride
    for end in range(4):
        cell = end if end < 2 else plane[axis].cells - 4 + end
        for lane in range(stride):
            u = load(model, field, cell_on_line(plane, axis, line, cell) * stride + lane)
            store(rows, (GHOSTS + cell) * stride + lane, model.turn(u) if axis else u)


@inline
def update_boundaries_2d(
    model: Model, scheme: Stepper, boundaries: Boundaries, lanes: Lanes, last: Span
) -> None:
    """Update the boundaries with the result of the last step, whose (time, dt) is `last`."""
    if lanes.sweeper.sweeps() > 1:
        boundaries.update_2d(model, scheme, lanes, last[0], last[1])
    else:
        line = lanes.sweeper.plane.x, lanes.field, lanes.stride, lanes.first
        boundaries.of_line(0, 0).update(model, line, last[1])


@inline
def step_for_boundaries_2d(
    model: Model, boundaries: Boundaries, lanes: Lanes, time: float, longest: float
) -> Span:
    """Return the time step that fixed, prescribed and open boundaries allow, and the inflow speed.

    Faces that a wall closes do not count. The step is NaN if the boundary values are not
    admissible.
    """
    plane, rows, stride = lanes.sweeper.plane, lanes.sweeper.lines[0], lanes.stride
    dt, max_speed, segments = longest, 0.0, lanes.sweeper.segments
    for axis in range(2):
        grid, axis_model = plane[axis], turned(model) if axis else model
        for line in range(plane[1 - axis].cells if FIXED in (grid.left, grid.right) else 0):
            _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
            walled = segments.with_walls(grid, axis, line)
            for side in range(2):
                edge = (GHOSTS + side * (grid.cells - 1)) * stride
                for i in range(stride if walled.kind(side) == FIXED else 0):
                    speed = axis_model.wave_speed(load(model, rows, edge + i))
                    dt = min(dt, stable_step(axis_model, grid, speed))
        for line in range(plane[1 - axis].cells if max(grid.left, grid.right) >= PRESCRIBED else 0):
            _copy_ends(model, lanes, axis, line, lanes.field, rows)
            line_ends, walled = (
                boundaries.of_line(axis, line),
                segments.with_walls(grid, axis, line),
            )
            allowed, speed = line_ends.step(
                axis_model, (walled, rows, stride, lanes.first), time, dt
            )
            if math.isnan(allowed):
                return allowed, speed
            dt, max_speed = allowed, faster(max_speed, speed)
    return dt, max_speed
