"""Reading of a table of points, with a column for each input and a row for each run."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas

from hyperuq.errors import InputError, within
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.columns import key_of
from hyperuq.io.tables.text.numerals import numbers_in
from hyperuq.io.tables.text.sources import text_in


def read_points(path: Path, inputs: Sequence[str]) -> tuple[dict[str, Array], str]:
    """Return the columns by their names, and a warning about how the numbers were read, or "".

    The header is the last line that names an input. An unnamed column, such as one of row labels,
    is left out.
    """
    with within(str(path)), unpacked(path) as file:
        numbered = enumerate(text_in(file, Options()).splitlines(), 1)
        lines = {
            n: line for n, line in numbered if re.search(r"\w", line) and line.lstrip()[0] != "#"
        }
        known = {name.casefold(): name for name in inputs}

        def name_in(cell: str) -> str:
            return known.get(cell.casefold()) or known.get(key_of(cell)) or cell

        headers = [
            n for n, line in lines.items() if {*map(name_in, _cells(line, line))} & {*inputs}
        ]
        if not headers:
            raise InputError(f"needs a header with the names of the inputs: {', '.join(inputs)}")
        header = lines[first := headers[-1]]
        names = [*map(name_in, _cells(header, header))]
        rows = {n: _cells(line, header) for n, line in lines.items() if n > first}
        if not rows or (
            len(headers) > 1 and any(_is_row(lines[n]) for n in lines if headers[0] < n < first)
        ):
            raise InputError("needs one header, and a row of numbers below it for each run")
        named = [i for i, name in enumerate(names) if name]
        if len({names[i] for i in named}) < len(named):
            raise InputError(f"is ambiguous: its header has a name twice: {header.strip()}")
        for n, row in rows.items():
            if len(row) <= named[-1] or any(row[len(names) :]):
                raise InputError(f"line {n} has {len(row)} cells, but the header has {len(names)}")
        frame = pandas.DataFrame([[row[i] for i in named] for row in rows.values()])
        numbers = numbers_in(frame, _separator(header), Options().number_format)
        for column, row in np.argwhere(numbers.is_text | np.isnan(numbers.values)):
            cell = frame.iat[row, column]
            raise InputError(
                f"line {[*rows][row]}: {names[named[column]]} is {cell!r}, and no number"
            )
    return {names[i]: values for i, values in zip(named, numbers.values, strict=True)}, numbers.note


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
