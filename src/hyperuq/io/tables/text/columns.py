"""Selection of a text table's columns: by the user's `columns`, or from its header and rows.

A `RawTable` is the file split into cells of text. A `Header` is one way to read a line as column
names, and its `misfit` is "" if the names fit the columns.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hyperuq.errors import InputError, unknown
from hyperuq.io.tables.options import CHOOSE_TWO
from hyperuq.io.tables.text.axis_names import axis_called
from hyperuq.io.tables.text.dates import DATE
from hyperuq.io.tables.text.headers import UNIT, Header, headers_of
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.time_columns import is_stamp, stated_time_columns, time_columns
from hyperuq.settings import Raw

BAD_COLUMNS = (
    "`columns` must be two names or numbers from 1, or three for x, y and z; in place of the "
    "time, a list may give its year, month, day, and perhaps hour, minute and second"
)
# The name of a column of times.
TIME = re.compile(r"(t|time|date|datetime|zeit)(?![^\W_])", re.IGNORECASE)


class Choice(NamedTuple):
    """The selected columns, counted from 0, and the header that names them."""

    columns: list[int]
    header: Header = Header(0, [], "")  # by default, no header
    last: int | None = None  # the number of columns allowed, if more would be ambiguous
    parts: Sequence[int] = ()  # the columns of year, month, day and so on, if the user lists them

    @property
    def names(self) -> list[str]:
        names = self.header.names
        return [names[i] if i < len(names) else "" for i in self.columns]


def key_of(name: str) -> str:
    """Normalise a column's name for comparison: in lower case, and without its unit."""
    return " ".join(UNIT.sub("", name).casefold().split())


def _is_called(name: str, wanted: str) -> bool:
    """Tell whether two column names match. Their units must agree only if both have one."""
    units = [re.sub(r"\W", "", "".join(UNIT.findall(one.casefold()))) for one in (name, wanted)]
    return key_of(name) == key_of(wanted) and (not all(units) or units[0] == units[1])


def choose(table: RawTable, columns: Sequence[Raw] | None, most: int = 3) -> Choice:
    """Select the columns to read, at most `most` of them.

    Without `columns`, three columns are x, y and z. Any other table has a coordinate or a time,
    and one column of values.
    """
    if columns and isinstance(columns[0], list | tuple):
        if len(columns) != 2 or not 1 <= len(columns[0]) <= 6:
            raise InputError(BAD_COLUMNS)
        choice = named(table, [*columns[0], columns[1]])
        *parts, last = choice.columns
        return choice._replace(columns=[parts[0], last], parts=parts)
    if columns is not None:
        choice = named(table, columns)
        time_parts = times_of(table, choice) if len(columns) > 2 else []
        kept = [i for i in choice.columns if i == choice.columns[0] or i not in time_parts]
        if not 2 <= len(kept) <= most:
            raise InputError(BAD_COLUMNS)
        return choice._replace(columns=kept)
    header, rows = plain_header(table), table.sample
    for first, cell in enumerate(table.typical):
        has_stated_format = table.options.date_format and (first == 0 and table.is_value(cell))
        if has_stated_format or (is_stamp(cell) and (first == 0 or re.match(DATE, cell))):
            # A station's number may stand before the date.
            later_columns = range(first + 1 if len(rows[-1]) > 2 else 0, len(rows[-1]))
            others = sorted({*later_columns} - {*times_of(table, Choice([first]))})
            values = [i for i in others if any(table.is_number(row[i]) for row in rows)]
            # Each USGS NWIS series has a column of codes, and may hold only "Ice", not numbers.
            usgs_series = [name for name in header.names if f"{name}_cd" in header.names]
            if len(values) != 1 or len(usgs_series) > 1:
                raise InputError(f"{CHOOSE_TWO}{', from ' * bool(header.names)}{listed(header)}")
            return Choice([first, *values], header)
    # An unnamed first column of row labels is not data.
    skipped = int(table.has_row_names(header.names))
    last_rows = [table.cells(one)[skipped:] for one in table.rows[-3:]]
    numeric_rows = [row[skipped:] for row in rows if all(map(table.is_number, row[skipped:][:3]))]
    if (
        most < 3
        or not numeric_rows
        or min(map(len, [*last_rows, numeric_rows[0]])) < 3
        or any(numeric_rows[0][3:])
    ):
        return Choice([skipped, skipped + 1], header, skipped + 2)
    return Choice([skipped + i for i in _xyz(table, skipped)], header, skipped + 3)


def plain_header(table: RawTable) -> Header:
    """Return the most likely header, when the user asks for no column by name.

    It is the most complete one that fits the columns, and of several the first, as a row of units
    comes after the names.
    """
    fitting = [one for one in headers_of(table) if not one.misfit]

    def rank(one: Header) -> tuple[bool, bool]:
        """Prefer a header with enough names, and then an early one that is not a comment."""
        return len(one.names) >= len(table.typical) - 1, one.line in table.lines[:50]

    # With line=0, the search for the first data row begins at the top of the file.
    return max(fitting, key=rank, default=Header(0, [], ""))._replace(line=0)


def times_of(table: RawTable, choice: Choice) -> list[int]:
    """Return the columns of date, time of day and zone, or [] if the coordinate is no time."""
    names, form = choice.header.names or plain_header(table).names, table.options.date_format
    if choice.parts or form:
        return stated_time_columns(table.typical, names, choice.parts or choice.columns[:1], form)
    return time_columns(table.sample, names, choice.columns[0])


def described(choice: Choice, rows: int) -> str:
    """Describe the selected columns by number and name, and count the rows, for the user."""
    every = choice._replace(columns=[*choice.parts, *choice.columns[bool(choice.parts) :]])
    each = (f"{i + 1} {name}".strip() for i, name in zip(every.columns, every.names, strict=True))
    return f"columns {', '.join(each)}; {rows:,} rows"


def unit_of(table: RawTable, choice: Choice, column: int) -> str:
    """Return a column's unit, from brackets in its name or from a row of units, or else ""."""
    fitting = [
        one for one in headers_of(table) if not one.misfit and one.line >= choice.header.line
    ]
    name, *below = (
        "".join(one.names[column : column + 1]) for one in (choice.header, *fitting[-1:])
    )
    found = UNIT.findall(" ".join([name, *below])) or [one for one in below if one != name]
    return found[0].strip(" ()[]") if found else ""


def listed(header: Header) -> str:
    """Return a header's names joined by commas, for a message."""
    return ", ".join(filter(None, header.names))


def _xyz(table: RawTable, skipped: int) -> list[int]:
    """Return the positions of x, y and z: 0, 1 and 2, unless a header gives another order.

    They are counted after the first `skipped` columns, which hold row labels.
    """
    for header in headers_of(table):
        names = [*filter(None, header.names[skipped:])]
        axes = [*map(axis_called, names)]
        named_axes = [axis for axis in axes if axis]
        if len(names) != 3:  # names with spaces, or a title
            if sorted(named_axes) == ["x", "y"] and axes[0] == "y":
                return [1, 0, 2]
        elif sorted(axes[:2]) == ["x", "y"] or sorted(axes) == ["", "x", "y"]:
            x, y = axes.index("x"), axes.index("y")
            return [x, y, 3 - x - y]
        elif any(axis not in ("", usual) for axis, usual in zip(axes, "xyz", strict=True)):
            raise InputError(
                f"its header {listed(header).lower()} is unclear; give three `columns`"
            )
    return [0, 1, 2]


def named(table: RawTable, columns: Sequence[Raw]) -> Choice:
    """Select the columns that the user gives by name, or by number from 1."""
    if not all(isinstance(one, str) or (type(one) is int and one > 0) for one in columns):
        raise InputError(BAD_COLUMNS)
    wanted = [one for one in columns if isinstance(one, str)]
    headers = headers_of(table, wanted)

    def matches(header: Header, name: str) -> list[int]:
        """Return the columns with this name. An exact match wins, as MM is months, mm minutes."""
        exact = [i for i, one in enumerate(header.names) if one == name]
        exact = exact or [
            i for i, one in enumerate(header.names) if one.casefold() == name.casefold()
        ]
        return exact or [i for i, one in enumerate(header.names) if _is_called(one, name)]

    def rank(one: Header) -> tuple[int, ...]:
        """Rank a header. Of two lines with all the names, the earlier is only a note."""
        found = sum(bool(matches(one, name)) for name in wanted)
        if found < len(wanted):
            return found, sum(not table.is_value(name) for name in one.names)
        return found, not one.misfit, one.line < first_row, min(one.line, first_row)

    rows = (n for n, line in enumerate(table.top, 1) if table.is_like_a_row(line))
    first_row = next(rows, len(table.top))
    header = max(headers, key=rank, default=Header(0, [], "")) if wanted else plain_header(table)
    for name in wanted:
        if len(matches(header, name)) > 1:
            raise InputError(f"is ambiguous: two columns are called {key_of(name)!r}")
        if not matches(header, name):
            known = [key_of(one) for one in header.names if one and not table.is_value(one)]
            if other := [one for one in header.names if key_of(one) == key_of(name)]:
                raise InputError(f"has a column {other[0]!r}, but not {name!r}")
            key = "header_row" if "".join([name, *known]).isascii() else "encoding"
            hint = f"; if its header is misread, give `{key}`"
            raise InputError(unknown("column", key_of(name), known) + hint)
    chosen = [matches(header, one)[0] if isinstance(one, str) else one - 1 for one in columns]
    if "spaces" in header.misfit and sorted(chosen) != [*range(len(chosen))]:
        header = _counted_from_the_left(header, chosen, len(table.typical))
    if len(set(chosen)) < len(chosen) and len(set(columns)) == len(columns):
        raise InputError(f"`columns` names column {max(chosen, key=chosen.count) + 1} twice")
    return Choice(chosen, header if wanted else header._replace(assumed=""))


def _counted_from_the_left(header: Header, chosen: list[int], width: int) -> Header:
    """Add a warning to a header that has more words than the table has columns.

    Refuse it if the extra words may come before a chosen column. Two neighbouring words that are
    not chosen, such as "Station name", may be one column, which would shift those after them.
    """
    others = [i for i in range(max(chosen)) if i not in chosen]
    may_be_before = any(i + 1 in others for i in others)
    if max(chosen) >= width - may_be_before:
        raise InputError(f"is ambiguous: {header.misfit}, or give `columns` by number")
    return header._replace(assumed=f"has its columns counted from the left, as {header.misfit}")
