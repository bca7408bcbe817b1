"""Multilevel Monte Carlo (Giles 2008; Mishra and Schwab 2012), on successively halved grids.

    E[u_L] = E[u_0] + sum_l E[u_l - u_(l-1)]

Each term has its own samples. The differences have a small variance, so fine grids need few.

A level l is one of the grids. A tally is the count, mean and sum of squared deviations of some
samples. The data are the initial values, parameters and boundary values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple, cast

import numpy as np
from pydantic import Field

from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Integer, Number
from hyperuq.uq.design import Design, random_points
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.methods.monte_carlo import MAX_SAMPLES, Seed
from hyperuq.uq.quantiles import weighted_scores
from hyperuq.uq.simulator import Refinable, Simulator
from hyperuq.uq.streaming import Tally

_RELATIVE_TOLERANCE = 1e-3  # of a field's scale, unless a tolerance is given
_MAX_KURTOSIS = 2000  # pilot samples for rarer events would cost too much


@dataclass
class _TwoLevels(Design):
    """A design that runs each sample on one grid, and on the next coarser one if there is any."""

    coarser: Refinable | None

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        points = self.points(batch)
        return ((level, points) for level in (self.simulator, self.coarser) if level)


class _Level(NamedTuple):
    """The tallies of one level: on its grid, on the next coarser one, and of the difference."""

    difference: Tally
    fine: Tally
    coarse: Tally


class MultilevelMonteCarlo(Method):
    """An estimator of the same statistics as Monte Carlo on the simulator's own grid.

    `tolerance` bounds the standard error of each primary field's mean at the final time, as a root
    mean square over the cells. Without it, the bound is a thousandth of the field's scale.
    """

    tolerance: Annotated[Number, Field(gt=0)] | None = None
    levels: Annotated[Integer, Field(ge=0, le=16)] = 0  # 0 selects the default
    pilot_samples: Annotated[Integer, Field(ge=2, le=10**6)] = 32
    seed: Seed = 0

    def with_defaults(self, task: Task) -> Method:
        own = _finest(task).levels
        levels = max(1, (own.resolution // own.coarsest).bit_length())
        return self.model_copy(update={"levels": self.levels or levels})

    def check(self, task: Task) -> None:
        super().check(task)
        own = _finest(task).levels
        if own.resolution >> (self.levels - 1) < 2:
            raise InputError(f"{own.resolution} cells cannot be halved into {self.levels} levels")

    def solve(self, task: Task) -> Solution:
        """Run pilot samples, add more until each level has enough, and sum the levels' terms."""
        finest = _finest(task)
        cells = finest.levels.resolution >> np.arange(self.levels)[::-1]
        simulators = [finest.at(count) for count in cells]
        # Counted in cell updates, not seconds, so that the samples do not depend on the machine.
        cost = cells ** (1.0 + finest.levels.dimensions)
        cost += np.append(0, cost[:-1])
        levels, steps = [_Level(Tally(), Tally(), Tally())] * self.levels, 0
        # Pilot samples that miss a rare event would estimate a variance of 0, and ask for no more.
        kurtosis = _kurtosis(finest)
        samples_for_rare_events = min(kurtosis, _MAX_KURTOSIS) * np.append(
            16, np.full(self.levels - 1, 8)
        )
        wanted = np.maximum(self.pilot_samples, samples_for_rare_events.astype(int))
        while (wanted > [level.fine.samples for level in levels]).any():
            for i, count in enumerate(wanted):
                samples = range(int(levels[i].fine.samples), int(count))
                points = partial(random_points, finest.joint, [self.seed, i])
                design = _TwoLevels(simulators[i], [samples], points, [None, *simulators][i])
                for part in next(design.reduced(partial(_tallies, design))):
                    levels[i] = _Level(*map(Tally.merged, levels[i], part))
                steps = max([steps, *design.steps])
            wanted = self._optimal_samples(finest, levels, cost)
        coarsest = levels[0].fine
        mean, variance, squared_stderr = coarsest.mean, coarsest.variance, coarsest.stderr**2
        for level, coarse, fine in zip(levels[1:], simulators[:-1], simulators[1:], strict=True):
            refined = partial(fine.laid_out_from, coarse)
            mean = refined(mean) + level.difference.mean
            variance = refined(variance - level.coarse.variance) + level.fine.variance
            squared_stderr = refined(squared_stderr) + level.difference.stderr**2
        counts = {"level_cells": cells, "level_samples": [level.fine.samples for level in levels]}
        attributes = {key: np.array(value, np.int32) for key, value in counts.items()}
        std = np.sqrt(np.maximum(variance, 0))
        solution = Solution(mean, std, steps, np.sqrt(squared_stderr), attributes=attributes)
        if kurtosis > _MAX_KURTOSIS:
            solution.warnings.append(
                f"the variance of the initial data comes from events as rare as {1 / kurtosis:.0e}"
                ", which the samples and their standard error may miss"
            )
        return solution

    def _optimal_samples(self, finest: Simulator, levels: list[_Level], cost: Array) -> Array:
        """Return the samples for each level that meet the tolerance at the least cost.

        With variances V and costs C, N_l = sqrt(V_l / C_l) sum_k sqrt(V_k C_k) / tolerance^2
        (Giles 2008).
        """
        primary, coarsest = finest.primary, levels[0].fine
        scale = np.maximum(finest.scales(coarsest.mean[:, -1]), coarsest.std[:, -1].max(axis=1))
        tolerance = self.tolerance or _RELATIVE_TOLERANCE * scale[:primary].clip(1e-150)
        variances = [level.difference.variance[:primary, -1].mean(axis=-1) for level in levels]
        with np.errstate(all="ignore"):
            variance = (np.array(variances) / np.square(tolerance)).max(axis=1)
            wanted = np.sqrt(variance / cost) * np.sqrt(variance * cost).sum()
        if not wanted.sum() <= MAX_SAMPLES:
            raise InputError(
                f"method.tolerance: {np.min(tolerance):g} takes {wanted.sum():.1e} samples, "
                f"more than the limit of {MAX_SAMPLES:,}"
            )
        return np.ceil(wanted)


def _finest(task: Task) -> Refinable:
    assert isinstance(task.simulator, Refinable)
    return task.simulator


def _tallies(design: _TwoLevels, batch: range, runs: Iterator[Array]) -> _Level:
    """Return the tallies of a batch of samples. On the coarsest level all three are the same."""
    fine, level = next(runs), cast(Refinable, design.simulator)
    if not design.coarser:
        return _Level(*[Tally.of(fine)] * 3)
    difference = fine - level.laid_out_from(design.coarser, coarse := next(runs))
    return _Level(*map(Tally.of, (difference, fine, coarse)))


def _kurtosis(simulator: Simulator) -> float:
    """Return the largest kurtosis of any data field, about 1/p for an event of probability p."""
    if not (count := len(simulator.joint.variables)):
        return 1.0
    scores, weights = weighted_scores(count, 1e-2, 4096)
    data = simulator.data_at(simulator.joint.points_at(from_scipy("special").ndtr(scores)))
    data -= data[:, [weights.argmax()]]
    data /= np.abs(data).max(axis=(1, 2), keepdims=True) + 1e-300
    squares = np.square(data - (weights @ data)[:, None]).sum(axis=2)
    return float(np.max(squares**2 @ weights / ((squares @ weights) ** 2 + 1e-300)))
