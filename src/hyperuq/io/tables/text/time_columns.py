"""The columns that together tell a row's time: a date, a clock and a zone."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.text.dates import CLOCK, DATE, STAMP, WEEKDAY, has_clock
from hyperuq.io.tables.text.numerals import NUMBER
from hyperuq.io.tables.text.zones import is_zone

Rows = Sequence[Sequence[str]]
COMPACT = r"(1[7-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?"
_IDLE = re.compile(r"[T ]00?:00(:00)?(?= \d\d?:)")  # a date's midnight, before its clock's column
_ZONE_NAME = re.compile(r"(?<![a-z])tz|time.?zone|utc.?offset", re.IGNORECASE)
IN_MINUTES = re.compile(r"(?<![:a-z])m(m|ins?)?:s(s|ecs?)?\b|[(\[]min(ute)?s?[])]", re.IGNORECASE)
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

    def fits(i: int) -> bool:
        cell = row[i] if 0 <= i < len(row) and i not in found else ""
        clock = re.match(f"{CLOCK}|[ap]m$", cell, re.IGNORECASE)
        zone = cell and _is_zone_column(row, names, i)
        # In all rows, as a midnight may be written without its clock.
        joined = (_stamp([one[k] for k in [*found, i]]) for one in rows[-5:])
        return bool(clock or zone) and all(map(STAMP.fullmatch, joined))

    clock, is_sure = clock_beside(rows, names, first)
    if found == [first] and is_sure:
        found.append(clock)
    elif found == [first] and not fits(first + 1):
        if first + 1 < len(row) and re.fullmatch(WEEKDAY, row[first + 1]) and fits(first + 2):
            found.append(first + 2)
        elif fits(first - 1) and re.match(CLOCK, row[first - 1]):
            found.append(first - 1)
    while fits(after := max(found) + 1):
        found.append(after)
    return found + [i for i, name in enumerate(names) if _ZONE_NAME.search(name) and fits(i)][:1]


def _is_zone_column(row: Sequence[str], names: Sequence[str], column: int) -> bool:
    cell, name = row[column], "".join(names[column : column + 1])
    is_named = bool(_ZONE_NAME.search(name))
    offset = r"(UTC|GMT)[-+][\d:]+|[-+]\d\d:\d\d" + r"|[-+]\d{4}" * is_named
    offset += "|[A-Z]{1,2}[SD]T" * (is_expected := is_named or (not name and cell.isupper()))
    return is_zone(cell, is_expected) or bool(re.fullmatch(offset, cell))


def stated_time_columns(
    row: Sequence[str], names: Sequence[str], parts: Sequence[int], date_format: str | None
) -> list[int]:
    """Return the columns that the user lists, or that a format needs; then that of the zone."""
    found, words = list(parts), len((date_format or "").split())
    while sum(len(row[i].split()) for i in found if i < len(row)) < words:
        if found[-1] + 1 >= len(row) - 1:
            break
        found.append(found[-1] + 1)
    lacks_clock = not has_clock(date_format) if date_format else len(parts) in (1, 3)
    if lacks_clock and re.fullmatch(CLOCK, "".join(row[max(found) + 1 :][:1]), re.IGNORECASE):
        found.append(max(found) + 1)
    near = [i for i, name in enumerate(names) if _ZONE_NAME.search(name)] + [max(found) + 1]
    zones = [i for i in near if i < len(row) and i not in found and _is_zone_column(row, names, i)]
    return found + zones[:1]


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


def stamps_in(frame: Any, columns: Sequence[int], parts: int, as_typed: bool) -> list[str]:
    """Join each row's time. The first so many `parts` are its year, month, day and so on."""
    rows = ([cell.strip() for cell in row] for row in frame[columns].to_numpy().tolist())
    if as_typed:
        return [" ".join(filter(None, row)) for row in rows]
    return [_stamp([_from_parts(row[:parts]), *row[parts:]] if parts > 2 else row) for row in rows]


def _from_parts(cells: Sequence[str]) -> str:
    """Return 2015-6-20 9:05:00 for 2015, 6, 20, 9, 5. A clock may also stand in one cell."""
    plain = [
        f"{float(one):.10g}" if re.fullmatch(r"\d+\.\d*(e\S+)?", one) else one for one in cells
    ]
    date, clock = "-".join(plain[:3]), plain[3:]
    if len(clock) == 1 and (len(clock[0]) > 2 and not re.search("[.,]", clock[0])):
        return f"{date} {_with_colons(clock[0])}"
    hour, *rest = [*clock, "0", "0", "0"][:3]
    return f"{date} {hour}:" + ":".join(re.sub(r"^\d(?!\d)", r"0\g<0>", one) for one in rest)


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
