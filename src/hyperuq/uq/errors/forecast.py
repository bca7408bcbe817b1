"""The prediction of a search's errors and cost, after refining its grid and its method.

The effort is the method's number of nodes along each input, or of samples. With f times the
resolution and m times the effort, each error is predicted as

    grid * f^-order + stochastic * f^0.4 * m^-rate,

except for its persistent parts, which stay. The factor f^0.4 allows for shocks being sharper on a
finer grid. Errors are in units of their tolerances, and cost is counted in cell updates.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.registry import MONOTONE_SCHEME
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.rounds import SIGNIFICANT, Run
from hyperuq.uq.nested import is_flat
from hyperuq.uq.simulator import Refinable

_FACTORS = 2 ** (np.arange(193) / 16)  # the candidates for f and m
_TARGET = 0.88  # the fraction of the tolerance aimed for, as just missing it costs an extra round
_MAX_REFINEMENT = 3.0  # the largest refinement factor over which errors are predicted well
_MAX_FIRST_REFINEMENT = 2.2  # the same from the first grid, which is too coarse to show the order
_SHARPENING = 0.4
# The order to hope for over a doubling of the grid or more, where convergence may become regular
# enough to extrapolate. If it does not, the round is a cheap step on the way.
_EXTRAPOLATED_ORDER = 1.5
# The parts of an error that refinement may fail to remove, and the warning for each. They are a
# scheme's overshoot at a shock, and the variance beyond the outermost nodes or samples.
PERSISTENT = {
    "overshoot": f"the scheme overshoots on every grid, unlike scheme.name: {MONOTONE_SCHEME}",
    "tail": "too much of the variance lies in a tail of the inputs, beyond the reach of any run",
}
# Such a part persists if its order is below 0.3, over a refinement by at least 1.5.
_PERSISTENT_ORDER, _MIN_REFINEMENT = 0.3, 1.5


class Freedom(NamedTuple):
    """What a search may refine."""

    grid: bool
    effort: bool
    is_smooth: bool  # whether a few Gauss nodes have sufficed, as they then will on any grid


class Refinement(NamedTuple):
    """The factors f and m of the next round, and the cost of the round that meets the tolerances.

    That cost is infinite if no affordable round does.
    """

    grid: float
    effort: float
    cost: float


def cheapest_refinement(runs: list[Run], free: Freedom, cost_left: float) -> Refinement | None:
    """Return the cheapest refinement that meets the tolerances, or comes as near as it can.

    A large one is divided among several rounds. Returns None if nothing gains a fifth.
    """
    last = runs[-1]
    assert isinstance(last.task.simulator, Refinable)
    levels, sampling = last.task.simulator.levels, last.method.name in effort.SAMPLING_RATES
    f = (_FACTORS if free.grid else _FACTORS[:1])[:, None]
    m = (_FACTORS if free.effort else _FACTORS[:1])[None]
    predicted = _predicted_ratio(runs, f, m, free.is_smooth)
    exponent = 1 if sampling else len(last.task.inputs)
    cost = 1.2 * last.cell_updates * f ** (1 + levels.dimensions) * m**exponent
    affordable = cost <= cost_left
    least_error = predicted[affordable].min(initial=math.inf)
    if least_error > 1 and least_error > 0.8 * last.ratio:
        return None
    # If the tolerance is out of reach, come within 15 % of the least error that is affordable.
    target = max(_TARGET, 1.15 * least_error)
    target = min(target, 1) if least_error < 1 else target
    new_work = cost - cost[0, 0] * _reuses(last, f, m)
    row, column = np.unravel_index(
        np.where(affordable & (predicted <= target), new_work, np.inf).argmin(), cost.shape
    )
    factors = np.array([f[row, 0], m[0, column]])
    refinement = max(factors[0], factors[1] ** (0.5 if sampling else 1))
    most = _MAX_FIRST_REFINEMENT if levels.resolution <= levels.first else _MAX_REFINEMENT
    if refinement > most:
        factors **= math.log(np.clip(refinement / 2.5, 1.8, most)) / math.log(refinement)
    return Refinement(factors[0], factors[1], cost[row, column] if least_error <= 1 else math.inf)


def _predicted_ratio(runs: list[Run], f: Array, m: Array, is_smooth: bool) -> Array:
    """Return the largest ratio of an error to its tolerance, for each f and m."""
    rate, predicted = effort.rate(runs[-1].method), np.zeros(())
    persistent = [persists(runs, cause) for cause in PERSISTENT]
    # A sharper shock takes more nodes, but no more random samples.
    sharpening = f ** (0 if rate == 0.5 or is_smooth else _SHARPENING)
    for one in runs[-1].tolerances[:100]:
        overshoot, tail = np.multiply([one.overshoot, one.tail], persistent)
        order = np.maximum(one.order, _EXTRAPOLATED_ORDER * one.may_extrapolate * (f >= 2))
        grid = (one.grid - overshoot) * f**-order + overshoot
        stochastic = max(one.stochastic - tail, 0) * sharpening * m**-rate + tail
        predicted = np.maximum(predicted, grid + stochastic)
    return predicted


def _reuses(last: Run, f: Array, m: Array) -> Array:
    """Tell for each f and m whether the next round would contain the runs of the last.

    Its grid must be one of those that the estimate compares. Its points must be among the new ones,
    as samples are, and the nested nodes of an input without tails.
    """
    nests = last.method.name in effort.SAMPLING_RATES or all(
        map(is_flat, last.task.inputs.values())
    )
    return np.isin(f, (1, 2, 4)) & np.isin(m, (1, 2) if nests else 1)


def persists(runs: list[Run], cause: str) -> bool:
    """Tell whether an overshoot or tail error is significant, and not falling with refinement."""

    def refinement(run: Run) -> float:
        """Return the resolution that should reduce the error: of the grid, or of the inputs."""
        assert isinstance(run.task.simulator, Refinable)
        if cause == "overshoot":
            return run.task.simulator.levels.resolution
        return effort.nodes_along(run.method) or getattr(run.method, "samples", 1)

    def error_part(run: Run) -> float:
        return max((getattr(one, cause) for one in run.tolerances), default=0.0)

    last = runs[-1]
    # The first grid is too coarse for the monotone scheme to reveal much of an overshoot.
    for earlier in reversed(runs[cause == "overshoot" :]):
        if (factor := refinement(last) / refinement(earlier)) >= _MIN_REFINEMENT and error_part(
            earlier
        ):
            return error_part(last) > max(
                SIGNIFICANT, error_part(earlier) * factor**-_PERSISTENT_ORDER
            )
    return False
