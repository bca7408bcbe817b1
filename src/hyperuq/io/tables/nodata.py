"""Detection of nodata values, such as -999, that a file does not declare.

A nodata value is a number that stands for a missing measurement. A "candidate" is a value that
equals one of those in common use. It may also be genuine, so it counts as nodata only where it is
an outlier among the "ordinary" values: those that are neither candidates, NaN nor huge. The
thresholds of these tests are heuristics.
"""

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.workers import from_scipy

Array = np.ndarray  # not that of the kernels, so that drawing needs no Numba
HUGE = 1e30  # any number of this magnitude or more is a nodata value
_NINES = [  # 99, 99.9, ..., 999, 999.9, ...: up to ten nines and four decimals
    float(f"{'9' * whole}.{decimals}")
    for whole in range(2, 11)
    for decimals in ("", "9", "99", "999", "9999")
]
# The absolute values of common nodata values: nines, the limits of 16-bit and 32-bit integers, and
# the conventions of some file formats.
_MAGNITUDES = [
    *_NINES,
    999.25,
    32767,
    32768,
    65535,
    2**31 - 1,
    2**31,
    2**32 - 1,
    9.99e8,
    9.999e20,
    1e20,
]
# Add their single-precision roundings, except those that are multiples of 10.
_MAGNITUDES += [single for size in _MAGNITUDES if (single := float(np.float32(size))) % 10]
# All are candidates when negative; when positive, only 999 and those above 999.5 are.
_COMMON_NODATA = np.array(
    [*(size for size in _MAGNITUDES if size > 999.5 or size == 999), -8888, -7777]
)
_COMMON_NODATA = np.append(_COMMON_NODATA, np.negative(_MAGNITUDES))
_SUBSAMPLE = 10_000  # at most so many points are tested first, which may spare testing all


def _is_common_nodata(values: Array) -> Array:
    """Return a mask of the candidates: the values that equal a common nodata value."""
    found = np.abs(values) >= 99  # the least of them; this spares most look-ups
    found[found] = np.isin(values[found], _COMMON_NODATA)
    return found


def nodata_mask(values: Array, places: Array | None = None) -> Array:
    """Return a mask of the nodata values: NaN, huge numbers, and common ones that are outliers.

    Each candidate is compared with its nearest neighbours. If most occurrences of a number are
    outliers, all of them count. `places[value, axis]` gives the coordinates of scattered values;
    without it, the array indices are the coordinates.
    """
    is_finite = np.abs(values) < HUGE
    is_candidate, is_nodata = _is_common_nodata(values), ~is_finite
    is_ordinary = is_finite & ~is_candidate
    if not is_ordinary.any():  # a constant 9999 is likely to be meant
        return is_nodata | (is_candidate & (values <= -999))
    ordinary, tree = values[is_ordinary], None

    def points_of(which: Array) -> Array:
        return np.argwhere(which) if places is None else places[which]

    for value in np.unique(values[is_candidate]):
        occurrences = values == value
        # An outlier of the whole range needs no search for neighbours.
        if _is_outlier(value, np.array([[ordinary.min(), ordinary.max()]]))[0]:
            is_nodata |= occurrences
            continue
        tree = tree or from_scipy("spatial").KDTree(points_of(is_ordinary), balanced_tree=False)
        # Take 4 neighbours for each dimension, or all ordinary values if there are fewer.
        all_points, ranks = points_of(occurrences), range(1, 1 + min(4 * tree.m, tree.n))
        for points in (all_points[:: 1 + len(all_points) // _SUBSAMPLE], all_points):
            outliers = _is_outlier(value, ordinary[tree.query(points, list(ranks))[1]])
            # A majority is enough, as the rim of a hole may touch similar values.
            if mostly_outliers := outliers.mean() > 0.5:
                break
        is_nodata[occurrences] = mostly_outliers or outliers
    return is_nodata


def nodata_before_scaling(stored: Array) -> Array:
    """Return a mask of the nodata values among the raw numbers that a grid file stores.

    The file's scale and offset would turn them into numbers that are no longer recognised.
    """
    values = np.ma.filled(stored.astype(float), np.nan)
    is_nodata = nodata_mask(values) & (np.abs(values) >= 9999)  # as 999 cm is an ordinary height
    return is_nodata | ((stored.dtype.name == "int16") & (values == -32768))


def _is_outlier(value: float, neighbours: Array) -> Array:
    """Tell for each point whether `value` lies far outside the range of its neighbours.

    These are neighbours[point, neighbour], and one of the opposite sign counts as 0. The distance
    must exceed both 1.5 times their range and a fraction of |value|.
    """
    sizes, size = np.maximum(np.sign(value) * neighbours, 0), abs(value)
    low, high = sizes.min(axis=1), sizes.max(axis=1)
    # A discharge may really jump to 9999, and a bed to -99, but a jump to -999 is suspect.
    fraction = 0.9 if size < 100 else 0.75 if value > 0 else 0.25
    return np.maximum(low - size, size - high) > np.maximum(1.5 * (high - low), fraction * size)


def nodata_in_coordinate(at: Array) -> Array:
    """Return a mask of the nodata values in `at`, a column of coordinates such as x or t.

    A candidate counts if it lies far outside the ordinary coordinates, or breaks their monotonic
    order.
    """
    is_nodata, is_candidate = np.abs(at) >= HUGE, _is_common_nodata(at)
    if not is_candidate.any() or not len(
        ordinary := at[is_ordinary := ~(is_nodata | is_candidate)]
    ):
        return is_nodata
    if len(spacings := np.diff(np.unique(ordinary))):
        low, high = ordinary.min(), ordinary.max()
        # Far above is by 10 times their range, or by 100 times for 999.
        is_nodata |= is_candidate & (at > high + np.where(at < 1000, 100, 10) * (high - low))
        # Far below is negative, and by 2 of the largest spacings, or by 1 if all are positive.
        is_nodata |= is_candidate & (at < min(low - (1.01 if low > 0 else 2) * spacings.max(), 0))
    for sign in (1, -1):  # increasing or decreasing
        if (np.diff(sign * ordinary) > 0).all() and len(ordinary) > 1:
            max_before = np.maximum.accumulate(np.where(is_ordinary, sign * at, -np.inf))
            min_after = np.minimum.accumulate(np.where(is_ordinary, sign * at, np.inf)[::-1])[::-1]
            is_nodata |= is_candidate & ((sign * at < max_before) | (sign * at > min_after))
    return is_nodata


def refuse_nodata(is_nodata: Array, values: Array, lines: Array) -> None:
    """Raise an InputError for the first value that the mask flags as nodata, if there is one.

    `lines` holds the line number of each value in its file, or 0 where there is none.
    """
    if is_nodata.any():
        i = is_nodata.argmax()
        raise InputError(
            f"{f'line {lines[i]}: ' if lines[i] else ''}{values[i]:.10g} is taken for a nodata "
            "value. If it is one, delete the row, or for a value give it as `nodata`; "
            "if it is meant, give `nodata: []`"
        )
