"""Richardson extrapolation of the statistics, from their values on grids of N, N/2 and N/4 cells.

Where an input moves a shock, the mean and the standard deviation are smooth and converge
regularly, although no single run does. With D_0 = V_N - V_N/2 and D_1 = V_N/2 - V_N/4,

    V = V_N + r / (1 - r) D_0,

where the ratio r, between 0 and 1/2, minimises the L1 norm of D_0 - r D_1. It is 2^-p for a
convergence order p. Each profile has its own ratio; a profile is a statistic over the cells at one
output time.

Convergence is called regular if r D_1 explains over half of D_0. Any other profile is left as it
is. So is an output that follows a front, which lags by an irregular number of cells.

Scalar outputs and series are never extrapolated. A gauge's error depends on its place in its cell,
which differs from grid to grid. It also tends to have one shape in time, so some ratio explains it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.simulator import ROUND_OFF, Refinable

_FEWEST_CELLS = 24  # with fewer, a grid of a quarter as many says nothing of the order
_STATISTICS = ("mean", "std", "quantile")
_LARGEST_RATIO = 0.5  # that of first order; a larger one would amplify any noise too much
_MAX_UNEXPLAINED = 0.5  # of D_0, in regular convergence


@dataclass(frozen=True)
class Level:
    """A method's solution on one grid."""

    simulator: Refinable
    solution: Solution

    @cached_property
    def outputs(self) -> dict[str, Output]:
        return {one.name: one for one in self.simulator.outputs}

    def of(self, name: str, statistic: str) -> Array:
        """Return a statistic of the output with this name."""
        return self.outputs[name].of(getattr(self.solution, statistic))


class Extrapolated(NamedTuple):
    """One statistic, extrapolated on the grids N and N/2. Their difference estimates its error."""

    values: Array
    coarser: Array
    is_changed: Array  # for each profile


@dataclass(frozen=True)
class Extrapolation:
    """The extrapolation of the solutions on N, N/2 and N/4 cells, which are `levels`."""

    levels: Sequence[Level]

    @cached_property
    def ratios(self) -> dict[Key, Array]:
        """Return r for each profile, or 0 for one that is left as it is.

        A statistic is left out if all its profiles are.
        """
        (fine, middle, coarse), ratios = self.levels, {}
        sizes = fine.simulator.sizes(fine.solution.mean, fine.solution.std)
        outputs = [one for one in fine.outputs.values() if one.on_grid and not one.follows_front]
        statistics = [one for one in _STATISTICS if getattr(fine.solution, one) is not None]
        for output, statistic in product(outputs, statistics):
            d_0 = _difference(fine, middle, output.name, statistic)
            d_1 = _difference(middle, coarse, output.name, statistic)
            d_1 = middle.simulator.taken_from(coarse.simulator, d_1)
            d_0, d_1 = (middle.simulator.counted(output, one) for one in (d_0, d_1))
            is_round_off = np.abs(d_0).mean(axis=-1) <= ROUND_OFF * sizes[output.name]
            if (ratio := np.where(is_round_off, 0, regular_ratio(d_0, d_1))).any():
                ratios[output.name, statistic] = ratio
        return ratios

    @cached_property
    def fine(self) -> Level:
        """Return the extrapolated solution."""
        return _corrected(self.levels[0], self.levels[1], self.ratios)

    @cached_property
    def coarser(self) -> Level:
        """Return the solution on N/2 cells, extrapolated with the same ratios."""
        return _corrected(self.levels[1], self.levels[2], self.ratios)

    def of(self, output: Output, statistic: str) -> Extrapolated | None:
        """Return one statistic, or None if none of its profiles has changed."""
        if (ratio := self.ratios.get((output.name, statistic))) is None:
            return None
        fine, coarser = (level.of(output.name, statistic) for level in (self.fine, self.coarser))
        return Extrapolated(fine, coarser, ratio > 0)


def extrapolated(task: Task, solve: Callable[[Task], Solution]) -> tuple[Solution, list[Level]]:
    """Solve the task on N, N/2 and N/4 cells. Return the extrapolated solution, and those three.

    If that is impossible or changes nothing, the solution has a warning. A search gives none, as
    its estimate tells how good the result is.
    """
    own = task.simulator
    assert isinstance(own, Refinable)
    cells, dimensions, *_ = own.levels
    work = np.cumsum([0, *(divisor ** -(1.0 + dimensions) for divisor in (1, 2, 4))])
    first_part, *parts = pairwise(work / work[-1])
    with own.workers.as_part(*first_part):
        levels = [Level(own, solution := solve(task))]
    obstacle = f"that takes at least {_FEWEST_CELLS} cells"
    if cells >= _FEWEST_CELLS:
        try:
            for divisor, part in zip((2, 4), parts, strict=True):
                grid = own.neighbour(cells // divisor)
                with own.workers.as_part(*part):
                    coarser = solve(replace(task, simulator=grid, with_errors=False))
                levels.append(Level(grid, coarser))
        except (InputError, BreakdownError) as error:
            obstacle = f"a coarser grid fails: {error}"
        else:
            solution, obstacle = Extrapolation(levels).fine.solution, "none converges regularly"
    if not (solution.extrapolated or task.accuracy):
        solution.warnings.append(f"no statistic is extrapolated, as {obstacle}")
    return solution, levels


def regular_ratio(d_0: Array, d_1: Array) -> Array:
    """Return the r that minimises the L1 norm of d_0 - r d_1, or 0 if that explains too little.

    The norm is over the last axis. The minimum is at the median of d_0 / d_1, weighted by |d_1|.
    """
    with np.errstate(over="ignore"):
        quotients = np.divide(d_0, d_1, out=np.zeros(d_0.shape), where=d_1 != 0)
    order = quotients.argsort(axis=-1)
    weight_below = np.take_along_axis(np.abs(d_1), order, -1).cumsum(axis=-1)
    half = (weight_below < 0.5 * weight_below[..., -1:]).sum(axis=-1, keepdims=True)
    ratio = np.take_along_axis(quotients, np.take_along_axis(order, half, -1), -1)
    ratio = ratio.clip(0, _LARGEST_RATIO)
    unexplained = np.abs(d_0 - ratio * d_1).sum(axis=-1)
    return np.where(unexplained < _MAX_UNEXPLAINED * np.abs(d_0).sum(axis=-1), ratio[..., 0], 0)


def _difference(fine: Level, coarse: Level, name: str, statistic: str) -> Array:
    """Return a statistic on the finer grid less that on the coarser, in the coarser cells."""
    values = coarse.simulator.taken_from(fine.simulator, fine.of(name, statistic))
    return values - coarse.of(name, statistic)


def _corrected(fine: Level, coarse: Level, ratios: dict[Key, Array]) -> Level:
    """Return the finer solution plus r / (1 - r) times its difference from the coarser one."""
    changes = {
        statistic: np.zeros(np.shape(getattr(fine.solution, statistic))) for _, statistic in ratios
    }
    for (name, statistic), ratio in ratios.items():
        output, factor = fine.outputs[name], (ratio / (1 - ratio))[..., None]
        change = factor * _difference(fine, coarse, name, statistic)
        change = fine.simulator.taken_from(coarse.simulator, change)
        values = fine.of(name, statistic), coarse.of(name, statistic)
        limited = _within_range(change, *values, factor)
        is_conserved = statistic == "mean"
        output.of(changes[statistic])[...] = _same_sum(limited, change) if is_conserved else limited
    if "mean" in changes:
        changes["mean"] = fine.simulator.admissible_change(fine.solution.mean, changes["mean"])
    corrected = {name: getattr(fine.solution, name) + change for name, change in changes.items()}
    if "quantile" in corrected:  # sorting never adds to their error (Chernozhukov et al., 2010)
        corrected["quantile"].sort(axis=0)
    solution = replace(fine.solution, **corrected, extrapolated=frozenset(ratios))
    return Level(fine.simulator, solution)


def _within_range(change: Array, fine: Array, coarse: Array, factor: Array) -> Array:
    """Limit the change of a profile, so that it stays between its own extrapolated extrema.

    A peak that grows with the resolution may then rise further, but a plateau gets no overshoot.
    A profile that is nowhere negative keeps at least half of its minimum.
    """
    lowest, highest = fine.min(axis=-1, keepdims=True), fine.max(axis=-1, keepdims=True)
    fall = factor * np.maximum(coarse.min(axis=-1, keepdims=True) - lowest, 0)
    rise = factor * np.maximum(highest - coarse.max(axis=-1, keepdims=True), 0)
    fall = np.where(lowest >= 0, np.minimum(fall, 0.5 * lowest), fall)
    return np.clip(change, lowest - fall - fine, highest + rise - fine)


def _same_sum(limited: Array, change: Array) -> Array:
    """Scale down the gains or the losses of `limited`, until it has the sum of `change`.

    So the limiter makes and destroys no mass, and every value stays within its bounds.
    """
    excess = (limited - change).sum(axis=-1, keepdims=True)
    adding_to_it = np.where(limited * excess > 0, limited, 0)
    total = np.abs(adding_to_it.sum(axis=-1, keepdims=True))
    return limited - adding_to_it * np.minimum(np.abs(excess), total) / (total + 1e-300)
