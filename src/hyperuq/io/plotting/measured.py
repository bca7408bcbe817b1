"""Reading of measured time series, to be drawn over the results at gauges."""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.nodata import Array, nodata_mask
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.columns import TIME, Choice, choose, key_of, listed, named, plain_header
from hyperuq.io.tables.text.headers import headers_of
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.sources import text_in
from hyperuq.io.tables.text.time_columns import is_stamp, refuse_day_counts
from hyperuq.io.tables.text.values import Columns, check_marks, read

# FILE or FILE:COLUMN for each gauge. A file given without a gauge has columns named after gauges.
Measured = Mapping[str, str | Path] | Sequence[tuple[str, str | Path]] | str | Path
_METRES = {"m|met(re|er)s?": 1, "cm": 0.01, "mm": 0.001, "ft|feet": 0.3048, "in|inch(es)?": 0.0254}
_SECONDS = {"s|sec(ond)?s?": 1, "ms": 0.001, "min(ute)?s?": 60, "h|hrs?|hours?": 3600}
_SECONDS |= {"d|days?": 86400}


def read_measured(
    measured: Measured, gauges: Sequence[str], start: datetime | None = None, unit: str = ""
) -> dict[str, Array]:
    """Return the array [times, values] of each gauge that has measurements.

    If the dataset has a `unit`, times are converted from their header's unit to seconds. If that
    `unit` is a length, values are converted to it too.
    """
    found = {}
    pairs = [("", measured)] if isinstance(measured, str | Path) else measured
    for gauge, given in pairs.items() if isinstance(pairs, Mapping) else pairs:
        if gauge and gauge not in gauges:
            raise InputError(f"measured: {unknown('gauge', gauge, gauges)}")
        path, column = file_and_column(given)
        with within(str(path)), unpacked(path) as file:
            table = RawTable(text_in(file, Options()), Options())
            for name, choice in _choices(table, gauge, column, gauges).items():
                series = read(table, choice, start, whole=1)
                if series.since:
                    series.values[1, nodata_mask(series.values[1])] = np.nan
                else:
                    refuse_day_counts(series.values[0], choice.names[0], start)
                    check_marks(series)
                at, values = series.values
                for warning in filter(None, [series.note, _restart_warning(series)]):
                    warnings.warn(f"{path.name} {warning}", stacklevel=1)
                time, column_of_values = choice.columns
                if unit and not (series.since or time in _timestamp_columns(table)):
                    at = at * (_factor(table, time, _SECONDS) or 1)
                if metres := _size_of(unit, _METRES):
                    values = values * (_factor(table, column_of_values, _METRES) or metres) / metres
                found[name] = np.array([at, values])
    return found


def _restart_warning(found: Columns) -> str:
    """Return a warning if the times start over, as in a file of several gauges, or else ""."""
    steps = np.diff(at := found.values[0])
    if at[-1] > at[0] and steps.min() < -0.9 * np.ptp(at):
        return f"begins again in line {found.lines[steps.argmin() + 1]}; is it several gauges'?"
    return ""


def file_and_column(given: str | Path) -> tuple[Path, str]:
    """Split FILE:COLUMN, unless the whole text names a file. The column is "" if none is given."""
    file, _, column = str(given).rpartition(":")
    is_split = file and not Path(given).exists() and Path(file).exists()
    return (Path(file), column) if is_split else (Path(given), "")


def _choices(table: RawTable, gauge: str, column: str, gauges: Sequence[str]) -> dict[str, Choice]:
    """Return the columns of times and of values for each gauge that a table holds."""
    if gauge and not column and sum(map(bool, table.typical)) < 3:
        return {gauge: choose(table, None, most=2)}
    known = {key_of(name) for header in headers_of(table, gauges) for name in header.names}
    wanted = {name: name for name in ([gauge] if gauge else gauges) if key_of(name) in known}
    if column:
        wanted = {gauge: int(column) if column.isdecimal() and column not in known else column}  # type: ignore[dict-item]
    if not wanted and gauge and _timestamp_columns(table):
        return {gauge: choose(table, None, most=2)}
    if not wanted:
        names = listed(plain_header(table)) or "it has no header"
        raise InputError(
            f"is ambiguous: no column is named as {f'the gauge {gauge}' if gauge else 'a gauge'} "
            f"({names}); choose one with GAUGE=FILE:COLUMN"
        )
    choices = {name: named(table, [one]) for name, one in wanted.items()}
    taken = [one.columns[0] for one in choices.values()]
    return {
        name: one._replace(columns=[_time_column(table, one, taken), *one.columns])
        for name, one in choices.items()
    }


def _timestamp_columns(table: RawTable) -> list[int]:
    """Return the indices of the columns that hold timestamps."""
    return [i for i, cell in enumerate(table.typical) if is_stamp(cell)]


def _time_column(table: RawTable, gauge: Choice, taken: Sequence[int]) -> int:
    """Return the column of times for a gauge's column of values.

    As each gauge may have its own times, the nearest such column to its left is preferred.
    """
    names, (value_column,) = gauge.header.names, gauge.columns
    others = [i for i in range(len(names)) if i not in taken]
    timed = [i for i in others if TIME.match(names[i])]
    first = int(table.has_row_names(names) and 1 not in taken)
    certain = [i for i in timed if not re.match(r"T\b", names[i])]  # T may be a temperature
    leading = [i for i in others if (i < min(taken) or first in taken) and len(names[i]) != 1]
    with_units = [i for i in leading if _factor(table, i, _SECONDS)]
    if found := _timestamp_columns(table) or certain or with_units or timed:
        apart = [i for i in found if i < value_column and any(found[0] < k < i for k in taken)]
        return max(apart, default=found[0])
    if first in taken:
        raise InputError("has no column of times; call it `time`, or put it first")
    return first


def _size_of(unit: str, sizes: Mapping[str, float]) -> float | None:
    """Return a unit's size in metres or seconds, by the patterns in `sizes`, or None."""
    return next((size for names, size in sizes.items() if re.fullmatch(names, unit)), None)


def _factor(table: RawTable, column: int, sizes: Mapping[str, float]) -> float | None:
    """Return the size in metres or seconds of a column's unit, or None if it names none.

    The unit is in its heading, such as `level (ft NAVD88)` or `level_cm`, or in a row of units.
    """
    names = [
        one.names[column] for one in headers_of(table) if not one.misfit and one.names[column:]
    ]
    for name in map(str.lower, names):
        ending = re.sub("^in$", "", re.split("[_/]", name)[-1])  # h_in is at an inlet
        for unit in [*re.findall(r"[(\[](\w+)[]) ]", name)[::-1], ending]:
            if size := _size_of(unit, sizes):
                return size
    return None
