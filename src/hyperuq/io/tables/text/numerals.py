"""Parsing of cells as numbers: decimal commas, thousands separators and missing values.

A "gap" is a cell that is empty or holds a placeholder such as NA, as GAP matches it.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array

NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
GAP = re.compile(r"(?:|-+|\?|nan?|#?n/a|null|none|[-+]?inf)", re.IGNORECASE)
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")  # 1.200 may be 1.2 or 1200
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[\s'\u2019.,]\d{3})+(?:[.,]\d+)?\s*")  # as 1 200,5
_OTHER_SEPARATOR = {".": ",", ",": "."}
# For a separator of thousands, all the characters that are accepted as it.
_LOOKALIKES = {" ": " \N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", "'": "'\u2019", "\u2019": "'\u2019"}


class NumberFormat(NamedTuple):
    """The user's options `decimal`, `thousands` and `nodata`."""

    decimal: str | None = None
    thousands: str | None = None
    nodata: tuple[float | str, ...] | None = None

    @property
    def decimal_mark(self) -> str | None:
        """The decimal separator, or None if it may be a point or a comma."""
        return self.decimal or _OTHER_SEPARATOR.get(self.thousands or "")

    @property
    def pattern(self) -> re.Pattern[str]:
        return _pattern(self.decimal_mark, self.thousands)

    def why_no_number(self, cell: str) -> str:
        """Return the message for a cell that is not a number, with the key that would help."""
        stated = [f'`{key}: "{one}"`' for key, one in zip(self._fields[:2], self) if one]  # noqa: B905
        cause = f"{cell!r} is not a number{' with ' * bool(stated)}{' and '.join(stated)}"
        if GROUPED.fullmatch(cell):
            return cause + "; if it has a separator of thousands, give `thousands`" * (
                not self.thousands
            )
        return cause if re.search(r"\d", cell) else f"{cause}; `nodata` would leave it out"


class Numbers(NamedTuple):
    """The parsed cells, as arrays [column, row], and a warning."""

    values: Array  # NaN where a cell has no number
    is_text: Array  # neither a number nor a gap
    is_nodata: Array  # listed in the option `nodata`
    note: str


@cache
def _pattern(decimal: str | None, thousands: str | None) -> re.Pattern[str]:
    """Return the regular expression of a number with these separators."""
    decimal_class = f"[{decimal or '.,'}]"
    groups = (
        rf"[1-9]\d{{0,2}}(?:[{_LOOKALIKES.get(thousands, thousands)}]\d{{3}})+|"
        if thousands
        else ""
    )
    number = rf"[-+]?(?:(?:{groups}\d+)(?:{decimal_class}\d*)?|{decimal_class}\d+)(?:[ed][-+]?\d+)?"
    return re.compile(number, re.IGNORECASE | re.ASCII)


def numbers_in(frame: Any, separator: str, form: NumberFormat) -> Numbers:
    """Parse a DataFrame of text. `separator` is the one between the table's columns."""
    cells = frame.to_numpy().T
    values, is_text = _parsed(cells, separator, form)
    is_nodata = np.isin(values, [one for one in form.nodata or () if not isinstance(one, str)])
    if words := {one for one in form.nodata or () if isinstance(one, str)}:
        is_nodata |= np.reshape([one.strip() in words for one in cells.flat], cells.shape)
    values[is_nodata] = np.nan
    is_settled = separator == "," or form.decimal_mark or form.thousands
    note = "" if is_settled else _thousands_warning(cells, values)
    return Numbers(values, is_text & ~is_nodata, is_nodata, note)


def _thousands_warning(cells: Array, values: Array) -> str:
    """Return a warning if a column would be just as plausible with 1.200 read as 1200."""

    def has_decimals(words: Array) -> bool:
        """Tell whether some cell has a point or comma that can only be a decimal separator."""
        dotted = (one for one in words if "." in one or "," in one)
        return any(NUMBER.fullmatch(one.strip()) and not THOUSANDS.fullmatch(one) for one in dotted)

    for column, known in enumerate(~np.isnan(values)):
        words, numbers = cells[column, known], values[column, known]
        if np.abs(numbers).max(initial=0) >= 1000 or has_decimals(words):
            continue
        # The cells such as 1.200 or 1,200, which have two readings.
        dotted = np.array([THOUSANDS.fullmatch(one) is not None for one in words], bool)
        # A coordinate that is monotonic only when read with decimals is not ambiguous.
        if (
            column == 0
            and _is_ordered(numbers)
            and not _is_ordered(np.where(dotted, 1000, 1) * numbers)
        ):
            continue
        # Another column's decimals settle it, unless this one's whole numbers are far larger.
        is_too_small = dotted & (20 * np.abs(numbers) < np.abs(numbers[~dotted]).max(initial=0))
        if is_too_small.any() or (dotted.any() and not any(map(has_decimals, cells))):
            word = words[(is_too_small if is_too_small.any() else dotted).argmax()].strip()
            separator = word[-4]
            return (
                f"has {word}, which is read with decimals but may have thousands; "
                f'say which with `decimal: "{separator}"` or `thousands: "{separator}"`'
            )
    return ""


def _is_ordered(values: Array) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _parsed(cells: Array, separator: str, form: NumberFormat) -> tuple[Array, Array]:
    """Return the cells' values, and a mask of those that are neither numbers nor gaps."""
    try:
        found = cells.astype(float)
        if np.isfinite(found).all() and form.decimal_mark != "," and "_" not in "".join(cells.flat):
            return found, np.zeros(found.shape, bool)
    except ValueError:
        pass
    words, pattern = [cell.strip() for cell in cells.flat], form.pattern
    is_number = np.array([pattern.fullmatch(word) is not None for word in words])
    numbers = [word for word, ok in zip(words, is_number, strict=True) if ok]
    if not form.decimal_mark:
        _check_decimals(numbers, separator == ";" or bool(form.thousands))
    as_python = str.maketrans(
        "dD,", "ee.", _LOOKALIKES.get(thousands := form.thousands or "", thousands)
    )
    found, is_text = np.full(len(words), np.nan), ~is_number
    found[is_number] = "\n".join(numbers).translate(as_python).split()
    if np.isinf(found).any():
        raise InputError("has a number that is too large")
    is_text[~is_number] = [not GAP.fullmatch(words[i]) for i in np.flatnonzero(~is_number)]
    return found.reshape(cells.shape), is_text.reshape(cells.shape)


def _check_decimals(numbers: list[str], expects_commas: bool) -> None:
    """Refuse numbers in which a comma could separate either decimals or thousands."""
    commas, fix = [one for one in numbers if "," in one], "give `decimal` or `thousands`"
    if commas and any("." in one for one in numbers):
        raise InputError(
            f"is ambiguous: it has both points and commas, as {commas[0]}, in numbers; {fix}"
        )
    if commas and not expects_commas and all(map(THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"is ambiguous: the comma in {commas[0]} may mark decimals or thousands; {fix}"
        )
