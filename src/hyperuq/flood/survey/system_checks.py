"""Checks that the coordinate systems of a problem's 2-D tables suit it and one another.

`keys` are the problem's settings. A table's `crs` is its coordinate reference system: LOCAL for
lengths from any origin, DEGREES for longitude and latitude, or a projection. PROJECT is the advice
on how to project a file.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.flood.survey.declared import are_alike
from hyperuq.flood.survey.systems import (
    DEGREES,
    LOCAL,
    PROJECT,
    are_same,
    metres_in,
    stretch_in,
    title_of,
)
from hyperuq.io.problem.choices import Extent
from hyperuq.io.problem.site import METRES_IN, has_domain_coordinates, unit_of_length
from hyperuq.io.tables.table import Table
from hyperuq.settings import Keys

_MAX_SCALE_ERROR = 0.1  # the largest scale error of a map projection; less gets a warning


def check_coordinate_systems(
    maps: Mapping[str, Table], window: list[Extent] | None, keys: Keys
) -> None:
    """Refuse 2-D tables whose coordinates do not suit the problem.

    They must not be in degrees, must share one coordinate system and the problem's unit, and their
    projection must not distort lengths too much.

    `maps` are the 2-D tables by name, and `window` is the 2-D domain, or None if it is not known.
    """
    local_hint = f"If its coordinates are lengths, say so with `crs: {LOCAL}`"
    for name, table in maps.items():
        with within(f"data.{name}: {table.source}"):
            if table.crs == DEGREES:
                raise InputError(
                    f"is in degrees, but the equations need lengths; {PROJECT}. {local_hint}"
                )
            if table.outlines and window:
                _check_outlines(table, np.array(window), local_hint)
    projected = [(name, one.crs) for name, one in maps.items() if one.crs and one.crs != LOCAL]
    for (first, a), (second, b) in pairwise(projected):
        if not are_same(a, b, [at.mean() for at in maps[first].lines()]):
            raise InputError(
                f"data: the coordinate systems differ: {first} is in {title_of(a)}, but {second} "
                f"in {title_of(b)}; take one and {PROJECT}"
            )
    for name, crs in projected[:1]:
        if not are_alike(metres_in(crs), unit_of_length(keys) or metres_in(crs)):
            units = [key for key, one in METRES_IN.items() if are_alike(metres_in(crs), one)]
            remedy = f"give `units: {units[0]}`" if units else PROJECT
            raise InputError(
                f"units: {name} is in {title_of(crs)}, in steps of {metres_in(crs):.4g} m; {remedy}"
            )
        if window and abs(np.log(stretch := stretch_in(crs, *window))) > _MAX_SCALE_ERROR:
            raise InputError(f"data.{name}: {stretched(crs, stretch)}")


def stretched(crs: str, factor: float) -> str:
    """Return the message for a projection that scales lengths by `factor`."""
    distortion = (
        f"{factor:.3g} times too long" if factor > 1 else f"{1 / factor:.3g} times too short"
    )
    return f"is in {title_of(crs)}, where lengths are up to {distortion}; {PROJECT}"


def _check_outlines(table: Table, window: Any, local_hint: str) -> None:
    """Refuse polygons that seem to be in degrees, or that lie outside the domain."""
    box = np.array(table.lines())
    may_be_degrees = table.crs is None and bool((np.abs(box).max(axis=1) <= (360, 90)).all())
    is_tiny = np.ptp(box, axis=1).max() < min(1e-3 * np.ptp(window, axis=1).min(), 0.1)
    if may_be_degrees and is_tiny:
        raise InputError(f"seems to be in degrees; {PROJECT}. {local_hint}")
    if (box[:, 0] > window[:, 1]).any() or (box[:, 1] < window[:, 0]).any():
        raise InputError(
            f"lies outside the domain, at x from {box[0, 0]:.10g} to {box[0, 1]:.10g} and y from "
            f"{box[1, 0]:.10g} to {box[1, 1]:.10g}. If it is in "
            f"{'degrees' if may_be_degrees else 'another coordinate system'}, {PROJECT}"
        )


def system_of(tables: Mapping[str, Table], keys: Keys) -> str | None:
    """Return the domain's coordinate reference system, if one of its tables gives it."""
    systems = (
        one.crs for name, one in tables.items() if one.map and has_domain_coordinates(name, keys)
    )
    return next((crs for crs in systems if crs not in (None, LOCAL, DEGREES)), None)
