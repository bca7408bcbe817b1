"""Quantiles and exceedance probabilities from values at quadrature nodes.

The nodes are too few to give a distribution. So their values are interpolated locally, by Lagrange
polynomials, to many weighted points, and the statistics are those of the points.

A level is the probability of a quantile. A normal score is Phi^-1 of a cumulative probability. See
interpolation.py for the terms row, germ and element.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.inlining import inline
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.interpolation import Points, interpolate_varying, is_wide, on_tensor_grid, points_at
from hyperuq.uq.method import Task

_STENCIL = 6  # nodes along each input; two narrower stencils estimate the error
# The points that are always affordable in total (about a second), and the fewest for each value.
_FREE_POINTS, _FEWEST_POINTS = 2**25, 256
# Points for each cell update of the scheme, so that they take under a tenth of its time.
_POINTS_PER_UPDATE = 0.05
_MAX_CACHED_INPUTS = 3  # the stencils of more inputs take too much memory to cache
# A probability below the first is recomputed with points that reach out to the second.
_RARE, _RAREST = 0.005, 1e-5


def weighted_scores(inputs: int, rarest: float, count: int, seed: int = 0) -> tuple[Array, Array]:
    """Return normal scores [input, point] and weights that cover tails as rare as `rarest`.

    One input gets equal steps. Several get Sobol points of a widened normal distribution, with the
    weights of importance sampling.
    """
    special = from_scipy("special")
    tail_score = -special.ndtri(rarest)
    if inputs == 1:
        scores = (np.linspace(-1, 1, count)[None] + seed % 3 / 1.5 / count) * min(
            tail_score + 3, 37
        )
        weights = np.exp(-0.5 * scores[0] ** 2)
    else:
        width = max(1.0, (tail_score**2 / inputs) ** 0.5)
        uniform = from_scipy("stats").qmc.Sobol(inputs, rng=seed).random(count).T
        scores = np.clip(width * special.ndtri(uniform), -37, 37)
        weights = np.exp(-0.5 * (1 - width**-2) * np.square(scores).sum(axis=0))
    return scores, weights / weights.sum()


def _points(basis: Basis, task: Task, rarest: float, count: int, seed: int) -> Points:
    """Choose about `count` weighted points, and build their interpolation stencils."""
    inputs, ndtr = task.inputs.values(), from_scipy("special").ndtr
    widest = min(basis.axes[0].germs.size, _STENCIL if count > 2 * _FEWEST_POINTS else 4)
    count *= 4 if rarest < _RARE and 1 < len(inputs) < 4 else 1
    scores, weights = weighted_scores(len(inputs), rarest, count, seed)
    germs = [one.germ_quantile(ndtr(z), ndtr(-z)) for one, z in zip(inputs, scores, strict=True)]
    return points_at(basis, germs, weights, widest)


class Refined:
    """The interpolation from the nodes of a basis to many weighted points, and their statistics."""

    def __init__(
        self,
        basis: Basis,
        task: Task,
        levels: Sequence[float],
        work: float,
        seed: int = 0,
        thinned: int = 1,
    ) -> None:
        """Choose as many points as are cheap beside `work`, the cell updates for each value.

        With a `work` of 0, the largest number is used. `levels` are the probabilities of the
        quantiles, and `thinned` divides the number of points.
        """
        # The arguments that `_for_tails` reuses.
        self.given = basis, task, work, seed
        self.basis, self.levels, self.workers = basis, np.array(levels), task.simulator.workers
        rarest = np.minimum(self.levels, 1 - self.levels).min(initial=0.05)
        affordable = max(
            _POINTS_PER_UPDATE * work, _FREE_POINTS / task.simulator.size, _FEWEST_POINTS
        )
        max_points = 2048 if len(task.inputs) == 1 else 4096
        count = min(max_points, 2 ** int(np.log2(affordable))) if work else max_points
        count = max(count // thinned, _FEWEST_POINTS)
        make = partial(_points, basis, task, rarest, count, seed)
        key = (basis.nodes.tobytes(), rarest, count, seed)
        self.points = task.once(key, make) if len(task.inputs) <= _MAX_CACHED_INPUTS else make()

    def of(self, values: Array) -> tuple[Array, Array]:
        """Return the quantiles [level, ...] of values[..., element, node], and their errors.

        The errors cover only extrapolation beyond the outermost nodes.
        """
        flat = on_tensor_grid(self.basis, values).reshape(-1, self.basis.weights.size)
        quantiles, errors = np.zeros((2, len(self.levels), len(flat)))
        quantiles[:] = flat[:, 0]

        def store_quantiles(rows: Array, fine: Array, guess: Array) -> None:
            # A single row is contiguous anyway, so the kernel is compiled only once.
            fine = np.ascontiguousarray(fine)
            # With one input the values form a few monotone pieces, which a stable sort merges
            # quickly.
            order = fine.argsort(stable=True) if len(self.basis.axes) == 1 else _order(fine)
            _weighted_quantiles(
                fine, guess, order, self.points.weights, self.levels, rows, quantiles, errors
            )

        interpolate_varying(self.points, self.workers, flat, store_quantiles)
        shape = (len(self.levels), *values.shape[:-2])
        return quantiles.reshape(shape), errors.reshape(shape)

    def exceedance(self, values: Array, thresholds: Array) -> Array:
        """Return P(value > threshold) as [threshold, ...], from values[..., element, node]."""
        flat = on_tensor_grid(self.basis, values).reshape(-1, self.basis.weights.size)
        probabilities = (flat[:, 0] > thresholds[:, None]).astype(float)
        low, high = flat.min(axis=1), flat.max(axis=1)
        # An interpolant stays within four ranges of the nodal values, unless it is of their
        # logarithms.
        rows = np.flatnonzero(_near(thresholds, low, high, 4).any(axis=0) | is_wide(low, high))
        probabilities[:, rows], rare = self._above(flat[rows], thresholds)
        if rare.any():
            tails = self._for_tails._above(flat[rows[rare.any(axis=0)]], thresholds)[0]
            rare_rows, is_rare = rows[rare.any(axis=0)], rare[:, rare.any(axis=0)]
            probabilities[:, rare_rows] = np.where(is_rare, tails, probabilities[:, rare_rows])
        return probabilities.clip(0, 1).reshape(len(thresholds), *values.shape[:-2])

    @cached_property
    def _for_tails(self) -> "Refined":
        """Return a second interpolation, whose points reach far into the tails."""
        return Refined(*self.given[:2], [_RAREST], *self.given[2:])

    def _above(self, flat: Array, thresholds: Array) -> tuple[Array, Array]:
        """Return the probabilities [threshold, row], and which are too rare for these points."""
        probabilities = (flat[:, 0] > thresholds[:, None]).astype(float)
        near = np.zeros(probabilities.shape, bool)

        def weigh(rows: Array, fine: Array, point_errors: Array) -> None:
            """Sum the weights of the points above each threshold."""
            near[:, rows] = _near(thresholds, fine.min(axis=1), fine.max(axis=1), 0.4)
            for at_threshold, threshold in zip(probabilities, thresholds, strict=True):
                above = fine > threshold
                at_threshold[rows] = np.where(above.all(axis=1), 1.0, above @ self.points.weights)

        interpolate_varying(self.points, self.workers, flat, weigh)
        return probabilities, near & (np.minimum(probabilities, 1 - probabilities) < _RARE)


def _order(values: Array) -> Array:
    """Return the argsort of each row, faster than NumPy but taking values within 1e-11 as ties.

    The indices are stored in the lowest bits of the values, which are then sorted directly.
    """
    index_mask = (1 << (values.shape[1] - 1).bit_length()) - 1
    keys = (values - values[:, :1] + 1e-290).view(np.int64)  # the sum keeps clear of denormals
    keys &= ~index_mask
    keys |= np.arange(values.shape[1])
    keys.view(float).sort()
    return np.bitwise_and(keys, index_mask, out=keys)


def _near(thresholds: Array, low: Array, high: Array, ranges: float) -> Array:
    """Tell which thresholds lie within `ranges` times high - low of the interval [low, high]."""
    return np.abs(thresholds[:, None] - 0.5 * (low + high)) <= (0.5 + ranges) * (high - low)


@kernel
def _weighted_quantiles(
    fine: Array,
    point_errors: Array,
    order: Array,
    weights: Array,
    levels: Array,
    rows: Array,
    found: Array,
    errors: Array,
) -> None:
    """Write the weighted quantiles of fine[row, point] to `found`, and their errors to `errors`.

    `order` sorts each row, and `point_errors` has the errors of the points. The empirical CDF is
    interpolated linearly, with each point at the middle of its weight.
    """
    cdf = np.empty(len(weights))
    for row in range(len(rows)):
        total = 0.0
        for rank in range(len(cdf)):
            weight = weights[np.uint64(order[row, rank])]
            total += weight
            cdf[rank] = total - 0.5 * weight
        for i in range(len(levels)):
            rank, fraction = place_among(cdf, levels[i])
            lower, upper = order[row, rank], order[row, rank + 1]
            found[i, rows[row]] = fine[row, lower] + fraction * (
                fine[row, upper] - fine[row, lower]
            )
            error = point_errors[lower, row] + fraction * (
                point_errors[upper, row] - point_errors[lower, row]
            )
            # Points that were clipped to the same value could as well be in the reverse order.
            first, last = rank, rank
            while first > 0 and fine[row, order[row, first - 1]] == fine[row, lower]:
                first -= 1
            while last + 1 < len(cdf) and fine[row, order[row, last + 1]] == fine[row, lower]:
                last += 1
            if last > first:
                weight_change = weights[order[row, last]] - weights[order[row, first]]
                mirrored = cdf[first] + cdf[last] + 0.5 * weight_change - levels[i]
                rank = min(max(place_among(cdf, mirrored)[0], first), last)
                error = max(error, point_errors[order[row, rank], row])
            errors[i, rows[row]] = error


@inline
def place_among(ascending: Array, value: float) -> tuple[int, float]:
    """Return the interval that contains the value, or the nearest, and the fraction below it."""
    low = interval_of(ascending, value)
    high = low + 1
    if value >= ascending[high] or value <= ascending[low]:
        return low, 1.0 if value >= ascending[high] else 0.0
    return low, (value - ascending[low]) / (ascending[high] - ascending[low])
