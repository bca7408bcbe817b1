"""Sobol indices from samples, by the estimators of Saltelli and others (2010) and Jansen (1999)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hyperuq.chaos.distributions import from_scipy
from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Solution
from hyperuq.methods.task import ROUND_OFF, Task

_LARGE_ERROR = 0.05


class Design:
    """Each sample takes two runs, and one more for each input."""

    def __init__(self, task: Task, samples: int, generator: np.random.Generator) -> None:
        sequence = from_scipy("stats").qmc.Sobol(2 * len(task.inputs), rng=generator)
        self.task, self.even = task, sequence.random_base2((samples - 1).bit_length())[:samples]
        self.halves = range(samples // 2), range(samples // 2, samples)

    def points(self, batch: range) -> Iterator[Array]:
        """Two independent sets, and then the first with each input taken from the second."""
        one, other = map(self.task.points_at, np.split(self.even[batch.start : batch.stop].T, 2))
        yield from (one, other)
        for group in self.task.data.joint.groups.values():
            mixed = one.copy()
            mixed[group] = other[group]
            yield mixed

    def batches_of_points(self) -> Iterator[Array]:
        for half in self.halves:
            for batch in self.task.batches(half):
                yield from self.points(batch)


def add_sobol_indices(design: Design, solution: Solution, solve: Callable[[Array], Array]) -> None:
    task, samples = design.task, len(design.even)
    mean = solution.mean[:, None]

    def sums(batch: range) -> Array:
        """[first, total or variance; input; ...]"""
        runs = (solve(points) - mean for points in design.points(batch))
        at_one, at_other = next(runs), next(runs)
        found = np.empty((3, len(task.data.joint.groups), *solution.mean.shape))
        found[2] = 0.5 * (at_one**2 + at_other**2).sum(axis=1)
        for i, at_mixed in enumerate(runs):
            change = at_mixed - at_one
            found[:2, i] = (at_other * change).sum(axis=1), 0.5 * (change**2).sum(axis=1)
        return found

    halves: list[Any] = [
        sum(task.workers.in_order(sums, task.batches(half), len(half))) for half in design.halves
    ]
    total = halves[0] + halves[1]
    noise = ROUND_OFF * task.scales(solution.mean[: len(task.model.conserved)])[:, None, None]
    variance = np.where(solution.std > noise, total[2] + 1e-300, np.inf)
    solution.sobol_first, solution.sobol_total = np.clip(total[:2] / variance, 0, 1)
    gap = np.where(variance < np.inf, np.abs((halves[0] - halves[1])[:2]), 0)[..., -1, :].sum(
        axis=-1
    )
    if (error := (gap / (total[2, :, :, -1].sum(axis=-1) + 1e-300)).max()) > _LARGE_ERROR:
        solution.warnings.append(
            f"too few samples for the Sobol indices, which may be off by {error:.2g}; "
            f"for eight times the work, try --set method.samples={8 * samples}"
        )
