"""Conversion of a text table's selected columns to numbers and times, with checks of each row.

`choice` holds the selected columns and their header, `frame` all cells of the data rows as text,
and `times` the columns of a timestamp. A "gap" is a missing value, and "notes" are warnings.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError, all_of
from hyperuq.io.tables.nodata import HUGE, Array, nodata_in_coordinate, nodata_mask, refuse_nodata
from hyperuq.io.tables.options import CHOOSE_TWO
from hyperuq.io.tables.text.columns import Choice, plain_header, times_of
from hyperuq.io.tables.text.dates import Reading, Times, seconds_of
from hyperuq.io.tables.text.headers import headers_of
from hyperuq.io.tables.text.numerals import GAP, GROUPED, Numbers, numbers_in
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.time_columns import (
    COMPACT,
    IN_MINUTES,
    clock_beside,
    is_stamp,
    stamps_in,
)
from hyperuq.io.tables.text.zones import TableZone, zone_in

_GROUPING = ": a space or an apostrophe may mark thousands; give `thousands`, or name each column"
_TOTAL = re.compile(r"\s*(grand )?(total|sum|summe|average):?\s*", re.IGNORECASE)
_ZONE_LINE = re.compile(r"time ?zone *[:=](.{1,40})$", re.IGNORECASE | re.MULTILINE)


class Columns(NamedTuple):
    """The values of the selected columns, with what messages about them need."""

    values: Array  # [column, row]
    lines: Array  # the line number of each row
    frame: Any  # all cells, as text
    is_nodata: Array  # for each row, whether `nodata` lists its last value
    since: str = ""  # the date of t = 0, if the first column has dates; see `Times`
    zone: TableZone | None = None
    note: str = ""  # a warning


def read(table: RawTable, choice: Choice, start: datetime | None = None, whole: int = 2) -> Columns:
    """Convert the selected columns to numbers, and dates to seconds since `start`.

    The first `whole` columns may have no gaps. In a table with dates, gaps are allowed, and a word
    in place of a value counts as one.
    """
    columns, times = choice.columns, times_of(table, choice)
    first, skipped = _first_row(table, choice, bool(times))
    frame, widths = table.body(first)
    frame = frame.reindex(columns=range(max(frame.shape[1], *(i + 1 for i in (*columns, *times)))))
    frame = frame.fillna("")
    numbers = numbers_in(
        frame[columns[bool(times) :]], table.separator, table.options.number_format
    )
    row_errors = _row_errors(table, choice, frame, widths, numbers, whole if not times else None)
    if (is_faulty := np.any([*row_errors.values(), np.zeros(len(frame))], axis=0)).any():
        row = int(is_faulty.argmax())
        cause = next(key for key, where in row_errors.items() if where[row])
        if cause == "text":
            cell = frame.iat[row, columns[bool(times) + numbers.is_text[:, row].argmax()]]
            cause = f": {table.options.number_format.why_no_number(cell.strip())}"
        below = map(table.cells, table.rows[first + row : first + 20])
        if any(len(one) > 1 and not re.search(r"(^| )[-+.]?\d", " ".join(one)) for one in below):
            cause += "; if the table begins further down, give `header_row`"
        raise InputError(table.place(first + row) + cause)
    notes = [numbers.note, choice.header.assumed, skipped, *_line_warnings(table, choice, frame)]
    values, lines = numbers.values, table.lines[first:]
    names = plain_header(table).names
    # Compact dates such as 20150620 were read as numbers so far.
    if not times and start and len(columns) == 2 and frame[columns[0]].str.fullmatch(COMPACT).all():
        clock, is_sure = clock_beside(table.sample, names, columns[0])
        times, values = ([columns[0], *[clock] * (is_sure and clock not in columns)], values[1:])
    if not times:
        return Columns(values, lines, frame, numbers.is_nodata[-1], note=all_of(*notes))
    clock, _ = clock_beside(table.sample, names, times[0])
    if clock >= 0 and clock not in times + columns:
        fix = f"if column {clock + 1} is their clock, list it in `columns`, and give `date_format`"
        notes.append(f"has dates that are taken for midnights; {fix}")
    at, since, zone, time_notes = _times(table, choice, frame, times, lines, start)
    values, note = np.vstack([at, values]), all_of(*time_notes, *notes)
    return Columns(values, lines, frame, numbers.is_nodata[-1], since, zone, note)


def _times(
    table: RawTable,
    choice: Choice,
    frame: Any,
    times: Sequence[int],
    lines: Array,
    start: datetime | None,
) -> Times:
    """Read the times, in the time zone and the unit that the lines above the data declare."""
    options = table.options
    fitting = [
        one for one in headers_of(table) if not one.misfit and one.line >= choice.header.line
    ]
    names, *units = (
        " ".join(choice._replace(columns=list(times), header=one).names)
        for one in (choice.header, *fitting[-1:])
    )
    top = "\n".join([*table.title, *table.top])
    zone = zone_in(" ".join([names, *units])) or zone_in(" ".join(_ZONE_LINE.findall(top)), True)
    is_stated = bool(re.fullmatch(r"%M:%S(\.%f)?", options.date_format or ""))
    in_minutes = is_stated or any(map(IN_MINUTES.search, [names, *units]))
    form = None if is_stated else options.date_format  # strptime would stop at 59 minutes
    reading = Reading(start, options.timezone, options.dayfirst, form, zone, in_minutes)
    timestamps = stamps_in(frame, times, len(choice.parts), as_typed=bool(form))
    found = seconds_of(timestamps, lines, reading)
    if in_minutes or form or not re.fullmatch(r"\d+:\d\d", timestamps[0]):
        return found
    warning = 'has times that are read as hh:mm; for mm:ss, give `date_format: "%M:%S"`'
    return found._replace(notes=[*found.notes, warning * bool(re.search(r"(?i)(?<!:)mm:ss", top))])


def _first_row(table: RawTable, choice: Choice, is_dated: bool) -> tuple[int, str]:
    """Return the index of the first data row, past any title, header and row of units.

    Also return a warning if the line before it may be a data row with a typo.
    """
    warning, is_below_header = "", bool(choice.header.line)
    for i in range(int(np.searchsorted(table.lines, choice.header.line + 1)), len(table.rows)):
        cells = table.cells(table.rows[i])
        row = [cells[k] if k < len(cells) else "" for k in choice.columns]
        is_value = [*map(table.is_value, row)]
        text = [one for one in row if not (table.is_value(one) or GAP.fullmatch(one))]
        is_title = text and (table.separator == " " or not is_value[0]) and sum(is_value) < 2
        is_title = is_title or len(cells) < 2 or (not is_dated and any(map(is_stamp, row)))
        if any(is_value) and not is_title:
            return i, warning
        has_usual_width = len(cells) == len(table.typical)
        if has_usual_width and any(is_value) and any(one.startswith("#") for one in text):
            return i, ""  # a spreadsheet's error, such as #VALUE!
        warning = f"has {table.place(i)}, which is left out as a note" * (
            has_usual_width and any(is_value) and is_below_header
        )
        is_below_header |= has_usual_width and not any(is_value)
    if table.rows and any(map(GROUPED.fullmatch, last := table.cells(table.rows[-1]))):
        cell = next(filter(GROUPED.fullmatch, last))
        raise InputError(f"{table.place(-1)}: {table.options.number_format.why_no_number(cell)}")
    count = "two" if len(choice.columns) == 2 else "three"
    hint = f"; the last is {table.place(-1)}" if table.rows else ""
    hint += ". Give its `date_format` if it has a date" * bool(re.search(r"\(.*\d", hint))
    hint += ", or its `encoding`" * (not hint.isascii())
    raise InputError(f"has no rows of {count} numbers{hint}")


def _row_errors(
    table: RawTable, choice: Choice, frame: Any, widths: Array, numbers: Numbers, whole: int | None
) -> dict[str, Array]:
    """Return a mask of the offending rows for each error message.

    `whole` is as in `read`, or None for a table with dates. The key "text" stands for a cell that
    is not a number, whose message the caller writes.
    """
    columns, faults = choice.columns, dict[str, Any]()
    if whole is not None:
        faults["text"] = numbers.is_text.any(axis=0)
        gaps = np.isnan(numbers.values)
        gaps[-1] &= ~numbers.is_nodata[-1]
        faults[": has a gap" + "; `nodata` would leave it out" * (len(columns) == 2)] = gaps[
            :whole
        ].any(axis=0) | (widths <= max(columns))
    else:
        words, form = frame[columns[-1]].str.strip(), table.options.number_format
        numeric = (
            r"[-+]?[\d.,' ]*\d"
            if form.decimal or form.thousands
            else r"[-+]?[\d.,]+[\s'\u2019]\d{3}.*"
        )
        faults["text"] = numbers.is_text[-1] & words.str.fullmatch(numeric)
        if table.separator == " " and choice.header.misfit == "?":  # more cells than names
            faults[_GROUPING] = (words + " " + frame.get(columns[-1] + 1, "")).str.fullmatch(
                GROUPED
            )
    if _total_in(frame) == 0:  # the label is in the first column
        faults[" sums up the others; delete it"] = np.arange(len(frame)) == len(frame) - 1
    if choice.last is not None:
        more = frame.iloc[:, choice.last :].map(str.strip).to_numpy() != ""
        other = ", or three for x, y and z"
        if re.fullmatch(r"(1[89]|2[01])\d\d", frame.iat[0, 0].strip()):
            other = ". For a date in several, give a list, as in `columns: [[1, 2, 3, 4], 5]`"
        faults[f" {CHOOSE_TWO}{other}"] = more.any(axis=1)
    elif table.separator in " ,":
        faults[" is ambiguous: it has another number of columns than above"] = widths != widths[0]
    return faults


def _total_in(frame: Any) -> int | None:
    """Return the column in which only the last row has a label such as Total, or None."""
    labelled = (i for i, cell in enumerate(frame.iloc[-1]) if _TOTAL.fullmatch(cell))
    return next((i for i in labelled if (frame[i] == frame.iat[-1, i]).sum() == 1), None)


def _line_warnings(table: RawTable, choice: Choice, frame: Any) -> list[str]:
    """Return warnings about lines that may have been wrongly skipped, or wrongly read as data."""
    notes = []
    if table.doubted and 0 not in choice.columns:
        fix = "put a space after the # of a comment, or a label in quotes"
        notes.append(
            f"has line {table.doubted}, which is like a row, but taken for a comment; {fix}"
        )
    width = len(table.typical)
    for n, line in table.continued.items():
        if len(table.cells(line := line.replace('"', ""))) == width and table.is_like_a_row(line):
            notes.append(f"has line {n}, which is like a row, but lies within a quoted cell")
            break
    if _total_in(frame):  # in column 0 it is an error instead
        notes.append(f"has {table.place(-1)}, which is read as a row, but may sum up the others")
    return notes


def marks_in(found: Columns) -> tuple[Array, Array]:
    """Return masks of the likely nodata values in a series' coordinates and in its values."""
    at, values = found.values
    is_nodata = nodata_in_coordinate(at)
    if len(at) > 1 and values[-1] == values[-2] and at[-2] < at[-1] < HUGE:
        is_nodata[-1] = False  # as in a hydrograph that holds its last value until t = 9999
    return is_nodata, nodata_mask(values) & ~np.isnan(values)


def check_marks(found: Columns) -> None:
    """Refuse a series that has a likely nodata value."""
    for is_nodata, column in zip(marks_in(found), found.values, strict=True):
        refuse_nodata(is_nodata, column, found.lines)
