"""Gauss rules and orthonormal polynomials, from a three-term recurrence."""

from typing import NamedTuple

import numpy as np

Array = np.ndarray


class Recurrence(NamedTuple):
    """x p_k = coupling[k] p_(k+1) + centre[k] p_k + coupling[k-1] p_(k-1), with p_0 = 1."""

    centre: Array
    coupling: Array


def gauss_rule(recurrence: Recurrence, order: int) -> tuple[Array, Array, Array]:
    """Return nodes, weights that sum to 1, and polynomials[degree, node] up to `order`.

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
