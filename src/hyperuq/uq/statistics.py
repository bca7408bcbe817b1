"""The statistics. Each is written once, for a stream of samples and for the nodes of a rule."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hyperuq.core.basis import Basis, mean_and_std
from hyperuq.jit.rows import Array, Arrays
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.quantiles import Refined, on_tensor_grid
from hyperuq.uq.simulator import ROUND_OFF
from hyperuq.uq.streaming import Histograms

_GUESSED = 0.02  # of a quantile's distance from the mean: with more in doubt, it gets a warning
_BEYOND = 10  # samples that must lie beyond a quantile
_MOST_FULL_HISTOGRAMS = 2**17  # which take 1 GB


class Statistic:
    """One that may be asked for beyond mean and deviation, which the solution has by then.

    `add` counts equally likely values[field, sample, row, place], and `of_samples` gives the
    solution what was counted. `at_nodes` gives it that of values[row, field, place, element, node].
    """

    def __init__(self, task: Task) -> None:
        self.task, self.simulator = task, task.simulator

    def _refined(self, basis: Basis, levels: Sequence[float]) -> Refined:
        return Refined(basis, self.simulator.joint, levels, self.simulator.workers)


class Quantiles(Statistic):
    @cached_property
    def _sizes(self) -> tuple[int, Sequence[float], bool]:
        return self.simulator.size, self.task.quantiles, self.simulator.size > _MOST_FULL_HISTOGRAMS

    @cached_property
    def _histograms(self) -> Histograms:
        return Histograms(*self._sizes)

    def add(self, values: Array) -> None:
        self._histograms.add(values)

    def of_samples(self, samples: int, solution: Solution) -> None:
        solution.quantile = self._histograms.quantiles().reshape(-1, *solution.mean.shape)
        solution.warnings += [
            f"the quantile {level:.12g} is not resolved: it needs at least "
            f"{_BEYOND / min(level, 1 - level):.3g} samples, for ten to lie beyond it"
            for level in self.task.quantiles
            if self.task.inputs and samples * min(level, 1 - level) < _BEYOND - 1e-3
        ]

    def at_nodes(self, basis: Basis, values: Array, solution: Solution) -> None:
        levels, mean = self.task.quantiles, solution.mean
        if not self.task.inputs:
            solution.quantile = np.array([mean] * len(levels))
            return
        solution.quantile, doubt = np.stack([*map(self._refined(basis, levels).of, values)], -2)
        noise = ROUND_OFF * self.simulator.scales(mean)[:, None, None]
        spread = (np.abs(solution.quantile - mean) + solution.std + noise).sum(axis=-1)
        guessed = (doubt.sum(axis=-1) > _GUESSED * spread).any(axis=(1, 2))
        solution.warnings += [
            f"the quantile {level:.12g} lies beyond what the nodes resolve; raise method.nodes"
            for level in np.array(levels)[guessed | (basis.weights.size == 1)]
        ]

    def stored_values(self, streaming: bool) -> float:
        at_nodes = 5 * len(self.task.quantiles) * self.simulator.size
        return Histograms.stored_values(*self._sizes) if streaming else at_nodes


class Exceedance(Statistic):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.above = dict.fromkeys(task.exceedance, np.zeros(()))

    def _held_against(self, name: str, values: Array) -> Iterator[Arrays]:
        thresholds = np.array(self.task.exceedance[name])
        return self.simulator.exceeding(self.task.fields.index(name), thresholds, values)

    def add(self, values: Array) -> None:
        for name, before in self.above.items():
            pairs = self._held_against(name, values)
            counts = [(own > level).sum(axis=0) for levels, own in pairs for level in levels]
            self.above[name] = before + counts

    def of_samples(self, samples: int, solution: Solution) -> None:
        solution.exceedance = {name: count / samples for name, count in self.above.items()}

    def at_nodes(self, basis: Basis, values: Array, solution: Solution) -> None:
        for name in self.task.exceedance:
            found = [
                self._refined(basis, ()).exceedance(own.transpose(2, 3, 0, 1), levels)
                if self.task.inputs
                else 1.0 * (own[0, 0] > levels[:, None, None])
                for levels, own in self._held_against(name, values.transpose(1, 3, 4, 0, 2))
            ]
            solution.exceedance[name] = np.concatenate(found)

    def stored_values(self, streaming: bool) -> float:
        thresholds = sum(map(len, self.task.exceedance.values()))
        return (3 if streaming else 2) * thresholds * self.simulator.size / len(self.task.fields)


def asked_of(task: Task) -> list[Quantiles | Exceedance]:
    """Sobol indices are not among them, as they take a design of their own."""
    return [Quantiles(task)] * bool(task.quantiles) + [Exceedance(task)] * bool(task.exceedance)


def nodal_statistics(
    task: Task, basis: Basis, values: Array, noise: float = 0.0
) -> dict[str, Array]:
    """From values[field, place, element, node] of one row, by their names in a Solution."""
    mean, std = mean_and_std(basis, values)
    found = {"mean": mean, "std": std}
    if task.sobol:
        size = np.maximum(task.simulator.scales(mean), std.max(axis=1))[:, None]
        groups = [*task.simulator.joint.groups.values()]
        indices = sobol_indices(basis, values, max(noise, ROUND_OFF) * size, groups)
        found["sobol_first"], found["sobol_total"] = indices
    return found


def over_rows(rows: list[dict[str, Array]]) -> dict[str, Any]:
    return {key: np.stack([one[key] for one in rows], axis=-2) for key in rows[0]}


def sobol_indices(basis: Basis, values: Array, noise: Array, groups: Sequence[range]) -> Arrays:
    """First-order and total indices [input, ...]; 0 where the deviation is below `noise`.

    For an expansion, these are exactly the sums of squared coefficients over the modes that
    involve only, or at all, the input. Quadrature extends that to elements and derived fields.
    """
    mean, std = mean_and_std(basis, values)
    centred = on_tensor_grid(basis, values - mean[..., None, None])
    weights = [axis.weights.ravel() / len(axis.weights) for axis in basis.axes]

    def average(array: Array, inputs: Sequence[int]) -> Array:
        for i in inputs:
            array = np.expand_dims(np.moveaxis(array, 1 + i, -1) @ weights[i], 1 + i)
        return array

    every = range(len(weights))
    first = [average(average(centred, [j for j in every if j not in g]) ** 2, g) for g in groups]
    total = [average((centred - average(centred, group)) ** 2, every) for group in groups]
    variance = np.where(std > noise, std**2, np.inf)
    return tuple(np.reshape(part, (-1, *std.shape)) / variance for part in (first, total))  # type: ignore
