"""A problem's place and date: its start time, data tables, domain, units and coordinate system."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from hyperuq.errors import InputError, unknown, within
from hyperuq.flows.flow import Flow
from hyperuq.io.problem.choices import Domain, Extent, extents_of, options_in
from hyperuq.io.problem.formulas import spelling
from hyperuq.io.tables.grids.declared import FOOT, Site, are_alike
from hyperuq.io.tables.systems import (
    DEGREES,
    LOCAL,
    PROJECT,
    are_same,
    metres_in,
    stretch_in,
    title_of,
)
from hyperuq.io.tables.table import Table, read_table
from hyperuq.io.tables.text.dates import CLOCK, DATE, between, read_date
from hyperuq.registry import MODELS, normalise
from hyperuq.settings import Keys, Raw, plain_errors

METRES_IN = {"metres": 1.0, "feet": FOOT}
_MAX_SCALE_ERROR = 0.1  # the largest scale error of a map projection; less gets a warning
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
        maps = {name: one for name, one in tables.items() if one.map and is_placed(name, keys)}
        _check_coordinate_systems(maps, _extents_2d(resolved.get("domain", domain)), keys)
    for key in keys.keys() & {"start_time", "final_time", "output_times"} - resolved.keys():
        with within(key):
            is_list = key == "output_times" and isinstance(keys[key], list | tuple)
            seconds = [
                _seconds(one, start, tables) for one in (keys[key] if is_list else [keys[key]])
            ]
            resolved[key] = seconds if is_list else seconds[0]
    if (metres := _metres(keys.get("units"))) and (implied := _unit_defaults(keys, metres)):
        resolved["model"] = implied | options_in(keys["model"])
    return resolved


def _read_tables(keys: Keys, folder: Path, start: datetime | None) -> dict[str, Table]:
    """Read the tables under `data`.

    A start time without a time zone takes that of the tables. That zone then also holds for the
    tables that name none.
    """

    def read(name: str, start: datetime | None) -> Table:
        window = _extents_2d(keys.get("domain")) if is_plain(name, keys) else None
        site = Site(window, unit_of_length(keys) if is_placed(name, keys) else None)
        given = read_table(keys["data"][name])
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

    It is given by `units`, or inferred from constants such as gravity.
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


def is_plain(name: str, keys: Keys) -> bool:
    """Tell whether a table is only called at (x, y), so that data beyond the domain are unused."""
    return all(_calls(name, keys))


def is_placed(name: str, keys: Keys) -> bool:
    """Tell whether a table has the domain's coordinates: it is called at (x, y), or not at all."""
    return is_plain(name, keys) or any(_calls(name, keys))


def texts_in(value: Raw) -> Iterator[str]:
    """Yield every string in nested settings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple) or hasattr(type(value), "model_fields"):
        for one in value.values() if isinstance(value, dict) else value:
            yield from texts_in(one)


def _is_date(value: Raw) -> bool:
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
    spans = {between(zone.localized(start), zone.localized(when)) for zone in zones}
    if len(spans) > 1:
        raise InputError("needs a time zone, with start_time, as only some tables' clocks change")
    return spans.pop() if spans else between(start, when)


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


def _check_coordinate_systems(
    maps: Mapping[str, Table], window: list[Extent] | None, keys: Keys
) -> None:
    """Refuse 2-D tables whose coordinates do not suit the problem.

    They must not be in degrees, must share one coordinate system and the problem's unit, and their
    projection must not distort lengths too much.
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
    how = f"{factor:.3g} times too long" if factor > 1 else f"{1 / factor:.3g} times too short"
    return f"is in {title_of(crs)}, where lengths are up to {how}; {PROJECT}"


def _check_outlines(table: Table, window: Any, local: str) -> None:
    """Refuse polygons that seem to be in degrees, or that lie outside the domain."""
    box = np.array(table.lines())
    may_be_degrees = table.crs is None and bool((np.abs(box).max(axis=1) <= (360, 90)).all())
    is_tiny = np.ptp(box, axis=1).max() < min(1e-3 * np.ptp(window, axis=1).min(), 0.1)
    if may_be_degrees and is_tiny:
        raise InputError(f"seems to be in degrees; {PROJECT}. {local}")
    if (box[:, 0] > window[:, 1]).any() or (box[:, 1] < window[:, 0]).any():
        raise InputError(
            f"lies outside the domain, at x from {box[0, 0]:.10g} to {box[0, 1]:.10g} and y from "
            f"{box[1, 0]:.10g} to {box[1, 1]:.10g}. If it is in "
            f"{'degrees' if may_be_degrees else 'another coordinate system'}, {PROJECT}"
        )


def system_of(tables: Mapping[str, Table], keys: Keys) -> str | None:
    """Return the domain's coordinate reference system, if one of its tables gives it."""
    systems = (one.crs for name, one in tables.items() if one.map and is_placed(name, keys))
    return next((crs for crs in systems if crs not in (None, LOCAL, DEGREES)), None)
