"""Conversion of dates and times of day to seconds since a problem's start.

A "local" time is in seconds since 1970 on the wall clock, without its offset from UTC. STAMP
matches a timestamp, CLOCK a time of day, and PLACE an IANA zone such as Europe/Berlin. LST and LDT
are NOAA's local standard and daylight time. "Notes" are warnings for the user.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.text.zones import (
    EPOCH,
    PLACE,
    TableZone,
    abbreviations_of,
    is_zone,
    localized,
    offsets_at,
    zone_named,
)

# These patterns tell dates from other cells, and split off the zone. pandas reads the dates.
WEEKDAY = r"(?i:mon|tue|wed|thu|fri|sat|sun)(?i:[a-z]*day)?"
_MONTH, _DAY_OF_MONTH = (
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?",
    r"\d\d?(?:st|nd|rd|th|\.)?",
)
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.](?:\d{4}|\d\d)"
    rf"|(?:{WEEKDAY},? )?(?:{_DAY_OF_MONTH}[-/ ]?{_MONTH}|{_MONTH}[-/ ]+{_DAY_OF_MONTH}(?!\d))"
    rf"[-/, ]*\d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
CLOCK = r"\d{1,4}:[0-5]\d(?::[0-5]\d)?(?:\.\d+)?(?: ?[ap]\.?m\b\.?)?|--:--"
_NAMED_ZONE, _OFFSET = rf"Z|UTC|[A-Z]{{2,3}}T|{PLACE}", r"(?:UTC|GMT)?[-+]\d\d?:?(?:\d\d)?"
STAMP = re.compile(
    rf"(?=\d|{DATE})(?P<date>{DATE})?(?:,? |T| at )* *(?P<clock>{CLOCK})?"
    rf" *(?P<zone>{_NAMED_ZONE}|{_OFFSET})?",
    re.IGNORECASE,
)
_ZONE_IN_FORMAT = re.compile(r" *(%:?[zZ]|(?<!%)Z|UTC|GMT)$")
_DAY = 86400  # seconds


class Reading(NamedTuple):
    """The options and header information that say how to read a table's times."""

    start: datetime | None = None  # the date of t = 0, if the problem has one
    timezone: str | None = None  # the user's option
    dayfirst: bool | None = None
    date_format: str | None = None
    heading_zone: str | None = None  # the zone that the header names
    in_minutes: bool = False  # whether 01:30 is a minute and a half


class Times(NamedTuple):
    """A table's times in seconds, with their origin, their time zone and any warnings."""

    seconds: Array  # since the start
    since: str = ""  # the start's date, in the table's zone if the start names none
    zone: TableZone | None = None
    notes: Sequence[str] = ()


@cache
def pattern_of(date_format: str) -> re.Pattern[str]:
    """Return a regular expression for a cell with a date in this format, or one word of it."""
    wholes = [date_format, *(word for word in date_format.split() if word.count("%") > 1)]
    parts = {"%z": r"(?:Z|[-+][\d:]+)", "%Z": r"[\w/]+"} | {f"%{c}": r"[^\W\d]+" for c in "aAbBp"}
    spaced = (re.escape(one).replace(" ", " +") for one in wholes)
    each = (re.sub("%.", lambda code: parts.get(code[0], r"\d+"), one) for one in spaced)
    return re.compile(
        rf"(?:{'|'.join(each)})(?:[T ]+(?:{CLOCK}))?(?: *(?:{_NAMED_ZONE}))?", re.IGNORECASE
    )


def has_clock(date_format: str) -> bool:
    """Tell whether a strptime format includes a time of day."""
    return bool(re.search("%[HIMS]", date_format))


def read_date(text: str) -> datetime:
    """Read a date of a problem file, which has its year first or its month in words."""
    found = STAMP.fullmatch(text.strip())
    if not (found and re.search(r"^\d{4}|[A-Za-z]", found["date"] or "")):
        raise InputError(f"expected a number, or a date such as 2007-06-08 16:00, not {text!r:.60}")
    (local,), (zone,), _ = _parsed([text.strip()], Reading(), [""])
    when = EPOCH + timedelta(seconds=local)
    return localized(when, zone_named(zone)) if zone else when


def between(start: datetime, later: datetime) -> float:
    """Return the seconds from `start` to `later`. If only one has a zone, both are in it."""
    zone = start.tzinfo or later.tzinfo or UTC
    first, second = (one if one.tzinfo else localized(one, zone) for one in (start, later))
    return (second.astimezone(UTC) - first.astimezone(UTC)).total_seconds()


def seconds_of(timestamps: Sequence[str], lines: Array, reading: Reading) -> Times:
    """Convert timestamps to seconds since the start. `lines` are their line numbers."""
    local, zone_names, has_dates = _parsed(timestamps, reading, [f"line {n}: " for n in lines])
    if not has_dates:  # a time of day that falls by over 12 hours has passed midnight
        local = local + _DAY * np.cumsum(np.diff(local, prepend=local[0]) < -_DAY / 2)
    if has_dates and reading.start is None:
        raise InputError(f"has dates, so it needs one as `start_time`, such as {timestamps[0]}")
    if (start := reading.start) is None or (reading.in_minutes and not has_dates):
        return Times(local)
    origin = between(EPOCH, start.replace(tzinfo=None))
    local = local if has_dates else local + origin // _DAY * _DAY
    offsets, zone, notes = _offsets(local, zone_names, lines, reading, start)
    if zone and not start.tzinfo:
        start = zone.localized(start)
        notes.append(f"is in {zone.name}, so start_time, which names no zone, is taken to be too")
    start_offset = (start.utcoffset() or timedelta()).total_seconds()
    return Times(local - origin - offsets + start_offset, start.isoformat(" "), zone, notes)


def _offsets(
    local: Array, names: Array, lines: Array, reading: Reading, start: datetime
) -> tuple[Array, TableZone | None, list[str]]:
    """Return each row's offset from UTC, the table's zone, and warnings.

    `names` are the zones that the rows name. These take precedence, then the header's zone, then
    the option `timezone`, and last the zone of the start.
    """
    stated = zone_named(reading.timezone) if reading.timezone else None
    abbreviations = abbreviations_of(stated, start.year)  # CST is China's time, too
    header_zone = (
        reading.heading_zone if stated or reading.heading_zone not in ("LST", "LDT") else None
    )
    is_in_rows, names = (names != "").any(), np.where(names == "", header_zone or "", names)
    if not stated and (names == "").all():
        return _offsets_in_start_zone(local, start, reading.heading_zone)
    if not stated and (names == "").any():
        raise InputError(f"line {lines[(names == '').argmax()]} names no time zone, but others do")
    offsets, zones, notes = np.zeros(len(local)), dict[str, tzinfo](), []
    for name in set(names):
        is_unknown = not name or (name.isalpha() and not is_zone(name, is_expected=True))
        zones[name] = abbreviations.get(name.upper()) or (is_unknown and stated) or zone_named(name)
        try:
            offsets[names == name] = offsets_at(local[names == name], zones[name])
        except InputError:
            offsets[names == name] = offsets_at(local[names == name], zones[name], repeated=True)
            notes.append(f"has an hour once that {zones[name]} repeats; it is taken for the first")
    if (
        stated
        and (differs := offsets_at(local - offsets, stated, are_local=False) != offsets).any()
    ):
        name, key = names[differs.argmax()], f"`timezone: {reading.timezone}`"
        if not (is_in_rows or name in abbreviations):
            raise InputError(f"its header names the zone {name}, which {key} contradicts")
        if name.upper() not in ("LST", "LDT", ""):
            notes.append(f"names the zone {name}, which counts in place of {key}")
    first, *others = zones.values()
    is_iana_zone = isinstance(first, ZoneInfo) and not others
    return (
        offsets,
        TableZone(place=str(first)) if is_iana_zone else TableZone.of_rows(local, offsets),
        notes,
    )


def _offsets_in_start_zone(
    local: Array, start: datetime, abbreviation: str | None
) -> tuple[Array, None, list[str]]:
    """Return the offsets from UTC of a table that names no zone, in the zone of the start.

    None follows for the table's own zone, and then the warnings. The header's `abbreviation`, LST
    or LDT, may still select standard or daylight time.
    """
    if not start.tzinfo:
        return np.zeros(len(local)), None, []
    zone = abbreviations_of(start.tzinfo, start.year).get(abbreviation or "", start.tzinfo)
    offsets = np.full(len(local), (start.utcoffset() or timedelta()).total_seconds())
    with suppress(InputError):  # a table with the skipped hour keeps one offset all year
        offsets = offsets_at(local, zone)
    note = "names no `timezone`, so its times are taken to be on the clock of start_time"
    return offsets, None, [note]


def _parsed(
    timestamps: Sequence[str], reading: Reading, places: Sequence[str]
) -> tuple[Array, Array, bool]:
    """Return the local times, the names of their zones, and whether there are dates.

    `places` holds each timestamp's prefix for an error message.
    """
    import pandas

    texts = pandas.Series(timestamps, dtype=object)
    if reading.date_format:
        local, zones, has_dates = _parsed_by_format(texts, reading.date_format)
    else:
        parts = texts.str.extract(f"^{STAMP.pattern}$", re.IGNORECASE).fillna("")
        zones, has_dates = parts.zone, bool((parts.date != "").any())
        local = np.where(
            parts.date + parts.clock == "",
            np.nan,
            _seconds_since_midnight(parts.clock, reading.in_minutes),
        )
        if has_dates:
            local = np.where(local > _DAY, np.nan, local) + _midnights(parts.date, reading.dayfirst)
    if (wrong := np.isnan(local)).any():
        i = int(wrong.argmax())
        form = f" in the `date_format` {reading.date_format}" if reading.date_format else ""
        raise InputError(f"{places[i]}{timestamps[i]!r:.40} is not a date or time{form}")
    return local, zones.to_numpy(object), has_dates


def _seconds_since_1970(texts: Any, date_format: str) -> Array:
    """Parse dates to seconds since 1970, with NaN for those that do not fit the format."""
    import pandas

    try:
        found = pandas.to_datetime(texts, format=date_format, errors="coerce").dt.as_unit("us")
    except (ValueError, re.error) as error:
        raise InputError(f"`date_format` {date_format!r}: {error}") from None
    return (found - pandas.Timestamp(0, unit="s")).dt.total_seconds().to_numpy()


def _parsed_by_format(texts: Any, date_format: str) -> tuple[Array, Any, bool]:
    """Parse by the user's `date_format`. Return local times, zones, and whether there are dates.

    The zone is split off first, as pandas would accept only one for all rows.
    """
    suffix = _ZONE_IN_FORMAT.search(date_format)
    zone = f"{_NAMED_ZONE}|{_OFFSET}" if suffix else rf"(?<=[\d ])(?:{_NAMED_ZONE})|(?<= ){_OFFSET}"
    parts = texts.str.extract(f"^(?P<rest>.*?) *(?P<zone>{zone})?$").fillna("")
    dates, clocks = parts.rest, 0.0
    if not has_clock(date_format):  # a time of day may still follow, in a common format
        split = dates.str.extract(f"^(.*?)(?:[T ]+({CLOCK}))?$", re.IGNORECASE).fillna("")
        dates, clocks = split[0], _seconds_since_midnight(split[1], False)  # type: ignore[assignment]
    local = _seconds_since_1970(dates, _ZONE_IN_FORMAT.sub("", date_format)) + clocks
    has_dates = bool(re.search("%[YyG]", date_format))
    if not has_dates and re.search("%[mbBdj]", date_format):
        raise InputError(f"`date_format` {date_format!r} has no year")
    return local if has_dates else local % _DAY, parts.zone, has_dates


def _seconds_since_midnight(texts: Any, in_minutes: bool) -> Array:
    """Return seconds since midnight. pandas would refuse 24:00, and a duration such as 36:00."""
    parts = texts.str.lower().str.extract(r"(\d+):([\d.]+):?([\d.]+)? ?([ap])?")
    hours, minutes, seconds = parts[[0, 1, 2]].astype(float).fillna(0).to_numpy().T
    hours = np.where(parts[3].isna(), hours, hours % 12 + 12 * (parts[3] == "p"))
    is_short = parts[2].isna().to_numpy()
    in_minutes |= bool((is_short & texts.str.contains(r":\d\d\.\d")).any())  # as 01:30.5
    return np.where(
        is_short & in_minutes, 60 * hours + minutes, 3600 * hours + 60 * minutes + seconds
    )


def _midnights(dates: Any, dayfirst: bool | None) -> Array:
    """Return the seconds from 1970 to each date. Refuse an ambiguous order of day and month."""
    first = dates[dates != ""].iloc[0]
    if not re.search(r"\d{4}", first):
        raise InputError(
            f"the date {first} is ambiguous; write its year with four digits, or give `date_format`"
        )
    if re.search("[A-Za-z]", first):
        return _seconds_since_1970(dates.where(dates.str.contains("[A-Za-z]"), ""), "mixed")
    dashed = dates.str.replace(r"[/.]", "-", regex=True)
    if first[:4].isdigit():
        return _seconds_since_1970(dashed, "%Y-%m-%d")
    by_order = [_seconds_since_1970(dashed, form) for form in ("%m-%d-%Y", "%d-%m-%Y")]
    # Index 1 has the day first, which is the default for dates with points.
    if dayfirst is not None or "." in first:
        return by_order[dayfirst is not False]
    failures = [np.isnan(one).sum() for one in by_order]
    if failures[0] == failures[1] and not np.array_equal(by_order[0], by_order[1], equal_nan=True):
        raise InputError(f"the date {first} is ambiguous; give `dayfirst: true` or `false`")
    return by_order[int(np.argmin(failures))]
