"""Solid ground, and what a grid makes of it.

A cell is solid if its centre is. A wall that passes between two open centres closes their face, so
that no grid lets a thin wall leak. One between the last centre and a boundary closes that.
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
_INSIDE_OUTLINE = 0.4  # the same at a boundary, just short of which a survey may end
_GROUPS = 8  # of the points in a cell, along each axis, that share one line of sight


def cell_of(grid: Mesh, places: Sequence[Array]) -> Array:
    index, pitch = np.zeros((), int), 1
    for axis, at in zip(grid.axes, places, strict=True):
        own = ((at - axis.start) / axis.width()).astype(int).clip(0, axis.cells - 1)
        index, pitch = index + pitch * own, pitch * axis.cells
    return index


@dataclass(frozen=True)
class Walls:
    formula: Callable[..., Array]  # of x and y
    regions: Sequence[Region]  # whose union it is
    home: Mesh  # the problem's own grid
    surveyed: bool  # whether outlines or rasters are part of it
    _known: dict[object, "Solids"] = field(default_factory=dict)

    def __call__(self, *places: Array) -> Array:
        return np.broadcast_to(self.formula(*places), np.broadcast(*places).shape)

    def cross(self, start: Array, end: Array) -> Array:
        """Return whether a wall lies on each segment from start[axis, ...] to end[axis, ...]."""
        ends = np.array(np.broadcast_arrays(start, end))
        flat = ends.reshape(2, ends.shape[1], -1)
        return np.any([one.meets(*flat) for one in self.regions], axis=0).reshape(ends.shape[2:])

    def on(self, grid: Mesh) -> "Solids":
        return self._known.setdefault(grid.shape, Solids(self, grid))

    def outside(self, places: Sequence[Array]) -> list[Array]:
        """Data need not be defined within a wall, so such a place moves to an open cell."""
        return self.on(self.home).to_centres(places, self(*places))


@dataclass(frozen=True)
class Solids:
    walls: Walls
    grid: Mesh

    @cached_property
    def mask(self) -> Array:
        mask = self.walls(*self.grid.places)
        if mask.all():
            cells = " x ".join(str(axis.cells) for axis in self.grid.axes)
            raise InputError(f"walls: all {cells} cells are solid")
        return mask

    @cached_property
    def nearest(self) -> Array:
        """The open cell for each cell. A solid one shows its values, so that grids compare."""
        widths = [axis.width() for axis in self.grid.axes[::-1]]
        transform = from_scipy("ndimage").distance_transform_edt
        found = transform(self.mask.reshape(self.grid.shape), widths, False, True)
        return np.ravel_multi_index(found, self.grid.shape).ravel()

    @cached_property
    def closed(self) -> Array:
        """[axis, face before or after, y, x]: whether a thin wall closes a face of an open cell."""
        mask = self.mask.reshape(-1, self.grid.axes[0].cells)
        found = np.zeros((len(self.grid.axes), 2, *mask.shape), bool)
        for i, axis in enumerate(self.grid.axes):
            before, after, is_open, centres = (  # with this axis last
                one.swapaxes(-1, -1 - i)
                for one in (*found[i], ~mask, self._centres.reshape(-1, *mask.shape))
            )
            both = is_open[:, :-1] & is_open[:, 1:]
            ends = centres[..., :-1][:, both], centres[..., 1:][:, both]
            before[:, 1:][both] = after[:, :-1][both] = self.walls.cross(*ends)
            for side, faces in enumerate((before, after)):
                own = is_open[:, -side]
                faces[own, -side] = self._cut_off(centres[:, own, -side], i, side)
            if axis.left == PERIODIC:
                both = is_open[:, 0] & is_open[:, -1]
                before[:, 0] = after[:, -1] = (before[:, 0] | after[:, -1]) & both
        return found

    def _cut_off(self, centres: Array, along: int, side: int) -> Array:
        """Return whether a wall lies between each of the last cells' centres and the boundary."""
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
        """A number for each cell, which those share that are connected; 0 if it is solid."""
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
        """The cells that are solid or have a closed face."""
        return self.mask | self.closed.any(axis=(0, 1)).ravel()

    @cached_property
    def near(self) -> Array:
        """The other cells in which interval arithmetic does not exclude a wall."""
        found, centres = ~self.blocked, self._centres[:, ~self.blocked]
        box = centres - _INSIDE * self._widths, centres + _INSIDE * self._widths
        found[found] = np.any([one.may_meet(*box) for one in self.walls.regions], axis=0)
        return found

    @cached_property
    def touched(self) -> Array:
        """The cells that are blocked, or have a wall on their edges or on a line between those."""
        found, centres = self.blocked.copy(), self._centres[:, self.near]
        steps = _INSIDE * self._widths * np.eye(len(centres))[..., None]
        for along in steps:
            for shift in (-1, 0, 1) if len(steps) > 1 else (0,):
                middle = centres + shift * (steps.sum(axis=0) - along)
                found[self.near] |= self.walls.cross(middle - along, middle + along)
        return found

    def for_averages(self, places: Sequence[Array]) -> list[Array]:
        """A cell beside a wall takes the data at its centre, and none from the other side."""
        return self.to_centres(places, self.touched[cell_of(self.grid, places)])

    def to_centres(self, places: Sequence[Array], which: Array) -> list[Array]:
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
        """Return the open cell for each place: for those chosen, one on its side of any wall."""
        cells = cell_of(self.grid, places)
        if (which := which & self.touched[cells]).any():
            at = np.array([one[which] for one in places])
            finer = grid_of(axis._replace(cells=_GROUPS * axis.cells) for axis in self.grid.axes)
            _, first, group = np.unique(cell_of(finer, list(at)), True, True)
            cells[which] = self._nearest_in_sight(at[:, first])[group]
        return self.nearest[cells]

    def _nearest_in_sight(self, at: Array) -> Array:
        """Return the nearest visible open cell around each at[axis, place]; else its own cell."""
        offsets = np.array(list(np.ndindex(*[3] * len(at)))).T - 1
        cells = cell_of(self.grid, list(at[..., None] + (offsets * self._widths)[:, None]))
        centres = self._centres[:, cells]
        hidden = self.mask[cells] | self.walls.cross(at[..., None], centres)
        distances = np.where(hidden, np.inf, np.square(centres - at[..., None]).sum(axis=0))
        choice = np.where(hidden.all(axis=1), offsets.shape[1] // 2, distances.argmin(axis=1))
        return cells[np.arange(len(cells)), choice]

    def for_gauges(self, at: Array, cells: Array, weights: Array) -> None:
        """Of the cells[gauge, corner] around at[axis, gauge], keep those that are in sight.

        A gauge that sees none of them reads the nearest cell that it does see. One within a wall
        sees nothing, and reads the open cells around it.
        """
        is_open = ~self.mask[cells]
        visible = is_open & ~self.walls.cross(at[..., None], self._centres[:, cells])
        kept = weights * np.where(self.walls(*at)[:, None], is_open, visible)
        sees = kept.any(axis=1)
        weights[sees] = kept[sees]
        cells[~sees] = self.nearest[self._nearest_in_sight(at[:, ~sees])][:, None]
