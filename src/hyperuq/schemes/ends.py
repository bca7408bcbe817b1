"""Ends that follow given values in time. A lane is a sample, or a node of an intrusive run."""

import math
from typing import NamedTuple

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, load, store
from hyperuq.models.interface import Model, checked_speed, faster
from hyperuq.schemes.grid import DRIVEN, GHOSTS, Grid, cell_width
from hyperuq.schemes.interface import Block

INSIDE, PRIMITIVE, CONSERVED, SURFACE = range(4)  # where a field of a ghost comes from


class Asked(NamedTuple):
    """What a model's `at_boundary` is told."""

    first: bool  # whether the first field is given
    second: bool
    third: bool
    flow: float  # the second field, if it is given as a conserved one; else NaN
    outward: float  # -1 at the left end, 1 at the right


class Undriven(NamedTuple):
    def of_line(self, axis: int, line: int) -> "Undriven":
        return Undriven()

    def fill(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float
    ) -> float:
        return 0.0

    def step(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float, dt: float
    ) -> tuple[float, float]:
        return dt, 0.0

    def meter(self, grid: Grid, block: Block, first: int, lane: int, time: float) -> None:
        pass


class Driven(NamedTuple):
    knots: Array  # times, between which the values are linear
    values: Array  # [side, field, lane, knot]
    kinds: Array  # [side, field]
    faces: int  # the scheme's work array of fluxes, if a given discharge is to cross exactly; or -1
    spread: int  # in a plane, the lanes from one line's values to the next one's; or 0

    def of_line(self, axis: int, line: int) -> "Driven":
        """In a plane, sides 2 and 3 are the ends of the lines along y, with their fields turned."""
        values = self.values[2 * axis :, :, line * self.spread :]
        return Driven(self.knots, values, self.kinds[2 * axis :], self.faces, 0)

    def fill(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float
    ) -> float:
        """Set the ghosts of `stride` lanes from `lane` on, and return their largest wave speed."""
        top = 0.0
        for side in range(2):
            if (grid.right if side else grid.left) == DRIVEN:
                for i in range(stride):
                    top = faster(
                        top, _fill(self, model, grid, rows, stride, side, i, lane + i, time)
                    )
        return top

    def step(
        self, model: Model, grid: Grid, rows: Array, stride: int, lane: int, time: float, dt: float
    ) -> tuple[float, float]:
        """Shorten the step for the inflow to come, whose speed is also returned.

        The step is NaN if the values are not admissible.
        """
        reach, top = grid.cfl * cell_width(grid), 0.0
        knot, before, now = _interval(self.knots, time), time, time
        while True:
            top = faster(top, self.fill(model, grid, rows, stride, lane, now))
            if not top < math.inf:
                return math.nan, top
            if top * dt > reach:
                dt = max(reach / top, before - time)
            knot += 1
            if now >= time + dt or knot == len(self.knots):
                return dt, top
            before, now = now, min(self.knots[knot], time + dt)

    def meter(self, grid: Grid, block: Block, first: int, lane: int, time: float) -> None:
        """Make the water that crosses an end in this step what its discharge says."""
        stride = block.stride
        for side in range(2 if self.faces >= 0 else 0):
            face = (GHOSTS - 1 + side * grid.cells - first + GHOSTS) * stride
            if self.kinds[side, 1] == CONSERVED and stride <= face < block.size - 2 * stride:
                for i in range(stride):
                    flow = _mean(self.knots, self.values[side, 1, lane + i], time, time + block.dt)
                    depth = block.states[0, face + (1 - side) * stride + i]
                    if (2 * side - 1) * flow * block.ratio <= 0.25 * depth:  # there is enough
                        block.work[self.faces, 0, face + i] = flow


@inline
def _interval(knots: Array, time: float) -> int:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= time else (low, middle)
    return low


@inline
def _value(knots: Array, values: Array, time: float) -> float:
    k = _interval(knots, time)
    return values[k] + (values[k + 1] - values[k]) * (time - knots[k]) / (knots[k + 1] - knots[k])


@inline
def _mean(knots: Array, values: Array, start: float, end: float) -> float:
    total, now, knot = 0.0, start, _interval(knots, start)
    while now < end:
        knot += 1
        later = min(knots[knot], end) if knot < len(knots) - 1 else end
        total += (later - now) * _value(knots, values, 0.5 * (now + later))
        now = later
    return total / (end - start) if end > start else _value(knots, values, start)


@inline
def _fill(
    ends: Driven,
    model: Model,
    grid: Grid,
    rows: Array,
    stride: int,
    side: int,
    i: int,
    lane: int,
    time: float,
) -> float:
    outward, kinds = 2 * side - 1, ends.kinds[side]
    edge = (GHOSTS + side * (grid.cells - 1)) * stride + i
    ghost, width = edge + outward * stride, outward * cell_width(grid)
    last, inner = load(model, rows, edge), load(model, rows, edge - outward * stride)
    store(rows, ghost, model.beyond(last, inner, width, 1))
    inside, flow = load(model, rows, ghost), math.nan
    bed = 0.5 * (rows[len(kinds), edge] + rows[len(kinds), ghost]) if kinds[0] == SURFACE else 0.0
    store(rows, ghost, model.to_primitive(inside))  # the ghost holds primitive fields for a while
    for field in range(len(kinds)):
        value = _value(ends.knots, ends.values[side, field, lane], time)
        if kinds[field] == SURFACE:
            value = max(value - bed, 0.0)
        elif kinds[field] == CONSERVED:
            flow, w = value if field == 1 else flow, load(model, rows, ghost)
            store(rows, ghost, model.to_conserved(w))
            rows[field, ghost] = value
            store(rows, ghost, model.to_primitive(load(model, rows, ghost)))
            value = rows[field, ghost]
            store(rows, ghost, w)
        if kinds[field] != INSIDE:
            rows[field, ghost] = value
    store(rows, ghost, model.to_conserved(load(model, rows, ghost)))
    second = len(kinds) > 1 and kinds[1] != INSIDE
    third = len(kinds) > 2 and kinds[2] != INSIDE
    asked = Asked(kinds[0] != INSIDE, second, third, flow, float(outward))
    store(rows, ghost, model.at_boundary(inside, load(model, rows, ghost), asked))
    u = load(model, rows, ghost)
    store(rows, ghost + outward * stride, model.anchored(u, model.beyond(last, inner, width, 2)))
    return checked_speed(model, u)
