"""Resolution of a problem's location and date: its start time, data tables, domain and units.

`keys` are the problem's settings before validation. A table is a function read from a data file;
its `map` is None unless it is 2-D, and its `since` is "" unless it has dates.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from hyperuq.errors import InputError, unknown, within
from hyperuq.flows.flow import Flow
from hyperuq.io.problem.choices import Domain, Extent, extents_of, options_in
from hyperuq.io.problem.formulas import spelling
from hyperuq.io.tables.options import FOOT, Site
from hyperuq.io.tables.table import Table, as_entry
from hyperuq.io.tables.text.dates import CLOCK, DATE, between, read_date
from hyperuq.registry import MODELS, flood, normalise
from hyperuq.settings import Keys, Raw, plain_errors

METRES_IN = {"metres": 1.0, "feet": FOOT}
_SPELLINGS = dict.fromkeys(("m", "metre", "meter", "meters"), "metres") | {
    "ft": "feet",
    "foot": "feet",
}
Units = Annotated[
    Literal["metres", "feet"],
    BeforeValidator(lambda one: _SPELLINGS.get(normalise(one), normalise(one))),
]


def read_site(keys: Keys, folder: Path) -> Keys:
    """Return the keys that depend on one another, with data files read and dates resolved.

    Dates become seconds since `start_time`, a domain that names a table becomes its extent, and
    `units` sets the defaults of model parameters such as gravity.
    """
    resolved, start, tables = Keys(), None, dict[str, Table]()
    if _is_date(keys.get("start_time")):
        with within("start_time"):
            start = read_date(str(keys["start_time"]))
        resolved["start_time"] = start.isoformat(" ")
    if isinstance(keys.get("data"), dict):
        resolved["data"] = tables = _read_tables(keys, folder, start)
        domain = keys.get("domain")
        if isinstance(domain, str) and domain.isidentifier():
            with within("domain"):
                resolved["domain"] = _domain_of(domain, tables)
        if tables_2d := {
            k: one for k, one in tables.items() if one.map and has_domain_coordinates(k, keys)
        }:
            extents = _extents_2d(resolved.get("domain", domain))
            flood("survey").check_coordinate_systems(tables_2d, extents, keys)
    for key in keys.keys() & {"start_time", "final_time", "output_times"} - resolved.keys():
        with within(key):
            is_list = key == "output_times" and isinstance(keys[key], list | tuple)
            seconds = [
                _seconds(one, start, tables) for one in (keys[key] if is_list else [keys[key]])
            ]
            resolved[key] = seconds if is_list else seconds[0]
    if (metres := _metres(keys.get("units"))) and (unit_defaults := _unit_defaults(keys, metres)):
        resolved["model"] = unit_defaults | options_in(keys["model"])
    return resolved


def _read_tables(keys: Keys, folder: Path, start: datetime | None) -> dict[str, Table]:
    """Read the tables under `data`.

    A start time without a time zone takes that of the tables. That zone then also holds for the
    tables that name none.
    """

    def read(name: str, start: datetime | None) -> Table:
        """Read one table, cropped to the domain and in its unit if the formulas allow that."""
        window = _extents_2d(keys.get("domain")) if is_only_called_at_xy(name, keys) else None
        site = Site(window, unit_of_length(keys) if has_domain_coordinates(name, keys) else None)
        given = as_entry(keys["data"][name])
        return Table.read(given, f"data.{name}", folder=folder, site=site, start=start)

    tables = {name: read(name, start) for name in keys["data"]}
    _check_starts(tables)
    zone = next((one.zone for one in tables.values() if one.zone and one.zone.place), None)
    if start and zone and not start.tzinfo:
        unzoned = [name for name, one in tables.items() if one.since and not one.zone]
        tables |= {name: read(name, zone.localized(start)) for name in unzoned}
    return tables


def unit_of_length(keys: Keys) -> float | None:
    """Return the problem's unit of length in metres, or None if it is unknown.

    It is given by `units`, or inferred from constants such as gravity, if they are within 2.5 % of
    their values in metres or in feet.
    """
    if stated := _metres(keys.get("units")):
        return stated
    model = options_in(keys.get("model"))
    for metres in METRES_IN.values():
        defaults = _unit_defaults({"model": {"name": model.get("name")}}, metres)
        with suppress(TypeError, ValueError):  # a formula
            if defaults and all(
                abs(float((defaults | model)[k]) / v - 1) < 0.025 for k, v in defaults.items()
            ):
                return metres
    return None


def _unit_defaults(keys: Keys, metres: float) -> Keys:
    """Return the unit-dependent defaults of the model's parameters that are not given."""
    model = options_in(keys.get("model"))
    if (name := normalise(model.get("name"))) not in MODELS.built_in:
        return {}
    defaults = (MODELS[name].traits.flow or Flow).defaults_in(metres)
    return {key: value for key, value in defaults.items() if key not in model}


def _metres(units: Raw) -> float | None:
    """Return the length in metres of the unit that `units` names, or None."""
    return METRES_IN.get(_SPELLINGS.get(normalise(units), normalise(units)))


def _calls(name: str, keys: Keys) -> list[str]:
    """Return a string for each call of a table in the formulas, empty unless it is at (x, y)."""
    text = spelling("\n".join(texts_in({k: one for k, one in keys.items() if k != "data"})))
    return re.findall(rf"(?<!\w){re.escape(spelling(str(name)))}\s*\((\s*x\s*,\s*y\s*\))?", text)


def is_only_called_at_xy(name: str, keys: Keys) -> bool:
    """Tell whether a table is only called at (x, y), so that data beyond the domain are unused."""
    return all(_calls(name, keys))


def has_domain_coordinates(name: str, keys: Keys) -> bool:
    """Tell whether a table has the domain's coordinates: it is called at (x, y), or not at all."""
    return is_only_called_at_xy(name, keys) or any(_calls(name, keys))


def texts_in(value: Raw) -> Iterator[str]:
    """Yield every string in nested settings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple) or hasattr(type(value), "model_fields"):
        for one in value.values() if isinstance(value, dict) else value:
            yield from texts_in(one)


def _is_date(value: Raw) -> bool:
    """Tell whether a value is a date, or a text that begins with one."""
    return isinstance(value, date | np.datetime64) or bool(re.match(DATE, str(value).strip()))


def _seconds(value: Raw, start: datetime | None, tables: Mapping[str, Table]) -> Raw:
    """Return a date or a duration such as 1:30 in seconds, and anything else as it is."""
    if isinstance(value, str) and re.fullmatch(r"\d+:\d\d(:\d\d)?", value) and not start:
        return sum(int(part) * 60 ** (2 - i) for i, part in enumerate(value.split(":")))
    if start and re.fullmatch(CLOCK, str(value)):
        raise InputError(f"{value} needs its date")
    if not _is_date(value):
        return value
    if not start:
        raise InputError("is a date, so start_time must be one too")
    if (when := read_date(str(value))).tzinfo and not start.tzinfo:
        raise InputError("names a time zone, so start_time must too")
    zones = [one.zone for one in tables.values() if one.zone and not start.tzinfo]
    durations = {between(zone.localized(start), zone.localized(when)) for zone in zones}
    if len(durations) > 1:
        raise InputError("needs a time zone, with start_time, as only some tables' clocks change")
    return durations.pop() if durations else between(start, when)


def _extents_2d(domain: Raw) -> list[Extent] | None:
    """Return the intervals in x and y of a valid 2-D domain, or else None."""
    if isinstance(domain, dict):
        with suppress(InputError), plain_errors(""):
            extents = extents_of(TypeAdapter(Domain).validate_python(domain))
            return extents if len(extents) == 2 else None
    return None


def _domain_of(name: str, tables: Mapping[str, Table]) -> Keys:
    """Return the domain that the named 2-D table covers."""
    known = {spelling(str(key)): table for key, table in tables.items()}
    if (table := known.get(spelling(name))) is None:
        raise InputError(unknown("table", name, tables))
    if not table.map:
        raise InputError(f"{table.source} is not a table in x and y")
    return {
        axis: [float(at[0]), float(at[-1])] for axis, at in zip("xy", table.lines(), strict=True)
    }


def _check_starts(tables: Mapping[str, Table]) -> None:
    """Refuse tables whose time zones make `start_time` two different instants."""
    starts = [(one.file, datetime.fromisoformat(one.since)) for one in tables.values() if one.since]
    for (first, a), (second, b) in pairwise(one for one in starts if one[1].tzinfo):
        if a != b:
            raise InputError(f"start_time: needs a time zone, as {first} and {second} differ in it")
