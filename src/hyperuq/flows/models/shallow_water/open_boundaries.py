"""`outflow` and `incoming` ends over a bed, which remember the water beyond them.

A copy of the last cell would follow whatever a sloping bed makes of that cell, and let a lake
drain or rise. So waves come in from a far state, and from nothing else. That feels friction and
a slope, and in a plane flows along its side. Where a river leaves, the far state is the water
that has just left, which thus tends to its normal depth. An `incoming` wave rides on it.
"""

import math
from typing import Any, NamedTuple

from hyperuq.core.grid import GHOSTS, OPEN, Span
from hyperuq.core.hooks import Hooks
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import Block, Boundaries, LineRows, Stepper, Stretch
from hyperuq.core.time_step import stable_step
from hyperuq.flows.models.shallow_water.bed import bed_of
from hyperuq.flows.plane.sweeps import Lanes, advance_segments, cell_on_line, start_fixed_ends
from hyperuq.flows.varying import joined, local, own
from hyperuq.jit.arithmetic import added, if_planar, scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, store


class Open(NamedTuple):
    """See `Boundaries` for the methods."""

    given: Boundaries  # the other ends
    far: Array  # [side, component, line and sample], turned at the bottom and the top
    slopes: Array  # [side, sample], by which the land falls outwards
    sills: Array  # likewise, by which the last cells stand above that slope
    rivers: Array  # likewise, 1 where a river leaves, and 0 where the far water keeps its level

    def apart(self) -> "Open":
        return self._replace(far=self.far.copy())

    def of_line(self, axis: int, line: int) -> "Open":
        return self.of_strip(axis, line, line)

    def of_strip(self, axis: int, line: int, nearest: int) -> "Open":
        """The far states of a side are a line too, just before the first or after the last."""
        far = self.far[2 * axis :, :, (line + 1) * self.slopes.shape[1] :]
        given = self.given.of_line(axis, nearest)
        own = slice(2 * axis, None)
        return Open(given, far, self.slopes[own], self.sills[own], self.rivers[own])

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        self.given.fill(model, line, time, dt)
        _fill(self, model, line, time, dt)
        return True

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        dt = min(dt, stable_step(model, line[0], _fill(self, model, line, time, 0.0)))
        return self.given.step(model, line, time, dt)

    def impose_flux(self, model: Model, scheme: Stepper, block: Block, step: Stretch) -> None:
        self.given.impose_flux(model, scheme, block, step)

    def follow(self, model: Model, line: LineRows, dt: float) -> None:
        for i in range(line[2]):
            _follow(self, model, line, i, 0.0, dt)

    def follow_sides(
        self, model: Model, scheme: Stepper, lanes: Lanes, time: float, dt: float
    ) -> None:
        for side in range(4):
            if lanes.sweeper.plane[side // 2].kind(side % 2) == OPEN:
                _follow_side(self, model, scheme, lanes, side, time, dt)


@inline
def _fill(ends: Open, model: Model, line: LineRows, time: float, dt: float) -> float:
    """Returns the largest speed in the ghosts."""
    (grid, rows, stride, lane), top = line, 0.0
    for side in range(2):
        outward, edge = 2 * side - 1, (GHOSTS + side * (grid.cells - 1)) * stride
        for i in range(stride if grid.kind(side) == OPEN else 0):
            wave = ends.given.first_field(side, lane + i, time, dt)
            far = model.under_wave(load(model, ends.far[side], lane + i), wave, outward)
            u = model.facing(load(model, rows, edge + i), far, outward)
            drop = ends.slopes[side, lane + i] * grid.width()
            for depth in range(1, GHOSTS + 1):
                store(rows, edge + outward * depth * stride + i, model.lowered(u, depth * drop))
            top = max(top, checked_speed(model, u))
    return top


@inline
def _renewed(model: Model, edge: State, far: State, outward: int, river: float, dt: float) -> State:
    if dt == 0:
        return edge
    return model.facing(edge, far, outward) if river else far


@inline
def _follow(ends: Open, model: Model, line: LineRows, i: int, across: float, dt: float) -> None:
    """`across` is the slope at a right angle to the line."""
    (grid, rows, stride, _), lane = line, line[3] + i
    for side in range(2):
        if grid.kind(side) == OPEN:
            edge = load(model, rows, (GHOSTS + side * (grid.cells - 1)) * stride + i)
            outward, slope = 2 * side - 1, ends.slopes[side, lane]
            far = load(model, ends.far[side], lane)
            far = _renewed(model, edge, far, outward, ends.rivers[side, lane], dt)
            slope = model.over_sill(far, slope, ends.sills[side, lane])
            store(ends.far[side], lane, model.downhill(far, far, outward * slope, across, dt))


@inline
def _follow_side(
    ends: Open, model: Model, scheme: Stepper, lanes: Lanes, side: int, time: float, dt: float
) -> None:
    sweeper, field, axis, outward = lanes.sweeper, lanes.field, side // 2, 2 * (side % 2) - 1
    plane, strip, far, stride = sweeper.plane, sweeper.lines[0], ends.far[side], lanes.stride
    grid, cell = plane[1 - axis], side % 2 * (plane[axis].cells - 1)
    slopes, samples = ends.slopes[side, lanes.first :], ends.slopes.shape[1]
    start_fixed_ends(model, lanes, 1 - axis, cell, strip)
    for line in range(grid.cells):
        for i in range(stride):
            edge = load(model, field, cell_on_line(plane, axis, line, cell) * stride + i)
            edge, index = model.turn(edge) if axis else edge, (line + 1) * samples + lanes.first + i
            river = ends.rivers[side, lanes.first + i]
            u = _renewed(model, edge, load(model, far, index), outward, river, dt)
            store(far, index, u)
            store(strip, (GHOSTS + line) * stride + i, model.turn(u))
    corners: Any = ends.of_strip(1 - axis, cell + outward, cell)
    for i in range(stride):
        _follow(corners, model, (grid, strip, stride, lanes.first), i, outward * slopes[i], dt)
    if dt == 0:
        return
    how = Stretch(grid, (0, 0), stride, lanes.first, time, dt, axis == 0, False)
    segments = sweeper.segments.of_line(1 - axis, cell)
    advance_segments(
        model, scheme, corners, how, strip, sweeper, segments, (sweeper.shock_flags[0], 0)
    )
    for line in range(grid.cells):
        for i in range(stride):
            moved = model.turn(load(model, strip, (GHOSTS + line) * stride + i))
            index = (line + 1) * samples + lanes.first + i
            slope = model.over_sill(moved, slopes[i], ends.sills[side, lanes.first + i])
            u = model.downhill(load(model, far, index), moved, outward * slope, 0.0, dt)
            store(far, index, u)


class OpenBoundaries(Hooks):
    def facing(self, edge: State, far: State, outward: int) -> State:
        """The state at an open end: waves that leave are the edge's, and the others the far one's.

        Outwards, velocity + 2 celerity leaves and velocity - 2 celerity enters. Across a bore the
        latter jumps, which is allowed for, so that a bore leaves too.
        """
        model, depth = local(self, edge), edge[0]
        g, w = model.gravity, model.to_primitive(own(self, edge))
        v, c = outward * w[1], math.sqrt(g * depth)
        far_v, far_c = outward * model.to_primitive(own(self, far))[1], math.sqrt(g * far[0])
        if far_v < -far_c:
            return joined(model.to_conserved((far[0], outward * far_v, *w[2:])), edge)
        rise = 2 * (c - far_c)
        if depth > far[0]:
            rise = (depth - far[0]) * math.sqrt(0.5 * g * (1 / depth + 1 / (far[0] + 1e-300)))
        # However low the far state is, it draws no more than a critical flow.
        change = min(0.25 * (far_v + rise - v), (c - v) / 3, c)
        if v > c and (c - change) ** 2 < 0.5 * c * (math.sqrt(c * c + 8 * v * v) - c):
            change = 0.0  # below the sequent depth, nothing gets upstream
        depth = max(depth - change * (2 * c - change) / g, 0.0)
        return joined(model.to_conserved((depth, outward * (v + 2 * change), *w[2:])), edge)

    def under_wave(self, far: State, height: float, outward: int) -> State:
        """With a simple wave of this height on its way in."""
        if height == 0 or far[0] == 0:
            return far
        model, depth = local(self, far), max(far[0] + height, 0.0)
        w = model.to_primitive(own(self, far))
        gain = 2 * (math.sqrt(model.gravity * depth) - math.sqrt(model.gravity * far[0]))
        return joined(model.to_conserved((depth, w[1] - outward * gain, *w[2:])), far)

    def slowed(self, u: State, moved: State, dt: float, age: float) -> State:
        """`after_source` without rain, none of which falls beyond an end."""
        return self.after_source(u, moved, dt, age)

    def over_sill(self, u: State, slope: float, sill: float) -> float:
        """The slope at which u is uniform flow, if that of a river so much deeper is `slope`."""
        return slope * (1 + min(sill / (u[0] + 1e-300), 1.0)) ** (10 / 3) if sill > 0 else slope

    def lowered(self, u: State, drop: float) -> State:
        return joined((*own(self, u), bed_of(self, u) - drop), u)

    def downhill(self, u: State, moved: State, along: float, across: float, dt: float) -> State:
        """`after_source`, on land that falls by these slopes."""
        discharge = own(self, moved)[1:]
        slopes = (along, *if_planar(discharge, (across,)))
        pulled = added(discharge, scaled(slopes, dt * local(self, u).gravity * moved[0]))
        return self.slowed(u, joined((moved[0], *pulled), moved), dt, 0.0)
