"""Warnings about data tables that a problem may be misusing, from how its formulas call them.

A table is a function read from a data file: a 1-D series, a 2-D `surface`, or polygons
(`outlines`). Class codes are integers that stand for categories, such as land cover.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hyperuq.io.problem.choices import Extent
from hyperuq.io.problem.formulas import Formula, spelling
from hyperuq.io.problem.site import texts_in
from hyperuq.io.tables.table import Table
from hyperuq.registry import flood
from hyperuq.settings import Keys

_MAX_CLASSES = 64  # a table with more distinct values is not taken for class codes


class Use(NamedTuple):
    """What a formula does with one call of a table."""

    factor: float = 1.0  # the product of the constants and signs that multiply it; NaN if compared
    is_equated: bool = False  # by == or !=
    is_classified: bool = False  # by any comparison, or as the argument of another table


def table_warnings(
    tables: Mapping[str, Table], keys: Keys, extents: Sequence[Extent]
) -> Iterator[str]:
    """Yield the warnings about a problem's tables. `keys` omits `data` and `uncertain`."""
    if len(extents) == 2 and any(table.map for table in tables.values()):
        yield from flood("survey").projection_warnings(tables, keys, extents)
    for name, table in tables.items():
        if table.outlines or not (uses := list(_uses(name, tables, keys))):
            continue
        found = [_class_code_warning(table, uses)]
        if table.surface:
            found += flood("survey").surface_warnings(name, table, uses, keys, extents)
        yield from (f"{table.source} {warning}" for warning in found if warning)


def _uses(name: str, tables: Mapping[str, Table], keys: Keys) -> Iterator[Use]:
    """Yield a `Use` for each call of the named table in the problem's formulas."""
    for text in texts_in(keys):
        if spelling(name) in spelling(text) and "(" in text:
            with suppress(ValueError):  # it is no formula, or is refused where it is read
                tree = Formula(text, re.findall(r"[^\W\d]\w*", text), tables).tree
                yield from _uses_in(tree, spelling(name), {*map(spelling, tables)}, Use())


def _uses_in(node: Any, name: str, tables: set[str], use: Use) -> Iterator[Use]:
    """Yield a `Use` for each call of the table in a subtree.

    `use` is what the nodes above do with the value of this one.
    """
    children: list[tuple[Any, Use]] = []
    match node:
        case ast.Call(ast.Name(called), arguments):
            yield from [use] * (called == name)
            child_use = use._replace(is_classified=True) if called in tables else use
            children = [(one, child_use) for one in arguments]
            if called == "where":  # a comparison above sees its branches, not its condition
                children[0] = arguments[0], Use()
        case ast.UnaryOp(op, operand):
            children = [(operand, _scaled(use, -1 if isinstance(op, ast.USub) else 1))]
        case ast.BinOp(a, ast.Mult(), b):
            children = [(a, _scaled(use, _constant(b))), (b, _scaled(use, _constant(a)))]
        case ast.BinOp(a, ast.Div(), b):
            children = [(a, _scaled(use, 1 / _constant(b))), (b, use)]
        case ast.BinOp(a, ast.Sub(), b):
            children = [(a, use), (b, _scaled(use, -1))]
        case ast.BinOp(a, op, b):
            is_equated = isinstance(op, ast.Eq | ast.NotEq)
            child_use = Use(np.nan, is_equated, True) if isinstance(op, ast.cmpop) else use
            children = [(a, child_use), (b, child_use)]
    for child, child_use in children:
        yield from _uses_in(child, name, tables, child_use)


def _scaled(use: Use, factor: float) -> Use:
    return use._replace(factor=use.factor * factor)


def _constant(node: Any) -> float:
    """Return a node's value if it is a number other than 0, and else 1."""
    match node:
        case ast.Constant(float(value)) if value:
            return value
        case ast.UnaryOp(ast.USub(), operand):
            return -_constant(operand)
    return 1.0


def _class_code_warning(table: Table, uses: Sequence[Use]) -> str:
    """Return a warning if class codes are interpolated and then compared or looked up, or ""."""
    if table.interpolation or not any(use.is_classified for use in uses):
        return ""
    codes = np.unique(table.surface.known_values() if table.surface else table.values)
    are_codes = len(codes) <= _MAX_CLASSES and not (codes % 1).any() and {*codes} - {0, 1}
    if len(codes) > 1 and (any(use.is_equated for use in uses) or (are_codes and table.surface)):
        return (
            "is interpolated linearly and then compared, which would blend classes; "
            "for those give `interpolation: nearest`, and else `interpolation: linear`"
        )
    return ""
