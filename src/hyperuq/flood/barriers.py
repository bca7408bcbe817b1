"""Find the barriers between the basins of a bed, and how far a grid lowers them.

The height of a barrier is its spill level: the lowest water level at which two basins are joined.
So a levee of any shape counts by its lowest point, and a peak that water can pass round does not
count.

`fine` is the bed at the points of a finer grid, and `cells` is the bed as the solver's grid has
it. `blocks` is `fine` grouped by cell, as [y, point, x, point]. A basin's floor is its lowest
cell, and the saddle is the cell at which two basins join.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

# Shares of its height that a barrier may lose: in general, and if a known level is at its crest.
_LOST, _LOST_AT_LEVEL = 0.08, 0.03
_ROUGH, _ROUGH_AT_LEVEL = 2.5, 1.0  # the same, in multiples of the roughness nearby
# With _RIPPLES barriers or more, only those over _ABOVE_RIPPLES times the median height count.
_RIPPLES, _ABOVE_RIPPLES = 8, 6
_NEGLIGIBLE = 1e-3  # of the whole range
_NEARBY, _MAX_BARRIERS = 10, 32  # cells on each side; barriers that are checked


class Levels(NamedTuple):
    """The water levels that are known before a run."""

    initial: Array  # [least or greatest over the inputs, y, x], and -inf where it is dry
    given: Array  # [least or greatest, source]: the highest levels at the start and at boundaries
    are_all: bool  # whether these are all the levels: nothing else can raise the water


class Lowered(NamedTuple):
    """A barrier that the grid lowers, with its true spill level and that on the grid."""

    point: int  # of the finer grid, on the crest
    crest: float
    on_grid: float


def lowered_barrier(fine: Array, cells: Array, closed: Array, levels: Levels) -> Lowered | None:
    """Return a barrier of the bed fine[y, x] that cells[y, x] lower enough to matter, or None.

    Solid cells are infinitely high. closed[axis, y, x] tells whether a wall closes the face after
    a cell.
    """
    (ny, nx), whole_range = cells.shape, np.ptp(fine)
    blocks = fine.reshape(ny, -1, nx, fine.shape[1] // nx)
    # Each row is (floor of the shallower basin, floor of the deeper one, saddle).
    basins = np.array(list(_merges(cells, closed)), int).reshape(-1, 3)
    spill, floor = cells.ravel()[basins[:, 2]], cells.ravel()[basins[:, 0]]
    highest = from_scipy("ndimage").maximum_filter(blocks.max(axis=(1, 3)), 3).ravel()
    initial = levels.initial.reshape(2, -1)
    matters = initial[0, basins[:, :2]].min(axis=1) < highest[basins[:, 2]]  # not submerged
    if levels.are_all:  # a wave may run up to twice its height
        matters &= levels.given.max(initial=-np.inf) > 0.5 * (floor + spill)
    if len(heights := (spill - floor)[spill - floor > _NEGLIGIBLE * whole_range]) >= _RIPPLES:
        matters &= highest[basins[:, 2]] - floor > _ABOVE_RIPPLES * np.median(heights)
    if not matters.any():
        return None
    # For each barrier, the level that the finer bed must hold back for the loss to matter.
    known_levels = np.broadcast_to(levels.given[:, None], (2, len(basins), levels.given.shape[1]))
    low, high = np.concatenate([initial[:, basins[:, :2]], known_levels], axis=2)
    height, roughness = spill - floor, _roughness(blocks)
    at_level = np.clip((spill + _LOST_AT_LEVEL * height)[:, None], low, high)
    at_level = np.where(high > spill[:, None], at_level, np.inf).min(axis=1)

    def critical_level(local_roughness: float) -> Array:
        """Return for each barrier the true spill level above which its lowering matters."""
        any_level = spill + np.maximum(_LOST * height, _ROUGH * local_roughness)
        at_known_level = np.maximum(at_level, spill + _ROUGH_AT_LEVEL * local_roughness)
        at_known_level[height < 2 * _ROUGH * local_roughness] = np.inf  # a puddle on a rough shore
        return np.maximum(np.minimum(any_level, at_known_level), spill + _NEGLIGIBLE * whole_range)

    excess = (highest[basins[:, 2]] - critical_level(np.median(roughness))) * matters
    walled = _with_walls(blocks, cells, closed).reshape(fine.shape)
    for k in np.argsort(-excess)[: min(np.count_nonzero(excess > 0), _MAX_BARRIERS)]:
        y, x = divmod(basins[k, 2], nx)
        nearby_roughness = roughness[
            max(y - _NEARBY, 0) : y + _NEARBY, max(x - _NEARBY, 0) : x + _NEARBY
        ]
        floors = [_lowest_point(walled, cells.shape, cell) for cell in basins[k, :2]]
        if not _are_joined(walled, floors, level := critical_level(np.median(nearby_roughness))[k]):
            crest = _spill_level(walled, floors, level, fine.max())
            rows, columns = np.nonzero(fine >= crest)
            crest_positions = (
                (rows + 0.5) / blocks.shape[1] - 0.5,
                (columns + 0.5) / blocks.shape[3] - 0.5,
            )
            i = np.hypot(crest_positions[0] - y, crest_positions[1] - x).argmin()
            return Lowered(rows[i] * fine.shape[1] + columns[i], crest, spill[k])
    return None


def _merges(cells: Array, closed: Array) -> Iterator[tuple[int, int, int]]:
    """Yield the lowest cells of two basins, the higher first, and the cell at which they join.

    This is the merge tree of the sublevel sets, by Kruskal's algorithm on the catchments.
    """
    order = np.argsort(cells, axis=None, kind="stable")
    rank, is_open = order.argsort().reshape(cells.shape), np.isfinite(cells)
    along_x = np.array([rank[:, :-1], rank[:, 1:]])[
        :, is_open[:, :-1] & is_open[:, 1:] & ~closed[0, :, :-1]
    ]
    along_y = np.array([rank[:-1], rank[1:]])[:, is_open[:-1] & is_open[1:] & ~closed[1, :-1]]
    lower, upper = np.sort(np.hstack([along_x, along_y]), axis=0)
    floor = np.arange(cells.size)  # of each cell's catchment, with cells numbered by their rank
    floor[upper] = lower
    while (floor != floor[floor]).any():
        floor = floor[floor]
    divides = np.flatnonzero(floor[lower] != floor[upper])
    divides = divides[upper[divides].argsort()]
    joined: dict[int, int] = {}

    def root(basin: int) -> int:
        while (above := joined.get(basin, basin)) != basin:
            joined[basin] = joined.get(above, above)
            basin = above
        return basin

    edges = floor[lower[divides]], floor[upper[divides]], upper[divides]
    for one, other, saddle in np.transpose(edges).tolist():
        deeper, shallower = sorted((root(one), root(other)))
        if deeper != shallower:
            joined[shallower] = deeper
            yield order[shallower], order[deeper], order[saddle]


def _roughness(blocks: Array) -> Array:
    """Return the range of blocks[y, point, x, point] in each cell, about a least-squares plane."""
    for axis in (1, 3):
        steps = np.arange(blocks.shape[axis]) - (blocks.shape[axis] - 1) / 2
        steps = steps.reshape(-1, *[1] * (3 - axis))
        slope = (blocks * steps).mean(axis=(1, 3), keepdims=True) / (np.mean(steps**2) or 1)
        blocks = blocks - slope * steps
    return np.ptp(blocks, axis=(1, 3))


def _with_walls(blocks: Array, cells: Array, closed: Array) -> Array:
    """Return the points' heights, infinite in solid cells and along closed faces."""
    walled = np.where(np.isfinite(cells)[:, None, :, None], blocks, np.inf)
    by_cell = walled.swapaxes(1, 2)
    by_cell[closed[0], :, -1] = by_cell[closed[1], -1, :] = np.inf
    return walled


def _lowest_point(fine: Array, shape: tuple[int, ...], cell: int) -> tuple[int, int]:
    """Return the row and column of the finer grid's lowest point within a cell."""
    (y, x), (ky, kx) = divmod(cell, shape[1]), np.floor_divide(fine.shape, shape)
    row, column = divmod(fine[y * ky : (y + 1) * ky, x * kx : (x + 1) * kx].argmin(), kx)
    return y * ky + row, x * kx + column


def _are_joined(fine: Array, points: list[tuple[int, int]], level: float) -> bool:
    """Tell whether one pool at this level covers both points, or either lies above the level."""
    pools = from_scipy("ndimage").label(fine <= level)[0]
    one, other = (pools[point] for point in points)
    return one == other or not (one and other)


def _spill_level(fine: Array, points: list[tuple[int, int]], low: float, high: float) -> float:
    """Return the level at which the pools of two points join, by bisection."""
    for _ in range(14):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if _are_joined(fine, points, middle) else (middle, high)
    return fine[fine <= high].max()
