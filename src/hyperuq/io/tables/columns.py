"""Which columns of a sheet are meant, and their values."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError, unknown
from hyperuq.io.tables.dates import DATE, Reading, seconds_of, zone_in
from hyperuq.io.tables.marks import HUGE, Array, marks_among, marks_in_coordinate
from hyperuq.io.tables.numerals import GAP, GROUPED, NUMBER, numbers_in
from hyperuq.io.tables.sheets import UNIT, Header, Sheet, is_value
from hyperuq.io.tables.surfaces import refuse_marks
from hyperuq.io.tables.systems import axis_called
from hyperuq.io.tables.times import COMPACT, clock_beside, is_stamp, stamps_in, time_columns
from hyperuq.settings import Raw

CHOOSE_TWO = (
    "is ambiguous: it has more than two columns, or decimal commas between commas; "
    "choose two with {file: ..., columns: [..., ...]}"
)
BAD_COLUMNS = "`columns` must be two names or numbers from 1, or three for x, y and z"
TIME = re.compile(r"(t|time|date|datetime|zeit)(?![^\W_])", re.IGNORECASE)
_GROUPS = ": a space or an apostrophe may mark thousands; remove it, or name each column"
_TOTAL = re.compile(r"(grand )?(total|sum|summe|average):?", re.IGNORECASE)


class Choice(NamedTuple):
    columns: list[int]
    header: Header = Header(0, [], "")
    last: int | None = None  # the number of columns, if more would be ambiguous

    @property
    def names(self) -> list[str]:
        names = self.header.names
        return [names[i] if i < len(names) else "" for i in self.columns]


class Columns(NamedTuple):
    values: Array  # [column, row]
    lines: Array
    frame: Any
    since: str = ""  # see `seconds_of`, if the first has dates
    note: str = ""


def key_of(name: str) -> str:
    return " ".join(UNIT.sub("", name).casefold().split())


def _is_called(name: str, wanted: str) -> bool:
    """Either may leave out its unit, but feet are not metres."""
    units = [re.sub(r"\W", "", "".join(UNIT.findall(one.casefold()))) for one in (name, wanted)]
    return key_of(name) == key_of(wanted) and (not all(units) or units[0] == units[1])


def choose(sheet: Sheet, columns: Sequence[Raw] | None, most: int = 3) -> Choice:
    """Without `columns`: x, y and z if there are three, or else a coordinate and its values."""
    if columns is not None:
        choice = named(sheet, columns)
        dated = _time_columns(sheet, choice.columns[0]) if len(columns) > 2 else []
        own = [i for i in choice.columns if i == choice.columns[0] or i not in dated]
        if not 2 <= len(own) <= most:
            raise InputError(BAD_COLUMNS)
        return choice._replace(columns=own)
    header, rows = plain_header(sheet), sheet.sample
    for first, cell in enumerate(sheet.typical):
        if is_stamp(cell) and (first == 0 or re.match(DATE, cell)):
            # A station's number may stand before the date.
            after = range(first + 1 if len(rows[-1]) > 2 else 0, len(rows[-1]))
            others = sorted({*after} - {*_time_columns(sheet, first)})
            values = [i for i in others if any(NUMBER.fullmatch(row[i]) for row in rows)]
            # A series of NWIS has a column of codes, and may be all ice.
            series = [name for name in header.names if f"{name}_cd" in header.names]
            if len(values) != 1 or len(series) > 1:
                raise InputError(f"{CHOOSE_TWO}{', from ' * bool(header.names)}{listed(header)}")
            return Choice([first, *values], header)
    skipped = int(sheet.has_row_names(header.names))
    ends = [sheet.cells(one)[skipped:] for one in sheet.rows[-3:]]
    full = [row[skipped:] for row in rows if all(map(NUMBER.fullmatch, row[skipped:][:3]))]
    if most < 3 or not full or min(map(len, [*ends, full[0]])) < 3 or any(full[0][3:]):
        return Choice([skipped, skipped + 1], header, skipped + 2)
    return Choice([skipped + i for i in _xyz(sheet, skipped)], header, skipped + 3)


def plain_header(sheet: Sheet) -> Header:
    """The fullest of those that fit, and of these the first, as units follow names."""
    fitting = [one for one in sheet.headers() if not one.misfit]

    def worth(one: Header) -> tuple[bool, bool]:
        return len(one.names) >= len(sheet.typical) - 1, one.line in sheet.lines[:50]

    return max(fitting, key=worth, default=Header(0, [], ""))._replace(line=0)


def _time_columns(sheet: Sheet, chosen: int) -> list[int]:
    return time_columns(sheet.sample, plain_header(sheet).names, chosen)


def listed(header: Header) -> str:
    return ", ".join(filter(None, header.names))


def _xyz(sheet: Sheet, skipped: int) -> list[int]:
    """In this order, unless a header says otherwise."""
    for header in sheet.headers():
        names = [*filter(None, header.names[skipped:])]
        axes = [*map(axis_called, names)]
        told = [axis for axis in axes if axis]
        if len(names) != 3:  # names with spaces, or a title
            if sorted(told) == ["x", "y"] and axes[0] == "y":
                return [1, 0, 2]
        elif sorted(axes[:2]) == ["x", "y"] or sorted(axes) == ["", "x", "y"]:
            x, y = axes.index("x"), axes.index("y")
            return [x, y, 3 - x - y]
        elif any(axis not in ("", usual) for axis, usual in zip(axes, "xyz", strict=True)):
            raise InputError(
                f"its header {listed(header).lower()} is unclear; give three `columns`"
            )
    return [0, 1, 2]


def named(sheet: Sheet, columns: Sequence[Raw]) -> Choice:
    if not all(isinstance(one, str) or (type(one) is int and one > 0) for one in columns):
        raise InputError(BAD_COLUMNS)
    wanted = [one for one in columns if isinstance(one, str)]
    headers = sheet.headers(wanted)

    def places(header: Header, name: str) -> list[int]:
        exact = [i for i, one in enumerate(header.names) if one.casefold() == name.casefold()]
        return exact or [i for i, one in enumerate(header.names) if _is_called(one, name)]

    def worth(one: Header) -> tuple[int, int]:
        found = sum(bool(places(one, name)) for name in wanted)
        return found, 0 if found == len(wanted) else sum(not is_value(n) for n in one.names)

    header = max(headers, key=worth, default=Header(0, [], "")) if wanted else plain_header(sheet)
    for name in wanted:
        if len(places(header, name)) > 1:
            raise InputError(f"is ambiguous: two columns are called {key_of(name)!r}")
        if not places(header, name):
            known = [key_of(one) for one in header.names if one and not is_value(one)]
            if other := [one for one in header.names if key_of(one) == key_of(name)]:
                raise InputError(f"has a column {other[0]!r}, but not {name!r}")
            raise InputError(unknown("column", key_of(name), known))
    chosen = [places(header, one)[0] if isinstance(one, str) else one - 1 for one in columns]
    leading = sorted(chosen) == [*range(len(chosen))] and "spaces" in header.misfit
    if header.misfit not in ("", "?") and not leading:
        raise InputError(f"is ambiguous: {header.misfit}")
    if len(set(chosen)) < len(chosen) and len(set(columns)) == len(columns):
        raise InputError(f"`columns` names column {max(chosen, key=chosen.count) + 1} twice")
    return Choice(chosen, header if wanted else header._replace(assumed=""))


def _first_row(sheet: Sheet, choice: Choice) -> int:
    """The first with a value in a chosen column that is not a title, a header or its units."""
    is_dated, spoilt = _time_columns(sheet, choice.columns[0]), False
    headed = bool(choice.header.line)
    for i in range(int(np.searchsorted(sheet.lines, choice.header.line + 1)), len(sheet.rows)):
        cells = sheet.cells(sheet.rows[i])
        row = [cells[k] if k < len(cells) else "" for k in choice.columns]
        values = [*map(is_value, row)]
        text = [one for one in row if not (is_value(one) or GAP.fullmatch(one))]
        title = text and (sheet.separator == " " or not values[0]) and sum(values) < 2
        title = title or len(cells) < 2 or (not is_dated and any(map(is_stamp, row)))
        if any(values) and not title:
            return i - spoilt
        fits = len(cells) == len(sheet.typical)
        is_error = any(one.startswith("#") for one in text)
        spoilt = fits and any(values) and (headed or is_error)  # a row, if the values follow it
        headed |= fits and not any(values)
    if sheet.rows and any(map(GROUPED.fullmatch, sheet.cells(sheet.rows[-1]))):
        raise InputError(sheet.place(-1) + _GROUPS)
    last = f"; the last is {sheet.place(-1)}" if sheet.rows else ""
    raise InputError(
        f"has no rows of {'two' if len(choice.columns) == 2 else 'three'} numbers{last}"
    )


def read(sheet: Sheet, choice: Choice, how: Reading, whole: int = 2) -> Columns:
    """The first so many columns must be `whole`. Beside dates, a word is a gap too."""
    first, columns = _first_row(sheet, choice), choice.columns
    if sheet.doubted and 0 not in columns:
        raise InputError(
            f"line {sheet.doubted} is ambiguous: it begins with #, but is like a row; "
            "put a space after the # of a comment, or a label in quotes"
        )
    (frame, widths), times = sheet.body(first), _time_columns(sheet, columns[0])
    frame = frame.reindex(columns=range(max(frame.shape[1], max(columns) + 1)), fill_value="")
    values, text, doubt = numbers_in(frame[columns[bool(times) :]], sheet.separator)
    faults: dict[str, Any] = {}
    if not times:
        faults["text"] = text.any(axis=0)
        faults[": has a gap"] = np.isnan(values[:whole]).any(axis=0) | (widths <= max(columns))
    else:
        words = frame[columns[-1]]
        faults[_GROUPS] = words.str.fullmatch(GROUPED)
        if sheet.separator == " " and choice.header.misfit == "?":  # more cells than names
            faults[_GROUPS] |= (words + " " + frame.get(columns[-1] + 1, "")).str.fullmatch(GROUPED)
    if any(_TOTAL.fullmatch(one.strip()) for one in frame.iloc[-1]):
        faults[" sums up the others; delete it"] = np.arange(len(frame)) == len(frame) - 1
    if choice.last is not None:
        more = frame.iloc[:, choice.last :].map(str.strip).to_numpy() != ""
        faults[f" {CHOOSE_TWO}, or three for x, y and z"] = more.any(axis=1)
    elif sheet.separator in " ,":
        faults[" is ambiguous: it has another number of columns than above"] = widths != widths[0]
    if (rows := np.any([*faults.values(), np.zeros(len(frame))], axis=0)).any():
        row = int(rows.argmax())
        cause = next(key for key, where in faults.items() if where[row])
        if cause == "text":
            cause = f": {frame.iat[row, columns[text[:, row].argmax()]].strip()!r} is not a number"
        raise InputError(sheet.place(first + row) + cause)
    lines, doubt = sheet.lines[first:], all_of(doubt, choice.header.assumed)
    every = plain_header(sheet).names
    if not times:
        if not (how.start and len(columns) == 2 and frame[columns[0]].str.fullmatch(COMPACT).all()):
            return Columns(values, lines, frame, note=doubt)
        clock, is_sure = clock_beside(sheet.sample, every, columns[0])
        times, values = [columns[0], *[clock] * (is_sure and clock not in columns)], values[1:]
    clock, _ = clock_beside(sheet.sample, every, times[0])
    if clock >= 0 and clock not in times + columns:
        fix = f"if column {clock + 1} is their clock, write it as 09:00"
        doubt = all_of(doubt, f"has dates that are taken for midnights; {fix}")
    names = " ".join(choice._replace(columns=times).names)
    above = re.findall(r"(?i)time ?zone *[:=](.{1,20})$", "\n".join(sheet.top), re.MULTILINE)
    how = how._replace(zone=how.zone or zone_in(names) or zone_in(" ".join(above)))
    at, since, note = seconds_of(stamps_in(frame, times), lines, how)
    return Columns(np.vstack([at, values]), lines, frame, since, all_of(note, doubt))


def all_of(*notes: str) -> str:
    """As one, to follow a file's name."""
    return "; and it ".join(filter(None, notes))


def check_marks(found: Columns) -> None:
    """Of a coordinate and its values."""
    at, values = found.values
    marks = marks_in_coordinate(at)
    if len(at) > 1 and values[-1] == values[-2] and at[-2] < at[-1] < HUGE:
        marks[-1] = False  # as in a hydrograph that holds its last value until t = 9999
    refuse_marks(marks, at, found.lines)
    refuse_marks(marks_among(values) & ~np.isnan(values), values, found.lines)
