"""Bounds on a formula while its variables range over intervals.

They show where a formula may do something that no sample of it has met.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from operator import mod, truediv
from typing import Any

import numpy as np

Interval = tuple[Any, Any]  # a point is one object twice


def enclosed(function: Callable[..., Any], operands: Sequence[Interval]) -> Interval:
    """Any function of a formula takes its extremes at the ends, or where it turns or jumps."""
    if all(low is high for low, high in operands):
        value = function(*(low for low, _ in operands))
        return value, value
    turns = [0.0]
    if function in (np.sin, np.cos, np.tan):
        turns = [np.pi / 2 * (np.ceil(operands[0][0] / (np.pi / 2)) + k) for k in range(4)]
    elif getattr(function, "__wrapped__", None) in (np.equal, np.not_equal):
        turns = [np.maximum(operands[0][0], operands[1][0])]
    candidates = [
        [low] if low is high else [low, high, *(np.clip(turn, low, high) for turn in turns)]
        for low, high in operands
    ]
    values = [function(*chosen) for chosen in product(*candidates)]
    if function is truediv:  # a divisor of 0 has been tried with one sign only
        values += [np.where(np.isinf(value), -value, value) for value in values]
    elif function is mod:
        (low, high), (period, _) = operands
        wraps = np.floor(low / period) != np.floor(high / period)
        values += [np.where(wraps, end, values[0]) for end in (0, period)]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def enclosed_table(at: np.ndarray, values: np.ndarray, place: Interval) -> Interval:
    if place[0] is place[1]:
        return enclosed(lambda point: np.interp(point, at, values), [place])
    ends = np.broadcast_arrays(*place)
    first, stop = (np.searchsorted(at, end) for end in ends)
    inner, padded = stop > first, np.append(values, 0)
    order = np.argsort(first[inner])  # so that the rows between two intervals are passed once
    spans = np.column_stack([first[inner][order], stop[inner][order]]).ravel()
    found = []
    for extreme in (np.minimum, np.maximum):
        bound = extreme(*(np.interp(end, at, values) for end in ends))
        bound[inner] = extreme(bound[inner], extreme.reduceat(padded, spans)[::2][order.argsort()])
        found.append(bound)
    return found[0], found[1]
