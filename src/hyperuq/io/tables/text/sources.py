"""Reading of a text file, or of a workbook's sheet, as text."""

import csv
import re
from datetime import datetime, timedelta
from io import StringIO
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown
from hyperuq.io.problem.reading import read_text
from hyperuq.io.tables.archives import MAX_BYTES, is_workbook
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.numerals import THOUSANDS
from hyperuq.jit.process import no_warnings

MAX_CELLS = 20_000_000


def text_in(path: Path, options: Options) -> str:
    """Return a file's text. A workbook's sheet is converted to CSV with semicolons."""
    if not is_workbook(path):
        text = read_text(path, MAX_BYTES, named=False, encoding=options.encoding)
        return text.replace("\N{MINUS SIGN}", "-")
    import openpyxl

    try:
        with no_warnings(), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            chosen = (one for one in book.worksheets if options.member in (None, one.title))
            texts = {one.title: _as_text(one, options) for one in chosen}
    except InputError:
        raise
    except Exception as error:  # from the zip archive, the XML or its contents
        raise InputError(f"is a damaged workbook: {error}") from None
    if not texts:
        raise InputError(unknown("sheet", options.member, book.sheetnames))
    names = [name for name, text in texts.items() if re.search(r"(?m)(^|;)-?[\d.,]+(;|$)", text)]
    if len(names) > 1:
        raise InputError(f"has several sheets of numbers; choose with `member`: {', '.join(names)}")
    return texts[[*names, *texts][0]]


def _as_text(sheet: Any, options: Options) -> str:
    """Return a worksheet as CSV with semicolons."""
    sheet.reset_dimensions()  # files often state them wrongly
    rows, width, text = [], 0, StringIO()
    for row in sheet.iter_rows(values_only=True):
        rows.append([_formatted_cell(cell, options) for cell in row])
        if len(rows) * (width := max(width, len(row))) > MAX_CELLS:
            raise InputError(f"has more cells than the limit of {MAX_CELLS:,}")
    lines = csv.writer(text, delimiter=";", lineterminator="\n")
    lines.writerows(row + [None] * (width - len(row)) for row in rows)
    return text.getvalue()


def _formatted_cell(cell: object, options: Options) -> object:
    """Format a workbook's cell so that it is parsed back correctly under the user's options."""
    if isinstance(cell, datetime):  # the time of day may be in the next cell
        plain = str(cell).removesuffix(" 00:00:00")
        return cell.strftime(options.date_format) if options.date_format else plain
    if isinstance(cell, timedelta) and cell.days > 0:
        hours, rest = divmod(cell, timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like 1234 with a thousands separator.
        digits = f"{cell}0" if THOUSANDS.fullmatch(str(cell)) else str(cell)
        return digits.replace(".", options.number_format.decimal_mark or ".")
    return " ".join(cell.split()) if isinstance(cell, str) else cell
