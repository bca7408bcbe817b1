"""The values in the chosen columns of a table."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import HUGE, Array, marks_among, marks_in_coordinate, refuse_marks
from hyperuq.io.tables.text.columns import CHOOSE_TWO, Choice, plain_header, times_of
from hyperuq.io.tables.text.dates import Reading, Times, seconds_of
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

_GROUPS = ": a space or an apostrophe may mark thousands; give `thousands`, or name each column"
_TOTAL = re.compile(r"\s*(grand )?(total|sum|summe|average):?\s*", re.IGNORECASE)
_ZONE_LINE = re.compile(r"time ?zone *[:=](.{1,40})$", re.IGNORECASE | re.MULTILINE)


class Columns(NamedTuple):
    values: Array  # [column, row]
    lines: Array
    frame: Any  # all cells, as text
    is_nodata: Array  # by row: whether the key `nodata` names its last value
    since: str = ""  # see `Times`, if the first has dates
    zone: TableZone | None = None
    note: str = ""


def all_of(*notes: str) -> str:
    """Join warnings into one, which follows a file's name."""
    return "; and it ".join(filter(None, notes))


def read(sheet: RawTable, choice: Choice, start: datetime | None = None, whole: int = 2) -> Columns:
    """The first so many columns must be `whole`. Beside dates, a word is a gap too."""
    columns, times = choice.columns, times_of(sheet, choice)
    first, skipped = _first_row(sheet, choice, bool(times))
    frame, widths = sheet.body(first)
    frame = frame.reindex(columns=range(max(frame.shape[1], *(i + 1 for i in (*columns, *times)))))
    frame = frame.fillna("")
    numbers = numbers_in(
        frame[columns[bool(times) :]], sheet.separator, sheet.options.number_format
    )
    faults = _faults(sheet, choice, frame, widths, numbers, whole if not times else None)
    if (rows := np.any([*faults.values(), np.zeros(len(frame))], axis=0)).any():
        row = int(rows.argmax())
        cause = next(key for key, where in faults.items() if where[row])
        if cause == "text":
            cell = frame.iat[row, columns[bool(times) + numbers.is_text[:, row].argmax()]]
            cause = f": {sheet.options.number_format.why_no_number(cell.strip())}"
        below = map(sheet.cells, sheet.rows[first + row : first + 20])
        if any(len(one) > 1 and not re.search(r"(^| )[-+.]?\d", " ".join(one)) for one in below):
            cause += "; if the table begins further down, give `header_row`"
        raise InputError(sheet.place(first + row) + cause)
    notes = [numbers.note, choice.header.assumed, skipped, *_doubted_lines(sheet, choice, frame)]
    values, lines = numbers.values, sheet.lines[first:]
    names = plain_header(sheet).names
    if not times and start and len(columns) == 2 and frame[columns[0]].str.fullmatch(COMPACT).all():
        clock, is_sure = clock_beside(sheet.sample, names, columns[0])
        times, values = [columns[0], *[clock] * (is_sure and clock not in columns)], values[1:]
    if not times:
        return Columns(values, lines, frame, numbers.is_nodata[-1], note=all_of(*notes))
    clock, _ = clock_beside(sheet.sample, names, times[0])
    if clock >= 0 and clock not in times + columns:
        fix = f"if column {clock + 1} is their clock, list it in `columns`, and give `date_format`"
        notes.append(f"has dates that are taken for midnights; {fix}")
    at, since, zone, told = _times(sheet, choice, frame, times, lines, start)
    values, note = np.vstack([at, values]), all_of(*told, *notes)
    return Columns(values, lines, frame, numbers.is_nodata[-1], since, zone, note)


def _times(
    sheet: RawTable,
    choice: Choice,
    frame: Any,
    times: Sequence[int],
    lines: Array,
    start: datetime | None,
) -> Times:
    """Read the times, in the zone and the unit that the lines above them declare."""
    options = sheet.options
    fitting = [one for one in sheet.headers() if not one.misfit and one.line >= choice.header.line]
    names, *units = (
        " ".join(choice._replace(columns=list(times), header=one).names)
        for one in (choice.header, *fitting[-1:])
    )
    top = "\n".join([*sheet.title, *sheet.top])
    zone = zone_in(" ".join([names, *units])) or zone_in(" ".join(_ZONE_LINE.findall(top)), True)
    is_stated = bool(re.fullmatch(r"%M:%S(\.%f)?", options.date_format or ""))
    in_minutes = is_stated or any(map(IN_MINUTES.search, [names, *units]))
    form = None if is_stated else options.date_format  # strptime would stop at 59 minutes
    how = Reading(start, options.timezone, options.dayfirst, form, zone, in_minutes)
    stamps = stamps_in(frame, times, len(choice.parts), as_typed=bool(form))
    found = seconds_of(stamps, lines, how)
    if in_minutes or form or not re.fullmatch(r"\d+:\d\d", stamps[0]):
        return found
    doubt = 'has times that are read as hh:mm; for mm:ss, give `date_format: "%M:%S"`'
    return found._replace(notes=[*found.notes, doubt * bool(re.search(r"(?i)(?<!:)mm:ss", top))])


def _first_row(sheet: RawTable, choice: Choice, is_dated: bool) -> tuple[int, str]:
    """Return the first with a value in a chosen column that is not a title, a header or its units.

    A warning comes with it if the line before may be a row with a typing error.
    """
    doubted, headed = "", bool(choice.header.line)
    for i in range(int(np.searchsorted(sheet.lines, choice.header.line + 1)), len(sheet.rows)):
        cells = sheet.cells(sheet.rows[i])
        row = [cells[k] if k < len(cells) else "" for k in choice.columns]
        values = [*map(sheet.is_value, row)]
        text = [one for one in row if not (sheet.is_value(one) or GAP.fullmatch(one))]
        title = text and (sheet.separator == " " or not values[0]) and sum(values) < 2
        title = title or len(cells) < 2 or (not is_dated and any(map(is_stamp, row)))
        if any(values) and not title:
            return i, doubted
        fits = len(cells) == len(sheet.typical)
        if fits and any(values) and any(one.startswith("#") for one in text):
            return i, ""  # a spreadsheet's error, such as #VALUE!
        doubted = f"has {sheet.place(i)}, which is left out as a note" * (
            fits and any(values) and headed
        )
        headed |= fits and not any(values)
    if sheet.rows and any(map(GROUPED.fullmatch, last := sheet.cells(sheet.rows[-1]))):
        cell = next(filter(GROUPED.fullmatch, last))
        raise InputError(f"{sheet.place(-1)}: {sheet.options.number_format.why_no_number(cell)}")
    count = "two" if len(choice.columns) == 2 else "three"
    hint = f"; the last is {sheet.place(-1)}" if sheet.rows else ""
    hint += ". Give its `date_format` if it has a date" * bool(re.search(r"\(.*\d", hint))
    hint += ", or its `encoding`" * (not hint.isascii())
    raise InputError(f"has no rows of {count} numbers{hint}")


def _faults(
    sheet: RawTable, choice: Choice, frame: Any, widths: Array, numbers: Numbers, whole: int | None
) -> dict[str, Array]:
    """Return, for each cause of a refusal, the rows that have it. `whole` is None beside dates."""
    columns, faults = choice.columns, dict[str, Any]()
    if whole is not None:
        faults["text"] = numbers.is_text.any(axis=0)
        gaps = np.isnan(numbers.values)
        gaps[-1] &= ~numbers.is_nodata[-1]
        faults[": has a gap" + "; `nodata` would leave it out" * (len(columns) == 2)] = gaps[
            :whole
        ].any(axis=0) | (widths <= max(columns))
    else:
        words, form = frame[columns[-1]].str.strip(), sheet.options.number_format
        numeric = (
            r"[-+]?[\d.,' ]*\d"
            if form.decimal or form.thousands
            else r"[-+]?[\d.,]+[\s'\u2019]\d{3}.*"
        )
        faults["text"] = numbers.is_text[-1] & words.str.fullmatch(numeric)
        if sheet.separator == " " and choice.header.misfit == "?":  # more cells than names
            faults[_GROUPS] = (words + " " + frame.get(columns[-1] + 1, "")).str.fullmatch(GROUPED)
    if _total_in(frame) == 0:
        faults[" sums up the others; delete it"] = np.arange(len(frame)) == len(frame) - 1
    if choice.last is not None:
        more = frame.iloc[:, choice.last :].map(str.strip).to_numpy() != ""
        other = ", or three for x, y and z"
        if re.fullmatch(r"(1[89]|2[01])\d\d", frame.iat[0, 0].strip()):
            other = ". For a date in several, give a list, as in `columns: [[1, 2, 3, 4], 5]`"
        faults[f" {CHOOSE_TWO}{other}"] = more.any(axis=1)
    elif sheet.separator in " ,":
        faults[" is ambiguous: it has another number of columns than above"] = widths != widths[0]
    return faults


def _total_in(frame: Any) -> int | None:
    """Return the column in which only the last row has a label such as Total."""
    labelled = (i for i, cell in enumerate(frame.iloc[-1]) if _TOTAL.fullmatch(cell))
    return next((i for i in labelled if (frame[i] == frame.iat[-1, i]).sum() == 1), None)


def _doubted_lines(sheet: RawTable, choice: Choice, frame: Any) -> list[str]:
    """Return warnings of lines that may be rows and are left out, or the other way round."""
    notes = []
    if sheet.doubted and 0 not in choice.columns:
        fix = "put a space after the # of a comment, or a label in quotes"
        notes.append(
            f"has line {sheet.doubted}, which is like a row, but taken for a comment; {fix}"
        )
    width = len(sheet.typical)
    for n, line in sheet.continued.items():
        if len(sheet.cells(line := line.replace('"', ""))) == width and sheet.is_like_a_row(line):
            notes.append(f"has line {n}, which is like a row, but lies within a quoted cell")
            break
    if _total_in(frame):
        notes.append(f"has {sheet.place(-1)}, which is read as a row, but may sum up the others")
    return notes


def marks_in(found: Columns) -> tuple[Array, Array]:
    """Return which places and which values of a series are usual marks for no data."""
    at, values = found.values
    marks = marks_in_coordinate(at)
    if len(at) > 1 and values[-1] == values[-2] and at[-2] < at[-1] < HUGE:
        marks[-1] = False  # as in a hydrograph that holds its last value until t = 9999
    return marks, marks_among(values) & ~np.isnan(values)


def check_marks(found: Columns) -> None:
    for marks, column in zip(marks_in(found), found.values, strict=True):
        refuse_marks(marks, column, found.lines)
