"""Cells as numbers: decimal commas, and marks that may be for thousands."""

import re
from typing import Any

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.marks import Array

NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
GAP = re.compile(r"(?:|-+|\?|nan?|#?n/a|null|none|[-+]?inf)", re.IGNORECASE)
THOUSANDS = re.compile(r"[-+]?[1-9]\d?[.,]\d{3}\s*")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[\s'\u2019]\d{3})+(?:[.,]\d+)?\s*")  # as 1 200


def numbers_in(frame: Any, separator: str) -> tuple[Array, Array, str]:
    """[column, row], with NaN for a gap or text; which are text; and what was assumed."""
    found, text = _parsed(cells := frame.to_numpy().T, separator)
    if separator == ",":
        return found, text, ""
    return (
        found,
        text,
        "; ".join(filter(None, (_thousands(cells, found, i) for i in range(len(cells))))),
    )


def _thousands(cells: Array, found: Array, column: int) -> str:
    """Refuses whole numbers that pass a thousand, as 95, 1.200, 120, and tells of lesser doubts."""

    def has_decimals(words: Array) -> bool:
        marked = (one for one in words if "." in one or "," in one)
        return any(NUMBER.fullmatch(one.strip()) and not THOUSANDS.fullmatch(one) for one in marked)

    known = ~np.isnan(found[column])
    words, values = cells[column, known], found[column, known]
    sizes = np.abs(values)
    if not 10 < sizes.max(initial=0) < 1000 or has_decimals(words):
        return ""
    marked = np.array([THOUSANDS.fullmatch(one) is not None for one in words])
    largest = sizes[~marked].max(initial=0)
    if not (doubted := marked & (20 * sizes < largest)).any():
        return ""
    if column == 0 and _is_ordered(values) and not _is_ordered(np.where(marked, 1000, 1) * values):
        return ""
    # As thousands, it may be nearer by ratio to the whole numbers on both sides.
    whole, after = sizes[~marked], np.cumsum(~marked)
    beside = np.minimum(whole.take(after - 1, mode="clip"), whole.take(after, mode="clip"))
    likely = doubted & ((beside > 1000**0.5 * sizes) | (largest >= np.maximum(300, 200 * sizes)))
    word = words[(likely if likely.any() else doubted).argmax()].strip()
    fix = f"write {word}0 or {re.sub('[.,]', '', word)}"
    if likely.any() and not has_decimals(cells.ravel()):
        raise InputError(f"is ambiguous: {word} may have decimals or thousands; {fix}")
    return f"has {word}, which is read with decimals, not thousands; to be clear, {fix}"


def _is_ordered(values: Array) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _parsed(cells: Array, separator: str) -> tuple[Array, Array]:
    try:
        if np.isfinite(found := cells.astype(float)).all() and "_" not in "".join(cells.flat):
            return found, np.zeros(found.shape, bool)
    except ValueError:
        pass
    words = [cell.strip() for cell in cells.flat]
    sound = np.array([NUMBER.fullmatch(word) is not None for word in words])
    numbers = [word for word, ok in zip(words, sound, strict=True) if ok]
    _check_decimals(numbers, separator)
    found, text = np.full(len(words), np.nan), ~sound
    found[sound] = "\n".join(numbers).translate(str.maketrans("dD,", "ee.")).split()
    if np.isinf(found).any():
        raise InputError("has a number that is too large")
    text[~sound] = [not GAP.fullmatch(words[i]) for i in np.flatnonzero(~sound)]
    return found.reshape(cells.shape), text.reshape(cells.shape)


def _check_decimals(cells: list[str], separator: str) -> None:
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise InputError(f"is ambiguous: it has both points and commas, as {commas[0]}, in numbers")
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    if commas and thousands and separator != ";":
        raise InputError(f"is ambiguous: the comma in {commas[0]} may mark decimals or thousands")
