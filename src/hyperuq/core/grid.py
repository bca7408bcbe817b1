"""Uniform grids in 1-D and 2-D, the kinds of boundary, and the filling of ghost cells.

Schemes work on arrays rows[component, index]. A cell holds `stride` consecutive indices, its
lanes: one for a sample, or one for each quadrature node. There are GHOSTS ghost cells beyond each
boundary. Indices count them, so the first interior cell is cell GHOSTS.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load, store

Pair = tuple[int, int]
Span = tuple[float, float]  # a pair of floats, such as a time step and the speed that limits it

GHOSTS = 3  # ghost cells at each boundary, as many as the widest stencil needs
SIDES = ("left", "right", "bottom", "top")
BOUNDARIES = ("outflow", "periodic", "reflecting", "fixed")
# A FIXED boundary keeps its initial state, a PRESCRIBED one follows given data, and an OPEN one is
# non-reflecting, with a far-field state. The last two need the `Boundaries` of scheme.py.
OUTFLOW, PERIODIC, REFLECTING, FIXED, PRESCRIBED, OPEN = range(6)


class Grid1D(NamedTuple):
    """A uniform 1-D grid, with the kinds of its two boundaries and its CFL number."""

    start: float
    end: float
    cells: int
    left: int  # the kind of boundary, such as OUTFLOW
    right: int
    cfl: float
    least_speed: float = 0.0  # the time step allows for this speed, which may arise between cells

    def width(self) -> float:
        """Return the cell width dx."""
        return (self.end - self.start) / self.cells

    def kind(self, side: int) -> int:
        """Return the kind of the left (side 0) or the right (side 1) boundary."""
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
        """Return the coordinates of the cell centres, as one array for each axis."""
        return [self.centres]


class Grid2D(NamedTuple):
    """A Cartesian 2-D grid. Its cells have a single index, in which x runs fastest."""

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
        """Return x and y of each cell's centre."""
        return [place.ravel() for place in np.meshgrid(self.x.centres, self.y.centres)]


Mesh = Grid1D | Grid2D


def grid_of(axes: Iterable[Grid1D], **changes: float) -> Mesh:
    """Return the 1-D or 2-D grid with these axes, with `changes` made to each axis."""
    first, *more = (axis._replace(**changes) for axis in axes)  # type: ignore[arg-type]
    return Grid2D(first, *more) if more else first


@inline
def fill_ghosts(model: Model, grid: Grid1D, rows: Array, stride: int, starting: bool) -> None:
    """Fill the ghost cells at both boundaries of a grid line.

    Those of a fixed boundary are filled only when `starting`, so they keep the initial state of
    the cell next to it.
    """
    for layer in range(1, GHOSTS + 1):  # on a short grid, outer ghost cells copy inner ones
        for boundary, boundary_cell, outward in (
            (grid.left, GHOSTS, -1),
            (grid.right, GHOSTS + grid.cells - 1, 1),
        ):
            if boundary == FIXED and not starting:
                continue
            ghost, origin = boundary_cell + outward * layer, boundary_cell
            if boundary == PERIODIC:
                origin = ghost - outward * grid.cells
            elif boundary == REFLECTING:
                origin = boundary_cell - outward * (layer - 1)
            for lane in range(stride):
                u = load(model, rows, origin * stride + lane)
                if boundary == REFLECTING:
                    store(rows, ghost * stride + lane, model.reflect(u))
                elif boundary == PERIODIC:
                    store(rows, ghost * stride + lane, u)
                else:
                    inner = load(model, rows, (boundary_cell - outward) * stride + lane)
                    u = model.extrapolate_ghost(u, inner, outward * grid.width(), layer)
                    store(rows, ghost * stride + lane, u)


Grid = Grid1D  # its name in release 0.2, whose example of the core uses it
