"""What is added to the error of a statistic, where its values on all levels agree too well."""

from collections.abc import Sequence

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.outputs import Output
from hyperuq.uq.errors.spot_checks import SpotChecks
from hyperuq.uq.errors.statistic_errors import Error, mean_of_lines
from hyperuq.uq.method import Key, Task
from hyperuq.uq.simulator import Simulator
from hyperuq.uq.statistics import SOBOL

_OF_LAGS_SCATTER = 0.5  # the rest of it is rounding to whole cells
_OF_SCATTER = 0.5  # the coarser levels round to larger cells


def of_samples(output: Output, values: Array) -> Array:
    """The output's [sample, ...], from values[field, sample, row, place]."""
    return output.within(values[output.field])


def with_spot_checks(
    simulator: Simulator, output: Output, statistic: str, error: Error, spots: SpotChecks
) -> Error:
    """With the grid errors that single runs have shown. A deviation is off by their scatter."""

    def effect(discrepancies: Array) -> Array:
        own = of_samples(output, discrepancies)
        return own.std(axis=0) if statistic == "std" else np.abs(own.mean(axis=0))

    for lag in spots.lags:
        size = effect(lag) * (_OF_LAGS_SCATTER if statistic == "std" else 1)
        error = _with_grid_error(simulator, output, error, np.maximum(size - error.bar, 0))
    if spots.overshoot is not None:
        more = effect(spots.overshoot) + 0 * error.bar
        error = _with_grid_error(simulator, output, error, more)
        error = error._replace(overshoot=mean_of_lines(simulator, output, more))
    return error


def with_rounding(
    simulator: Simulator, output: Output, std: Array, error: Error, means: Sequence[Array]
) -> Error:
    """For the deviation of a number that moves in whole cells, which all runs may round alike.

    The rounding adds to the variance. Its size shows in the scatter of the `means` of the levels,
    each of which rounds differently.
    """
    rounding = _OF_SCATTER * np.std(means, axis=0)
    more = np.maximum(np.hypot(std, rounding) - std - error.bar, 0)
    return _with_grid_error(simulator, output, error, more)


def _with_grid_error(simulator: Simulator, output: Output, error: Error, more: Array) -> Error:
    grid = error.grid + mean_of_lines(simulator, output, more)
    return error._replace(bar=error.bar + more, grid=grid)


def of_a_share(
    task: Task,
    output: Output,
    statistic: str,
    error: Error,
    ours: dict[Key, Array],
    found: dict[Key, Error],
) -> Error:
    """Levels may agree on a probability or an index, although the values behind it are in doubt."""
    values, mean, std = (ours[output.name, key] for key in (statistic, "mean", "std"))
    of_mean, of_std = found[output.name, "mean"], found[output.name, "std"]
    most = np.maximum(values, 1 - values)
    if statistic in SOBOL:
        doubt = np.clip(of_std.bar / (std + 1e-300) - 0.5, 0, 1) * (std > 0) * values.any(axis=0)
        return error._replace(bar=np.minimum(np.maximum(error.bar, most * doubt), most))
    thresholds = np.reshape(task.exceedance[output.subject], (-1, *[1] * len(output.shape)))
    ndtr, gap = from_scipy("special").ndtr, np.abs(thresholds - mean)
    with np.errstate(all="ignore"):
        # If the values were normal, and off by two of their bars. Once the mean has passed the
        # threshold, it is the narrower distribution that changes the probability most.
        beyond = 2 * of_mean.bar - gap
        shifted = ndtr(beyond / np.maximum(std - 2 * np.sign(beyond) * of_std.bar, 0))
        more = np.nan_to_num(shifted - ndtr(-gap / std)) / 2
    extra = np.where(gap > 0, np.maximum(more - error.bar, 0), 0)
    whole = of_mean.grid + of_mean.stochastic + of_std.grid + of_std.stochastic + 1e-300
    added = 0.5 * mean_of_lines(task.simulator, output, extra) / whole  # by the same causes
    return error._replace(
        bar=np.minimum(error.bar + extra, most),
        grid=error.grid + added * (of_mean.grid + of_std.grid),
        stochastic=error.stochastic + added * (of_mean.stochastic + of_std.stochastic),
        overshoot=added * (of_mean.overshoot + of_std.overshoot),
        tail=added * (of_mean.tail + of_std.tail),
    )
