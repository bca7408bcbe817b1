"""Marks for no data, such as -999, which files seldom declare and which may be genuine values."""

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.workers import from_scipy

Array = np.ndarray  # not that of the kernels, so that drawing needs no Numba
HUGE = 1e30  # from this size, any number is a mark
_NINES = [
    float(f"{'9' * whole}.{decimals}")
    for whole in range(2, 11)
    for decimals in ("", "9", "99", "999", "9999")
]
_SIZES = [*_NINES, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 9.99e8, 9.999e20, 1e20]
# Also in single precision, unless that makes a round number of them.
_SIZES += [single for size in _SIZES if (single := float(np.float32(size))) % 10]
_USUAL = np.array([*(size for size in _SIZES if size > 999.5 or size == 999), -8888, -7777])
_USUAL = np.append(_USUAL, np.negative(_SIZES))
_VOTERS = 10_000  # places, at most, of a first look that may spare a search around all


def _suspects(values: Array) -> Array:
    found = np.abs(values) >= 99
    found[found] = np.isin(values[found], _USUAL)
    return found


def marks_among(values: Array, places: Array | None = None) -> Array:
    """Which are usual marks that stand far off from the values around them.

    `places[value, axis]` are those of scattered values; others lie as in their array.
    """
    sound = np.abs(values) < HUGE
    suspect, marks = _suspects(values), ~sound
    rest = sound & ~suspect
    if not rest.any():  # a constant 9999 is likely to be meant
        return marks | (suspect & (values <= -999))
    others, tree = values[rest], None

    def placed(which: Array) -> Array:
        return np.argwhere(which) if places is None else places[which]

    for value in np.unique(values[suspect]):
        own = values == value
        if _far_off(value, np.array([[others.min(), others.max()]]))[0]:
            marks |= own
            continue
        tree = tree or from_scipy("spatial").KDTree(placed(rest), balanced_tree=False)
        at, nearest = placed(own), range(1, 1 + min(4 * tree.m, tree.n))
        for some in (at[:: 1 + len(at) // _VOTERS], at):
            far = _far_off(value, others[tree.query(some, list(nearest))[1]])
            if mostly := far.mean() > 0.5:  # the rim of a hole may touch values of its size
                break
        marks[own] = mostly or far
    return marks


def marks_before_scaling(stored: Array) -> Array:
    """Of a grid that is kept with a scale and an offset, which would hide them."""
    values = np.ma.filled(stored.astype(float), np.nan)
    marks = marks_among(values) & (np.abs(values) >= 9999)  # as 999 cm is an ordinary height
    return marks | ((stored.dtype.name == "int16") & (values == -32768))


def _far_off(value: float, around: Array) -> Array:
    """From around[place, neighbour]. What lies on the other side of 0 counts as 0."""
    sizes, size = np.maximum(np.sign(value) * around, 0), abs(value)
    low, high = sizes.min(axis=1), sizes.max(axis=1)
    # A discharge may well leap to 9999, and a bed to -99; one that leaps to -999 is in doubt.
    share = 0.9 if size < 100 else 0.75 if value > 0 else 0.25
    return np.maximum(low - size, size - high) > np.maximum(1.5 * (high - low), share * size)


def marks_in_coordinate(at: Array) -> Array:
    """Which are usual marks far beyond the other places, or out of the order that these keep."""
    marks, suspect = np.abs(at) >= HUGE, _suspects(at)
    if not suspect.any() or not len(others := at[rest := ~(marks | suspect)]):
        return marks
    if len(steps := np.diff(np.unique(others))):
        low, high = others.min(), others.max()
        marks |= suspect & (at > high + np.where(at < 1000, 100, 10) * (high - low))
        marks |= suspect & (at < min(low - (1.01 if low > 0 else 2) * steps.max(), 0))
    for sign in (1, -1):
        if (np.diff(sign * others) > 0).all() and len(others) > 1:
            before = np.maximum.accumulate(np.where(rest, sign * at, -np.inf))
            after = np.minimum.accumulate(np.where(rest, sign * at, np.inf)[::-1])[::-1]
            marks |= suspect & ((sign * at < before) | (sign * at > after))
    return marks


def refuse_marks(marks: Array, values: Array, lines: Array) -> None:
    if marks.any():
        i = marks.argmax()
        raise InputError(
            f"{f'line {lines[i]}: ' if lines[i] else ''}{values[i]:.10g} is taken for a mark for "
            "no data. If it is one, delete the row, or for a value give it as `nodata`; "
            "if it is meant, give `nodata: []`"
        )
