"""A table in one coordinate: its order, its gaps, and the part of a long record that is kept."""

from datetime import datetime

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import marks_among
from hyperuq.io.tables.text.columns import TIME, Choice, described, unit_of
from hyperuq.io.tables.text.numerals import GROUPED
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.time_columns import refuse_day_counts
from hyperuq.io.tables.text.values import Columns, all_of, check_marks, marks_in, read
from hyperuq.settings import Keys

MAX_ROWS = 100_000


def read_series(sheet: RawTable, choice: Choice, start: datetime | None) -> Keys:
    """Return the keys of a Table."""
    found, (first, second) = read(sheet, choice, start), choice.names
    notes, are_marks_stated = [found.note], sheet.options.nodata is not None
    if TIME.match(first) and not found.since:
        refuse_day_counts(found.values[0], first, start)
    elif choice.last == 2 and TIME.match(second) and not found.since:
        notes.append(f"is read as {second} against {first}; `columns` would turn that round")
    keys = {
        "selection": described(choice, len(found.lines)),
        "unit": unit_of(sheet, choice, choice.columns[1]),
        "since": found.since,
        "zone": found.zone,
        "left_out": found.values[0, found.is_nodata].tolist(),
    }
    rows = np.flatnonzero(~found.is_nodata)[
        :: -1 if found.values[0, 0] > found.values[0, -1] else 1
    ]
    if not len(rows):
        raise InputError("has nothing but the values of `nodata`")
    found = found._replace(values=found.values[:, rows], lines=found.lines[rows])
    if found.since:
        cells = found.frame[choice.columns[1]].to_numpy()[rows]
        kept, keys["ending"] = _around_the_start(found, cells, are_marks_stated)
        found = found._replace(values=found.values[:, kept], lines=found.lines[kept])
    elif (gaps := np.isnan(found.values[1])).any():
        raise InputError(f"line {found.lines[gaps.argmax()]}: has a gap")
    elif len(rows) > MAX_ROWS:
        raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
    elif not are_marks_stated:
        check_marks(found)
    at, values = found.values
    if sheet.options.nodata and (marks := marks_in(found)[1]).any():
        place = f"{values[marks][0]:.10g} in line {found.lines[marks][0]}"
        notes.append(f"has {place}, which is read as a value, as `nodata` does not list it")
    return keys | {"at": at.tolist(), "values": values.tolist(), "note": all_of(*notes)}


def _around_the_start(
    found: Columns, cells: np.ndarray, are_marks_stated: bool
) -> tuple[slice, str]:
    """Return the unbroken rows around time 0, and why they end early, if they do.

    A long record has gaps, which matter only if the run meets them.
    """
    at, values = found.values
    gaps = np.flatnonzero(np.isnan(values) if are_marks_stated else marks_among(values))
    now, ending, fix = max(int(np.sum(at <= 0)) - 1, 0), "", ""
    first = max(int(gaps[gaps < now].max(initial=-1)) + 1, now - MAX_ROWS // 10)
    stop = min(int(gaps[gaps >= now].min(initial=len(at))), first + MAX_ROWS)
    if stop in gaps:
        cell = cells[stop].strip()
        what = f"the mark {values[stop]:g}" if np.isfinite(values[stop]) else f"a gap ({cell!r})"
        fix = "; give `thousands`" if GROUPED.fullmatch(cell) else "; `nodata` would leave it out"
        ending = f"line {found.lines[stop]} has {what} in place of a value"
    elif stop < len(at):
        ending = f"more rows than the limit of {MAX_ROWS:,} follow"
    if ending and stop - first < 2:
        raise InputError(f"{ending}, at the start of the run{fix}")
    return slice(first, stop), ending + fix
