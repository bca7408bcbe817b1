"""Finding ranges of dry cells, which a time step leaves exactly as they are, and so can skip.

A state is empty, or dry, if the model's `stays_empty` says so. States are stored as
rows[component, index], with `stride` indices for each cell. A window is the range of cells that a
step updates.
"""

from hyperuq.core.grid import GHOSTS, PRESCRIBED, Grid1D, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load

_CHUNK = 8  # cells that are tested together; at least twice GHOSTS


@inline
def are_empty(model: Model, rows: Array, start: int, stop: int) -> bool:
    """Tell whether all states in a range stay empty. The loop has no branch, so it vectorises."""
    if not model.stays_empty(load(model, rows, start)):
        return False
    filled = 0
    for i in range(start, stop):
        filled += not model.stays_empty(load(model, rows, i))
    return filled == 0


@inline
def without_empty_ends(model: Model, grid: Grid1D, rows: Array, stride: int, window: Pair) -> Pair:
    """Shrink a grid line's window by the dry cells at both of its ends.

    The ghost cells must be filled. Nothing is skipped at a prescribed boundary, where a flux may
    be imposed.
    """
    first, stop = window
    if grid.left != PRESCRIBED:
        first += _skipped(model, rows, stride, first - GHOSTS, stop - first, 1)
    if grid.right != PRESCRIBED:
        stop -= _skipped(model, rows, stride, stop + GHOSTS, stop - first, -1)
    return first, stop


@inline
def _skipped(
    model: Model, rows: Array, stride: int, origin: int, cells: int, direction: int
) -> int:
    """Return how many of `cells` can be skipped, going from `origin` in the direction 1 or -1.

    The last dry chunk is not skipped: it covers the ghost cells and the reach of a stencil.
    """
    dry_cells = 0
    for chunk in (4 * _CHUNK, _CHUNK):
        while dry_cells + chunk <= cells + 2 * GHOSTS:
            start = origin + dry_cells if direction > 0 else origin - dry_cells - chunk
            if not are_empty(model, rows, start * stride, (start + chunk) * stride):
                break
            dry_cells += chunk
    return max(dry_cells - _CHUNK, 0)


@inline
def next_filled(model: Model, rows: Array, start: int, stop: int) -> Pair:
    """Return the first subrange of indices that is not dry, to within a chunk of cells."""
    chunk = 2 * _CHUNK
    while start + chunk <= stop and are_empty(model, rows, start, start + chunk):
        start += chunk
    end = start + chunk
    while end + chunk <= stop and not are_empty(model, rows, end, end + chunk):
        end += chunk
    return start, end if end + chunk <= stop else stop
