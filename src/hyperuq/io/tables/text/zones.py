"""Time zones and daylight saving, by the rules of `zoneinfo`.

A "place" is an IANA zone such as Europe/Berlin. A "local" time is in seconds since 1970 on the
wall clock.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.settings import Settings

EPOCH = datetime(1970, 1, 1)
OFFSET = r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?"
PLACE = r"[A-Za-z]+/[A-Za-z][\w/+-]*"
# The places whose abbreviations are known. A shared one means what US agencies mean by it.
_PLACES = """Etc/UTC Europe/London Europe/Lisbon Europe/Berlin Europe/Helsinki Australia/Perth
Asia/Tokyo Australia/Sydney Pacific/Auckland America/Halifax America/New_York America/Chicago
America/Denver America/Los_Angeles America/Anchorage America/Adak"""
_ORDINARY_WORDS = ("EST", "WET", "WEST")  # abbreviations of zones that are also words
_LOCAL = ("LST", "LDT")  # NOAA's local standard and daylight time


class TableZone(Settings):
    """The time zone of a table: an IANA zone, or else a sequence of fixed offsets from UTC."""

    place: str = ""
    # Pairs of the local time until which an offset holds, and that offset in seconds.
    offsets: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of_rows(cls, local: Array, offsets: Array) -> Self:
        """Build the zone from each row's local time and offset, which changes between rows."""
        order = np.argsort(local - offsets)
        local, offsets = local[order], offsets[order]
        until = np.maximum(local, (local + np.append(local[1:], local[-1])) / 2)
        last = np.diff(offsets, append=np.inf) != 0
        return cls(offsets=tuple(zip(until[last].tolist(), offsets[last].tolist(), strict=True)))

    @property
    def name(self) -> str:
        return self.place or " and ".join(dict.fromkeys(str(_fixed(s)) for _, s in self.offsets))

    def localized(self, when: datetime) -> datetime:
        """Attach this zone to a naive datetime."""
        if self.place:
            return localized(when, zone_named(self.place))
        local = (when - EPOCH).total_seconds()
        seconds = next((one for end, one in self.offsets if local <= end), self.offsets[-1][1])
        return when.replace(tzinfo=_fixed(seconds))

    def local_time(self, when: datetime) -> datetime:
        """Convert an aware datetime to this zone."""
        if self.place:
            return when.astimezone(zone_named(self.place))
        utc = when.timestamp()
        seconds = next((one for end, one in self.offsets if utc + one <= end), self.offsets[-1][1])
        return when.astimezone(_fixed(seconds))


def _fixed(seconds: float) -> timezone:
    """Return the zone with this fixed offset from UTC."""
    return timezone(timedelta(seconds=seconds))


def abbreviations_of(zone: tzinfo | None, year: int = 2020) -> dict[str, timezone]:
    """Return a zone's standard and daylight offsets, by abbreviation and as LST and LDT."""
    if zone is None:
        return {}
    days = (datetime(year, month, 1, tzinfo=zone) for month in (1, 7))
    found = {str(day.tzname()): day.utcoffset() or timedelta() for day in days}
    found |= {"LST": min(found.values()), "LDT": max(found.values())}
    return {name: timezone(offset) for name, offset in found.items()}


@cache
def _abbreviations() -> dict[str, timezone]:
    """Return the fixed offset of each known abbreviation, such as CET."""
    each = (abbreviations_of(ZoneInfo(place)).items() for place in _PLACES.split())
    return {"Z": UTC} | {name: one for own in each for name, one in own if name not in _LOCAL}


@cache
def _places() -> dict[str, str]:
    """Return the names of all IANA zones, by their lower-case spelling."""
    return {name.lower(): name for name in available_timezones()}


def zone_named(name: str) -> tzinfo:
    """Return the zone of an abbreviation, an offset from UTC or a place."""
    if known := _abbreviations().get(name.upper()):
        return known
    if (found := re.fullmatch(OFFSET, name, re.IGNORECASE)) and int(found[2]) < 15:
        return _fixed(int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)))
    if place := _places().get(name.lower()):
        return ZoneInfo(place)
    raise InputError(
        f"unknown time zone {name!r}; give a `timezone` such as UTC, +10:00 or Europe/Berlin"
    )


def is_zone(word: str, is_expected: bool = False) -> bool:
    """Tell whether a word names a zone. Unless one `is_expected`, est, wet and west do not."""
    if word.upper() in _ORDINARY_WORDS:
        return is_expected or word == "EST"
    if re.fullmatch(PLACE, word):
        return word.lower() in _places()
    return word.upper() in (*_abbreviations(), *_LOCAL)


def zone_in(heading: str, is_expected: bool = False) -> str | None:
    """Return the zone that a heading such as `Time (GMT +10)` names, if it names just one."""
    places = [word for word in re.findall(PLACE, heading) if is_zone(word)]
    words = re.findall(r"(?i)(?:UTC|GMT) ?[-+] ?\d[\d:]*(?:\.\d+)?|[A-Z]{3,}", heading)
    found = {
        word.upper().replace(" ", "")
        for word in words
        if not word.isalpha() or is_zone(word, is_expected or _is_set_apart(word, heading))
        if f"{word}." not in heading or word.upper() not in _ORDINARY_WORDS  # as for "estimated"
    }
    zones = {*places} or found
    return zones.pop() if len(zones) == 1 else None


def _is_set_apart(word: str, heading: str) -> bool:
    """Tell whether a word is in capitals, and in brackets or last in a mixed-case heading."""
    is_last = heading.rstrip().endswith(word) and not heading.isupper()
    return word.isupper() and (is_last or f"({word})" in heading or f"[{word}]" in heading)


def localized(when: datetime, zone: tzinfo) -> datetime:
    """Attach a zone to a naive datetime. Refuse a time that daylight saving skips or repeats."""
    first, second = (when.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        raise InputError(f"{when} is not clear in {zone}, as its clocks change; give it an offset")
    return first


def offsets_at(
    times: Array, zone: tzinfo, are_local: bool = True, repeated: Any = "infer"
) -> Array:
    """Return the seconds by which a zone is ahead of UTC, at local times or else at UTC ones.

    `repeated` is for the hour that clocks repeat: True takes it for daylight time.
    """
    import pandas

    clock = pandas.DatetimeIndex(np.floor(times).astype("int64").astype("datetime64[s]"))
    if not are_local:
        local = clock.tz_localize(UTC).tz_convert(zone).tz_localize(None)
        return (local - clock).total_seconds().to_numpy()
    step = -1 if times[0] > times[-1] else 1  # pandas infers a repeated hour from the row order
    try:
        utc = clock[::step].tz_localize(zone, ambiguous=repeated).tz_convert(None)[::step]
    except Exception as error:  # its class depends on the version of pandas
        raise InputError(
            f"a time is not clear in {zone}, as its clocks change ({str(error).split('.')[0]}); "
            "for a clock that is never changed, give an offset as `timezone`"
        ) from None
    return (clock - utc).total_seconds().to_numpy()
