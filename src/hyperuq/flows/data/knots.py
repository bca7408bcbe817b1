"""Approximate formulas in time by piecewise linear functions, with adaptively chosen knots.

The boundaries (`side`) are numbered 0 to 3: left, right, bottom and top.

Knots are the times between which a function is linear. `points` are the values of the random
variables, as [variable, sample]. A 2-D boundary is divided into equal parts, whose number is
called `lines`. Bounds are those of interval arithmetic.
"""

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

PROBED_LINES = 17  # parts in which a 2-D boundary is probed, so that knots depend on no grid
_PIECES_AT_ONCE = 2**15  # quadrature intervals along a boundary; this bounds the memory
# The fewest such intervals on a boundary and on one face, so that a narrow inlet is found.
_PIECES_OF_A_SIDE, _PIECES_OF_A_FACE = 256, 4
_FIRST_INTERVALS = 256  # in time, before any is subdivided
_OF_RANGE, _OF_INTEGRAL = 1e-5, 1e-6  # tolerances in one interval, over the range and the integral
# With over _MANY undecided intervals, a sample's tolerance is a hundred times as large.
_MANY, _TOO_MANY = 2**14, 2**20
# Where an interval is divided: off centre, so that no periodic signal is aliased.
_CUT_FRACTION = 0.382


@dataclass(frozen=True)
class Timing:
    """A set of formulas in time, and the search for their knots between 0 and `end`."""

    formulas: Sequence[tuple[str, Formula, int]]  # (problem key, formula, boundary)
    joint: Inputs
    end: float

    def knots(self, points: Array) -> Array:
        """Return the times[sample, knot] between which all formulas are linear, to a tolerance."""
        count, parts = points.shape[1], []
        for entry, times in zip(self.formulas, self._typical, strict=True):
            has_inner_knots = times[1:-1].any()  # the medians do not scale it to a constant
            if has_inner_knots and _inputs_only_scale(entry[1].tree, self.joint.inputs):
                parts += [(np.repeat(np.arange(count), len(times)), np.tile(times, count))]
            else:
                parts += [self._search(*entry, points)]
        return _merged(parts, count, self.end)

    def values(self, points: Array, times: Array) -> Iterator[Array]:
        """Yield each formula's values at times[sample, i], at the midpoint of its boundary."""
        draw, flat = Draw(self.joint, points), times.clip(0, self.end).ravel()
        samples = np.repeat(draw.samples, times.shape[1])
        for key, formula, side in self.formulas:
            with within(key):
                values = OnSide(formula, side, draw).values(1, False, samples, flat)
                if not np.isfinite(values).all():
                    raise InputError(f"is not finite at t = {flat[np.isfinite(values).argmin()]:g}")
            yield values.reshape(times.shape)

    def _search(self, key: str, formula: Formula, side: int, points: Array) -> Arrays:
        """Return the knots of one formula, as flat arrays of sample indices and times."""
        draw, span = Draw(self.joint, points), np.tile([0, self.end], (points.shape[1], 1))
        on_boundary = OnSide(formula, side, draw)
        with within(key), np.errstate(all="ignore"):
            breaks = _kinks_of(formula, on_boundary.known(draw.samples, 1), span)
            return _knots_of(on_boundary, breaks, self.end)

    @cached_property
    def _typical(self) -> list[Array]:
        """Return the knots of each formula at the inputs' medians."""
        return [self._search(*one, self.joint.at_quantiles(0.5))[1] for one in self.formulas]

    @property
    def typical(self) -> Array:
        """Return the knots of all formulas together, at the inputs' medians."""
        return np.unique(np.concatenate([[0, self.end], *self._typical]))


def moves_of(values: Array) -> Array:
    """Return the change of the values from each knot's predecessor, relative to their range.

    It takes values[part of the boundary, sample, knot], and returns [sample, knot].
    """
    size = np.ptp(values, axis=2) + 1e-9 * np.abs(values).max(axis=2) + 1e-300
    change = np.abs(np.diff(values, prepend=values[..., :1])).sum(axis=0)
    return change / size.sum(axis=0)[:, None]


def varies_on_side(formula: Formula, joint: Inputs) -> bool:
    """Tell whether a formula may vary along a boundary, which it can only in 2-D."""
    return len(joint.extents) > 1 and bool(formula.used & {"x", "y", *joint.random_fields})


class OnSide(NamedTuple):
    """A formula restricted to one boundary, with the inputs of some samples."""

    formula: Formula
    side: int
    draw: Draw

    def places(self, along: Array) -> list[Array]:
        """Return the coordinates of points on the boundary, where `along` runs from 0 to 1."""
        return [
            low + (high - low) * (along * 0 + self.side % 2 if axis == self.side // 2 else along)
            for axis, (low, high) in enumerate(self.draw.joint.extents)
        ]

    def values(self, lines: int, averaged: bool, samples: Array, times: Array) -> Array:
        """Return values[i, part] at samples[i] and times[i], on `lines` equal boundary parts.

        They are midpoint values, or averages if `averaged`. With averages an inlet keeps its
        width, even if it ends within a part.
        """

        def on_boundary(chunk: Array, rows: Array | slice, along: Array) -> Array:
            places, chosen = self.places(along), chunk[rows]
            at = self.draw.at(samples[chosen], *places)
            values = self.formula(at, **coordinates(places), t=times[chosen, None])
            return np.broadcast_to(values, (1, len(chosen), along.shape[1]))

        varies = varies_on_side(self.formula, self.draw.joint)
        every, lines = np.arange(len(samples)), lines if varies else 1
        if not (averaged and varies):
            return on_boundary(every, slice(None), (np.arange(lines)[None] + 0.5) / lines)[0]
        pieces = lines * max(_PIECES_OF_A_FACE, -(-_PIECES_OF_A_SIDE // lines))
        starts, found = np.arange(pieces) / pieces, []
        for chunk in np.array_split(every, 1 + len(every) * pieces // _PIECES_AT_ONCE):
            with np.errstate(invalid="ignore"):
                fine = cell_averages(partial(on_boundary, chunk), len(chunk), starts, 1 / pieces)
            found.append(fine.reshape(len(chunk), lines, -1).mean(axis=-1))
        return np.concatenate(found)

    def ranges(self, samples: Array, start: Array, stop: Array) -> Array:
        """Return bounds[low or high, i, part of the boundary] for t from start[i] to stop[i]."""
        lines = PROBED_LINES if varies_on_side(self.formula, self.draw.joint) else 1
        known = self.known(samples, lines) | {"t": Bounds(start[:, None], stop[:, None])}
        found = bounds(self.formula, known)
        return np.array([np.broadcast_to(one, (len(samples), lines)) for one in found[:2]])

    def known(self, samples: Array, lines: int) -> dict[str, Bounds]:
        """Return bounds on the inputs and the coordinates, on `lines` equal boundary parts."""
        low, middle, high = (self.places((np.arange(lines)[None] + s) / lines) for s in (0, 0.5, 1))
        at = self.draw.at(samples, *middle)
        inputs = {name: Bounds(at[name], at[name]) for name in self.formula.used if name in at}
        return coordinates(map(Bounds, low, high)) | inputs


def _inputs_only_scale(node: Any, inputs: Container[str]) -> bool:
    """Tell whether the inputs only scale and shift a formula, as in `gain * hydrograph(t)`.

    All samples can then share their knots.
    """

    def names(part: ast.AST) -> list[str]:
        return [one.id for one in ast.walk(part) if isinstance(one, ast.Name)]

    match node:
        case ast.UnaryOp(ast.USub(), part):
            return _inputs_only_scale(part, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), b) if "t" not in names(b):
            return _inputs_only_scale(a, inputs)
        case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult(), b) if "t" not in names(a):
            return _inputs_only_scale(b, inputs)
    return not any(name in inputs for name in names(node))


def _kinks_of(formula: Any, variables: Mapping[str, Bounds], span: Array) -> Array:
    """Return the times[sample, i] of a formula's kinks and of its tables' rows.

    span[sample] is (0, end). The times are exact where the arguments of the functions are linear
    in t, and do no harm elsewhere.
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


def _knots_of(formula: OnSide, breaks: Array, end: float) -> Arrays:
    """Return the knots as sample indices and times, given likely kinks at breaks[sample, i].

    An interval is divided while an inner value departs from the linear interpolant, or while
    interval arithmetic leaves room for an event, such as a short pulse, that its ends do not show.
    The knots of a sample depend on no other sample.
    """
    count, values = len(breaks), partial(formula.values, PROBED_LINES, True)
    uniform = np.tile(np.linspace(0, end, _FIRST_INTERVALS + 1), (count, 1))
    times = np.sort(np.hstack([uniform, np.nan_to_num(breaks).clip(0, end)]), axis=1)
    sample, column = np.nonzero(np.diff(times, prepend=-1) > 0)
    times = times[sample, column]
    found = [(sample, times, at := values(sample, times))]
    initial, first = at[times == 0], np.flatnonzero(times < end)
    sample, start, stop = sample[first], times[first], times[first + 1]
    at_start, at_stop, parent_excess = at[first], at[first + 1], np.zeros(len(first))
    size, amplitude, integral = np.abs(initial).max(axis=1), np.zeros(count), np.zeros(count)
    while len(sample):
        width, pending = stop - start, np.bincount(sample, minlength=count)
        if pending.max() > _TOO_MANY:
            raise InputError(f"changes too often to be followed with {_TOO_MANY:,} values")
        cut = start + _CUT_FRACTION * width
        at_cut = values(sample, cut)
        distance = np.abs(np.array([at_start, at_cut, at_stop]) - initial[sample]).max(axis=2)
        np.fmax.at(amplitude, sample, distance.max(axis=0))
        integral = np.fmax(integral, np.bincount(sample, width * distance.min(axis=0), count))
        is_relaxed = pending[sample] > _MANY
        of_integral = _OF_INTEGRAL * integral[sample] / width
        noise = 1e-13 * (size + amplitude)[sample]
        allowed = np.minimum(_OF_RANGE * amplitude[sample], of_integral) * np.where(
            is_relaxed, 100, 1
        )
        not_linear = (
            np.abs(at_cut - at_start - _CUT_FRACTION * (at_stop - at_start)).max(axis=1)
            > allowed + noise
        )
        excess = _excess_of_bounds(formula, sample, start, cut, stop)
        # Bounds that are merely too wide shrink with the interval. Those of an event do not.
        persists = (excess >= 0.9 * parent_excess) & (excess < np.inf)
        may_hide_event = (excess > of_integral + noise) & (persists | ~is_relaxed)
        is_divided = (not_linear | may_hide_event) & (width > 2e-15 * stop + 1e-24 * end)
        found.append((sample[is_divided], cut[is_divided], at_cut[is_divided]))
        halves = (sample, sample), (start, cut), (cut, stop), (at_start, at_cut), (at_cut, at_stop)
        sample, start, stop, at_start, at_stop, parent_excess = (
            np.concatenate([left[is_divided], right[is_divided]])
            for left, right in (*halves, (excess, excess))
        )
    sample, times, at = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort((times, sample))
    changes = np.diff(at[order], axis=0).any(axis=1)
    kept = order[np.append(changes, True) | np.append(True, changes)]  # none within a constant
    return sample[kept], times[kept]


def _excess_of_bounds(
    formula: OnSide, sample: Array, start: Array, cut: Array, stop: Array
) -> Array:
    """Return how far the bounds over each interval exceed those at `start`, `cut` and `stop`.

    Return 0 where that is no more than the bounds at these three times differ from each other.
    """
    ends = (np.r_[end, start, cut, stop] for end in (start, stop))
    found = formula.ranges(np.tile(sample, 4), *ends).reshape(2, 4, len(sample), -1)
    (low, high), (lows, highs) = found[:, 0], found[:, 1:]
    excess = np.fmax(lows.min(axis=0) - low, high - highs.max(axis=0))
    variation = np.maximum(np.ptp(lows, axis=0), np.ptp(highs, axis=0))
    return np.where(excess > variation, excess, 0).max(axis=1)


def _merged(parts: Iterable[tuple[Array, Array]], count: int, end: float) -> Array:
    """Merge sets of knots into sorted times[sample, knot], from 0 to the end.

    A sample with fewer knots than the others is padded with times beyond the end.
    """
    ends = np.repeat(np.arange(count), 2), np.tile([0, end], count)
    sample, times = (np.concatenate(part) for part in zip(ends, *parts, strict=True))
    order = np.lexsort((times, sample))
    order = order[np.diff(times[order], prepend=-1) != 0]
    sample, times = sample[order], times[order]
    column = np.arange(len(sample)) - np.searchsorted(sample, sample)
    knots = np.tile(end * (2.0 + np.arange(column.max() + 1)), (count, 1))
    knots[sample, column] = times
    return knots
