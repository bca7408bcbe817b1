"""Splitting of a table's text into rows and cells: its separator, quotes and comments.

A "line" is a line of the file, and a "row" is one that is neither empty nor a comment. A "value"
is a cell with a number or a time, and a table's "width" is its number of cells in a row. To find
separators, the code replaces quoted text by the letter q.
"""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from io import StringIO
from itertools import islice
from statistics import mode
from typing import Any

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.dates import STAMP, pattern_of
from hyperuq.io.tables.text.numerals import GAP, NUMBER, NumberFormat
from hyperuq.io.tables.text.sources import MAX_CELLS

MAX_ROWS = 1_500_000
_HEADER_SEARCH_LINES = 2000  # the header is looked for within so many lines
# The start of a comment line. A spreadsheet's error, such as #N/A, is not one.
_COMMENT = re.compile(r"\s*([%!]|//|#(?!N/A|(VALUE|REF|NUM|DIV/0)!|NAME\?|#+[,;\t]))")
_QUOTED = re.compile(r'"[^"]*"')
_UNCLOSED_QUOTE = re.compile(r'(?:^|(?P<separator>[,;\t ])) *(?P<quote>")(?:[^"]|"")*$')
_TWO_NUMBERS = re.compile(rf"(?:^|[,;\s]){NUMBER.pattern}[,;\s]+{NUMBER.pattern}[,;\s]")
_OFFSET_AND_VALUE = re.compile(r":\d\d (?:[-+]0\d|\+1[0-4])(?:00|30|45),")  # as 12:00 +0100,5


class RawTable:
    """A text table whose cells have not been converted yet.

    `rows` are the lines that are neither empty nor comments, and `lines` their line numbers.
    `title` holds the lines above `header_row`, `top` those in which a header is looked for, and
    `continued` those that continue a quoted cell, by line number.
    """

    def __init__(self, text: str, options: Options) -> None:
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        all_lines, self.options = text.split("\n"), options
        self._number_pattern, header_row = options.number_format.pattern, options.header_row or 0
        self.title = all_lines[: max(header_row - 1, 0)]
        all_lines[: len(self.title)] = [""] * len(self.title)
        self.continued = _join_quoted_lines(all_lines) if '"' in text else {}
        self._every, self.top = all_lines, all_lines[: header_row + _HEADER_SEARCH_LINES]
        if header_row and not "".join(all_lines[header_row - 1 : header_row]).strip(' \t,;"'):
            raise InputError(f"has nothing in line {header_row}, which `header_row` names")
        rows = {
            n: one
            for n, one in enumerate(all_lines[header_row:], header_row + 1)
            if one.strip(' \t,;"') and not _COMMENT.match(one)
        }
        hash_lines = {
            n: one for n, one in enumerate(all_lines, 1) if one[:1] == "#" and one[1:2].strip()
        }
        hash_lines.pop(header_row, None)
        # If no row has two numbers, the data may be in lines with labels such as #12.
        if not any(re.search(r"\d[ \t,;\"]+[-+.]?\d", one) for one in rows.values()):
            rows = dict(
                sorted((rows | {n: s for n, s in hash_lines.items() if s[1].isdigit()}).items())
            )
        if len(rows) > MAX_ROWS + _HEADER_SEARCH_LINES:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        self.separator = _separator([*rows.values()], options.number_format)
        if "#" in text or "//" in text:
            self._drop_trailing_comments(rows)
        self.lines, self.rows = np.array([*rows], int), [*rows.values()]
        self.doubted = 0  # the first line taken for a comment that may be a row, or 0
        self._restore_labelled_rows({n: one for n, one in hash_lines.items() if n not in rows})

    def is_number(self, cell: str) -> bool:
        return bool(self._number_pattern.fullmatch(cell))

    def is_value(self, cell: str) -> bool:
        """Tell whether a cell is a number or a time, in a common format or in the user's."""
        form = self.options.date_format
        is_usual = NUMBER.fullmatch(cell) or STAMP.fullmatch(cell)
        return bool(is_usual or self.is_number(cell) or (form and pattern_of(form).fullmatch(cell)))

    @property
    def comments(self) -> Array:
        """The line numbers of the comments."""
        comment_lines = [n for n, one in enumerate(self._every, 1) if _COMMENT.match(one)]
        return np.setdiff1d(comment_lines, self.lines)

    def cells(self, line: str) -> list[str]:
        """Split a line into its cells."""
        if self.separator == " ":
            return [one.strip('"') for one in re.findall(r'"[^"]*"|\S+', line)]
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"is not a table: {error}") from None
        return [cell.strip() for cell in cells]

    def _drop_trailing_comments(self, rows: dict[int, str]) -> None:
        """Cut off trailing comments after # or //, unless the row needs the cells that follow."""
        uncommented = [one for one in rows.values() if "#" not in one and "//" not in one][-5:]
        examples = [*map(self.cells, uncommented)]
        examples = [row for row in examples if sum(map(self.is_value, row)) > 1] or examples[
            -1:
        ] * (self.separator != " ")
        usual_width = mode(map(len, examples[::-1])) if examples else 0
        for n, line in rows.items():
            if "#" not in line and "//" not in line:
                continue
            masked = _QUOTED.sub(lambda quoted: "q" * len(quoted[0]), line)
            for comment_start in re.finditer(r"(?<=[\s,;\dq])(#(?!N/A)|//)", masked):
                kept = self.cells(line[: comment_start.start()])
                needed = len(kept) < usual_width <= len(self.cells(line))
                if not (needed if usual_width > 1 else sum(map(self.is_value, kept)) < 2):
                    rows[n] = line[: comment_start.start()]
                    break

    def _restore_labelled_rows(self, hash_lines: dict[int, str]) -> None:
        """Restore the rows that looked like comments because they begin with a label like #12."""
        usual = [*map(self.is_value, self.typical)]
        for n, line in hash_lines.items():
            if any(usual[1:]) and [*map(self.is_value, self.cells(line))][1:] == usual[1:]:
                if usual[0] or not line[1].isdigit():
                    self.doubted = self.doubted or n
                else:
                    self.rows.insert(at := int(np.searchsorted(self.lines, n)), line)
                    self.lines = np.insert(self.lines, at, n)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of up to about 300 data rows of the most common width, from the whole file."""
        some = [*self.rows[: -3 : 1 + len(self.rows) // 300], *self.rows[-3:]]
        rows = [row for row in map(self.cells, some) if sum(map(self.is_value, row)) > 1]
        width = mode(map(len, rows[::-1])) if rows else 0
        return [row for row in rows if len(row) == width]

    @property
    def typical(self) -> list[str]:
        """The cells of one data row, or [] if there is none."""
        return self.sample[-1] if self.sample else []

    @cached_property
    def is_numbered(self) -> bool:
        """Whether the first column holds row numbers, or row names in quotes."""
        last = self.rows[-len(self.sample) :][-50:]
        firsts = [(self.cells(one) or [""])[0] for one in last]
        if all(re.match(r'"[^"]*"[ \t,;]+[^" \t,;]', one) for one in last):
            return True
        counts = all(one.isdecimal() for one in firsts) and int(firsts[-1]) <= len(self.rows)
        return counts and bool((np.diff([*map(int, firsts)]) == 1).all())

    def is_like_a_row(self, line: str) -> bool:
        """Tell whether a line looks like a data row.

        It must have two values or more, and no text in the first two columns that hold values.
        """
        cells = self.cells(line)
        value_columns = [i for i, cell in enumerate(self.typical) if self.is_value(cell)][:2]
        text_columns = [i for i in value_columns if i < len(cells) and not self.is_value(cells[i])]
        count = sum(
            self.is_value(one)
            for i, one in enumerate(cells)
            if i in value_columns or ":" not in one[:3]
        )
        are_gaps = all(GAP.fullmatch(cells[i]) for i in text_columns)
        return count > 1 and are_gaps and not _COMMENT.match(line)

    def has_row_names(self, names: Sequence[str]) -> bool:
        """Tell whether the first column is an unnamed index, as R and pandas write it."""
        unnamed = len(names) > 2 and not names[0] and all(names[1:3]) and bool(self.sample)
        return unnamed and (self.is_numbered or not self.is_value(self.typical[0]))

    def body(self, first: int) -> tuple[Any, Array]:
        """Return the rows from index `first` on as a DataFrame of text, and the width of each."""
        import pandas

        rows, separator = self.rows[first:], self.separator
        bare = [_QUOTED.sub("q", one) if '"' in one else one for one in rows]
        widths = [len(one.split(separator.strip(" ") or None)) for one in bare]
        if max(widths) * len(rows) > MAX_CELLS:
            raise InputError(f"has more cells than the limit of {MAX_CELLS:,}")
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
            raise InputError("has a quotation mark that is not closed")
        return frame, np.array(widths)

    def place(self, row: int) -> str:
        """Return a row's line number and the start of its text, for a message."""
        return f"line {self.lines[row]} ({self.rows[row].strip()[:40]})"


def _join_quoted_lines(lines: list[str]) -> dict[int, str]:
    """Join the lines of each quoted cell that has line breaks (RFC 4180), in place.

    The continuation lines are left empty, and are returned by line number. A quote that opens no
    such cell becomes ordinary text.
    """
    continued = dict[int, str]()
    for i, line in enumerate(lines):
        if (
            not line.count('"') % 2
            or _COMMENT.match(line)
            or not (opened := _UNCLOSED_QUOTE.search(line))
        ):
            continue
        count = max(_lines_of_record(lines, i, one) for one in opened["separator"] or ",;\t ")
        continuations, quote = lines[i + 1 : i + count], opened.start("quote")
        # If the cell would span data rows, a lone quote is a ditto mark, and one in a title a typo.
        is_stray = not quote or re.match(r'"([,;\s]|$)', line[quote:])
        if not continuations or (is_stray and any(map(_TWO_NUMBERS.search, continuations))):
            lines[i] = f"{line[:quote]}'{line[quote + 1 :]}" if quote else line[1:]
            continue
        lines[i : i + count] = [" ".join([line, *continuations]), *[""] * len(continuations)]
        continued |= dict(enumerate(continuations, i + 2))
    return continued


def _lines_of_record(lines: list[str], first: int, separator: str) -> int:
    """Return how many lines the CSV record at `first` spans, or 0 if its quotes are invalid."""
    following = (lines[i] for i in range(first, len(lines)))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        next(reader)
        return reader.line_num
    return 0


def _without_trailing_comment(line: str) -> str:
    """Return a data line without its trailing comment."""
    before = re.split(r"#(?!N/A)|(?<!:)//", line)[0]
    return before if re.search(r"[\dq][ \t,;]+[-+.]?[\dq]", before) else line


def _separator(rows: list[str], form: NumberFormat) -> str:
    """Guess the column separator from the last lines with digits. " " means any whitespace."""
    unquoted = (_QUOTED.sub("q", one) for one in reversed(rows) if re.search(r"\d", one))
    last_rows = [_without_trailing_comment(one).strip(" ") for one in islice(unquoted, 3)][::-1]
    if len(last_rows) == 3 and not re.search(r"[\dq][ \t,;]+[-+.]?[\dq]", last_rows[0]):  # a title
        del last_rows[0]
    if any(";" in line for line in last_rows):
        return ";"
    if any("\t" in line.strip() for line in last_rows):
        full = (one.split("\t") for one in rows[:_HEADER_SEARCH_LINES])
        has_full_row = any(all(one) and len(one) == last_rows[0].count("\t") + 1 for one in full)
        if all(",\t" in line for line in last_rows):
            return ","
        return " " if all("\t\t" in line for line in last_rows) and not has_full_row else "\t"
    words = [line.split() for line in last_rows]
    commas = [word for line in words for word in line if "," in word]
    is_decimal = all(form.pattern.fullmatch(word) and not word.endswith(",") for word in commas)
    has_offset = last_rows and all(map(_OFFSET_AND_VALUE.search, last_rows))
    if has_offset or (commas and form.thousands == " "):
        return ","
    return " " if is_decimal and (not commas or any(len(line) > 1 for line in words)) else ","
