"""Warnings about a problem's 2-D tables.

They cover distorting projections, interpolation across gaps in a survey, and values of the wrong
sign or unit. `keys` are the problem's settings, and `extents` the domain's intervals. A `Use` says
what a formula does with one call of a table; its `factor` is NaN if it compares the value.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from hyperuq.errors import percent
from hyperuq.flood.survey.declared import metres_per
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.flood.survey.system_checks import stretched, system_of
from hyperuq.flood.survey.systems import DEGREES, LOCAL, metres_in, stretch_in
from hyperuq.io.problem.choices import Extent
from hyperuq.io.problem.formulas import spelling
from hyperuq.io.problem.site import has_domain_coordinates, unit_of_length
from hyperuq.io.problem.table_warnings import Use
from hyperuq.io.tables.table import Table
from hyperuq.settings import Keys

# No warning is given below this scale error of a projection, or this fraction of the area in gaps.
_HARMLESS_SCALE_ERROR, _HARMLESS_GAP_AREA = 0.01, 0.002
_LATTICE = 200  # sample points along each axis of the domain, in the search for gaps


def projection_warnings(
    tables: Mapping[str, Table], keys: Keys, extents: Sequence[Extent]
) -> Iterator[str]:
    """Yield a warning if the map projection distorts the lengths in a 2-D domain."""
    crs = system_of(tables, keys)
    if crs and abs((stretch := stretch_in(crs, *extents)) - 1) > _HARMLESS_SCALE_ERROR:
        yield f"the domain {stretched(crs, stretch)}"


def surface_warnings(
    name: str, table: Table, uses: Sequence[Use], keys: Keys, extents: Sequence[Extent]
) -> Iterator[str]:
    """Yield the warnings about a table's gaps and heights, each to follow the file's name."""
    is_in_domain_coordinates = len(extents) == 2 and has_domain_coordinates(name, keys)
    box = extents if is_in_domain_coordinates else [(at[0], at[-1]) for at in table.lines()]
    if not table.max_gap:
        yield _gap_warning(table.surface, *box)
    yield from _height_warnings(name, table, uses, keys)


@lru_cache(8)
def _gap_warning(surface: Surface, x: Extent, y: Extent) -> str:
    """Return a warning if a survey is interpolated across a bend or a hole in its points, or ""."""
    fractions = (np.arange(_LATTICE) + 0.5) / _LATTICE
    lattice = np.meshgrid(*(low + fractions * (high - low) for low, high in (x, y)))
    points, interpolant = np.reshape(lattice, (2, -1)), surface.interpolant
    covered = points[:, ~np.isnan(interpolant(points[0], points[1], nearest=False))]
    in_gaps = covered[:, interpolant.is_bridged(*covered)]
    if (share := in_gaps.shape[1] / points.shape[1]) < _HARMLESS_GAP_AREA:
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
    is_projected = table.crs not in (None, LOCAL, DEGREES) and has_domain_coordinates(name, keys)
    metres = unit_of_length(keys) or (metres_in(str(table.crs)) if is_projected else None)
    if (
        metres
        and table.unit not in ("", "m" * (metres == 1))
        and (table_metres := metres_per(table.unit))
    ):
        # A formula converts the unit if it multiplies the table by the ratio, to within 2 %.
        relative_factors = np.abs(factors) / (ratio := table_metres / metres)
        # Rain in mm is divided by its duration too.
        is_converted = (
            (relative_factors < 1.02) & ((relative_factors > 0.98) | (ratio < 0.1))
        ).any()
        if abs(ratio - 1) > 0.01 and not is_converted:
            yield (
                f"has its values in {table.unit}, but the problem's lengths are in steps of "
                f"{metres:.4g} m; only a formula converts them, as {ratio:.6g} * {name}(x, y)"
            )
