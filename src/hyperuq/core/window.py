"""The window: the range of cells that can change in a time step.

A constant state without a source stays exactly as it is until a wave enters its stencil. So a step
skips the constant regions next to both boundaries, with no effect on the result.

States are rows[component, cell * stride + lane], where a lane is a sample or a quadrature node.
Cell numbers count the GHOSTS ghost cells. A window runs from cell `first` to the one before
`stop`.
"""

from hyperuq.core.grid import GHOSTS, PERIODIC, PRESCRIBED, Grid1D, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load, to_bits

_CHUNK = 16  # cells that are compared at once


@inline
def _cells_equal(rows: Array, stride: int, cell: int, other: int) -> bool:
    """Tell whether two cells hold the same states."""
    for row in range(rows.shape[0]):
        for lane in range(stride):
            if rows[row, cell * stride + lane] != rows[row, other * stride + lane]:
                return False
    return True


@inline
def _constant(model: Model, rows: Array, stride: int, cell: int) -> bool:
    """Tell whether the next _CHUNK cells equal this one. Without a branch, the loop vectorises."""
    changes = 0
    for i in range(_CHUNK * stride):
        u, v = load(model, rows, cell * stride + i), load(model, rows, (cell + 1) * stride + i)
        for c in range(len(u)):
            changes |= to_bits(u[c]) ^ to_bits(v[c])
    return changes == 0


@inline
def _source_vanishes(model: Model, rows: Array, stride: int, cell: int) -> bool:
    """Tell whether the source vanishes in a cell."""
    for i in range(cell * stride, (cell + 1) * stride):
        for rate in model.source(load(model, rows, i)):
            if rate != 0:
                return False
    return True


@inline
def initial_window(model: Model, grid: Grid1D, rows: Array, stride: int, sourced: bool) -> Pair:
    """Return the window at the start of a run. The ghost cells must be filled.

    `sourced` tells whether the source acts.
    """
    first, stop, last = GHOSTS, GHOSTS + grid.cells, grid.cells + 2 * GHOSTS - 1
    if grid.left == PERIODIC:
        return first, stop
    left, right = 0, last
    # The kinds from PRESCRIBED on can send waves in, so no cell next to them is skipped.
    if grid.left < PRESCRIBED and (not sourced or _source_vanishes(model, rows, stride, 0)):
        while left + _CHUNK < stop and _constant(model, rows, stride, left):
            left += _CHUNK
        while left < stop - 1 and _cells_equal(rows, stride, left, 0):
            left += 1
    if grid.right < PRESCRIBED and (not sourced or _source_vanishes(model, rows, stride, last)):
        while right - _CHUNK >= max(left, first) and _constant(model, rows, stride, right - _CHUNK):
            right -= _CHUNK
        while right > max(left, first) and _cells_equal(rows, stride, right, last):
            right -= 1
    return max(first, left - GHOSTS), min(stop, right + 1 + GHOSTS)


@inline
def widened(grid: Grid1D, rows: Array, stride: int, first: int, stop: int) -> Pair:
    """Return the window after a step, widened to keep GHOSTS unchanged cells inside each end."""
    left, right = first, stop
    for depth in range(GHOSTS):
        if first > GHOSTS and not _cells_equal(rows, stride, first + depth, first - 1):
            left = min(left, first + depth - GHOSTS)
        if stop < GHOSTS + grid.cells and not _cells_equal(rows, stride, stop - 1 - depth, stop):
            right = max(right, stop - depth + GHOSTS)
    return max(left, GHOSTS), min(right, GHOSTS + grid.cells)


@inline
def in_whole_vectors(grid: Grid1D, first: int, stop: int) -> Pair:
    """Return the window widened to multiples of 8 cells.

    The scalar remainder of a vectorised loop costs more than the extra cells do.
    """
    return GHOSTS + ((first - GHOSTS) & -8), GHOSTS + min((stop - GHOSTS + 7) & -8, grid.cells)
