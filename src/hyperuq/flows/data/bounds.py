"""Interval arithmetic on formulas. Unlike sampling, it misses no narrow feature or rare branch."""

import ast
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

# The functions that increase with each argument.
_INCREASING = "sqrt exp log log10 arcsin arctan sinh tanh sign floor minimum maximum"
_BINARY: dict[type, Any] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod},
}


class Bounds(NamedTuple):
    """Lower and upper bounds on a value, as numbers or arrays. They may be far from tight."""

    low: Any = -np.inf
    high: Any = np.inf
    causes: Mapping[str, Any] = {}  # for each input, a mask of where it may change the value

    @property
    def truth(self) -> tuple[Any, Any]:
        """Return whether the value is surely nonzero, and whether it is possibly nonzero."""
        return (self.low > 0) | (self.high < 0), (self.low != 0) | (self.high != 0)


def bounds(formula: Any, variables: Mapping[str, Bounds], part: ast.AST | None = None) -> Bounds:
    """Return bounds on a formula, or on a part of its syntax tree.

    A name that is not among the variables may have any value.
    """
    with np.errstate(all="ignore"):
        return _node_bounds(
            part or formula.tree, {"pi": Bounds(np.pi, np.pi), **variables}, formula
        )


def tree_key(node: ast.AST) -> tuple[Any, ...]:
    """Return a value that is equal just for equal syntax trees.

    `ast.dump` would do, but fails on NumPy constants in Python 3.13.
    """
    leaf = getattr(node, "id", getattr(node, "value", None))
    return type(node), leaf, *map(tree_key, ast.iter_child_nodes(node))


def _node_bounds(node: Any, variables: Mapping[str, Bounds], formula: Any) -> Bounds:
    """Return the bounds of a node of the syntax tree, from those of its operands."""
    match node:
        case ast.Constant(value=value):
            return Bounds(value, value)
        case ast.Name(id=name):
            low, high, causes = variables.get(name, Bounds())
            return Bounds(np.fmax(low, -np.inf), np.fmin(high, np.inf), causes)  # for NaN
        case ast.BinOp(a, ast.Sub(), b) if tree_key(a) == tree_key(b):
            return Bounds(0.0, 0.0)
    operands = [one for one in ast.iter_child_nodes(node) if isinstance(one, ast.expr)]
    called = node.func.id if hasattr(node, "func") else ""
    parts = [_node_bounds(one, variables, formula) for one in operands[bool(called) :]]
    matters: list[Any] = [True] * len(parts)  # where each operand can affect the result
    if called == "where":
        (surely, possibly), (_, yes, no) = parts[0].truth, parts
        matters = [True, possibly, ~np.asarray(surely)]
        low = np.minimum(np.where(possibly, yes.low, np.inf), np.where(surely, np.inf, no.low))
        high = np.maximum(np.where(possibly, yes.high, -np.inf), np.where(surely, -np.inf, no.high))
    elif called in formula.rows:  # a table of one variable
        low, high = _table_bounds(parts[0], *formula.rows[called])
    elif called in formula.maps:  # a table in x and y, such as a raster
        low, high = formula.maps[called].range_in(*parts)
    else:
        low, high = (
            _function_bounds(called, *parts) if called else _operator_bounds(type(node.op), *parts)
        )
    if called in ("minimum", "maximum"):
        matters = [(one.low <= high) & (one.high >= low) for one in parts]
    unknown = np.isnan(low) | np.isnan(high)
    low, high = np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)
    causes = {}
    for one, where in zip(parts, matters, strict=True):
        can_vary = where & (low != high) if one.causes else False
        everywhere = np.all(can_vary)
        for name, mask in one.causes.items():
            mask = mask if everywhere else mask & can_vary
            causes[name] = causes[name] | mask if name in causes else mask
    return Bounds(low, high, causes)


def _operator_bounds(kind: type, a: Bounds, b: Any = None) -> tuple[Any, Any]:
    """Return the bounds of a unary or binary operation, with NaN where none are known."""
    if b is None:
        if kind is ast.Not:
            return 1.0 - a.truth[1], 1.0 - a.truth[0]
        return (-a.high, -a.low) if kind is ast.USub else a[:2]
    if kind in (ast.And, ast.BitAnd, ast.Or, ast.BitOr):
        combine = operator.and_ if kind in (ast.And, ast.BitAnd) else operator.or_
        return 1.0 * combine(a.truth[0], b.truth[0]), 1.0 * combine(a.truth[1], b.truth[1])
    exact = (a.low == a.high) & (b.low == b.high)
    if kind in (ast.Eq, ast.NotEq):
        possibly = 1.0 * ((a.low <= b.high) & (b.low <= a.high))
        low, high = possibly * exact, possibly
        return (low, high) if kind is ast.Eq else (1 - high, 1 - low)
    if kind not in _BINARY:
        return np.nan, np.nan
    corners = [1.0 * _BINARY[kind](one, other) for one in a[:2] for other in b[:2]]
    valid: Any = True  # whether the corners bound the rest
    if kind is ast.Mult:
        corners = [np.where(np.isnan(one), 0.0, one) for one in corners]  # 0 times infinity
    elif kind is ast.Div:
        valid = b.truth[0]
    elif kind is ast.Mod:
        valid = b.low == b.high
        wraps = np.floor(a.low / b.low) != np.floor(a.high / b.low)
        corners += [np.where(wraps, end, corners[0]) for end in (0.0, b.low)]
    elif kind is ast.Pow:
        is_integer = (b.low == b.high) & (b.low % 1 == 0)
        valid = (
            (a.low > 0) | (is_integer & (a.high < 0)) | ((b.low > 0) & (is_integer | (a.low == 0)))
        )
        corners.append(np.where(a.truth[0], corners[0], 0.0))
    return np.where(valid, reduce(np.minimum, corners), np.nan), reduce(np.maximum, corners)


def _function_bounds(name: str, *parts: Bounds) -> tuple[Any, Any]:
    """Return the bounds of an elementary function, with NaN where none are known."""
    function = getattr(np, f"arc{name[1:]}" if name in ("asin", "acos", "atan") else name, None)
    if not isinstance(function, np.ufunc) or function.nin != len(parts):
        return np.nan, np.nan
    low, high = (function(*(one[end] for one in parts)) for end in (0, 1))
    if function.__name__ in _INCREASING.split():
        return low, high
    if function is np.arccos:
        return high, low
    if name in ("abs", "cosh"):
        return function(np.clip(0, *parts[0][:2])), np.maximum(low, high)
    if name in ("sin", "cos"):
        crest = np.pi / 2 * (name == "sin")
        return (
            np.where(
                _contains_phase(parts[0], crest + np.pi, 2 * np.pi), -1.0, np.minimum(low, high)
            ),
            np.where(_contains_phase(parts[0], crest, 2 * np.pi), 1.0, np.maximum(low, high)),
        )
    if name == "arctan2":  # monotone along each edge of a box that avoids its branch cut
        y, x = parts
        corners = [np.arctan2(one, other) for one in y[:2] for other in x[:2]]
        is_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
        is_cut &= (y.low < y.high) | ((x.high >= 0) & (x.low < x.high))
        low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
        return np.where(is_cut, -np.pi, low), np.where(is_cut, np.pi, high)
    valid = reduce(operator.and_, (one.low == one.high for one in parts))
    if name == "tan":
        valid |= ~_contains_phase(parts[0], np.pi / 2, np.pi)
    return np.where(valid, low, np.nan), high


def _contains_phase(angle: Bounds, place: float, period: float) -> Any:
    """Tell whether the interval contains place + k period, for some integer k."""
    return place + period * np.ceil((angle.low - place) / period) <= angle.high


def _table_bounds(place: Bounds, at: Any, values: Any) -> tuple[Any, Any]:
    """Return the range over an interval of the piecewise linear function through (at, values)."""
    ends = np.array(np.broadcast_arrays(*place[:2])).reshape(2, -1)
    (first, stop), at_ends = np.searchsorted(at, ends), np.interp(ends, at, values)
    inner = np.flatnonzero(stop > first)
    inner = inner[first[inner].argsort()]  # so that rows between two intervals are passed once
    spans = np.column_stack([first[inner], stop[inner]]).ravel()
    found = [at_ends.min(axis=0), at_ends.max(axis=0)]
    for bound, extreme in zip(found, (np.minimum, np.maximum), strict=True):
        bound[inner] = extreme(bound[inner], extreme.reduceat(np.append(values, 0), spans)[::2])
    shape = np.broadcast(*place[:2]).shape
    return found[0].reshape(shape), found[1].reshape(shape)
