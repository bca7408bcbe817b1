"""Monte Carlo: a deterministic run for each random sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Solution, register_method
from hyperuq.methods.sampling.divisible import Divisible
from hyperuq.methods.sampling.streaming import Histograms, Tally
from hyperuq.methods.task import Task
from hyperuq.settings import Integer

MAX_SAMPLES = 10**9
_MOST_FULL_HISTOGRAMS = 2**17  # which take 1 GB
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]


def random_points(task: Task, seed: int | Sequence[int], samples: range) -> Array:
    """Sample i depends on the seed and on i alone, however the samples are divided up."""
    stream = np.random.PCG64(seed).advance(samples.start * len(task.inputs))
    return task.points_at(np.random.Generator(stream).random((len(samples), len(task.inputs))).T)


class Sampling(Divisible):
    samples: Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)] = 1024
    seed: Seed = 0
    gives: ClassVar[tuple[str, ...]] = ("quantiles", "exceedance")

    def stored_values(self, task: Task) -> float:
        levels, size = task.quantiles, task.result_size
        histograms = Histograms.stored_values(size, levels, _lean(task)) if levels else 0
        chances = 3 * sum(map(len, task.exceedance.values())) / len(task.fields)
        tallies = 14 + 4 * task.workers.threads
        return (tallies + chances) * size + self.values_in_flight(task) + histograms

    def run_count(self, task: Task) -> int:
        return self.samples

    def sample(
        self,
        task: Task,
        groups: Sequence[range],
        points: Callable[[range], Array],
        combine: Callable[[Iterable[Tally]], Solution],
    ) -> Solution:
        """Solve every sample, and combine the tallies of the groups."""

        def solve_batch(batch: range) -> tuple[Tally, Array | None, int]:
            values, steps = self.solve_points(task, points(batch))
            return Tally.of(values), values if task.quantiles or task.exceedance else None, steps

        batches = (batch for group in groups for batch in task.batches(group))
        results = task.workers.in_order(solve_batch, batches, self.samples)
        histograms = Histograms(
            task.result_size if task.quantiles else 0, task.quantiles, _lean(task)
        )
        most_steps, above = 0, dict.fromkeys(task.exceedance, np.zeros(()))

        def tally_of(group: range) -> Tally:
            nonlocal most_steps
            tally = Tally()
            while tally.samples < len(group):
                part, values, steps = next(results)
                tally, most_steps = tally.merged(part), max(most_steps, steps)
                if task.quantiles:
                    histograms.add(values)
                for name in task.exceedance:
                    pairs = task.held_against(name, values)
                    counts = [
                        (own > level).sum(axis=0) for levels, own in pairs for level in levels
                    ]
                    above[name] = above[name] + counts
            return tally

        solution = combine(map(tally_of, groups))
        solution.steps = most_steps
        solution.exceedance = {name: count / self.samples for name, count in above.items()}
        if task.quantiles:
            solution.quantile = histograms.quantiles().reshape(-1, *solution.mean.shape)
            solution.warnings += [
                f"the quantile {level:.12g} is not resolved: it needs at least "
                f"{10 / min(level, 1 - level):.3g} samples, for ten to lie beyond it"
                for level in task.quantiles
                if task.inputs and self.samples * min(level, 1 - level) < 9.999
            ]
        return solution


def _lean(task: Task) -> bool:
    return task.result_size > _MOST_FULL_HISTOGRAMS


@register_method("monte_carlo")
class MonteCarlo(Sampling):
    first_sample: Annotated[Integer, Field(ge=0, le=MAX_SAMPLES)] = 0
    chunk: Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)] = MAX_SAMPLES

    def chunks(self) -> list[range]:
        """Each can be solved on its own, with `first_sample`, and merged to the same digits."""
        every = range(self.first_sample, self.first_sample + self.samples)
        return [every[start : start + self.chunk] for start in range(0, self.samples, self.chunk)]

    def batches_of_points(self, task: Task) -> Iterator[Array]:
        batches = (batch for chunk in self.chunks() for batch in task.batches(chunk))
        return (random_points(task, self.seed, batch) for batch in batches)

    def solve(self, task: Task) -> Solution:
        def combine(tallies: Iterable[Tally]) -> Solution:
            if self.samples > self.chunk:  # only mean and deviation pass through a chunk's dataset
                tallies = (Tally.from_std(t.samples, t.mean, t.std) for t in tallies)
            return merge_chunks(tallies)

        return self.sample(
            task, self.chunks(), lambda batch: random_points(task, self.seed, batch), combine
        )


def merge_chunks(tallies: Iterable[Tally]) -> Solution:
    total = reduce(Tally.merged, tallies)
    return Solution(total.mean, total.std, stderr=total.stderr)
