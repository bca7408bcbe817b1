"""Stretches of dry land, which a step leaves exactly as they are, and so skips."""

from hyperuq.core.grid import DRIVEN, GHOSTS, Grid1D, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, load

_LEAP = 8  # cells that are looked at together; at least twice GHOSTS


@inline
def are_empty(model: Model, rows: Array, start: int, stop: int) -> bool:
    """Without a branch, this vectorises."""
    if not model.stays_empty(load(model, rows, start)):
        return False
    filled = 0
    for i in range(start, stop):
        filled += not model.stays_empty(load(model, rows, i))
    return filled == 0


@inline
def without_empty_ends(model: Model, grid: Grid1D, rows: Array, stride: int, window: Pair) -> Pair:
    """Of a line whose ghosts are filled. Something may be metered into a driven end."""
    first, stop = window
    if grid.left != DRIVEN:
        first += _skipped(model, rows, stride, first - GHOSTS, stop - first, 1)
    if grid.right != DRIVEN:
        stop -= _skipped(model, rows, stride, stop + GHOSTS, stop - first, -1)
    return first, stop


@inline
def _skipped(model: Model, rows: Array, stride: int, edge: int, cells: int, way: int) -> int:
    """Of so many cells. The last empty leap is not: it holds the ghosts and a stencil's reach."""
    empty = 0
    for leap in (4 * _LEAP, _LEAP):
        while empty + leap <= cells + 2 * GHOSTS:
            start = edge + empty if way > 0 else edge - empty - leap
            if not are_empty(model, rows, start * stride, (start + leap) * stride):
                break
            empty += leap
    return max(empty - _LEAP, 0)


@inline
def next_filled(model: Model, rows: Array, start: int, stop: int) -> Pair:
    """The first stretch within a range that is not empty."""
    leap = 2 * _LEAP
    while start + leap <= stop and are_empty(model, rows, start, start + leap):
        start += leap
    end = start + leap
    while end + leap <= stop and not are_empty(model, rows, end, end + leap):
        end += leap
    return start, end if end + leap <= stop else stop
