"""Keeping a strong shock that lies along the grid in one piece.

A flux that keeps contacts sharp lets neighbouring lines drift apart inside it (Quirk 1994). So the
first sweep of a step marks the cells in one, and the second mixes them along it. Each new state is
a mean of old ones, and a flow that does not vary along the shock stays exactly as it is.
"""

from hyperuq.core.grid import GHOSTS, PERIODIC, Grid
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, plus, store

_MIXED = 0.25  # of the difference between two cells: more would not damp a zigzag further
MARKS = 255  # of the strongest shock


@inline
def unmark_closed_faces(runs: Array, grid: Grid, stride: int, marks: Array) -> None:
    """Where one of a line's `Runs` begins at the end of another, nothing may mix."""
    for k in range(len(runs)):
        first = runs[k, 0]
        if runs[k, 2] and runs[k - 1, 1] % grid.cells == first:
            for cell in (first, (first - 1) % grid.cells):
                marks[cell * stride : (cell + 1) * stride] = 0


@inline
def mix_along_shocks(model: Model, grid: Grid, line: Array, stride: int, marks: Array) -> bool:
    """Use and clear marks[index]. Returns whether there were any."""
    found, start, size = 0, GHOSTS * stride, grid.cells * stride
    for i in range(size):
        found |= marks[i]
    for lane in range(stride if found else 0):
        first, last = lane, size - stride + lane
        left = load(model, line, start + first)
        around = _given(model, load(model, line, start + last), left, marks[last], marks[first])
        taken = around = around if grid.left == PERIODIC else zeros(left)
        for i in range(first, last + 1, stride):
            right, given = load(model, line, start + i + stride), around
            if i < last:
                given = _given(model, left, right, marks[i], marks[i + stride])
            store(line, start + i, plus(left, 1.0, plus(taken, -1.0, given)))
            left, taken, marks[i] = right, given, 0
    return found != 0


@inline
def _given(model: Model, left: State, right: State, left_mark: int, right_mark: int) -> State:
    """By the left cell to the right one. Where a shock lies between them, it is oblique."""
    if not (left_mark and right_mark):
        return zeros(left)
    oblique = model.shock_strength(model.to_primitive(left), model.to_primitive(right))
    share = _MIXED * min(left_mark, right_mark) / MARKS * (1 - oblique)
    return plus(zeros(left), share, plus(left, -1.0, right))
