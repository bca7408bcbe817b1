"""Formulas in time, and the knots between which they are linear."""

import ast
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.flows.data.averaging import cell_averages
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Draw, Formula, Inputs, coordinates
from hyperuq.jit.rows import Array, Arrays

PROBED_LINES = 17  # stretches of a side, so that its knots depend on no grid
_PIECES_AT_ONCE = 2**15  # which bounds the memory
_PIECES_OF_A_SIDE, _PIECES_OF_A_FACE = 256, 4  # at least, so that a narrow inlet is found
_FIRST_INTERVALS = 256  # in time, before any is cut
_OF_RANGE, _OF_INTEGRAL = 1e-5, 1e-6  # what an interval may miss
# With more intervals than this still in doubt, a sample may miss a hundred times as much.
_MANY, _TOO_MANY = 2**14, 2**20
_CUT = 0.382  # off centre, to be in step with no wave


@dataclass(frozen=True)
class Timing:
    formulas: Sequence[tuple[str, Formula, int]]  # each with its key, and the side that it is on
    joint: Inputs
    end: float

    def knots(self, points: Array) -> Array:
        """[sample, knot]"""
        count, parts = points.shape[1], []
        for one, times in zip(self.formulas, self._typical, strict=True):
            shown = times[1:-1].any()  # the typical sample has not scaled it away
            if shown and _has_one_shape(one[1].tree, self.joint.inputs):
                parts += [(np.repeat(np.arange(count), len(times)), np.tile(times, count))]
            else:
                parts += [self._search(*one, points)]
        return _merged(parts, count, self.end)

    def values(self, points: Array, times: Array) -> Iterator[Array]:
        """Of each formula, in the middle of its side, at times[sample, i]."""
        draw, flat = Draw(self.joint, points), times.clip(0, self.end).ravel()
        samples = np.repeat(draw.samples, times.shape[1])
        for key, formula, side in self.formulas:
            with within(key):
                found = OnSide(formula, side, draw).values(1, False, samples, flat)
                if not np.isfinite(found).all():
                    raise InputError(f"is not finite at t = {flat[np.isfinite(found).argmin()]:g}")
            yield found.reshape(times.shape)

    def _search(self, key: str, formula: Formula, side: int, points: Array) -> Arrays:
        draw, span = Draw(self.joint, points), np.tile([0, self.end], (points.shape[1], 1))
        own = OnSide(formula, side, draw)
        with within(key), np.errstate(all="ignore"):
            breaks = _breaks_of(formula, own.known(draw.samples, 1), span)
            return _knots_of(own, breaks, self.end)

    @cached_property
    def _typical(self) -> list[Array]:
        """Of each formula, at the inputs' medians."""
        return [self._search(*one, self.joint.at_quantiles(0.5))[1] for one in self.formulas]

    @property
    def typical(self) -> Array:
        return np.unique(np.concatenate([[0, self.end], *self._typical]))


def moves_of(values: Array) -> Array:
    """How far values[line, sample, knot] move up to each knot from the last, over their range."""
    size = np.ptp(values, axis=2) + 1e-9 * np.abs(values).max(axis=2) + 1e-300
    change = np.abs(np.diff(values, prepend=values[..., :1])).sum(axis=0)
    return change / size.sum(axis=0)[:, None]


def varies_on_side(formula: Formula, joint: Inputs) -> bool:
    """Along a side."""
    return len(joint.extents) > 1 and bool(formula.used & {"x", "y", *joint.random_fields})


class OnSide(NamedTuple):
    formula: Formula
    side: int
    draw: Draw

    def places(self, along: Array) -> list[Array]:
        """`along` runs from 0 to 1."""
        return [
            low + (high - low) * (along * 0 + self.side % 2 if axis == self.side // 2 else along)
            for axis, (low, high) in enumerate(self.draw.joint.extents)
        ]

    def values(self, lines: int, averaged: bool, samples: Array, times: Array) -> Array:
        """[i, line], at samples[i] and times[i]. An inlet keeps its width, wherever it ends."""

        def on_side(some: Array, rows: Array | slice, along: Array) -> Array:
            places, chosen = self.places(along), some[rows]
            at = self.draw.at(samples[chosen], *places)
            values = self.formula(at, **coordinates(places), t=times[chosen, None])
            return np.broadcast_to(values, (1, len(chosen), along.shape[1]))

        varies = varies_on_side(self.formula, self.draw.joint)
        every, lines = np.arange(len(samples)), lines if varies else 1
        if not (averaged and varies):
            return on_side(every, slice(None), (np.arange(lines)[None] + 0.5) / lines)[0]
        pieces = lines * max(_PIECES_OF_A_FACE, -(-_PIECES_OF_A_SIDE // lines))
        starts, found = np.arange(pieces) / pieces, []
        for some in np.array_split(every, 1 + len(every) * pieces // _PIECES_AT_ONCE):
            with np.errstate(invalid="ignore"):
                fine = cell_averages(partial(on_side, some), len(some), starts, 1 / pieces)
            found.append(fine.reshape(len(some), lines, -1).mean(axis=-1))
        return np.concatenate(found)

    def ranges(self, samples: Array, start: Array, stop: Array) -> Array:
        """[low or high, i, stretch of the side]"""
        lines = PROBED_LINES if varies_on_side(self.formula, self.draw.joint) else 1
        known = self.known(samples, lines) | {"t": Bounds(start[:, None], stop[:, None])}
        found = bounds(self.formula, known)
        return np.array([np.broadcast_to(one, (len(samples), lines)) for one in found[:2]])

    def known(self, samples: Array, lines: int) -> dict[str, Bounds]:
        """The inputs and the coordinates, on so many stretches of the side."""
        low, middle, high = (self.places((np.arange(lines)[None] + s) / lines) for s in (0, 0.5, 1))
        at = self.draw.at(samples, *middle)
        inputs = {name: Bounds(at[name], at[name]) for name in self.formula.used if name in at}
        return coordinates(map(Bounds, low, high)) | inputs


def _has_one_shape(node: Any, inputs: Container[str]) -> bool:
    """Whether the inputs only scale and shift a formula in time, as in `gain * hydrograph(t)`."""

    def names(part: ast.AST) -> list[str]:
        return [one.id for one in ast.walk(part) if isinstance(one, ast.Name)]

    match node:
        case ast.UnaryOp(ast.USub(), part):
            return _has_one_shape(part, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), b) if "t" not in names(b):
            return _has_one_shape(a, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult(), b) if "t" not in names(a):
            return _has_one_shape(b, inputs)
    return not any(name in inputs for name in names(node))


def _breaks_of(formula: Any, variables: Mapping[str, Bounds], span: Array) -> Array:
    """[sample, i]: the times of its kinks and its tables' rows, given span[sample, (0, end)].

    They are right where the arguments are linear in t, and do no harm elsewhere.
    """
    found, known = [span], {**variables, "t": Bounds(span, span)}
    for used in (node for node in ast.walk(formula.tree) if isinstance(node, ast.Call)):
        name, kinks = used.func.id, []  # type: ignore[attr-defined]
        arguments = [bounds(formula, known, one).low + 0 * span for one in used.args]
        if name in formula.tables:
            kinks = list(zip(arguments, formula.tables[name].lines(), strict=True))
        elif name in ("minimum", "maximum", "abs"):
            kinks = [(arguments[0] - sum(arguments[1:]), np.zeros(1))]
        found += [(at - one[:, :1]) * (span[:, 1:] / np.diff(one)) for one, at in kinks]
    return np.hstack(found)


def _knots_of(formula: OnSide, breaks: Array, end: float) -> Arrays:
    """Samples and their times, given breaks[sample, i] where kinks are likely.

    An interval is cut while a value in it is off the line, or while its bounds leave room for an
    event that its ends do not show. What a sample gets depends on no other sample.
    """
    count, values = len(breaks), partial(formula.values, PROBED_LINES, True)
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
        room = _room(formula, sample, start, cut, stop)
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


def _room(formula: OnSide, sample: Array, start: Array, cut: Array, stop: Array) -> Array:
    """How far the bounds reach beyond those at three times, if that is more than these differ."""
    ends = (np.r_[end, start, cut, stop] for end in (start, stop))
    found = formula.ranges(np.tile(sample, 4), *ends).reshape(2, 4, len(sample), -1)
    (low, high), (lows, highs) = found[:, 0], found[:, 1:]
    beyond = np.fmax(lows.min(axis=0) - low, high - highs.max(axis=0))
    seen = np.maximum(np.ptp(lows, axis=0), np.ptp(highs, axis=0))
    return np.where(beyond > seen, beyond, 0).max(axis=1)


def _merged(parts: Iterable[tuple[Array, Array]], count: int, end: float) -> Array:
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
