"""Rules that contain coarser ones, so that the same runs tell how far off they may be.

An input that fills an interval gets the nodes of Clenshaw and Curtis (1960) in its probability. Any
other gets equal steps in its normal score, which reach the tails. Both converge fast on a smooth
solution, and as well as any rule across a jump.
"""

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
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.prediction import Prediction, between_nodes, predicted
from hyperuq.uq.quantiles import on_tensor_grid
from hyperuq.uq.statistics import SOBOL, at_nodes, by_key, named, nodal_statistics, over_rows
from hyperuq.uq.tails import Tails

FEWEST_NODES, MOST_NODES = 5, 2047
_LIMITS = (4.75, 3.5, 3.0, 2.5, 2.0)  # of the normal score, of which the data may not allow all
_CUT_OFF, _LEAST_CUT_OFF = 0.06, 1e-4  # of the data's variance: by the fewest nodes, and by many
_WIDEST_STEP = 1.1  # in the normal score, up to which nodes are spread to follow a heavy tail
_DEAREST = 100  # times the cost of a run at the medians, up to which nodes follow a heavy tail
_OUTERMOST = 0.6  # the range of normal scores at each end whose nodes tell of the tail beyond
_BEYOND_OUTERMOST = (0.5, 100)  # the range of what lies beyond them, over what they add
_DEGREES = {True: 16, False: 6}  # to which weights are exact, by whether the input is flat
_LARGEST_FACTOR = 10  # by which that may raise a weight; a heavy tail would dominate beyond
_FLAT = 1.4  # the range of nearly all values, over that of 90 %; a normal input has 2.3
_FEW_NODES, _OF_HIGHEST = 9, 0.7  # see `_highest_modes`
_OF_POINTS = 1e-3  # a probability is a sum over points, which all rules may round alike
_OF_READING = 2e-5  # of the deviation: a quantile is read between two such points
_LEAST_SHARE = 0.4  # of the distance to the coarser rules, where they are seen to converge fast


def is_flat(one: Distribution) -> bool:
    below = np.array([1e-4, 0.05, 0.95, 1 - 1e-4])
    germs = one.germ_quantile(below, 1 - below)
    return bool(germs[3] - germs[0] < _FLAT * (germs[2] - germs[1]))


def orthonormal(flat: bool, standard: Array, degree: int) -> Array:
    """[..., degree]: Legendre's polynomials of a variable in (-1, 1), or Hermite's of a score."""
    k = np.arange(degree + 1.0)
    if flat:
        return np.polynomial.legendre.legvander(standard, degree) * np.sqrt(2 * k + 1)
    return np.polynomial.hermite_e.hermevander(standard, degree) / np.sqrt(k.clip(1).cumprod())


class Nested:
    """So many nodes along each input, as far into the tails as the data need and allow."""

    def __init__(self, task: Task, nodes: int) -> None:
        self.inputs, self.nodes = [*task.inputs.values()], nodes
        self.flat = [is_flat(one) for one in self.inputs]
        self.tails = Tails(task.simulator)
        usual = 2.6 + (1.1 if task.exceedance else 0.6) * np.log2(nodes / FEWEST_NODES)
        needed = self.tails.reach_for(max(_CUT_OFF * (FEWEST_NODES / nodes) ** 2, _LEAST_CUT_OFF))
        needed = np.minimum(needed, _WIDEST_STEP * (nodes - 1) / 2)
        flat = np.array(self.flat, bool)
        reaches = [np.where(flat, limit, min(usual, limit)) for limit in _LIMITS]
        further = np.maximum(needed - reaches[0], 0) * ~flat
        for share in np.linspace(1, 0, 8, endpoint=False) if further.any() else ():
            with suppress(InputError):
                corners = self._place(reaches[0] + share * further)
                points = np.hstack([task.simulator.joint.at_quantiles(0.5), corners])
                median, *costs = task.simulator.relative_costs(points)
                if max(costs) <= _DEAREST * median:
                    task.simulator.check(corners)
                    return
        for reach in reaches:
            try:
                if (corners := self._place(reach)).size:
                    task.simulator.check(corners)
                return
            except InputError as error:
                refusal = error
        raise refusal

    def _place(self, reach: Array) -> Array:
        """Put the nodes out to this `reach` of `Tails`. Returns the corners [input, corner]."""
        special, steps = from_scipy("special"), np.linspace(-1, 1, self.nodes)
        self.reach = reach
        self.standard = [
            np.sin(steps * np.pi / 2) * special.erf(score / 2**0.5) if flat else steps * score
            for flat, score in zip(self.flat, reach, strict=True)
        ]
        self.basis = self._every(slice(None))
        return np.transpose(list(product(*(axis.points[0, [0, -1]] for axis in self.basis.axes))))

    def _germs(self, variable: int, standard: Array) -> Array:
        sides = (self._below(variable, sign * standard) for sign in (1, -1))
        return self.inputs[variable].germ_quantile(*sides)

    def _below(self, variable: int, standard: Array) -> Array:
        return (1 + standard) / 2 if self.flat[variable] else from_scipy("special").ndtr(standard)

    def _every(self, some: slice) -> Basis:
        """The rule of these nodes of each input."""
        axes = []
        for i, one in enumerate(self.inputs):
            germs = self._germs(i, self.standard[i])
            if (np.diff(germs) <= 0).any():  # rounded together at an end
                germs = germs + 1e-15 * np.ptp(germs) * np.arange(len(germs))
            germs, weights = germs[None, some], _weights(self.flat[i], self.standard[i][some])[None]
            axes.append(Axis(one.value(germs), germs, weights, np.ones((1, *germs.shape))))
        return tensor_basis(tuple(axes), 0)

    def add_errors(self, task: Task, values: Array, solution: Solution) -> None:
        """Give it its own errors and a prediction, from values[row, field, place, element, node].

        The error is the distance to the rules of half the nodes. Across a jump that is a bound, and
        about twice the mean error. It is at least what the tails may add.
        """
        own = by_key(task, solution)
        solution.own_errors = errors = {key: np.zeros(np.shape(one)) for key, one in own.items()}
        if not self.inputs:
            return
        for half in self._coarser(task, values, solution, 2):
            errors |= {key: np.maximum(errors[key], np.abs(half[key] - own[key])) for key in own}
        outermost, factor = self._of_outermost(task, values, solution)
        if self.nodes > _FEW_NODES:
            self._sharpen(task, values, solution, errors)
        else:
            rest = np.stack([self._highest_modes(row) for row in values], axis=1)
            # Modes that have fallen far below the deviation go on falling.
            rest *= np.clip(2 * np.sqrt(rest / (solution.std + 1e-300)), _LEAST_SHARE, 1)
            for output, statistic, _ in named(task, Solution(solution.mean, solution.std)):
                key, most = (output.name, statistic), _OF_HIGHEST * output.of(rest)
                errors[key], outermost[key] = (
                    np.minimum(x[key], most) for x in (errors, outermost)
                )
        solution.tail_errors = {key: factor * one for key, one in outermost.items()}
        unseen = from_scipy("special").ndtr(-self.reach).sum()  # on one side
        for (name, statistic), found in own.items():
            if statistic == "exceedance":
                errors[name, statistic] += np.where(found % 1 == 0, unseen, 0.01 * unseen)
                errors[name, statistic] += _OF_POINTS * np.sqrt(found * (1 - found))
            elif statistic in ("mean", "std"):
                larger = np.maximum(errors[name, statistic], solution.tail_errors[name, statistic])
                errors[name, statistic] = larger + 0.1 * unseen * own[name, "std"]
            elif statistic not in SOBOL:
                errors[name, statistic] += _OF_READING * own[name, "std"]
        solution.prediction = self._prediction(values)

    def _of_outermost(
        self, task: Task, values: Array, solution: Solution
    ) -> tuple[dict[Key, Array], float]:
        """What the outermost nodes add to means and deviations, and what lies beyond over that.

        The latter is the ratio that the data have, as a heavy tail goes on where a light one ends.
        """
        widths = 2 * self.reach / (self.nodes - 1)
        counts = np.maximum(np.round(_OUTERMOST / widths), 1).astype(int) * ~np.array(self.flat)
        axes = []
        for i, (axis, k) in enumerate(zip(self.basis.axes, counts, strict=True)):
            weights = _weights(self.flat[i], self.standard[i][k : self.nodes - k])
            axes.append(axis._replace(weights=np.pad(weights, k)[None]))
        plain = replace(task, quantiles=(), exceedance={}, sobol=False)
        inner = tensor_basis(tuple(axes), 0)
        rows = over_rows([nodal_statistics(plain, inner, row) for row in values])
        without = by_key(plain, Solution(**rows))
        moments = by_key(plain, Solution(solution.mean, solution.std))
        beyond, with_outermost = map(self.tails.lost, (self.reach, self.reach - counts * widths))
        ratios = beyond / np.maximum(with_outermost - beyond, _LEAST_CUT_OFF)
        factor = float(np.clip(ratios.max(), *_BEYOND_OUTERMOST))
        return {key: np.abs(without[key] - one) for key, one in moments.items()}, factor

    def _prediction(self, values: Array) -> Prediction:
        grid, indices = on_tensor_grid(self.basis, values), np.arange(self.nodes)
        between = between_nodes([self._below(*own) for own in enumerate(self.standard)])
        at = [np.interp(x, indices, own) for x, own in zip(between, self.standard, strict=True)]
        points = [one.value(self._germs(i, at[i])) for i, one in enumerate(self.inputs)]
        found = np.array([predicted(grid, self.standard, point) for point in np.transpose(at)])
        by_sample = found.reshape(*found.shape[:2], *values.shape[:3]).transpose(1, 3, 0, 2, 4)
        return Prediction(np.array(points), *by_sample)

    def _highest_modes(self, values: Array) -> Array:
        """The size of the last two along any input, as halves of few nodes overstate."""
        grid = kept = on_tensor_grid(self.basis, values - values[..., :1])
        for i, (axis, flat, at) in enumerate(
            zip(self.basis.axes, self.flat, self.standard, strict=True), 1
        ):
            root = np.sqrt(axis.weights.T)
            modes = np.linalg.qr(root * orthonormal(flat, at, len(at) - 3))[0]
            kept = np.moveaxis(np.moveaxis(kept, i, -1) @ (root * modes) @ (modes / root).T, -1, i)
        return np.sqrt(
            np.square(grid - kept).reshape(*values.shape[:2], -1) @ self.basis.weights[0]
        )

    def _sharpen(
        self, task: Task, values: Array, solution: Solution, errors: dict[Key, Array]
    ) -> None:
        """Where the distance falls faster than at a jump, it will go on to."""
        plain = replace(task, quantiles=(), exceedance={}, sobol=False)
        quarters = list(self._coarser(plain, values, solution, 4))
        for output, statistic, own in named(plain, Solution(solution.mean, solution.std)):
            key = output.name, statistic
            if not output.is_single:
                far = np.max([np.abs(one[key] - own) for one in quarters], axis=0)
                near, far = (one.sum(axis=-1, keepdims=True) for one in (errors[key], far))
                errors[key] *= np.clip(2 * near / (far + 1e-300), _LEAST_SHARE, 1)

    def _coarser(
        self, task: Task, values: Array, solution: Solution, step: int
    ) -> Iterator[dict[Key, Array]]:
        grid = on_tensor_grid(self.basis, values)
        for first in (0, step // 2):
            if len(range(self.nodes)[some := slice(first, None, step)]) > 2:
                own = grid[:, *[some] * len(self.inputs)].reshape(*values.shape[:-1], -1)
                check = replace(task, is_check=True, shared=None)
                found = at_nodes(check, self._every(some), own, solution.steps, 1 + first)
                yield by_key(task, found)


def _weights(flat: bool, at: Array) -> Array:
    """Each node's share of the probability, changed as little as makes it exact for polynomials."""
    faces = np.concatenate([[-1], 0.5 * (at[1:] + at[:-1]), [1]])
    shares = np.diff(faces) if flat else np.exp(-0.5 * at**2)
    shares /= shares.sum()
    for degree in range(min(len(at) - 1, _DEGREES[flat]), 0, -1):
        values = orthonormal(flat, at, degree)
        factors = values @ np.linalg.inv(values.T * shares @ values)[0]
        if factors.min() > 0.05 and (flat or factors.max() < _LARGEST_FACTOR):
            return shares * factors / (shares @ factors)
    return shares
