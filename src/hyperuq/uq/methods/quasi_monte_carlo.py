"""Quasi-Monte Carlo on scrambled Sobol points, with the error estimated from replicates."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.jit.rows import Array
from hyperuq.settings import Integer
from hyperuq.uq.design import Design, sobol_points
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.methods.monte_carlo import Sampling, sampled
from hyperuq.uq.simulator import ROUND_OFF, Simulator
from hyperuq.uq.streaming import Tally

_LARGE_ERROR = 0.05  # of a Sobol index, judged by two halves of the samples


class QuasiMonteCarlo(Sampling):
    """`samples` counts all replicates. A power of two for each balances the points best."""

    replicates: Annotated[Integer, Field(ge=2, le=1024)] = 16
    gives: ClassVar[tuple[str, ...]] = (*Sampling.gives, "sobol")

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        if self.samples < self.replicates:
            raise ValueError(f"samples must be at least replicates ({self.replicates})")
        return self

    def stored_values(self, task: Task) -> float:
        sums = 3 * (5 + 2 * task.simulator.workers.threads) * len(task.simulator.joint.groups)
        indices = (sums * task.simulator.size + self.values_in_flight(task)) * task.sobol
        points = (6 if task.sobol else 2) * self.samples * len(task.inputs)
        return super().stored_values(task) + points + indices

    def designs(self, task: Task) -> list[Design]:
        ends = [self.samples * i // self.replicates for i in range(self.replicates + 1)]
        groups, count = list(map(range, ends[:-1], ends[1:])), len(task.inputs)
        drawing = threading.Lock()

        @cache
        def drawn() -> list[Array]:
            """Probabilities [sample, input]: of the replicates, and two sets for the indices."""
            generator = np.random.default_rng(self.seed)
            own = np.concatenate([sobol_points(len(group), count, generator) for group in groups])
            if not task.sobol:
                return [own]
            return [own, *np.split(sobol_points(self.samples, 2 * count, generator), 2, axis=1)]

        def points(which: int, batch: range) -> Array:
            with drawing:  # by the first thread to ask
                even = drawn()[which]
            return task.points_at(even[batch.start : batch.stop].T)

        halves = range(self.samples // 2), range(self.samples // 2, self.samples)
        sets, each = (partial(points, 1), partial(points, 2)), 2 + len(task.simulator.joint.groups)
        indices = PickAndFreeze(task.simulator, halves, *sets, runs_each=each)
        return [Design(task.simulator, groups, partial(points, 0)), *[indices] * task.sobol]

    def solve(self, task: Task) -> Solution:
        design, *for_indices = self.designs(task)
        solution = sampled(task, design, _combine)
        for other in for_indices:
            _add_sobol_indices(other, solution)
        return solution


def _combine(replicates: Iterable[Tally]) -> Solution:
    pooled, means = Tally(), Tally()
    for replicate in replicates:
        pooled, means = pooled.merged(replicate), means.merged(Tally(1, replicate.mean))
    # Even points estimate the variance without Bessel's correction.
    return Solution(pooled.mean, np.sqrt(pooled.squares / pooled.samples), stderr=means.stderr)


@dataclass
class PickAndFreeze(Design):
    """Two independent sets of points, and then the first with each input taken from the second."""

    others: Callable[[range], Array]

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        one, other = self.points(batch), self.others(batch)
        yield from ((self.simulator, one), (self.simulator, other))
        for group in self.simulator.joint.groups.values():
            mixed = one.copy()
            mixed[group] = other[group]
            yield self.simulator, mixed


def _add_sobol_indices(design: Design, solution: Solution) -> None:
    """By the estimators of Saltelli and others (2010), and of Jansen (1999)."""
    simulator, mean = design.simulator, solution.mean[:, None]

    def sums(batch: range, values: Iterator[Array]) -> Array:
        """[first, total or variance; input; ...]"""
        runs = (one - mean for one in values)
        at_one, at_other = next(runs), next(runs)
        found = np.empty((3, len(simulator.joint.groups), *solution.mean.shape))
        found[2] = 0.5 * (at_one**2 + at_other**2).sum(axis=1)
        for i, at_mixed in enumerate(runs):
            change = at_mixed - at_one
            found[:2, i] = (at_other * change).sum(axis=1), 0.5 * (change**2).sum(axis=1)
        return found

    halves: list[Any] = list(map(sum, design.reduced(sums)))
    total = halves[0] + halves[1]
    noise = ROUND_OFF * simulator.scales(solution.mean)[:, None, None]
    variance = np.where(solution.std > noise, total[2] + 1e-300, np.inf)
    solution.sobol_first, solution.sobol_total = np.clip(total[:2] / variance, 0, 1)
    gap = np.where(variance < np.inf, np.abs(halves[0] - halves[1])[:2], 0)[..., -1, :].sum(-1)
    if (error := (gap / (total[2, :, :, -1].sum(axis=-1) + 1e-300)).max()) > _LARGE_ERROR:
        solution.warnings.append(
            f"too few samples for the Sobol indices, which may be off by {error:.2g}; "
            f"for eight times the work, try --set method.samples={8 * design.samples}"
        )
