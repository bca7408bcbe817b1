"""Solid walls inside the domain, and their representation on a grid.

A cell is solid if its centre lies within a wall, and open otherwise. A wall that passes between
two open centres closes the face between them, so that a thin wall leaks on no grid. A wall between
the last centre and a boundary closes the boundary face.

Places are spatial coordinates, with one array for each axis. A gauge is a point at which the
solution is interpolated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperuq.core.grid import PERIODIC, REFLECTING, Mesh, grid_of
from hyperuq.errors import InputError
from hyperuq.flows.data.regions import Region
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

_INSIDE = 0.5 - 1e-6  # cell widths from a centre: a wall that only borders on a cell is not in it
_INSIDE_OUTLINE = 0.4  # the same at a boundary, as outlines and rasters may end just short of it
_GROUPS = 8  # subcells along each axis of a cell; the points in one share a test of visibility


def cell_of(grid: Mesh, places: Sequence[Array]) -> Array:
    """Return the flat index of the cell that contains each place, or of the nearest cell."""
    index, stride = np.zeros((), int), 1
    for axis, at in zip(grid.axes, places, strict=True):
        along_axis = ((at - axis.start) / axis.width()).astype(int).clip(0, axis.cells - 1)
        index, stride = index + stride * along_axis, stride * axis.cells
    return index


@dataclass(frozen=True)
class Walls:
    """The solid part of the domain, independent of any grid. Calling it tests points."""

    formula: Callable[..., Array]  # whether the points (x, y) lie in a wall
    regions: Sequence[Region]  # the walls are their union
    home: Mesh  # the problem's own grid
    surveyed: bool  # whether polygon outlines or rasters define any of the walls
    _known: dict[object, "Solids"] = field(default_factory=dict)

    def __call__(self, *places: Array) -> Array:
        return np.broadcast_to(self.formula(*places), np.broadcast(*places).shape)

    def cross(self, start: Array, end: Array) -> Array:
        """Tell whether a wall lies on each segment from start[axis, ...] to end[axis, ...]."""
        ends = np.array(np.broadcast_arrays(start, end))
        flat = ends.reshape(2, ends.shape[1], -1)
        return np.any([one.meets(*flat) for one in self.regions], axis=0).reshape(ends.shape[2:])

    def on(self, grid: Mesh) -> "Solids":
        """Return the walls as this grid represents them. The result is cached."""
        return self._known.setdefault(grid.shape, Solids(self, grid))

    def outside(self, places: Sequence[Array]) -> list[Array]:
        """Move each place in a wall to an open cell's centre, as data may be undefined there."""
        return self.on(self.home).to_centres(places, self(*places))


@dataclass(frozen=True)
class Solids:
    """The walls on one grid: its solid cells and its closed faces."""

    walls: Walls
    grid: Mesh

    @cached_property
    def mask(self) -> Array:
        """Return whether each cell is solid."""
        mask = self.walls(*self.grid.places)
        if mask.all():
            cells = " x ".join(str(axis.cells) for axis in self.grid.axes)
            raise InputError(f"walls: all {cells} cells are solid")
        return mask

    @cached_property
    def nearest(self) -> Array:
        """Return the index of the nearest open cell, for each cell.

        Results show that cell's values in a solid one, so that different grids can be compared.
        """
        widths = [axis.width() for axis in self.grid.axes[::-1]]
        transform = from_scipy("ndimage").distance_transform_edt
        found = transform(self.mask.reshape(self.grid.shape), widths, False, True)
        return np.ravel_multi_index(found, self.grid.shape).ravel()

    @cached_property
    def closed(self) -> Array:
        """Return whether a thin wall closes each face of an open cell.

        The result is [axis, face before or after the cell, y, x].
        """
        mask = self.mask.reshape(-1, self.grid.axes[0].cells)
        is_closed = np.zeros((len(self.grid.axes), 2, *mask.shape), bool)
        for i, axis in enumerate(self.grid.axes):
            before, after, is_open, centres = (  # with this axis last
                one.swapaxes(-1, -1 - i)
                for one in (*is_closed[i], ~mask, self._centres.reshape(-1, *mask.shape))
            )
            both_open = is_open[:, :-1] & is_open[:, 1:]
            ends = centres[..., :-1][:, both_open], centres[..., 1:][:, both_open]
            before[:, 1:][both_open] = after[:, :-1][both_open] = self.walls.cross(*ends)
            for side, faces in enumerate((before, after)):
                open_at_boundary = is_open[:, -side]
                faces[open_at_boundary, -side] = self._cut_off(
                    centres[:, open_at_boundary, -side], i, side
                )
            if axis.left == PERIODIC:
                both_open = is_open[:, 0] & is_open[:, -1]
                before[:, 0] = after[:, -1] = (before[:, 0] | after[:, -1]) & both_open
        return is_closed

    def _cut_off(self, centres: Array, along: int, side: int) -> Array:
        """Tell whether a wall lies between each of these outermost centres and the boundary.

        `along` is the axis, and `side` is 0 for its lower boundary and 1 for its upper one.
        """
        axis, ends = self.grid.axes[along], centres.copy()
        if axis.kind(side) == REFLECTING or not centres.size:
            return np.zeros(centres.shape[1], bool)
        outward = (2 * side - 1) * axis.width()
        ends[along] += _INSIDE * outward
        is_sliver = self.walls(*ends) & self.walls.surveyed
        if axis.left == PERIODIC:
            ends[along] = axis.end if side else axis.start
        else:
            ends[along, is_sliver] -= (_INSIDE - _INSIDE_OUTLINE) * outward
        return self.walls.cross(centres, ends)

    @cached_property
    def rooms(self) -> Array:
        """Label the connected components of the open cells. Solid cells get the label 0."""
        is_open = ~self.mask.reshape(self.closed.shape[2:])
        lattice = np.zeros(2 * np.array(is_open.shape), bool)  # of the cells, and their faces
        lattice[::2, ::2] = is_open
        for closed, faces in zip(
            self.closed[:, 1], (lattice[::2, 1::2], lattice[1::2, ::2]), strict=False
        ):
            faces[:] = ~closed
        return from_scipy("ndimage").label(lattice)[0][::2, ::2].ravel()

    @cached_property
    def blocked(self) -> Array:
        """Return a mask of the cells that are solid or have a closed face."""
        return self.mask | self.closed.any(axis=(0, 1)).ravel()

    @cached_property
    def near(self) -> Array:
        """Return a mask of the unblocked cells where interval arithmetic cannot exclude walls."""
        is_near, centres = ~self.blocked, self._centres[:, ~self.blocked]
        box = centres - _INSIDE * self._widths, centres + _INSIDE * self._widths
        is_near[is_near] = np.any([one.may_meet(*box) for one in self.walls.regions], axis=0)
        return is_near

    @cached_property
    def touched(self) -> Array:
        """Return a mask of the cells that are blocked, or have a wall on an edge or centre line."""
        is_touched, centres = self.blocked.copy(), self._centres[:, self.near]
        steps = _INSIDE * self._widths * np.eye(len(centres))[..., None]
        for along in steps:
            for shift in (-1, 0, 1) if len(steps) > 1 else (0,):
                middle = centres + shift * (steps.sum(axis=0) - along)
                is_touched[self.near] |= self.walls.cross(middle - along, middle + along)
        return is_touched

    def for_averages(self, places: Sequence[Array]) -> list[Array]:
        """Move the quadrature points of each cell that a wall touches to an open cell's centre.

        Its average then takes no data from the other side of the wall.
        """
        return self.to_centres(places, self.touched[cell_of(self.grid, places)])

    def to_centres(self, places: Sequence[Array], which: Array) -> list[Array]:
        """Move the places chosen by `which` to the centre of the nearest open cell."""
        cells = self.nearest[cell_of(self.grid, places)]
        pairs = zip(self._centres, places, strict=True)
        return [np.where(which, centres[cells], at) for centres, at in pairs]

    @cached_property
    def _centres(self) -> Array:
        return np.array(self.grid.places)

    @property
    def _widths(self) -> Array:
        return np.array([[axis.width()] for axis in self.grid.axes])

    def cells_for(self, places: Sequence[Array], which: Array) -> Array:
        """Return an open cell for each place; for those in `which`, on their side of any wall."""
        cells = cell_of(self.grid, places)
        if (which := which & self.touched[cells]).any():
            at = np.array([one[which] for one in places])
            finer = grid_of(axis._replace(cells=_GROUPS * axis.cells) for axis in self.grid.axes)
            _, first, group = np.unique(cell_of(finer, list(at)), True, True)
            cells[which] = self._nearest_in_sight(at[:, first])[group]
        return self.nearest[cells]

    def _nearest_in_sight(self, at: Array) -> Array:
        """Return the nearest open cell around each at[axis, place] that no wall hides from it.

        If all are hidden, return the cell that contains the place.
        """
        offsets = np.array(list(np.ndindex(*[3] * len(at)))).T - 1
        cells = cell_of(self.grid, list(at[..., None] + (offsets * self._widths)[:, None]))
        centres = self._centres[:, cells]
        hidden = self.mask[cells] | self.walls.cross(at[..., None], centres)
        distances = np.where(hidden, np.inf, np.square(centres - at[..., None]).sum(axis=0))
        choice = np.where(hidden.all(axis=1), offsets.shape[1] // 2, distances.argmin(axis=1))
        return cells[np.arange(len(cells)), choice]

    def for_gauges(self, at: Array, cells: Array, weights: Array) -> None:
        """Restrict the gauges' interpolation stencils to the cells that no wall hides, in place.

        The stencils are cells[gauge, corner] and their weights, around at[axis, gauge]. A gauge
        that sees none of its cells reads the nearest cell that it does see. A gauge within a wall
        sees nothing, and reads the open cells around it.
        """
        is_open = ~self.mask[cells]
        visible = is_open & ~self.walls.cross(at[..., None], self._centres[:, cells])
        visible_weights = weights * np.where(self.walls(*at)[:, None], is_open, visible)
        has_visible_cell = visible_weights.any(axis=1)
        weights[has_visible_cell] = visible_weights[has_visible_cell]
        cells[~has_visible_cell] = self.nearest[self._nearest_in_sight(at[:, ~has_visible_cell])][
            :, None
        ]
