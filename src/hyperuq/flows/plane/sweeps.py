"""Transport in a plane: steps of the lines along x and of those along y, in alternating order.

A field is rows[component, index] of all cells, after GHOSTS unused ones. Lines are copied out of
it in bundles, and turned if they lie along y, so that the step of one dimension serves as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.clock import stable_step
from hyperuq.core.grid import DRIVEN, FIXED, GHOSTS, PERIODIC, Grid, Pair, Plane, Span, fill_ghosts
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import Ends, Stepper, Stretch, allocate_rows
from hyperuq.core.window import in_whole_vectors, initial_window
from hyperuq.flows.march import allocate_work, keep, step_line
from hyperuq.flows.plane.turning import turned
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, from_bits, load, plus, prefetch, store

_BUNDLE_VALUES = 8  # lines times lanes: a cache line
_AHEAD = 8  # cells; the processor does not foresee a walk along y
_MOST_SUBSTEPS = 1000  # a line that needs more has blown up
_MIXED = 0.25  # of the difference between two cells: more would not damp a zigzag further
MARKS = 255  # of the strongest shock


class Sweeper(NamedTuple):
    """What one thread needs."""

    plane: Plane
    lines: Array  # [line of the bundle, component, index]
    spare: Array  # [derived, new states or new derived, component, index]
    work: Array
    marks: Array  # of shocks, shared by all threads: [element, index] by the second sweep's lines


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
    secured: bool
    part: Pair  # which of how many, each of every so many runs of bundles


def sweepers_for(
    model: Model, plane: Plane, work_arrays: int, lanes: Pair, threads: int
) -> list[Sweeper]:
    """For lanes in so many elements, of this stride."""
    (elements, stride), longest = lanes, max(plane.x.cells, plane.y.cells)
    marks = np.zeros((elements, plane.cells * stride), np.uint8)

    def sweeper() -> Sweeper:
        bundle = -(-_BUNDLE_VALUES // stride)
        lines, spare = (allocate_rows(model, count, longest, stride) for count in (bundle, 3))
        return Sweeper(plane, lines, spare, allocate_work(model, work_arrays, stride), marks)

    return [sweeper() for _ in range(threads)]


@inline
def sweep(
    model: Model, scheme: Stepper, ends: Ends, lanes: Lanes, target: Array, how: Sweep
) -> None:
    """In the second sweep, the target is the field itself."""
    (axis, time, dt, secured, part), sweeper, stride = how, lanes.sweeper, lanes.stride
    plane, lines = sweeper.plane, sweeper.lines
    grid, count, along = plane[axis], plane[1 - axis].cells, turned(model) if axis else model
    second = lanes.field.ctypes.data == target.ctypes.data
    marks = sweeper.marks[lanes.first // stride % len(sweeper.marks)]
    step = Stretch(grid, (0, 0), stride, lanes.first, time, dt, axis == 1, False, secured)
    # Threads on neighbouring bundles would fetch each other's cache lines.
    run = len(lines) * max(count // (4 * part[1] * len(lines)), 1)
    for first in range(0, count, len(lines)):
        if first // run % part[1] != part[0]:
            continue
        bundle = lines[: min(len(lines), count - first)]
        for k in range(len(bundle)):
            start_fixed_ends(model, lanes, axis, first + k, bundle[k])
        _copy(model, lanes, (axis, first), lanes.field, bundle, (0, grid.cells), False)
        low, high = (grid.cells, 0) if second else (0, grid.cells)
        for k in range(len(bundle)):
            own = ends.of_line(axis, first + k)
            on_line = marks[(first + k) * grid.cells * stride :]
            if second and mix_along_shocks(along, grid, bundle[k], stride, on_line):
                low, high = 0, grid.cells
            changed = advance(along, scheme, own, step, bundle[k], sweeper)
            if not second:
                across = marks[(first + k) * stride :]
                scheme.mark_shocks(along, sweeper.spare[0], changed, (stride, count), across)
            low, high = min(low, changed[0]), max(high, changed[1])
        _copy(model, lanes, (axis, first), target, bundle, (low, high), True)


@inline
def start_fixed_ends(model: Model, lanes: Lanes, axis: int, line: int, rows: Array) -> None:
    grid = lanes.sweeper.plane[axis]
    if FIXED in (grid.left, grid.right):
        _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
        fill_ghosts(turned(model) if axis else model, grid, rows, lanes.stride, True)


@inline
def advance(
    model: Model, scheme: Stepper, ends: Ends, how: Stretch, line: Array, sweeper: Sweeper
) -> Pair:
    """The other sweep may have raised the speed. A line then takes as many steps as it needs.

    It finds the cells itself, and returns the range of those that may have changed.
    """
    grid, spare, stride, time, left = how.grid, sweeper.spare, how.stride, how.time, how.dt
    old, new = (line, spare[0]), (spare[1], spare[2])
    for substep in range(_MOST_SUBSTEPS):
        fill_ghosts(model, grid, line, stride, False)
        ends.fill(model, (grid, line, stride, how.lane), time, left)
        first, stop = in_whole_vectors(grid, *initial_window(model, grid, line, stride, False))
        top = 0
        for i in range((first - GHOSTS) * stride, (stop + GHOSTS) * stride):
            top = max(top, keep(model, scheme, old, i, load(model, line, i)))
        steps = from_bits(top) * left / grid.width() - 1e-9
        if not steps < _MOST_SUBSTEPS:
            break
        dt = left / max(math.ceil(steps), 1)
        step = Stretch(
            grid, (first, stop), stride, how.lane, time, dt, how.turned, False, how.secured
        )
        step_line(model, scheme, ends, step, old, new, sweeper.work)
        for c in range(len(line)):
            own, stepped = line[c, first * stride :], new[0][c, first * stride :]
            for i in range((stop - first) * stride):
                own[i] = stepped[i]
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
def _copy(
    model: Model, lanes: Lanes, where: Pair, field: Array, bundle: Array, cells: Pair, back: bool
) -> None:
    """Some cells of the lines along an axis from a first one on, or back into the field."""
    (axis, first), stride = where, lanes.stride
    pitch, start = lanes.sweeper.plane.x.cells * stride, GHOSTS * stride
    if axis == 0:
        skipped = start + cells[0] * stride
        for k in range(len(bundle)):
            for c in range(len(field)):
                row, line = field[c, skipped + (first + k) * pitch :], bundle[k, c, skipped:]
                source, target = (line, row) if back else (row, line)
                for i in range((cells[1] - cells[0]) * stride):
                    target[i] = source[i]
        return
    for cell in range(cells[0], cells[1]):
        for i in range(first * stride, (first + len(bundle)) * stride, _BUNDLE_VALUES):
            prefetch(model, field, start + (cell + _AHEAD) * pitch + i)
        for k in range(len(bundle)):
            for lane in range(stride):
                outer = start + cell * pitch + (first + k) * stride + lane
                inner = start + cell * stride + lane
                if back:
                    store(field, outer, model.turn(load(model, bundle[k], inner)))
                else:
                    store(bundle[k], inner, model.turn(load(model, field, outer)))


@inline
def cell_on_line(plane: Plane, axis: int, line: int, cell: int) -> int:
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
def step_for_sides(model: Model, ends: Ends, lanes: Lanes, time: float, longest: float) -> Span:
    """Shorten the step for fixed, driven and open sides, and give the speed of the inflow.

    The step is NaN if their values are not admissible.
    """
    plane, rows, stride = lanes.sweeper.plane, lanes.sweeper.lines[0], lanes.stride
    dt, top = longest, 0.0
    for axis in range(2):
        grid, along = plane[axis], turned(model) if axis else model
        for line in range(plane[1 - axis].cells if FIXED in (grid.left, grid.right) else 0):
            _copy_ends(model, lanes, axis, line, lanes.at_start, rows)
            for side in range(2):
                edge = (GHOSTS + side * (grid.cells - 1)) * stride
                for i in range(stride if grid.kind(side) == FIXED else 0):
                    speed = along.wave_speed(load(model, rows, edge + i))
                    dt = min(dt, stable_step(along, grid, speed))
        for line in range(plane[1 - axis].cells if max(grid.left, grid.right) >= DRIVEN else 0):
            _copy_ends(model, lanes, axis, line, lanes.field, rows)
            own = ends.of_line(axis, line)
            allowed, speed = own.step(along, (grid, rows, stride, lanes.first), time, dt)
            if math.isnan(allowed):
                return allowed, speed
            dt, top = allowed, faster(top, speed)
    return dt, top


# A flux that keeps contacts sharp lets neighbouring lines drift apart inside a strong shock that
# lies along the grid (Quirk 1994). So the first sweep of a step marks the cells in one, and the
# second mixes them along it. Each new state is a mean of old ones, and a flow that does not vary
# along the shock stays exactly as it is.


@inline
def mix_along_shocks(model: Model, grid: Grid, line: Array, stride: int, marks: Array) -> bool:
    """Use and clear marks[index]. Returns whether there were any."""
    found, start, size = 0, GHOSTS * stride, grid.cells * stride
    for i in range(size):
        found |= marks[i]
    for lane in range(stride if found else 0):
        first, last = lane, size - stride + lane
        left = load(model, line, start + first)
        around = _given(model, load(model, line, start + last), left, marks[last], marks[first])
        taken = around = around if grid.left == PERIODIC else zeros(left)
        for i in range(first, last + 1, stride):
            right, given = load(model, line, start + i + stride), around
            if i < last:
                given = _given(model, left, right, marks[i], marks[i + stride])
            store(line, start + i, plus(left, 1.0, plus(taken, -1.0, given)))
            left, taken, marks[i] = right, given, 0
    return found != 0


@inline
def _given(model: Model, left: State, right: State, left_mark: int, right_mark: int) -> State:
    """By the left cell to the right one. Where a shock lies between them, it is oblique."""
    if not (left_mark and right_mark):
        return zeros(left)
    oblique = model.shock_strength(model.to_primitive(left), model.to_primitive(right))
    share = _MIXED * min(left_mark, right_mark) / MARKS * (1 - oblique)
    return plus(zeros(left), share, plus(left, -1.0, right))
