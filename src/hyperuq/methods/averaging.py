"""Cell averages of data that may jump anywhere."""

from collections.abc import Callable

import numpy as np

from hyperuq.compiled.rows import Array

# Boole's rule. Its ends lie just inside, so that a jump on a face belongs to neither cell.
_PLACES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_WEIGHTS = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_PIECES, _DEPTH, _MOST_POINTS = 32, 5, 2**21


def cell_averages(
    data: Callable[[Array, Array], Array], samples: int, starts: Array, width: float
) -> Array:
    """[component, sample, cell], where data(sample[i], x[i, j]) is [component, i, j].

    An interval that is not smooth is cut into pieces, and so on, which places a jump to 1e-8 cells.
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
