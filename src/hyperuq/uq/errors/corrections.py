"""Additions to a statistic's error estimate, for errors that comparing grids does not reveal.

Spot checks are a few extra runs with another scheme or grid. They measure the overshoot at a
shock, and the lag by which a front on a dry bed trails the true one. An `Error` holds the
pointwise estimate, and its averaged parts by cause.
"""

from collections.abc import Sequence

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.outputs import Output
from hyperuq.uq.errors.spot_checks import SpotChecks
from hyperuq.uq.errors.statistic_errors import Error, mean_over_cells_or_times
from hyperuq.uq.method import Key, Task
from hyperuq.uq.simulator import Simulator
from hyperuq.uq.statistics import SHARES, SOBOL

# The fraction counted of a lag's standard deviation; the rest is rounding to whole cells.
_LAG_STD_FRACTION = 0.5
# The rounding error over the scatter of the means. It is below 1, as coarser cells are larger.
_ROUNDING_FRACTION = 0.5


def of_samples(output: Output, values: Array) -> Array:
    """Return one output as [sample, ...], from values[field, sample, row, cell]."""
    return output.within(values[output.field])


def with_aliasing(output: Output, statistic: str, error: Array, unpredicted: Array | None) -> Array:
    """Add to a rule's own error what it has failed to predict of the runs between its nodes."""
    if unpredicted is None or statistic in SHARES:
        return error
    return error + of_samples(output, unpredicted).mean(axis=0)


def with_spot_checks(
    simulator: Simulator, output: Output, statistic: str, error: Error, checks: SpotChecks
) -> Error:
    """Add the grid errors that the spot checks found: front lag, and overshoot.

    The error of a standard deviation is the discrepancies' standard deviation over the runs. That
    of any other statistic is their mean. A lag is a lower bound on the error; an overshoot adds.
    """

    def effect(discrepancies: Array) -> Array:
        by_sample = of_samples(output, discrepancies)
        return by_sample.std(axis=0) if statistic == "std" else np.abs(by_sample.mean(axis=0))

    for lag in checks.lags:
        size = effect(lag) * (_LAG_STD_FRACTION if statistic == "std" else 1)
        error = _with_grid_error(simulator, output, error, np.maximum(size - error.pointwise, 0))
    if checks.overshoot is not None:
        extra = effect(checks.overshoot) + 0 * error.pointwise
        error = _with_grid_error(simulator, output, error, extra)
        error = error._replace(overshoot=mean_over_cells_or_times(simulator, output, extra))
    return error


def with_rounding(
    simulator: Simulator, output: Output, std: Array, error: Error, means: Sequence[Array]
) -> Error:
    """Raise the error of the standard deviation s of an output that moves in whole cells.

    All runs may round such an output to the same value. A rounding error r adds to the variance,
    so the error is at least sqrt(s^2 + r^2) - s. Each grid rounds differently, so r is estimated
    from the scatter of their `means`.
    """
    rounding = _ROUNDING_FRACTION * np.std(means, axis=0)
    extra = np.maximum(np.hypot(std, rounding) - std - error.pointwise, 0)
    return _with_grid_error(simulator, output, error, extra)


def _with_grid_error(simulator: Simulator, output: Output, error: Error, more: Array) -> Error:
    """Add a pointwise amount to the error estimate, and count it as grid error."""
    grid = error.grid + mean_over_cells_or_times(simulator, output, more)
    return error._replace(pointwise=error.pointwise + more, grid=grid)


def of_a_share(
    task: Task,
    output: Output,
    statistic: str,
    error: Error,
    run_statistics: dict[Key, Array],
    found: dict[Key, Error],
) -> Error:
    """Raise the error of a probability or Sobol index to reflect that of the underlying values.

    All grids may agree on a probability of 0, say, although the values are within their error of
    the threshold. `run_statistics` holds the run's statistics, and `found` the errors
    estimated so far, which must include those of the mean and the standard deviation.
    """
    values, mean, std = (run_statistics[output.name, key] for key in (statistic, "mean", "std"))
    mean_error, std_error = found[output.name, "mean"], found[output.name, "std"]
    largest_possible = np.maximum(values, 1 - values)
    if statistic in SOBOL:
        # An index is mostly noise where the standard deviation is no larger than its error.
        noise_share = (
            np.clip(std_error.pointwise / (std + 1e-300) - 0.5, 0, 1)
            * (std > 0)
            * values.any(axis=0)
        )
        return error._replace(
            pointwise=np.minimum(
                np.maximum(error.pointwise, largest_possible * noise_share), largest_possible
            )
        )
    thresholds = np.reshape(task.exceedance[output.subject], (-1, *[1] * len(output.shape)))
    ndtr, to_threshold = from_scipy("special").ndtr, np.abs(thresholds - mean)
    with np.errstate(all="ignore"):
        # Half the change in probability if the values were normal, and off by twice their error
        # estimates. Once the mean has passed the threshold, the narrower distribution changes the
        # probability most.
        past_threshold = 2 * mean_error.pointwise - to_threshold
        shifted = ndtr(
            past_threshold / np.maximum(std - 2 * np.sign(past_threshold) * std_error.pointwise, 0)
        )
        change = np.nan_to_num(shifted - ndtr(-to_threshold / std)) / 2
    extra = np.where(to_threshold > 0, np.maximum(change - error.pointwise, 0), 0)
    total_error = (
        mean_error.grid + mean_error.stochastic + std_error.grid + std_error.stochastic + 1e-300
    )
    # Split among the causes as the errors of the mean and standard deviation are.
    added = 0.5 * mean_over_cells_or_times(task.simulator, output, extra) / total_error
    return error._replace(
        pointwise=np.minimum(error.pointwise + extra, largest_possible),
        grid=error.grid + added * (mean_error.grid + std_error.grid),
        stochastic=error.stochastic + added * (mean_error.stochastic + std_error.stochastic),
        overshoot=added * (mean_error.overshoot + std_error.overshoot),
        tail=added * (mean_error.tail + std_error.tail),
    )
