"""Quantiles of values at the nodes of a basis, by local interpolation at many weighted points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperuq.chaos.basis import Axis, Basis
from hyperuq.chaos.distributions import from_scipy
from hyperuq.chaos.quadrature import Array
from hyperuq.chaos.statistics import on_tensor_grid

_STENCIL, _VALUES_AT_ONCE = 6, 2**18
_TRUST = 0.05  # an interpolant may leave the range of its nearest nodes by 20 times its error


def weighted_scores(inputs: int, rarest: float, count: int) -> tuple[Array, Array]:
    """Even points [input, point] in normal scores that reach into both tails, and their weights."""
    special = from_scipy("special")
    depth = -special.ndtri(rarest)
    if inputs == 1:
        scores = np.linspace(-1, 1, count)[None] * min(depth + 3, 37)
        weights = np.exp(-0.5 * scores[0] ** 2)
    else:
        width = max(1.0, (depth**2 / inputs) ** 0.5)
        even = from_scipy("stats").qmc.Sobol(inputs, rng=0).random(count).T
        scores = np.clip(width * special.ndtri(even), -37, 37)
        weights = np.exp(-0.5 * (1 - width**-2) * np.square(scores).sum(axis=0))
    return scores, weights / weights.sum()


class Quantiles:
    def __init__(self, basis: Basis, levels: Sequence[float]) -> None:
        self.basis, self.levels = basis, np.array(levels)
        inputs, ndtr = len(basis.axes), from_scipy("special").ndtr
        rarest = np.minimum(self.levels, 1 - self.levels).min(initial=0.05)
        count = 2048 if inputs == 1 else 2**14 if rarest < 0.005 and inputs < 4 else 4096
        scores, self.weights = weighted_scores(inputs, rarest, count)
        self.germs = [
            axis.distribution.germ_quantile(ndtr(score), ndtr(-score))
            for axis, score in zip(basis.axes, scores, strict=True)
        ]
        widest = min(basis.axes[0].germs.size, _STENCIL)
        widths = (widest, max(widest - 1, 1), max(widest - 2, min(widest - 1, 2), 1))
        self.interpolants = [self._matrix(width) for width in widths]
        self.linear = self._matrix(min(widest, 2))
        self.corners = self.linear.indices.reshape(count, -1)
        self.outside = (self.linear.data.reshape(count, -1) < 0).any(axis=1) | (widest == 1)

    def of(self, values: Array) -> tuple[Array, Array]:
        """From values[..., element, node]: quantiles [level, ...], and how far each is a guess."""
        flat = on_tensor_grid(self.basis, values).reshape(-1, self.basis.weights.size)
        found, doubt = np.zeros((2, len(self.levels), len(flat)))
        found[:] = flat[:, 0]
        varying = np.flatnonzero(np.ptp(flat, axis=1))
        step = max(1, _VALUES_AT_ONCE // self.corners.size)
        for start in range(0, len(varying), step):
            rows = varying[start : start + step]
            for row, fine, guess in zip(rows, *self._refined(flat[rows].T), strict=True):
                order = fine.argsort()
                below = self.weights[order].cumsum() - 0.5 * self.weights[order]
                found[:, row] = np.interp(self.levels, below, fine[order])
                doubt[:, row] = np.interp(self.levels, below, guess[order])
        shape = (len(self.levels), *values.shape[:-2])
        return found.reshape(shape), doubt.reshape(shape)

    def exceedance(self, values: Array, thresholds: Array) -> Array:
        """From values[..., element, node]: the probabilities [threshold, ...] of being above."""
        flat = on_tensor_grid(self.basis, values).reshape(-1, self.basis.weights.size)
        found = (flat[:, 0] > thresholds[:, None]).astype(float)
        varying = np.flatnonzero(np.ptp(flat, axis=1))
        step = max(1, _VALUES_AT_ONCE // self.corners.size)
        for start in range(0, len(varying), step):
            fine = self._refined(flat[varying[start : start + step]].T)[0]
            for row, threshold in zip(found, thresholds, strict=True):
                row[varying[start : start + step]] = (fine > threshold) @ self.weights
        return found.clip(0, 1).reshape(len(thresholds), *values.shape[:-2])

    def _refined(self, nodal: Array) -> tuple[Array, Array]:
        """From [node, row] to [row, point]. Values that span decades may do better in logs."""
        fine, error = self._interpolated(nodal)
        sign = np.sign(nodal[0])
        smallest = (sign * nodal).min(axis=0)
        if (wide := (smallest > 0) & (np.abs(nodal).max(axis=0) > 10 * smallest)).any():
            logs, relative = self._interpolated(np.log(np.abs(nodal[:, wide])))
            size = np.exp(np.minimum(logs, 600))
            better = relative * size < error[:, wide]
            fine[:, wide] = np.where(better, sign[wide] * size, fine[:, wide])
            error[:, wide] = np.where(better, relative * size, error[:, wide])
        near = nodal[self.corners.T]
        held = np.clip(fine, near.min(axis=0), near.max(axis=0))
        trusted = error < _TRUST * np.abs(fine - held)
        guess = np.where(trusted, error, np.abs(self.linear @ nodal - held))
        return np.where(trusted, fine, held).T, (guess * self.outside[:, None]).T

    def _interpolated(self, nodal: Array) -> tuple[Array, Array]:
        best, second, third = (matrix @ nodal for matrix in self.interpolants)
        return best, np.abs(best - second) + np.abs(second - third)

    def _matrix(self, width: int) -> Any:
        count = len(self.weights)
        columns, factors = np.zeros((count, 1), int), np.ones((count, 1))
        for axis, germ in zip(self.basis.axes, self.germs, strict=True):
            column, factor = _lagrange(axis, germ, width)
            columns = (columns[:, :, None] * axis.germs.size + column[:, None]).reshape(count, -1)
            factors = (factors[:, :, None] * factor[:, None]).reshape(count, -1)
        entries = (factors.ravel(), columns.ravel(), np.arange(count + 1) * columns.shape[1])
        return from_scipy("sparse").csr_array(entries, shape=(count, self.basis.weights.size))


def _lagrange(axis: Axis, germ: Array, width: int) -> tuple[Array, Array]:
    """The places of the nodes nearest to each point, and their weights."""
    nodes = axis.germs.ravel()
    first = np.clip(np.searchsorted(nodes, germ) - width // 2, 0, len(nodes) - width)
    column = first[:, None] + np.arange(width)
    stencil, factor = nodes[column], np.ones(column.shape)
    for i in range(width):
        for j in set(range(width)) - {i}:
            factor[:, i] *= (germ - stencil[:, j]) / (stencil[:, i] - stencil[:, j])
    return column, factor
