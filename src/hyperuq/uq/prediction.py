"""What the nodes of a tensor grid predict of the runs at a few points between them.

Equally spaced nodes can all see a wave at one phase (aliasing), and so can every part of them. A
run that they have not seen shows that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array

# The probabilities near which the points lie, and where in the interval between two nodes. No
# small multiple of all the fractions is near a whole number, so no wave fits them and the nodes.
LEVELS, _FRACTIONS = (0.15, 0.85, 0.38, 0.62), (0.382, 0.586, 0.732, 0.455)
_STENCIL = 6  # nodes along each input


class Prediction(NamedTuple):
    points: Array  # [variable, sample]
    values: Array  # [field, sample, row, place]
    tolerance: Array  # likewise: how far a run may be from them, given how rough the nodes are


def between_nodes(below: Sequence[Array]) -> Array:
    """[variable, point], as fractional indices of the nodes, which have these probabilities."""
    found = np.zeros((len(below), len(LEVELS)))
    for variable, own in enumerate(below):
        interval = np.clip(np.searchsorted(own, np.roll(LEVELS, variable)) - 1, 1, len(own) - 3)
        found[variable] = interval + np.roll(_FRACTIONS, -variable)
    return found


def predicted(grid: Array, nodes: Sequence[Array], at: Sequence[float]) -> tuple[Array, Array]:
    """The local interpolant of grid[value, first input, ...] at a point, and its tolerance.

    That is the highest difference of the nodes, scaled to be the height of a jump at the point.
    """
    width = min(_STENCIL, len(nodes[0]))
    intervals = [int(np.searchsorted(own, x)) - 1 for own, x in zip(nodes, at, strict=True)]
    firsts = np.clip(np.add(intervals, 1 - width // 2), 0, len(nodes[0]) - width)
    value = block = grid[:, *(slice(first, first + width) for first in firsts)]
    tolerance = np.zeros(len(grid))
    for axis, (own, x, first) in enumerate(zip(nodes, at, firsts, strict=True), 1):
        offsets = own[first : first + width] - x
        coefficients = np.linalg.inv(np.vander(offsets / np.ptp(offsets), increasing=True))
        value = np.moveaxis(value, 1, -1) @ coefficients[0]
        highest = (
            np.moveaxis(block, axis, -1) @ coefficients[-1] / (coefficients[-1] @ (offsets > 0))
        )
        tolerance = np.maximum(tolerance, np.abs(highest).reshape(len(grid), -1).max(axis=1))
    return value, tolerance
