"""What a table in x and y declares beside its values, and the units in which it does so."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

from hyperuq.errors import InputError
from hyperuq.io.tables.grids.gridding import Edges

FOOT = 0.3048


class Site(NamedTuple):
    """What a problem needs of a table that it calls at its own x and y."""

    window: Edges = None  # the domain, if nothing beyond it is needed
    metres: float | None = None  # in its unit of length, if it has one


class Declared(NamedTuple):
    selection: str  # the columns, the variable or the band, for the user to check
    crs: str = ""
    axis_names: tuple[str, ...] = ()
    unit: str = ""  # of the values
    is_depth: bool = False  # whether they count downwards
    has_classes: bool = False
    note: str = ""


@cache
def metres_per(unit: str) -> float | None:
    """Return the size of a unit of length, by UDUNITS. A datum may follow, as in ft NAVD88."""
    if not (words := unit.lower().split()):
        return None
    from cf_units import Unit, suppress_errors

    for text in ("_".join(words), " ".join(words), words[0] * words[-1].isalnum()):
        with suppress(ValueError), suppress_errors():
            is_length = Unit(text).is_convertible("m")  # or else another quantity, as m s-1
            return float(Unit(text).convert(1.0, "m")) if is_length else None
    return None


def are_alike(first: float, second: float) -> bool:
    """Whether two lengths are one unit. The two kinds of feet are."""
    return abs(first / second - 1) < 1e-4


def axis_factor(unit: str, site: Site) -> float:
    """Return what turns a coordinate in this unit into one of the problem."""
    if not (site.metres and (own := metres_per(unit))) or are_alike(own, site.metres):
        return 1.0
    if are_alike(own, FOOT):  # its heights are likely to be in feet too
        raise InputError(f"has its x and y in {unit}; give `units: feet`")
    return own / site.metres
