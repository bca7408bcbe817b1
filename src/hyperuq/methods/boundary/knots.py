"""Times between which a formula is linear, however short its events are."""

import ast
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import numpy as np

from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError
from hyperuq.methods.bounds import Bounds, bounds

_FIRST_INTERVALS = 256
_OF_RANGE, _OF_INTEGRAL = 1e-5, 1e-6  # what an interval may miss
# With more intervals than this still in doubt, a sample may miss a hundred times as much.
_MANY, _TOO_MANY = 2**14, 2**20
_CUT = 0.382  # off centre, to be in step with no wave

Values = Callable[[Array, Array], Array]  # [i, place], at sample[i] and time[i]
Ranges = Callable[[Array, Array, Array], Array]  # [low or high, i, place], between two times


def has_one_shape(node: Any, inputs: Container[str]) -> bool:
    """Whether the inputs only scale and shift a formula in time, as in `gain * hydrograph(t)`."""

    def names(part: ast.AST) -> list[str]:
        return [one.id for one in ast.walk(part) if isinstance(one, ast.Name)]

    match node:
        case ast.UnaryOp(ast.USub(), part):
            return has_one_shape(part, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), b) if "t" not in names(b):
            return has_one_shape(a, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult(), b) if "t" not in names(a):
            return has_one_shape(b, inputs)
    return not any(name in inputs for name in names(node))


def breaks_of(formula: Any, variables: Mapping[str, Bounds], span: Array) -> Array:
    """[sample, i]: the times of its kinks and its tables' rows, given span[sample, (0, end)].

    They are right where the arguments are linear in t, and do no harm elsewhere.
    """
    found, known = [span], {**variables, "t": Bounds(span, span)}
    for call in (node for node in ast.walk(formula.tree) if isinstance(node, ast.Call)):
        name, kinks = call.func.id, []  # type: ignore[attr-defined]
        arguments = [bounds(formula, known, one).low + 0 * span for one in call.args]
        if name in formula.tables:
            kinks = list(zip(arguments, formula.tables[name].lines(), strict=True))
        elif name in ("minimum", "maximum", "abs"):
            kinks = [(arguments[0] - sum(arguments[1:]), np.zeros(1))]
        found += [(at - one[:, :1]) * (span[:, 1:] / np.diff(one)) for one, at in kinks]
    return np.hstack(found)


def knots_of(values: Values, ranges: Ranges, breaks: Array, end: float) -> tuple[Array, Array]:
    """Samples and their times, given breaks[sample, i] where kinks are likely.

    An interval is cut while a value in it is off the line, or while its bounds leave room for an
    event that its ends do not show. What a sample gets depends on no other sample.
    """
    count = len(breaks)
    even = np.tile(np.linspace(0, end, _FIRST_INTERVALS + 1), (count, 1))
    times = np.sort(np.hstack([even, np.nan_to_num(breaks).clip(0, end)]), axis=1)
    sample, column = np.nonzero(np.diff(times, prepend=-1) > 0)
    times = times[sample, column]
    found = [(sample, times, at := values(sample, times))]
    base, first = at[times == 0], np.flatnonzero(times < end)
    sample, start, stop = sample[first], times[first], times[first + 1]
    before, after, inherited = at[first], at[first + 1], np.zeros(len(first))
    size, spread, integral = np.abs(base).max(axis=1), np.zeros(count), np.zeros(count)
    while len(sample):
        width, pending = stop - start, np.bincount(sample, minlength=count)
        if pending.max() > _TOO_MANY:
            raise InputError(f"changes too often to be followed with {_TOO_MANY:,} values")
        cut = start + _CUT * width
        inner = values(sample, cut)
        away = np.abs(np.array([before, inner, after]) - base[sample]).max(axis=2)
        np.fmax.at(spread, sample, away.max(axis=0))
        integral = np.fmax(integral, np.bincount(sample, width * away.min(axis=0), count))
        lenient = pending[sample] > _MANY
        of_integral = _OF_INTEGRAL * integral[sample] / width
        noise = 1e-13 * (size + spread)[sample]
        allowed = np.minimum(_OF_RANGE * spread[sample], of_integral) * np.where(lenient, 100, 1)
        rough = np.abs(inner - before - _CUT * (after - before)).max(axis=1) > allowed + noise
        room = _room(ranges, sample, start, cut, stop)
        # Bounds that are merely too wide shrink with the interval. Those of an event do not.
        persists = (room >= 0.9 * inherited) & (room < np.inf)
        hidden = (room > of_integral + noise) & (persists | ~lenient)
        chosen = (rough | hidden) & (width > 2e-15 * stop + 1e-24 * end)
        found.append((sample[chosen], cut[chosen], inner[chosen]))
        halves = (sample, sample), (start, cut), (cut, stop), (before, inner), (inner, after)
        sample, start, stop, before, after, inherited = (
            np.concatenate([left[chosen], right[chosen]]) for left, right in (*halves, (room, room))
        )
    sample, times, at = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort((times, sample))
    changes = np.diff(at[order], axis=0).any(axis=1)
    kept = order[np.append(changes, True) | np.append(True, changes)]  # not amid a constant
    return sample[kept], times[kept]


def _room(ranges: Ranges, sample: Array, start: Array, cut: Array, stop: Array) -> Array:
    """How far the bounds reach beyond those at three times, if that is more than these differ."""
    found = ranges(np.tile(sample, 4), *(np.r_[end, start, cut, stop] for end in (start, stop)))
    found = found.reshape(2, 4, len(sample), -1)
    (low, high), (lows, highs) = found[:, 0], found[:, 1:]
    beyond = np.fmax(lows.min(axis=0) - low, high - highs.max(axis=0))
    seen = np.maximum(np.ptp(lows, axis=0), np.ptp(highs, axis=0))
    return np.where(beyond > seen, beyond, 0).max(axis=1)


def merged(parts: Iterable[tuple[Array, Array]], count: int, end: float) -> Array:
    """[sample, knot], from 0 to the end. A sample that has fewer goes on beyond it."""
    ends = np.repeat(np.arange(count), 2), np.tile([0, end], count)
    sample, times = (np.concatenate(part) for part in zip(ends, *parts, strict=True))
    order = np.lexsort((times, sample))
    order = order[np.diff(times[order], prepend=-1) != 0]
    sample, times = sample[order], times[order]
    column = np.arange(len(sample)) - np.searchsorted(sample, sample)
    knots = np.tile(end * (2.0 + np.arange(column.max() + 1)), (count, 1))
    knots[sample, column] = times
    return knots
