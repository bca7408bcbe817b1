"""Keeping a strong shock that lies along the grid in one piece.

A flux that keeps contacts sharp lets neighbouring lines drift apart inside it (Quirk 1994). So the
first sweep of a step marks the cells in one, and the second mixes them along it. Each new state is
a mean of old ones, and a flow that does not vary along the shock stays exactly as it is.
"""

from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, PERIODIC, Grid1D, Pair
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model
from hyperuq.core.scheme import Stepper
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, plus, store

_MIXED = 0.25  # of the difference between two cells: more would not damp a zigzag further
MARKS = 255  # of the strongest shock


class ShockFlags(NamedTuple):
    """Where an open segment of a line writes its shock flags."""

    flags: Array  # from the line's first on
    lines: int  # in this sweep; 0 if nothing is to be flagged
    first: int  # the segment's first cell
    to_end: int  # its cells up to the end of the line; the others wrap around


@inline
def flag_shocks(
    model: Model, scheme: Stepper, derived: Array, cells: Pair, stride: int, to: ShockFlags
) -> None:
    """Flag the shocks in a range of a segment's cells, on both sides of a periodic boundary."""
    for wrapped in range(2 if to.lines else 0):
        start = max(cells[0] - to.to_end, 0) if wrapped else cells[0]
        stop = cells[1] - to.to_end if wrapped else min(cells[1], to.to_end)
        if start < stop:
            own = derived[:, wrapped * to.to_end * stride :]
            flags = to.flags[0 if wrapped else to.first * to.lines * stride :]
            scheme.flag_shocks(model, own, (start, stop), (stride, to.lines), flags)


@inline
def mix_along_shocks(
    model: Model, grid: Grid1D, segments: Array, line: Array, stride: int, shock_flags: Array
) -> bool:
    """Mix flagged neighbours within each open segment of a line, and clear marks[index].

    `segments` are the line's rows of `Segments.table`. Returns whether any cell was flagged.
    """
    found, start, size = 0, GHOSTS * stride, grid.cells * stride
    for i in range(size):
        found |= shock_flags[i]
    for k in range(len(segments) if found else 0):
        is_ring = grid.left == PERIODIC and not segments[k, 2]
        for lane in range(stride):
            i, last = segments[k, 0] * stride + lane, (segments[k, 1] - 1) * stride % size + lane
            left = load(model, line, start + i)
            around = _given(
                model, load(model, line, start + last), left, shock_flags[last], shock_flags[i]
            )
            taken = around = around if is_ring else zeros(left)
            for _ in range(segments[k, 1] - segments[k, 0]):
                after = i + stride if i + stride < size else lane
                right, given = load(model, line, start + after), around
                if i != last:
                    given = _given(model, left, right, shock_flags[i], shock_flags[after])
                store(line, start + i, plus(left, 1.0, plus(taken, -1.0, given)))
                left, taken, shock_flags[i] = right, given, 0
                i = after
    return found != 0


@inline
def _given(model: Model, left: State, right: State, left_mark: int, right_mark: int) -> State:
    """By the left cell to the right one. Where a shock lies between them, it is oblique."""
    if not (left_mark and right_mark):
        return zeros(left)
    oblique = model.shock_strength(model.to_primitive(left), model.to_primitive(right))
    share = _MIXED * min(left_mark, right_mark) / MARKS * (1 - oblique)
    return plus(zeros(left), share, plus(left, -1.0, right))
