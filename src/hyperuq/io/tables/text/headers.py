"""Finding the lines of a text table that may be its header, and aligning them with its columns.

See raw_tables.py for the terms line, row, value and width.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from hyperuq.io.tables.text.dates import CLOCK, DATE
from hyperuq.io.tables.text.raw_tables import RawTable

# A unit in brackets, as in `depth (m)`.
UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^][]*\])")
_LABEL_COLUMN_NAME = re.compile(r".*(id|name|label|point|station|index)|no?r?\.?|", re.IGNORECASE)
_ONE_NAME_SHORT = "has one name too few in its header, so its"
LAST_UNNAMED = (
    f"{_ONE_NAME_SHORT} last column is taken to have none; "
    "if the first counts the rows, name it, or give `columns` by number"
)


class Header(NamedTuple):
    """One way to read a line of the file as the names of the columns."""

    line: int  # counted from 1; 0 if the search for the first row need not start below it
    names: list[str]
    misfit: str  # why the names may not match the columns; "?" if they are too few, "" if they fit
    assumed: str = ""  # a warning about how they were matched


def headers_of(table: RawTable, wanted: Sequence[str] = ()) -> list[Header]:
    """Return every candidate header, with those that fit the columns first.

    Each line above the data is split in each plausible way. `wanted` are the column names that
    the user asks for.
    """
    lines = list(enumerate(table.top, 1))
    if header_row := table.options.header_row:
        above = [lines[header_row - 1]]
    else:
        above = list(takewhile(lambda pair: not table.is_like_a_row(pair[1]), lines))
        # Names may be numbers, and a note above them may look like a row.
        words = [UNIT.sub("", name).casefold() for name in wanted]
        below = lines[len(above) :] if wanted else []
        above += below[:1] + [
            (n, line)
            for n, line in below[1:]
            if all(word in line.casefold() for word in words) and not table.is_like_a_row(line)
        ]
    found = [
        _aligned_header(table, n, names)
        for n, line in above
        for names in _names_in(table, line.lstrip("#%!/ "), wanted)
        if any(names)
    ]
    return sorted(found, key=lambda one: bool(one.misfit))


def _names_in(table: RawTable, line: str, wanted: Sequence[str]) -> Iterator[list[str]]:
    """Yield the ways to split a line into names, keeping units and wanted names whole."""
    unsplit = [UNIT.pattern, *(re.escape(name) for name in wanted if " " in name)]
    hide = str.maketrans(" \t,;", "\1\2\3\4")
    restore = {new: old for old, new in hide.items()}
    if table.separator == " ":
        yield [name.strip('"') for name in re.split(r"\s{2,}|\t", line.strip())]
    else:
        unsplit = [r"\([^()]*\)|\[[^][]*\]"]
    line = re.sub("|".join(unsplit), lambda part: part[0].translate(hide), line, flags=re.I)
    for text in dict.fromkeys([line, re.sub(r"\s(#|//).*", "", line)]):
        yield [name.translate(restore).strip() for name in table.cells(text)]


def _aligned_header(table: RawTable, line: int, names: list[str]) -> Header:
    """Align a line's names with the data columns, and record any mismatch or assumption.

    There may be fewer names than columns: one name may cover a date and its time of day, a
    column of row names may have none, or decimal commas may have been read as separators.
    """
    rows = table.sample or [names]
    width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell)
    misfit = f"its header has {len(names)} names, but its rows have {width} cells"
    stamp = re.search(f"({DATE}) ({CLOCK})", " ".join(rows[-1]), re.IGNORECASE)
    if table.separator == " " and stamp and stamp[1] in rows[-1] and stamp[0] not in rows[-1]:
        end = rows[-1].index(stamp[1]) + len(stamp[0].split())
        # `extra` columns after the date have no name (the time, AM or PM), nor have `lead`
        # columns of row numbers.
        for extra in range(len(stamp[2].split()), 0, -1):
            if 0 <= (lead := width - len(names) - extra) <= table.is_numbered:
                padded = [""] * lead + names
                return Header(
                    line, [*padded[: end - extra], *[""] * extra, *padded[end - extra :]], ""
                )
    if any(names[len(rows[0]) :]) and len(given := [*filter(None, names)]) == width:
        return Header(line, given, "")  # lined up with more tabs than the rows have
    if len(names) >= width:
        spaced = table.separator == " " and len(names) > width
        return Header(line, names, f"{misfit}; put a name with spaces in quotes" * spaced)
    may_be_decimal = table.separator == "," and not any("." in cell for row in rows for cell in row)
    quoted = table.rows[-1].startswith('"')
    is_indexed = table.is_numbered and (quoted or (rows[0][0] == "1" and not may_be_decimal))
    unnamed = not _LABEL_COLUMN_NAME.fullmatch(names[0]) and (
        quoted or table.is_value(rows[-1][-1])
    )
    if len(names) == width - 1 and unnamed:
        if not table.is_value(rows[-1][0]) or (is_indexed and quoted):
            return Header(line, ["", *names], "")
        # R quotes its names by default. Beside dates, the first name is not for row numbers.
        as_in_r = table.top[line - 1].startswith('"')
        if is_indexed and (as_in_r or any(re.match(DATE, cell) for cell in rows[-1])):
            return Header(
                line,
                ["", *names],
                "",
                f"{_ONE_NAME_SHORT} first column is taken to count the rows",
            )
        firsts = {row[0] for row in rows if re.fullmatch(r"[1-9]\d*", row[0])}
        if (is_indexed or len(firsts) == len(rows)) and not may_be_decimal:
            return Header(line, names, "", LAST_UNNAMED)
    if any(table.is_value(cell) for row in rows for cell in row[len(names) :]):
        hint = "; are its commas decimal ones? Name each column, or give `columns` by number"
        warning = f"is read with commas between its columns, but {misfit}{hint}"
        return Header(line, names, "?", warning * may_be_decimal)
    return Header(line, names, "")
