"""`outflow` ends over a bed, which remember the water beyond them.

A copy of the last cell would follow whatever a sloping bed makes of that cell, and let a lake
drain or rise. So waves come in from a far state, and from nothing else. That feels friction and
a slope, and in a plane flows along its side. Where the slope leads outwards, the far state is the
river that has just left, which thus tends to its normal depth.
"""

from typing import Any, NamedTuple

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, load, store
from hyperuq.models.interface import Model, checked_speed
from hyperuq.schemes.grid import GHOSTS, OPEN, Grid, cell_width, end_kind, stable_step
from hyperuq.schemes.interface import Block, Stepper
from hyperuq.schemes.line import Stretch
from hyperuq.schemes.sweeps import advance, cell_on_line, start_fixed_ends


class Open(NamedTuple):
    """See `Undriven` for the methods."""

    given: Any  # the other ends
    far: Array  # [side, component, line and sample], turned at the bottom and the top
    slopes: Array  # [side, sample], by which the land falls outwards
    sills: Array  # likewise, by which the last cells stand above that slope

    def apart(self) -> "Open":
        return self._replace(far=self.far.copy())

    def of_line(self, axis: int, line: int) -> "Open":
        return self.of_strip(axis, line, line)

    def of_strip(self, axis: int, line: int, nearest: int) -> "Open":
        """The far states of a side are a line too, just before the first or after the last."""
        far = self.far[2 * axis :, :, (line + 1) * self.slopes.shape[1] :]
        given = self.given.of_line(axis, nearest)
        return Open(given, far, self.slopes[2 * axis :], self.sills[2 * axis :])

    def fill(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float, dt: float
    ) -> bool:
        self.given.fill(model, grid, rows, stride, lane, time, dt)
        _fill(self, model, grid, rows, stride, lane)
        return True

    def step(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float, dt: float
    ) -> tuple[float, float]:
        dt = min(dt, stable_step(model, grid, _fill(self, model, grid, rows, stride, lane)))
        return self.given.step(model, grid, rows, stride, lane, time, dt)

    def meter(self, model: Model, scheme: Stepper, block: Block, place: Any, time: float) -> None:
        self.given.meter(model, scheme, block, place, time)

    def follow(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, dt: float
    ) -> None:
        for i in range(stride):
            _follow(self, model, grid, rows, stride, i, lane + i, 0.0, dt)

    def follow_sides(
        self, model: Model, scheme: Stepper, place: Any, time: float, dt: float
    ) -> None:
        for side in range(4):
            if end_kind(place[0].plane[side // 2], side % 2) == OPEN:
                _follow_side(self, model, scheme, place, side, time, dt)


@inline
def _fill(ends: Open, model: Model, grid: Grid, rows: Array, stride: int, lane: int) -> float:
    """Returns the largest speed in the ghosts."""
    top = 0.0
    for side in range(2):
        outward, edge = 2 * side - 1, (GHOSTS + side * (grid.cells - 1)) * stride
        for i in range(stride if end_kind(grid, side) == OPEN else 0):
            far = load(model, ends.far[side], lane + i)
            u = model.facing(load(model, rows, edge + i), far, outward)
            drop = ends.slopes[side, lane + i] * cell_width(grid)
            for depth in range(1, GHOSTS + 1):
                store(rows, edge + outward * depth * stride + i, model.lowered(u, depth * drop))
            top = max(top, checked_speed(model, u))
    return top


@inline
def _renewed(model: Model, edge: State, far: State, outward: int, slope: float, dt: float) -> State:
    if dt == 0:
        return edge
    return model.facing(edge, far, outward) if slope > 0 else far


@inline
def _follow(
    ends: Open,
    model: Model,
    grid: Grid,
    rows: Array,
    stride: int,
    i: int,
    lane: int,
    across: float,  # the slope at a right angle to the line
    dt: float,
) -> None:
    for side in range(2):
        if end_kind(grid, side) == OPEN:
            edge = load(model, rows, (GHOSTS + side * (grid.cells - 1)) * stride + i)
            outward, slope = 2 * side - 1, ends.slopes[side, lane]
            far = _renewed(model, edge, load(model, ends.far[side], lane), outward, slope, dt)
            slope = model.over_sill(far, slope, ends.sills[side, lane])
            store(ends.far[side], lane, model.downhill(far, far, outward * slope, across, dt))


@inline
def _follow_side(
    ends: Open, model: Model, scheme: Stepper, place: Any, side: int, time: float, dt: float
) -> None:
    (sweeper, lanes, field), axis, outward = place, side // 2, 2 * (side % 2) - 1
    plane, strip, far, stride = sweeper.plane, sweeper.lines[0], ends.far[side], lanes.stride
    grid, cell = plane[1 - axis], side % 2 * (plane[axis].cells - 1)
    slopes, samples = ends.slopes[side, lanes.first :], ends.slopes.shape[1]
    start_fixed_ends(model, plane, 1 - axis, cell, lanes, strip)
    for line in range(grid.cells):
        for i in range(stride):
            edge = load(model, field, cell_on_line(plane, axis, line, cell) * stride + i)
            edge, index = model.turn(edge) if axis else edge, (line + 1) * samples + lanes.first + i
            u = _renewed(model, edge, load(model, far, index), outward, slopes[i], dt)
            store(far, index, u)
            store(strip, (GHOSTS + line) * stride + i, model.turn(u))
    corners = ends.of_strip(1 - axis, cell + outward, cell)
    for i in range(stride):
        _follow(corners, model, grid, strip, stride, i, lanes.first + i, outward * slopes[i], dt)
    if dt == 0:
        return
    how = Stretch(0, 0, stride, lanes.first, False, axis == 0, False)
    advance(model, scheme, corners, grid, how, strip, sweeper, time, dt)
    for line in range(grid.cells):
        for i in range(stride):
            moved = model.turn(load(model, strip, (GHOSTS + line) * stride + i))
            index = (line + 1) * samples + lanes.first + i
            slope = model.over_sill(moved, slopes[i], ends.sills[side, lanes.first + i])
            u = model.downhill(load(model, far, index), moved, outward * slope, 0.0, dt)
            store(far, index, u)
