"""A basis: polynomial values at nodes, and weights, for each element of the random space."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperuq.chaos.distributions import Distribution
from hyperuq.chaos.quadrature import Array, gauss_rule
from hyperuq.errors import within

_FAR = 4.0  # times the largest sum of squared polynomials that a uniform input has


@dataclass(frozen=True)
class Axis:
    """The Gauss rules of one input. Its elements have equal probability."""

    distribution: Distribution
    germs: Array  # [element, node]
    weights: Array  # [element, node], summing to 1 in each element
    polynomials: Array  # [element, degree, node]


@dataclass(frozen=True)
class Basis:
    """Polynomials up to a total degree, orthonormal in each element, on a tensor grid."""

    axes: tuple[Axis, ...]
    degrees: Array  # [mode, input]; mode 0 is the constant 1
    points: Array  # [input, element, node]
    weights: Array  # [element, node], summing to 1 in each element
    values: Array  # [element, mode, node]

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
        """[element, component, cell, mode] to [element, component, cell, node]."""
        return moments @ self.evaluation[:, None]

    def project(self, states: Array) -> Array:
        """The reverse of `evaluate`. What is constant gets higher modes of exactly zero."""
        level = states[..., int(self.weights[0].argmax()), None]
        moments = (states - level) @ self.projection[:, None]
        moments[..., :1] += level
        return moments


def make_basis(
    inputs: Mapping[str, Distribution], order: int, nodes: int, elements: int = 1
) -> Basis:
    """`nodes` and `elements` count each direction."""
    axes = tuple(_axis(*named, order, nodes, elements) for named in inputs.items())
    return tensor_basis(axes, order)


def tensor_basis(axes: tuple[Axis, ...], order: int) -> Basis:
    count, (elements, nodes) = len(axes), axes[0].germs.shape if axes else (1, 1)
    degrees = np.array([d for total in range(order + 1) for d in _partitions(total, count)], int)
    element, node = (np.indices((n,) * count).reshape(count, n**count) for n in (elements, nodes))
    points = np.empty((count, elements**count, nodes**count))
    weights = np.ones(points.shape[1:])
    values = np.ones((len(weights), len(degrees), nodes**count))
    for i, axis in enumerate(axes):
        points[i] = axis.distribution.value(axis.germs)[np.ix_(element[i], node[i])]
        weights *= axis.weights[np.ix_(element[i], node[i])]
        values *= axis.polynomials[np.ix_(element[i], degrees[:, i], node[i])]
    return Basis(axes, degrees, points, weights, values)


def _axis(name: str, distribution: Distribution, order: int, nodes: int, elements: int) -> Axis:
    with within(f"uncertain.{name}"):
        rules = [
            gauss_rule(distribution.recurrence(nodes, element, elements), order)
            for element in range(elements)
        ]
    return Axis(distribution, *map(np.array, zip(*rules, strict=True)))


def _partitions(total: int, parts: int) -> Iterator[tuple[int, ...]]:
    if parts == 0:
        yield from [()] if total == 0 else []
        return
    for first in range(total, -1, -1):
        for rest in _partitions(total - first, parts - 1):
            yield (first, *rest)
