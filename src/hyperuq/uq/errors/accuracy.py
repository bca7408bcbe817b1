"""The tolerance that an `accuracy` sets for each statistic, and how an estimate compares with it.

A relative accuracy a asks for e <= a s, where e is the estimated error and s the scale from
`variations`. For probabilities, and for an accuracy given by name, s = 1.

An output is a field, its gauge series or peaks, or a user's quantity. It is scalar if it is one
number, or one for each gauge. An error has a grid part and a stochastic part.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import percent
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.errors.statistic_errors import Estimate, along_lines
from hyperuq.uq.method import Task
from hyperuq.uq.statistics import SHARES, SOBOL

_NEGLIGIBLE = 1e-9  # of an output's magnitude: a smaller variation is round-off
# A variation that shrinks by this factor from the next coarser grid is discretisation error, and
# its true value is 0.
_SHRINKS = 0.6
_FALLBACK_SCALE = 0.01  # of the output's magnitude: the scale that is then used instead
# Of the standard deviation: the least scale of a mean, which may be uniform.
_MIN_STD_FRACTION = 0.25
_MIN_FRACTION_OF_LARGEST = 0.1  # the least scale, relative to the time or gauge that varies most
# Safety factors on an error estimated from replicates, by whether the output is scalar. With eight
# replicates, Student's t distribution leaves about one chance in a thousand that the true error
# exceeds the tolerance by half.
_SAMPLING_MARGIN = {True: 2.3, False: 1.8}
_STATISTIC_TITLES = {"mean": "mean", "std": "standard deviation", "quantile": "quantile {:.12g}"}
_STATISTIC_TITLES |= {
    "sobol_first": "first-order Sobol index of {} for",
    "exceedance": "probability above {:.12g}",
}
_STATISTIC_TITLES |= {"sobol_total": "total Sobol index of {} for"}


class Tolerance(NamedTuple):
    """The tolerance for one statistic at one time or gauge, with the errors estimated there.

    `request` is the accuracy asked for. The errors are in units of the tolerance, so it is met if
    `ratio` <= 1. `order` is the convergence order of the grid error.
    """

    what: str  # names the statistic, and its time or gauge, for a message
    request: float
    is_relative: bool
    grid: float
    stochastic: float
    order: float
    overshoot: float = 0.0  # a part of `grid`
    tail: float = 0.0  # a part of `stochastic`
    may_extrapolate: bool = False  # whether it is a kind of statistic that extrapolation helps

    @property
    def ratio(self) -> float:
        return self.grid + self.stochastic

    def shown(self, ratio: float) -> str:
        """Format a multiple of the tolerance for a message, as a percentage if it is relative."""
        value = ratio * self.request
        return percent(value) if self.is_relative else f"{value:.2g}"


def tolerances(task: Task, estimate: Estimate) -> list[Tolerance]:
    """Compare the estimate with the requested accuracy, and return the worst ratio first.

    Of each statistic, only the entries (times, gauges, thresholds, quantiles) are kept at which
    the total error or one of its parts is largest.
    """
    compared = []
    for output, statistic, request, scale in _requests(task, estimate):
        error = estimate.of[output.name, statistic]
        margin = _SAMPLING_MARGIN[output.is_scalar] if estimate.is_sampled else 1
        causes = (
            error.grid,
            error.stochastic + (margin - 1) * error.noise,
            error.overshoot,
            error.tail,
        )
        grid, stochastic, *rest = np.broadcast_arrays(
            *(part / (request * scale) for part in causes)
        )
        for flat_index in {
            int(one.argmax()) for one in (grid + stochastic, grid, stochastic, *rest)
        }:
            index = np.unravel_index(flat_index, grid.shape)
            relative = not isinstance(task.accuracy, Mapping) and statistic not in SHARES
            parts = (
                grid[index],
                stochastic[index],
                np.asarray(error.order)[index],
                *(x[index] for x in rest),
            )
            what = described(task, output, statistic, index)
            is_moment = output.on_grid and statistic in ("mean", "std")
            numbers: Any = *map(float, parts), task.extrapolate and is_moment
            compared.append(Tolerance(what, request, relative, *numbers))
    return sorted(compared, key=lambda one: (-one.ratio, one.what))


def vanishing(task: Task, estimate: Estimate) -> Iterator[str]:
    """Yield a warning for each quantity that tends to 0, and so has no relative error."""
    for output, statistic, _, size in _requests(task, estimate):
        if statistic == "mean" and np.isinf(size).any():
            yield (
                f"{output.title} falls towards 0 as the grid is refined, so no relative accuracy "
                f"holds for it; `accuracy: {{{output.name}: ...}}` asks for one in its unit"
            )


def _requests(task: Task, estimate: Estimate) -> Iterator[tuple[Output, str, float, Array | float]]:
    """Yield (output, statistic, accuracy, scale) for each statistic that has a tolerance."""
    outputs, accuracy = {one.name: one for one in task.simulator.outputs}, task.accuracy
    scales: dict[str, dict[str, Array]] = {}
    for name, statistic in estimate.of:
        output = outputs[name]
        if isinstance(accuracy, Mapping):
            if output.subject in accuracy and statistic in ("mean", "std", "quantile"):
                yield output, statistic, accuracy[output.subject], 1.0
        elif accuracy and statistic == "exceedance":
            yield output, statistic, accuracy, 1.0
        elif accuracy and statistic in _STATISTIC_TITLES and task.simulator.is_main_output(output):
            own = scales[name] = scales.get(name) or variations(task, output, estimate)
            if statistic in SOBOL:  # they mean nothing if the true variance is 0
                yield output, statistic, accuracy, own["sobol"]
            else:
                yield output, statistic, accuracy, own[statistic]


def variations(task: Task, output: Output, estimate: Estimate) -> dict[str, Array]:
    """Return, by statistic, the scale s that turns an error e into a relative error e / s.

    Scales measure variation, so that a constant offset, such as a vertical datum, hides no error.
    At each time or gauge, let S be the average standard deviation, and V the average distance of
    the mean from its median, both over the cells or the times of a series. Then

        field or series:  s_mean = max(V, S / 4),  s_std = S,  s_quantile = max(V, S)
        scalar output:    s = max(S, V / 10) if it has the unit of a field, and else s = S

    For a scalar output, V is measured from that field's median, or else from 0. Where the true S
    is 0, V replaces it. If the true V is 0 too, a hundredth of the output's magnitude is used. An
    infinite scale switches the tolerance off. docs/accuracy.md lists all cases.
    """
    magnitude = estimate.sizes[output.name]

    def v_and_s(level: dict[tuple[str, str], Array]) -> Array:
        """Return V and S, stacked, from the means and standard deviations on one grid."""
        mean, std = (along_lines(output, level[output.name, key]) for key in ("mean", "std"))
        middle = np.median(mean, axis=-1, keepdims=True)
        if output.is_scalar:  # measure from the median of the field whose unit it has
            field = output.unit is not None and task.fields[output.unit]
            middle = np.median(level[field, "mean"]) if field else 0.0
        return np.array([np.abs(mean - middle).mean(axis=-1), std.mean(axis=-1)])

    on_grid, *coarser = map(v_and_s, estimate.levels[:2])
    on_grid, coarser = (
        np.maximum(
            x,
            _MIN_FRACTION_OF_LARGEST * x.reshape(2, -1).max(axis=1).reshape(2, *[1] * (x.ndim - 1)),
        )
        for x in (on_grid, (coarser or [on_grid])[0])
    )
    (variation, mean_std), shrinks = on_grid, on_grid < _SHRINKS * coarser
    # Whether the true V is 0, and whether the true S is.
    is_uniform, is_deterministic = shrinks | (on_grid <= _NEGLIGIBLE * magnitude)
    # All runs may agree only because they round to the same cell or step.
    if output.is_stepwise and task.inputs:
        is_deterministic = is_deterministic & (
            estimate.of[output.name, "mean"].grid <= _NEGLIGIBLE * magnitude
        )
        mean_std = np.where(
            on_grid[1] > _NEGLIGIBLE * magnitude, mean_std, _FALLBACK_SCALE * magnitude
        )
    vanishes = output.unit is None and shrinks[0] & is_deterministic
    fallback = np.where(vanishes, np.inf, _FALLBACK_SCALE * magnitude)
    variation = np.where(is_uniform & is_deterministic, np.maximum(variation, fallback), variation)
    std_scale = np.where(is_deterministic, np.maximum(mean_std, variation), mean_std)
    if output.is_scalar:
        mean_scale = std_scale = np.maximum(
            std_scale, _MIN_FRACTION_OF_LARGEST * variation * (output.unit is not None)
        )
    else:
        mean_scale = np.maximum(variation, _MIN_STD_FRACTION * mean_std)
    found = {"mean": mean_scale, "std": std_scale, "quantile": np.maximum(mean_scale, mean_std)}
    return found | {"sobol": np.where(is_deterministic, np.inf, 1.0)}


def described(task: Task, output: Output, statistic: str, at: tuple[np.intp, ...]) -> str:
    """Name the entry `at` of a statistic for a message, such as "the mean of depth at t = 2"."""
    labels = {"quantile": task.quantiles, "exceedance": task.exceedance.get(output.subject)}
    leading = [*task.simulator.joint.inputs] if statistic in SOBOL else labels.get(statistic)
    words, time_or_gauge = (
        _STATISTIC_TITLES[statistic].format(leading and leading[at[0]]),
        at[bool(leading) :],
    )
    where = "".join(map(task.simulator.label, output.dimensions, map(int, time_or_gauge)))
    return f"the {words}{' of' * (statistic not in SOBOL)} {output.title}{where}"
