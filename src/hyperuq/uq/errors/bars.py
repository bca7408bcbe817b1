"""The error of one statistic, from its values on several levels and the error of their rule."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.simulator import Refinable, Simulator

_BAR_OVER_MEAN = 1.7  # of a rule's own error bars, over the mean of the errors in them
_SINGLE_ORDERS = (0.6, 1.5)  # the range of the orders that a single number is trusted with
_SLOWEST = 0.9  # of the orders of any scheme, such as at a contact or a dry front
_MARGIN = 1.3  # of a place or a single number, whose own order is not known
_FAR_SHARE = 0.5  # of what the two further levels say of a place

Level = tuple[Simulator, Array]


class Error(NamedTuple):
    """All but the bar are means over lines: maps, profiles, series, or single numbers."""

    bar: Array
    grid: Array
    stochastic: Array
    order: Array  # at which the grid's part falls
    measured: Array  # the stochastic part without the error of another rule that it is held against


def along_lines(output: Output, values: Array) -> Array:
    return values[..., None] if output.is_single else values


def error_of(
    output: Output, found: Array, levels: Sequence[Level], noise: Array, weights: Array | None
) -> Error:
    """`levels` have what the rule finds, the first on the run's own. `noise` is its error there."""

    def mean(values: Array) -> Array:
        own = along_lines(output, values)
        if weights is None:
            return own.mean(axis=-1)
        shares = along_lines(output, weights)
        return (own * shares).sum(axis=-1) / (shares.sum(axis=-1) + 1e-300)

    (simulator, same), *others = levels
    distance, noise = np.abs(found - same), _blurred(simulator, output, noise)
    expected = mean(noise) / (1 if output.is_single else _BAR_OVER_MEAN)
    stochastic = np.hypot(mean(distance), expected)
    measured = mean(distance) if distance.any() else expected
    if not others:
        return Error(distance + noise, 0 * stochastic, stochastic, np.ones_like(measured), measured)
    bar, grid, order = _of_grid(output, levels, mean)  # type: ignore[arg-type]
    return Error(bar + distance + noise, grid, stochastic, order, measured)


def _of_grid(
    output: Output, levels: Sequence[tuple[Refinable, Array]], mean: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """By Richardson's extrapolation. A shock's place in its cell can fake a high order."""
    (own, _), (near, _), *_ = levels
    low, high = _SINGLE_ORDERS if output.is_single else own.levels.observed_orders
    low = min(low, _SLOWEST)
    high = min(high, own.levels.observed_orders[1])
    halvings = [own.levels.resolution >> i for i in range(len(levels))]
    ladder = [
        one for i, one in enumerate(levels) if i < 3 or one[0].levels.resolution == halvings[i]
    ]
    first, second, *_ = gaps = [_gap(own, output, *pair) for pair in pairwise(ladder)]
    sizes = [mean(gap[0]) for gap in gaps]
    if near.levels.resolution > own.levels.resolution:
        whole = _gap(own, output, levels[0], levels[2])
        rest = 1 / (2**low - 1) if output.is_single else 0.5
        size = mean(whole[0]) + rest * sizes[1]
        return whole[1] + rest * second[1], size, np.full_like(size, low)
    with np.errstate(all="ignore"):
        observed = [np.log2(coarser / finer) for finer, coarser in pairwise(sizes)]
    order = np.clip(np.nan_to_num(observed).min(axis=0), low, high)
    factor = 1 / (2**order - 1)
    size = factor * np.max([size / 2 ** (high * i) for i, size in enumerate(sizes)], axis=0)
    if output.is_single:  # two levels often agree by chance, so each counts
        for other, values in levels[1:]:
            wider = own.levels.resolution / other.levels.resolution - 1
            size = np.maximum(size, np.abs(values - levels[0][1]) / wider)
        return _MARGIN * size, _MARGIN * size, order
    pointwise = np.maximum(first[1], _FAR_SHARE * second[1] / 2 ** order[..., None])
    return _MARGIN * factor[..., None] * pointwise, size, order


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
