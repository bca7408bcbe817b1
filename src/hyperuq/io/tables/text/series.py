"""Reading of a 1-D table: its order, its gaps, and which part of a long time series is kept.

A "gap" is a row whose value is missing. "Notes" are warnings for the user.
"""

from datetime import datetime

import numpy as np

from hyperuq.errors import InputError, all_of
from hyperuq.io.tables.nodata import nodata_mask
from hyperuq.io.tables.text.columns import TIME, Choice, described, unit_of
from hyperuq.io.tables.text.numerals import GROUPED
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.time_columns import refuse_day_counts
from hyperuq.io.tables.text.values import Columns, check_marks, marks_in, read
from hyperuq.settings import Keys

MAX_ROWS = 100_000


def read_series(table: RawTable, choice: Choice, start: datetime | None) -> Keys:
    """Read two columns as a function of one coordinate, and return its Table's attributes.

    `choice` selects the columns, and `start` is the date of t = 0, if the problem has one.
    """
    found, (at_name, value_name) = read(table, choice, start), choice.names
    notes, is_nodata_given = [found.note], table.options.nodata is not None
    if TIME.match(at_name) and not found.since:
        refuse_day_counts(found.values[0], at_name, start)
    elif choice.last == 2 and TIME.match(value_name) and not found.since:
        notes.append(f"is read as {value_name} against {at_name}; `columns` would turn that round")
    keys = {
        "selection": described(choice, len(found.lines)),
        "unit": unit_of(table, choice, choice.columns[1]),
        "since": found.since,
        "zone": found.zone,
        "left_out": found.values[0, found.is_nodata].tolist(),
    }
    # Drop the rows that `nodata` lists, and reverse a table whose coordinate decreases.
    rows = np.flatnonzero(~found.is_nodata)[
        :: -1 if found.values[0, 0] > found.values[0, -1] else 1
    ]
    if not len(rows):
        raise InputError("has nothing but the values of `nodata`")
    found = found._replace(values=found.values[:, rows], lines=found.lines[rows])
    if found.since:  # the table has dates
        cells = found.frame[choice.columns[1]].to_numpy()[rows]
        kept, keys["ending"] = _around_the_start(found, cells, is_nodata_given)
        found = found._replace(values=found.values[:, kept], lines=found.lines[kept])
    elif (gaps := np.isnan(found.values[1])).any():
        raise InputError(f"line {found.lines[gaps.argmax()]}: has a gap")
    elif len(rows) > MAX_ROWS:
        raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
    elif not is_nodata_given:
        check_marks(found)
    at, values = found.values
    if table.options.nodata and (unlisted := marks_in(found)[1]).any():
        occurrence = f"{values[unlisted][0]:.10g} in line {found.lines[unlisted][0]}"
        notes.append(f"has {occurrence}, which is read as a value, as `nodata` does not list it")
    return keys | {"at": at.tolist(), "values": values.tolist(), "note": all_of(*notes)}


def _around_the_start(
    found: Columns, cells: np.ndarray, is_nodata_given: bool
) -> tuple[slice, str]:
    """Return the slice of rows without a gap around t = 0, and why it ends early, if it does.

    A long time series has gaps, which matter only if the run reaches them.
    """
    at, values = found.values
    gaps = np.flatnonzero(np.isnan(values) if is_nodata_given else nodata_mask(values))
    start_row, ending, fix = max(int(np.sum(at <= 0)) - 1, 0), "", ""
    first = max(int(gaps[gaps < start_row].max(initial=-1)) + 1, start_row - MAX_ROWS // 10)
    stop = min(int(gaps[gaps >= start_row].min(initial=len(at))), first + MAX_ROWS)
    if stop in gaps:
        cell = cells[stop].strip()
        what = (
            f"the nodata value {values[stop]:g}"
            if np.isfinite(values[stop])
            else f"a gap ({cell!r})"
        )
        fix = "; give `thousands`" if GROUPED.fullmatch(cell) else "; `nodata` would leave it out"
        ending = f"line {found.lines[stop]} has {what} in place of a value"
    elif stop < len(at):
        ending = f"more rows than the limit of {MAX_ROWS:,} follow"
    if ending and stop - first < 2:
        raise InputError(f"{ending}, at the start of the run{fix}")
    return slice(first, stop), ending + fix
