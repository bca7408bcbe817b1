"""Transport in a plane: steps of the lines along x and of those along y, in alternating order.

A field is rows[component, index] of all cells, after GHOSTS unused ones. Lines are copied out of
it in bundles, and turned if they lie along y, so that the step of one dimension serves as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import (
    DRIVEN,
    FIXED,
    GHOSTS,
    REFLECTING,
    Grid1D,
    Grid2D,
    Pair,
    Span,
    fill_ghosts,
)
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import Boundaries, Stepper, Stretch, allocate_rows
from hyperuq.core.time_step import stable_step
from hyperuq.core.window import in_whole_vectors, initial_window
from hyperuq.flows.plane.carbuncle import ShockFlags, flag_shocks, mix_along_shocks
from hyperuq.flows.plane.copying import Bundle, copy_lines, move
from hyperuq.flows.plane.empty import without_empty_ends
from hyperuq.flows.plane.segments import Segments
from hyperuq.flows.plane.swapped_axes import turned
from hyperuq.flows.time_loop import allocate_work, keep, step_line
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import SQUARE, Array, from_bits, load, plus, store

_MOST_SUBSTEPS = 1000  # a line that needs more has blown up


class Sweeper(NamedTuple):
    """What one thread needs."""

    plane: Grid2D
    segments: Segments
    lines: Array  # [line of the bundle, component, index]
    spare: Array  # [derived, new states, new derived or a run, component, index]
    work: Array
    shock_flags: (
        Array  # of shocks, shared by all threads: [element, index] by the second sweep's lines
    )

    def sweeps(self) -> int:
        return 2 if self.plane.y.cells > 1 else 1


class Lanes(NamedTuple):
    """A field, with all that it takes to sweep it or to look at its sides."""

    sweeper: Sweeper
    field: Array
    at_start: Array  # the same, for fixed ends
    first: int  # among the values of the ends
    stride: int


class Sweep(NamedTuple):
    axis: int
    time: float
    dt: float
    part: Pair  # which of how many, each of every so many runs of bundles


def sweepers_for(
    model: Model, plane: Grid2D, segments: Segments, work_arrays: int, lanes: Pair, threads: int
) -> list[Sweeper]:
    """For lanes in so many elements, of this stride."""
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
    model: Model, scheme: Stepper, ends: Boundaries, lanes: Lanes, target: Array, how: Sweep
) -> None:
    """In the second sweep, the target is the field itself."""
    (axis, time, dt, part), sweeper, stride = how, lanes.sweeper, lanes.stride
    plane, lines = sweeper.plane, sweeper.lines[: len(sweeper.lines) if axis else 1]
    grid, count, along = plane[axis], plane[1 - axis].cells, turned(model) if axis else model
    second = lanes.field.ctypes.data == target.ctypes.data
    shock_flags = sweeper.shock_flags[lanes.first // stride % len(sweeper.shock_flags)]
    step = Stretch(grid, (0, 0), stride, lanes.first, time, dt, axis == 1, False)
    # Threads on neighbouring bundles would fetch each other's cache lines.
    run = len(lines) * max(count // (4 * part[1] * len(lines)), 1)
    for first in range(0, count, len(lines)):
        if first // run % part[1] != part[0]:
            continue
        bundle = lines[: min(len(lines), count - first)]
        for k in range(len(bundle)):
            start_fixed_ends(model, lanes, axis, first + k, bundle[k])
        where = Bundle(axis, first, plane.x.cells * stride, stride)
        copy_lines(model, where, lanes.field, bundle, (0, grid.cells), False)
        low, high = (grid.cells, 0) if second else (0, grid.cells)
        for k in range(len(bundle)):
            own = ends.of_line(axis, first + k)
            on_line = shock_flags[(first + k) * grid.cells * stride :]
            segments = sweeper.segments.of_line(axis, first + k)
            if second:
                rows = sweeper.segments.table[segments[0] : segments[1]]
                if mix_along_shocks(along, grid, rows, bundle[k], stride, on_line):
                    low, high = 0, grid.cells
            across = shock_flags[(first + k) * stride :], 0 if second else count
            changed = advance_segments(
                along, scheme, own, step, bundle[k], sweeper, segments, across
            )
            low, high = min(low, changed[0]), max(high, changed[1])
        copy_lines(model, where, target, bundle, (low, high), True)


@inline
def start_fixed_ends(model: Model, lanes: Lanes, axis: int, line: int, rows: Array) -> None:
    grid = lanes.sweeper.plane[axis]
    if FIXED in (grid.left, grid.right):
        _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
        fill_ghosts(turned(model) if axis else model, grid, rows, lanes.stride, True)


@inline
def advance_segments(
    model: Model,
    scheme: Stepper,
    ends: Boundaries,
    how: Stretch,
    line: Array,
    sweeper: Sweeper,
    segments: Pair,
    shock_flags: tuple[
        Array, int
    ],  # from this line's first on, and the count of lines; or 0 for none
) -> Pair:
    """Each run between walls is a line of its own, with reflecting ends."""
    grid, stride, low, high = how.grid, how.stride, how.grid.cells, 0
    for k in range(segments[0], segments[1]):
        run = sweeper.segments.table[k]
        first, cells, is_walled = run[0], run[1] - run[0], run[2] + run[3] > 0
        inner, own, rows = min(cells, grid.cells - first), grid, line  # the rest wraps around
        if is_walled:
            left, right = REFLECTING if run[2] else grid.left, REFLECTING if run[3] else grid.right
            own = Grid1D(0.0, cells * grid.width(), cells, left, right, grid.cfl, grid.least_speed)
            rows = sweeper.spare[3]
            move(line, first, rows, 0, inner + 2 * GHOSTS, stride)
            move(line, GHOSTS, rows, GHOSTS + inner, cells - inner, stride)
        step = Stretch(own, (0, 0), stride, how.lane, how.time, how.dt, how.turned, False)
        flags = ShockFlags(shock_flags[0], shock_flags[1], first, inner)
        start, stop = _advance(model, scheme, ends, step, rows, sweeper, flags)
        stop = min(stop, inner)
        if is_walled:
            move(rows, GHOSTS + start, line, GHOSTS + first + start, stop - start, stride)
            move(rows, GHOSTS + inner, line, GHOSTS, cells - inner, stride)
        low = min(low, first + start if cells == inner else 0)
        high = max(high, first + stop if cells == inner else grid.cells)
    return low, high


@inline
def _advance(
    model: Model,
    scheme: Stepper,
    ends: Boundaries,
    how: Stretch,
    line: Array,
    sweeper: Sweeper,
    flags: ShockFlags,
) -> Pair:
    """The other sweep may have raised the speed. A line then takes as many steps as it needs.

    It finds the cells itself, and returns the range of those that may have changed.
    """
    grid, spare, stride, time, left = how.grid, sweeper.spare, how.stride, how.time, how.dt
    old, new = (line, spare[0]), (spare[1], spare[2])
    for substep in range(_MOST_SUBSTEPS):
        fill_ghosts(model, grid, line, stride, False)
        ends.fill(model, (grid, line, stride, how.lane), time, left)
        window = in_whole_vectors(grid, *initial_window(model, grid, line, stride, False))
        first, stop = without_empty_ends(model, grid, line, stride, window)
        top = 0
        for i in range((first - GHOSTS) * stride, (stop + GHOSTS) * stride):
            top = max(top, keep(model, scheme, old, i, load(model, line, i)))
        if substep == 0:
            flag_shocks(model, scheme, old[1], (first - GHOSTS, stop - GHOSTS), stride, flags)
        steps = from_bits(top) * left / grid.width() - 1e-9
        if not steps < _MOST_SUBSTEPS:
            break
        dt = left / max(math.ceil(steps), 1)
        step = Stretch(grid, (first, stop), stride, how.lane, time, dt, how.turned, False)
        step_line(model, scheme, ends, step, old, new, sweeper.work)
        move(new[0], first, line, first, stop - first, stride)
        if dt == left:
            return (0, grid.cells) if substep else (first - GHOSTS, stop - GHOSTS)
        time, left = time + dt, left - dt
    worst = GHOSTS * stride
    for i in range(worst, (GHOSTS + grid.cells) * stride):
        speed = checked_speed(model, load(model, line, i))
        worst = worst if speed <= checked_speed(model, load(model, line, worst)) else i
    u = load(model, line, worst)
    store(line, worst, plus(u, math.nan, u))  # so that the run ends here, and says where
    return 0, grid.cells


@inline
def cell_on_line(plane: Grid2D, axis: int, line: int, cell: int) -> int:
    """Its index in a field of one lane."""
    return GHOSTS + (cell * plane.x.cells + line if axis else line * plane.x.cells + cell)


@inline
def _copy_ends(model: Model, lanes: Lanes, axis: int, line: int, field: Array, rows: Array) -> None:
    """The two cells at each end of a line."""
    plane, stride = lanes.sweeper.plane, lanes.stride
    for end in range(4):
        cell = end if end < 2 else plane[axis].cells - 4 + end
        for lane in range(stride):
            u = load(model, field, cell_on_line(plane, axis, line, cell) * stride + lane)
            store(rows, (GHOSTS + cell) * stride + lane, model.turn(u) if axis else u)


@inline
def inform_sides(model: Model, scheme: Stepper, ends: Boundaries, lanes: Lanes, last: Span) -> None:
    """Let them follow the last step."""
    if lanes.sweeper.sweeps() > 1:
        ends.follow_sides(model, scheme, lanes, last[0], last[1])
    else:
        line = lanes.sweeper.plane.x, lanes.field, lanes.stride, lanes.first
        ends.of_line(0, 0).follow(model, line, last[1])


@inline
def step_for_sides(
    model: Model, ends: Boundaries, lanes: Lanes, time: float, longest: float
) -> Span:
    """Shorten the step for fixed, driven and open sides, and give the speed of the inflow.

    Faces that a wall closes do not count. The step is NaN if the values are not admissible.
    """
    plane, rows, stride = lanes.sweeper.plane, lanes.sweeper.lines[0], lanes.stride
    dt, top, segments = longest, 0.0, lanes.sweeper.segments
    for axis in range(2):
        grid, along = plane[axis], turned(model) if axis else model
        for line in range(plane[1 - axis].cells if FIXED in (grid.left, grid.right) else 0):
            _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
            walled = segments.with_walls(grid, axis, line)
            for side in range(2):
                edge = (GHOSTS + side * (grid.cells - 1)) * stride
                for i in range(stride if walled.kind(side) == FIXED else 0):
                    speed = along.wave_speed(load(model, rows, edge + i))
                    dt = min(dt, stable_step(along, grid, speed))
        for line in range(plane[1 - axis].cells if max(grid.left, grid.right) >= DRIVEN else 0):
            _copy_ends(model, lanes, axis, line, lanes.field, rows)
            own, walled = ends.of_line(axis, line), segments.with_walls(grid, axis, line)
            allowed, speed = own.step(along, (walled, rows, stride, lanes.first), time, dt)
            if math.isnan(allowed):
                return allowed, speed
            dt, top = allowed, faster(top, speed)
    return dt, top
