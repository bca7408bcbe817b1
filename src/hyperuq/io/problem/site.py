"""What ties a problem to a place and a date: its start, its tables, its domain and its units."""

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
_WORST_STRETCH = 0.1  # of lengths by a projection; a smaller one gets a warning
_SPELLINGS = dict.fromkeys(("m", "metre", "meter", "meters"), "metres") | {
    "ft": "feet",
    "foot": "feet",
}
Units = Annotated[
    Literal["metres", "feet"],
    BeforeValidator(lambda one: _SPELLINGS.get(normalise(one), normalise(one))),
]


def read_site(keys: Keys, folder: Path) -> Keys:
    """The keys that depend on each other, with dates as seconds and with files read."""
    found, start, tables = Keys(), None, dict[str, Table]()
    if _is_date(keys.get("start_time")):
        with within("start_time"):
            start = read_date(str(keys["start_time"]))
        found["start_time"] = start.isoformat(" ")
    if isinstance(keys.get("data"), dict):
        found["data"] = tables = _read_tables(keys, folder, start)
        plane = keys.get("domain")
        if isinstance(plane, str) and plane.isidentifier():
            with within("domain"):
                found["domain"] = _domain_of(plane, tables)
        maps = {name: one for name, one in tables.items() if one.map and is_placed(name, keys)}
        _check_layers(maps, _window(found.get("domain", plane)), keys)
    for key in keys.keys() & {"start_time", "final_time", "output_times"} - found.keys():
        with within(key):
            many = key == "output_times" and isinstance(keys[key], list | tuple)
            seconds = [_seconds(one, start, tables) for one in (keys[key] if many else [keys[key]])]
            found[key] = seconds if many else seconds[0]
    if (metres := _metres(keys.get("units"))) and (implied := _left_to_units(keys, metres)):
        found["model"] = implied | options_in(keys["model"])
    return found


def _read_tables(keys: Keys, folder: Path, start: datetime | None) -> dict[str, Table]:
    """A start without a zone is in that of the tables, which then holds for those without one."""

    def read(name: str, start: datetime | None) -> Table:
        window = _window(keys.get("domain")) if is_plain(name, keys) else None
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
    """Return the metres in a problem's unit: by `units`, or by constants such as the gravity."""
    if stated := _metres(keys.get("units")):
        return stated
    model = options_in(keys.get("model"))
    for metres in METRES_IN.values():
        usual = _left_to_units({"model": {"name": model.get("name")}}, metres)
        with suppress(TypeError, ValueError):  # a formula
            if usual and all(
                abs(float((usual | model)[k]) / v - 1) < 0.025 for k, v in usual.items()
            ):
                return metres
    return None


def _left_to_units(keys: Keys, metres: float) -> Keys:
    """The model's parameters that are not given, and whose defaults depend on the unit."""
    model = options_in(keys.get("model"))
    if (name := normalise(model.get("name"))) not in MODELS.built_in:
        return {}
    defaults = (MODELS[name].traits.flow or Flow).defaults_in(metres)
    return {key: value for key, value in defaults.items() if key not in model}


def _metres(units: Raw) -> float | None:
    return METRES_IN.get(_SPELLINGS.get(normalise(units), normalise(units)))


def _calls(name: str, keys: Keys) -> list[str]:
    """For each call of a table, its arguments if they are x, y, and else nothing."""
    text = spelling("\n".join(texts_in({k: one for k, one in keys.items() if k != "data"})))
    return re.findall(rf"(?<!\w){re.escape(spelling(str(name)))}\s*\((\s*x\s*,\s*y\s*\))?", text)


def is_plain(name: str, keys: Keys) -> bool:
    """Whether a table is asked at x, y alone, so that nothing beyond the domain is needed."""
    return all(_calls(name, keys))


def is_placed(name: str, keys: Keys) -> bool:
    """Whether a table's coordinates are the domain's."""
    return is_plain(name, keys) or any(_calls(name, keys))


def texts_in(value: Raw) -> Iterator[str]:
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


def _window(domain: Raw) -> list[Extent] | None:
    if isinstance(domain, dict):
        with suppress(InputError), plain_errors(""):
            extents = extents_of(TypeAdapter(Domain).validate_python(domain))
            return extents if len(extents) == 2 else None
    return None


def _domain_of(name: str, tables: Mapping[str, Table]) -> Keys:
    known = {spelling(str(key)): table for key, table in tables.items()}
    if (table := known.get(spelling(name))) is None:
        raise InputError(unknown("table", name, tables))
    if not table.map:
        raise InputError(f"{table.source} is not a table in x and y")
    return {
        axis: [float(at[0]), float(at[-1])] for axis, at in zip("xy", table.lines(), strict=True)
    }


def _check_starts(tables: Mapping[str, Table]) -> None:
    starts = [(one.file, datetime.fromisoformat(one.since)) for one in tables.values() if one.since]
    for (first, a), (second, b) in pairwise(one for one in starts if one[1].tzinfo):
        if a != b:
            raise InputError(f"start_time: needs a time zone, as {first} and {second} differ in it")


def _check_layers(maps: Mapping[str, Table], window: list[Extent] | None, keys: Keys) -> None:
    local = f"If its coordinates are lengths, say so with `crs: {LOCAL}`"
    for name, table in maps.items():
        with within(f"data.{name}: {table.source}"):
            if table.crs == DEGREES:
                raise InputError(
                    f"is in degrees, but the equations need lengths; {PROJECT}. {local}"
                )
            if table.outlines and window:
                _check_outlines(table, np.array(window), local)
    placed = [(name, one.crs) for name, one in maps.items() if one.crs and one.crs != LOCAL]
    for (first, a), (second, b) in pairwise(placed):
        if not are_same(a, b, [at.mean() for at in maps[first].lines()]):
            raise InputError(
                f"data: the coordinate systems differ: {first} is in {title_of(a)}, but {second} "
                f"in {title_of(b)}; take one and {PROJECT}"
            )
    for name, crs in placed[:1]:
        if not are_alike(metres_in(crs), unit_of_length(keys) or metres_in(crs)):
            units = [key for key, one in METRES_IN.items() if are_alike(metres_in(crs), one)]
            remedy = f"give `units: {units[0]}`" if units else PROJECT
            raise InputError(
                f"units: {name} is in {title_of(crs)}, in steps of {metres_in(crs):.4g} m; {remedy}"
            )
        if window and abs(np.log(stretch := stretch_in(crs, *window))) > _WORST_STRETCH:
            raise InputError(f"data.{name}: {stretched(crs, stretch)}")


def stretched(crs: str, factor: float) -> str:
    how = f"{factor:.3g} times too long" if factor > 1 else f"{1 / factor:.3g} times too short"
    return f"is in {title_of(crs)}, where lengths are up to {how}; {PROJECT}"


def _check_outlines(table: Table, window: Any, local: str) -> None:
    box = np.array(table.lines())
    angles = table.crs is None and bool((np.abs(box).max(axis=1) <= (360, 90)).all())
    speck = np.ptp(box, axis=1).max() < min(1e-3 * np.ptp(window, axis=1).min(), 0.1)
    if angles and speck:
        raise InputError(f"seems to be in degrees; {PROJECT}. {local}")
    if (box[:, 0] > window[:, 1]).any() or (box[:, 1] < window[:, 0]).any():
        raise InputError(
            f"lies outside the domain, at x from {box[0, 0]:.10g} to {box[0, 1]:.10g} and y from "
            f"{box[1, 0]:.10g} to {box[1, 1]:.10g}. If it is in "
            f"{'degrees' if angles else 'another coordinate system'}, {PROJECT}"
        )


def system_of(tables: Mapping[str, Table], keys: Keys) -> str | None:
    """That of the domain, if a table tells it."""
    own = (one.crs for name, one in tables.items() if one.map and is_placed(name, keys))
    return next((crs for crs in own if crs not in (None, LOCAL, DEGREES)), None)
