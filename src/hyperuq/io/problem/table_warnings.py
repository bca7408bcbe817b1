"""Warnings about data tables that a problem may be misusing.

They cover distorting projections, interpolated class codes, interpolation across gaps in a survey,
and values of the wrong sign or unit.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import percent
from hyperuq.io.problem.choices import Extent
from hyperuq.io.problem.formulas import Formula, spelling
from hyperuq.io.problem.site import is_placed, stretched, system_of, texts_in, unit_of_length
from hyperuq.io.tables.grids.declared import metres_per
from hyperuq.io.tables.surfaces import Surface
from hyperuq.io.tables.systems import DEGREES, LOCAL, metres_in, stretch_in
from hyperuq.io.tables.table import Table
from hyperuq.settings import Keys

_MAX_CLASSES = 64
# No warning is given below this scale error of a projection, or this fraction of the area in gaps.
_HARMLESS_STRETCH, _HARMLESS_GAP_AREA = 0.01, 0.002
_LATTICE = 200  # sample points along each axis of the domain, in the search for gaps


class Use(NamedTuple):
    """What a formula does with one call of a table."""

    factor: float = 1.0  # the product of the constants and signs that multiply it
    is_equated: bool = False  # by == or !=
    is_classified: bool = False  # by any comparison, or as the argument of another table


def table_warnings(
    tables: Mapping[str, Table], keys: Keys, extents: Sequence[Extent]
) -> Iterator[str]:
    """Yield the warnings about a problem's tables. `keys` omits `data` and `uncertain`."""
    crs = system_of(tables, keys) if len(extents) == 2 else None
    if crs and abs((stretch := stretch_in(crs, *extents)) - 1) > _HARMLESS_STRETCH:
        yield f"the domain {stretched(crs, stretch)}"
    for name, table in tables.items():
        if table.outlines or not (uses := list(_uses(name, tables, keys))):
            continue
        found = [_class_code_warning(table, uses)]
        if table.surface:
            placed = len(extents) == 2 and is_placed(name, keys)
            box = extents if placed else [(at[0], at[-1]) for at in table.lines()]
            found += [_gap_warning(table.surface, *box) * (not table.max_gap)]
            found += _height_warnings(name, table, uses, keys)
        yield from (f"{table.source} {line}" for line in found if line)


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


@lru_cache(8)
def _gap_warning(surface: Surface, x: Extent, y: Extent) -> str:
    """Return a warning if a survey is interpolated across a bend or a hole in its points, or ""."""
    fractions = (np.arange(_LATTICE) + 0.5) / _LATTICE
    lattice = np.meshgrid(*(low + fractions * (high - low) for low, high in (x, y)))
    places, interpolant = np.reshape(lattice, (2, -1)), surface.interpolant
    covered = places[:, ~np.isnan(interpolant(places[0], places[1], nearest=False))]
    in_gaps = covered[:, interpolant.is_bridged(*covered)]
    if (share := in_gaps.shape[1] / places.shape[1]) < _HARMLESS_GAP_AREA:
        return ""
    gaps, (east, north) = interpolant.gaps(*in_gaps), np.median(in_gaps, axis=1)
    return (
        f"has no points near {percent(share)} of the area, as around ({east:.8g}, {north:.8g}), "
        f"where it is interpolated over up to {gaps.max():.3g}; `max_gap` sets the longest "
        "distance to interpolate over, and `fill` the value beyond it"
    )


def _height_warnings(name: str, table: Table, uses: Sequence[Use], keys: Keys) -> Iterator[str]:
    """Yield warnings of depths used as heights, and of another unit, unless a formula converts."""
    factors = np.array([use.factor for use in uses if not np.isnan(use.factor)])
    as_depth = f"{spelling(name)}(" in spelling(str(keys["initial"].get("depth"))).replace(" ", "")
    if table.is_depth and (factors > 0).any() and not ((factors < 0).any() or as_depth):
        yield f"holds depths, which are positive down; as heights they are -{name}(x, y)"
    is_projected = table.crs not in (None, LOCAL, DEGREES) and is_placed(name, keys)
    wanted = unit_of_length(keys) or (metres_in(str(table.crs)) if is_projected else None)
    if (
        wanted
        and table.unit not in ("", "m" * (wanted == 1))
        and (table_metres := metres_per(table.unit))
    ):
        relative_factors = np.abs(factors) / (ratio := table_metres / wanted)
        # Rain in mm is divided by its duration too.
        is_converted = (
            (relative_factors < 1.02) & ((relative_factors > 0.98) | (ratio < 0.1))
        ).any()
        if abs(ratio - 1) > 0.01 and not is_converted:
            yield (
                f"has its values in {table.unit}, but the problem's lengths are in steps of "
                f"{wanted:.4g} m; only a formula converts them, as {ratio:.6g} * {name}(x, y)"
            )
