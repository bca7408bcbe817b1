"""Interpolation between the nodes of a tensor grid, to detect aliasing.

Equally spaced nodes can all sample a wave at the same phase, and so can every embedded rule. An
extra run between the nodes then differs from the interpolated value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.uq.simulator import ROUND_OFF

# The probabilities near which the test points lie, and their fractional positions between two
# nodes. No small multiple of all the fractions is near an integer, so no wave can have the same
# phase at the nodes and at all test points.
LEVELS, _FRACTIONS = (0.15, 0.85, 0.38, 0.62), (0.382, 0.586, 0.732, 0.455)
_STENCIL = 6  # nodes along each input


class Prediction(NamedTuple):
    """The values that the nodes predict at a few test points."""

    points: Array  # [variable, sample]
    values: Array  # [field, sample, row, cell], where a row is an output time or other outputs
    # Same shape: how far a run may differ, given the roughness of the nodal values.
    tolerance: Array

    def missed(self, runs: Array) -> Array:
        """Return by how much the runs at the test points differ, beyond the tolerance."""
        allowed = self.tolerance + ROUND_OFF * np.abs(runs)
        return np.maximum(np.abs(runs - self.values) - allowed, 0)


def between_nodes(below: Sequence[Array]) -> Array:
    """Return the test points [variable, point] as fractional node indices.

    `below` holds the cumulative probabilities of each variable's nodes.
    """
    indices = np.zeros((len(below), len(LEVELS)))
    for variable, cdf in enumerate(below):
        interval = np.clip(np.searchsorted(cdf, np.roll(LEVELS, variable)) - 1, 1, len(cdf) - 3)
        indices[variable] = interval + np.roll(_FRACTIONS, -variable)
    return indices


def predicted(grid: Array, nodes: Sequence[Array], at: Sequence[float]) -> tuple[Array, Array]:
    """Return the local interpolant of grid[value, first input, ...] at a point, and a tolerance.

    The tolerance is the stencil's highest divided difference, scaled so that for a jump at the
    point it equals the height of the jump.
    """
    width = min(_STENCIL, len(nodes[0]))
    intervals = [
        int(np.searchsorted(axis_nodes, x)) - 1 for axis_nodes, x in zip(nodes, at, strict=True)
    ]
    stencil_starts = np.clip(np.add(intervals, 1 - width // 2), 0, len(nodes[0]) - width)
    value = block = grid[:, *(slice(start, start + width) for start in stencil_starts)]
    tolerance = np.zeros(len(grid))
    for axis, (axis_nodes, x, start) in enumerate(zip(nodes, at, stencil_starts, strict=True), 1):
        offsets = axis_nodes[start : start + width] - x
        coefficients = np.linalg.inv(np.vander(offsets / np.ptp(offsets), increasing=True))
        value = np.moveaxis(value, 1, -1) @ coefficients[0]
        divided_difference = (
            np.moveaxis(block, axis, -1) @ coefficients[-1] / (coefficients[-1] @ (offsets > 0))
        )
        tolerance = np.maximum(
            tolerance, np.abs(divided_difference).reshape(len(grid), -1).max(axis=1)
        )
    return value, tolerance
