"""Evidence that an estimate cannot get from one rule and one scheme: a few runs of another kind.

Each check gives a discrepancy [field, sample, row, place], in so far as the rule's or the other
scheme's own error does not explain it.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.uq.design import values_at
from hyperuq.uq.method import Solution
from hyperuq.uq.prediction import LEVELS
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator

_FOR_SCHEMES = 2  # of the points: those at which another scheme is run
_OVER_THE_RUN = 2.0  # the work that may go into a check on a finer level
_ALWAYS_AFFORDABLE = 2e7  # cell updates; on coarse grids a front catches up most slowly
_OF_LAG = 0.6  # of the effect of the longest lag that is to be expected
_FRONT_ORDER = 0.5  # at which a front on a dry bed catches up
_OVER_THE_EXCESS = 1.3  # as the extrapolation tends to overstate what a monotone scheme gains
_FIRST_ORDER, _SLOWEST = 0.4, 0.85  # ratios of successive differences; see `_still_to_come`


class SpotChecks(NamedTuple):
    """Each is None where there was nothing to check."""

    unpredicted: Array | None = None  # by the rule's nodes
    overshoot: Array | None = None  # of extremes, beyond what a monotone scheme tends to
    lags: tuple[Array, ...] = ()  # errors from fronts that lag behind on every level


def spot_checks(simulator: Simulator, solution: Solution, work: float, free: float) -> SpotChecks:
    """`solution` is that of a rule on the simulator. See `estimate_error` for the work."""
    monotone = shifted = None
    has_fronts = False
    if isinstance(simulator, Refinable):
        has_fronts = any(one.follows_front and not one.on_grid for one in simulator.outputs)
        has_fronts = has_fronts and simulator.has_fronts(solution.mean)
        has_extremes = any(one.extreme for one in simulator.outputs)
        monotone = simulator.monotone() if has_extremes else None
        shifted = simulator.behind_fronts(solution.mean)
    prediction, joint, workers = solution.prediction, simulator.joint, simulator.workers
    if not (prediction or monotone or shifted or has_fronts):
        return SpotChecks()
    unpredicted, overshoot, lags, start = None, None, [], workers.cell_updates
    if joint.variables:
        points = prediction.points if prediction else joint.at_quantiles(*LEVELS[:_FOR_SCHEMES])
        runs = values_at(simulator, points)
        work_each = (workers.cell_updates - start) / points.shape[1]
    else:
        points, runs, work_each = joint.at_quantiles(0.5), solution.mean[:, None], work
    if prediction:
        allowed = prediction.tolerance + ROUND_OFF * np.abs(runs)
        unpredicted = np.maximum(np.abs(runs - prediction.values) - allowed, 0)
    points, runs = points[:, :_FOR_SCHEMES], runs[:, :_FOR_SCHEMES]
    affordable = max(_OVER_THE_RUN * work, free) / max(work_each, 1)
    with suppress(InputError, BreakdownError):  # which says nothing of the runs that were asked for
        if shifted:
            lags.append(_OF_LAG * np.abs(values_at(shifted, points) - runs))
        if has_fronts:
            runs_left = max(affordable, _ALWAYS_AFFORDABLE / work_each)
            lags.append(_on_a_finer_level(simulator, points, runs, runs_left))  # type: ignore[arg-type]
        if monotone:
            overshoot = _overshoot(monotone, points, runs, affordable)
    return SpotChecks(unpredicted, overshoot, tuple(lags))


def _on_a_finer_level(own: Refinable, points: Array, runs: Array, affordable: float) -> Array:
    """The error of numbers that follow a front, by extrapolation from one finer level.

    A coarser level smears a front forwards by about as much as it lags, and so agrees by chance.
    """
    resolution, dimensions, *_ = own.levels
    factor = 4 if points.shape[1] * 4 ** (1 + dimensions) <= affordable else 2
    count = max(int(affordable / factor ** (1 + dimensions)), 1)
    level = own.neighbour(factor * resolution)
    gap = own.laid_out_from(level, values_at(level, points[:, :count])) - runs[:, :count]
    found = np.zeros(gap.shape)
    for output in (one for one in own.outputs if one.follows_front and not one.on_grid):
        output.stretch(found[output.field])[:] = output.stretch(gap[output.field])
    return found / (1 - factor**-_FRONT_ORDER)


def _overshoot(monotone: Refinable, points: Array, runs: Array, affordable: float) -> Array:
    """A scheme of higher order may overshoot at a shock by the same amount on every grid."""
    resolution, dimensions, *_ = monotone.levels
    finest = 2 if points.shape[1] * 2 ** (1 + dimensions) <= affordable else 1
    grids = [monotone.at(max(finest * resolution >> k, 2)) for k in range(3)]
    levels = [monotone.laid_out_from(one, values_at(one, points)) for one in grids]
    found = np.zeros(runs.shape)
    for output in (output for output in monotone.outputs if output.extreme):
        own, *others = (output.extreme * output.stretch(x[output.field]) for x in (runs, *levels))
        excess = own - others[0] - _still_to_come(others)
        output.stretch(found[output.field])[:] = _OVER_THE_EXCESS * np.maximum(excess, 0)
    return found


def _still_to_come(levels: Sequence[Array]) -> Array:
    """What a first-order scheme's maximum gains beyond the first of three halved levels.

    With the ratio r of the two gains, Aitken's extrapolation adds r / (1 - r) times the nearer one.
    A ratio well below 1/2 is that of a smeared shock which is reaching its plateau. Such a
    remainder falls exponentially.
    """
    nearer, further = np.maximum(levels[0] - levels[1], 0), levels[1] - levels[2]
    ratio = np.where(further > 0, nearer / (np.abs(further) + 1e-300), 0.5).clip(max=_SLOWEST)
    return nearer * np.maximum(ratio / (1 - ratio), 1) * np.minimum(ratio / _FIRST_ORDER, 1) ** 3
