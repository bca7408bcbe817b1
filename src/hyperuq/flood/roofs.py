"""Rain that falls on solid cells (roofs), and runs off at once to the nearest open cell.

Cells with nodata values lie outside the survey. Their rain is left out, and a warning says how
much.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError, percent
from hyperuq.flood.over_bed import OverBed
from hyperuq.flows.data.draws import Draw, Formula, coordinates
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

_MOST_VALUES, _TIMES = 2**20, 128  # limits on sampling the rain for the warnings' volumes


class Roofs(NamedTuple):
    """Pairs of a solid cell and an open cell that it drains to (its outlet), sorted by outlet."""

    cells: Array
    outlets: Array
    shares: Array  # the fraction of the solid cell's rain that goes to this outlet


def roofs_of(data: OverBed, grid: Mesh) -> Roofs:
    """Return the drainage of the solid cells, which is empty if no rain falls on walls."""
    if not data.rains_on_walls:
        return Roofs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    outlets, cells, counts = data.once(("roofs", grid.shape), partial(_drainage_pairs, data, grid))
    return Roofs(cells, outlets, counts / np.bincount(cells, counts)[cells])


def _drainage_pairs(data: OverBed, grid: Mesh) -> Array:
    """Return [(outlet, solid cell, count), pair], by the Euclidean distance transform.

    The transform breaks ties by direction. To keep a site's symmetry, it is applied to each mirror
    image of the grid, and `count` is the number of images that chose this outlet.
    """
    solid, no_data = _masks(data, grid)
    roofs, widths = np.flatnonzero(solid & ~no_data), [x.width() for x in grid.axes[::-1]]
    transform, codes = from_scipy("ndimage").distance_transform_edt, []
    for axis_order, *flips in product((1, -1), repeat=1 + len(widths)):
        cells = np.arange(grid.cells).reshape(grid.shape)[*(np.s_[::flip] for flip in flips)]
        cells, nearest = cells.T if axis_order < 0 else cells, np.empty(grid.cells, np.int64)
        nearest[cells] = cells[*transform(solid[cells], widths[::axis_order], False, True)]
        codes.append(nearest[roofs] * grid.cells + roofs)
    pairs, counts = np.unique(codes, return_counts=True)
    return np.array([*np.divmod(pairs, grid.cells), counts])


def _masks(data: OverBed, grid: Mesh) -> tuple[Array, Array]:
    """Return the masks of the solid cells, and of those among them that have nodata values."""
    assert data.walls
    solid = data.walls.on(grid).mask
    return solid, data.no_data.on(grid).mask if data.no_data else np.zeros_like(solid)


def where_given(values: Callable[[], Array]) -> Array:
    """Return values(), with NaN where they are undefined: data need not be given within walls."""
    try:
        with np.errstate(invalid="ignore"):
            result = np.atleast_2d(values())
    except InputError:
        return np.full((1, 1), np.nan)
    return np.where(np.isfinite(result), result, np.nan)


def rain_average(data: OverBed, formula: Formula, draw: Draw, grid: Mesh) -> Array:
    """Return the rain's cell averages [sample, cell], for the random inputs' values in `draw`.

    Unlike `Data.average`, it averages over whole cells, so that the volume is the formula's. But
    an open cell uses only its own side of a thin wall, or of a wall within which no rain is given.
    """
    assert data.walls
    solids = data.walls.on(grid)
    whole_cell = where_given(partial(replace(data, walls=None).average, formula, draw, grid))
    own_side = (solids.closed.any(axis=(0, 1)).ravel() | np.isnan(whole_cell)) & ~solids.mask
    return np.where(
        own_side, data.average(formula, draw, grid) if own_side.any() else 0, whole_cell
    )


def rain_warnings(data: OverBed, grid: Mesh) -> Iterator[str]:
    """Yield warnings that say how much rain is left out, or that most of it falls on walls."""
    if not data.rains_on_walls:
        return
    solid, no_data = _masks(data, grid)
    parts = (~solid, solid & ~no_data, no_data)
    volumes = np.array([_volumes(data, grid, np.flatnonzero(part)) for part in parts])
    (on_ground, on_roofs, outside), losses, (_, unknown, _) = volumes.T
    total, at_medians = volumes[:, 0].sum(), " at the inputs' medians" * bool(data.joint.inputs)
    if outside:
        yield (
            f"the rain on cells without data is left out: a volume of about {outside:.3g}"
            f"{at_medians}, or {percent(outside / total)} of all rain"
        )
    if loss := losses[1:].sum():
        yield (
            f"negative rain takes no water from solid cells, so a loss of about {loss:.3g} in "
            f"volume{at_medians} is left out"
        )
    if unknown:
        yield f"model.rain is not given within walls, so none falls on an area of {unknown:.3g}"
    if on_roofs > on_ground:
        yield (
            f"{percent(on_roofs / total)} of the rain falls on walls, and runs off to the nearest "
            "open cells; if the walls bound a catchment, make model.rain 0 within them"
        )


def _volumes(data: OverBed, grid: Mesh, cells: Array) -> tuple[float, float, float]:
    """Return the volumes of positive and negative rain on these cells, and the area without either.

    That is the area where the rain is undefined. The integrals use the midpoint rule, on a random
    subset if there are many cells.
    """
    if not len(cells):
        return 0.0, 0.0, 0.0
    knots = np.array([0, data.final_time])
    if "rain" in data.in_time:
        knots = np.union1d(data.timing.typical, np.linspace(0, data.final_time, _TIMES + 1))
    count = min(len(cells), max(_MOST_VALUES // len(knots), 256))
    chosen = np.random.default_rng(0).choice(cells, count, replace=False)
    area = np.prod([axis.width() for axis in grid.axes]) * len(cells) / count
    centres, times = [at[chosen] for at in grid.places], 0.5 * (knots[1:] + knots[:-1])[:, None]
    draw = Draw(data.joint, data.joint.at_quantiles(0.5)).at(np.zeros(1, int), *centres)
    rain = where_given(partial(data.parameters["rain"], draw, **coordinates(centres), t=times))
    rain = np.broadcast_to(rain, (len(times), count))
    gain, loss = (area * np.diff(knots) @ np.fmax(sign * rain, 0).sum(axis=1) for sign in (1, -1))
    return gain, loss, area * np.isnan(rain).any(axis=0).sum()
