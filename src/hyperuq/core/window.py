"""The window of cells that can change.

A constant state without a source stays exactly as it is until a wave comes within a stencil's
reach. Steps skip such stretches at both ends of the grid, with no effect on the result.
"""

from hyperuq.core.grid import DRIVEN, GHOSTS, PERIODIC, Grid1D, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load, to_bits

_LEAP = 16  # cells that are compared at once


@inline
def _same(rows: Array, stride: int, cell: int, other: int) -> bool:
    for row in range(rows.shape[0]):
        for lane in range(stride):
            if rows[row, cell * stride + lane] != rows[row, other * stride + lane]:
                return False
    return True


@inline
def _level(model: Model, rows: Array, stride: int, cell: int) -> bool:
    """Whether the next _LEAP cells are the same as this one. Without a branch, this vectorises."""
    changes = 0
    for i in range(_LEAP * stride):
        u, v = load(model, rows, cell * stride + i), load(model, rows, (cell + 1) * stride + i)
        for c in range(len(u)):
            changes |= to_bits(u[c]) ^ to_bits(v[c])
    return changes == 0


@inline
def _steady(model: Model, rows: Array, stride: int, cell: int) -> bool:
    for i in range(cell * stride, (cell + 1) * stride):
        for rate in model.source(load(model, rows, i)):
            if rate != 0:
                return False
    return True


@inline
def initial_window(model: Model, grid: Grid1D, rows: Array, stride: int, sourced: bool) -> Pair:
    """The first cell and the one after the last, for states whose ghosts are filled."""
    first, stop, last = GHOSTS, GHOSTS + grid.cells, grid.cells + 2 * GHOSTS - 1
    if grid.left == PERIODIC:
        return first, stop
    left, right = 0, last
    if grid.left < DRIVEN and (not sourced or _steady(model, rows, stride, 0)):
        while left + _LEAP < stop and _level(model, rows, stride, left):
            left += _LEAP
        while left < stop - 1 and _same(rows, stride, left, 0):
            left += 1
    if grid.right < DRIVEN and (not sourced or _steady(model, rows, stride, last)):
        while right - _LEAP >= max(left, first) and _level(model, rows, stride, right - _LEAP):
            right -= _LEAP
        while right > max(left, first) and _same(rows, stride, right, last):
            right -= 1
    return max(first, left - GHOSTS), min(stop, right + 1 + GHOSTS)


@inline
def widened(grid: Grid1D, rows: Array, stride: int, first: int, stop: int) -> Pair:
    """After a step, restore a margin of GHOSTS unchanged cells inside each end of the window."""
    left, right = first, stop
    for depth in range(GHOSTS):
        if first > GHOSTS and not _same(rows, stride, first + depth, first - 1):
            left = min(left, first + depth - GHOSTS)
        if stop < GHOSTS + grid.cells and not _same(rows, stride, stop - 1 - depth, stop):
            right = max(right, stop - depth + GHOSTS)
    return max(left, GHOSTS), min(right, GHOSTS + grid.cells)


@inline
def in_whole_vectors(grid: Grid1D, first: int, stop: int) -> Pair:
    """Widen to multiples of 8 cells: a loop's scalar remainder costs more than they do."""
    return GHOSTS + ((first - GHOSTS) & -8), GHOSTS + min((stop - GHOSTS + 7) & -8, grid.cells)
