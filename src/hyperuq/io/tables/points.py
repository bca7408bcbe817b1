"""Reading of a table of points, with a column for each input and a row for each run."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.columns import key_of
from hyperuq.io.tables.text.numerals import numbers_in
from hyperuq.io.tables.text.sources import text_in

_COMMENT = re.compile(r"\s*#(?![A-Z/#]{2})")  # but not a spreadsheet's error, such as #N/A


def read_points(path: Path, inputs: Sequence[str]) -> tuple[dict[str, Array], str]:
    """Return the columns by input, and a warning about how the numbers were read, or "".

    The header is the last line that names an input. An unnamed column, such as one of row labels,
    is left out.
    """
    with within(str(path)), unpacked(path) as file:
        header, rows = _header_and_rows(text_in(file, Options()), inputs)
        names = _names(header, inputs)
        named = [i for i, name in enumerate(names) if name]
        for name in filter(None, names):
            if name not in inputs:
                raise InputError(unknown("input", name, inputs))
            if names.count(name) > 1:
                raise InputError(f"is ambiguous: its header has {name} twice")
        for n, row in rows.items():
            if len(row) <= named[-1] or any(row[len(names) :]):
                raise InputError(f"line {n} has {len(row)} cells, but the header has {len(names)}")
        frame = pandas.DataFrame([[row[i] for i in named] for row in rows.values()])
        numbers = numbers_in(frame, _separator(header), Options().number_format)
        for column, row in np.argwhere(numbers.is_text | np.isnan(numbers.values)):
            name, cell = names[named[column]], frame.iat[row, column]
            raise InputError(f"line {[*rows][row]}: {name} is {cell!r}, and no number")
    return {names[i]: values for i, values in zip(named, numbers.values, strict=True)}, numbers.note


def _header_and_rows(text: str, inputs: Sequence[str]) -> tuple[str, dict[int, list[str]]]:
    """Return the header, and the cells of each row below it by the number of its line."""
    lines = {}
    for n, line in enumerate(text.splitlines(), 1):
        plain = line.lstrip("# ") if _COMMENT.match(line) else line
        # `numpy.savetxt` writes its header as a comment.
        if re.search(r"\w", line) and (plain == line or {*_names(plain, inputs)} == {*inputs}):
            lines[n] = plain
    headers = [n for n, line in lines.items() if {*_names(line, inputs)} & {*inputs}]
    if not headers:
        raise InputError(f"needs a header with the names of the inputs: {', '.join(inputs)}")
    header = lines[headers[-1]]
    rows = {n: _cells(line, header) for n, line in lines.items() if n > headers[-1]}
    if not rows or any(_is_row(line) for n, line in lines.items() if headers[0] < n < headers[-1]):
        raise InputError("needs one header, and a row of numbers below it for each run")
    return header, rows


def _names(header: str, inputs: Sequence[str]) -> list[str]:
    """Return a header's cells, with an input's own spelling wherever one is meant."""
    known = {name.casefold(): name for name in inputs}
    cells = _cells(header, header)
    return [known.get(cell.casefold()) or known.get(key_of(cell)) or cell for cell in cells]


def _is_row(line: str) -> bool:
    return not re.search(r"[^\W\deE]", line)


def _separator(header: str) -> str:
    """Return the header's separator. With a single column, a comma in a row is a decimal one."""
    words = re.sub(r"\s*(\(.*?\)|\[.*?\])", "", header).split()
    return next((one for one in ";\t,|" if one in header), " " if len(words) > 1 else ";")


def _cells(line: str, header: str) -> list[str]:
    if (separator := _separator(header)) == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).replace('"', "").split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
