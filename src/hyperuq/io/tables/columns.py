"""Tables in one or two coordinates, read as people save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_serializer, model_validator

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.problem.reading import read_text
from hyperuq.io.results.storage import is_netcdf
from hyperuq.io.tables.marks import HUGE, marks_among, marks_in_coordinate
from hyperuq.io.tables.rasters import axis_called, is_esri, read_esri, read_netcdf
from hyperuq.io.tables.surfaces import Surface, from_points, refuse_marks
from hyperuq.settings import Handler, Keys, Raw, Settings, as_list, normalised_keys

MAX_TABLE_BYTES = 100_000_000
MAX_ROWS = {2: 100_000, 3: 1_500_000}  # by the number of columns
CHOOSE_TWO = (
    "is ambiguous: it has more than two columns, or decimal commas between commas; "
    "choose two with {file: ..., columns: [..., ...]}"
)
_COLUMNS = "`columns` must be two names or numbers from 1, or three for x, y and z"
_HEAD = 200  # lines, within which a header is looked for
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_GAP = re.compile(r"|-+|\?|nan?|#?n/a|null|none|[-+]?inf", re.IGNORECASE)
_COMMENT = re.compile(r"(^\s*[%!]|//|#(?!N/A)).*")
_AS_PYTHON = str.maketrans("dD,", "ee.")
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])")
Column = Annotated[int, Field(ge=1, strict=True)] | str


class Table(Settings):
    """Its rows are part of the settings, so that a dataset runs again without the file."""

    file: str
    columns: tuple[Column, ...] | None = None
    at: tuple[float, ...] = ()
    values: tuple[float, ...] = ()
    surface: Surface | None = None  # in place of these two, with two coordinates

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, given: Raw, info: ValidationInfo) -> Raw:
        given = normalised_keys(given) if isinstance(given, dict) else given
        if not isinstance(given, dict) or not isinstance(given.get("file"), str):
            return given
        if "at" in given or "surface" in given:
            return given | {"file": Path(given["file"]).name}
        path = (info.context or {}).get("folder", Path()) / Path(given["file"]).expanduser()
        columns = as_list(given.get("columns"))
        return given | {"file": path.name, "columns": columns} | _contents(path, columns)

    @model_serializer(mode="wrap")
    def _of_its_kind(self, dump: Handler) -> Keys:
        unused = ("at", "values") if self.surface else ("surface",)
        return {key: value for key, value in dump(self).items() if key not in unused}

    @model_validator(mode="after")
    def _a_function(self) -> Self:
        if self.surface:
            return self
        if len(self.at) < 2 or len(self.at) != len(self.values):
            raise ValueError(f"{self.file}: needs at least two rows of two numbers")
        steps = np.diff(self.at)
        if (wrong := (steps < 0) | ((steps == 0) & (np.diff(self.values) != 0))).any():
            i = int(wrong.argmax())
            what = "neither rises nor falls throughout, see" if steps[i] else "has two values at"
            cause = f"its first column {what} {self.at[i + 1]:g}"
            raise ValueError(f"{self.file}: is ambiguous: {cause}")
        return self

    def lines(self) -> list[np.ndarray]:
        """Where it has values, along each coordinate."""
        return self.surface.lines() if self.surface else [np.array(self.at)]


def read_table(given: Raw) -> Raw:
    return {"file": str(given)} if isinstance(given, str | Path) else given


def _contents(path: Path, columns: Raw) -> Keys:
    if columns is not None and not isinstance(columns, list | tuple):
        raise InputError(f"{path}: {_COLUMNS}")
    if path.suffix.lower() in (".tif", ".tiff"):
        raise InputError(f"{path}: GeoTIFF is not read; save it as an ESRI ASCII grid or NetCDF")
    if is_netcdf(path) or (path.suffix.lower() == ".nc" and path.is_file()):
        with within(str(path)):
            return {"surface": read_netcdf(path, columns)}
    text = _text(path)
    with within(str(path)):
        if is_esri(text):
            if columns is not None:
                raise InputError("is an ESRI grid, which has no `columns` to choose")
            return {"surface": read_esri(text)}
        lines = text.split("\n")
        if len(columns) == 3 if columns else _has_three_columns(lines):
            try:
                return {"surface": from_points(*_columns(lines, columns, 3))}
            except InputError as error:
                other = f". That is as x, y, z; in one coordinate it {CHOOSE_TWO}"
                raise InputError(f"{error}{'' if columns else other}") from None
        at, values = _two_columns(lines, columns)
    step = -1 if at[0] > at[-1] else 1
    return {"at": at[::step].tolist(), "values": values[::step].tolist()}


def read_columns(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Of a file that has just two."""
    lines = _text(path).split("\n")
    with within(str(path)):
        return _two_columns(lines, None)


def _two_columns(lines: list[str], columns: Sequence[Raw] | None) -> tuple[np.ndarray, np.ndarray]:
    at, values, numbers = _columns(lines, columns, 2)
    marks = marks_in_coordinate(at)
    if len(at) > 1 and values[-1] == values[-2] and at[-2] < at[-1] < HUGE:
        marks[-1] = False  # as in a hydrograph that holds its last value until t = 9999
    refuse_marks(marks, at, numbers)
    refuse_marks(marks_among(values), values, numbers)
    return at, values


def _text(path: Path) -> str:
    return read_text(path, MAX_TABLE_BYTES).replace("\N{MINUS SIGN}", "-")


def _bare(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Numbered, without comments and empty rows."""
    for number, line in enumerate(lines, 1):
        if (rest := _COMMENT.sub("", line)).strip(' \t,;"'):
            yield number, rest


def _has_three_columns(lines: list[str]) -> bool:
    separator = _separator(lines)
    if any(len(_cells(line, separator)) < 3 for _, line in islice(_bare(reversed(lines)), 3)):
        return False
    rows = (_cells(line, separator) for _, line in _bare(lines))
    full = (row for row in rows if len(row) > 2 and all(map(_NUMBER.fullmatch, row[:3])))
    return any(not any(row[3:]) for row in islice(full, 1))


def _columns(lines: list[str], columns: Sequence[Raw] | None, count: int) -> list[np.ndarray]:
    """The columns, then the numbers of their lines. Only a z may have gaps, which are NaN."""
    if columns is not None and len(columns) != count:
        raise InputError(_COLUMNS)
    limit = MAX_ROWS[count]
    if len(lines) > limit and sum(bool(line.strip(' \t,;"')) for line in lines) > limit + _HEAD:
        raise InputError(f"has more rows than the limit of {limit:,}")
    separator, head = _separator(lines), [line.lstrip("#%!/ ") for line in lines[:_HEAD]]
    headers = [[*map(_key, _cells(_UNIT.sub("", line), separator))] for line in head]
    chosen = _chosen(columns, headers) if columns else _xyz(headers) if count == 3 else [0, 1]
    rows = _rows(_bare(lines), separator, chosen, columns is None)
    first = list(islice(rows, _HEAD))
    if not first:
        raise InputError(f"has no rows of {('two', 'three')[count - 2]} numbers")
    if count == 3 and len(first) == _HEAD:
        with suppress(ValueError, IndexError):
            _numbers(first, separator)
            rest = lines[first[0][0] - 1 :]
            table = _quickly(rest, separator, chosen, columns is None)
            numbers = np.flatnonzero([line.lstrip()[:1] not in "#" for line in rest])
            return [*table, first[0][0] + numbers]
    first += rows
    return [*_numbers(first, separator).reshape(-1, count).T, np.array([n for n, _ in first])]


def _quickly(lines: list[str], separator: str, chosen: list[int], no_more: bool) -> np.ndarray:
    """A long table of nothing but numbers. Any doubt raises ValueError, for a closer look."""
    text = "\n".join([*lines, ""])
    if separator != "," and "," in text and "." not in text:
        lines = (text := text.replace(",", ".")).split("\n")
    if separator != " " and f"{separator}\n" in text:
        lines = [f"{line}nan" if line.endswith(separator) else line for line in lines]
    table = np.loadtxt(lines, delimiter=None if separator == " " else separator, quotechar='"').T
    if not np.isfinite(table[chosen[:2]]).all() or (no_more and not np.isnan(table[3:]).all()):
        raise ValueError
    return table[chosen]


def _numbers(rows: list[tuple[int, list[str]]], separator: str) -> np.ndarray:
    cells = [cell for _, row in rows for cell in row]
    _check_decimals(cells, separator)
    numbers = np.array([cell.translate(_AS_PYTHON) for cell in cells], float)
    if np.isinf(numbers).any():
        raise InputError("has a number that is too large")
    return numbers


def _separator(lines: list[str]) -> str:
    """As the last lines with numbers have it. A space stands for any blanks."""
    numeric = (line.strip(" ") for _, line in _bare(reversed(lines)) if re.search(r"\d", line))
    last = list(islice(numeric, 3))[::-1]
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
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _key(name: str) -> str:
    return _UNIT.sub("", name).strip().casefold()


def _xyz(headers: list[list[str]]) -> list[int]:
    """In this order, unless a header says otherwise."""
    for header in headers:
        axes = [axis_called(name) for name in header[:3]]
        if len(axes) < 3 or any(header[3:]) or not any(axes):
            continue
        if sorted(axes) == ["", "x", "y"]:
            return [axes.index(axis) for axis in ("x", "y", "")]
        if any(axis not in ("", usual) for axis, usual in zip(axes, "xyz", strict=True)):
            raise InputError(f"its header {', '.join(header)} is unclear; give three `columns`")
    return [0, 1, 2]


def _chosen(columns: Sequence[Raw], headers: list[list[str]]) -> list[int]:
    names = [_key(column) for column in columns if isinstance(column, str)]
    header = next((one for one in headers if names and all(name in one for name in names)), [])
    for name in (name for name in names if header.count(name) != 1):
        texts = [[cell for cell in one if cell and not _NUMBER.fullmatch(cell)] for one in headers]
        known = max(texts, key=lambda one: (sum(name in one for name in names), len(one)))
        if known.count(name) > 1:
            raise InputError(f"is ambiguous: two columns are called {name!r}")
        if name not in known:
            raise InputError(unknown("column", name, known))
    if not all(isinstance(one, str) or (type(one) is int and one > 0) for one in columns):
        raise InputError(_COLUMNS)
    return [header.index(_key(one)) if isinstance(one, str) else one - 1 for one in columns]


def _rows(
    lines: Iterable[tuple[int, str]], separator: str, chosen: list[int], no_more: bool
) -> Iterator[tuple[int, list[str]]]:
    """From the first line with a number in a chosen column that is not a title."""
    widths: set[int] = set()
    for number, line in lines:
        cells = _cells(line, separator)
        row = [cells[i] if i < len(cells) else "" for i in chosen]
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in row]
        text = [c for c, ok in zip(row, numeric, strict=True) if not (ok or _GAP.fullmatch(c))]
        title = text and (separator == " " or not numeric[0]) and sum(numeric) < 2
        if not widths and (title or not any(numeric) or len(cells) < 2):
            continue  # a title, a header or its units
        place = f"line {number} ({line.strip()[:40]})"
        if text or not all(numeric[:2]) or max(chosen) >= len(cells):
            raise InputError(f"{place}: {f'{text[0]!r} is not a number' if text else 'has a gap'}")
        if no_more and any(cells[len(chosen) :]):
            raise InputError(f"{place} {CHOOSE_TWO}, or three for x, y and z")
        widths.add(len(cells))
        if len(widths) > 1 and separator in " ," and not no_more:
            raise InputError(f"{place} is ambiguous: it has another number of columns than above")
        yield number, row if numeric[-1] else [*row[:2], "nan"]


def _check_decimals(cells: list[str], separator: str) -> None:
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise InputError(f"is ambiguous: it has both points and commas, as {commas[0]}, in numbers")
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    if commas and thousands and separator != ";":
        raise InputError(f"is ambiguous: the comma in {commas[0]} may mark decimals or thousands")
