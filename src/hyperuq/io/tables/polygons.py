"""Outlines from GeoJSON and from tables of corners, as a function that is 1 inside."""

import base64
import json
import re
import threading
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.io.files import matching
from hyperuq.io.tables.archives import MAX_BYTES, first_bytes, unpacked
from hyperuq.io.tables.columns import Choice, choose, read
from hyperuq.io.tables.dates import Reading
from hyperuq.io.tables.marks import Array, marks_in_coordinate
from hyperuq.io.tables.sheets import Sheet, text_in
from hyperuq.io.tables.surfaces import refuse_marks
from hyperuq.io.tables.systems import (
    DEGREES,
    are_angles,
    are_same,
    axis_called,
    canonical,
    system_beside,
)
from hyperuq.settings import Raw, Settings

_HEIGHT = re.compile(r"(z|h|rl)(?![a-z])|elev|height|level|depth|alt|cota|h[öo]e?he", re.IGNORECASE)
_IN_USE = threading.Lock()  # GEOS builds a shape's index as it is asked


class Outlines(Settings):
    wkb: str  # of their union, compressed

    def __call__(self, x: Array, y: Array) -> Array:
        import shapely

        with _IN_USE:
            return np.asarray(shapely.intersects_xy(_shape(self.wkb), x, y), float)

    def lines(self) -> list[Array]:
        return list(np.reshape(_shape(self.wkb).bounds, (2, 2)).T)

    def spacing(self) -> Array:
        return np.zeros(2)

    def range_in(self, x: Any, y: Any) -> tuple[float, Array]:
        """Over intervals of x and y."""
        import shapely

        ends = np.clip(np.broadcast_arrays(x.low, y.low, x.high, y.high), -1e100, 1e100)
        with _IN_USE:
            return 0.0, 1.0 * shapely.intersects(_shape(self.wkb), shapely.box(*ends))


@lru_cache(16)
def _shape(packed: str) -> Any:
    import shapely

    try:
        shape = shapely.from_wkb(
            zlib.decompressobj().decompress(base64.b64decode(packed), MAX_BYTES)
        )
    except (ValueError, zlib.error, shapely.errors.ShapelyError):
        raise InputError("its packed outlines are damaged") from None
    shapely.prepare(shape)
    return shape


def read_outlines(
    pattern: Path, columns: Sequence[Raw] | None, member: str | None
) -> tuple[dict[str, str], str | None]:
    """The settings of Outlines, and their coordinate system if they have one."""
    import shapely

    shapes, systems = [], {}
    for path in matching(pattern):
        with within(str(path)), unpacked(path, member) as file:
            if first_bytes(file).startswith((b"\0\0\x27\x0a", b"SQLite")):
                raise InputError(
                    "is a shapefile or GeoPackage; convert it with `ogr2ogr out.geojson in`"
                )
            text = text_in(file, member)
            is_json = text.lstrip().startswith(("{", "["))
            own, crs = _from_geojson(text) if is_json else _from_table(Sheet(text), columns)
            shapes += own
            if told := crs or system_beside(file, path):
                systems[canonical(told)] = path.name
    for (a, first), (b, second) in pairwise(systems.items()):
        if not ({a, b}.isdisjoint((DEGREES, "local")) and are_same(a, b)):
            raise InputError(f"{first} and {second} are in different coordinate systems")
    packed = base64.b64encode(zlib.compress(shapely.to_wkb(shapely.union_all(shapes))))
    return {"wkb": packed.decode()}, next(iter(systems), None)


def _from_geojson(text: str) -> tuple[list[Any], str]:
    import shapely

    try:
        whole = json.loads(text)
        shapes = [shapely.geometry.shape(one) for one in _geometries(whole)]
        crs = str(((whole.get("crs") or {}).get("properties") or {}).get("name", ""))
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(f"is not GeoJSON: {error}") from None
    shapes = [one for one in shapes if not one.is_empty]
    if others := {one.geom_type for one in shapes} - {"Polygon", "MultiPolygon"}:
        raise InputError(f"holds a {others.pop()}, which has no area; buffer it, or leave it out")
    if not shapes or not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("has a gap in its coordinates" if shapes else "holds no polygon")
    parts = shapely.make_valid(shapely.get_parts(shapely.force_2d(shapes)))
    if not shapely.area(parts).all():
        raise InputError("holds a polygon that has no area")
    return list(parts), crs


def _geometries(node: Any) -> Iterator[Any]:
    if node is None:
        return
    if not node["type"].endswith(("Feature", "Collection")):
        yield node
        return
    inner = node.get("features", node.get("geometries"))
    for one in [node["geometry"]] if inner is None else inner:
        yield from _geometries(one)


def _corners(sheet: Sheet, columns: Sequence[Raw] | None) -> Choice:
    for header in sheet.headers() if columns is None else ():
        axes = [*map(axis_called, header.names)]
        if header.misfit and sheet.sample and len(sheet.sample[0]) == 2:  # names with spaces
            axes, header = [*filter(None, axes)], header._replace(names=[])
        elif header.misfit:
            continue
        if axes.count("x") == axes.count("y") == 1:
            return Choice([axes.index("x"), axes.index("y")], header._replace(line=0))
    return choose(sheet, columns, most=2)


def _from_table(sheet: Sheet, columns: Sequence[Raw] | None) -> tuple[list[Any], str]:
    """A ring ends where it closes, at a gap or an empty line, or where a label changes."""
    import shapely

    choice = _corners(sheet, columns)
    found = read(sheet, choice, Reading(), whole=0)
    points, gaps = found.values.T, np.isnan(found.values)
    if (half := gaps[0] != gaps[1]).any():
        raise InputError(f"line {found.lines[half.argmax()]}: has a gap")
    for at in points[~gaps[0]].T:
        refuse_marks(marks_in_coordinate(at), at, found.lines[~gaps[0]])
    steps = np.diff(found.lines)
    starts = np.r_[True, (steps > steps.min(initial=2)) | gaps[0, :-1]]
    for i in set(found.frame) - {*choice.columns}:
        labels, name = found.frame[i].to_numpy(), "".join(choice._replace(columns=[i]).names)
        changes = np.r_[True, labels[1:] != labels[:-1]]
        in_runs = np.diff(np.flatnonzero(np.r_[changes, True])).min() > 2
        starts |= changes & (in_runs and not _HEIGHT.match(name))
    rings, is_closed = list[list[int]](), True
    for i in np.flatnonzero(~gaps[0]).tolist():
        if starts[i] or (is_closed and (points[i] != points[i - 1]).any()):
            rings.append([])
        rings[-1].append(i)
        is_closed = len(rings[-1]) > 3 and (points[i] == points[rings[-1][0]]).all()
    shapes = [shapely.Polygon(points[ring] if len(ring) > 2 else None) for ring in rings]
    for ring, shape in zip(rings, shapes, strict=True):
        if not (shape.is_valid and shape.area):
            raise InputError(
                f"lines {found.lines[ring[0]]} to {found.lines[ring[-1]]} are no ring: it has no "
                "area, or crosses itself; part two rings by an empty line"
            )
    for inner in shapely.STRtree(shapes).query(shapes, "contains_properly")[1][:1]:
        raise InputError(
            f"line {found.lines[rings[inner][0]]} begins a ring within another; "
            "a hole needs GeoJSON, and any other such ring can be deleted"
        )
    return shapes, DEGREES * are_angles(points[~gaps[0]].T, choice.names)
