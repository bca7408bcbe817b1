"""Copying lines out of a field and back. Those along y are turned on the way."""

from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, Pair
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import SQUARE, Array, load, prefetch, store, transpose

_AHEAD = 8  # cells; the processor does not foresee a walk along y


class Bundle(NamedTuple):
    """Where some neighbouring lines lie in a field."""

    axis: int
    first: int  # line
    pitch: int  # values in a row along x
    stride: int


@inline
def move(source: Array, start: int, target: Array, to: int, cells: int, stride: int) -> None:
    for c in range(len(source)):
        old, new = source[c, start * stride :], target[c, to * stride :]
        for i in range(cells * stride):
            new[i] = old[i]


@inline
def copy_lines(
    model: Model, where: Bundle, field: Array, lines: Array, cells: Pair, back: bool
) -> None:
    """Some cells of lines[line, component, index]. Along x there is only one."""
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
    rest = cells[1] - count % SQUARE if len(lines) == SQUARE else cells[0]
    _copy_squares(model, field[:, start + first :], pitch, lines, (cells[0], rest), back)
    for cell in range(rest, cells[1]):
        for i in range(first * stride, (first + len(lines)) * stride, SQUARE):
            prefetch(model, field, start + (cell + _AHEAD) * pitch + i)
        for k in range(len(lines)):
            for lane in range(stride):
                outer = start + cell * pitch + (first + k) * stride + lane
                inner = start + cell * stride + lane
                if back:
                    store(field, outer, model.turn(load(model, lines[k], inner)))
                else:
                    store(lines[k], inner, model.turn(load(model, field, outer)))


@inline
def _copy_squares(
    model: Model, field: Array, pitch: int, lines: Array, cells: Pair, back: bool
) -> None:
    """Of SQUARE lines along y, which have one lane. This takes half as long as number by number."""
    apart = lines.strides[0] // lines.itemsize
    if back:
        _turn(model, lines, cells)
    for c in range(len(field)):
        for cell in range(cells[0], cells[1], SQUARE):
            outer, inner = field[c, cell * pitch :], lines[0, c, GHOSTS + cell :]
            if back:
                transpose(inner, apart, outer, pitch)
            else:
                transpose(outer, pitch, inner, apart)
    if not back:
        _turn(model, lines, cells)


@inline
def _turn(model: Model, lines: Array, cells: Pair) -> None:
    for k in range(len(lines)):
        for i in range(GHOSTS + cells[0], GHOSTS + cells[1]):
            store(lines[k], i, model.turn(load(model, lines[k], i)))
