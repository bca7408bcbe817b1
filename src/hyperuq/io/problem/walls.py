"""A problem's walls: where its formula `walls` holds, and where a raster has nodata values.

Each becomes a `Region` that interval arithmetic can bound on boxes, so that walls thinner than a
cell are found too.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError, within
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.data.regions import Region
from hyperuq.flows.data.walls import Walls
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.surfaces import Surface
from hyperuq.io.tables.table import Table
from hyperuq.jit.rows import Array, Arrays
from hyperuq.uq.inputs.joint import Joint

# The thinnest wall, relative to the domain's largest coordinate. The second is for walls from data
# files, as polygons that abut leave wider slivers.
_THINNEST, _THINNEST_SURVEYED = 2.0**-51, 2.0**-42
_MAX_GRID_LINES = 8  # grid lines of a raster that are sampled in a box, along each axis


class Hole(NamedTuple):
    """The region where a raster has nodata values, though a formula needs values there."""

    name: str
    surface: Surface
    formulas: Sequence[Formula]  # those that call the table, with its nodata values unfilled
    draw: Draw

    def __call__(self, *places: Array) -> Array:
        """Tell for each point (x, y) whether it lies in the region."""
        places = np.broadcast_arrays(*places)
        found = np.array(np.isnan(self.surface(*places)))
        if found.any():
            nodata_points = [at[found] for at in places]
            draw = self.draw.at(self.draw.samples, *nodata_points)
            others = {name: np.zeros(()) for one in self.formulas for name in one.used}
            arguments = others | coordinates(nodata_points)
            needs = [one.needs(self.name, draw, **arguments).ravel() for one in self.formulas]
            found[found] = np.any(needs, axis=0)
        return found


@lru_cache(8)
def filled(surface: Surface, value: float | None) -> Surface:
    """Return the surface with nodata values set to `value`, or if None to the nearest value."""
    return surface.filled(value)


@lru_cache(8)
def _nodata_points(surface: Surface) -> tuple[Array, Array]:
    """Return x and y of a surface's nodata values."""
    return surface.holes()


def holes_in(
    tables: Mapping[str, Table], formulas: Sequence[Formula], joint: Joint
) -> dict[str, tuple[Hole, int]]:
    """Return the nodata regions that affect the domain, by table.

    Each comes with the number of its raster cells within the domain.
    """
    found = {}
    for name, table in tables.items():
        surface = table.surface
        if not surface or not (surface.kind == "raster" or table.file.lower().endswith(".nc")):
            continue
        callers = [one for one in formulas if one.calls(name)]
        if callers and surface.kind != "scattered":
            hole = Hole(name, surface, callers, Draw(joint, joint.at_quantiles(0.37)))
            (x, y), ((west, east), (south, north)) = _nodata_points(surface), joint.extents
            inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
            near = len(x) and (inside.any() or hole(*_boundary_points(joint)).any())
            if near and ((count := int(hole(x[inside], y[inside]).sum())) or not inside.any()):
                found[name] = hole, count
    return found


def _boundary_points(joint: Joint) -> list[Array]:
    """Return x and y of points along the domain's boundary."""
    x, y = np.meshgrid(*(np.linspace(*ends, 1001) for ends in joint.extents))
    return [np.r_[at[0], at[-1], at[:, 0], at[:, -1]] for at in (x, y)]


def walls_of(formula: Formula | None, holes: Sequence[Hole], grid: Mesh) -> Walls | None:
    """Return the walls that a formula and the nodata regions make, or None if there are neither."""
    if not (formula or holes):
        return None
    if holes and all(hole(*grid.places).all() for hole in holes[:1]):
        raise InputError(f"data.{holes[0].name}: has no data in any cell of the domain")
    scale = max(abs(end) for axis in grid.axes for end in (axis.start, axis.end))
    regions = [_region_of_hole(hole, scale) for hole in holes]
    if formula:
        whole = formula.part(_widened(formula, formula.tree, scale))
        # Each term is bounded apart, so that loose bounds on one hide no other.
        regions += [_region_of(whole.part(term), whole, scale) for term in _terms(whole.tree)]
    surveyed = bool(holes or (formula and formula.maps))
    return Walls(partial(_is_solid, formula, holes), regions, grid, surveyed)


def _is_solid(formula: Formula | None, holes: Sequence[Hole], *places: Array) -> Array:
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
    """Return the region in which a term of a formula holds. `scale` is the largest coordinate."""
    thinnest = scale * (_THINNEST_SURVEYED if term.maps else _THINNEST)
    surfaces = {k: _sampled(v) for k, v in term.maps.items() if isinstance(v, Surface)}
    term.maps = {**term.maps, **surfaces}

    def encloses(low: Array, high: Array) -> Arrays:
        surely, possibly = bounds(term, coordinates(map(Bounds, low, high))).truth
        return np.broadcast_to(surely, low.shape[1]), np.broadcast_to(possibly, low.shape[1])

    spacing = min((one.spacing for one in surfaces.values()), default=np.inf)
    return Region(partial(_is_solid, whole, ()), encloses, thinnest, spacing)


def _region_of_hole(hole: Hole, scale: float) -> Region:
    """Return a nodata region as a `Region`, bounded on boxes by sampling the raster."""
    sampled = _sampled(hole.surface)

    def encloses(low: Array, high: Array) -> Arrays:
        found = [hole(*at) for at in sampled.points_in(*map(Bounds, low, high))]
        return np.all(found, axis=0), np.any(found, axis=0)

    return Region(hole.__call__, encloses, scale * _THINNEST_SURVEYED, sampled.spacing)


def _widened(formula: Formula, node: Any, scale: float) -> Any:
    """Return the tree with a == b replaced by |a - b| <= tolerance.

    Round-off would otherwise break such a line into dots. A comparison with a raster stays exact,
    since the interpolated raster passes through every value between two of its classes.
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


class _Sampled(NamedTuple):
    """A 2-D table, prepared for interval arithmetic on boxes that span few of its cells."""

    surface: Surface
    lines: list[Array]  # of its grid
    spacing: float

    def points_in(self, *box: Bounds) -> Iterator[tuple[Array, ...]]:
        """Return the crossings of the box's edges and the grid lines within it.

        A bilinear surface takes its extreme values in the box at these points.
        """
        places = []
        for at, (low, high, _) in zip(self.lines, box, strict=True):
            first = np.searchsorted(at, low, "right")
            count = min(np.max(np.searchsorted(at, high) - first, initial=0), _MAX_GRID_LINES)
            inner = [at.take(first + k, mode="clip").clip(low, high) for k in range(count)]
            places.append([low] if np.all(low == high) else [low, *inner, high])
        return product(*places)

    def range_in(self, x: Bounds, y: Bounds) -> Arrays:
        """Return the least and the greatest value of the surface in each box."""
        values = [self.surface(*at) for at in self.points_in(x, y)]
        return reduce(np.minimum, values), reduce(np.maximum, values)


@lru_cache(8)
def _sampled(surface: Surface) -> _Sampled:
    lines = surface.lines()
    if surface.kind != "scattered":
        return _Sampled(surface, lines, 2.5 * surface.spacing().min())
    spacing = min(0.5 * np.ptp(at) / np.sqrt(len(at)) for at in lines)  # half the points' distance
    return _Sampled(surface, [at[:1] for at in lines], spacing)
