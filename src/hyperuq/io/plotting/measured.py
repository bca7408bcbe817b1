"""Measurements to lay over gauges."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.columns import (
    TIME,
    Choice,
    check_marks,
    choose,
    key_of,
    named,
    plain_header,
    read,
)
from hyperuq.io.tables.dates import STAMP, Reading
from hyperuq.io.tables.marks import Array, marks_among
from hyperuq.io.tables.sheets import Sheet, text_in

# By gauge a file, or FILE:COLUMN. A file for no gauge has columns that are named as gauges.
Measured = Mapping[str, str | Path] | Sequence[tuple[str, str | Path]] | str | Path
_METRES = {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SECONDS = {"min": 60, "h": 3600, "hr": 3600, "hours": 3600}


def read_measured(
    measured: Measured, gauges: Sequence[str], start: datetime | None = None, unit: str = ""
) -> dict[str, Array]:
    """By gauge, times and values. With the `unit` of a length, those of a header are converted."""
    found = {}
    pairs = [("", measured)] if isinstance(measured, str | Path) else measured
    for gauge, given in pairs.items() if isinstance(pairs, Mapping) else pairs:
        if gauge and gauge not in gauges:
            raise InputError(f"measured: {unknown('gauge', gauge, gauges)}")
        path, column = file_and_column(given)
        with within(str(path)), unpacked(path) as file:
            sheet = Sheet(text_in(file))
            for name, choice in _choices(sheet, gauge, column, gauges).items():
                own = read(sheet, choice, Reading(start), whole=1)
                if own.since:
                    own.values[1, marks_among(own.values[1])] = np.nan
                else:
                    check_marks(own)
                found[name] = own.values * _factors(choice.names, unit)
    return found


def file_and_column(given: str | Path) -> tuple[Path, str]:
    file, _, column = str(given).rpartition(":")
    is_split = file and not Path(given).exists() and Path(file).exists()
    return (Path(file), column) if is_split else (Path(given), "")


def _choices(sheet: Sheet, gauge: str, column: str, gauges: Sequence[str]) -> dict[str, Choice]:
    row = sheet.sample[-1] if sheet.sample else []
    if gauge and not column and sum(map(bool, row)) < 3:
        return {gauge: choose(sheet, None, most=2)}
    known = {key_of(name) for header in sheet.headers(gauges) for name in header.names}
    own = {name: name for name in ([gauge] if gauge else gauges) if key_of(name) in known}
    if column:
        own = {gauge: int(column) if column.isdecimal() and column not in known else column}  # type: ignore[dict-item]
    dates = [i for i, cell in enumerate(row) if STAMP.fullmatch(cell)]
    if not own and gauge and dates:
        return {gauge: choose(sheet, None, most=2)}
    if not own:
        names = ", ".join(filter(None, plain_header(sheet).names)) or "it has no header"
        raise InputError(
            f"is ambiguous: no column is named as {f'the gauge {gauge}' if gauge else 'a gauge'} "
            f"({names}); choose one with GAUGE=FILE:COLUMN"
        )
    choices = {name: named(sheet, [one]) for name, one in own.items()}
    timed = [i for i, one in enumerate(choices[next(iter(own))].header.names) if TIME.match(one)]
    time = [*dates, *timed, 0][0]
    return {name: one._replace(columns=[time, *one.columns]) for name, one in choices.items()}


def _factors(names: Sequence[str], unit: str) -> Array:
    time, length = ("".join(re.findall(r"[(\[](\w+)[])]", name.lower())[-1:]) for name in names)
    if unit not in _METRES:
        return np.ones((2, 1))
    return np.array([[_SECONDS.get(time, 1)], [_METRES.get(length, _METRES[unit]) / _METRES[unit]]])
