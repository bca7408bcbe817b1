"""The error of one statistic, from its values on several levels and the error of their rule."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.simulator import Refinable, Simulator

_BAR_OVER_MEAN = 1.7  # of a rule's own error bars, over the mean of the errors in them
_SLOWEST = 0.9  # of the orders of any scheme, such as at a contact or a dry front
_MARGIN, _SINGLE_MARGIN = 1.3, 1.6  # of a place, and of a single number: their orders are not known
_SINGLE_ORDER = 0.75  # of the scheme's highest, with which a single number is trusted
_OF_RECORDS = 1.6  # the highest order of series and single numbers, which read between the cells
_FURTHEST = 7.0  # times coarser: such a level only overstates the error of a single number
_REST = {False: 0.5, True: 2.0}  # beyond two finer levels, over their gap; by whether it is single
_FAR_SHARE = 0.5  # of what the two further levels say of a place
_DIVERGING = 4.0  # a gap over that of the next coarser levels, where a front is still advancing
_LAG, _LAG_POWER = 0.25, 0.6  # of the resolution: the places over which such a front's bar decays

Level = tuple[Simulator, Array]


class Error(NamedTuple):
    """All but the bar are means over lines: maps, profiles, series, or single numbers."""

    bar: Array
    grid: Array
    stochastic: Array
    order: Array  # at which the grid's part falls
    measured: Array  # the stochastic part without the error of another rule that it is held against
    noise: Array  # the error of the rule itself
    overshoot: Array | float = 0.0  # the share of `grid` that a monotone scheme has shown
    tail: Array | float = 0.0  # the share of `stochastic` that lies beyond the rule's points


def along_lines(output: Output, values: Array) -> Array:
    return values[..., None] if output.is_single else values


def mean_of_lines(simulator: Simulator, output: Output, values: Array) -> Array:
    return along_lines(output, simulator.counted(output, values)).mean(axis=-1)


def error_of(
    output: Output, found: Array, levels: Sequence[Level], noise: Array, weights: Array | None
) -> Error:
    """`levels` have what the rule finds, the first on the run's own. `noise` is its error there."""

    (simulator, same), *others = levels

    def mean(values: Array) -> Array:
        if weights is None:
            return mean_of_lines(simulator, output, values)
        total, whole = (mean_of_lines(simulator, output, x) for x in (values * weights, weights))
        return total / (whole + 1e-300)

    distance, noise = np.abs(found - same), _blurred(simulator, output, noise)
    expected = mean(noise) / (1 if output.is_single else _BAR_OVER_MEAN)
    stochastic = np.hypot(mean(distance), expected)
    measured = mean(distance) if distance.any() else expected
    if not others:
        bar, grid, order = 0 * noise, 0 * stochastic, np.ones_like(measured)
    else:
        bar, grid, order = _of_grid(output, levels, mean)  # type: ignore[arg-type]
    return Error(np.hypot(bar, noise) + distance, grid, stochastic, order, measured, expected)


def _of_grid(
    output: Output, levels: Sequence[tuple[Refinable, Array]], mean: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """By Richardson's extrapolation. A shock's place in its cell can fake a high order."""
    (own, _), (near, _), *_ = levels
    low, high = own.levels.observed_orders
    low, high = min(low, _SLOWEST), high if output.on_grid else min(high, _OF_RECORDS)
    if near.levels.resolution > own.levels.resolution:
        whole, last = _gap(own, output, levels[0], levels[2]), _gap(own, output, *levels[1:])
        rest = _REST[output.is_single]
        size = mean(whole[0]) + rest * mean(last[0])
        return whole[1] + rest * last[1], size, np.full_like(size, low)
    if output.is_single:
        size = _of_a_number(levels, trusted := _SINGLE_ORDER * high)
        return size, size, np.full_like(size, trusted)
    halvings = [one for i, one in enumerate(levels) if i < 3 or _coarser(own, one[0]) >= 2**i]
    first, second, *_ = gaps = [_gap(own, output, *pair) for pair in pairwise(halvings)]
    sizes = [mean(gap[0]) for gap in gaps]
    with np.errstate(all="ignore"):
        observed = [np.log2(coarser / finer) for finer, coarser in pairwise(sizes)]
    order = np.clip(np.nan_to_num(observed).min(axis=0), low, high)
    factor = 1 / (2**order - 1)
    size = factor * np.max([size / 2 ** (high * i) for i, size in enumerate(sizes)], axis=0)
    pointwise = np.maximum(first[1], _FAR_SHARE * second[1] / 2 ** order[..., None])
    if output.on_grid:
        pointwise = np.maximum(pointwise, _ahead(own, first[0], second[0]))
    return _MARGIN * factor[..., None] * pointwise, size, order


def _coarser(own: Refinable, other: Refinable) -> float:
    return own.levels.resolution / other.levels.resolution


def _of_a_number(levels: Sequence[tuple[Refinable, Array]], order: float) -> Array:
    """Two levels often agree by chance, so the largest error that any of them implies counts."""
    (own, value), *others = levels
    implied = [
        np.abs(values - value) / (ratio**order - 1)
        for other, values in others
        if 1 < (ratio := _coarser(own, other)) < _FURTHEST
    ]
    return _SINGLE_MARGIN * np.max(implied, axis=0)


def _ahead(simulator: Refinable, nearer: Array, further: Array) -> Array:
    """A front that gets further on each finer level, as onto a dry bed, goes on beyond them all."""
    own = simulator.axes_of(np.where(nearer > _DIVERGING * further, nearer, 0))
    with np.errstate(divide="ignore"):
        own = np.log(own)
    for axis in range(1, own.ndim):
        line = np.moveaxis(own, axis, -1)
        decay = np.arange(line.shape[-1]) / (_LAG * simulator.levels.resolution**_LAG_POWER)
        for _ in range(2):
            line = (np.maximum.accumulate(line + decay, axis=-1) - decay)[..., ::-1]
        own = np.moveaxis(line, -1, axis)
    return np.exp(own).reshape(nearer.shape)


def _gap(
    own: Refinable, output: Output, one: tuple[Refinable, Array], other: tuple[Refinable, Array]
) -> tuple[Array, Array]:
    """Between two levels, at the places of `own`: as it is, and blurred."""
    (coarse, rough), (fine, sharp) = sorted((one, other), key=lambda x: x[0].levels.resolution)
    if not output.on_grid:
        return (gap := np.abs(rough - sharp)), _blurred(own, output, gap)
    gap = np.abs(rough - coarse.taken_from(fine, sharp))
    both = gap, _blurred(coarse, output, gap)
    return both if coarse is own else tuple(np.abs(own.taken_from(coarse, x)) for x in both)  # type: ignore[return-value]


def _blurred(simulator: Simulator, output: Output, sizes: Array) -> Array:
    """At least its neighbours' mean, as a difference passes through 0 where no error does."""
    if output.is_single:
        return sizes
    on_grid = output.on_grid and isinstance(simulator, Refinable)
    own = simulator.axes_of(sizes) if on_grid else sizes.reshape(-1, sizes.shape[-1])  # type: ignore[attr-defined]
    for axis in range(1, own.ndim):
        line = np.moveaxis(own, axis, 0)
        padded = np.concatenate([line[:1], line, line[-1:]])
        own = np.moveaxis(np.maximum(line, 0.5 * (padded[2:] + padded[:-2])), 0, axis)
    return own.reshape(sizes.shape)
