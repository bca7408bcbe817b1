"""Cell averages: of data that may jump anywhere, and of those on another grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyperuq.core.grid import Grid2D, Mesh
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

# Boole's rule. Its ends lie just inside, so that a jump on a face belongs to neither cell.
_PLACES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_WEIGHTS = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_PIECES, _DEPTH = 32, 5  # which place a jump to 1e-8 cells
_MOST_POINTS, _PLANAR_POINTS = 2**21, 2**16  # at once, which bounds the memory
_SIMPSON = np.array([1, 4, 1]) / 6
_ROUGH = 0.1  # a fourth difference over the change: 1 at a jump, and less on four cells a wave
_FINEST_LATTICE = 32  # points along a side of a cell that is not smooth


def cell_averages(
    data: Callable[[Array, Array], Array], samples: int, starts: Array, width: float
) -> Array:
    """[component, sample, cell], where data(sample[i], x[i, j]) is [component, i, j].

    An interval that is not smooth is cut into pieces, and so on.
    """
    step = max(1, _MOST_POINTS // (16 * samples))
    parts = [
        _averages(data, np.arange(samples), starts[None, first : first + step], width, _DEPTH)
        for first in range(0, len(starts), step)
    ]
    return np.concatenate(parts, axis=-1)


def _averages(
    data: Callable[[Array, Array], Array], sample: Array, starts: Array, width: float, depth: int
) -> Array:
    x = starts[:, None] + width * _PLACES[:, None]
    values = data(sample, x.reshape(len(x), -1))
    values = values.reshape(*values.shape[:2], *x.shape[1:])
    middle = values[:, :, 2]
    change = values - middle[:, :, None]  # so that a constant stays exactly what it is
    averages = middle + _WEIGHTS @ change
    smooth = 1e-3 * np.abs(change).max(axis=2) + 1e-13 * np.abs(middle)
    row, column = np.nonzero((np.abs(_FOURTH_DIFFERENCE @ change) > smooth).any(axis=0))
    if depth and len(row):
        # Data that are rough throughout a piece are noise at this scale: look no deeper.
        calm = np.bincount(row)[row] < (_PIECES // 2 if depth < _DEPTH - 1 else np.inf)
        row, column, piece = row[calm], column[calm], width / _PIECES
        pieces = np.broadcast_to(starts, middle.shape[1:])[row, column, None]
        pieces = pieces + piece * np.arange(_PIECES)
        for first in range(0, len(row), step := _MOST_POINTS // (16 * _PIECES)):
            some = slice(first, first + step)
            finer = _averages(data, sample[row[some]], pieces[some], piece, depth - 1)
            averages[:, row[some], column[some]] = finer.mean(axis=-1)
    return averages


def planar_averages(data: Callable[..., Array], samples: int, plane: Grid2D) -> Array:
    """[component, sample, cell], where data(sample[i], x[i, j], y[i, j]) is [component, i, j].

    By Simpson's rule. A cell that is not smooth takes the mean over a lattice, which is as fine
    as the number of such cells in its sample allows.
    """
    centres, widths = plane.places, [axis.width() for axis in plane]
    inset = max(_PLACES[0], *(8 * np.spacing(max(-x.start, x.end)) / x.width() for x in plane))

    def around(sample: Array, cells: Any, offsets: Array) -> Array:
        """[component, sample, point of the square lattice, cell]"""
        x, y = (
            (centre[cells][..., None, :] + width * offset.reshape(-1, 1)).reshape(len(cells), -1)
            for centre, width, offset in zip(
                centres, widths, np.meshgrid(offsets, offsets), strict=True
            )
        )
        values = data(sample, x, y)
        return values.reshape(*values.shape[:2], len(offsets) ** 2, -1)

    parts, rough, step = [], [], max(1, _PLANAR_POINTS // (9 * samples))
    for first in range(0, plane.cells, step):
        cells = np.arange(first, min(first + step, plane.cells))[None]
        values = around(np.arange(samples), cells, (0.5 - inset) * np.array([-1, 0, 1]))
        change = values - values[:, :, 4:5]  # so that a constant stays exactly what it is
        parts.append(values[:, :, 4] + np.outer(_SIMPSON, _SIMPSON).ravel() @ change)
        bends = np.vstack([np.kron(np.eye(3), [1, -2, 1]), np.kron([1, -2, 1], np.eye(3))]) @ change
        smooth = 0.5 * np.abs(change).max(axis=2) + 1e-13 * np.abs(values[:, :, 4])
        rough.append((np.abs(bends).max(axis=2) > smooth).any(axis=0))
    averages, (sample, cell) = np.concatenate(parts, -1), np.nonzero(np.concatenate(rough, -1))
    affordable = np.sqrt((8 * plane.cells + _PLANAR_POINTS) / np.bincount(sample)[sample])
    fineness = np.minimum(2 ** np.floor(np.log2(affordable)), _FINEST_LATTICE).astype(int)
    for count in np.unique(fineness[fineness > 2]):
        chosen = np.flatnonzero(fineness == count)
        for some in np.array_split(chosen, 1 + len(chosen) * count**2 // _PLANAR_POINTS):
            values = around(sample[some], cell[some, None], (np.arange(count) + 0.5) / count - 0.5)
            change = values[..., 0] - values[..., :1, 0]
            averages[:, sample[some], cell[some]] = values[..., 0, 0] + change.mean(axis=-1)
    return averages


def are_smooth(data: Callable[..., Array], grid: Mesh) -> Array:
    """[sample, cell], where data(*places) is [component, sample, cell].

    A jump that crosses a cell crosses one of its diagonals.
    """
    smooth = np.array(True)
    for signs in [(1, 1), (1, -1)][: len(grid.axes)]:
        steps = [sign * axis.width() for sign, axis in zip(signs, grid.axes, strict=False)]
        middle, bend, change = data(*grid.places), 0.0, 0.0
        for share, weight in zip(_PLACES - 0.5, _FOURTH_DIFFERENCE, strict=True):
            places = (at + share * step for at, step in zip(grid.places, steps, strict=True))
            own = data(*places) - middle if share else 0.0
            bend, change = bend + weight * own, np.maximum(change, np.abs(own))
        smooth = smooth & (np.abs(bend) <= _ROUGH * change + 1e-13 * np.abs(middle)).all(axis=0)
    return smooth


def transferred(
    values: Array, shape: tuple[int, ...], wanted: tuple[int, ...], finer: bool, at_points: bool
) -> Array:
    """Of values[..., cell], between grids of these shapes. `finer` is said of the wanted one."""
    values = values.reshape(*values.shape[:-1], *shape)
    transfer = _refined if finer else interpolated if at_points else _coarsened
    for axis, cells in enumerate(wanted, -len(wanted)):
        values = transfer(values.swapaxes(axis, -1), cells).swapaxes(axis, -1)
    return values.reshape(*values.shape[: -len(wanted)], -1)


def _refined(coarse: Array, cells: int) -> Array:
    """Linear between the centres."""
    count = coarse.shape[-1]
    place = np.clip((np.arange(cells) + 0.5) * count / cells - 0.5, 0, count - 1)
    left = np.minimum(place.astype(int), count - 2)
    return coarse[..., left] + (place - left) * np.diff(coarse)[..., left]


def interpolated(values: Array, cells: int) -> Array:
    """At the centres of so many cells, by the polynomial through the nearest six values."""
    count = values.shape[-1]
    place, width = (np.arange(cells) + 0.5) * count / cells - 0.5, min(count, 6)
    first = np.clip(np.floor(place).astype(int) - 2, 0, count - width)
    found = level = values[..., first]  # so that a constant stays exactly what it is
    for k in range(1, width):
        factors = [(place - first - j) / (k - j) for j in range(width) if j != k]
        found = found + np.prod(factors, axis=0) * (values[..., first + k] - level)
    return found


def _coarsened(fine: Array, cells: int) -> Array:
    count, level = fine.shape[-1], fine[..., :1]
    if count == 2 * cells:
        return 0.5 * (fine[..., ::2] + fine[..., 1::2])
    integral = np.concatenate([0 * level, (fine - level).cumsum(axis=-1)], axis=-1) / count
    curve = from_scipy("interpolate").CubicSpline(np.linspace(0, 1, count + 1), integral, axis=-1)
    return level + np.diff(curve(np.linspace(0, 1, cells + 1))) * cells
