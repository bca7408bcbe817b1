"""The open cells of each line of a plane, as runs between walls."""

from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, OUTFLOW, PERIODIC, REFLECTING, Grid1D, Grid2D, Mesh, Pair
from hyperuq.flows.data.walls import Solids
from hyperuq.jit.rows import Array


class Segments(NamedTuple):
    # [run, (first cell, the one after the last, whether a wall is before, and after)]. On a
    # periodic line, the last run may go on beyond the end.
    table: Array
    starts: Array  # [axis, line]: its first run
    spans: Array  # [span, (first, stop)]: all open cells, as they lie in a field

    def of_line(self, axis: int, line: int) -> Pair:
        return self.starts[axis, line], self.starts[axis, line + 1]

    def with_walls(self, grid: Grid1D, axis: int, line: int) -> Grid1D:
        """Return a line's grid, with a reflecting boundary wherever a wall closes it."""
        first, stop = self.of_line(axis, line)
        left = grid.left if first < stop and not self.table[first, 2] else REFLECTING
        right = grid.right if first < stop and not self.table[stop - 1, 3] else REFLECTING
        return Grid1D(grid.start, grid.end, grid.cells, left, right, grid.cfl, grid.least_speed)

    def span(self, k: int, first: int, stop: int) -> Pair:
        """Its part within a range of a field's cells."""
        return max(self.spans[k, 0], first), min(self.spans[k, 1], stop)


def as_plane(grid: Mesh) -> Grid2D:
    """A line is a plane of one row, which is swept along x alone."""
    across = Grid1D(0.0, 1e100, 1, OUTFLOW, OUTFLOW, 1.0)
    return grid if isinstance(grid, Grid2D) else Grid2D(grid, across)


def open_segments(plane: Grid2D, solids: Solids | None) -> Segments:
    is_open = ~solids.mask.reshape(plane.shape) if solids else np.ones(plane.shape, bool)
    closed = np.zeros((2, 2, *plane.shape), bool)
    if solids:
        closed[: len(solids.closed)] = solids.closed
    tables, starts = list[Array](), np.zeros((2, max(plane.shape) + 1), int)
    for axis, (own, shut) in enumerate(
        [(is_open, closed[0]), (is_open.T, closed[1].swapaxes(1, 2))]
    ):
        lines, table = _runs(own, shut, plane[axis].left == PERIODIC)
        starts[axis] = sum(map(len, tables)) + np.searchsorted(lines, np.arange(starts.shape[1]))
        tables.append(table)
    edges = np.flatnonzero(np.diff(is_open.ravel(), prepend=False, append=False))
    return Segments(np.concatenate(tables), starts, GHOSTS + edges.reshape(-1, 2))


def _runs(is_open: Array, closed: Array, periodic: bool) -> tuple[Array, Array]:
    """The line of each, and its row of the table, from [line, cell] and `Solids.closed`."""
    cells, joined = is_open.shape[1], is_open & np.roll(is_open, -1, 1) & ~closed[1]
    joined[:, -1] &= periodic
    is_ring = joined.all(axis=1)
    joined[is_ring, -1] = False
    lines, first = np.nonzero(is_open & ~np.roll(joined, 1, 1))
    last = np.flatnonzero(np.tile(is_open & ~joined, 2))
    stop = last[np.searchsorted(last, lines * 2 * cells + first)] % (2 * cells) + 1
    # A single cell has no room for what an end does with two.
    shut = (stop - first == 1) | (periodic & ~is_ring[lines])
    before, after = (first > 0) | closed[0, lines, 0], (stop < cells) | closed[1, lines, -1]
    return lines, np.column_stack([first, stop, shut | before, shut | after])
