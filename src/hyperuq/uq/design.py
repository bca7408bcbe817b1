"""Experimental designs: the input points to simulate, and the loop that runs them in batches.

A sample is one point of the inputs, and a batch is a range of samples that one call of the
simulator runs. In its values[field, sample, row, cell], a row is an output time, or holds other
outputs such as gauges.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np

from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.sources import is_ours
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.inputs.joint import Joint
from hyperuq.uq.method import Method, Task
from hyperuq.uq.simulator import Simulator

Part = TypeVar("Part")
_MAX_CHECKED_SAMPLES = 512  # larger designs sample the data as densely as the resolution check


@dataclass
class Design:
    """A set of sample points, divided into groups such as the replicates of quasi-Monte Carlo.

    A subclass may make several runs for each sample, `runs_each` in all.
    """

    simulator: Simulator
    groups: Sequence[range]
    points: Callable[[range], Array]  # gives points[variable, sample] for a batch of samples
    runs_each: int = field(default=1, kw_only=True)
    # The largest number of time steps in each batch.
    steps: set[int] = field(default_factory=set, init=False)

    @property
    def samples(self) -> int:
        return sum(map(len, self.groups))

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        """Yield a simulator and its points for each run that the batch's samples need."""
        yield self.simulator, self.points(batch)

    def batches(self) -> Iterator[range]:
        """Return the samples in batches, none of which spans two groups."""
        size = self.simulator.batch_size
        return (group[i : i + size] for group in self.groups for i in range(0, len(group), size))

    def reduced(self, reduce: Callable[[range, Iterator[Array]], Part]) -> Iterator[Iterator[Part]]:
        """Run all batches, and return for each group an iterator of `reduce(batch, values)`.

        `values` yields one array for each item of `runs`. The groups must be consumed in order.
        The batches do not depend on the number of threads, and few are in memory at a time.
        """

        def values_of(batch: range) -> Iterator[Array]:
            for simulator, points in self.runs(batch):
                values, steps = simulator.run(points)
                self.steps.add(steps)
                yield values

        def reduce_batch(batch: range) -> Part:
            return reduce(batch, values_of(batch))

        shared, size = self.simulator.shares_threads(self.samples), self.simulator.batch_size
        parts = self.simulator.workers.in_order(reduce_batch, self.batches(), self.samples, shared)
        return (islice(parts, len(group[::size])) for group in self.groups)


def at_points(simulator: Simulator, points: Array) -> Design:
    """Return the design that runs each of points[variable, sample] once."""
    return Design(simulator, [range(points.shape[1])], lambda batch: points[:, batch])


def values_at(simulator: Simulator, points: Array) -> Array:
    """Run the simulator at a few points, and return values[field, sample, row, cell]."""
    if simulator.workers.is_in_pool():  # which would wait for itself
        return simulator.run(points)[0]
    batches = next(at_points(simulator, points).reduced(lambda _, runs: next(runs)))
    return np.concatenate(list(batches), axis=1)


def random_points(joint: Joint, seed: int | Sequence[int], samples: range) -> Array:
    """Return pseudo-random points[variable, sample].

    Sample i depends only on the seed and on i, however the samples are divided into batches.
    """
    count = len(joint.variables)
    stream = np.random.PCG64(seed).advance(samples.start * count)
    return joint.points_at(np.random.Generator(stream).random((len(samples), count)).T)


def sobol_points(count: int, dimensions: int, seed: int | np.random.Generator) -> Array:
    """Return scrambled Sobol points in the unit cube, as [sample, dimension]."""
    sequence = from_scipy("stats").qmc.Sobol(dimensions, rng=seed)
    return sequence.random_base2((count - 1).bit_length())[:count]


def even_points(count: int, dimensions: int) -> Array:
    """Return low-discrepancy points in the unit cube, as [dimension, sample].

    They form a Weyl sequence, which saves the slow import of SciPy that Sobol points need.
    """
    primes = [
        n for n in range(2, 8 * dimensions) if all(n % k for k in range(2, math.isqrt(n) + 1))
    ]
    increments = np.array([1 / count, 0.5 + 1.25**0.5, *np.sqrt([n for n in primes if n != 5])])
    return np.outer(increments[:dimensions], np.arange(count) + 0.5) % 1


class Divisible(Method):
    """A method made of independent runs at points known in advance, so its work can be split up."""

    def designs(self, task: Task) -> list[Design]:
        """Return the method's designs. This is cheap, as points are generated on demand."""
        raise NotImplementedError

    def _rule(self, task: Task) -> Arrays | None:
        """Return the points and their equal weights, or None if there are too many to check."""
        design = self.designs(task)[0]
        if design.samples > _MAX_CHECKED_SAMPLES:
            return None
        points = np.concatenate([design.points(group) for group in design.groups], axis=1)
        return points, np.full(design.samples, 1 / design.samples)

    def run_count(self, task: Task) -> int:
        """Return the number of deterministic runs in all designs."""
        return sum(design.samples * design.runs_each for design in self.designs(task))

    def values_in_flight(self, task: Task) -> float:
        """Estimate how many numbers are held by batches that are running or waiting."""
        simulator = task.simulator
        batch = min(simulator.batch_size, self.run_count(task))
        return (2 + 6.0 * simulator.workers.threads) * batch * simulator.size


def is_built_in_divisible(method: Method) -> bool:
    """Tell whether the method is one of hyperuq's own that consist of independent runs."""
    return isinstance(method, Divisible) and is_ours(type(method).__module__)
