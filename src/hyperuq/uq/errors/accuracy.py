"""What an `accuracy` asks of each statistic, and how near an estimate comes to it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hyperuq.errors import percent
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.errors.estimate import Estimate
from hyperuq.uq.errors.statistic_errors import along_lines
from hyperuq.uq.method import Task
from hyperuq.uq.statistics import SHARES, SOBOL

_NOTHING = 1e-9  # of an output's size: a variation below this is round-off
_SHRINKS = 0.6  # from a level to the next: such a variation is the scheme's error, and truly 0
_INSTEAD = 0.01  # of the output's size, against which it is then held
_OF_SPREAD = 0.25  # the least that a mean is held against, as it may be the same everywhere
_OF_LARGEST = 0.1  # the same, of the time or gauge that varies most
# On the scatter of replicates, by whether a number is single. With eight of them, Student's
# distribution then leaves about one chance in a thousand of missing a request by half of it.
_OF_SAMPLES = {True: 2.3, False: 1.8}
_WORDS = {"mean": "mean", "std": "standard deviation", "quantile": "quantile {:.12g}"}
_WORDS |= {
    "sobol_first": "first-order Sobol index of {} for",
    "exceedance": "probability above {:.12g}",
}
_WORDS |= {"sobol_total": "total Sobol index of {} for"}


class Tolerance(NamedTuple):
    """On one line of one statistic. The two causes are in units of the request."""

    what: str
    request: float
    is_relative: bool
    grid: float
    stochastic: float
    order: float
    overshoot: float = 0.0  # a part of `grid`
    tail: float = 0.0  # a part of `stochastic`

    @property
    def ratio(self) -> float:
        return self.grid + self.stochastic

    def shown(self, ratio: float) -> str:
        value = ratio * self.request
        return percent(value) if self.is_relative else f"{value:.2g}"


def tolerances(task: Task, estimate: Estimate) -> list[Tolerance]:
    """The worst first. Of each statistic, only the lines that are worst in some way."""
    found = []
    for output, statistic, request, size in _requests(task, estimate):
        error = estimate.of[output.name, statistic]
        margin = _OF_SAMPLES[output.is_single] if estimate.is_sampled else 1
        causes = (
            error.grid,
            error.stochastic + (margin - 1) * error.noise,
            error.overshoot,
            error.tail,
        )
        grid, stochastic, *rest = np.broadcast_arrays(*(part / (request * size) for part in causes))
        for flat in {int(one.argmax()) for one in (grid + stochastic, grid, stochastic, *rest)}:
            at = np.unravel_index(flat, grid.shape)
            relative = not isinstance(task.accuracy, Mapping) and statistic not in SHARES
            parts = grid[at], stochastic[at], np.asarray(error.order)[at], *(x[at] for x in rest)
            what = described(task, output, statistic, at)
            found.append(Tolerance(what, request, relative, *map(float, parts)))
    return sorted(found, key=lambda one: (-one.ratio, one.what))


def vanishing(task: Task, estimate: Estimate) -> Iterator[str]:
    """Warnings of the quantities that have nothing to be held against."""
    for output, statistic, _, size in _requests(task, estimate):
        if statistic == "mean" and np.isinf(size).any():
            yield (
                f"{output.title} falls towards 0 as the grid is refined, so no relative accuracy "
                f"holds for it; `accuracy: {{{output.name}: ...}}` asks for one in its unit"
            )


def _requests(task: Task, estimate: Estimate) -> Iterator[tuple[Output, str, float, Array | float]]:
    """With what the request is a share of."""
    outputs, accuracy = {one.name: one for one in task.simulator.outputs}, task.accuracy
    sizes: dict[str, dict[str, Array]] = {}
    for name, statistic in estimate.of:
        output = outputs[name]
        if isinstance(accuracy, Mapping):
            if output.subject in accuracy and statistic in ("mean", "std", "quantile"):
                yield output, statistic, accuracy[output.subject], 1.0
        elif accuracy and statistic == "exceedance":
            yield output, statistic, accuracy, 1.0
        elif accuracy and statistic in _WORDS and task.simulator.holds(output):
            own = sizes[name] = sizes.get(name) or variations(task, output, estimate)
            if statistic in SOBOL:  # those of a deviation that is truly 0 mean nothing
                yield output, statistic, accuracy, own["sobol"]
            else:
                yield output, statistic, accuracy, own[statistic]


def variations(task: Task, output: Output, estimate: Estimate) -> dict[str, Array]:
    """By statistic, how much each of the output's lines varies."""
    scale = estimate.sizes[output.name]

    def measured(level: dict[tuple[str, str], Array]) -> Array:
        mean, std = (along_lines(output, level[output.name, key]) for key in ("mean", "std"))
        middle = np.median(mean, axis=-1, keepdims=True)
        if output.is_single:  # its height above what the field mostly is
            field = output.unit is not None and task.fields[output.unit]
            middle = np.median(level[field, "mean"]) if field else 0.0
        return np.array([np.abs(mean - middle).mean(axis=-1), std.mean(axis=-1)])

    own, *coarser = map(measured, estimate.levels[:2])
    own, coarser = (
        np.maximum(x, _OF_LARGEST * x.reshape(2, -1).max(axis=1).reshape(2, *[1] * (x.ndim - 1)))
        for x in (own, (coarser or [own])[0])
    )
    (variation, spread), shrinks = own, own < _SHRINKS * coarser
    is_flat, is_certain = shrinks | (own <= _NOTHING * scale)
    if output.is_stepwise and task.inputs:  # all runs may agree merely as they are rounded alike
        is_certain = is_certain & (estimate.of[output.name, "mean"].grid <= _NOTHING * scale)
        spread = np.where(own[1] > _NOTHING * scale, spread, _INSTEAD * scale)
    vanishes = output.unit is None and shrinks[0] & is_certain
    instead = np.where(vanishes, np.inf, _INSTEAD * scale)
    variation = np.where(is_flat & is_certain, np.maximum(variation, instead), variation)
    of_std = np.where(is_certain, np.maximum(spread, variation), spread)
    if output.is_single:
        of_mean = of_std = np.maximum(of_std, _OF_LARGEST * variation * (output.unit is not None))
    else:
        of_mean = np.maximum(variation, _OF_SPREAD * spread)
    found = {"mean": of_mean, "std": of_std, "quantile": np.maximum(of_mean, spread)}
    return found | {"sobol": np.where(is_certain, np.inf, 1.0)}


def described(task: Task, output: Output, statistic: str, at: tuple[np.intp, ...]) -> str:
    labels = {"quantile": task.quantiles, "exceedance": task.exceedance.get(output.subject)}
    leading = [*task.simulator.joint.inputs] if statistic in SOBOL else labels.get(statistic)
    words, lines = _WORDS[statistic].format(leading and leading[at[0]]), at[bool(leading) :]
    where = "".join(map(task.simulator.label, output.dimensions, map(int, lines)))
    return f"the {words}{' of' * (statistic not in SOBOL)} {output.title}{where}"
