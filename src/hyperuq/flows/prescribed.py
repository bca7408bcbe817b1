"""Prescribed boundaries: ghost cells and boundary fluxes from values that are given in time.

A field is one component of the state, such as the depth. A lane is one deterministic solution: a
sample or a quadrature node. Knots are the times between which the values are linear. A `line` is
the tuple (1-D grid, states[component, index], lanes in each cell, first lane).
"""

import math
from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, PRESCRIBED, Span
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import Block, Boundaries, LineRows, LineStep, Stepper
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, plus, store

# Where a field of a ghost cell comes from: the interior, a prescribed primitive or conserved value,
# or a prescribed substitute for the first field, such as the water's surface for its depth.
INSIDE, PRIMITIVE, CONSERVED, SUBSTITUTE = range(4)
# A time step uses the mean of the values, and the flux of the mean is not the mean flux. If they
# change by at most this fraction of their range in a step, the error is under 0.1 % of a pulse.
_MAX_CHANGE = 0.03
_JUMP_WIDTH = 1e-14  # relative to the time: the two knots of a jump are closer than this


class Prescription(NamedTuple):
    """What is prescribed at a boundary, as told to a model's `ghost_state` and `boundary_flux`."""

    first: bool  # whether the first field is prescribed; likewise the next three
    second: bool
    third: bool
    last: bool
    flow: float  # the second field, if it is prescribed as a conserved one; else NaN
    outward: float  # the outward normal: -1 at the left boundary, 1 at the right
    trend: State  # the outward derivative of the state, from the last two cells
    width: float  # of a cell


class PrescribedBoundaries(NamedTuple):
    """Boundary values that are piecewise linear in time. See `Boundaries` for the methods.

    `side` numbers the boundaries: left, right, bottom, top.
    """

    knots: Array  # [sample, knot]: times, between which the values are linear
    pace: Array  # [sample, knot]: the values' total variation up to then, over their range
    values: Array  # [side, field, lane, knot]
    kinds: Array  # [side, field]: INSIDE, PRIMITIVE, CONSERVED or SUBSTITUTE
    spread: int  # in 2-D, the lanes from one grid line's values to the next; 0 if they share them

    update, update_2d = Boundaries.update, Boundaries.update_2d  # type: ignore[misc]

    def copy_for_thread(self) -> "PrescribedBoundaries":
        return self

    def of_line(self, axis: int, line: int) -> "PrescribedBoundaries":
        """Return the two boundaries of one grid line in 2-D.

        Those of the lines along y, 2 and 3, are stored with the axes of their fields swapped.
        """
        values = self.values[2 * axis :, :, line * self.spread :]
        return PrescribedBoundaries(self.knots, self.pace, values, self.kinds[2 * axis :], 0)

    def first_field(self, side: int, lane: int, time: float, dt: float) -> float:
        """Return the value prescribed for the first field or its substitute, as a step's mean."""
        return _mean(self.knots[lane], self.values[side, 0, lane], time, dt)

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        """Set the ghost cells of all lanes for a time step. Return True, as some were set."""
        for i in range(line[2]):
            _fill_ghost_cells(self, model, line, i, time, dt)
        return True

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        """Return a time step that suits the boundary values, and the largest boundary wave speed.

        The values must change little within the step, and the CFL condition must hold at every
        knot in it. The step is NaN if the values are not admissible.
        """
        grid, _, stride, lane = line
        max_travel, max_speed = grid.cfl * grid.width(), 0.0
        for i in range(stride):
            knots = self.knots[lane + i]
            dt = paced(knots, self.pace[lane + i], time, dt)
            knot, previous_t, t = interval_of(knots, time), time, time
            while True:
                max_speed = faster(max_speed, _fill_ghost_cells(self, model, line, i, t, 0.0))
                if not max_speed < math.inf:
                    return math.nan, max_speed
                if max_speed * dt > max_travel:
                    dt = max(max_travel / max_speed, previous_t - time)
                knot += 1
                if t >= time + dt or knot == len(knots):
                    break
                previous_t, t = t, min(knots[knot], time + dt)
        return dt, max_speed

    def impose_flux(self, model: Model, scheme: Stepper, block: Block, step: LineStep) -> None:
        """Replace the numerical flux at each prescribed boundary by the model's `boundary_flux`."""
        grid, stride = step.grid, block.stride
        for side in range(2):
            face = (GHOSTS - 1 + side * grid.cells - block.first + GHOSTS) * stride
            in_block = (GHOSTS - 1) * stride <= face < block.size - GHOSTS * stride
            if grid.kind(side) == PRESCRIBED and in_block:
                for i in range(stride):
                    ghost = load(model, block.states, face + side * stride + i)
                    interior = load(model, block.states, face + (1 - side) * stride + i)
                    flux = scheme.face_flux(model, block, face + i)
                    prescribed = _prescription(
                        self, side, step.lane + i, step.time, block.dt, zeros(interior), block.width
                    )
                    flux = model.boundary_flux(flux, ghost, interior, prescribed, block.ratio)
                    scheme.impose(model, block, face + i, side, flux)


@inline
def paced(knots: Array, pace: Array, time: float, dt: float) -> float:
    """Shorten a time step, so that the values change by at most _MAX_CHANGE of their range.

    `pace` is their total variation up to each knot, over their range.
    """
    start = time + _JUMP_WIDTH * (time + 1e-4 * dt)
    max_variation = _interpolate(knots, pace, start) + _MAX_CHANGE
    return (
        min(dt, max(_interpolate(pace, knots, max_variation), start) - time)
        if max_variation < pace[-1]
        else dt
    )


@inline
def _interpolate(knots: Array, values: Array, time: float) -> float:
    k = interval_of(knots, time)
    return values[k] + (values[k + 1] - values[k]) * (time - knots[k]) / (knots[k + 1] - knots[k])


@inline
def _mean(knots: Array, values: Array, start: float, dt: float) -> float:
    """Return the mean of a piecewise linear function over a time step.

    It integrates the change since the start, so that a constant is reproduced exactly.
    """
    total, t, end, knot = 0.0, start, start + dt, interval_of(knots, start)
    initial = previous = _interpolate(knots, values, start)
    while t < end:
        knot += 1
        is_within_step = knot < len(knots) - 1 and knots[knot] < end
        next_t, value = (
            (knots[knot], values[knot])
            if is_within_step
            else (end, _interpolate(knots, values, end))
        )
        total += (next_t - t) * (0.5 * (previous + value) - initial)
        t, previous = next_t, value
    return initial + total / (end - start) if end > start else initial


@inline
def _prescription(
    boundaries: PrescribedBoundaries,
    side: int,
    lane: int,
    time: float,
    dt: float,
    trend: State,
    width: float,
) -> Prescription:
    """Return what is prescribed at one boundary, for one lane and time step."""
    kinds, flow = boundaries.kinds[side], math.nan
    if len(kinds) > 1 and kinds[1] == CONSERVED:
        flow = _mean(boundaries.knots[lane], boundaries.values[side, 1, lane], time, dt)
    second = len(kinds) > 1 and kinds[1] != INSIDE
    third = len(kinds) > 2 and kinds[2] != INSIDE
    first, last = kinds[0] != INSIDE, kinds[-1] != INSIDE
    return Prescription(first, second, third, last, flow, 2.0 * side - 1, trend, width)


@inline
def _fill_ghost_cells(
    boundaries: PrescribedBoundaries, model: Model, line: LineRows, i: int, time: float, dt: float
) -> float:
    """Fill the ghost cells of lane i at both boundaries, where those are prescribed.

    Prescribed fields take their means over the time step, and the others are extrapolated from the
    interior. Return the largest wave speed at the boundary faces.
    """
    (grid, rows, stride, _), lane, max_speed = line, line[3] + i, 0.0
    for side in range(2):
        if grid.kind(side) != PRESCRIBED:
            continue
        outward, kinds = 2 * side - 1, boundaries.kinds[side]
        boundary_cell = (GHOSTS + side * (grid.cells - 1)) * stride + i
        ghost, width = boundary_cell + outward * stride, outward * grid.width()
        u_boundary, u_inner = (
            load(model, rows, boundary_cell),
            load(model, rows, boundary_cell - outward * stride),
        )
        extrapolated = model.extrapolate_ghost(u_boundary, u_inner, width, 1)
        store(rows, ghost, extrapolated)
        store(rows, ghost, model.to_primitive(extrapolated))  # primitive fields, temporarily
        for field in range(len(kinds)):
            if kinds[field] == INSIDE:
                continue
            value = _mean(boundaries.knots[lane], boundaries.values[side, field, lane], time, dt)
            if kinds[field] == SUBSTITUTE:
                value = model.convert_substitute(value, u_boundary, extrapolated)
            elif kinds[field] == CONSERVED:
                w = load(model, rows, ghost)
                store(rows, ghost, model.to_conserved(w))
                rows[field, ghost] = value
                store(rows, ghost, model.to_primitive(load(model, rows, ghost)))
                value = rows[field, ghost]
                store(rows, ghost, w)
            rows[field, ghost] = value
        prescribed = model.to_conserved(load(model, rows, ghost))
        trend = plus(zeros(u_boundary), 1 / abs(width), plus(u_boundary, -1.0, u_inner))
        u = model.ghost_state(
            extrapolated,
            prescribed,
            _prescription(boundaries, side, lane, time, dt, trend, grid.width()),
        )
        store(rows, ghost, u)
        for layer in range(2, GHOSTS + 1):
            outer_ghost = model.restore_parameters(
                u, model.extrapolate_ghost(u_boundary, u_inner, width, layer)
            )
            store(rows, boundary_cell + layer * outward * stride, outer_ghost)
        max_speed = faster(
            max_speed, faster(checked_speed(model, u), abs(model.speed_between(u_boundary, u)))
        )
    return max_speed
