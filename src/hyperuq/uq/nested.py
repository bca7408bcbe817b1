"""Nested quadrature rules, whose embedded coarser rules give an error estimate from the same runs.

An input that fills a bounded interval ("flat", see `is_flat`) gets the nodes of Clenshaw and
Curtis (1960) in its cumulative probability F. Any other gets equal steps in its normal score z =
Phi^-1(F), which reach into the tails. Both converge fast for a smooth solution, and as well as any
rule across a jump.

A germ is the variable in which an input's orthogonal polynomials are built. The data are the
initial values, parameters and boundary values, which can be evaluated without a run. A row is an
output time, or holds other outputs such as gauges. These rules have only one element.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hyperuq.core.basis import Axis, Basis, tensor_basis
from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.inputs.distributions import Distribution
from hyperuq.uq.interpolation import on_tensor_grid
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.prediction import Prediction, between_nodes, predicted
from hyperuq.uq.statistics import SOBOL, at_nodes, by_key, named, nodal_statistics, over_rows
from hyperuq.uq.tails import Tails, normal_cdf

FEWEST_NODES, MOST_NODES = 5, 2047
# Limits on the outermost normal score, tried in turn until the data are admissible.
_SCORE_LIMITS = (4.75, 3.5, 3.0, 2.5, 2.0)
# The fraction of the data's variance that may be cut off: with the fewest nodes, and with many.
_CUT_OFF, _LEAST_CUT_OFF = 0.06, 1e-4
_WIDEST_STEP = 1.1  # the largest step in the normal score when following a heavy tail
# Nodes follow a heavy tail while a run there costs at most this many runs at the medians.
_MAX_COST_RATIO = 100
# The width, in normal scores, of the outer band of nodes from which a tail is extrapolated.
_OUTER_BAND = 0.6
# Bounds on the contribution of the tail, relative to that of this band.
_TAIL_FACTOR_RANGE = (0.5, 100)
_DEGREES = {True: 16, False: 6}  # the highest degree of exactness, by whether the input is flat
# The most that exactness may multiply a weight by; with more, a heavy tail would dominate.
_LARGEST_FACTOR = 10
_FLAT_RATIO = 1.4  # see `is_flat`; a normal input has a ratio of 2.3
# With up to 9 nodes, errors are capped at 0.7 times `_highest_modes`.
_FEW_NODES, _MODE_FACTOR = 9, 0.7
# An error floor for probabilities, which are sums over points that all rules may round alike.
_PROBABILITY_FLOOR = 1e-3
# An error floor for quantiles, which are interpolated between two such points, in units of the
# standard deviation.
_QUANTILE_FLOOR = 2e-5
_MIN_ERROR_FACTOR = 0.4  # the smallest factor on the error where convergence is seen to be fast


def is_flat(one: Distribution) -> bool:
    """Tell whether a distribution fills a bounded interval, rather than having tails.

    It does if the central 99.98 % of its germ is not much wider than the central 90 %.
    """
    below = np.array([1e-4, 0.05, 0.95, 1 - 1e-4])
    germs = one.germ_quantile(below, 1 - below)
    return bool(germs[3] - germs[0] < _FLAT_RATIO * (germs[2] - germs[1]))


def orthonormal(flat: bool, standard: Array, degree: int) -> Array:
    """Evaluate the orthonormal polynomials up to `degree`, as [..., degree].

    They are Legendre polynomials of a variable in (-1, 1) if `flat`, and otherwise Hermite
    polynomials of a normal score.
    """
    k = np.arange(degree + 1.0)
    if flat:
        return np.polynomial.legendre.legvander(standard, degree) * np.sqrt(2 * k + 1)
    return np.polynomial.hermite_e.hermevander(standard, degree) / np.sqrt(k.clip(1).cumprod())


class Nested:
    """A nested tensor rule that reaches as far into the tails as the data need and allow.

    It has `nodes` nodes along each input. `standard` holds them as 2 F - 1 for a flat input, and
    as normal scores otherwise. `reach` is the normal score of each input's outermost nodes.
    """

    def __init__(self, task: Task, nodes: int) -> None:
        """Place the nodes as far out as the data's variance needs and admissibility allows."""
        self.inputs, self.nodes = [*task.inputs.values()], nodes
        self.flat = [is_flat(one) for one in self.inputs]
        self.tails = Tails(task.simulator)
        default_reach = 2.6 + (1.1 if task.exceedance else 0.6) * np.log2(nodes / FEWEST_NODES)
        needed = self.tails.reach_for(max(_CUT_OFF * (FEWEST_NODES / nodes) ** 2, _LEAST_CUT_OFF))
        needed = np.minimum(needed, _WIDEST_STEP * (nodes - 1) / 2)
        flat = np.array(self.flat, bool)
        reaches = [np.where(flat, limit, min(default_reach, limit)) for limit in _SCORE_LIMITS]
        extension = np.maximum(needed - reaches[0], 0) * ~flat
        for fraction in np.linspace(1, 0, 8, endpoint=False) if extension.any() else ():
            with suppress(InputError):
                corners = self._place_nodes(reaches[0] + fraction * extension)
                points = np.hstack([task.simulator.joint.at_quantiles(0.5), corners])
                median, *costs = task.simulator.relative_costs(points)
                if max(costs) <= _MAX_COST_RATIO * median:
                    task.simulator.check(corners)
                    return
        for reach in reaches:
            try:
                if (corners := self._place_nodes(reach)).size:
                    task.simulator.check(corners)
                return
            except InputError as error:
                last_error = error
        raise last_error

    def _place_nodes(self, reach: Array) -> Array:
        """Place the nodes out to the normal scores `reach`. Returns the corners [input, corner]."""
        uniform = np.linspace(-1, 1, self.nodes)
        self.reach = reach
        self.standard = [
            np.sin(uniform * np.pi / 2) * math.erf(score / 2**0.5) if flat else uniform * score
            for flat, score in zip(self.flat, reach, strict=True)
        ]
        self.basis = self._every(slice(None))
        return np.transpose(list(product(*(axis.points[0, [0, -1]] for axis in self.basis.axes))))

    def _germs(self, variable: int, standard: Array) -> Array:
        """Map `standard` coordinates of one input to values of its germ."""
        below_and_above = (self._cdf(variable, sign * standard) for sign in (1, -1))
        return self.inputs[variable].germ_quantile(*below_and_above)

    def _cdf(self, variable: int, standard: Array) -> Array:
        """Map `standard` coordinates of one input to cumulative probabilities."""
        return (1 + standard) / 2 if self.flat[variable] else from_scipy("special").ndtr(standard)

    def _every(self, some: slice) -> Basis:
        """Return the tensor rule that uses this slice of the nodes of each input."""
        axes = []
        for i, one in enumerate(self.inputs):
            germs = self._germs(i, self.standard[i])
            if (np.diff(germs) <= 0).any():  # nodes have been rounded together near a bound
                germs = germs + 1e-15 * np.ptp(germs) * np.arange(len(germs))
            germs, weights = germs[None, some], _weights(self.flat[i], self.standard[i][some])[None]
            axes.append(Axis(one.value(germs), germs, weights, np.ones((1, *germs.shape))))
        return tensor_basis(tuple(axes), 0)

    def add_errors(self, task: Task, values: Array, solution: Solution) -> None:
        """Set the solution's `own_errors`, `tail_errors` and `prediction`.

        `values` is [row, field, cell, element, node]. The error estimate is the larger difference
        from the two embedded rules, of the even and of the odd nodes. Across a jump that is an
        upper bound, and about twice the mean error. It is at least what the tails may contribute.
        """
        statistics = by_key(task, solution)
        solution.own_errors = errors = {
            key: np.zeros(np.shape(one)) for key, one in statistics.items()
        }
        if not self.inputs:
            return
        for embedded in self._embedded_statistics(task, values, solution, 2):
            errors |= {
                key: np.maximum(errors[key], np.abs(embedded[key] - statistics[key]))
                for key in statistics
            }
        outermost, factor = self._tail_contribution(task, values, solution)
        if self.nodes > _FEW_NODES:
            self._reduce_where_smooth(task, values, solution, errors)
        else:
            residual = np.stack([self._highest_modes(row) for row in values], axis=1)
            # Modes that are already far below the standard deviation will keep decaying.
            residual *= np.clip(
                2 * np.sqrt(residual / (solution.std + 1e-300)), _MIN_ERROR_FACTOR, 1
            )
            for output, statistic, _ in named(task, Solution(solution.mean, solution.std)):
                key, cap = (output.name, statistic), _MODE_FACTOR * output.of(residual)
                errors[key], outermost[key] = (np.minimum(x[key], cap) for x in (errors, outermost))
        solution.tail_errors = {key: factor * one for key, one in outermost.items()}
        # The probability beyond the nodes, in one tail.
        tail_probability = normal_cdf(-self.reach).sum()
        for (name, statistic), value in statistics.items():
            if statistic == "exceedance":
                errors[name, statistic] += np.where(
                    value % 1 == 0, tail_probability, 0.01 * tail_probability
                )
                errors[name, statistic] += _PROBABILITY_FLOOR * np.sqrt(value * (1 - value))
            elif statistic in ("mean", "std"):
                larger = np.maximum(errors[name, statistic], solution.tail_errors[name, statistic])
                errors[name, statistic] = larger + 0.1 * tail_probability * statistics[name, "std"]
            elif statistic not in SOBOL:
                errors[name, statistic] += _QUANTILE_FLOOR * statistics[name, "std"]
        solution.prediction = self._prediction(values)

    def _tail_contribution(
        self, task: Task, values: Array, solution: Solution
    ) -> tuple[dict[Key, Array], float]:
        """Return what the outermost nodes add to each mean and standard deviation, and a factor.

        The factor extrapolates that to the tail beyond the nodes. It is measured on the data,
        because a heavy tail goes on contributing where a light one has ended.
        """
        widths = 2 * self.reach / (self.nodes - 1)
        counts = np.maximum(np.round(_OUTER_BAND / widths), 1).astype(int) * ~np.array(self.flat)
        axes = []
        for i, (axis, k) in enumerate(zip(self.basis.axes, counts, strict=True)):
            weights = _weights(self.flat[i], self.standard[i][k : self.nodes - k])
            axes.append(axis._replace(weights=np.pad(weights, k)[None]))
        moments_task = replace(task, quantiles=(), exceedance={}, sobol=False)
        inner = tensor_basis(tuple(axes), 0)
        rows = over_rows([nodal_statistics(moments_task, inner, row) for row in values])
        without_outermost = by_key(moments_task, Solution(**rows))
        moments = by_key(moments_task, Solution(solution.mean, solution.std))
        lost_beyond, with_outermost = map(
            self.tails.lost, (self.reach, self.reach - counts * widths)
        )
        ratios = lost_beyond / np.maximum(with_outermost - lost_beyond, _LEAST_CUT_OFF)
        factor = float(np.clip(ratios.max(), *_TAIL_FACTOR_RANGE))
        return {key: np.abs(without_outermost[key] - one) for key, one in moments.items()}, factor

    def _prediction(self, values: Array) -> Prediction:
        """Interpolate the values at a few points between the nodes, for the aliasing check."""
        grid, indices = on_tensor_grid(self.basis, values), np.arange(self.nodes)
        fractional_indices = between_nodes([self._cdf(*own) for own in enumerate(self.standard)])
        test_points = [
            np.interp(x, indices, own)
            for x, own in zip(fractional_indices, self.standard, strict=True)
        ]
        points = [one.value(self._germs(i, test_points[i])) for i, one in enumerate(self.inputs)]
        predictions = np.array(
            [predicted(grid, self.standard, point) for point in np.transpose(test_points)]
        )
        by_sample = predictions.reshape(*predictions.shape[:2], *values.shape[:3]).transpose(
            1, 3, 0, 2, 4
        )
        return Prediction(np.array(points), *by_sample)

    def _highest_modes(self, values: Array) -> Array:
        """Return the L2 norm of the modes that are among the two highest along any input.

        This caps the error of a rule with few nodes, whose embedded rules overstate it.
        """
        grid = low_modes = on_tensor_grid(self.basis, values - values[..., :1])
        for i, (axis, flat, standard) in enumerate(
            zip(self.basis.axes, self.flat, self.standard, strict=True), 1
        ):
            sqrt_weights = np.sqrt(axis.weights.T)
            modes = np.linalg.qr(sqrt_weights * orthonormal(flat, standard, len(standard) - 3))[0]
            low_modes = np.moveaxis(
                np.moveaxis(low_modes, i, -1) @ (sqrt_weights * modes) @ (modes / sqrt_weights).T,
                -1,
                i,
            )
        return np.sqrt(
            np.square(grid - low_modes).reshape(*values.shape[:2], -1) @ self.basis.weights[0]
        )

    def _reduce_where_smooth(
        self, task: Task, values: Array, solution: Solution, errors: dict[Key, Array]
    ) -> None:
        """Scale down the errors of non-scalar outputs that converge faster than at a jump.

        The factor is 2 e_2 / e_4, clipped to [_MIN_ERROR_FACTOR, 1], where e_k is the difference
        from the rules of every k-th node. Such fast convergence is assumed to continue.
        """
        moments_task = replace(task, quantiles=(), exceedance={}, sobol=False)
        quarters = list(self._embedded_statistics(moments_task, values, solution, 4))
        for output, statistic, value in named(moments_task, Solution(solution.mean, solution.std)):
            key = output.name, statistic
            if not output.is_scalar:
                e_4 = np.max([np.abs(one[key] - value) for one in quarters], axis=0)
                e_2, e_4 = (one.sum(axis=-1, keepdims=True) for one in (errors[key], e_4))
                errors[key] *= np.clip(2 * e_2 / (e_4 + 1e-300), _MIN_ERROR_FACTOR, 1)

    def _embedded_statistics(
        self, task: Task, values: Array, solution: Solution, step: int
    ) -> Iterator[dict[Key, Array]]:
        """Yield the statistics from up to two embedded rules, each of every `step`-th node."""
        grid = on_tensor_grid(self.basis, values)
        for offset in (0, step // 2):
            if len(range(self.nodes)[subset := slice(offset, None, step)]) > 2:
                subset_values = grid[:, *[subset] * len(self.inputs)].reshape(
                    *values.shape[:-1], -1
                )
                check = replace(task, is_check=True, shared=None)
                found = at_nodes(
                    check, self._every(subset), subset_values, solution.steps, 1 + offset
                )
                yield by_key(task, found)


def _weights(flat: bool, at: Array) -> Array:
    """Return the quadrature weights of the nodes `at`.

    They are the nodes' shares of the probability, changed as little as is needed to integrate
    polynomials exactly. The degree is lowered until no weight becomes too small or too large.
    """
    bin_edges = np.concatenate([[-1], 0.5 * (at[1:] + at[:-1]), [1]])
    probabilities = np.diff(bin_edges) if flat else np.exp(-0.5 * at**2)
    probabilities /= probabilities.sum()
    for degree in range(min(len(at) - 1, _DEGREES[flat]), 0, -1):
        values = orthonormal(flat, at, degree)
        factors = values @ np.linalg.inv(values.T * probabilities @ values)[0]
        if factors.min() > 0.05 and (flat or factors.max() < _LARGEST_FACTOR):
            return probabilities * factors / (probabilities @ factors)
    return probabilities
