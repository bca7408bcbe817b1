"""The error of any method's result, from runs at the points of another rule.

The stochastic part is the distance to that rule's statistics on the same level. The grid's part is
Richardson's extrapolation of those statistics over three levels.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hyperuq.core.basis import Axis, Basis, gauss_rule, jacobi, tensor_basis
from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.uq import effort
from hyperuq.uq.design import at_points, sobol_points
from hyperuq.uq.inputs.distributions import Distribution
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator
from hyperuq.uq.statistics import nodal_statistics
from hyperuq.uq.streaming import Tally

_MOST_PLAIN_NODES = 18  # beyond, pieces do better at a shock
_INNER_NODES, _END_NODES = 3, 5  # of a piece; those at the ends may hold a tail
_FEW_POINTS = 200  # see `_rules`
_SEED = 0x5EED_C0DE  # unlike any that a user gives to a method
FREE_UPDATES = 15 * 10**6  # cell updates that take well under a second
LARGE_SOBOL_ERROR = 0.03  # of an index: more gets a warning, or more nodes
_METHOD_NOISE = 1e-6  # of a field's scale


class Rule(NamedTuple):
    points: Array  # [input, point]
    weights: Array
    basis: Basis | None  # of a tensor grid


def _rules(task: Task, method: Method, size: int) -> Iterator[Rule]:
    """Of about `size` points, none a method's own. The best is first, and the last has no tails."""
    inputs = len(task.inputs)
    own = effort.nodes_along(method)
    if not own and size > _FEW_POINTS:  # so that some more samples leave a study's check as it is
        size = 2 ** int(np.log2(1.3 * size))
    count = max(int(size ** (1 / max(inputs, 1)) + 1e-9), own + 1, 5 if not own else 0)
    affordable = count**inputs <= (2.5 if own else 1.3) * size or inputs < 2
    if affordable and task.simulator.joint.has_variance():
        basis = tensor_basis(tuple(_axis(one, count) for one in task.inputs.values()), 0)
        yield Rule(basis.points[:, 0], basis.weights[0], basis)
    if inputs:
        even = sobol_points(2 ** max(3, int(np.log2(1.3 * size))), inputs, _SEED)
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
    constant = np.ones((1, 1, len(germs)))
    return Axis(distribution.value(germs[None]), germs[None], weights[None], constant)


class Estimate(NamedTuple):
    errors: Array  # [field, (mean, std), (grid, stochastic)]
    orders: Array  # [field, statistic], at which the grid's part falls
    sobol: float | None = None  # the error of the indices, if they could be checked

    def worst(self, fields: int | None = None) -> tuple[int, int]:
        """The field, among the first ones, and the statistic with the largest error."""
        total = self.errors[:fields].sum(axis=-1)
        return divmod(int(total.argmax()), 2)


def estimate_error(task: Task, method: Method, solution: Solution, budget: float) -> Estimate:
    """Of the last row. `budget` is the work to spend on the run's own level."""
    simulator, inputs = method._simulator(task).final(), len(task.inputs)
    task = Task(simulator, sobol=task.sobol)
    resolution = simulator.levels.resolution if isinstance(simulator, Refinable) else 0
    own = max(effort.nodes_along(method) ** inputs, min(getattr(method, "samples", 0), 2**20))
    most = max(400 * 10 ** min(inputs - 1, 1) + 2 * resolution, own)
    *others, last = _rules(task, method, int(np.clip(budget / simulator.cost(), 4, most)))
    for rule in others:
        with suppress(InputError):  # data that are not admissible further out than the run looked
            return _estimate(task, method, solution, rule)
    return _estimate(task, method, solution, last)


def _estimate(task: Task, method: Method, solution: Solution, rule: Rule) -> Estimate:
    own = np.stack([solution.mean[:, -1], solution.std[:, -1]], axis=1)
    simulator = task.simulator
    refinable = simulator if isinstance(simulator, Refinable) and method.runs_the_scheme else None
    # Where each level's runs end, as a share of the work, if the others are a half and a quarter.
    work = np.cumsum(0.5 ** ((1 + refinable.levels.dimensions) * np.arange(3)) if refinable else 1)
    ends = work / work[-1]
    with simulator.workers.as_part(0, ends[0]):
        same, values = _statistics(simulator, rule, task.sobol)
    scales = np.maximum(simulator.scales(same[:, 0]), same[:, 1].max(axis=1))
    size = largest = _norm(same)
    grid, orders = np.zeros_like(size), np.ones_like(size)
    if refinable:
        levels = [(refinable, same)]
        for other, share in zip(refinable.neighbours(same), pairwise(ends), strict=True):
            with simulator.workers.as_part(*share):
                levels.append((other, _statistics(other, rule, False)[0]))
        grid, orders = _extrapolated(levels)
        largest = np.maximum(size, _norm(levels[1][1]))
    noise = ROUND_OFF * scales[:, None]
    round_off = (largest < noise) & (_norm(own) < _METHOD_NOISE * scales[:, None])
    size = np.where(size < noise, np.maximum(largest, _norm(own)), size)
    errors = np.stack([grid, _norm(own - same)], -1) / np.where(round_off, np.inf, size)[..., None]
    if not np.isfinite(errors).all():
        raise InputError("the statistics overflow")
    if values is None or rule.basis is None:
        return Estimate(errors, orders)
    finer = nodal_statistics(task, rule.basis, values[:, :, None])
    variance = np.where(round_off[:, 1:], 0, same[:, 1] ** 2)
    gaps = [np.abs(getattr(solution, k)[:, :, -1] - finer[k]) for k in finer if "sobol" in k]
    sobol = (np.array(gaps) * variance).sum(axis=-1) / (variance.sum(axis=-1) + 1e-300)
    return Estimate(errors, orders, float(sobol.max()))


def _extrapolated(levels: list[tuple[Refinable, Array]]) -> tuple[Array, Array]:
    """From the statistics of three levels: the error of the first, and its order.

    A shock's place in its cell can fake a high order, so that is not taken at its word.
    """
    distances = []
    for pair in pairwise(levels):
        (coarse, rough), (fine, sharp) = sorted(pair, key=lambda one: one[0].levels.resolution)
        distances.append(_norm(rough - coarse.taken_from(fine, sharp)))
    (first, second), own = distances, levels[0][0].levels
    ratio = own.resolution / levels[1][0].levels.resolution
    with np.errstate(all="ignore"):
        observed = np.nan_to_num(np.log(second / first) / np.log(ratio))
    orders = np.clip(observed, *own.observed_orders)
    if ratio > 1:
        first = np.maximum(first, second / ratio ** own.observed_orders[1])
    return first / np.abs(ratio**orders - 1), orders


def _statistics(simulator: Simulator, rule: Rule, sobol: bool) -> tuple[Array, Array | None]:
    """[field, (mean, std), place], and for Sobol indices the values [field, place, point]."""
    kept: dict[int, Array] = {}

    def tally(batch: range, runs: Iterator[Array]) -> Tally:
        values = next(runs)[:, :, -1]
        if sobol and rule.basis:
            kept[batch.start] = values.swapaxes(1, 2)
        return Tally.weighted(values, rule.weights[batch] + 1e-300)

    total = reduce(Tally.merged, next(at_points(simulator, rule.points).reduced(tally)))
    statistics = np.stack([total.mean, np.sqrt(total.squares / total.samples)], axis=1)
    return statistics, np.concatenate([kept[i] for i in sorted(kept)], axis=2) if kept else None


def _norm(values: Array) -> Array:
    return np.abs(values).mean(axis=-1)
