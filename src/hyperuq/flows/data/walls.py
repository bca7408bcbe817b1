"""Solid ground, and what a grid makes of it.

A cell is solid if its centre is. A wall that passes between two open centres closes their face, so
that no grid lets a thin wall leak.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperuq.core.grid import PERIODIC, Mesh
from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

_PROBES, _PROBES_OF_A_CELL = 2**20, (8, 256)  # along an axis: in all; at least and at most


def cell_of(grid: Mesh, places: Sequence[Array]) -> Array:
    index, pitch = np.zeros((), int), 1
    for axis, at in zip(grid.axes, places, strict=True):
        own = ((at - axis.start) / axis.width()).astype(int).clip(0, axis.cells - 1)
        index, pitch = index + pitch * own, pitch * axis.cells
    return index


@dataclass(frozen=True)
class Walls:
    formula: Callable[..., Array]  # of x and y
    home: Mesh  # the problem's own grid
    _known: dict[object, "Solids"] = field(default_factory=dict)

    def __call__(self, *places: Array) -> Array:
        return np.broadcast_to(self.formula(*places), np.broadcast(*places).shape)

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
    def _halves(self) -> Array:
        """[axis, towards the cell before or after, cell]: whether a wall is on the way."""
        count = int(np.clip(_PROBES // self.grid.cells, *_PROBES_OF_A_CELL)) // 2
        found = np.zeros((len(self.grid.axes), 2, self.grid.cells), bool)
        cells = np.flatnonzero(~self.mask)
        for i, axis in enumerate(self.grid.axes):
            for side, sign in enumerate((-1, 1)):
                places = [at[cells, None] for at in self.grid.places]
                offsets = (0.5 - 1e-6) * np.arange(1, count + 1) / count
                places[i] = places[i] + sign * axis.width() * offsets
                found[i, side, cells] = self.walls(*places).any(axis=1)
        return found

    @cached_property
    def closed(self) -> Array:
        """[axis, y, x]: whether a wall is between an open cell and the next, which is open too."""
        mask, found = self.mask.reshape(-1, self.grid.axes[0].cells), []
        for i, (before, after) in enumerate(self._halves.reshape(-1, 2, *mask.shape)):
            own = (after | np.roll(before, -1, 1 - i)) & ~(mask | np.roll(mask, -1, 1 - i))
            np.moveaxis(own, 1 - i, 0)[-1] &= self.grid.axes[i].left == PERIODIC
            found.append(own)
        return np.array(found)

    @cached_property
    def rooms(self) -> Array:
        """A number for each cell, which those share that are connected; 0 if it is solid."""
        is_open = ~self.mask.reshape(self.closed.shape[1:])
        lattice = np.zeros(2 * np.array(is_open.shape), bool)  # of the cells, and their faces
        lattice[::2, ::2] = is_open
        for closed, faces in zip(
            self.closed, (lattice[::2, 1::2], lattice[1::2, ::2]), strict=False
        ):
            faces[:] = ~closed
        return from_scipy("ndimage").label(lattice)[0][::2, ::2].ravel()

    @cached_property
    def touched(self) -> Array:
        """The cells that are solid in part, or that a thin wall may cut."""
        thin = np.any([one | np.roll(one, 1, 1 - i) for i, one in enumerate(self.closed)], axis=0)
        found = from_scipy("ndimage").maximum_filter(thin, 3).ravel() | self.mask
        for signs in np.ndindex(*[2] * len(self.grid.axes)):
            pairs = zip(self.grid.places, self.grid.axes, signs, strict=True)
            found |= self.walls(*(at + (k - 0.5) * (1 - 1e-6) * x.width() for at, x, k in pairs))
        return found | self._halves.any(axis=(0, 1))

    def for_averages(self, places: Sequence[Array]) -> list[Array]:
        """A cell beside a wall takes the data at its centre, and none from the other side."""
        return self.to_centres(places, self.touched[cell_of(self.grid, places)])

    def to_centres(self, places: Sequence[Array], which: Array) -> list[Array]:
        cells = self.nearest[cell_of(self.grid, places)]
        pairs = zip(self._centres, places, strict=True)
        return [np.where(which, centres[cells], at) for centres, at in pairs]

    @cached_property
    def _centres(self) -> list[Array]:
        return self.grid.places

    def for_gauges(self, at: Array, cells: Array, weights: Array) -> None:
        """Of the cells[gauge, corner] around at[axis, gauge], keep those that are in sight."""
        way = np.linspace(0, 1, 33)
        pairs = zip(at[..., None, None], self._centres, strict=True)
        hidden = self.walls(*(x + (centres[cells, None] - x) * way for x, centres in pairs))
        for gauge, own in enumerate(weights):
            choices = own * ~hidden[gauge].any(axis=1), own * ~self.mask[cells[gauge]]
            if chosen := [one for one in choices if one.any()]:
                own[:] = chosen[0]
            else:
                cells[gauge] = self.nearest[cell_of(self.grid, list(at[:, gauge]))]
