"""Text files and workbooks as rows of cells: separators, comments, headers and numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from io import StringIO
from itertools import islice, takewhile
from pathlib import Path
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError, unknown
from hyperuq.io.problem.reading import read_text
from hyperuq.io.tables.archives import MAX_BYTES, is_workbook
from hyperuq.io.tables.dates import CLOCK, DATE, STAMP
from hyperuq.io.tables.marks import Array
from hyperuq.io.tables.numerals import NUMBER, THOUSANDS
from hyperuq.jit.process import no_warnings

MAX_ROWS, _MAX_CELLS = 1_500_000, 20_000_000
UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^][]*\])")
_HEAD = 2000  # lines, within which a header is looked for
_COMMENT = re.compile(r"\s*([%!]|//|#(?!N/A|(VALUE|REF|NUM|DIV/0)!|NAME\?|#+[,;\t]))")
_LABEL = re.compile(r".*(id|name|label|point|station|index)|no?r?\.?|", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_SHORT = "has one name too few in its header, so its"
LAST_UNNAMED = (
    f"{_SHORT} last column is taken to have none; "
    "if the first counts the rows, name it, or give `columns` by number"
)


class Header(NamedTuple):
    line: int
    names: list[str]
    misfit: str  # why its names may not stand above their columns
    assumed: str = ""


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell))


def text_in(path: Path, member: str | None = None) -> str:
    """`member` names the sheet of a workbook."""
    if not is_workbook(path):
        return read_text(path, MAX_BYTES, named=False).replace("\N{MINUS SIGN}", "-")
    import openpyxl

    try:
        with no_warnings(), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            texts = {
                one.title: _as_text(one) for one in book.worksheets if member in (None, one.title)
            }
    except InputError:
        raise
    except Exception as error:  # of zip, XML or its contents
        raise InputError(f"is a damaged workbook: {error}") from None
    if not texts:
        raise InputError(unknown("sheet", member, book.sheetnames))
    names = [name for name, text in texts.items() if re.search(r"(?m)(^|;)-?[\d.]+(;|$)", text)]
    if len(names) > 1:
        raise InputError(f"has several sheets of numbers; choose with `member`: {', '.join(names)}")
    return texts[[*names, *texts][0]]


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # which files often misstate
    rows, width, text = [], 0, StringIO()
    for row in sheet.iter_rows(values_only=True):
        rows.append([*map(_as_typed, row)])
        if len(rows) * (width := max(width, len(row))) > _MAX_CELLS:
            raise InputError(f"has more cells than the limit of {_MAX_CELLS:,}")
    lines = csv.writer(text, delimiter=";", lineterminator="\n")
    lines.writerows(row + [None] * (width - len(row)) for row in rows)
    return text.getvalue()


def _as_typed(cell: object) -> object:
    if isinstance(cell, datetime):  # its clock may be in the next cell
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, timedelta) and cell.days > 0:
        hours, rest = divmod(cell, timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    if isinstance(cell, float) and THOUSANDS.fullmatch(str(cell)):
        return f"{cell}0"  # as this point is not in doubt
    return " ".join(cell.split()) if isinstance(cell, str) else cell


class Sheet:
    """`rows` are the lines that are neither empty nor comments, and `lines` their numbers."""

    def __init__(self, text: str) -> None:
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        every = text.split("\n")
        self._every, self.top = every, every[:_HEAD]
        rows = {
            n: one
            for n, one in enumerate(every, 1)
            if one.strip(' \t,;"') and not _COMMENT.match(one)
        }
        hashed = {n: one for n, one in enumerate(every, 1) if one[:1] == "#" and one[1:2].strip()}
        if not any(re.search(r"\d[ \t,;\"]+[-+.]?\d", one) for one in rows.values()):
            rows = dict(
                sorted((rows | {n: s for n, s in hashed.items() if s[1].isdigit()}).items())
            )
        if len(rows) > MAX_ROWS + _HEAD:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        self.separator = _separator([*rows.values()])
        if "#" in text or "//" in text:
            self._drop_remarks(rows)
        self.lines, self.rows = np.array([*rows], int), [*rows.values()]
        self.doubted = 0  # a line that is a comment only if the first column is used
        self._take_labelled({n: one for n, one in hashed.items() if n not in rows})

    @property
    def comments(self) -> Array:
        """The numbers of their lines."""
        marked = [n for n, one in enumerate(self._every, 1) if _COMMENT.match(one)]
        return np.setdiff1d(marked, self.lines)

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            return [one.strip('"') for one in re.findall(r'"[^"]*"|\S+', line)]
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"is not a table: {error}") from None
        return [cell.strip() for cell in cells]

    def _drop_remarks(self, rows: dict[int, str]) -> None:
        """A # or // begins one, unless the row needs the cells behind it."""
        plain = [one for one in rows.values() if "#" not in one and "//" not in one][-5:]
        known = [*map(self.cells, plain)]
        known = [row for row in known if sum(map(is_value, row)) > 1] or known[-1:] * (
            self.separator != " "
        )
        usual = mode(map(len, known[::-1])) if known else 0
        for n, line in rows.items():
            if "#" not in line and "//" not in line:
                continue
            masked = _QUOTED.sub(lambda quoted: "q" * len(quoted[0]), line)
            for mark in re.finditer(r"(?<=[\s,;\dq])(#(?!N/A)|//)", masked):
                kept = self.cells(line[: mark.start()])
                needed = len(kept) < usual <= len(self.cells(line))
                if not (needed if usual > 1 else sum(map(is_value, kept)) < 2):
                    rows[n] = line[: mark.start()]
                    break

    def _take_labelled(self, hashed: dict[int, str]) -> None:
        """Rows whose first cell is a label such as #12."""
        usual = [*map(is_value, self.typical)]
        for n, line in hashed.items():
            if any(usual[1:]) and [*map(is_value, self.cells(line))][1:] == usual[1:]:
                if usual[0] or not line[1].isdigit():
                    self.doubted = self.doubted or n
                else:
                    self.rows.insert(at := int(np.searchsorted(self.lines, n)), line)
                    self.lines = np.insert(self.lines, at, n)

    @cached_property
    def sample(self) -> list[list[str]]:
        """Some rows of values, from all over."""
        some = [*self.rows[: -3 : 1 + len(self.rows) // 300], *self.rows[-3:]]
        rows = [row for row in map(self.cells, some) if sum(map(is_value, row)) > 1]
        width = mode(map(len, rows[::-1])) if rows else 0
        return [row for row in rows if len(row) == width]

    @property
    def typical(self) -> list[str]:
        """A row of values, if there is any."""
        return self.sample[-1] if self.sample else []

    @cached_property
    def _is_numbered(self) -> bool:
        """Whether the first column counts the rows, or holds their names in quotes."""
        last = self.rows[-len(self.sample) :][-50:]
        firsts = [(self.cells(one) or [""])[0] for one in last]
        if all(re.match(r'"[^"]*"[ \t,;]+[^" \t,;]', one) for one in last):
            return True
        counts = all(one.isdecimal() for one in firsts) and int(firsts[-1]) <= len(self.rows)
        return counts and bool((np.diff([*map(int, firsts)]) == 1).all())

    def headers(self, wanted: Sequence[str] = ()) -> list[Header]:
        """Each way to read each line above the values. Those that fit the columns come first."""

        def is_above(pair: tuple[int, str]) -> bool:
            cells = [one for one in self.cells(pair[1]) if ":" not in one[:3]]  # without clocks
            return bool(_COMMENT.match(pair[1])) or sum(map(is_value, cells)) < 2

        above = list(takewhile(is_above, enumerate(self.top, 1)))
        above += list(enumerate(self.top, 1))[len(above) :][: bool(wanted)]  # names like 5, 7
        found = [
            self._fitted(n, names)
            for n, line in above
            for names in self._names_in(line.lstrip("#%!/ "), wanted)
            if any(names)
        ]
        return sorted(found, key=lambda one: bool(one.misfit))

    def _names_in(self, line: str, wanted: Sequence[str]) -> Iterator[list[str]]:
        whole = [UNIT.pattern, *(re.escape(name) for name in wanted if " " in name)]
        hidden = str.maketrans(" \t,;", "\1\2\3\4")
        shown = {new: old for old, new in hidden.items()}
        if self.separator == " ":
            yield [name.strip('"') for name in re.split(r"\s{2,}|\t", line.strip())]
        else:
            whole = [r"\([^()]*\)|\[[^][]*\]"]
        line = re.sub("|".join(whole), lambda part: part[0].translate(hidden), line, flags=re.I)
        for text in dict.fromkeys([line, re.sub(r"\s(#|//).*", "", line)]):
            yield [name.translate(shown).strip() for name in self.cells(text)]

    def _fitted(self, line: int, names: list[str]) -> Header:
        rows = self.sample or [names]
        width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell)
        misfit = f"its header has {len(names)} names, but its rows have {width} cells"
        if self.separator == " " and 0 < (fewer := width - len(names)) <= 1 + self._is_numbered:
            own = [""] * (fewer - 1) + names
            pairs = map(" ".join, zip(rows[-1], rows[-1][1:], strict=False))
            for i, pair in enumerate(pairs, 1):
                if re.fullmatch(f"({DATE}) ({CLOCK})", pair):
                    return Header(line, [*own[:i], "", *own[i:]], "")
        if any(names[len(rows[0]) :]) and len(given := [*filter(None, names)]) == width:
            return Header(line, given, "")  # lined up with more tabs than the rows have
        if len(names) >= width:
            spaced = self.separator == " " and len(names) > width
            return Header(line, names, f"{misfit}; put a name with spaces in quotes" * spaced)
        split = self.separator == "," and not any("." in cell for row in rows for cell in row)
        quoted = self.rows[-1].startswith('"')
        counted = self._is_numbered and (quoted or (rows[0][0] == "1" and not split))
        unnamed = not _LABEL.fullmatch(names[0]) and (quoted or is_value(rows[-1][-1]))
        if len(names) == width - 1 and unnamed:
            if not is_value(rows[-1][0]) or (counted and quoted):
                return Header(line, ["", *names], "")
            # R quotes its names unless told not to; and the first name is not for a count of dates.
            as_in_r = self.top[line - 1].startswith('"')
            if counted and (as_in_r or any(re.match(DATE, cell) for cell in rows[-1])):
                return Header(
                    line, ["", *names], "", f"{_SHORT} first column is taken to count the rows"
                )
            firsts = {row[0] for row in rows if re.fullmatch(r"[1-9]\d*", row[0])}
            if (counted or len(firsts) == len(rows)) and not split:
                return Header(line, names, "", LAST_UNNAMED)
        if any(is_value(cell) for row in rows for cell in row[len(names) :]):
            return Header(line, names, f"{misfit}; are its commas decimal ones?" if split else "?")
        return Header(line, names, "")

    def has_row_names(self, names: Sequence[str]) -> bool:
        unnamed = len(names) > 2 and not names[0] and all(names[1:3]) and bool(self.sample)
        return unnamed and (self._is_numbered or not is_value(self.typical[0]))

    def body(self, first: int) -> tuple[Any, Array]:
        """The cells from that row on, as a frame of text, and how many each row has."""
        import pandas

        rows, separator = self.rows[first:], self.separator
        bare = [_QUOTED.sub("q", one) if '"' in one else one for one in rows]
        widths = [len(one.split(separator.strip(" ") or None)) for one in bare]
        if max(widths) * len(rows) > _MAX_CELLS:
            raise InputError(f"has more cells than the limit of {_MAX_CELLS:,}")
        try:
            frame = pandas.read_csv(
                StringIO("\n".join(rows).replace("\0", "?")),
                sep=r"\s+" if separator == " " else separator,
                names=range(max(widths)),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
            )
        except ValueError:
            frame = ()
        if len(frame) != len(rows):
            raise InputError("has a quotation mark that is not closed in its line")
        return frame, np.array(widths)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} ({self.rows[row].strip()[:40]})"


def _without_remark(line: str) -> str:
    before = re.split(r"#(?!N/A)|(?<!:)//", line)[0]
    return before if re.search(r"[\dq][ \t,;]+[-+.]?[\dq]", before) else line


def _separator(rows: list[str]) -> str:
    """As the last lines with numbers have it. A space stands for any blanks."""
    bare = (_QUOTED.sub("q", one) for one in reversed(rows) if re.search(r"\d", one))
    last = [_without_remark(one).strip(" ") for one in islice(bare, 3)][::-1]
    if any(";" in line for line in last):
        return ";"
    if any("\t" in line.strip() for line in last):
        full = (one.split("\t") for one in rows[:_HEAD])
        named = any(all(one) and len(one) == last[0].count("\t") + 1 for one in full)
        if all(",\t" in line for line in last):
            return ","
        return " " if all("\t\t" in line for line in last) and not named else "\t"
    words = [line.split() for line in last]
    commas = [word for line in words for word in line if "," in word]
    decimal = all(NUMBER.fullmatch(word) and not word.endswith(",") for word in commas)
    return " " if decimal and (not commas or any(len(line) > 1 for line in words)) else ","
