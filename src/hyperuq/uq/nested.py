"""Rules that contain coarser ones, so that the same runs tell how far off they may be.

An input that fills an interval gets the nodes of Clenshaw and Curtis (1960) in its probability. Any
other gets equal steps in its normal score, which reach the tails. Both converge fast on a smooth
solution, and as well as any rule across a jump.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from hyperuq.core.basis import Axis, Basis, tensor_basis
from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.inputs.distributions import Distribution
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.quantiles import on_tensor_grid
from hyperuq.uq.statistics import at_nodes, by_key, named

FEWEST_NODES, MOST_NODES = 5, 2047
_LIMITS = (4.75, 3.5, 3.0, 2.5, 2.0)  # of the normal score, of which the data may not allow all
_DEGREES = {True: 16, False: 6}  # to which weights are exact, by whether the input is flat
_FLAT = 1.4  # the range of nearly all values, over that of 90 %; a normal input has 2.3
_FEW_NODES, _OF_HIGHEST = 9, 0.7  # see `_highest_modes`
_OF_POINTS = 1e-3  # a probability is a sum over points, which all rules may round alike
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
    """So many nodes along each input, as far into the tails as the data are admissible."""

    def __init__(self, task: Task, nodes: int) -> None:
        self.inputs = [*task.inputs.values()]
        self.flat = [is_flat(one) for one in self.inputs]
        reach = 2.6 + (1.1 if task.exceedance else 0.6) * np.log2(nodes / FEWEST_NODES)
        special, refusals = from_scipy("special"), []
        for limit in _LIMITS:
            scores = np.linspace(-1, 1, nodes) * min(reach, limit)
            even = np.sin(np.linspace(-1, 1, nodes) * np.pi / 2) * special.erf(limit / 2**0.5)
            self.standard = [even if flat else scores for flat in self.flat]
            self.below = [(1 + even) / 2 if flat else special.ndtr(scores) for flat in self.flat]
            self.basis = self._every(slice(None))
            ends = [axis.points[0, [0, -1]] for axis in self.basis.axes]
            try:
                if ends:
                    task.simulator.check(np.transpose(list(product(*ends))))
                return
            except InputError as error:
                refusals.append(error)
        raise refusals[-1]

    def _every(self, some: slice) -> Basis:
        axes = []
        for one, flat, at, below in zip(
            self.inputs, self.flat, self.standard, self.below, strict=True
        ):
            germs = one.germ_quantile(below, below[::-1])
            if (np.diff(germs) <= 0).any():  # rounded together at an end
                germs = germs + 1e-15 * np.ptp(germs) * np.arange(len(germs))
            germs, weights = germs[None, some], _weights(flat, at[some])[None]
            axes.append(Axis(one.value(germs), germs, weights, np.ones((1, *germs.shape))))
        return tensor_basis(tuple(axes), 0)

    def errors(self, task: Task, values: Array, solution: Solution) -> dict[Key, Array]:
        """From values[row, field, place, element, node]: the distance to the rules of half.

        Across a jump that is a bound, and about twice the mean error.
        """
        own = by_key(task, solution)
        errors = {key: np.zeros(np.shape(one)) for key, one in own.items()}
        if not self.inputs:
            return errors
        for half in self._coarser(task, values, solution, 2):
            errors = {key: np.maximum(errors[key], np.abs(half[key] - own[key])) for key in own}
        if len(self.below[0]) > _FEW_NODES:
            self._sharpen(task, values, solution, errors)
        else:
            rest = np.stack([self._highest_modes(row) for row in values], axis=1)
            for output, statistic, _ in named(task, Solution(solution.mean, solution.std)):
                key = output.name, statistic
                errors[key] = np.minimum(errors[key], _OF_HIGHEST * output.of(rest))
        unseen = sum(below[0] for below in self.below)  # beyond the last nodes, on one side
        for (name, statistic), found in own.items():
            if statistic == "exceedance":
                errors[name, statistic] += np.where(found % 1 == 0, unseen, 0.01 * unseen)
                errors[name, statistic] += _OF_POINTS * np.sqrt(found * (1 - found))
            elif statistic in ("mean", "std"):
                errors[name, statistic] += 0.1 * unseen * own[name, "std"]
        return errors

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
        grid, count = on_tensor_grid(self.basis, values), len(self.below[0])
        for first in (0, step // 2):
            if len(range(count)[some := slice(first, None, step)]) > 2:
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
        if factors.min() > 0.05:
            return shares * factors / (shares @ factors)
    return shares
