"""The resolution check for walls: small obstacles that a grid loses, and gaps that it closes.

`Solids` are the walls as one grid represents them. A cell is blocked if it is solid, or if a thin
wall closes one of its faces; it is open if it is not solid.
"""

import numpy as np

from hyperuq.core.grid import Mesh, grid_of
from hyperuq.errors import listed
from hyperuq.flows.data.walls import Solids, cell_of
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import from_scipy

_FINE_CELLS = 2**18
_BOXES = {False: 2**15, True: 2**17}  # in a level of the quadtree, by whether the check is thorough
_MAX_LEVELS = 20  # so that a box's number has under 63 bits
_SMALL = 0.005  # of the domain: a smaller area that is shut off is not reported


def unresolved_walls(solids: Solids, thorough: bool) -> str:
    """Describe a lost wall or a closed gap, as the rest of a sentence about the cells; or ""."""
    if at := _lost_wall(solids):
        what = "lose a wall"
    elif at := _ground_shut_off(solids, _BOXES[thorough]):
        what = "close a gap in the walls, and so shut off the ground"
    else:
        return ""
    return f"{what} near {listed('xy'[: len(at)], at)}"


def rim_of(shape: tuple[int, ...]) -> Array:
    """Return a mask of the outermost cells."""
    return np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)


def _lost_wall(solids: Solids) -> list[float]:
    """Return the coordinates of a wall that blocks no cell, or [] if there is none.

    Walls are taken as the connected components of those cells of a finer grid that a wall may
    meet, so that a thin wall stays in one piece.
    """
    grid, walls, dimensions = solids.grid, solids.walls, len(solids.grid.axes)
    per_cell = max(int((_FINE_CELLS / grid.cells) ** (1 / dimensions)), 3) | 1
    fine = grid_of(axis._replace(cells=axis.cells * per_cell) for axis in grid.axes)
    places, half = np.array(fine.places), np.array([[x.width() / 2] for x in fine.axes])
    cells = cell_of(grid, list(places))
    blocked, near = solids.blocked[cells], solids.near[cells]
    may_be_wall, box = blocked.copy(), (places[:, near] - half, places[:, near] + half)
    may_be_wall[near] = np.any([one.encloses(*box)[1] for one in walls.regions], axis=0)
    label = from_scipy("ndimage").label
    labels = label(may_be_wall.reshape(fine.shape), np.ones([3] * dimensions))[0].ravel()
    represented = labels[blocked | rim_of(fine.shape).ravel()]  # measured data have ragged edges
    candidates = places[:, may_be_wall & ~np.isin(labels, represented)]
    for diagonal in (half, half * np.array([[1], [-1]]))[:dimensions]:
        if (found := walls.cross(candidates - diagonal, candidates + diagonal)).any():
            return list(candidates[:, found.argmax()])
    return []


def _ground_shut_off(solids: Solids, most_boxes: int) -> list[float]:
    """Return a place that the grid cuts off from a larger open area to which it is connected.

    Return [] if there is none. The true connections are those of a quadtree.
    """
    grid, grid_labels = solids.grid, solids.rooms
    sizes = np.bincount(grid_labels)
    sizes[0] = 0
    is_large = sizes > _SMALL * grid.cells
    if len(grid.axes) == 1 or is_large.sum() < 2:
        return []
    true_labels = _components(grid, _open_boxes(solids, max(most_boxes, 2 * grid.cells)))
    cells = np.flatnonzero(is_large[grid_labels] & (true_labels >= 0))
    cells = cells[np.argsort(-sizes[grid_labels[cells]], kind="stable")]
    _, first, component = np.unique(true_labels[cells], True, True)
    cut_off = cells[grid_labels[cells] != grid_labels[cells[first]][component]]
    return [at[cut_off[0]] for at in grid.places] if len(cut_off) else []


def _open_boxes(solids: Solids, most: int) -> list[Array]:
    """Return the leaves of a quadtree that are surely free of walls, as [level][axis, box].

    Its first level is the grid. A box is split while interval arithmetic leaves it undecided.
    """
    grid, regions, leaves = solids.grid, solids.walls.regions, list[Array]()
    index = np.indices(grid.shape).reshape(2, -1)[::-1]
    origin, size = np.array([[[x.start], [x.width()]] for x in grid.axes]).swapaxes(0, 1)
    spacing = min(one.spacing for one in regions)
    for _ in range(_MAX_LEVELS):
        if size.max() > spacing and index.shape[1] < _FINE_CELLS // 2:  # too large for a raster
            leaves.append(index[:, :0])
        else:
            box = origin + index * size, origin + (index + 1) * size
            surely, possibly = np.any([one.encloses(*box) for one in regions], axis=0)
            leaves.append(index[:, ~possibly])
            index = index[:, possibly & ~surely]
            if not 0 < 4 * index.shape[1] <= most:
                break
        quarters = np.indices((2, 2)).reshape(2, 1, 4)
        index, size = (2 * index[..., None] + quarters).reshape(2, -1), size / 2
    return leaves


def _components(grid: Mesh, leaves: list[Array]) -> Array:
    """Label the connected components of the leaves, which connect through shared edges.

    Return the label at each cell's centre, or -1 where no leaf covers it.
    """
    level_offsets = np.cumsum([0, *(one.shape[1] for one in leaves)])

    def keys(index: Array, level: int) -> Array:
        return index[1] * ((grid.axes[0].cells << level) + 1) + index[0]  # rows do not touch

    leaves = [one[:, keys(one, level).argsort()] for level, one in enumerate(leaves)]
    sorted_keys = [
        np.append(keys(one, level), np.iinfo(int).max) for level, one in enumerate(leaves)
    ]

    def find(index: Array, level: int) -> Arrays:
        """Return which of these boxes are leaves, and their numbers."""
        place = np.searchsorted(sorted_keys[level], wanted := keys(index, level))
        which = np.flatnonzero(sorted_keys[level][place] == wanted)
        return which, level_offsets[level] + place[which]

    edges, steps = [], np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, None]
    for level, own in enumerate(leaves):
        neighbours = (own[..., None] + steps).reshape(2, -1)
        for coarser in range(level + 1):
            which, others = find(neighbours >> (level - coarser), coarser)
            edges.append([level_offsets[level] + which // 4, others])
    ends = np.hstack(edges)
    graph = from_scipy("sparse").coo_array(
        (np.ones(ends.shape[1]), ends), [level_offsets[-1] + 1] * 2
    )
    labels = from_scipy("sparse.csgraph").connected_components(graph, directed=False)[1]
    cell_labels, index = np.full(grid.cells, -1), np.indices(grid.shape).reshape(2, -1)[::-1]
    for level in range(len(leaves)):
        which, own = find((2 * index + 1) << level >> 1, level)
        cell_labels[which] = labels[own]
    return cell_labels
