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
from hyperuq.io.tables.dates import CLOCK, DATE, between, read_date
from hyperuq.io.tables.surfaces import PROJECT
from hyperuq.io.tables.systems import DEGREES, LOCAL, are_same, metres_in, title_of
from hyperuq.io.tables.table import Table, read_table
from hyperuq.registry import MODELS, normalise
from hyperuq.settings import Keys, Raw, as_list, plain_errors

METRES_IN = {"metres": 1.0, "feet": 0.3048}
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
    found, start = _times(keys)
    if isinstance(data := keys.get("data"), dict):
        found["data"] = tables = {}
        plane, window = keys.get("domain"), _window(keys.get("domain"))
        for name, given in data.items():
            own = window if is_plain(name, keys) else None
            context = {"folder": folder, "window": own, "start": start}
            tables[name] = Table.read(read_table(given), f"data.{name}", **context)
        if isinstance(plane, str) and plane.isidentifier():
            with within("domain"):
                found["domain"] = _domain_of(plane, tables)
        _check_clocks(tables)
        maps = {name: one for name, one in tables.items() if one.map and _is_placed(name, keys)}
        _check_layers(maps, _window(found.get("domain", plane)), keys)
    if (metres := _metres(keys.get("units"))) and (implied := _left_to_units(keys, metres)):
        found["model"] = implied | options_in(keys["model"])
    return found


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
    text = spelling("\n".join(_texts({k: one for k, one in keys.items() if k != "data"})))
    return re.findall(rf"(?<!\w){re.escape(spelling(str(name)))}\s*\((\s*x\s*,\s*y\s*\))?", text)


def is_plain(name: str, keys: Keys) -> bool:
    """Whether a table is asked at x, y alone, so that nothing beyond the domain is needed."""
    return all(_calls(name, keys))


def _is_placed(name: str, keys: Keys) -> bool:
    """Whether a table's coordinates are the domain's."""
    return is_plain(name, keys) or any(_calls(name, keys))


def _texts(value: Raw) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple) or hasattr(type(value), "model_fields"):
        for one in value.values() if isinstance(value, dict) else value:
            yield from _texts(one)


def _times(keys: Keys) -> tuple[Keys, datetime | None]:
    def is_date(value: Raw) -> bool:
        return isinstance(value, date | np.datetime64) or bool(re.match(DATE, str(value).strip()))

    def seconds(value: Raw) -> Raw:
        if isinstance(value, str) and re.fullmatch(r"\d+:\d\d(:\d\d)?", value) and not start:
            return sum(int(part) * 60 ** (2 - i) for i, part in enumerate(value.split(":")))
        if start and re.fullmatch(CLOCK, str(value)):
            raise InputError(f"{value} needs its date")
        if not is_date(value):
            return value
        if not start:
            raise InputError("is a date, so start_time must be one too")
        if (when := read_date(str(value), start)).tzinfo and not start.tzinfo:
            raise InputError("names a time zone, so start_time must too")
        return between(start, when)

    start, found = None, Keys()
    if is_date(given := keys.get("start_time")):
        with within("start_time"):
            start = read_date(str(given))
        found["start_time"] = start.isoformat(" ")
    for key in keys.keys() & {"start_time", "final_time", "output_times"} - found.keys():
        with within(key):
            many = key == "output_times" and isinstance(keys[key], list | tuple)
            found[key] = [*map(seconds, as_list(keys[key]))] if many else seconds(keys[key])
    return found, start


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


def _check_clocks(tables: Mapping[str, Table]) -> None:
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
        if not are_same(a, b):
            raise InputError(
                f"data: the coordinate systems differ: {first} is in {title_of(a)}, but {second} "
                f"in {title_of(b)}; take one and {PROJECT}"
            )
    for name, crs in placed[:1]:
        unsaid = 1.0 if _left_to_units(keys, 1) else metres_in(crs)
        if abs(metres_in(crs) / (_metres(keys.get("units")) or unsaid) - 1) > 1e-4:
            units = [key for key, one in METRES_IN.items() if abs(metres_in(crs) / one - 1) < 1e-4]
            remedy = f"give `units: {units[0]}`" if units else PROJECT
            raise InputError(
                f"units: {name} is in {title_of(crs)}, in steps of {metres_in(crs):.4g} m; {remedy}"
            )
        if re.search("Pseudo.Mercator", title_of(crs)) and window:
            stretch = np.cosh(np.mean(window[1]) / 6378137)
            if stretch > 1.01:
                raise InputError(
                    f"data.{name}: is in {title_of(crs)}, where lengths are {stretch:.3g} times "
                    f"too long; {PROJECT}"
                )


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
    own = (one.crs for name, one in tables.items() if one.map and _is_placed(name, keys))
    return next((crs for crs in own if crs not in (None, LOCAL, DEGREES)), None)
