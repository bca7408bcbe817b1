"""Inflows inside the domain, each spread over the cells of its region."""

from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Formula, coordinates
from hyperuq.flows.data.walls import Walls, cell_of
from hyperuq.jit.rows import Array

_MOST_BOXES, _HALVINGS, _POINTS = 4096, 30, 2**20


class Inflow(NamedTuple):
    flow: Formula  # a volume in each unit of time
    where: Formula


def density_of(region: Formula, grid: Mesh, walls: Walls | None) -> Array:
    """By cell, with an integral of 1 on any grid."""
    box, axes = _box_around(region, grid), grid.axes
    ends = []
    for axis, (low, high) in zip(axes, box, strict=True):
        faces = axis.centres + axis.width() / 2
        ends.append(np.r_[low, faces[(low < faces) & (faces < high)], high])
    each = max(int((_POINTS / np.prod([len(one) - 1 for one in ends])) ** (1 / len(axes))), 1)
    steps = (np.arange(each) + 0.5) / each
    places = np.meshgrid(*((one[:-1, None] + np.outer(np.diff(one), steps)) for one in ends))
    weights = np.prod(np.meshgrid(*(np.repeat(np.diff(one), each) for one in ends)), axis=0)
    is_point = all(np.ptp(one) < 1e-6 * x.width() for one, x in zip(box, axes, strict=True))
    weights *= is_point | (np.nan_to_num(region({}, **coordinates(places))) != 0)
    if walls:
        weights = weights * ~walls(*places)
    cells = walls.on(grid).cells_for(places, weights > 0) if walls else cell_of(grid, places)
    if not weights.any():
        raise InputError(f"holds nowhere in the domain{', but within walls' * bool(walls)}")
    found = np.bincount(cells.ravel(), weights.ravel(), grid.cells)
    return found / (found.sum() * np.prod([axis.width() for axis in axes]))


def _box_around(region: Formula, grid: Mesh) -> Array:
    """[axis, (low, high)]. By interval arithmetic, which finds a region however small."""
    low, size = np.array([[[x.start], [x.end - x.start]] for x in grid.axes]).swapaxes(0, 1)
    corners = np.array(list(np.ndindex(*[2] * len(low)))).T
    for _ in range(_HALVINGS):
        size = size / 2
        low = (low[:, :, None] + (size * corners)[:, None]).reshape(len(low), -1)
        possibly = bounds(region, coordinates(map(Bounds, low, low + size))).truth[1]
        low = low[:, np.broadcast_to(possibly, low.shape[1])]
        if not low.size:
            raise InputError("holds nowhere in the domain")
        if low.shape[1] > _MOST_BOXES:
            break
    return np.column_stack([low.min(axis=1), (low + size).max(axis=1)])
