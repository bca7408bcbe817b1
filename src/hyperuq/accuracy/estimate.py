"""The error of any method's result, from runs of the scheme at the points of another rule.

The stochastic part is the distance to that rule's statistics on the same grid. The grid's part is
Richardson's extrapolation of those statistics over three grids.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from hyperuq.accuracy.cost import steps_of_a_run
from hyperuq.accuracy.rules import Rule, rules
from hyperuq.chaos.distributions import from_scipy
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError
from hyperuq.methods.interface import Method, Solution
from hyperuq.methods.on_nodes import nodal_statistics
from hyperuq.methods.sampling.streaming import Tally
from hyperuq.methods.task import ROUND_OFF, Task
from hyperuq.schemes.grid import shape_of

FREE_UPDATES = 15 * 10**6  # cell updates that take well under a second
LARGE_SOBOL_ERROR = 0.03
_FEWEST_CELLS = 24  # with fewer, the grid is compared with finer ones
_ORDERS = {1: (0.4, 1.0), 2: (1.0, 1.6)}  # the range of those observed, by the scheme's own
_METHOD_NOISE = 1e-6  # of a field's scale


class Estimate(NamedTuple):
    errors: Array  # [field, (mean, std), (grid, stochastic)]
    orders: Array  # [field, statistic], at which the grid's part falls
    sobol: float | None = None  # the error of the indices, if they could be checked

    def worst(self, fields: int | None = None) -> tuple[int, int]:
        """The field, among the first ones, and the statistic with the largest error."""
        total = self.errors[:fields].sum(axis=-1)
        return divmod(int(total.argmax()), 2)


def estimate_error(task: Task, method: Method, solution: Solution, budget: float) -> Estimate:
    """`budget` is the work to spend on the run's own grid, in cell updates."""
    task = replace(task.bare(), times=task.times[-1:])
    most = 400 * 10 ** min(len(task.inputs) - 1, 1) + 2 * task.resolution
    cost = task.cell_updates(1, steps_of_a_run(task) if method.runs_the_scheme else 0)
    size = int(np.clip(budget / cost, 4, max(most, _points(method, task))))
    *others, last = rules(task, method, size)
    for rule in others:
        try:
            return _estimate(task, method, solution, rule)
        except InputError:  # data that are not admissible further out than the run has looked
            continue
    return _estimate(task, method, solution, last)


def _points(method: Method, task: Task) -> int:
    nodes = getattr(method, "nodes", 0) * getattr(method, "elements", 0)
    return max(nodes ** len(task.inputs), min(getattr(method, "samples", 0), 2**20))


def _estimate(task: Task, method: Method, solution: Solution, rule: Rule) -> Estimate:
    own = np.stack([solution.mean[:, -1], solution.std[:, -1]], axis=1)
    # Where each grid's runs end, as a share of the work, if the others are a half and a quarter.
    work = np.cumsum(0.5 ** ((1 + task.dimensions) * np.arange(3 if method.runs_the_scheme else 1)))
    ends = work / work[-1]
    with task.workers.as_part(0, ends[0]):
        same, values = _statistics(task, method, rule)
    scales = np.maximum(task.scales(same[: len(task.model.conserved), 0]), same[:, 1].max(axis=1))
    size = largest = _norm(same)
    grid, orders = np.zeros_like(size), np.full_like(size, task.scheme.order)
    if method.runs_the_scheme:
        cells = task.resolution
        counts = (cells // 2, cells // 4) if _can_coarsen(task, same) else (2 * cells, 4 * cells)
        # Averages also see data that fall between the run's points.
        others = [replace(task.on_grid(count), averaged=True, sobol=False) for count in counts]
        with task.workers.as_part(ends[0], ends[1]):
            near = _statistics(others[0], method, rule)[0]
        with task.workers.as_part(ends[1], 1):
            far = _statistics(others[1], method, rule)[0]
        own_shape, near_shape, far_shape = (shape_of(one.grid) for one in (task, *others))
        first, second = (
            _distance(same, own_shape, near, near_shape),
            _distance(near, near_shape, far, far_shape),
        )
        grid, orders = _extrapolated(first, second, cells / counts[0], task.scheme.order)
        largest = np.maximum(size, _norm(near))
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


def _can_coarsen(task: Task, statistics: Array) -> bool:
    """A channel may have few cells across it, if nothing varies that way."""
    shape = shape_of(task.grid)
    across = np.ptp(statistics.reshape(-1, *shape), axis=1 + int(np.argmin(shape)))
    uniform = across.max() <= ROUND_OFF * np.abs(statistics).max()
    return max(shape) >= _FEWEST_CELLS and (min(shape) >= _FEWEST_CELLS // 2 or uniform)


def _extrapolated(first: Array, second: Array, ratio: float, order: int) -> tuple[Array, Array]:
    """From the distance to the next grid, and from there to the third: the error and its order.

    A shock's place in its cell can fake a high order, so that is not taken at its word.
    """
    with np.errstate(all="ignore"):
        observed = np.nan_to_num(np.log(second / first) / np.log(ratio))
    orders = np.clip(observed, *_ORDERS[order])
    if ratio > 1:
        first = np.maximum(first, second / ratio ** _ORDERS[order][1])
    return first / np.abs(ratio**orders - 1), orders


def _statistics(task: Task, method: Method, rule: Rule) -> tuple[Array, Array | None]:
    """[field, (mean, std), cell], and for Sobol indices the values [field, cell, point]."""
    kept: dict[int, Array] = {}

    def solve_batch(batch: range) -> Tally:
        values = method.solve_points(task, rule.points[:, batch])[0][:, :, 0]
        if task.sobol and rule.basis:
            kept[batch.start] = values.swapaxes(1, 2)
        return Tally.weighted(values, rule.weights[batch] + 1e-300)

    count = len(rule.weights)
    total = reduce(
        Tally.merged, task.workers.in_order(solve_batch, task.batches(range(count)), count)
    )
    statistics = np.stack([total.mean, np.sqrt(total.squares / total.samples)], axis=1)
    return statistics, np.concatenate([kept[i] for i in sorted(kept)], axis=2) if kept else None


def _norm(values: Array) -> Array:
    return np.abs(values).mean(axis=-1)


def _distance(
    one: Array, shape: tuple[int, ...], other: Array, its_shape: tuple[int, ...]
) -> Array:
    """On the coarser of their grids."""
    if one.shape[-1] > other.shape[-1]:
        return _distance(other, its_shape, one, shape)
    fine = other.reshape(*other.shape[:-1], *its_shape)
    for axis, cells in enumerate(shape, -len(shape)):
        fine = _coarsened(fine.swapaxes(axis, -1), cells).swapaxes(axis, -1)
    return _norm(one - fine.reshape(one.shape))


def _coarsened(fine: Array, cells: int) -> Array:
    count, level = fine.shape[-1], fine[..., :1]
    if count == 2 * cells:
        return 0.5 * (fine[..., ::2] + fine[..., 1::2])
    integral = np.concatenate([0 * level, (fine - level).cumsum(axis=-1)], axis=-1) / count
    curve = from_scipy("interpolate").CubicSpline(np.linspace(0, 1, count + 1), integral, axis=-1)
    return level + np.diff(curve(np.linspace(0, 1, cells + 1))) * cells
