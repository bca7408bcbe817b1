"""The error estimate of one statistic: Richardson extrapolation, plus the stochastic error.

A `Level` is a simulator on one grid, with the statistic that the reference rule gives there.

The reference rule is nested collocation or quasi-Monte Carlo, which estimate their own stochastic
error, here called noise. An output lies on the grid, or is a time series, or is scalar: one
number, or one for each gauge. N is the resolution of the run.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hyperuq.jit.rows import Array, Arrays
from hyperuq.outputs import Output
from hyperuq.uq.extrapolation import Extrapolated
from hyperuq.uq.method import Key
from hyperuq.uq.simulator import Refinable, Simulator

_OVERSTATEMENT = 1.7  # the ratio of a rule's own error estimates to its true errors, on average
_MIN_ORDER = 0.9  # any scheme's order may fall this low, as at a contact or a dry front
# Safety factors for pointwise and scalar errors, whose orders are unknown.
_MARGIN, _SCALAR_MARGIN = 1.3, 1.6
_SCALAR_ORDER = 0.75  # the order assumed for a scalar output, over the scheme's highest
# The highest order of series and scalar outputs, which are interpolated between cells.
_MAX_OFF_GRID_ORDER = 1.6
_MAX_COARSENING = 7.0  # a grid this many times coarser only overstates the error of a scalar output
# The error left on the finer of two finer grids, over their difference; by whether the output is
# scalar.
_REMAINDER = {False: 0.5, True: 2.0}
_COARSE_WEIGHT = 0.5  # the weight of the pointwise difference between N/2 and N/4
# A front is still advancing where a difference is this many times the next coarser one.
_DIVERGING = 4.0
_LAG, _LAG_POWER = 0.25, 0.6  # the error of such a front decays over 0.25 N^0.6 cells

# The least fraction of the grid error that extrapolation is taken to leave: on average, and at any
# point.
_LEAST_LEFT, _LEAST_LEFT_POINTWISE = 0.25, 0.35

Level = tuple[Simulator, Array]


class Error(NamedTuple):
    """The estimated error of one statistic of one output.

    `pointwise` covers all causes, and is what a dataset stores as `<variable>_error`.
    The other errors are averages over the cells or over the times of a series.
    """

    pointwise: Array
    grid: Array
    stochastic: Array
    order: Array  # the convergence order of `grid`
    # `stochastic` without the error of the reference rule, if that is not the run's method.
    measured: Array
    noise: Array  # the error of the reference rule itself
    overshoot: Array | float = 0.0  # the part of `grid` that a monotone scheme has revealed
    tail: Array | float = 0.0  # the part of `stochastic` from beyond the rule's points


class Estimate(NamedTuple):
    """The error estimates of one result. `of` has them by output and statistic."""

    of: dict[Key, Error]
    # What the errors of each field's mean and standard deviation are relative to, in that order.
    norms: dict[Key, float]
    # The rule's means and standard deviations on the run's grid and on the coarser ones.
    levels: list[dict[Key, Array]]
    sizes: dict[str, float]  # the magnitude of each output
    blind: str = ""  # describes a feature of the data that the estimate misses; "" if there is none
    is_sampled: bool = False  # whether its stochastic errors are the scatter of random samples

    @property
    def errors(self) -> Array:
        """Return the final relative L1 errors, as [field, (mean, std), (grid, stochastic)]."""
        final = [(self.of[key].grid[-1], self.of[key].measured[-1]) for key in self.norms]
        return (np.array(final) / np.array([*self.norms.values()])[:, None]).reshape(-1, 2, 2)


def along_lines(output: Output, values: Array) -> Array:
    """Give a scalar output a last axis of length 1, to average over as for other outputs."""
    return values[..., None] if output.is_scalar else values


def mean_over_cells_or_times(simulator: Simulator, output: Output, values: Array) -> Array:
    """Average over an output's cells, or over the times of a series. Scalars are unchanged."""
    return along_lines(output, simulator.counted(output, values)).mean(axis=-1)


def error_of(
    output: Output,
    found: Array,
    levels: Sequence[Level],
    noise: Array,
    weights: Array | None,
    extrapolated: Extrapolated | None = None,
) -> Error:
    """Estimate the error of the statistic `found`, pointwise as

        sqrt(grid error^2 + noise^2) + |found - reference|.

    `levels` has the reference rule's statistic on each grid, starting with the run's own, and
    `noise` is the rule's error on that grid. Any `weights` are used in the averages. If the rule's
    statistic has been `extrapolated`, that is the reference.
    """

    (simulator, reference), *others = levels
    reference = extrapolated.values if extrapolated else reference

    def average(values: Array) -> Array:
        if weights is None:
            return mean_over_cells_or_times(simulator, output, values)
        total, total_weight = (
            mean_over_cells_or_times(simulator, output, x) for x in (values * weights, weights)
        )
        return total / (total_weight + 1e-300)

    difference, noise = np.abs(found - reference), _smoothed(simulator, output, noise)
    mean_noise = average(noise) / (1 if output.is_scalar else _OVERSTATEMENT)
    stochastic = np.hypot(average(difference), mean_noise)
    measured = average(difference) if difference.any() else mean_noise
    on_grids: Any = levels  # only a refinable simulator has others
    if not others:
        pointwise, grid, order = 0 * noise, 0 * stochastic, np.ones_like(measured)
    else:
        pointwise, grid, order = _grid_error(output, on_grids, average)
    if extrapolated:
        before = pointwise, grid, order
        pointwise, grid = _left_by_extrapolation(output, on_grids, extrapolated, *before)
    return Error(
        np.hypot(pointwise, noise) + difference, grid, stochastic, order, measured, mean_noise
    )


def _grid_error(
    output: Output, levels: Sequence[tuple[Refinable, Array]], mean: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Return the pointwise grid error, its average and its order, by Richardson extrapolation.

    With d_0 the difference between the grids N and N/2, d_1 that between N/2 and N/4, and so on,

        error = d_0 / (2^p - 1),    p = min_i log2(d_(i+1) / d_i).

    The order p is clipped to the scheme's range, because the position of a shock within its cell
    can fake a high one. The coarser differences give a lower bound, in case d_0 is small by
    chance. If the other grids are finer, the error is the difference from the finest, plus a
    remainder.
    """
    (simulator, _), (next_grid, _), *_ = levels
    min_order, max_order = simulator.levels.observed_orders
    min_order, max_order = (
        min(min_order, _MIN_ORDER),
        max_order if output.on_grid else min(max_order, _MAX_OFF_GRID_ORDER),
    )
    if next_grid.levels.resolution > simulator.levels.resolution:
        from_finest, between_finer = (
            _difference(simulator, output, levels[0], levels[2]),
            _difference(simulator, output, *levels[1:]),
        )
        remainder = _REMAINDER[output.is_scalar]
        size = mean(from_finest[0]) + remainder * mean(between_finer[0])
        return from_finest[1] + remainder * between_finer[1], size, np.full_like(size, min_order)
    if output.is_scalar:
        size = _scalar_grid_error(levels, assumed_order := _SCALAR_ORDER * max_order)
        return size, size, np.full_like(size, assumed_order)
    halvings = [
        one for i, one in enumerate(levels) if i < 3 or _coarsening(simulator, one[0]) >= 2**i
    ]
    first, second, *_ = differences = [
        _difference(simulator, output, *pair) for pair in pairwise(halvings)
    ]
    sizes = [mean(difference[0]) for difference in differences]
    with np.errstate(all="ignore"):
        observed = [np.log2(coarser / finer) for finer, coarser in pairwise(sizes)]
    order = np.clip(np.nan_to_num(observed).min(axis=0), min_order, max_order)
    factor = 1 / (2**order - 1)
    size = factor * np.max([size / 2 ** (max_order * i) for i, size in enumerate(sizes)], axis=0)
    pointwise = np.maximum(first[1], _COARSE_WEIGHT * second[1] / 2 ** order[..., None])
    if output.on_grid:
        pointwise = np.maximum(pointwise, _front_envelope(simulator, first[0], second[0]))
    return _MARGIN * factor[..., None] * pointwise, size, order


def _left_by_extrapolation(
    output: Output,
    levels: Sequence[tuple[Refinable, Array]],
    extrapolated: Extrapolated,
    pointwise: Array,
    size: Array,
    order: Array,
) -> Arrays:
    """Return the pointwise grid error after extrapolation and its average, given those before it.

    With E_N the extrapolated statistic, the error is |E_N - E_N/2|. That takes what is left to
    converge at first order, unless the observed `order` is lower still. The ratio of the
    extrapolation was fitted to make this difference small, so a fraction of the former error is a
    lower bound.
    """
    (own, _), (half, _), *_ = levels
    fine, coarser, is_changed = extrapolated
    raw, smoothed = _difference(own, output, (own, fine), (half, coarser))
    factor = np.where(order < _MIN_ORDER, 1 / (2**order - 1), 1)
    left = np.maximum(factor * mean_over_cells_or_times(own, output, raw), _LEAST_LEFT * size)
    left_pointwise = np.maximum(
        _MARGIN * factor[..., None] * smoothed, _LEAST_LEFT_POINTWISE * pointwise
    )
    return (
        np.where(is_changed[..., None], left_pointwise, pointwise),
        np.where(is_changed, left, size),
    )


def _coarsening(own: Refinable, other: Refinable) -> float:
    """Return how many times coarser the other grid is."""
    return own.levels.resolution / other.levels.resolution


def _scalar_grid_error(levels: Sequence[tuple[Refinable, Array]], order: float) -> Array:
    """Return the largest Richardson estimate from any coarser grid, times a safety factor.

    One grid would not do, as two grids often agree on a scalar output by chance.
    """
    (own, value), *others = levels
    implied = [
        np.abs(values - value) / (ratio**order - 1)
        for other, values in others
        if 1 < (ratio := _coarsening(own, other)) < _MAX_COARSENING
    ]
    return _SCALAR_MARGIN * np.max(implied, axis=0)


def _front_envelope(simulator: Refinable, nearer: Array, further: Array) -> Array:
    """Spread the differences at an advancing front over nearby cells, decaying exponentially.

    A front that gets further on each finer grid, as on a dry bed, truly lies beyond them all.
    `nearer` is the difference between the grids N and N/2, and `further` that of N/2 and N/4.
    """
    log_error = simulator.axes_of(np.where(nearer > _DIVERGING * further, nearer, 0))
    with np.errstate(divide="ignore"):
        log_error = np.log(log_error)
    for axis in range(1, log_error.ndim):
        line = np.moveaxis(log_error, axis, -1)
        decay = np.arange(line.shape[-1]) / (_LAG * simulator.levels.resolution**_LAG_POWER)
        for _ in range(2):
            line = (np.maximum.accumulate(line + decay, axis=-1) - decay)[..., ::-1]
        log_error = np.moveaxis(line, -1, axis)
    return np.exp(log_error).reshape(nearer.shape)


def _difference(
    own: Refinable, output: Output, one: tuple[Refinable, Array], other: tuple[Refinable, Array]
) -> tuple[Array, Array]:
    """Return the absolute difference of two levels on the grid of `own`: raw, and smoothed."""
    (coarse, coarse_values), (fine, fine_values) = sorted(
        (one, other), key=lambda x: x[0].levels.resolution
    )
    if not output.on_grid:
        return (difference := np.abs(coarse_values - fine_values)), _smoothed(
            own, output, difference
        )
    difference = np.abs(coarse_values - coarse.taken_from(fine, fine_values))
    both = difference, _smoothed(coarse, output, difference)
    return both if coarse is own else tuple(np.abs(own.taken_from(coarse, x)) for x in both)  # type: ignore[return-value]


def _smoothed(simulator: Simulator, output: Output, sizes: Array) -> Array:
    """Raise each value to at least the mean of its two neighbours, along each axis.

    The difference of two solutions passes through 0 at points where their error does not.
    """
    if output.is_scalar:
        return sizes
    on_grid = output.on_grid and isinstance(simulator, Refinable)
    by_axis = simulator.axes_of(sizes) if on_grid else sizes.reshape(-1, sizes.shape[-1])  # type: ignore[attr-defined]
    for axis in range(1, by_axis.ndim):
        line = np.moveaxis(by_axis, axis, 0)
        padded = np.concatenate([line[:1], line, line[-1:]])
        by_axis = np.moveaxis(np.maximum(line, 0.5 * (padded[2:] + padded[:-2])), 0, axis)
    return by_axis.reshape(sizes.shape)
