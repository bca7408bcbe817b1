"""The polynomial chaos basis: Gauss rules, and orthonormal polynomials at their nodes.

The random space may be divided into elements, each with its own rule and polynomials. A mode is
one polynomial phi_k of the basis, and a moment u_k is its coefficient. A node xi_q is a quadrature
point. Equation numbers are those of Schlachter and Schneider's paper.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array

NO_WEIGHT = 1e-16  # a node with a smaller weight is lost in the round-off of a moment
_TAIL_FACTOR = 4.0  # a node is in a tail if sum_k phi_k^2 exceeds this times modes^2


class Recurrence(NamedTuple):
    """The three-term recurrence of orthonormal polynomials, which starts from p_0 = 1.

    x p_k = coupling[k] p_(k+1) + centre[k] p_k + coupling[k-1] p_(k-1)
    """

    centre: Array
    coupling: Array


def gauss_rule(recurrence: Recurrence, order: int) -> tuple[Array, Array, Array]:
    """Return the nodes and weights of (2.10), and polynomials[degree, node] up to `order`.

    The nodes are the eigenvalues of the Jacobi matrix, as in the Golub-Welsch algorithm. The
    weights sum to 1. They are computed as 1 / sum p_k^2, which stays accurate far out in a tail,
    where the eigenvectors do not.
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
    """Return the Hermite recurrence, for the standard normal distribution."""
    return Recurrence(np.zeros(count), np.sqrt(np.arange(1, count)))


def laguerre(count: int, shape: float) -> Recurrence:
    """Return the Laguerre recurrence, for the gamma distribution of unit scale."""
    k = np.arange(count)
    return Recurrence(2.0 * k + shape, np.sqrt(k * (k + shape - 1))[1:])


def jacobi(count: int, alpha: float, beta: float) -> Recurrence:
    """Return the Jacobi recurrence, for the beta distribution stretched over (-1, 1).

    alpha and beta are the distribution's parameters, so alpha = beta = 1 gives Legendre's.
    """
    k, total = np.arange(1.0, count), alpha + beta
    s = 2 * k + total - 2
    centre = np.append((alpha - beta) / total, (alpha - beta) * (total - 2) / (s * (s + 2)))
    quotient = np.append(1.0, (k[1:] + total - 2) / (s[1:] - 1))  # 0/0 at k = 1, for total = 1
    square = 4 * k * (k + alpha - 1) * (k + beta - 1) * quotient / (s**2 * (s + 1))
    return Recurrence(centre, np.sqrt(square))


def lanczos(count: int, points: Array, weights: Array) -> Recurrence:
    """Return the recurrence of a discrete measure, by the Lanczos method.

    The measure must have many more points than `count`.
    """
    vectors = np.zeros((count, len(points)))
    vectors[0] = np.sqrt(weights / weights.sum())
    centre, coupling = np.zeros(count), np.zeros(count - 1)
    for k in range(count):
        following = points * vectors[k]
        centre[k] = vectors[k] @ following
        if k < count - 1:
            for _ in range(2):  # orthogonalising only once leaves round-off that grows with k
                following -= (vectors[: k + 1] @ following) @ vectors[: k + 1]
            coupling[k] = np.linalg.norm(following)
            vectors[k + 1] = following / coupling[k]
    return Recurrence(centre, coupling)


class Axis(NamedTuple):
    """The Gauss rules and polynomials of one uncertain input, on elements of equal probability."""

    points: Array  # [element, node]: the input's values
    germs: Array  # [element, node]: the germ, which is the variable of the polynomials
    weights: Array  # [element, node], summing to 1 in each element
    polynomials: Array  # [element, degree, node]


def gauss_axis(
    recurrences: Iterable[Recurrence], order: int, value: Callable[[Array], Array] = np.asarray
) -> Axis:
    """Return the `Axis` for one recurrence per element. `value` maps the germ to the input."""
    rules = (gauss_rule(recurrence, order) for recurrence in recurrences)
    germs, weights, polynomials = map(np.array, zip(*rules, strict=True))
    return Axis(value(germs), germs, weights, polynomials)


@dataclass(frozen=True)
class Basis:
    """Polynomials up to a total degree, orthonormal (2.3) in each element, at tensor-grid nodes."""

    axes: tuple[Axis, ...]
    degrees: Array  # [mode, input]; mode 0 is the constant 1
    points: Array  # [input, element, node]
    weights: Array  # [element, node], summing to 1 in each element
    values: Array  # [element, mode, node]: phi_k(xi_q)

    @property
    def nodes(self) -> Array:
        """Return the nodes of all elements together, as [input, element and node]."""
        return self.points.reshape(len(self.points), self.weights.size)

    @cached_property
    def projection(self) -> Array:
        """Return w_q phi_k(xi_q) as [element, node, mode], which maps nodal values to moments."""
        return np.ascontiguousarray((self.values * self.weights[:, None]).transpose(0, 2, 1))

    @cached_property
    def evaluation(self) -> Array:
        """Return `values`, with 0 for those so large that they would show a moment's round-off.

        Only nodes with a weight below 1e-16 have such values.
        """
        return np.where(np.abs(self.values) > 1e8, 0.0, self.values)

    @cached_property
    def far_out(self) -> Array:
        """Tell for each [element, node] whether it lies far out in a tail of the distribution.

        There the polynomials grow much larger than those of one uniform input, for which
        sum_k phi_k^2 is at most modes^2.
        """
        with np.errstate(over="ignore"):
            return np.square(self.values).sum(axis=1) > _TAIL_FACTOR * len(self.degrees) ** 2

    def evaluate(self, moments: Array) -> Array:
        """Return u(xi_q) = sum_k u_k phi_k(xi_q) (2.4), from [element, component, cell, mode]."""
        return moments @ self.evaluation[:, None]

    def project(self, states: Array) -> Array:
        """Return the moments u_k = sum_q w_q u(xi_q) phi_k(xi_q) (2.5).

        One node's value is subtracted first, so that a constant's higher moments are exactly 0.
        """
        offset = states[..., int(self.weights[0].argmax()), None]
        moments = (states - offset) @ self.projection[:, None]
        moments[..., :1] += offset
        return moments


def tensor_basis(axes: tuple[Axis, ...], order: int) -> Basis:
    """Return the basis of total degree `order`, on the tensor product of the inputs' rules."""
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
    """Return the mean and standard deviation of values[..., element, node], by quadrature.

    For an expansion these are (2.8) and (2.9).
    """
    weights = basis.weights.ravel() / len(basis.weights)
    flat = values.reshape(*values.shape[:-2], -1)
    offset = flat[..., int(weights.argmax())]  # a constant's standard deviation is then exactly 0
    centred = flat - offset[..., None]
    shift = centred @ weights
    centred -= shift[..., None]
    return offset + shift, np.sqrt(np.square(centred, out=centred) @ weights)


def _partitions(total: int, parts: int) -> Iterator[tuple[int, ...]]:
    """Yield all tuples of `parts` non-negative integers whose sum is `total`."""
    if parts == 0:
        yield from [()] if total == 0 else []
        return
    for first in range(total, -1, -1):
        for rest in _partitions(total - first, parts - 1):
            yield (first, *rest)
