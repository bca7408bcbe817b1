"""Keeping a strong shock that lies along the grid from breaking up (Quirk 1994).

A flux that keeps contacts sharp lets neighbouring lines drift apart inside such a shock. So the
first sweep of a step marks the cells in one, and the second mixes them along it. Each new state is
a mean of old ones, and a flow that does not vary along the shock stays exactly as it is.
"""

from typing import Any

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, load, plus, store, to_bits
from hyperuq.models.interface import Model, zeros
from hyperuq.schemes.grid import GHOSTS, PERIODIC, Grid

_MIXED = 0.25  # of the difference between two cells: more would not damp a zigzag further
_MARKS = 255  # of the strongest shock


@inline
def mark_shocks(model: Model, primitive: Array, cells: Any, sizes: Any, marks: Array) -> None:
    """For a range of a line's cells. `sizes` are the stride and the number of lines."""
    stride, lines = sizes
    start, stop, found = (GHOSTS + cells[0]) * stride, (GHOSTS + cells[1]) * stride, 0
    for i in range(start, stop):
        left, right = load(model, primitive, i - stride), load(model, primitive, i + stride)
        found |= to_bits(model.shock_strength(left, right))
    for i in range(start, stop if found else start):
        left, right = load(model, primitive, i - stride), load(model, primitive, i + stride)
        strength = model.shock_strength(left, right)
        if strength > 0:
            marks[(i // stride - GHOSTS) * lines * stride + i % stride] = int(_MARKS * strength)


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
    share = _MIXED * min(left_mark, right_mark) / _MARKS * (1 - oblique)
    return plus(zeros(left), share, plus(left, -1.0, right))
