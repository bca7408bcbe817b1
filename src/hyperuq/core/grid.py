"""The grid and its boundaries.

Schemes work on rows[component, index]. A cell holds `stride` neighbouring indices: one for a
sample, or one for each quadrature node. GHOSTS cells pad each end, and count in every index.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load, store

Pair = tuple[int, int]
Span = tuple[float, float]  # such as a step and the speed that limits it

GHOSTS = 3  # at each end: the widest stencil's reach
SIDES = ("left", "right", "bottom", "top")
BOUNDARIES = ("outflow", "periodic", "reflecting", "fixed")
OUTFLOW, PERIODIC, REFLECTING, FIXED, DRIVEN, OPEN = range(6)  # the last two need `Boundaries`


class Grid1D(NamedTuple):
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
    def axes(self) -> tuple["Grid1D", ...]:
        return (self,)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.cells,)

    @property
    def places(self) -> list[Array]:
        return [self.centres]


class Grid2D(NamedTuple):
    """Its cells have one index, in which x runs fastest."""

    x: Grid1D
    y: Grid1D

    @property
    def cells(self) -> int:
        return self.x.cells * self.y.cells

    @property
    def axes(self) -> tuple[Grid1D, ...]:
        return tuple(self)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.y.cells, self.x.cells

    @property
    def places(self) -> list[Array]:
        """x and y of each cell's centre."""
        return [place.ravel() for place in np.meshgrid(self.x.centres, self.y.centres)]


Mesh = Grid1D | Grid2D


def grid_of(axes: Iterable[Grid1D], **changes: float) -> Mesh:
    first, *more = (axis._replace(**changes) for axis in axes)  # type: ignore[arg-type]
    return Grid2D(first, *more) if more else first


@inline
def fill_ghosts(model: Model, grid: Grid1D, rows: Array, stride: int, starting: bool) -> None:
    """A fixed end keeps the state that its last cell has at the start."""
    for depth in range(1, GHOSTS + 1):  # on a short line, deeper ghosts are images of nearer ones
        for boundary, edge, outward in (
            (grid.left, GHOSTS, -1),
            (grid.right, GHOSTS + grid.cells - 1, 1),
        ):
            if boundary == FIXED and not starting:
                continue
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


Grid = Grid1D  # its name in release 0.2, whose example of the core uses it
