"""Designs: which points are run, and the one loop that runs them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np

from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.inputs.joint import Joint
from hyperuq.uq.method import Method, Task
from hyperuq.uq.simulator import Simulator

Part = TypeVar("Part")
_MOST_LOOKED_AT = 512  # samples; more see what a look at the data would


@dataclass
class Design:
    """Samples in groups, such as replicates. A subclass may run each more than once."""

    simulator: Simulator
    groups: Sequence[range]
    points: Callable[[range], Array]  # of a batch of samples
    runs_each: int = field(default=1, kw_only=True)
    steps: set[int] = field(default_factory=set, init=False)  # the most of each batch

    @property
    def samples(self) -> int:
        return sum(map(len, self.groups))

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        yield self.simulator, self.points(batch)

    def batches(self) -> Iterator[range]:
        size = self.simulator.batch_size
        return (group[i : i + size] for group in self.groups for i in range(0, len(group), size))

    def reduced(self, reduce: Callable[[range, Iterator[Array]], Part]) -> Iterator[Iterator[Part]]:
        """For each group, reduce(batch, values of its runs) of each batch, to be taken in order.

        Batches are the same for any number of threads, and few are in memory at a time.
        """

        def values_of(batch: range) -> Iterator[Array]:
            for simulator, points in self.runs(batch):
                values, steps = simulator.run(points)
                self.steps.add(steps)
                yield values

        def work(batch: range) -> Part:
            return reduce(batch, values_of(batch))

        shared, size = self.simulator.shares_threads(self.samples), self.simulator.batch_size
        parts = self.simulator.workers.in_order(work, self.batches(), self.samples, shared)
        return (islice(parts, len(group[::size])) for group in self.groups)


def at_points(simulator: Simulator, points: Array) -> Design:
    return Design(simulator, [range(points.shape[1])], lambda batch: points[:, batch])


def values_at(simulator: Simulator, points: Array) -> Array:
    """values[field, sample, row, place] of the runs at a few points."""
    batches = next(at_points(simulator, points).reduced(lambda _, runs: next(runs)))
    return np.concatenate(list(batches), axis=1)


def random_points(joint: Joint, seed: int | Sequence[int], samples: range) -> Array:
    """Sample i depends on the seed and on i alone, however the samples are divided up."""
    count = len(joint.variables)
    stream = np.random.PCG64(seed).advance(samples.start * count)
    return joint.points_at(np.random.Generator(stream).random((len(samples), count)).T)


def sobol_points(count: int, dimensions: int, seed: int | np.random.Generator) -> Array:
    """Scrambled, as probabilities [sample, dimension]."""
    sequence = from_scipy("stats").qmc.Sobol(dimensions, rng=seed)
    return sequence.random_base2((count - 1).bit_length())[:count]


def even_points(count: int, dimensions: int) -> Array:
    """Probabilities [dimension, sample] by Weyl's sequence, for where SciPy would start slowly."""
    primes = [
        n for n in range(2, 8 * dimensions) if all(n % k for k in range(2, math.isqrt(n) + 1))
    ]
    steps = np.array([1 / count, 0.5 + 1.25**0.5, *np.sqrt([n for n in primes if n != 5])])
    return np.outer(steps[:dimensions], np.arange(count) + 0.5) % 1


class Divisible(Method):
    """A method made of independent runs, whose points are known beforehand."""

    def designs(self, task: Task) -> list[Design]:
        """Cheap to make: points are found when they are asked for."""
        raise NotImplementedError

    def _rule(self, task: Task) -> Arrays | None:
        design = self.designs(task)[0]
        if design.samples > _MOST_LOOKED_AT:
            return None
        points = np.concatenate([design.points(group) for group in design.groups], axis=1)
        return points, np.full(design.samples, 1 / design.samples)

    def run_count(self, task: Task) -> int:
        return sum(design.samples * design.runs_each for design in self.designs(task))

    def values_in_flight(self, task: Task) -> float:
        """In the batches that are being solved, or that wait for their turn."""
        simulator = task.simulator
        batch = min(simulator.batch_size, self.run_count(task))
        return (2 + 6.0 * simulator.workers.threads) * batch * simulator.size
