"""Quadrature rules to check a run with. None has the points of a method's own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyperuq.chaos.basis import Axis, Basis, tensor_basis
from hyperuq.chaos.distributions import Distribution, from_scipy
from hyperuq.chaos.quadrature import Array, gauss_rule, jacobi
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task

_INNER_NODES, _END_NODES, _MOST_PLAIN_NODES = 3, 5, 18
_FEW_POINTS = 200
_SEED = 0x5EED_C0DE


class Rule(NamedTuple):
    points: Array  # [input, point]
    weights: Array
    basis: Basis | None  # of a tensor grid


def rules(task: Task, method: Method, size: int) -> Iterator[Rule]:
    """Of about `size` points, the best first. The last keeps out of the far tails."""
    inputs = len(task.inputs)
    own = getattr(method, "nodes", 0) * getattr(method, "elements", 0)
    if not own and size > _FEW_POINTS:  # so that some more samples leave a study's check as it is
        size = 2 ** int(np.log2(1.3 * size))
    count = max(int(size ** (1 / max(inputs, 1)) + 1e-9), own + 1, 5 if not own else 0)
    affordable = count**inputs <= (2.5 if own else 1.3) * size or inputs < 2
    if affordable and all(one.has_variance() for one in task.inputs.values()):
        basis = tensor_basis(tuple(_axis(one, count) for one in task.inputs.values()), 0)
        yield Rule(basis.points[:, 0], basis.weights[0], basis)
    if inputs:
        power = max(3, int(np.log2(1.3 * size)))
        even = from_scipy("stats").qmc.Sobol(inputs, rng=_SEED).random_base2(power)
        yield Rule(task.points_at(even.T), np.full(len(even), 1 / len(even)), None)


def _axis(distribution: Distribution, count: int) -> Axis:
    """Gauss's rule, on pieces of equal probability once there are many points."""
    if count <= _MOST_PLAIN_NODES:
        germs, weights, _ = gauss_rule(distribution.recurrence(count), 0)
    else:
        pieces = 2 - (2 * _END_NODES - count) // _INNER_NODES
        first, last = (
            gauss_rule(distribution.recurrence(_END_NODES, end, pieces), 0)
            for end in (0, pieces - 1)
        )
        places, shares, _ = gauss_rule(jacobi(_INNER_NODES, 1, 1), 0)
        below = (np.arange(1, pieces - 1)[:, None] + (places + 1) / 2).ravel() / pieces
        germs = np.concatenate([first[0], distribution.germ_quantile(below, 1 - below), last[0]])
        weights = np.concatenate([first[1], np.tile(shares, pieces - 2), last[1]]) / pieces
    return Axis(distribution, germs[None], weights[None], np.ones((1, 1, len(germs))))
