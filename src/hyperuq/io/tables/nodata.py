"""Detection of nodata values, such as -999, that a file does not declare.

Such a number may also be genuine, so it counts as nodata only where it is an outlier. The names in
this file call a nodata value a "mark".
"""

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.workers import from_scipy

Array = np.ndarray  # not that of the kernels, so that drawing needs no Numba
HUGE = 1e30  # any number of this magnitude or more is a nodata value
_NINES = [
    float(f"{'9' * whole}.{decimals}")
    for whole in range(2, 11)
    for decimals in ("", "9", "99", "999", "9999")
]
_SIZES = [*_NINES, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 9.99e8, 9.999e20, 1e20]
# Add their single-precision roundings, except those that are multiples of 10.
_SIZES += [single for size in _SIZES if (single := float(np.float32(size))) % 10]
_COMMON = np.array([*(size for size in _SIZES if size > 999.5 or size == 999), -8888, -7777])
_COMMON = np.append(_COMMON, np.negative(_SIZES))
_SUBSAMPLE = 10_000  # at most so many points are tested first, which may spare testing all


def _is_common_nodata(values: Array) -> Array:
    found = np.abs(values) >= 99
    found[found] = np.isin(values[found], _COMMON)
    return found


def nodata_mask(values: Array, places: Array | None = None) -> Array:
    """Return a mask of the nodata values: NaN, huge numbers, and common ones that are outliers.

    Each candidate is compared with its nearest neighbours. If most occurrences of a number are
    outliers, all of them count. `places[value, axis]` gives the coordinates of scattered values;
    without it, the array indices are the coordinates.
    """
    is_finite = np.abs(values) < HUGE
    candidates, is_nodata = _is_common_nodata(values), ~is_finite
    ordinary = is_finite & ~candidates
    if not ordinary.any():  # a constant 9999 is likely to be meant
        return is_nodata | (candidates & (values <= -999))
    others, tree = values[ordinary], None

    def points_of(which: Array) -> Array:
        return np.argwhere(which) if places is None else places[which]

    for value in np.unique(values[candidates]):
        occurrences = values == value
        if _is_outlier(value, np.array([[others.min(), others.max()]]))[0]:
            is_nodata |= occurrences
            continue
        tree = tree or from_scipy("spatial").KDTree(points_of(ordinary), balanced_tree=False)
        at, nearest = points_of(occurrences), range(1, 1 + min(4 * tree.m, tree.n))
        for points in (at[:: 1 + len(at) // _SUBSAMPLE], at):
            outliers = _is_outlier(value, others[tree.query(points, list(nearest))[1]])
            if mostly_outliers := outliers.mean() > 0.5:  # a hole's rim may touch like values
                break
        is_nodata[occurrences] = mostly_outliers or outliers
    return is_nodata


def nodata_before_scaling(stored: Array) -> Array:
    """Return a mask of the nodata values of a grid, before its scale and offset disguise them."""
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
    """Return a mask of the nodata values in a column of coordinates.

    A common nodata value counts if it lies far outside the other coordinates, or breaks their
    monotonic order.
    """
    is_nodata, candidates = np.abs(at) >= HUGE, _is_common_nodata(at)
    if not candidates.any() or not len(others := at[rest := ~(is_nodata | candidates)]):
        return is_nodata
    if len(steps := np.diff(np.unique(others))):
        low, high = others.min(), others.max()
        is_nodata |= candidates & (at > high + np.where(at < 1000, 100, 10) * (high - low))
        is_nodata |= candidates & (at < min(low - (1.01 if low > 0 else 2) * steps.max(), 0))
    for sign in (1, -1):
        if (np.diff(sign * others) > 0).all() and len(others) > 1:
            before = np.maximum.accumulate(np.where(rest, sign * at, -np.inf))
            after = np.minimum.accumulate(np.where(rest, sign * at, np.inf)[::-1])[::-1]
            is_nodata |= candidates & ((sign * at < before) | (sign * at > after))
    return is_nodata


def refuse_nodata(is_nodata: Array, values: Array, lines: Array) -> None:
    """Raise an InputError for the first value that the mask flags as nodata, if there is one."""
    if is_nodata.any():
        i = is_nodata.argmax()
        raise InputError(
            f"{f'line {lines[i]}: ' if lines[i] else ''}{values[i]:.10g} is taken for a nodata "
            "value. If it is one, delete the row, or for a value give it as `nodata`; "
            "if it is meant, give `nodata: []`"
        )
