"""Tables of two columns, read as people save them."""

import csv
import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from hyperuq.errors import InputError, unknown, within
from hyperuq.problem.reading import read_text
from hyperuq.settings import Settings, normalised_keys

MAX_TABLE_BYTES, MAX_ROWS = 10_000_000, 100_000
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_GAP = re.compile(r"|-+|\?|nan?|#?n/a|null|none|[-+]?inf", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])")
Column = Annotated[int, Field(ge=1, strict=True)] | str


class Table(Settings):
    """Its rows are part of the settings, so that a dataset runs again without the file."""

    file: str
    columns: tuple[Column, Column] | None = None
    at: tuple[float, ...]
    values: tuple[float, ...]

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, given: Any, info: ValidationInfo) -> Any:
        given = normalised_keys(given) if isinstance(given, dict) else given
        if not isinstance(given, dict) or "at" in given or not isinstance(given.get("file"), str):
            return given
        path = (info.context or {}).get("folder", Path()) / Path(given["file"]).expanduser()
        at, values = read_columns(path, given.get("columns"))
        if len(at) > 1 and at[0] > at[-1]:
            at, values = at[::-1], values[::-1]
        return given | {"file": path.name, "at": at.tolist(), "values": values.tolist()}

    @model_validator(mode="after")
    def _a_function(self) -> Self:
        if len(self.at) < 2 or len(self.at) != len(self.values):
            raise ValueError(f"{self.file}: needs at least two rows of two numbers")
        steps = np.diff(self.at)
        if (wrong := (steps < 0) | ((steps == 0) & (np.diff(self.values) != 0))).any():
            i = int(wrong.argmax())
            what = (
                "has two values at" if steps[i] == 0 else "neither rises nor falls throughout, see"
            )
            raise ValueError(
                f"{self.file}: is ambiguous: its first column {what} {self.at[i + 1]:g}"
            )
        return self


def read_table(given: Any) -> Any:
    return {"file": str(given)} if isinstance(given, str | Path) else given


def read_columns(path: Path, columns: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """`columns` are two names or numbers from 1; a file of just two needs none."""
    text = read_text(path, MAX_TABLE_BYTES).replace("\N{MINUS SIGN}", "-")
    with within(str(path)):
        if columns is not None and not (isinstance(columns, list | tuple) and len(columns) == 2):
            raise InputError("`columns` must be two names, or two numbers from 1")
        lines = [(i + 1, line) for i, line in enumerate(text.split("\n"))]
        bare = [(i, re.sub(r"(^\s*[%!]|//|#(?!N/A)).*", "", line)) for i, line in lines]
        bare = [(i, line) for i, line in bare if line.strip(' \t,;"')]
        if len(bare) > MAX_ROWS + 50:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        separator = _separator([line for _, line in bare])
        chosen = _chosen(columns or (1, 2), [line.lstrip("#%!/ ") for _, line in lines], separator)
        rows = _rows(bare, separator, chosen, columns is None)
        cells = [cell for _, pair in rows for cell in pair]
        _check_decimals(cells, separator)
        numbers = np.array([float(re.sub("[dD]", "e", c.replace(",", "."))) for c in cells])
        if not np.isfinite(numbers).all():
            raise InputError("has a number that is too large")
    return numbers[::2], numbers[1::2]


def _separator(lines: list[str]) -> str:
    """As the last lines with numbers have it. A space stands for any blanks."""
    last = [line.strip(" ") for line in lines if re.search(r"\d", line)][-3:]
    for separator in ";\t":
        if any(separator in line.strip() for line in last):
            spaced = separator == "\t" and all(re.search(r",\t|\t\t", line) for line in last)
            return separator if not spaced else "," if ",\t" in last[0] else " "
    words = [line.split() for line in last]
    commas = [word for line in words for word in line if "," in word]
    decimal = all(_NUMBER.fullmatch(word) and not word.endswith(",") for word in commas)
    return " " if decimal and any(len(line) > 1 for line in words) else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _chosen(columns: Any, lines: list[str], separator: str) -> list[int]:
    def key(name: str) -> str:
        return _UNIT.sub("", name).strip().casefold()

    names = [key(column) for column in columns if isinstance(column, str)]
    headers = [[*map(key, _cells(_UNIT.sub("", line), separator))] for line in lines[:200]]
    header = next((one for one in headers if names and all(name in one for name in names)), [])
    for name in names:
        if header.count(name) != 1:
            texts = [
                [cell for cell in one if cell and not _NUMBER.fullmatch(cell)] for one in headers
            ]
            known = max(texts, key=lambda one: (sum(name in one for name in names), len(one)))
            if known.count(name) > 1:
                raise InputError(f"is ambiguous: two columns are called {name!r}")
            if name not in known:
                raise InputError(unknown("column", name, known))
    if not all(isinstance(one, str) or (type(one) is int and one > 0) for one in columns):
        raise InputError("`columns` must be two names, or two numbers from 1")
    return [header.index(key(one)) if isinstance(one, str) else one - 1 for one in columns]


def _rows(
    lines: list[tuple[int, str]], separator: str, chosen: list[int], only_two: bool
) -> list[tuple[int, list[str]]]:
    """From the first line with a number in a chosen column that is not a title."""
    rows: list[tuple[int, list[str]]] = []
    widths = set()
    for number, line in lines:
        cells = _cells(line, separator)
        pair = [cells[i] if i < len(cells) else "" for i in chosen]
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in pair]
        text = [cell for cell in pair if not (_NUMBER.fullmatch(cell) or _GAP.fullmatch(cell))]
        title = text and (separator == " " or not numeric[0])
        if not rows and (title or not any(numeric) or len(cells) < 2):
            continue  # a title, a header or its units
        place = f"line {number} ({line.strip()[:40]})"
        if not all(numeric):
            raise InputError(f"{place}: {f'{text[0]!r} is not a number' if text else 'has a gap'}")
        if only_two and any(cells[2:]):
            raise InputError(
                f"{place} is ambiguous: it has more than two columns, or decimal commas between "
                "commas; choose two with {file: ..., columns: [..., ...]}"
            )
        widths.add(len(cells))
        if len(widths) > 1 and separator in " ," and not only_two:
            raise InputError(f"{place} is ambiguous: it has another number of columns than above")
        rows.append((number, pair))
    if not rows:
        raise InputError("has no rows of two numbers")
    return rows


def _check_decimals(cells: list[str], separator: str) -> None:
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise InputError(f"is ambiguous: it has both points and commas, as {commas[0]}, in numbers")
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    if commas and thousands and separator != ";":
        raise InputError(f"is ambiguous: the comma in {commas[0]} may mark decimals or thousands")
