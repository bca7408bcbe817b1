"""Inflows inside the domain, each distributed over the cells of its region."""

from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Formula, coordinates
from hyperuq.flows.data.walls import Walls, cell_of
from hyperuq.jit.rows import Array

# Limits on the bisection for a bounding box, and the number of points of the midpoint rule.
_MAX_BOXES, _HALVINGS, _POINTS = 4096, 30, 2**20


class Inflow(NamedTuple):
    """A source of volume inside the domain, and a formula that is true `where` it enters."""

    flow: Formula  # a volume per unit of time
    where: Formula


def density_of(region: Formula, grid: Mesh, walls: Walls | None) -> Array:
    """Return the cell averages of the region's indicator function, scaled to an integral of 1.

    The midpoint rule is applied within the region's bounding box, so that any grid gets the whole
    inflow. Points within walls are left out.
    """
    box, axes = _bounding_box(region, grid), grid.axes
    breakpoints = []
    for axis, (low, high) in zip(axes, box, strict=True):
        faces = axis.centres + axis.width() / 2
        breakpoints.append(np.r_[low, faces[(low < faces) & (faces < high)], high])
    per_cell = max(
        int((_POINTS / np.prod([len(one) - 1 for one in breakpoints])) ** (1 / len(axes))), 1
    )
    midpoints = (np.arange(per_cell) + 0.5) / per_cell
    points = np.meshgrid(
        *((one[:-1, None] + np.outer(np.diff(one), midpoints)) for one in breakpoints)
    )
    weights = np.prod(
        np.meshgrid(*(np.repeat(np.diff(one), per_cell) for one in breakpoints)), axis=0
    )
    is_point = all(np.ptp(one) < 1e-6 * x.width() for one, x in zip(box, axes, strict=True))
    weights *= is_point | (np.nan_to_num(region({}, **coordinates(points))) != 0)
    if walls:
        weights = weights * ~walls(*points)
    cells = walls.on(grid).cells_for(points, weights > 0) if walls else cell_of(grid, points)
    if not weights.any():
        raise InputError(f"holds nowhere in the domain{', but within walls' * bool(walls)}")
    per_cell_weight = np.bincount(cells.ravel(), weights.ravel(), grid.cells)
    return per_cell_weight / (per_cell_weight.sum() * np.prod([axis.width() for axis in axes]))


def _bounding_box(region: Formula, grid: Mesh) -> Array:
    """Return the region's bounding box [axis, (low, high)].

    Bisection with interval arithmetic finds a region however small it is.
    """
    low, size = np.array([[[x.start], [x.end - x.start]] for x in grid.axes]).swapaxes(0, 1)
    corners = np.array(list(np.ndindex(*[2] * len(low)))).T
    for _ in range(_HALVINGS):
        size = size / 2
        low = (low[:, :, None] + (size * corners)[:, None]).reshape(len(low), -1)
        may_overlap = bounds(region, coordinates(map(Bounds, low, low + size))).truth[1]
        low = low[:, np.broadcast_to(may_overlap, low.shape[1])]
        if not low.size:
            raise InputError("holds nowhere in the domain")
        if low.shape[1] > _MAX_BOXES:
            break
    return np.column_stack([low.min(axis=1), (low + size).max(axis=1)])
