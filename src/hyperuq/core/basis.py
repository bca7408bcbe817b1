"""Gauss rules, and orthonormal polynomials at their nodes, for each element of the random space."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array

NO_WEIGHT = 1e-16  # a node with less is lost in the round-off of a moment
_FAR = 4.0  # times the largest sum of squared polynomials that a uniform input has


class Recurrence(NamedTuple):
    """x p_k = coupling[k] p_(k+1) + centre[k] p_k + coupling[k-1] p_(k-1), with p_0 = 1."""

    centre: Array
    coupling: Array


def gauss_rule(recurrence: Recurrence, order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights for (2.10), which sum to 1, and polynomials[degree, node] up to `order`.

    The weights are 1 / sum p_k^2, which unlike eigenvectors is accurate far out in a tail.
    """
    centre, coupling = recurrence
    nodes = np.linalg.eigvalsh(np.diag(centre) + np.diag(coupling, -1))
    previous, current = np.zeros_like(nodes), np.ones_like(nodes)
    polynomials, squares = [current], current.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(len(nodes) - 1):
            following = ((nodes - centre[k]) * current - coupling[k - 1] * previous) / coupling[k]
            previous, current = current, following
            squares += current**2
            polynomials += [current] if k < order else []
        weights = np.nan_to_num(1 / squares)  # an overflow is a weight below 1e-308
    return nodes, weights / weights.sum(), np.where(weights > 0, polynomials, 0.0)


def hermite(count: int) -> Recurrence:
    """For the standard normal distribution."""
    return Recurrence(np.zeros(count), np.sqrt(np.arange(1, count)))


def laguerre(count: int, shape: float) -> Recurrence:
    """For the gamma distribution of unit scale."""
    k = np.arange(count)
    return Recurrence(2.0 * k + shape, np.sqrt(k * (k + shape - 1))[1:])


def jacobi(count: int, alpha: float, beta: float) -> Recurrence:
    """For the beta distribution, stretched over (-1, 1). Legendre's is alpha = beta = 1."""
    k, total = np.arange(1.0, count), alpha + beta
    s = 2 * k + total - 2
    centre = np.append((alpha - beta) / total, (alpha - beta) * (total - 2) / (s * (s + 2)))
    last = np.append(1.0, (k[1:] + total - 2) / (s[1:] - 1))  # 0/0 at k = 1, for total = 1
    square = 4 * k * (k + alpha - 1) * (k + beta - 1) * last / (s**2 * (s + 1))
    return Recurrence(centre, np.sqrt(square))


def lanczos(count: int, points: Array, weights: Array) -> Recurrence:
    """For a discrete measure with many more points than `count`."""
    vectors = np.zeros((count, len(points)))
    vectors[0] = np.sqrt(weights / weights.sum())
    centre, coupling = np.zeros(count), np.zeros(count - 1)
    for k in range(count):
        following = points * vectors[k]
        centre[k] = vectors[k] @ following
        if k < count - 1:
            for _ in range(2):  # once leaves round-off that grows from step to step
                following -= (vectors[: k + 1] @ following) @ vectors[: k + 1]
            coupling[k] = np.linalg.norm(following)
            vectors[k + 1] = following / coupling[k]
    return Recurrence(centre, coupling)


class Axis(NamedTuple):
    """The Gauss rules of one input. Its elements have equal probability."""

    points: Array  # [element, node]: the input's values
    germs: Array  # likewise, the variable of the polynomials
    weights: Array  # likewise, summing to 1 in each element
    polynomials: Array  # [element, degree, node]


def gauss_axis(
    recurrences: Iterable[Recurrence], order: int, value: Callable[[Array], Array] = np.asarray
) -> Axis:
    """From a recurrence for each element, and the input as a function of the germ."""
    rules = (gauss_rule(recurrence, order) for recurrence in recurrences)
    germs, weights, polynomials = map(np.array, zip(*rules, strict=True))
    return Axis(value(germs), germs, weights, polynomials)


@dataclass(frozen=True)
class Basis:
    """Polynomials up to a total degree, orthonormal (2.3) in each element, on a tensor grid."""

    axes: tuple[Axis, ...]
    degrees: Array  # [mode, input]; mode 0 is the constant 1
    points: Array  # [input, element, node]
    weights: Array  # [element, node], summing to 1 in each element
    values: Array  # [element, mode, node]

    @property
    def nodes(self) -> Array:
        """[input, element and node]"""
        return self.points.reshape(len(self.points), self.weights.size)

    @cached_property
    def projection(self) -> Array:
        """[element, node, mode]: values at the nodes, times this, are the moments."""
        return np.ascontiguousarray((self.values * self.weights[:, None]).transpose(0, 2, 1))

    @cached_property
    def evaluation(self) -> Array:
        """The values, without those so large that they would show a moment's round-off.

        Only nodes of a weight below 1e-16 have any.
        """
        return np.where(np.abs(self.values) > 1e8, 0.0, self.values)

    @cached_property
    def far_out(self) -> Array:
        """[element, node]: in a tail, where polynomials outgrow those of a uniform input."""
        with np.errstate(over="ignore"):
            return np.square(self.values).sum(axis=1) > _FAR * len(self.degrees) ** 2

    def evaluate(self, moments: Array) -> Array:
        """u(xi_q) = sum_k u_k phi_k(xi_q) (2.4), from [element, component, cell, mode]."""
        return moments @ self.evaluation[:, None]

    def project(self, states: Array) -> Array:
        """u_k = sum_q w_q u(xi_q) phi_k(xi_q) (2.5). A constant's higher modes are exactly 0."""
        level = states[..., int(self.weights[0].argmax()), None]
        moments = (states - level) @ self.projection[:, None]
        moments[..., :1] += level
        return moments


def tensor_basis(axes: tuple[Axis, ...], order: int) -> Basis:
    count, (elements, nodes) = len(axes), axes[0].germs.shape if axes else (1, 1)
    degrees = np.array([d for total in range(order + 1) for d in _partitions(total, count)], int)
    element, node = (np.indices((n,) * count).reshape(count, n**count) for n in (elements, nodes))
    points = np.empty((count, elements**count, nodes**count))
    weights = np.ones(points.shape[1:])
    values = np.ones((len(weights), len(degrees), nodes**count))
    for i, axis in enumerate(axes):
        points[i] = axis.points[np.ix_(element[i], node[i])]
        weights *= axis.weights[np.ix_(element[i], node[i])]
        values *= axis.polynomials[np.ix_(element[i], degrees[:, i], node[i])]
    return Basis(axes, degrees, points, weights, values)


def mean_and_std(basis: Basis, values: Array) -> tuple[Array, Array]:
    """Of values[..., element, node]. For an expansion these are (2.8) and (2.9)."""
    weights = basis.weights.ravel() / len(basis.weights)
    flat = values.reshape(*values.shape[:-2], -1)
    level = flat[..., int(weights.argmax())]  # so that a constant has a deviation of exactly 0
    deviation = flat - level[..., None]
    shift = deviation @ weights
    deviation -= shift[..., None]
    return level + shift, np.sqrt(np.square(deviation, out=deviation) @ weights)


def _partitions(total: int, parts: int) -> Iterator[tuple[int, ...]]:
    if parts == 0:
        yield from [()] if total == 0 else []
        return
    for first in range(total, -1, -1):
        for rest in _partitions(total - first, parts - 1):
            yield (first, *rest)
