"""Construction of a Surface from a file's arrays: cropping, nodata values and grid detection.

A `Surface` is a 2-D table z(x, y): a grid of node values, a raster of cell values, or scattered
points. A `window` is the bounding box in which values are needed, or None for everywhere.
"""

import math
from collections.abc import Sequence

import numpy as np

from hyperuq.errors import InputError
from hyperuq.flood.survey.packing import MAX_GRID_POINTS, pack
from hyperuq.flood.survey.surfaces import NO_DATA, Surface
from hyperuq.flood.survey.systems import PROJECT
from hyperuq.io.tables.nodata import HUGE, Array, nodata_in_coordinate, nodata_mask, refuse_nodata
from hyperuq.io.tables.options import Edges

Lines = Array | int  # the line number of each value in a text file, or else 0
_OTHER_NO_DATA = (-32767, -32768, -99999, -999999)  # never genuine heights, like NO_DATA


def is_among(values: Array, nodata: Sequence[float | str] | None) -> Array:
    """Return a mask of the values that `nodata` lists, in double or in single precision."""
    numbers = np.array([one for one in nodata or () if not isinstance(one, str)])
    with np.errstate(over="ignore"):
        return np.isin(values, numbers) | np.isin(values, numbers.astype(np.float32))


def check_size(points: float) -> None:
    """Refuse a grid with more points than the limit."""
    if points > MAX_GRID_POINTS:
        raise InputError(
            f"has {points:,.0f} points, more than the limit of {MAX_GRID_POINTS:,}; "
            "cut it to the domain, or thin it out"
        )


def window_of(x: Array, y: Array, window: Edges, unless_small: bool = False) -> list[slice]:
    """Return slices of a grid's columns and rows that suffice to interpolate within the window.

    With `unless_small`, a grid within the size limit is kept whole.
    """
    slices = [slice(0, len(at)) for at in (x, y)]
    if window and not (unless_small and len(x) * len(y) <= MAX_GRID_POINTS):
        for i, (at, (low, high)) in enumerate(zip((x, y), window, strict=True)):
            first, last = sorted(int(np.abs(at - bound).argmin()) for bound in (low, high))
            margin = abs(at[-1] - at[0]) / max(len(at) - 1, 1) if len(at) > 1 else np.inf
            if high < at.min() - margin or low > at.max() + margin:
                degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
                raise InputError(
                    f"lies outside the domain: it covers {'xy'[i]} from {at.min():.10g} to "
                    f"{at.max():.10g}{f'. If those are degrees, {PROJECT}' * bool(degrees)}"
                )
            slices[i] = slice(max(first - 2, 0), min(last + 3, len(at)))
    check_size(math.prod(part.stop - part.start for part in slices))
    return slices


def from_grid(x: Array, y: Array, z: Array, edges: Edges = None, lines: Lines = 0) -> Surface:
    """Return the surface of z[y, x], with increasing x and y.

    Given `edges`, the outer (low, high) of its cells along each axis, it is a raster of cell
    values.
    """
    z, nodata_record = _unify_nodata(x, y[:, None], z, lines)
    if x[0] > x[-1]:
        x, z = x[::-1], z[:, ::-1]
    if y[0] > y[-1]:
        y, z = y[::-1], z[::-1]
    if edges is not None:
        x, y = (np.r_[low, at, high] for at, (low, high) in zip((x, y), edges, strict=True))
        z = np.pad(z, 1, mode="edge")
    return _surface("grid" if edges is None else "raster", x, y, z, nodata_record)


def from_points(x: Array, y: Array, z: Array, lines: Lines = 0) -> Surface:
    """Return the surface of points in any order: a grid, perhaps with holes, or else scattered."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("has a gap in its coordinates")
    lines = np.broadcast_to(lines, z.shape)
    for at in (x, y):
        refuse_nodata(nodata_in_coordinate(at), at, lines)
    (columns, column), (rows, row) = (np.unique(at, return_inverse=True) for at in (x, y))
    # The stride has one spare column, so that the ends of two rows are not neighbours.
    flat_indices, first, inverse = np.unique(row * (len(columns) + 1) + column, True, True)
    comparable = np.where(_is_surely_nodata(z), NO_DATA, z)
    if (differs := comparable != comparable[first][inverse]).any():
        i = differs.argmax()
        raise InputError(f"is ambiguous: it has two values at ({x[i]:.10g}, {y[i]:.10g})")
    size = len(columns) * len(rows)
    if size == len(flat_indices) or (
        size <= MAX_GRID_POINTS and _is_grid_with_holes(flat_indices, columns, rows)
    ):
        grid, line_numbers = (np.full((len(rows), len(columns)), blank) for blank in (np.nan, 0))
        grid[row, column], line_numbers[row, column] = z, lines
        return from_grid(columns, rows, grid, lines=line_numbers)
    z, nodata_record = _unify_nodata(x[first], y[first], z[first], lines[first])
    return _surface("scattered", x[first], y[first], z, nodata_record)


def _is_grid_with_holes(keys: Array, columns: Array, rows: Array) -> bool:
    """Tell whether points are a grid with some nodes left out. `keys` are their flat indices.

    Programs omit the nodes that have no data, and a triangulation would bridge these holes.

    Along each axis, the grid lines must be uniform but for omitted ones, or each at least half
    full. Most points must also have a neighbour in both x and y.
    """
    stride = len(columns) + 1
    has_neighbour = [
        np.isin(keys + step, keys) | np.isin(keys - step, keys) for step in (1, stride)
    ]
    for grid_lines, index, crossing_lines in (
        (columns, keys % stride, rows),
        (rows, keys // stride, columns),
    ):
        steps = np.diff(grid_lines) / np.median(np.diff(grid_lines))
        is_uniform = steps.min() > 0.9 and np.abs(steps - steps.round()).max() < 0.1
        if not is_uniform and np.bincount(index).min() < len(crossing_lines) / 2:
            return False
    return bool(np.mean(has_neighbour[0] & has_neighbour[1]) > 0.5)


def _is_surely_nodata(z: Array) -> Array:
    """Return a mask of the values that are nodata whatever their neighbours, such as -9999."""
    is_nodata = ((z <= NO_DATA) & (z > NO_DATA - 1)) | np.isin(z, _OTHER_NO_DATA)
    return is_nodata | ~(np.abs(z) < HUGE)


def _unify_nodata(x: Array, y: Array, z: Array, lines: Lines) -> tuple[Array, str]:
    """Return z with NO_DATA for every nodata value and NaN, and a record of those for messages.

    The record is their x, y, original z and line number, packed as text for `Surface.marks`.
    """
    places = np.column_stack([x, y]) if z.ndim == 1 else None
    is_nodata = nodata_mask(np.where(_is_surely_nodata(z), np.nan, z), places)
    reported = is_nodata & ((np.asarray(lines) > 0) | np.isfinite(z))
    parts = (np.broadcast_to(part, z.shape)[reported].astype(float) for part in (x, y, z, lines))
    nodata_record = " ".join(map(pack, parts)) if reported.any() else ""
    return np.where(is_nodata, NO_DATA, z), nodata_record


def _surface(kind: str, x: Array, y: Array, z: Array, marks: str) -> Surface:
    """Return a validated Surface of these arrays. `marks` is the record of its nodata values."""
    return Surface.read(
        {"kind": kind, "x": pack(x), "y": pack(y), "z": pack(z.ravel()), "marks": marks}
    )
