"""Copying grid lines out of a field, the array of all cells of a 2-D grid, and back.

The states of lines along y get their axes swapped on the way.

A field is [component, index], row by row along x, after GHOSTS unused cells. Each cell holds
`stride` lanes: one for a sample, or one for each quadrature node. SQUARE is the side of the blocks
that `transpose` handles.
"""

from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import SQUARE, Array, load, prefetch, store, transpose

_PREFETCH_DISTANCE = 8  # cells to prefetch, as the processor does not predict the accesses along y


class Bundle(NamedTuple):
    """The position of some neighbouring grid lines in a field."""

    axis: int
    first: int  # the first grid line
    pitch: int  # values in a row along x
    stride: int  # values in a cell


@inline
def move(source: Array, start: int, target: Array, to: int, cells: int, stride: int) -> None:
    """Copy so many cells from `source`, beginning at `start`, to `target`, beginning at `to`."""
    for c in range(len(source)):
        old, new = source[c, start * stride :], target[c, to * stride :]
        for i in range(cells * stride):
            new[i] = old[i]


@inline
def copy_lines(
    model: Model, where: Bundle, field: Array, lines: Array, cells: Pair, back: bool
) -> None:
    """Copy a range of cells from a field into lines[line, component, index]; if `back`, reverse.

    Along x, a bundle has only one line.
    """
    (axis, first, pitch, stride), start = where, GHOSTS * where.stride
    count = cells[1] - cells[0]
    if count <= 0:  # the lines lie within a wall
        return
    if axis == 0:
        in_line = GHOSTS + cells[0]
        in_field = in_line + first * pitch // stride
        if back:
            move(lines[0], in_line, field, in_field, count, stride)
        else:
            move(field, in_field, lines[0], in_line, count, stride)
        return
    end_of_squares = cells[1] - count % SQUARE if len(lines) == SQUARE else cells[0]
    _copy_squares(model, field[:, start + first :], pitch, lines, (cells[0], end_of_squares), back)
    for cell in range(end_of_squares, cells[1]):
        for i in range(first * stride, (first + len(lines)) * stride, SQUARE):
            prefetch(model, field, start + (cell + _PREFETCH_DISTANCE) * pitch + i)
        for k in range(len(lines)):
            for lane in range(stride):
                field_index = start + cell * pitch + (first + k) * stride + lane
                line_index = start + cell * stride + lane
                if back:
                    store(field, field_index, model.turn(load(model, lines[k], line_index)))
                else:
                    store(lines[k], line_index, model.turn(load(model, field, field_index)))


@inline
def _copy_squares(
    model: Model, field: Array, pitch: int, lines: Array, cells: Pair, back: bool
) -> None:
    """Copy SQUARE lines along y, of one value a cell, by transposing square blocks.

    This takes half as long as copying number by number.
    """
    line_pitch = lines.strides[0] // lines.itemsize
    if back:
        _swap_axes(model, lines, cells)
    for c in range(len(field)):
        for cell in range(cells[0], cells[1], SQUARE):
            in_field, in_lines = field[c, cell * pitch :], lines[0, c, GHOSTS + cell :]
            if back:
                transpose(in_lines, line_pitch, in_field, pitch)
            else:
                transpose(in_field, pitch, in_lines, line_pitch)
    if not back:
        _swap_axes(model, lines, cells)


@inline
def _swap_axes(model: Model, lines: Array, cells: Pair) -> None:
    for k in range(len(lines)):
        for i in range(GHOSTS + cells[0], GHOSTS + cells[1]):
            store(lines[k], i, model.turn(load(model, lines[k], i)))
