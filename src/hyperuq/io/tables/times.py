"""The columns that together tell a row's time: a date, a clock and a zone."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from hyperuq.errors import InputError
from hyperuq.io.tables.dates import CLOCK, DATE, STAMP, is_zone
from hyperuq.io.tables.marks import Array
from hyperuq.io.tables.numerals import NUMBER

Rows = Sequence[Sequence[str]]
COMPACT = r"(1[7-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?"
_IDLE = re.compile(r"[T ]00?:00(:00)?(?= \d\d?:)")  # a date's midnight, before its clock's column
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_ZONE_NAME = re.compile(r"^tz|time.?zone", re.IGNORECASE)
_CLOCK_NAME = re.compile(
    r"(obs\w*?.?)?(time|clock|hh:?mm(:?ss)?|hrmn|hour|(uhr)?zeit|heure|hora)(?![a-z])",
    re.IGNORECASE,
)
_DURATION = re.compile(r"[(\[_](m?s|sec\w*|min\w*|d|days?)\b", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    return bool(STAMP.fullmatch(cell)) and not NUMBER.fullmatch(cell)


def time_columns(rows: Rows, names: Sequence[str], chosen: int) -> list[int]:
    """Those of the date, the clock and the zone, if that one is among them."""
    row = rows[-1] if rows else []
    if chosen >= len(row) or not is_stamp(row[chosen]):
        return []
    first, dates = chosen, [i for i, cell in enumerate(row) if re.fullmatch(DATE, cell)]
    if re.match(CLOCK, row[chosen]) and dates:
        first = max((i for i in dates if i < chosen), default=dates[0])
    found = [*dict.fromkeys([first, chosen])]
    zones = [i for i, name in enumerate(names) if _ZONE_NAME.search(name)]

    def fits(i: int) -> bool:
        cell = row[i] if 0 <= i < len(row) and i not in found else ""
        clock = re.match(f"{CLOCK}|[ap]m$", cell, re.IGNORECASE)
        zone = is_zone(cell) or re.fullmatch(r"[A-Z]{1,2}[SD]T|(UTC)?[-+]\d\d:\d\d", cell)
        # In all rows, as a midnight may be written without its clock.
        joined = (_stamp([one[k] for k in [*found, i]]) for one in rows[-5:])
        return bool(clock or zone) and all(map(STAMP.fullmatch, joined))

    clock, is_sure = clock_beside(rows, names, first)
    if found == [first] and is_sure:
        found.append(clock)
    elif found == [first] and not fits(first + 1):
        if first + 1 < len(row) and _WEEKDAY.fullmatch(row[first + 1]) and fits(first + 2):
            found.append(first + 2)
        elif fits(first - 1) and re.match(CLOCK, row[first - 1]):
            found.append(first - 1)
    while fits(after := max(found) + 1):
        found.append(after)
    return found + [i for i in zones if fits(i)][:1]


def clock_beside(rows: Rows, names: Sequence[str], date: int) -> tuple[int, bool]:
    """The column that may be a date's clock without a colon, or -1; and whether it surely is."""
    day = rf"({DATE})([T ]00?:00(:00)?)?|\d{{8}}"
    if not rows or date >= len(rows[0]) or not all(re.fullmatch(day, row[date]) for row in rows):
        return -1, False
    if any(re.match(CLOCK, cell) for cell in rows[-1][max(date - 1, 0) : date + 2]):
        return -1, False
    doubted = -1
    for i in (i for i in (date + 1, date - 1) if 0 <= i < len(rows[0])):
        cells, name = [row[i] for row in rows if row[i]], "".join(names[i : i + 1])
        if not cells or _ZONE_NAME.search(name):
            continue
        is_clock = all(re.fullmatch(r"([01]\d|2[0-4])(:[0-5]\d)+", _with_colons(c)) for c in cells)
        is_padded = is_clock and {*map(len, cells)} in ({4}, {6})
        if _CLOCK_NAME.match(name):
            is_sure = is_clock and max(map(len, cells)) > 2 and not _DURATION.search(name)
        elif is_padded and (not name or min(cells)[0] == "0"):
            is_sure = not name and i > date and min(cells)[0] == "0"  # a station's number leads
        else:
            continue
        has_values = any(
            NUMBER.fullmatch(c) for row in rows for k, c in enumerate(row) if k not in (i, date)
        )
        if is_sure and has_values:
            return i, True
        doubted = max(doubted, i)
    return doubted, False


def stamps_in(frame: Any, columns: Sequence[int]) -> list[str]:
    return [*map(_stamp, frame[columns].to_numpy().tolist())]


def _stamp(cells: Sequence[str]) -> str:
    date, *rest = map(str.strip, cells)
    if compact := re.fullmatch(COMPACT, date):
        date = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    return _IDLE.sub("", " ".join([date, *map(_with_colons, rest)])).strip()


def _with_colons(cell: str) -> str:
    """As 09:00 for 900 or 0900."""
    if not cell.isdecimal():
        return cell
    return ":".join(re.findall("..?", cell.zfill(4 if len(cell) < 5 else 6)))


def refuse_day_counts(at: Array, name: str, start: datetime | None) -> None:
    """A spreadsheet saves its dates as days since 1900 if their cells have lost their format."""
    if start is None or not 20_000 < at.min() <= at.max() < 80_000 or _DURATION.search(name):
        return
    today = (start.replace(tzinfo=None) - datetime(1899, 12, 30)).days
    is_near = at.min() - 366 < today < at.max() + 366 and at.max() - at.min() < 3660
    if is_near or name.lower().startswith("dat"):
        raise InputError(
            f"its time {at[0]:.10g} seems to be a spreadsheet's count of days; format the column "
            "as dates and save it again, or if it has seconds, call it `time (s)`"
        )
