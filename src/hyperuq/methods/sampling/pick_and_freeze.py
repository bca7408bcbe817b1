"""Sobol indices from samples, by the estimators of Saltelli and others (2010) and Jansen (1999)."""

from typing import Any

import numpy as np

from hyperuq.chaos.distributions import from_scipy
from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Solution
from hyperuq.methods.task import ROUND_OFF, Task

_LARGE_ERROR = 0.05


def add_sobol_indices(
    task: Task, solution: Solution, samples: int, generator: np.random.Generator
) -> None:
    """Each sample takes two runs, and one more for each input."""
    count, groups = len(task.inputs), task.data.joint.groups.values()
    sequence = from_scipy("stats").qmc.Sobol(2 * count, rng=generator)
    even = sequence.random_base2((samples - 1).bit_length())[:samples]
    mean = solution.mean[:, None]

    def sums(batch: range) -> Array:
        """[first, total or variance; input; ...]"""
        one, other = map(task.points_at, np.split(even[batch.start : batch.stop].T, 2))
        at_one, at_other = (task.solve_samples(points)[0] - mean for points in (one, other))
        found = np.empty((3, len(groups), *solution.mean.shape))
        found[2] = 0.5 * (at_one**2 + at_other**2).sum(axis=1)
        for i, group in enumerate(groups):
            mixed = one.copy()
            mixed[group] = other[group]
            change = task.solve_samples(mixed)[0] - mean - at_one
            found[:2, i] = (at_other * change).sum(axis=1), 0.5 * (change**2).sum(axis=1)
        return found

    halves: list[Any] = [
        sum(task.workers.in_order(sums, task.batches(half), len(half)))
        for half in (range(samples // 2), range(samples // 2, samples))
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
            f"try --set method.samples={8 * samples}"
        )
