"""Polygons from GeoJSON or from tables of vertices, as an indicator function of x and y.

CRS stands for coordinate reference system. A "box" is an axis-parallel rectangle.
"""

import base64
import json
import threading
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.flood.survey.rings import read_rings
from hyperuq.flood.survey.systems import (
    DEGREES,
    PROJECT,
    are_angles,
    are_same,
    canonical,
    check_stated,
    declared_system,
)
from hyperuq.io.files import matching
from hyperuq.io.tables.archives import MAX_BYTES, first_bytes, unpacked
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.sources import text_in
from hyperuq.settings import Keys, Settings, as_list

_GEOS_LOCK = threading.Lock()  # GEOS builds a shape's index lazily, during queries
_GROUP = 8  # consecutive boxes that share one bounding box in `_range_in`


class Outlines(Settings):
    """The indicator function of a union of polygons: 1 inside and on its edge, and 0 outside."""

    wkb: str  # the union in well-known binary (WKB), compressed and in base64

    def __call__(self, x: Array, y: Array) -> Array:
        import shapely

        with _GEOS_LOCK:
            return np.asarray(shapely.intersects_xy(_shape(self.wkb), x, y), float)

    def lines(self) -> list[Array]:
        """Return the bounding box, as [low, high] for x and for y."""
        return list(np.reshape(_shape(self.wkb).bounds, (2, 2)).T)

    def spacing(self) -> Array:
        """Return zeros, as polygons have no grid spacing."""
        return np.zeros(2)

    def range_in(self, x: Any, y: Any) -> tuple[Array, Array]:
        """Return the minimum and maximum over intervals of x and y, for interval arithmetic."""
        bounds = np.clip(np.broadcast_arrays(x.low, y.low, x.high, y.high), -1e100, 1e100)
        found = _range_in(_shape(self.wkb), bounds.reshape(4, -1))
        return found[0].reshape(bounds.shape[1:]), found[1].reshape(bounds.shape[1:])


def _range_in(shape: Any, ends: Array) -> Array:
    """Return for each box whether the shape contains it (row 0) and whether it meets it (row 1).

    A column of `ends` is (x_low, y_low, x_high, y_high). Making a box costs more than testing it,
    so the bounding boxes of groups of consecutive ones are tested first.
    """
    import shapely

    found, firsts = np.zeros((2, ends.shape[1])), np.arange(0, ends.shape[1], _GROUP)
    if len(firsts) > _GROUP:
        hulls = (np.minimum.reduceat(ends[:2], firsts, 1), np.maximum.reduceat(ends[2:], firsts, 1))
        found = _range_in(shape, np.vstack(hulls)).repeat(_GROUP, 1)[:, : ends.shape[1]]
    else:
        found[1] = 1
    undecided = np.flatnonzero(found[0] < found[1])
    boxes = shapely.box(*ends[:, undecided])
    with _GEOS_LOCK:
        found[1, undecided] = meets = shapely.intersects(shape, boxes)
        found[0, undecided[meets]] = shapely.contains_properly(shape, boxes[meets])
    return found


@lru_cache(16)
def _shape(packed: str) -> Any:
    """Decode packed polygons into a Shapely geometry that is prepared for many queries."""
    import shapely

    try:
        shape = shapely.from_wkb(
            zlib.decompressobj().decompress(base64.b64decode(packed), MAX_BYTES)
        )
    except (ValueError, zlib.error, shapely.errors.ShapelyError):
        raise InputError("its packed outlines are damaged") from None
    shapely.prepare(shape)
    return shape


def read_outlines(pattern: Path, options: Options) -> Keys:
    """Return the union of the polygons in all matching files, as the attributes of a Table."""
    import shapely

    shapes, boxes, file_by_crs, notes = [], dict[str, Array](), dict[str, str](), []
    for path in (paths := matching(pattern)):
        with within(str(path)), unpacked(path, options.member) as file:
            polygons, crs, guessed_crs, note = _read_file(file, options)
            boxes[path.name] = box = shapely.total_bounds(polygons).reshape(2, 2).T
            crs = declared_system(crs, options.crs, file, path)
            warnings = [note, check_stated(options.crs, crs, *box) if options.crs else ""]
            notes += [f"({path.name}) " * (path != pattern) + one for one in warnings if one]
            shapes += polygons
            if crs := options.crs or crs or guessed_crs:
                file_by_crs[canonical(crs)] = path.name
    for (a, first), (b, second) in pairwise(file_by_crs.items()):
        if not are_same(a, b, boxes[first].mean(axis=1).tolist()):
            raise InputError(f"{first} and {second} are in different coordinate systems")
    _refuse_degrees_among_lengths(boxes, is_stated=bool(options.crs))
    packed = base64.b64encode(zlib.compress(shapely.to_wkb(shapely.union_all(shapes))))
    selection = f"{len(shapes):,} polygon{'s' * (len(shapes) > 1)}"
    return {
        "outlines": {"wkb": packed.decode()},
        "crs": next(iter(file_by_crs), None),
        "note": "".join(notes[:1]),
        "selection": selection + f" in {len(paths):,} files" * (len(paths) > 1),
    }


def _read_file(file: Path, options: Options) -> tuple[list[Any], str, str, str]:
    """Return a file's polygons, its declared CRS, the CRS its header suggests, and a warning."""
    if first_bytes(file).startswith((b"\0\0\x27\x0a", b"SQLite")):
        raise InputError("is a shapefile or GeoPackage; convert it with `ogr2ogr out.geojson in`")
    if (text := text_in(file, options)).lstrip().startswith(("{", "[")):
        return *_from_geojson(text), "", ""
    shapes, guessed, note = read_rings(RawTable(text, options), as_list(options.columns))
    return shapes, "", guessed, note


def _refuse_degrees_among_lengths(boxes: dict[str, Array], is_stated: bool) -> None:
    """Refuse a file that seems to be in degrees, as another is far away from it or far larger.

    Their union would hide it from the check against the domain. Each bounding box is indexed
    [axis, low or high]. `is_stated` tells whether the user gave a `crs`.
    """
    for name, box in ((name, box) for name, box in boxes.items() if are_angles(box)):
        size = np.ptp(box, axis=1).max()
        for other, other_box in boxes.items() if size < 10 else ():
            # Heuristics: it is tiny beside the other file, or that one is far beyond any angle.
            is_tiny = size < min(0.1, 1e-3 * np.ptp(np.hstack([box, other_box]), axis=1).max())
            is_tiny &= size < 0.01 * np.ptp(other_box, axis=1).max() and not is_stated
            if is_tiny or np.abs(other_box).min(axis=1).max() > 1e4:
                raise InputError(f"{name} seems to be in {DEGREES}, but {other} is not; {PROJECT}")


def _from_geojson(text: str) -> tuple[list[Any], str]:
    """Return the polygons of a GeoJSON text, and the name of its coordinate system or ""."""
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
    """Yield the geometries of a GeoJSON object, descending into features and collections."""
    if node is None:
        return
    if not node["type"].endswith(("Feature", "Collection")):
        yield node
        return
    inner = node.get("features", node.get("geometries"))
    for one in [node["geometry"]] if inner is None else inner:
        yield from _geometries(one)
