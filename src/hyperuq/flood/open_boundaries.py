"""Non-reflecting `outflow` and `incoming` boundaries over a bed, with a far-field state.

Zero-order extrapolation would follow whatever a sloping bed does to the last cell, and let a lake
drain or rise. So the incoming characteristic is taken from a far-field state, and from nothing
else. That state evolves under friction and a slope, and in 2-D it also flows along its boundary.
Where a river leaves, it is the water that has just left, which thus tends to its normal depth. An
`incoming` wave is superposed on it.

Terms:
- A state is (depth, *discharge, bed, ...). `own_fields` drops the parameters, from the bed on,
  `with_fields` puts them back, and `model_at` gives the model that has them.
- `interior` is the state of the last cell, `far` the far-field state, and `moved` a state after a
  time step of transport alone.
- `side` numbers the boundaries: left, right, bottom, top. `outward` is the normal's sign, -1 or 1.
- A lane is a sample or a quadrature node. Each cell holds `stride` of them.
- A grid line is the 1-D grid, or a row or column in 2-D. A `LineRows` holds its grid, its states,
  the stride and the first lane.
- A sill is the height of the last cell's bed above the valley's mean slope.
- dt = 0 marks the call before the first time step, which initialises the far-field states.
"""

import math
from typing import Any, NamedTuple

from hyperuq.core.grid import GHOSTS, OPEN, Span
from hyperuq.core.hooks import Hooks
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import Block, Boundaries, LineRows, LineStep, Stepper
from hyperuq.core.time_step import stable_step
from hyperuq.flood.bed import bed_of
from hyperuq.flows.two_dimensions.boundaries import start_fixed_boundaries
from hyperuq.flows.two_dimensions.lanes import Lanes, cell_on_line
from hyperuq.flows.two_dimensions.sweeps import advance_segments
from hyperuq.flows.varying import model_at, own_fields, with_fields
from hyperuq.jit.arithmetic import added, if_planar, scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, store


class FarField(NamedTuple):
    """The open boundaries of a grid with their far-field states, as a `Boundaries` of the core."""

    given: Boundaries  # the prescribed boundaries, and the incoming waves
    far: Array  # [side, component, grid line and sample], with axes swapped at the bottom and top
    slopes: Array  # [side, sample]: the bed slope beyond the boundary, positive if it falls
    sills: Array  # likewise: the height of the last cells above that slope
    rivers: Array  # likewise: 1 where a river leaves, and 0 where the far field keeps its level

    def copy_for_thread(self) -> "FarField":
        """Return a copy with its own far-field states, for one thread."""
        return self._replace(far=self.far.copy())

    def of_line(self, axis: int, line: int) -> "FarField":
        """Return the two boundaries of grid line number `line` along an axis of a 2-D grid."""
        return self.of_strip(axis, line, line)

    def of_strip(self, axis: int, line: int, nearest: int) -> "FarField":
        """Return the two boundaries of a grid line, which may lie just outside the 2-D grid.

        The far-field states along a boundary form such a strip, numbered -1 or one past the last
        grid line. Its boundaries are corners of the domain. It has no prescribed values of its
        own, and takes those of the grid line `nearest`.
        """
        far = self.far[2 * axis :, :, (line + 1) * self.slopes.shape[1] :]
        prescribed = self.given.of_line(axis, nearest)
        sides = slice(2 * axis, None)
        return FarField(prescribed, far, self.slopes[sides], self.sills[sides], self.rivers[sides])

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        """Set the ghost cells of the prescribed and the open boundaries, and return True."""
        self.given.fill(model, line, time, dt)
        _fill_ghosts(self, model, line, time, dt)
        return True

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        """Return dt, cut to the ghost cells' CFL condition, and the inflow's wave speed.

        This advances nothing. It fills the ghost cells with their values at `time`, to find their
        speeds. The inflow is that of the prescribed boundaries.
        """
        dt = min(dt, stable_step(model, line[0], _fill_ghosts(self, model, line, time, 0.0)))
        return self.given.step(model, line, time, dt)

    def impose_flux(self, model: Model, scheme: Stepper, block: Block, step: LineStep) -> None:
        """Impose the flux at the prescribed boundaries. Open ones keep the numerical flux."""
        self.given.impose_flux(model, scheme, block, step)

    def update(self, model: Model, line: LineRows, dt: float) -> None:
        """Advance the far-field states after a time step in 1-D; with dt = 0, initialise them."""
        for i in range(line[2]):
            _advance_far_field(self, model, line, i, 0.0, dt)

    def update_2d(
        self, model: Model, scheme: Stepper, lanes: Lanes, time: float, dt: float
    ) -> None:
        """Advance the far-field states after a time step in 2-D; with dt = 0, initialise them.

        `lanes` holds the 2-D states, the grid and the work arrays of a sweep.
        """
        for side in range(4):
            if lanes.sweeper.plane[side // 2].kind(side % 2) == OPEN:
                _advance_along_boundary(self, model, scheme, lanes, side, time, dt)


@inline
def _fill_ghosts(
    boundaries: FarField, model: Model, line: LineRows, time: float, dt: float
) -> float:
    """Fill the ghost cells of the open boundaries, and return their largest wave speed.

    The incoming wave is averaged over dt; here dt = 0 gives its value at `time`.
    """
    (grid, rows, stride, lane), max_speed = line, 0.0
    for side in range(2):
        outward, last_index = 2 * side - 1, (GHOSTS + side * (grid.cells - 1)) * stride
        for i in range(stride if grid.kind(side) == OPEN else 0):
            wave_height = boundaries.given.first_field(side, lane + i, time, dt)
            far = model.with_incoming_wave(
                load(model, boundaries.far[side], lane + i), wave_height, outward
            )
            u = model.boundary_state(load(model, rows, last_index + i), far, outward)
            drop = boundaries.slopes[side, lane + i] * grid.width()
            for layer in range(1, GHOSTS + 1):
                store(
                    rows, last_index + outward * layer * stride + i, model.lowered(u, layer * drop)
                )
            max_speed = max(max_speed, checked_speed(model, u))
    return max_speed


@inline
def _far_field_at_start(
    model: Model, interior: State, far: State, outward: int, river: float, dt: float
) -> State:
    """Return the far-field state from which a time step starts.

    Before the first step (dt = 0), that is the last cell's state. Later it is the boundary state
    where a river leaves, and unchanged elsewhere.
    """
    if dt == 0:
        return interior
    return model.boundary_state(interior, far, outward) if river else far


@inline
def _advance_far_field(
    boundaries: FarField, model: Model, line: LineRows, i: int, across: float, dt: float
) -> None:
    """Advance the far-field states at both boundaries of a grid line, for lane i.

    They feel the bed slope and friction. `across` is the slope at a right angle to the grid line.
    """
    (grid, rows, stride, _), lane = line, line[3] + i
    for side in range(2):
        if grid.kind(side) == OPEN:
            interior = load(model, rows, (GHOSTS + side * (grid.cells - 1)) * stride + i)
            outward, slope = 2 * side - 1, boundaries.slopes[side, lane]
            far = load(model, boundaries.far[side], lane)
            far = _far_field_at_start(
                model, interior, far, outward, boundaries.rivers[side, lane], dt
            )
            slope = model.over_sill(far, slope, boundaries.sills[side, lane])
            store(
                boundaries.far[side],
                lane,
                model.with_slope_and_friction(far, far, outward * slope, across, dt),
            )


@inline
def _advance_along_boundary(
    boundaries: FarField,
    model: Model,
    scheme: Stepper,
    lanes: Lanes,
    side: int,
    time: float,
    dt: float,
) -> None:
    """Advance the far-field states along one boundary in 2-D.

    They take a 1-D step of the scheme along the boundary, and then the sources of slope and
    friction. For that step they are copied into `strip`, with the axes swapped by `model.turn`.
    """
    sweeper, states, axis, outward = lanes.sweeper, lanes.field, side // 2, 2 * (side % 2) - 1
    grids, strip, far, stride = (
        sweeper.plane,
        sweeper.lines[0],
        boundaries.far[side],
        lanes.stride,
    )
    grid, last_cell = grids[1 - axis], side % 2 * (grids[axis].cells - 1)
    slopes, samples = boundaries.slopes[side, lanes.first :], boundaries.slopes.shape[1]
    start_fixed_boundaries(model, lanes, 1 - axis, last_cell, strip)
    for position in range(grid.cells):
        for i in range(stride):
            interior = load(
                model, states, cell_on_line(grids, axis, position, last_cell) * stride + i
            )
            interior, index = (
                model.turn(interior) if axis else interior,
                (position + 1) * samples + lanes.first + i,
            )
            river = boundaries.rivers[side, lanes.first + i]
            u = _far_field_at_start(model, interior, load(model, far, index), outward, river, dt)
            store(far, index, u)
            store(strip, (GHOSTS + position) * stride + i, model.turn(u))
    corners: Any = boundaries.of_strip(1 - axis, last_cell + outward, last_cell)
    for i in range(stride):
        _advance_far_field(
            corners, model, (grid, strip, stride, lanes.first), i, outward * slopes[i], dt
        )
    if dt == 0:
        return  # the far-field states are initialised, and there is no step to take
    step = LineStep(grid, (0, 0), stride, lanes.first, time, dt, axis == 0, False)
    segments = sweeper.segments.of_line(1 - axis, last_cell)
    advance_segments(
        model, scheme, corners, step, strip, sweeper, segments, (sweeper.shock_flags[0], 0)
    )
    for position in range(grid.cells):
        for i in range(stride):
            moved = model.turn(load(model, strip, (GHOSTS + position) * stride + i))
            index = (position + 1) * samples + lanes.first + i
            slope = model.over_sill(moved, slopes[i], boundaries.sills[side, lanes.first + i])
            u = model.with_slope_and_friction(
                load(model, far, index), moved, outward * slope, 0.0, dt
            )
            store(far, index, u)


class OpenBoundaries(Hooks):
    """The model's methods for open boundaries."""

    def boundary_state(self, interior: State, far: State, outward: int) -> State:
        """Return the state at an open boundary, by the method of characteristics.

        With the outward velocity v and the celerity c, the outgoing Riemann invariant v + 2 c is
        the last cell's, and the incoming one, v - 2 c, is the far field's. The latter jumps across
        a bore, which is allowed for, so that a bore leaves too.
        """
        model, depth = model_at(self, interior), interior[0]
        g, w = model.gravity, model.to_primitive(own_fields(self, interior))
        v, c = outward * w[1], math.sqrt(g * depth)
        far_v, far_c = outward * model.to_primitive(own_fields(self, far))[1], math.sqrt(g * far[0])
        if far_v < -far_c:  # supercritical inflow: both characteristics come from the far field
            return with_fields(model.to_conserved((far[0], outward * far_v, *w[2:])), interior)
        wave_jump = 2 * (c - far_c)
        if depth > far[0]:
            wave_jump = (depth - far[0]) * math.sqrt(0.5 * g * (1 / depth + 1 / (far[0] + 1e-300)))
        # However low the far field is, it draws no more than a critical flow.
        celerity_drop = min(0.25 * (far_v + wave_jump - v), (c - v) / 3, c)
        if v > c and (c - celerity_drop) ** 2 < 0.5 * c * (math.sqrt(c * c + 8 * v * v) - c):
            celerity_drop = 0.0  # below the sequent depth, nothing gets upstream
        depth = max(depth - celerity_drop * (2 * c - celerity_drop) / g, 0.0)
        return with_fields(
            model.to_conserved((depth, outward * (v + 2 * celerity_drop), *w[2:])), interior
        )

    def with_incoming_wave(self, far: State, height: float, outward: int) -> State:
        """Return the far-field state with an incoming simple wave of this height superposed."""
        if height == 0 or far[0] == 0:
            return far
        model, depth = model_at(self, far), max(far[0] + height, 0.0)
        w = model.to_primitive(own_fields(self, far))
        velocity_gain = 2 * (math.sqrt(model.gravity * depth) - math.sqrt(model.gravity * far[0]))
        return with_fields(model.to_conserved((depth, w[1] - outward * velocity_gain, *w[2:])), far)

    def apply_friction(self, u: State, moved: State, dt: float, age: float) -> State:
        """Return `moved` after friction, but without rain, as none falls beyond a boundary.

        This default serves a model without friction, whose `after_source` only damps thin films.
        `Friction` overrides it. `age` is the fraction of the step at which the fluxes were
        evaluated.
        """
        return self.after_source(u, moved, dt, age)

    def over_sill(self, u: State, slope: float, sill: float) -> float:
        """Return the steeper slope that drives the shallower flow u over a sill.

        The river on the valley's `slope` is deeper by `sill`, with the same discharge. By
        Manning's law, the slope of uniform flow is then proportional to depth^(-10/3). The ratio
        of the depths is capped at 2.
        """
        return slope * (1 + min(sill / (u[0] + 1e-300), 1.0)) ** (10 / 3) if sill > 0 else slope

    def lowered(self, u: State, drop: float) -> State:
        """Return the state with its bed lowered by `drop`."""
        return with_fields((*own_fields(self, u), bed_of(self, u) - drop), u)

    def with_slope_and_friction(
        self, u: State, moved: State, along: float, across: float, dt: float
    ) -> State:
        """Add the bed-slope source g h S to `moved`, and then apply friction.

        S is the fall of the bed per unit length: `along` x and, in 2-D, `across` it. u is the
        state at the start of the time step.
        """
        discharge = own_fields(self, moved)[1:]
        slopes = (along, *if_planar(discharge, (across,)))
        accelerated = added(discharge, scaled(slopes, dt * model_at(self, u).gravity * moved[0]))
        return self.apply_friction(u, with_fields((moved[0], *accelerated), moved), dt, 0.0)
