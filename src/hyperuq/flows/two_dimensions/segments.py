"""The open segments of each grid line: the ranges of open cells between walls.

A cell is open if it is not solid. The array of states holds all cells, row by row along x, after
GHOSTS unused ones. A span is a range of open cells that are consecutive in that array.
"""

from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, OUTFLOW, PERIODIC, REFLECTING, Grid1D, Grid2D, Mesh, Pair
from hyperuq.flows.data.walls import Solids
from hyperuq.jit.rows import Array


class Segments(NamedTuple):
    """The open segments of all grid lines, along both axes."""

    # [segment, column]. The columns are 0: the first cell; 1: the one after the last; 2 and 3:
    # whether a wall is before and after it. On a periodic grid line, the last segment may wrap
    # around the boundary.
    table: Array
    starts: Array  # [axis, line]: the line's first segment
    spans: Array  # [span, (first, stop)]: all open cells, as index ranges in the array of states

    def of_line(self, axis: int, line: int) -> Pair:
        """Return the range of a grid line's rows in `table`."""
        return self.starts[axis, line], self.starts[axis, line + 1]

    def with_walls(self, grid: Grid1D, axis: int, line: int) -> Grid1D:
        """Return a line's grid, with a reflecting boundary wherever a wall closes it."""
        first, stop = self.of_line(axis, line)
        left = grid.left if first < stop and not self.table[first, 2] else REFLECTING
        right = grid.right if first < stop and not self.table[stop - 1, 3] else REFLECTING
        return Grid1D(grid.start, grid.end, grid.cells, left, right, grid.cfl, grid.least_speed)

    def span(self, k: int, first: int, stop: int) -> Pair:
        """Return the intersection of span k with the range from `first` to `stop`."""
        return max(self.spans[k, 0], first), min(self.spans[k, 1], stop)


def as_plane(grid: Mesh) -> Grid2D:
    """Return the grid as a 2-D one. A 1-D grid becomes one row, which is swept along x alone."""
    across = Grid1D(0.0, 1e100, 1, OUTFLOW, OUTFLOW, 1.0)
    return grid if isinstance(grid, Grid2D) else Grid2D(grid, across)


def open_segments(plane: Grid2D, solids: Solids | None) -> Segments:
    """Find the open segments of a grid. Without solids, each grid line is one segment."""
    is_open = ~solids.mask.reshape(plane.shape) if solids else np.ones(plane.shape, bool)
    closed = np.zeros((2, 2, *plane.shape), bool)
    if solids:
        closed[: len(solids.closed)] = solids.closed
    tables, starts = list[Array](), np.zeros((2, max(plane.shape) + 1), int)
    for axis, (open_cells, closed_faces) in enumerate(
        [(is_open, closed[0]), (is_open.T, closed[1].swapaxes(1, 2))]
    ):
        lines, table = _runs(open_cells, closed_faces, plane[axis].left == PERIODIC)
        starts[axis] = sum(map(len, tables)) + np.searchsorted(lines, np.arange(starts.shape[1]))
        tables.append(table)
    span_limits = np.flatnonzero(np.diff(is_open.ravel(), prepend=False, append=False))
    return Segments(np.concatenate(tables), starts, GHOSTS + span_limits.reshape(-1, 2))


def _runs(is_open: Array, closed: Array, periodic: bool) -> tuple[Array, Array]:
    """Return the grid line of each segment along one axis, and its row of `Segments.table`.

    is_open[line, cell] marks the open cells, and closed[before or after, line, cell] the faces
    that a thin wall closes.
    """
    cells, joins_next = is_open.shape[1], is_open & np.roll(is_open, -1, 1) & ~closed[1]
    joins_next[:, -1] &= periodic
    is_ring = joins_next.all(axis=1)  # a periodic line without any wall
    joins_next[is_ring, -1] = False
    lines, first = np.nonzero(is_open & ~np.roll(joins_next, 1, 1))
    last = np.flatnonzero(np.tile(is_open & ~joins_next, 2))
    stop = last[np.searchsorted(last, lines * 2 * cells + first)] % (2 * cells) + 1
    # A boundary condition needs two cells, so a segment of one cell gets walls.
    is_walled = (stop - first == 1) | (periodic & ~is_ring[lines])
    wall_before, wall_after = (
        (first > 0) | closed[0, lines, 0],
        (stop < cells) | closed[1, lines, -1],
    )
    return lines, np.column_stack([first, stop, is_walled | wall_before, is_walled | wall_after])
