"""Dates and clock times, as seconds since a problem's start."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.marks import Array

DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.](?:\d{4}|\d\d)"
DATE += r"|\d\d? (?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) \d{4}"
CLOCK = r"\d\d?:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: ?[ap]m)?|--:--"
_OFFSET = r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?"
_ZONE = r"Z|UTC|[A-Z]{2,3}T|(?:UTC|GMT)?[-+]\d\d?:?(?:\d\d)?|[A-Z]+/[\w/]+"
STAMP = re.compile(
    rf"(?=\d)(?P<date>{DATE})?[T ]*(?P<clock>{CLOCK})? *(?P<zone>{_ZONE})?", re.IGNORECASE
)
# Hours from UTC. Where letters stand for several zones, they are those of US agencies.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"EET": 2, "EEST": 3, "AWST": 8, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
for _hours, _letters in enumerate(("A", "E", "C", "M", "P", "AK", "H"), 4):
    _ZONES |= {f"{_letters}ST": -_hours, f"{_letters}DT": 1 - _hours}
_DAY = 86400


class Reading(NamedTuple):
    start: datetime | None = None
    zone: str | None = None  # of the times that name none
    dayfirst: bool | None = None


def is_zone(text: str) -> bool:
    return text.upper() in _ZONES


def zone_in(text: str) -> str | None:
    """The only one that a heading such as `Time (GMT +10)` names."""
    words = re.findall(r"(?:UTC|GMT) ?[-+] ?\d[\d:]*(?:\.\d+)?|[A-Z]{3,}", text.upper())
    zones = {word.replace(" ", "") for word in words if is_zone(word) or not word.isalpha()}
    return zones.pop() if len(zones) == 1 else None


def read_date(text: str, start: datetime | None = None) -> datetime:
    """One that names no zone is on the clock of `start`."""
    found = STAMP.fullmatch(text.strip())
    if not (found and re.match(r"\d{4}", found["date"] or "")):
        raise InputError(f"expected a number, or a date such as 2007-06-08 16:00, not {text!r:.60}")
    (local,), (offset,) = _parsed([text.strip()], Reading(), [""])
    zone = getattr(start, "tzinfo", None) if np.isnan(offset) else timezone(timedelta(0, offset))
    return (datetime(1970, 1, 1) + timedelta(seconds=local)).replace(tzinfo=zone)


def between(start: datetime, later: datetime) -> float:
    """In seconds. If only one has a zone, both are on that clock."""
    zone = start.tzinfo or later.tzinfo
    first, second = (one.replace(tzinfo=one.tzinfo or zone) for one in (start, later))
    return (second - first).total_seconds()


def seconds_of(stamps: Sequence[str], lines: Array, how: Reading) -> tuple[Array, str, str]:
    """Since the start; that start, on the table's clock if it has no zone; and what was assumed."""
    local, offsets = _parsed(stamps, how, [f"line {n}: " for n in lines])
    start, has_dates = how.start, bool(re.match(DATE, stamps[0], re.IGNORECASE))
    if not has_dates:  # a clock that falls by more than half a day has passed midnight
        local = local + _DAY * np.cumsum(np.diff(local, prepend=local[0]) < -_DAY / 2)
    if start is None:
        if has_dates:
            raise InputError(f"has dates, so it needs one as `start_time`, such as {stamps[0]}")
        return local, "", ""
    origin = between(datetime(1970, 1, 1), start.replace(tzinfo=None))
    at, note = local - (origin if has_dates else origin % _DAY), ""
    if (unzoned := np.isnan(offsets)).all():
        note = "names no `timezone`, so its times are taken to be on the clock of start_time"
        return at, start.isoformat(" "), note * bool(start.tzinfo)
    if unzoned.any():
        raise InputError(f"line {lines[unzoned.argmax()]} names no time zone, though others do")
    if start.tzinfo is None:
        start = start.replace(tzinfo=timezone(timedelta(seconds=offsets[np.abs(at).argmin()])))
        note = f"is in {start.tzname()}, so start_time, which names no zone, is taken to be too"
    ahead = (start.utcoffset() or timedelta()).total_seconds()
    return at - offsets + ahead, start.isoformat(" "), note


def _parsed(stamps: Sequence[str], how: Reading, places: Sequence[str]) -> tuple[Array, Array]:
    """Seconds since 1970 on the clock as written, and how far that is ahead of UTC, or NaN."""
    import pandas

    parts = pandas.Series(stamps).str.extract(f"^{STAMP.pattern}$", re.IGNORECASE).fillna("")
    clock = parts.clock.str.lower().str.extract(r"(\d+):(\d+):?([\d.]+)? ?([ap])?")
    hours, minutes, seconds = clock[[0, 1, 2]].astype(float).fillna(0).to_numpy().T
    hours = np.where(clock[3].isna(), hours, hours % 12 + 12 * (clock[3] == "p"))
    local = np.where(parts.date + parts.clock == "", np.nan, 3600 * hours + 60 * minutes + seconds)
    if (parts.date != "").any():
        local = np.where(local > _DAY, np.nan, local) + _days(parts.date, how.dayfirst)
    if (wrong := np.isnan(local)).any():
        i = int(wrong.argmax())
        raise InputError(f"{places[i]}{stamps[i]!r:.40} is not a date or time")
    offsets, zones = np.full(len(local), np.nan), parts.zone.replace("", how.zone or "")
    for zone in set(zones) - {""}:
        known = is_zone(zone) or not zone.isalpha()
        own = (zones == zone).to_numpy()
        usual = _letters_in(how.zone).get(zone.upper())  # CST is China's time, too
        name = zone if known else how.zone or zone
        offsets[own] = _offsets(name, local[own]) if usual is None else usual
    return local, offsets


def _letters_in(zone: str | None) -> dict[str | None, float]:
    """How far a place is ahead of UTC, by what it calls its times of winter and summer."""
    if is_zone(zone or ""):
        return {}
    try:
        days = [datetime(2020, month, 1, tzinfo=ZoneInfo(zone or "")) for month in (1, 7)]
    except (KeyError, ValueError, OSError):  # an offset, or none
        return {}
    return {day.tzname(): (day.utcoffset() or timedelta()).total_seconds() for day in days}


def _days(dates: Any, dayfirst: bool | None) -> Array:
    """In seconds since 1970."""
    import pandas

    def read(form: str) -> Array:
        found = pandas.to_datetime(dashed, format=form, errors="coerce").dt.as_unit("s")
        return (found - pandas.Timestamp(0, unit="s")).dt.total_seconds().to_numpy()

    dashed, first = dates.str.replace(r"[/. ]", "-", regex=True), dates[dates != ""].iloc[0]
    if not re.search(r"\d{4}", first):
        raise InputError(f"the date {first} is ambiguous; write its year with four digits")
    if first[:4].isdigit() or re.search("[A-Za-z]", first):
        return read("%Y-%m-%d" if first[:4].isdigit() else "%d-%b-%Y")
    readings = read("%m-%d-%Y"), read("%d-%m-%Y")
    if dayfirst is not None or "." in first:
        return readings[dayfirst is not False]
    failures = [np.isnan(one).sum() for one in readings]
    if failures[0] == failures[1] and not np.array_equal(*readings, equal_nan=True):
        raise InputError(f"the date {first} is ambiguous; give `dayfirst: true` or `false`")
    return readings[int(np.argmin(failures))]


def _offsets(zone: str, local: Array) -> Array | float:
    import pandas

    if is_zone(zone):
        return 3600 * _ZONES[zone.upper()]
    if (found := re.fullmatch(_OFFSET, zone, re.IGNORECASE)) and int(found[2]) < 15:
        return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    try:
        rules = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {zone!r}; give one such as UTC, +10:00 or Europe/Berlin"
        ) from None
    clock = pandas.to_datetime(local, unit="s")
    try:
        utc = clock.tz_localize(rules, ambiguous="infer").tz_convert(None)
    except Exception as error:  # whose class depends on pandas' version
        raise InputError(f"a time is not clear in {zone}, as its clocks change: {error}") from None
    return (clock - utc).total_seconds().to_numpy()
