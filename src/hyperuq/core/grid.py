"""The grid, its boundaries and the clock.

Schemes work on rows[component, index]. A cell holds `stride` neighbouring indices: one for a
sample, or one for each quadrature node. GHOSTS cells pad each end, and count in every index.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, from_bits, load, store, to_bits
from hyperuq.jit.team import Alone, Team

Pair = tuple[int, int]
Span = tuple[float, float]  # such as a step and the speed that limits it

GHOSTS = 2  # at each end: the widest stencil's reach
SIDES = ("left", "right", "bottom", "top")
BOUNDARIES = ("outflow", "periodic", "reflecting", "fixed")
OUTFLOW, PERIODIC, REFLECTING, FIXED, DRIVEN, OPEN = range(
    6
)  # the last two have `Ends` of their own
STALL_FRACTION = 1e-3  # see `stall_limits`
_LEAP = 16  # cells that are compared at once


class Grid(NamedTuple):
    start: float
    end: float
    cells: int
    left: int
    right: int
    cfl: float
    least_speed: float = 0.0  # one that may arise between the states of two cells

    def width(self) -> float:
        return (self.end - self.start) / self.cells

    def kind(self, side: int) -> int:
        return self.right if side else self.left

    @property
    def centres(self) -> Array:
        return self.start + (np.arange(self.cells) + 0.5) * self.width()

    @property
    def axes(self) -> tuple["Grid", ...]:
        return (self,)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.cells,)

    @property
    def places(self) -> list[Array]:
        return [self.centres]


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

    @property
    def shape(self) -> tuple[int, ...]:
        return self.y.cells, self.x.cells

    @property
    def places(self) -> list[Array]:
        """x and y of each cell's centre."""
        return [place.ravel() for place in np.meshgrid(self.x.centres, self.y.centres)]


Mesh = Grid | Plane


def grid_of(axes: Iterable[Grid], **changes: float) -> Mesh:
    first, *more = (axis._replace(**changes) for axis in axes)  # type: ignore[arg-type]
    return Plane(first, *more) if more else first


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
                    u = model.beyond(u, inner, outward * grid.width(), depth)
                    store(rows, ghost * stride + lane, u)


@inline
def stable_step(model: Model, grid: Grid, speed: float) -> float:
    """dt = cfl dx / speed. For (3.5), the speed is the larger of 1/b and the eigenvalues."""
    speed = max(speed, grid.least_speed)
    crossing = grid.cfl * grid.width() / speed if speed > 0 else np.inf
    return min(crossing, model.max_time_step())


@inline
def step_for_source(
    model: Model, grid: Grid, team: Alone | Team, rows: Array, start: int, stop: int, dt: float
) -> Span:
    """Shorten the step until the waves that the source makes keep to it. Also gives their speed."""
    reach, top = grid.cfl * grid.width(), 0.0
    for _ in range(100):
        bits = 0
        for i in range(start, stop):
            bits = max(bits, to_bits(model.speed_after_source(load(model, rows, i), dt)))
        top = team.largest(from_bits(bits))
        if top * dt <= 1.05 * reach:
            break
        dt = max(0.25 * dt, reach / top)
    return dt, top


def stall_limits(grid: Mesh, final_time: float, fraction: float) -> Span:
    """A run will not arrive if its step is below this share of its first one, and this time."""
    if any(DRIVEN in (axis.left, axis.right) for axis in grid.axes):
        fraction *= 1e-3  # the start says little of the speeds to come
    return fraction, fraction * final_time / max(grid.shape)


@inline
def reaches(time: float, dt: float, target: float) -> bool:
    """Round-off must not leave a sliver of a step."""
    return time + dt >= target * (1 - 1e-12)


@inline
def step_towards(time: float, dt: float, target: float) -> Span:
    """Return the step and the time after it."""
    return (target - time, target) if reaches(time, dt, target) else (dt, time + dt)


# The window of cells that can change. A constant state without a source stays exactly as it is
# until a wave comes within a stencil's reach, so steps skip such stretches at both ends.


@inline
def _same(rows: Array, stride: int, cell: int, other: int) -> bool:
    for row in range(rows.shape[0]):
        for lane in range(stride):
            if rows[row, cell * stride + lane] != rows[row, other * stride + lane]:
                return False
    return True


@inline
def _level(model: Model, rows: Array, stride: int, cell: int) -> bool:
    """Whether the next _LEAP cells are the same as this one. Without a branch, this vectorises."""
    changes = 0
    for i in range(_LEAP * stride):
        u, v = load(model, rows, cell * stride + i), load(model, rows, (cell + 1) * stride + i)
        for c in range(len(u)):
            changes |= to_bits(u[c]) ^ to_bits(v[c])
    return changes == 0


@inline
def _steady(model: Model, rows: Array, stride: int, cell: int) -> bool:
    for i in range(cell * stride, (cell + 1) * stride):
        for rate in model.source(load(model, rows, i)):
            if rate != 0:
                return False
    return True


@inline
def initial_window(model: Model, grid: Grid, rows: Array, stride: int, sourced: bool) -> Pair:
    """The first cell and the one after the last, for states whose ghosts are filled."""
    first, stop, last = GHOSTS, GHOSTS + grid.cells, grid.cells + 2 * GHOSTS - 1
    if grid.left == PERIODIC:
        return first, stop
    left, right = 0, last
    if grid.left < DRIVEN and (not sourced or _steady(model, rows, stride, 0)):
        while left + _LEAP < stop and _level(model, rows, stride, left):
            left += _LEAP
        while left < stop - 1 and _same(rows, stride, left, 0):
            left += 1
    if grid.right < DRIVEN and (not sourced or _steady(model, rows, stride, last)):
        while right - _LEAP >= max(left, first) and _level(model, rows, stride, right - _LEAP):
            right -= _LEAP
        while right > max(left, first) and _same(rows, stride, right, last):
            right -= 1
    return max(first, left - GHOSTS), min(stop, right + 1 + GHOSTS)


@inline
def widened(grid: Grid, rows: Array, stride: int, first: int, stop: int) -> Pair:
    """After a step, restore a margin of GHOSTS unchanged cells inside each end of the window."""
    left, right = first, stop
    for depth in range(GHOSTS):
        if first > GHOSTS and not _same(rows, stride, first + depth, first - 1):
            left = min(left, first + depth - GHOSTS)
        if stop < GHOSTS + grid.cells and not _same(rows, stride, stop - 1 - depth, stop):
            right = max(right, stop - depth + GHOSTS)
    return max(left, GHOSTS), min(right, GHOSTS + grid.cells)


@inline
def in_whole_vectors(grid: Grid, first: int, stop: int) -> Pair:
    """Widen to multiples of 8 cells: a loop's scalar remainder costs more than they do."""
    return GHOSTS + ((first - GHOSTS) & -8), GHOSTS + min((stop - GHOSTS + 7) & -8, grid.cells)
