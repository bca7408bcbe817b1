"""The boundaries of a 2-D grid: their ghost cells, their update, and the time step they allow.

Each grid line has the two boundaries of a 1-D problem. See lanes.py for how states are stored.
"""

import math

from hyperuq.core.grid import FIXED, GHOSTS, PRESCRIBED, Span, fill_ghosts
from hyperuq.core.model import Model, faster
from hyperuq.core.scheme import Boundaries, Stepper
from hyperuq.core.time_step import stable_step
from hyperuq.flows.two_dimensions.lanes import Lanes, cell_on_line
from hyperuq.flows.two_dimensions.swapped_axes import turned
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load, store


@inline
def start_fixed_boundaries(
    model: Model, lanes: Lanes, axis: int, line: int, line_states: Array
) -> None:
    """Fill a grid line's ghost cells at fixed boundaries, from the initial states."""
    grid = lanes.sweeper.plane[axis]
    if FIXED in (grid.left, grid.right):
        _copy_boundary_cells(model, lanes, axis, line, lanes.at_start, line_states)
        # True: fixed boundaries are filled too, as at the start of a run.
        fill_ghosts(turned(model) if axis else model, grid, line_states, lanes.stride, True)


@inline
def _copy_boundary_cells(
    model: Model, lanes: Lanes, axis: int, line: int, field: Array, line_states: Array
) -> None:
    """Copy the two cells next to each boundary of a grid line from a field into `line_states`."""
    plane, stride = lanes.sweeper.plane, lanes.stride
    for k in range(4):
        cell = k if k < 2 else plane[axis].cells - 4 + k
        for lane in range(stride):
            u = load(model, field, cell_on_line(plane, axis, line, cell) * stride + lane)
            store(line_states, (GHOSTS + cell) * stride + lane, model.turn(u) if axis else u)


@inline
def update_boundaries_2d(
    model: Model, scheme: Stepper, boundaries: Boundaries, lanes: Lanes, last_step: Span
) -> None:
    """Update the boundaries with the result of the last step, whose (time, dt) is `last_step`."""
    if lanes.sweeper.sweeps() > 1:
        boundaries.update_2d(model, scheme, lanes, last_step[0], last_step[1])
    else:
        line = lanes.sweeper.plane.x, lanes.field, lanes.stride, lanes.first
        boundaries.of_line(0, 0).update(model, line, last_step[1])


@inline
def step_for_boundaries_2d(
    model: Model, boundaries: Boundaries, lanes: Lanes, time: float, max_dt: float
) -> Span:
    """Return the time step, up to `max_dt`, that the boundaries allow, and the inflow speed.

    Fixed, prescribed and open boundaries limit it, except at faces that a wall closes. It is NaN
    if the boundary values are not admissible.
    """
    grid_2d, line_states, stride = lanes.sweeper.plane, lanes.sweeper.lines[0], lanes.stride
    dt, max_speed, segments = max_dt, 0.0, lanes.sweeper.segments
    for axis in range(2):
        grid, axis_model = grid_2d[axis], turned(model) if axis else model
        for line in range(grid_2d[1 - axis].cells if FIXED in (grid.left, grid.right) else 0):
            _copy_boundary_cells(model, lanes, axis, line, lanes.at_start, line_states)
            walled_grid = segments.with_walls(grid, axis, line)
            for side in range(2):  # the lower and the upper boundary
                boundary_cell = (GHOSTS + side * (grid.cells - 1)) * stride
                for i in range(stride if walled_grid.kind(side) == FIXED else 0):
                    speed = axis_model.wave_speed(load(model, line_states, boundary_cell + i))
                    dt = min(dt, stable_step(axis_model, grid, speed))
        for line in range(
            grid_2d[1 - axis].cells if max(grid.left, grid.right) >= PRESCRIBED else 0
        ):
            _copy_boundary_cells(model, lanes, axis, line, lanes.field, line_states)
            line_boundaries, walled_grid = (
                boundaries.of_line(axis, line),
                segments.with_walls(grid, axis, line),
            )
            allowed, speed = line_boundaries.step(
                axis_model, (walled_grid, line_states, stride, lanes.first), time, dt
            )
            if math.isnan(allowed):
                return allowed, speed
            dt, max_speed = allowed, faster(max_speed, speed)
    return dt, max_speed
