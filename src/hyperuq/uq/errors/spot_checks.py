"""Spot checks: a few extra runs that reveal errors which one rule and one scheme cannot show.

They look for aliasing between the nodes, overshoots at shocks, and fronts that lag on a dry bed.
Each gives a discrepancy [field, sample, row, cell], less what the rule's or the other scheme's own
error explains.

The rule is the set of nodes or samples on which the error estimate rests. A row is an output time,
or holds other outputs such as gauges. Work is counted in cell updates.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.design import values_at
from hyperuq.uq.method import Solution
from hyperuq.uq.nested import FEWEST_NODES
from hyperuq.uq.prediction import LEVELS
from hyperuq.uq.simulator import Refinable, Simulator

_CHECK_POINTS = 2  # the number of points at which another scheme or grid is run
_WORK_FACTOR = 2.0  # the budget of a check on a finer grid, in multiples of the run's work
_ALWAYS_AFFORDABLE = 2e7  # cell updates; on coarse grids a front catches up most slowly
_LAG_FRACTION = 0.6  # the fraction counted of the effect of the longest lag to expect
_FRONT_ORDER = 0.5  # the convergence order of the position of a front on a dry bed
# A safety factor, as the extrapolation tends to overstate what a monotone scheme gains.
_OVERSHOOT_MARGIN = 1.3
# Ratios of successive differences; see `_aitken_remainder`.
_FIRST_ORDER_RATIO, _MAX_RATIO = 0.4, 0.85


class SpotChecks(NamedTuple):
    """The discrepancies found. Each is None or empty if there was nothing to check."""

    unpredicted: Array | None = None  # what interpolation between the rule's nodes misses
    overshoot: Array | None = None  # of extrema, beyond the limit of a monotone scheme
    lags: tuple[Array, ...] = ()  # errors from fronts that lag on every grid


class GridChecks(NamedTuple):
    """The simulators for the spot checks of the grid's error. Each is None if it is not needed."""

    monotone: Refinable | None = None
    shifted: Refinable | None = None  # whose gauges are moved to make up for a front's lag
    with_fronts: Refinable | None = None

    @classmethod
    def of(cls, simulator: Simulator, mean: Array, outputs: Sequence[Output]) -> "GridChecks":
        """Return the checks that these outputs need, in a solution with mean[field, row, cell]."""
        if not isinstance(simulator, Refinable):
            return cls()
        has_fronts = any(one.follows_front and not one.on_grid for one in outputs)
        return cls(
            simulator.monotone() if any(one.extreme for one in outputs) else None,
            simulator.behind_fronts(mean),
            simulator if has_fronts and simulator.has_fronts(mean) else None,
        )

    def run(self, points: Array, runs: Array, affordable: float, work_each: float) -> SpotChecks:
        """Check the `runs` at `points`, within a budget of `affordable` runs of `work_each`."""
        overshoot, lags = None, []
        # A failed check says nothing about the runs that were asked for.
        with suppress(InputError, BreakdownError):
            if self.shifted:
                lags.append(_LAG_FRACTION * np.abs(values_at(self.shifted, points) - runs))
            if self.with_fronts:
                runs_left = max(affordable, _ALWAYS_AFFORDABLE / work_each)
                lags.append(_front_error(self.with_fronts, points, runs, runs_left))
            if self.monotone:
                overshoot = _overshoot(self.monotone, points, runs, affordable)
        return SpotChecks(None, overshoot, tuple(lags))


def spot_checks(
    simulator: Simulator, solution: Solution, work: float, free: float, nodes: Array | None = None
) -> SpotChecks:
    """Run the spot checks that apply to `solution`, the reference rule's result on this grid.

    The budget is twice the `work` that the result took, or the allowance `free` if that is more.
    A rule of few nodes names the `nodes` to check at, as further runs would double its cost.
    """
    checks = GridChecks.of(simulator, solution.mean, simulator.outputs)
    prediction, joint, workers = solution.prediction, simulator.joint, simulator.workers
    if not (prediction or any(checks)):
        return SpotChecks()
    start = workers.cell_updates
    if joint.variables:
        points = prediction.points if prediction else joint.at_quantiles(*LEVELS[:_CHECK_POINTS])
        runs = values_at(simulator, points := points if nodes is None else nodes)
        work_each = (workers.cell_updates - start) / points.shape[1]
    else:
        points, runs, work_each = joint.at_quantiles(0.5), solution.mean[:, None], work
    unpredicted = prediction.missed(runs) if prediction else None
    points, runs = points[:, :_CHECK_POINTS], runs[:, :_CHECK_POINTS]
    affordable = max(_WORK_FACTOR * work, free) / max(work_each, 1)
    if nodes is not None:  # as thorough as with the fewest nested nodes
        affordable = max(affordable, _WORK_FACTOR * FEWEST_NODES)
    return checks.run(points, runs, affordable, work_each)._replace(unpredicted=unpredicted)


def _front_error(own: Refinable, points: Array, runs: Array, affordable: float) -> Array:
    """Estimate the error of outputs that depend on a front, from one finer grid.

    This is Richardson extrapolation at `_FRONT_ORDER`. A coarser grid would not do: it smears a
    front forwards by about as much as it lags, and so agrees by chance.

    `runs` are the values at `points` on the simulator's grid, and `affordable` is the budget in
    such runs.
    """
    resolution, dimensions, *_ = own.levels
    factor = 4 if points.shape[1] * 4 ** (1 + dimensions) <= affordable else 2
    count = max(int(affordable / factor ** (1 + dimensions)), 1)
    finer = own.neighbour(factor * resolution)
    difference = own.laid_out_from(finer, values_at(finer, points[:, :count])) - runs[:, :count]
    errors = np.zeros(difference.shape)
    for output in (one for one in own.outputs if one.follows_front and not one.on_grid):
        output.stretch(errors[output.field])[:] = output.stretch(difference[output.field])
    return errors / (1 - factor**-_FRONT_ORDER)


def _overshoot(monotone: Refinable, points: Array, runs: Array, affordable: float) -> Array:
    """Return how far each extremum of `runs` exceeds the extrapolated one of a monotone scheme.

    A higher-order scheme may overshoot at a shock by the same amount on every grid.
    """
    resolution, dimensions, *_ = monotone.levels
    finest = 2 if points.shape[1] * 2 ** (1 + dimensions) <= affordable else 1
    grids = [monotone.at(max(finest * resolution >> k, 2)) for k in range(3)]
    levels = [monotone.laid_out_from(one, values_at(one, points)) for one in grids]
    overshoot = np.zeros(runs.shape)
    for output in (output for output in monotone.outputs if output.extreme):
        extremum, *monotone_extrema = (
            output.extreme * output.stretch(x[output.field]) for x in (runs, *levels)
        )
        excess = extremum - monotone_extrema[0] - _aitken_remainder(monotone_extrema)
        output.stretch(overshoot[output.field])[:] = _OVERSHOOT_MARGIN * np.maximum(excess, 0)
    return overshoot


def _aitken_remainder(levels: Sequence[Array]) -> Array:
    """Return what a first-order scheme's maximum still gains, from grids N, N/2 and N/4.

    With r the ratio of the two successive gains, Aitken's extrapolation adds r / (1 - r) times the
    finer gain. A ratio well below 1/2 indicates a smeared shock that is reaching its plateau. The
    remainder then decays exponentially, and is scaled down.
    """
    fine_gain, coarse_gain = np.maximum(levels[0] - levels[1], 0), levels[1] - levels[2]
    ratio = np.where(coarse_gain > 0, fine_gain / (np.abs(coarse_gain) + 1e-300), 0.5).clip(
        max=_MAX_RATIO
    )
    return (
        fine_gain
        * np.maximum(ratio / (1 - ratio), 1)
        * np.minimum(ratio / _FIRST_ORDER_RATIO, 1) ** 3
    )
