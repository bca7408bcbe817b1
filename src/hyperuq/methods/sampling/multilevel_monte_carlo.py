"""Multilevel Monte Carlo (Giles 2008; Mishra and Schwab 2012), on grids that halve."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hyperuq.chaos.distributions import from_scipy
from hyperuq.chaos.quantiles import weighted_scores
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.methods.interface import Method, Solution, register_method
from hyperuq.methods.sampling.monte_carlo import MAX_SAMPLES, Seed, random_points
from hyperuq.methods.sampling.streaming import Tally
from hyperuq.methods.task import Task
from hyperuq.schemes.grid import places_of, shape_of
from hyperuq.settings import Integer, Number

_COARSEST_CELLS, _RELATIVE_TOLERANCE, _MAX_KURTOSIS = {1: 50, 2: 24}, 1e-3, 2000


class _Level(NamedTuple):
    """The same samples on a grid and on the next coarser one."""

    difference: Tally
    fine: Tally
    coarse: Tally


@register_method("multilevel_monte_carlo")
class MultilevelMonteCarlo(Method):
    """Estimates what Monte Carlo on the scheme's own grid does.

    `tolerance` bounds the standard error of each conserved field's mean at the final time, as a
    root mean square over the cells. Without it, the bound is a thousandth of the field's scale.
    """

    tolerance: Annotated[Number, Field(gt=0)] | None = None
    levels: Annotated[Integer, Field(ge=0, le=16)] = 0  # 0 chooses
    pilot_samples: Annotated[Integer, Field(ge=2, le=10**6)] = 32
    seed: Seed = 0

    def with_defaults(self, task: Task) -> Method:
        levels = max(1, (task.resolution // _COARSEST_CELLS[task.dimensions]).bit_length())
        return self.model_copy(update={"levels": self.levels or levels})

    def check(self, task: Task) -> None:
        super().check(task)
        if task.records.gauges:
            raise NotApplicableError(f"{self.name} cannot give `gauges`; quasi_monte_carlo can")
        if task.resolution >> (self.levels - 1) < 2:
            raise InputError(f"{task.resolution} cells cannot be halved into {self.levels} levels")

    def solve(self, task: Task) -> Solution:
        cells = task.resolution >> np.arange(self.levels)[::-1]
        tasks = [task.on_grid(count) for count in cells]
        # Counted in cell updates, not seconds, so that the samples do not depend on the machine.
        cost = cells ** (1.0 + task.dimensions)
        cost += np.append(0, cost[:-1])
        levels, steps = [_Level(Tally(), Tally(), Tally())] * self.levels, 0
        # A pilot that misses a rare event would take its variance for 0, and ask for no more.
        kurtosis = _kurtosis(task)
        rarity = min(kurtosis, _MAX_KURTOSIS) * np.append(16, np.full(self.levels - 1, 8))
        wanted = np.maximum(self.pilot_samples, rarity.astype(int))
        while (wanted > [level.fine.samples for level in levels]).any():
            for i, count in enumerate(wanted):
                samples = range(int(levels[i].fine.samples), int(count))
                for part, part_steps in self._sample_level(tasks, i, samples):
                    levels[i] = _Level(*map(Tally.merged, levels[i], part))
                    steps = max(steps, part_steps)
            wanted = self._optimal_samples(task, levels, cost)
        first = levels[0].fine
        mean, variance, error = first.mean, first.variance, first.stderr**2
        for level, *pair in zip(levels[1:], tasks[:-1], tasks[1:], strict=True):
            mean = _refined(mean, *pair) + level.difference.mean
            variance = _refined(variance - level.coarse.variance, *pair) + level.fine.variance
            error = _refined(error, *pair) + level.difference.stderr**2
        counts = {"level_cells": cells, "level_samples": [level.fine.samples for level in levels]}
        attributes = {key: np.array(value, np.int32) for key, value in counts.items()}
        std = np.sqrt(np.maximum(variance, 0))
        solution = Solution(mean, std, steps, np.sqrt(error), attributes=attributes)
        if kurtosis > _MAX_KURTOSIS:
            solution.warnings.append(
                f"the variance of the initial data comes from events as rare as {1 / kurtosis:.0e}"
                ", which the samples and their standard error may miss"
            )
        return solution

    def _sample_level(
        self, tasks: list[Task], i: int, samples: range
    ) -> Iterator[tuple[_Level, int]]:
        task = tasks[i]

        def solve_batch(batch: range) -> tuple[_Level, int]:
            points = random_points(task, [self.seed, i], batch)
            fine, steps = task.solve_samples(points)
            if i == 0:
                return _Level(*[Tally.of(fine)] * 3), steps
            coarse = tasks[i - 1].solve_samples(points)[0]
            difference = fine - _refined(coarse, tasks[i - 1], task)
            return _Level(*map(Tally.of, (difference, fine, coarse))), steps

        return task.workers.in_order(solve_batch, task.batches(samples), len(samples))

    def _optimal_samples(self, task: Task, levels: list[_Level], cost: Array) -> Array:
        conserved = len(task.model.conserved)
        first = levels[0].fine
        scale = np.maximum(task.scales(first.mean[:conserved, -1]), first.std[:, -1].max(axis=1))
        tolerance = self.tolerance or _RELATIVE_TOLERANCE * scale[:conserved].clip(1e-150)
        variances = [level.difference.variance[:conserved, -1].mean(axis=-1) for level in levels]
        with np.errstate(all="ignore"):
            variance = (np.array(variances) / np.square(tolerance)).max(axis=1)
            wanted = np.sqrt(variance / cost) * np.sqrt(variance * cost).sum()
        if not wanted.sum() <= MAX_SAMPLES:
            raise InputError(
                f"method.tolerance: {np.min(tolerance):g} takes {wanted.sum():.1e} samples, "
                f"more than the limit of {MAX_SAMPLES:,}"
            )
        return np.ceil(wanted)


def _kurtosis(task: Task) -> float:
    """Of the initial data as a whole. It is about 1/p for an event of probability p."""
    if not task.inputs:
        return 1.0
    scores, weights = weighted_scores(len(task.inputs), 1e-2, 4096)
    points = task.points_at(from_scipy("special").ndtr(scores))
    coarse = task.on_grid(min(task.resolution, 100 if task.dimensions == 1 else 24)).grid
    given = np.nan_to_num(task.data.given(points, *places_of(coarse)), posinf=0, neginf=0)
    if any(task.data.boundary):
        times, middles = np.linspace(0, task.times[-1], coarse.cells), [1] * len(task.data.boundary)
        driven = [bool(side) for side in task.data.boundary]
        given = np.concatenate([given, *task.boundary.at(points, times, middles)[driven]])
    given -= given[:, [weights.argmax()]]
    given /= np.abs(given).max(axis=(1, 2), keepdims=True) + 1e-300
    squares = np.square(given - (weights @ given)[:, None]).sum(axis=2)
    return float(np.max(squares**2 @ weights / ((squares @ weights) ** 2 + 1e-300)))


def _refined(values: Array, coarse: Task, fine: Task) -> Array:
    """Interpolate linearly between cell centres."""
    values = values.reshape(*values.shape[:-1], *shape_of(coarse.grid))
    for axis, cells in enumerate(shape_of(fine.grid), -fine.dimensions):
        values, count = values.swapaxes(axis, -1), values.shape[axis]
        place = np.clip((np.arange(cells) + 0.5) * count / cells - 0.5, 0, count - 1)
        left = np.minimum(place.astype(int), count - 2)
        values = (values[..., left] + (place - left) * np.diff(values)[..., left]).swapaxes(
            axis, -1
        )
    return values.reshape(*values.shape[: -fine.dimensions], -1)
