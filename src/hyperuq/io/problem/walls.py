"""A problem's walls: its formula for them, and the places where a raster has no data."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError, within
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.data.walls import Walls
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.surfaces import Surface
from hyperuq.io.tables.table import Table
from hyperuq.jit.rows import Array
from hyperuq.uq.inputs.joint import Joint


class Hole(NamedTuple):
    """Where a raster has no data, though a formula needs them."""

    name: str
    surface: Surface
    formulas: Sequence[Formula]  # which call the table as it was read
    draw: Draw

    def __call__(self, *places: Array) -> Array:
        places = np.broadcast_arrays(*places)
        found = np.array(np.isnan(self.surface(*places)))
        if found.any():
            own = [at[found] for at in places]
            draw = self.draw.at(self.draw.samples, *own)
            others = {name: np.zeros(()) for one in self.formulas for name in one.used}
            asked = others | coordinates(own)
            needs = [one.needs(self.name, draw, **asked).ravel() for one in self.formulas]
            found[found] = np.any(needs, axis=0)
        return found


@lru_cache(8)
def filled(surface: Surface, value: float | None) -> Surface:
    return surface.filled(value)


@lru_cache(8)
def _holes(surface: Surface) -> tuple[Array, Array]:
    return surface.holes()


def holes_in(
    tables: Mapping[str, Table], formulas: Sequence[Formula], joint: Joint
) -> dict[str, tuple[Hole, int]]:
    """By table, with the number of its cells that lie in them."""
    found = {}
    for name, table in tables.items():
        surface = table.surface
        if not surface or not (surface.kind == "raster" or table.file.lower().endswith(".nc")):
            continue
        callers = [one for one in formulas if one.calls(name)]
        if callers and surface.kind != "scattered":
            hole = Hole(name, surface, callers, Draw(joint, joint.at_quantiles(0.37)))
            (x, y), ((west, east), (south, north)) = _holes(surface), joint.extents
            inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
            near = len(x) and (inside.any() or hole(*_rim(joint)).any())
            if near and ((count := int(hole(x[inside], y[inside]).sum())) or not inside.any()):
                found[name] = hole, count
    return found


def _rim(joint: Joint) -> list[Array]:
    x, y = np.meshgrid(*(np.linspace(*ends, 1001) for ends in joint.extents))
    return [np.r_[at[0], at[-1], at[:, 0], at[:, -1]] for at in (x, y)]


def walls_of(formula: Formula | None, holes: Sequence[Hole], grid: Mesh) -> Walls | None:
    if not (formula or holes):
        return None
    if holes and all(hole(*grid.places).all() for hole in holes[:1]):
        raise InputError(f"data.{holes[0].name}: has no data in any cell of the domain")
    return Walls(partial(_is_solid, formula, holes), grid)


def _is_solid(formula: Formula | None, holes: Sequence[Hole], *places: Array) -> Array:
    found = np.zeros(np.broadcast(*places).shape, bool)
    for hole in holes:
        found |= hole(*places)
    if formula:
        with within("walls"):
            values = formula({}, **coordinates(places))
            if np.isnan(values).any():
                raise InputError("is not a number everywhere in the domain")
        found |= values != 0
    return found
