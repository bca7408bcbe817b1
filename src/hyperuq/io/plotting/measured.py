"""Measurements to lay over gauges."""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.nodata import Array, marks_among
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.columns import TIME, Choice, choose, key_of, listed, named, plain_header
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.sources import text_in
from hyperuq.io.tables.text.time_columns import is_stamp, refuse_day_counts
from hyperuq.io.tables.text.values import Columns, check_marks, read

# By gauge a file, or FILE:COLUMN. A file for no gauge has columns that are named as gauges.
Measured = Mapping[str, str | Path] | Sequence[tuple[str, str | Path]] | str | Path
_METRES = {"m|met(re|er)s?": 1, "cm": 0.01, "mm": 0.001, "ft|feet": 0.3048, "in|inch(es)?": 0.0254}
_SECONDS = {"s|sec(ond)?s?": 1, "ms": 0.001, "min(ute)?s?": 60, "h|hrs?|hours?": 3600}
_SECONDS |= {"d|days?": 86400}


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
            sheet = RawTable(text_in(file, Options()), Options())
            for name, choice in _choices(sheet, gauge, column, gauges).items():
                own = read(sheet, choice, start, whole=1)
                if own.since:
                    own.values[1, marks_among(own.values[1])] = np.nan
                else:
                    refuse_day_counts(own.values[0], choice.names[0], start)
                    check_marks(own)
                at, values = own.values
                for note in filter(None, [own.note, _restart(own)]):
                    warnings.warn(f"{path.name} {note}", stacklevel=1)
                time, column_of_values = choice.columns
                if unit and not (own.since or time in _stamps(sheet)):
                    at = at * (_factor(sheet, time, _SECONDS) or 1)
                if metres := _size_of(unit, _METRES):
                    values = values * (_factor(sheet, column_of_values, _METRES) or metres) / metres
                found[name] = np.array([at, values])
    return found


def _restart(found: Columns) -> str:
    steps = np.diff(at := found.values[0])
    if at[-1] > at[0] and steps.min() < -0.9 * np.ptp(at):
        return f"begins again in line {found.lines[steps.argmin() + 1]}; is it several gauges'?"
    return ""


def file_and_column(given: str | Path) -> tuple[Path, str]:
    file, _, column = str(given).rpartition(":")
    is_split = file and not Path(given).exists() and Path(file).exists()
    return (Path(file), column) if is_split else (Path(given), "")


def _choices(sheet: RawTable, gauge: str, column: str, gauges: Sequence[str]) -> dict[str, Choice]:
    if gauge and not column and sum(map(bool, sheet.typical)) < 3:
        return {gauge: choose(sheet, None, most=2)}
    known = {key_of(name) for header in sheet.headers(gauges) for name in header.names}
    own = {name: name for name in ([gauge] if gauge else gauges) if key_of(name) in known}
    if column:
        own = {gauge: int(column) if column.isdecimal() and column not in known else column}  # type: ignore[dict-item]
    if not own and gauge and _stamps(sheet):
        return {gauge: choose(sheet, None, most=2)}
    if not own:
        names = listed(plain_header(sheet)) or "it has no header"
        raise InputError(
            f"is ambiguous: no column is named as {f'the gauge {gauge}' if gauge else 'a gauge'} "
            f"({names}); choose one with GAUGE=FILE:COLUMN"
        )
    choices = {name: named(sheet, [one]) for name, one in own.items()}
    taken = [one.columns[0] for one in choices.values()]
    return {
        name: one._replace(columns=[_time_of(sheet, one, taken), *one.columns])
        for name, one in choices.items()
    }


def _stamps(sheet: RawTable) -> list[int]:
    return [i for i, cell in enumerate(sheet.typical) if is_stamp(cell)]


def _time_of(sheet: RawTable, gauge: Choice, taken: Sequence[int]) -> int:
    """Its column: the nearest to the left of a gauge's, as each gauge may have its own."""
    names, (own,) = gauge.header.names, gauge.columns
    others = [i for i in range(len(names)) if i not in taken]
    timed = [i for i in others if TIME.match(names[i])]
    first = int(sheet.has_row_names(names) and 1 not in taken)
    surely = [i for i in timed if not re.match(r"T\b", names[i])]  # which may be a temperature
    leading = [i for i in others if (i < min(taken) or first in taken) and len(names[i]) != 1]
    with_units = [i for i in leading if _factor(sheet, i, _SECONDS)]
    if found := _stamps(sheet) or surely or with_units or timed:
        apart = [i for i in found if i < own and any(found[0] < k < i for k in taken)]
        return max(apart, default=found[0])
    if first in taken:
        raise InputError("has no column of times; call it `time`, or put it first")
    return first


def _size_of(unit: str, sizes: Mapping[str, float]) -> float | None:
    return next((size for names, size in sizes.items() if re.fullmatch(names, unit)), None)


def _factor(sheet: RawTable, column: int, sizes: Mapping[str, float]) -> float | None:
    """Of the unit in a heading, as `level (ft NAVD88)` or `level_cm`, or in a row of units."""
    names = [one.names[column] for one in sheet.headers() if not one.misfit and one.names[column:]]
    for name in map(str.lower, names):
        ending = re.sub("^in$", "", re.split("[_/]", name)[-1])  # h_in is at an inlet
        for unit in [*re.findall(r"[(\[](\w+)[]) ]", name)[::-1], ending]:
            if size := _size_of(unit, sizes):
                return size
    return None
