"""A problem's walls: where its formula `walls` holds, and where a raster has nodata values.

Each becomes a `Region` that interval arithmetic can bound on boxes, so that walls thinner than a
cell are found too.
"""

import ast
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError, within
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import coordinates
from hyperuq.flows.data.regions import Region
from hyperuq.flows.data.walls import Walls
from hyperuq.io.problem.formulas import Formula
from hyperuq.jit.rows import Array, Arrays
from hyperuq.registry import flood

# The thinnest wall, relative to the domain's largest coordinate. The second is for walls from data
# files, as polygons that abut leave wider slivers.
_THINNEST, _THINNEST_SURVEYED = 2.0**-51, 2.0**-42


def walls_of(formula: Formula | None, holes: Sequence[Any], grid: Mesh) -> Walls | None:
    """Return the walls that a formula and the nodata regions make, or None if there are neither.

    `holes` are the nodata regions. Each tells for points (x, y) whether they lie in it.
    """
    if not (formula or holes):
        return None
    if holes and all(hole(*grid.places).all() for hole in holes[:1]):
        raise InputError(f"data.{holes[0].name}: has no data in any cell of the domain")
    scale = max(abs(bound) for axis in grid.axes for bound in (axis.start, axis.end))
    regions = [hole.region(scale * _THINNEST_SURVEYED) for hole in holes]
    if formula:
        widened = formula.part(_widened(formula, formula.tree, scale))
        # Each term is bounded apart, so that loose bounds on one hide no other.
        regions += [_region_of(widened.part(term), widened, scale) for term in _terms(widened.tree)]
    is_from_data = bool(holes or (formula and formula.maps))
    return Walls(partial(_is_solid, formula, holes), regions, grid, is_from_data)


def _is_solid(formula: Formula | None, holes: Sequence[Any], *places: Array) -> Array:
    """Tell for each point whether it lies in a nodata region, or the formula is nonzero there."""
    solid = np.zeros(np.broadcast(*places).shape, bool)
    for hole in holes:
        solid |= hole(*places)
    if formula:
        with within("walls"):
            values = formula({}, **coordinates(places))
            if np.isnan(values).any():
                raise InputError("is not a number everywhere in the domain")
        solid |= values != 0
    return solid


def _terms(node: Any) -> Iterator[Any]:
    """Yield the operands of a formula's outermost `or`."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Or | ast.BitOr):
        yield from _terms(node.left)
        yield from _terms(node.right)
    else:
        yield node


def _region_of(term: Formula, whole: Formula, scale: float) -> Region:
    """Return the region in which one `term` of the formula `whole` holds.

    `scale` is the largest coordinate of the domain.
    """
    thinnest = scale * (_THINNEST_SURVEYED if term.maps else _THINNEST)
    surfaces = {
        k: flood("survey").sampled(v) for k, v in term.maps.items() if term.tables[k].surface
    }
    term.maps = {**term.maps, **surfaces}

    def encloses(low: Array, high: Array) -> Arrays:
        """Tell for each box whether the term surely, and whether it possibly, holds in it."""
        surely, possibly = bounds(term, coordinates(map(Bounds, low, high))).truth
        return np.broadcast_to(surely, low.shape[1]), np.broadcast_to(possibly, low.shape[1])

    spacing = min((one.spacing for one in surfaces.values()), default=np.inf)
    return Region(partial(_is_solid, whole, ()), encloses, thinnest, spacing)


def _widened(formula: Formula, node: Any, scale: float) -> Any:
    """Return the tree with a == b replaced by |a - b| <= tolerance.

    Round-off would otherwise break the curve a = b into dots. A comparison with a raster stays
    exact, since the interpolated raster passes through every value between two of its classes.
    """

    def absolute(of: Any) -> Any:
        return ast.Call(ast.Name("abs"), [of], [])

    match node:
        case ast.BinOp(a, ast.Eq(), b) if not formula.part(node).maps:
            magnitude = ast.BinOp(ast.Constant(np.float64(scale)), ast.Add(), absolute(b))
            tolerance = ast.BinOp(ast.Constant(np.float64(64 * _THINNEST)), ast.Mult(), magnitude)
            return ast.BinOp(absolute(ast.BinOp(a, ast.Sub(), b)), ast.LtE(), tolerance)  # type: ignore[arg-type]
        case ast.BinOp(a, op, b):
            return ast.BinOp(_widened(formula, a, scale), op, _widened(formula, b, scale))
    return node
