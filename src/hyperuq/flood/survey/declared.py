"""The metadata that a 2-D data file declares, and the conversion of its units of length.

A `Site` holds the problem's unit of length in metres, as `metres`, or None if it has none.
"""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

from hyperuq.errors import InputError
from hyperuq.io.tables.options import FOOT, Site


class Declared(NamedTuple):
    """The metadata of a 2-D data file."""

    selection: str  # the columns, the variable or the band, for the user to check
    crs: str = ""  # the coordinate reference system; "" if none is declared
    axis_names: tuple[str, ...] = ()  # of x and y, which may show that they are in degrees
    unit: str = ""  # of the values
    is_depth: bool = False  # whether the values are positive downwards
    has_classes: bool = False  # whether they are categories, such as land cover
    note: str = ""  # a warning


@cache
def metres_per(unit: str) -> float | None:
    """Return a unit of length in metres, by UDUNITS, or None if it is not one.

    A vertical datum may follow the unit, as in `ft NAVD88`.
    """
    if not (words := unit.lower().split()):
        return None
    from cf_units import Unit, suppress_errors

    for text in ("_".join(words), " ".join(words), words[0] * words[-1].isalnum()):
        with suppress(ValueError), suppress_errors():
            is_length = Unit(text).is_convertible("m")  # or else another quantity, as m s-1
            return float(Unit(text).convert(1.0, "m")) if is_length else None
    return None


def are_alike(first: float, second: float) -> bool:
    """Tell whether two units of length count as the same, as the foot and US survey foot do."""
    return abs(first / second - 1) < 1e-4


def axis_factor(unit: str, site: Site) -> float:
    """Return the factor that converts a coordinate from `unit` to the problem's unit."""
    if not (site.metres and (metres := metres_per(unit))) or are_alike(metres, site.metres):
        return 1.0
    if are_alike(metres, FOOT):  # its heights are likely to be in feet too
        raise InputError(f"has its x and y in {unit}; give `units: feet`")
    return metres / site.metres
