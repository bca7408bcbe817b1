"""Polygons from a table of vertices, which is split into rings (closed outlines).

`points[row, axis]` are the vertices, and `lines` their line numbers in the file. A ring is a list
of row indices.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperuq.errors import InputError, all_of
from hyperuq.flood.survey.systems import DEGREES, are_angles
from hyperuq.io.tables.nodata import Array, nodata_in_coordinate, refuse_nodata
from hyperuq.io.tables.text.axis_names import axis_called
from hyperuq.io.tables.text.columns import Choice, choose
from hyperuq.io.tables.text.headers import LAST_UNNAMED, headers_of
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.values import Columns, read
from hyperuq.settings import Raw

# Column names: of heights, which never label rings, and of labels that surely do.
_HEIGHT = re.compile(r"(z|h|rl)(?![a-z])|elev|height|level|depth|alt|cota|h[öo]e?he", re.IGNORECASE)
_RING_NAME = re.compile(
    r"(?=.)(ring|poly(gon)?|building|house|part|shape|feature|object|group)?"
    r"[ _.]?(f?id|name|label|no|nr|number|index)?",
    re.IGNORECASE,
)
_HINT = "part two rings by an empty line or a column `id`"


def read_rings(table: RawTable, columns: Sequence[Raw] | None) -> tuple[list[Any], str, str]:
    """Return a table's polygons, DEGREES if they are in degrees (or else ""), and a warning."""
    import shapely

    choice = _vertex_columns(table, columns)
    if choice.header.assumed == LAST_UNNAMED:
        raise InputError("has one name too few in its header; name every column")
    found = read(table, choice, whole=0)  # allow empty rows, which separate rings
    points, lines, is_missing = found.values.T, found.lines, np.isnan(found.values)
    if (half_missing := is_missing[0] != is_missing[1]).any():
        raise InputError(f"line {lines[half_missing.argmax()]}: has a gap")
    for at in points[~is_missing[0]].T:
        refuse_nodata(nodata_in_coordinate(at), at, lines[~is_missing[0]])
    sure_starts, possible_starts = _ring_starts(table, choice, found)
    rings, split_off = [], []
    for ring_rows in _rings(points, np.flatnonzero(~is_missing[0]).tolist(), sure_starts):
        rings += (parts := _split_if_invalid(points, ring_rows, possible_starts, lines))
        split_off += parts[1:]
    shapes = [_polygon(points[ring]) for ring in rings]
    for ring, shape in zip(rings, shapes, strict=True):
        if shape is None:
            raise InputError(
                f"lines {lines[ring[0]]} to {lines[ring[-1]]} are no ring: it has no "
                f"area, or crosses itself; {_HINT}"
            )
    for inner in shapely.STRtree(shapes).query(shapes, "contains_properly")[1][:1]:
        raise InputError(
            f"line {lines[rings[inner][0]]} begins a ring within another; "
            "a hole needs GeoJSON, and any other such ring can be deleted"
        )
    note = ""
    if split_off:
        first = lines[split_off[0][0]]
        note = f"is taken to begin rings at comments or new labels, as in line {first}; {_HINT}"
    crs = DEGREES * are_angles(points[~is_missing[0]].T, choice.names)
    return shapes, crs, all_of(found.note, note)


def _vertex_columns(table: RawTable, columns: Sequence[Raw] | None) -> Choice:
    """Choose the x and y columns: as the user gives them, by their names, or else by position."""
    for header in headers_of(table) if columns is None else ():
        axes = [*map(axis_called, header.names)]
        if header.misfit and len(table.typical) == 2:  # names with spaces
            axes, header = [*filter(None, axes)], header._replace(names=[])
        elif header.misfit:
            continue
        if axes.count("x") == axes.count("y") == 1:
            return Choice([axes.index("x"), axes.index("y")], header._replace(line=0))
    return choose(table, columns, most=2)


def _ring_starts(table: RawTable, choice: Choice, found: Columns) -> tuple[Array, Array]:
    """Return masks of the rows that surely begin a ring, and of those that may.

    A ring surely begins after an empty line or row, or where a column such as `id` changes.
    Without such a column, one may begin after a comment or where any other label changes.
    """
    line_steps = np.diff(found.lines - np.searchsorted([*table.continued], found.lines))
    comments = np.diff(np.searchsorted(table.comments, found.lines))
    spacing = (line_steps - comments).min(initial=2)  # some files have every other line empty
    surely = np.r_[True, (line_steps > spacing * (1 + comments)) | np.isnan(found.values[0, :-1])]
    perhaps, is_labelled = np.r_[False, comments > 0], False
    for i in set(found.frame) - {*choice.columns}:
        labels, name = found.frame[i].to_numpy(), "".join(choice._replace(columns=[i]).names)
        changes = np.r_[True, labels[1:] != labels[:-1]]
        # A label of rings stays the same for at least three vertices.
        if np.diff(np.flatnonzero(np.r_[changes, True])).min() < 3 or _HEIGHT.match(name):
            continue
        if _RING_NAME.fullmatch(name):
            surely, is_labelled = surely | changes, True
        else:
            perhaps |= changes
    return surely, perhaps & (not is_labelled)


def _rings(points: Array, rows: list[int], starts: Array) -> list[list[int]]:
    """Group the rows into rings. One ends before the next start, or back at its first vertex."""
    rings, is_closed = list[list[int]](), False
    for i in rows:
        if not rings or starts[i] or (is_closed and (points[i] != points[i - 1]).any()):
            rings.append([])
        rings[-1].append(i)
        is_closed = len(rings[-1]) > 3 and (points[i] == points[rings[-1][0]]).all()
    return rings


def _split_if_invalid(
    points: Array, ring: list[int], possible_starts: Array, lines: Array
) -> list[list[int]]:
    """Split a ring at its possible starts, but only if it is not a valid polygon as a whole.

    An unclosed ring that is valid both whole and split is refused as ambiguous.
    """
    if not len(cuts := np.flatnonzero(possible_starts[ring[1:]]) + 1):
        return [ring]
    parts = _rings(points, ring, possible_starts)
    if _polygon(points[ring]) is None:
        return parts
    if (points[ring[0]] != points[ring[-1]]).any():
        for pieces in (parts, *([ring[:cut], ring[cut:]] for cut in cuts)):
            if all(_polygon(points[one]) is not None for one in pieces):
                raise InputError(
                    f"is ambiguous: line {lines[pieces[1][0]]} may begin another ring, after a "
                    f"comment or with a new label; end a ring with its first corner, or {_HINT}"
                )
    return [ring]


def _polygon(corners: Array) -> Any:
    """Return the polygon with these vertices, or None if it has no area or crosses itself."""
    import shapely

    shape = shapely.Polygon(corners if len(corners) > 2 else None)
    return shape if shape.is_valid and shape.area else None
