"""Ends that follow given values in time."""

import math
from typing import NamedTuple

from hyperuq.core.grid import DRIVEN, GHOSTS, Span
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import Block, Boundaries, LineRows, Stepper, Stretch
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, plus, store

INSIDE, PRIMITIVE, CONSERVED, STAND_IN = range(4)  # where a field of a ghost comes from
# A step sees the mean of the values, whose flux is not the mean flux. If they change by no more
# than this share of their range, the difference is under 0.1 % of a pulse.
_PACE = 0.03
_SLIVER = 1e-14  # of the time: the knots hold a jump within less


class Asked(NamedTuple):
    """What a model's `at_boundary` and `end_flux` are told."""

    first: bool  # whether the first field is given
    second: bool
    third: bool
    last: bool
    flow: float  # the second field, if it is given as a conserved one; else NaN
    outward: float  # -1 at the left end, 1 at the right
    trend: State  # of the last cells, outwards, over a unit of length


class PrescribedBoundaries(NamedTuple):
    """See `Boundaries` for the methods."""

    knots: Array  # [sample, knot]: times, between which the values are linear
    pace: Array  # [sample, knot]: how far the values have moved by then, over their range
    values: Array  # [side, field, lane, knot]
    kinds: Array  # [side, field]
    spread: int  # in a plane, the lanes from one line's values to the next one's; or 0

    apart, follow, follow_sides = Boundaries.apart, Boundaries.follow, Boundaries.follow_sides  # type: ignore[misc]

    def of_line(self, axis: int, line: int) -> "PrescribedBoundaries":
        """Sides 2 and 3 are the ends of the lines along y, with their fields turned."""
        values = self.values[2 * axis :, :, line * self.spread :]
        return PrescribedBoundaries(self.knots, self.pace, values, self.kinds[2 * axis :], 0)

    def first_field(self, side: int, lane: int, time: float, dt: float) -> float:
        return _mean(self.knots[lane], self.values[side, 0, lane], time, dt)

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        for i in range(line[2]):
            _fill_both(self, model, line, i, time, dt)
        return True

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        grid, _, stride, lane = line
        reach, top = grid.cfl * grid.width(), 0.0
        for i in range(stride):
            knots = self.knots[lane + i]
            dt = paced(knots, self.pace[lane + i], time, dt)
            knot, before, now = interval_of(knots, time), time, time
            while True:
                top = faster(top, _fill_both(self, model, line, i, now, 0.0))
                if not top < math.inf:
                    return math.nan, top
                if top * dt > reach:
                    dt = max(reach / top, before - time)
                knot += 1
                if now >= time + dt or knot == len(knots):
                    break
                before, now = now, min(knots[knot], time + dt)
        return dt, top

    def impose_flux(self, model: Model, scheme: Stepper, block: Block, step: Stretch) -> None:
        grid, stride = step.grid, block.stride
        for side in range(2):
            face = (GHOSTS - 1 + side * grid.cells - block.first + GHOSTS) * stride
            is_own = (GHOSTS - 1) * stride <= face < block.size - GHOSTS * stride
            if grid.kind(side) == DRIVEN and is_own:
                for i in range(stride):
                    ghost = load(model, block.states, face + side * stride + i)
                    edge = load(model, block.states, face + (1 - side) * stride + i)
                    flux = scheme.face_flux(model, block, face + i)
                    asked = _asked(self, side, step.lane + i, step.time, block.dt, zeros(edge))
                    flux = model.end_flux(flux, ghost, edge, asked, block.ratio)
                    scheme.impose(model, block, face + i, side, flux)


@inline
def paced(knots: Array, pace: Array, time: float, dt: float) -> float:
    """Shorten a step, so that the values move little within it."""
    start = time + _SLIVER * (time + 1e-4 * dt)
    moved = _value(knots, pace, start) + _PACE
    return min(dt, max(_value(pace, knots, moved), start) - time) if moved < pace[-1] else dt


@inline
def _value(knots: Array, values: Array, time: float) -> float:
    k = interval_of(knots, time)
    return values[k] + (values[k + 1] - values[k]) * (time - knots[k]) / (knots[k + 1] - knots[k])


@inline
def _mean(knots: Array, values: Array, start: float, dt: float) -> float:
    """Of the changes from the start, so that a constant stays exactly what it is."""
    total, now, end, knot = 0.0, start, start + dt, interval_of(knots, start)
    first = before = _value(knots, values, start)
    while now < end:
        knot += 1
        inner = knot < len(knots) - 1 and knots[knot] < end
        later, value = (knots[knot], values[knot]) if inner else (end, _value(knots, values, end))
        total += (later - now) * (0.5 * (before + value) - first)
        now, before = later, value
    return first + total / (end - start) if end > start else first


@inline
def _asked(
    ends: PrescribedBoundaries, side: int, lane: int, time: float, dt: float, trend: State
) -> Asked:
    kinds, flow = ends.kinds[side], math.nan
    if len(kinds) > 1 and kinds[1] == CONSERVED:
        flow = _mean(ends.knots[lane], ends.values[side, 1, lane], time, dt)
    second = len(kinds) > 1 and kinds[1] != INSIDE
    third = len(kinds) > 2 and kinds[2] != INSIDE
    first, last = kinds[0] != INSIDE, kinds[-1] != INSIDE
    return Asked(first, second, third, last, flow, 2.0 * side - 1, trend)


@inline
def _fill_both(
    ends: PrescribedBoundaries, model: Model, line: LineRows, i: int, time: float, dt: float
) -> float:
    """With the mean of the values over the step. Returns the largest speed at the two faces."""
    (grid, rows, stride, _), lane, top = line, line[3] + i, 0.0
    for side in range(2):
        if grid.kind(side) != DRIVEN:
            continue
        outward, kinds = 2 * side - 1, ends.kinds[side]
        edge = (GHOSTS + side * (grid.cells - 1)) * stride + i
        ghost, width = edge + outward * stride, outward * grid.width()
        last, inner = load(model, rows, edge), load(model, rows, edge - outward * stride)
        inside = model.beyond(last, inner, width, 1)
        store(rows, ghost, inside)
        store(rows, ghost, model.to_primitive(inside))  # it holds primitive fields for a while
        for field in range(len(kinds)):
            if kinds[field] == INSIDE:
                continue
            value = _mean(ends.knots[lane], ends.values[side, field, lane], time, dt)
            if kinds[field] == STAND_IN:
                value = model.from_stand_in(value, last, inside)
            elif kinds[field] == CONSERVED:
                w = load(model, rows, ghost)
                store(rows, ghost, model.to_conserved(w))
                rows[field, ghost] = value
                store(rows, ghost, model.to_primitive(load(model, rows, ghost)))
                value = rows[field, ghost]
                store(rows, ghost, w)
            rows[field, ghost] = value
        wanted = model.to_conserved(load(model, rows, ghost))
        trend = plus(zeros(last), 1 / abs(width), plus(last, -1.0, inner))
        u = model.at_boundary(inside, wanted, _asked(ends, side, lane, time, dt, trend))
        store(rows, ghost, u)
        for depth in range(2, GHOSTS + 1):
            further = model.anchored(u, model.beyond(last, inner, width, depth))
            store(rows, edge + depth * outward * stride, further)
        top = faster(top, faster(checked_speed(model, u), abs(model.speed_between(last, u))))
    return top
