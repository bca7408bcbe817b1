"""Quasi-Monte Carlo on scrambled Sobol points, with the error estimated from replicates."""

from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.chaos.distributions import from_scipy
from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Solution, register_method
from hyperuq.methods.sampling.monte_carlo import Sampling
from hyperuq.methods.sampling.pick_and_freeze import Design, add_sobol_indices
from hyperuq.methods.sampling.streaming import Tally
from hyperuq.methods.task import Task
from hyperuq.settings import Integer


@register_method("quasi_monte_carlo")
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
        sums = 3 * (5 + 2 * task.workers.threads) * len(task.data.joint.groups)
        indices = (sums * task.result_size + self.values_in_flight(task)) * task.sobol
        points = (6 if task.sobol else 2) * self.samples * len(task.inputs)
        return super().stored_values(task) + points + indices

    def run_count(self, task: Task) -> int:
        return self.samples * (3 + len(task.data.joint.groups) if task.sobol else 1)

    def batches_of_points(self, task: Task) -> Iterator[Array]:
        groups, points, design = self._drawn(task)
        yield from (points(batch) for group in groups for batch in task.batches(group))
        if design:
            yield from design.batches_of_points()

    def solve(self, task: Task) -> Solution:
        groups, points, design = self._drawn(task)
        solution = self.sample(task, groups, points, _combine)
        if design:
            add_sobol_indices(design, solution, lambda some: self.solve_points(task, some)[0])
        return solution

    def _drawn(self, task: Task) -> tuple[list[range], Callable[[range], Array], Design | None]:
        """The samples of each replicate, their points, and those for the Sobol indices."""
        ends = [self.samples * i // self.replicates for i in range(self.replicates + 1)]
        groups = list(map(range, ends[:-1], ends[1:]))
        sobol, generator = from_scipy("stats").qmc.Sobol, np.random.default_rng(self.seed)
        sequences = [
            sobol(len(task.inputs), rng=generator).random_base2((len(group) - 1).bit_length())
            for group in groups
        ]
        spread = np.concatenate([s[: len(g)] for s, g in zip(sequences, groups, strict=True)])

        def points(batch: range) -> Array:
            return task.points_at(spread[batch.start : batch.stop].T)

        return groups, points, Design(task, self.samples, generator) if task.sobol else None


def _combine(replicates: Iterable[Tally]) -> Solution:
    pooled, means = Tally(), Tally()
    for replicate in replicates:
        pooled, means = pooled.merged(replicate), means.merged(Tally(1, replicate.mean))
    # Even points estimate the variance without Bessel's correction.
    return Solution(pooled.mean, np.sqrt(pooled.squares / pooled.samples), stderr=means.stderr)
