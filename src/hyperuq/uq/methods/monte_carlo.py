"""Monte Carlo: a deterministic run for each random sample.

A tally is the count, mean and sum of squared deviations of some samples. A batch is the samples of
one call of the simulator. A chunk is a larger group, which can be solved as a separate job.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.jit.rows import Array
from hyperuq.settings import Integer
from hyperuq.uq.design import Design, Divisible, random_points
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.statistics import asked_of
from hyperuq.uq.streaming import Tally

MAX_SAMPLES = 10**9  # their count must fit a dataset's integers
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]


class Sampling(Divisible):
    """The base class of methods that average over equally weighted samples."""

    samples: Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)] = 1024
    seed: Seed = 0

    gives: ClassVar[tuple[str, ...]] = ("quantiles", "exceedance")

    def stored_values(self, task: Task) -> float:
        """Estimate how many numbers the method holds in memory."""
        tallies = (14 + 4 * task.simulator.workers.threads) * task.simulator.size
        asked = sum(one.stored_values(True) for one in asked_of(task))
        return tallies + asked + self.values_in_flight(task)


def sampled(
    design: Design,
    combine: Callable[[Iterable[Tally]], Solution],
    counters: Sequence[Any] = (),
) -> Solution:
    """Run every sample, and return the solution that `combine` makes of the groups' tallies.

    `counters` are further statistics (see `Statistic`), which are given every batch of values.
    """

    def of_batch(batch: range, runs: Iterator[Array]) -> tuple[Tally, Array]:
        return Tally.of(values := next(runs)), values if counters else np.zeros(0)

    def of_group(parts: Iterator[tuple[Tally, Array]]) -> Tally:
        tally = Tally()
        for part, values in parts:
            tally = tally.merged(part)
            for statistic in counters:
                statistic.add(values)
        return tally

    solution = combine(map(of_group, design.reduced(of_batch)))
    solution.steps = max(design.steps)
    for statistic in counters:
        statistic.of_samples(design.samples, solution)
    return solution


class MonteCarlo(Sampling):
    """Plain Monte Carlo, whose samples can be divided into chunks for separate jobs."""

    first_sample: Annotated[Integer, Field(ge=0, le=MAX_SAMPLES)] = 0
    chunk: Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)] = MAX_SAMPLES

    def chunks(self) -> list[range]:
        """Return the samples of each chunk.

        A chunk can be solved on its own, with `first_sample`, and merging gives the same digits.
        """
        every = range(self.first_sample, self.first_sample + self.samples)
        return [every[start : start + self.chunk] for start in range(0, self.samples, self.chunk)]

    def run_count(self, task: Task) -> int:
        return self.samples  # without listing the chunks, which may be too many

    def designs(self, task: Task) -> list[Design]:
        points = partial(random_points, task.simulator.joint, self.seed)
        return [Design(task.simulator, self.chunks(), points)]

    def solve(self, task: Task) -> Solution:
        def combine(tallies: Iterable[Tally]) -> Solution:
            # Round as separate jobs do, whose datasets hold only the mean and standard deviation.
            if self.samples > self.chunk:
                tallies = (Tally.from_std(t.samples, t.mean, t.std) for t in tallies)
            return merge_chunks(tallies)

        return sampled(self.designs(task)[0], combine, asked_of(task))


def merge_chunks(tallies: Iterable[Tally]) -> Solution:
    """Merge the chunks' tallies into the mean, standard deviation and standard error."""
    total = reduce(Tally.merged, tallies)
    return Solution(total.mean, total.std, stderr=total.stderr)
