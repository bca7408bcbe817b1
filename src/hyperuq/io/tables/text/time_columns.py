"""Finding and joining the columns of a timestamp: its date, time of day and time zone.

In names, "stamp" is short for timestamp, and "clock" for a time of day. `rows` are sample rows of
a table, as cells of text, and `names` are the names of its columns.
"""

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
# A timestamp without separators: YYYYMMDD, and perhaps hh, mm and ss.
COMPACT = r"(1[7-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?"
_REDUNDANT_MIDNIGHT = re.compile(r"[T ]00?:00(:00)?(?= \d\d?:)")  # before the real time of day
_ZONE_NAME = re.compile(r"(?<![a-z])tz|time.?zone|utc.?offset", re.IGNORECASE)
# A column name such as `mm:ss` or `time (min)`, under which 01:30 is a minute and a half.
IN_MINUTES = re.compile(r"(?<![:a-z])m(m|ins?)?:s(s|ecs?)?\b|[(\[]min(ute)?s?[])]", re.IGNORECASE)
_CLOCK_NAME = re.compile(
    r"(obs\w*?.?)?(time|clock|hh:?mm(:?ss)?|hrmn|hour|(uhr)?zeit|heure|hora)(?![a-z])",
    re.IGNORECASE,
)
# A unit of time in a column name, as in `time (s)`.
_DURATION = re.compile(r"[(\[_](m?s|sec\w*|min\w*|d|days?)\b", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date or a time, and not a plain number."""
    return bool(STAMP.fullmatch(cell)) and not NUMBER.fullmatch(cell)


def time_columns(rows: Rows, names: Sequence[str], chosen: int) -> list[int]:
    """Return the columns of the timestamp that column `chosen` is part of, or [] if none."""
    row = rows[-1] if rows else []
    if chosen >= len(row) or not is_stamp(row[chosen]):
        return []
    first, dates = chosen, [i for i, cell in enumerate(row) if re.fullmatch(DATE, cell)]
    if re.match(CLOCK, row[chosen]) and dates:
        first = max((i for i in dates if i < chosen), default=dates[0])
    found = [*dict.fromkeys([first, chosen])]

    def fits(i: int) -> bool:
        """Tell whether column i extends the timestamp by a time of day, AM or PM, or a zone."""
        cell = row[i] if 0 <= i < len(row) and i not in found else ""
        clock = re.match(f"{CLOCK}|[ap]m$", cell, re.IGNORECASE)
        zone = cell and _is_zone_column(row, names, i)
        # Test several rows, as midnight may be written as a date alone.
        joined = (_timestamp([one[k] for k in [*found, i]]) for one in rows[-5:])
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
    """Tell whether a column holds a time zone or an offset from UTC, by one cell and its name."""
    cell, name = row[column], "".join(names[column : column + 1])
    is_named = bool(_ZONE_NAME.search(name))
    offset = r"(UTC|GMT)[-+][\d:]+|[-+]\d\d:\d\d" + r"|[-+]\d{4}" * is_named
    offset += "|[A-Z]{1,2}[SD]T" * (is_expected := is_named or (not name and cell.isupper()))
    return is_zone(cell, is_expected) or bool(re.fullmatch(offset, cell))


def stated_time_columns(
    row: Sequence[str], names: Sequence[str], parts: Sequence[int], date_format: str | None
) -> list[int]:
    """Return the columns of a timestamp that the user lists or gives a `date_format` for.

    Columns for a missing time of day and for the zone are added, if the table has them.
    """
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
    """Find a column beside the date that may be a time of day without a colon, such as 0930.

    Return its index, or -1, and whether it certainly is one.
    """
    day = rf"({DATE})([T ]00?:00(:00)?)?|\d{{8}}"
    if not rows or date >= len(rows[0]) or not all(re.fullmatch(day, row[date]) for row in rows):
        return -1, False
    if any(re.match(CLOCK, cell) for cell in rows[-1][max(date - 1, 0) : date + 2]):
        return -1, False
    candidate = -1
    for i in (i for i in (date + 1, date - 1) if 0 <= i < len(rows[0])):
        cells, name = [row[i] for row in rows if row[i]], "".join(names[i : i + 1])
        if not cells or _ZONE_NAME.search(name):
            continue
        is_clock = all(re.fullmatch(r"([01]\d|2[0-4])(:[0-5]\d)+", _with_colons(c)) for c in cells)
        is_padded = is_clock and {*map(len, cells)} in ({4}, {6})
        if _CLOCK_NAME.match(name):
            is_sure = is_clock and max(map(len, cells)) > 2 and not _DURATION.search(name)
        elif is_padded and (not name or min(cells)[0] == "0"):
            is_sure = not name and i > date and min(cells)[0] == "0"  # a station id comes first
        else:
            continue
        has_values = any(
            NUMBER.fullmatch(c) for row in rows for k, c in enumerate(row) if k not in (i, date)
        )
        if is_sure and has_values:
            return i, True
        candidate = max(candidate, i)
    return candidate, False


def stamps_in(frame: Any, columns: Sequence[int], parts: int, as_typed: bool) -> list[str]:
    """Join the time columns of each row into one timestamp.

    The first `parts` columns are the year, month, day and so on. With `as_typed`, the cells are
    joined unchanged, for the user's `date_format`.
    """
    rows = ([cell.strip() for cell in row] for row in frame[columns].to_numpy().tolist())
    if as_typed:
        return [" ".join(filter(None, row)) for row in rows]
    return [
        _timestamp([_from_parts(row[:parts]), *row[parts:]] if parts > 2 else row) for row in rows
    ]


def _from_parts(cells: Sequence[str]) -> str:
    """Return 2015-6-20 9:05:00 for 2015, 6, 20, 9, 5. The time of day may also be one cell."""
    plain = [
        f"{float(one):.10g}" if re.fullmatch(r"\d+\.\d*(e\S+)?", one) else one for one in cells
    ]
    date, clock = "-".join(plain[:3]), plain[3:]
    if len(clock) == 1 and (len(clock[0]) > 2 and not re.search("[.,]", clock[0])):
        return f"{date} {_with_colons(clock[0])}"
    hour, *rest = [*clock, "0", "0", "0"][:3]
    return f"{date} {hour}:" + ":".join(re.sub(r"^\d(?!\d)", r"0\g<0>", one) for one in rest)


def _timestamp(cells: Sequence[str]) -> str:
    """Join a date and the cells after it, adding the separators that compact forms lack."""
    date, *rest = map(str.strip, cells)
    if compact := re.fullmatch(COMPACT, date):
        date = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    return _REDUNDANT_MIDNIGHT.sub("", " ".join([date, *map(_with_colons, rest)])).strip()


def _with_colons(cell: str) -> str:
    """Return 09:00 for 900 or 0900."""
    if not cell.isdecimal():
        return cell
    return ":".join(re.findall("..?", cell.zfill(4 if len(cell) < 5 else 6)))


def refuse_day_counts(at: Array, name: str, start: datetime | None) -> None:
    """Refuse times that seem to be a spreadsheet's serial dates, the days since 1900.

    A spreadsheet saves dates like that if their cells have lost their format.
    """
    # These serial dates are the years 1954 to 2119.
    if start is None or not 20_000 < at.min() <= at.max() < 80_000 or _DURATION.search(name):
        return
    start_serial = (start.replace(tzinfo=None) - datetime(1899, 12, 30)).days
    is_near = at.min() - 366 < start_serial < at.max() + 366 and at.max() - at.min() < 3660
    if is_near or name.lower().startswith("dat"):
        raise InputError(
            f"its time {at[0]:.10g} seems to be a spreadsheet's count of days; format the column "
            "as dates and save it again, or if it has seconds, call it `time (s)`"
        )
