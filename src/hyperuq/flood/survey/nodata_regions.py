"""The regions in which a raster has nodata values, which become walls unless they are filled.

`Bounds` are the intervals of interval arithmetic, and a "box" is one for x and one for y. `Joint`
is the joint distribution of the random inputs, which also knows the domain's extents.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from hyperuq.flood.survey.surfaces import Surface
from hyperuq.flows.data.bounds import Bounds
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.data.regions import Region
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table
from hyperuq.jit.rows import Array, Arrays
from hyperuq.uq.inputs.joint import Joint

_MAX_GRID_LINES = 8  # grid lines of a raster that are sampled in a box, along each axis


class NodataRegion(NamedTuple):
    """The region where a raster has nodata values, though a formula needs values there."""

    name: str  # of the table
    surface: Surface
    formulas: Sequence[Formula]  # those that call the table, with its nodata values unfilled
    draw: Draw  # one sample of the random inputs, at which the formulas are evaluated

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

    def region(self, thinnest: float) -> Region:
        """Return this region as a `Region`, bounded on boxes by sampling the raster.

        Parts that are thinner than `thinnest` count as round-off.
        """
        raster = sampled(self.surface)

        def encloses(low: Array, high: Array) -> Arrays:
            """Tell for each box whether it surely, and whether it possibly, lies in the region."""
            found = [self(*at) for at in raster.points_in(*map(Bounds, low, high))]
            return np.all(found, axis=0), np.any(found, axis=0)

        return Region(self.__call__, encloses, thinnest, raster.spacing)


@lru_cache(8)
def _filled(surface: Surface, value: float | None) -> Surface:
    return surface.filled(value)


def filled(table: Table, value: float | None) -> Table:
    """Return the table with nodata values set to `value`, or if None to the nearest value."""
    return table.model_copy(update={"surface": _filled(table.surface, value)})


@lru_cache(8)
def _nodata_points(surface: Surface) -> tuple[Array, Array]:
    """Return x and y of a surface's nodata values."""
    return surface.holes()


def nodata_regions(
    tables: Mapping[str, Table], formulas: Sequence[Formula], joint: Joint
) -> dict[str, tuple[NodataRegion, int]]:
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
            # One arbitrary sample of the inputs, away from their medians, stands for all.
            region = NodataRegion(name, surface, callers, Draw(joint, joint.at_quantiles(0.37)))
            (x, y), ((west, east), (south, north)) = _nodata_points(surface), joint.extents
            inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
            may_reach_domain = len(x) and (inside.any() or region(*_boundary_points(joint)).any())
            if may_reach_domain and (
                (count := int(region(x[inside], y[inside]).sum())) or not inside.any()
            ):
                found[name] = region, count
    return found


def _boundary_points(joint: Joint) -> list[Array]:
    """Return x and y of points along the domain's boundary."""
    x, y = np.meshgrid(*(np.linspace(*ends, 1001) for ends in joint.extents))
    return [np.r_[at[0], at[-1], at[:, 0], at[:, -1]] for at in (x, y)]


class _Sampled(NamedTuple):
    """A 2-D table, prepared for interval arithmetic on boxes that span few of its cells."""

    surface: Surface
    lines: list[Array]  # its grid lines in x and in y
    spacing: float  # the size of the largest box for which sampling is reliable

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
def sampled(surface: Surface) -> _Sampled:
    """Return the surface with what is needed to bound it on small boxes by sampling."""
    lines = surface.lines()
    if surface.kind != "scattered":
        return _Sampled(surface, lines, 2.5 * surface.spacing().min())
    spacing = min(0.5 * np.ptp(at) / np.sqrt(len(at)) for at in lines)  # half the points' distance
    return _Sampled(surface, [at[:1] for at in lines], spacing)
