"""The grid, its boundaries and the clock.

Schemes work on rows[component, index]. A cell holds `stride` neighbouring indices: one for a
sample, or one for each quadrature node. GHOSTS cells pad each end, and count in every index.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, from_bits, load, store, to_bits
from hyperuq.models.interface import Model

GHOSTS = 2
SIDES = ("left", "right", "bottom", "top")
BOUNDARIES = ("outflow", "periodic", "reflecting", "fixed")
OUTFLOW, PERIODIC, REFLECTING, FIXED, DRIVEN, OPEN = range(6)  # see ends/ for the last two
STALL_FRACTION = 1e-3


class Grid(NamedTuple):
    start: float
    end: float
    cells: int
    left: int
    right: int
    cfl: float
    least_speed: float = 0.0  # one that may arise between the states of two cells

    @property
    def centres(self) -> Array:
        return self.start + (np.arange(self.cells) + 0.5) * cell_width(self)

    @property
    def axes(self) -> tuple["Grid", ...]:
        return (self,)


class Plane(NamedTuple):
    """Its cells have one index, in which x runs fastest."""

    x: Grid
    y: Grid

    @property
    def cells(self) -> int:
        return self.x.cells * self.y.cells

    @property
    def axes(self) -> tuple[Grid, ...]:
        return tuple(self)


def grid_of(axes: Iterable[Grid]) -> Grid | Plane:
    first, *more = axes
    return Plane(first, *more) if more else first


def shape_of(grid: Grid | Plane) -> tuple[int, ...]:
    """(y, x), or (x,)."""
    return tuple(axis.cells for axis in reversed(grid.axes))


def places_of(grid: Grid | Plane) -> list[Array]:
    """x, and in a plane y, of each cell's centre."""
    return [place.ravel() for place in np.meshgrid(*(axis.centres for axis in grid.axes))]


def finest_axis(grid: Grid | Plane) -> Grid:
    return min(grid.axes, key=cell_width)


@inline
def cell_width(grid: Grid) -> float:
    return (grid.end - grid.start) / grid.cells


@inline
def end_kind(grid: Grid, side: int) -> int:
    return grid.right if side else grid.left


@inline
def fill_ghosts(model: Model, grid: Grid, rows: Array, stride: int, starting: bool) -> None:
    """A fixed end keeps the state that its last cell has at the start."""
    for boundary, edge, outward in (
        (grid.left, GHOSTS, -1),
        (grid.right, GHOSTS + grid.cells - 1, 1),
    ):
        if boundary == FIXED and not starting:
            continue
        for depth in range(1, GHOSTS + 1):
            ghost, origin = edge + outward * depth, edge
            if boundary == PERIODIC:
                origin = ghost - outward * grid.cells
            elif boundary == REFLECTING:
                origin = edge - outward * (depth - 1)
            for lane in range(stride):
                u = load(model, rows, origin * stride + lane)
                if boundary == REFLECTING:
                    store(rows, ghost * stride + lane, model.reflect(u))
                elif boundary == PERIODIC:
                    store(rows, ghost * stride + lane, u)
                else:
                    inner = load(model, rows, (edge - outward) * stride + lane)
                    u = model.beyond(u, inner, outward * cell_width(grid), depth)
                    store(rows, ghost * stride + lane, u)


@inline
def stable_step(model: Model, grid: Grid, speed: float) -> float:
    speed = max(speed, grid.least_speed)
    crossing = grid.cfl * cell_width(grid) / speed if speed > 0 else np.inf
    return min(crossing, model.max_time_step())


@inline
def step_for_source(
    model: Model, grid: Grid, team: Any, rows: Array, start: int, stop: int, dt: float
) -> tuple[float, float]:
    """Shorten the step until the waves that the source makes keep to it. Also gives their speed."""
    reach, top = grid.cfl * cell_width(grid), 0.0
    for _ in range(100):
        bits = 0
        for i in range(start, stop):
            bits = max(bits, to_bits(model.speed_after_source(load(model, rows, i), dt)))
        top = team.largest(from_bits(bits))
        if top * dt <= 1.05 * reach:
            break
        dt = max(0.25 * dt, reach / top)
    return dt, top


def stall_limits(grid: Grid | Plane, final_time: float, fraction: float) -> tuple[float, float]:
    """A run will not arrive if its step is below this share of its first one, and this time."""
    if any(DRIVEN in (axis.left, axis.right) for axis in grid.axes):
        fraction *= 1e-3  # the start says little of the speeds to come
    return fraction, fraction * final_time / max(shape_of(grid))


@inline
def reaches(time: float, dt: float, target: float) -> bool:
    """Round-off must not leave a sliver of a step."""
    return time + dt >= target * (1 - 1e-12)


@inline
def step_towards(time: float, dt: float, target: float) -> tuple[float, float]:
    """Return the step and the time after it."""
    return (target - time, target) if reaches(time, dt, target) else (dt, time + dt)
