"""Outlines from GeoJSON and from tables of corners, as a function that is 1 inside."""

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
from hyperuq.io.files import matching
from hyperuq.io.tables.archives import MAX_BYTES, first_bytes, unpacked
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.rings import read_rings
from hyperuq.io.tables.systems import (
    DEGREES,
    PROJECT,
    are_angles,
    are_same,
    canonical,
    check_stated,
    declared_system,
)
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.sources import text_in
from hyperuq.settings import Keys, Settings, as_list

_IN_USE = threading.Lock()  # GEOS builds a shape's index as it is asked
_GROUP = 8  # boxes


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

    def range_in(self, x: Any, y: Any) -> tuple[Array, Array]:
        """Return its least and greatest value over intervals of x and y."""
        ends = np.clip(np.broadcast_arrays(x.low, y.low, x.high, y.high), -1e100, 1e100)
        found = _range_in(_shape(self.wkb), ends.reshape(4, -1))
        return found[0].reshape(ends.shape[1:]), found[1].reshape(ends.shape[1:])


def _range_in(shape: Any, ends: Array) -> Array:
    """Return whether the shape contains, and whether it meets, each box of ends[bound, box].

    Making a box costs more than testing it, so the hulls of consecutive ones are tested first.
    """
    import shapely

    found, firsts = np.zeros((2, ends.shape[1])), np.arange(0, ends.shape[1], _GROUP)
    if len(firsts) > _GROUP:
        hulls = np.minimum.reduceat(ends[:2], firsts, 1), np.maximum.reduceat(ends[2:], firsts, 1)
        found = _range_in(shape, np.vstack(hulls)).repeat(_GROUP, 1)[:, : ends.shape[1]]
    else:
        found[1] = 1
    undecided = np.flatnonzero(found[0] < found[1])
    boxes = shapely.box(*ends[:, undecided])
    with _IN_USE:
        found[1, undecided] = meets = shapely.intersects(shape, boxes)
        found[0, undecided[meets]] = shapely.contains_properly(shape, boxes[meets])
    return found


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


def read_outlines(pattern: Path, options: Options) -> Keys:
    """Return the union of the polygons in all matching files, as the keys of a Table."""
    import shapely

    shapes, boxes, systems, notes = [], dict[str, Array](), dict[str, str](), []
    for path in (paths := matching(pattern)):
        with within(str(path)), unpacked(path, options.member) as file:
            own, crs, guessed, note = _read_file(file, options)
            boxes[path.name] = box = shapely.total_bounds(own).reshape(2, 2).T
            crs = declared_system(crs, options.crs, file, path)
            told = [note, check_stated(options.crs, crs, *box) if options.crs else ""]
            notes += [f"({path.name}) " * (path != pattern) + one for one in told if one]
            shapes += own
            if crs := options.crs or crs or guessed:
                systems[canonical(crs)] = path.name
    for (a, first), (b, second) in pairwise(systems.items()):
        if not are_same(a, b, boxes[first].mean(axis=1).tolist()):
            raise InputError(f"{first} and {second} are in different coordinate systems")
    _refuse_degrees_among_lengths(boxes, is_stated=bool(options.crs))
    packed = base64.b64encode(zlib.compress(shapely.to_wkb(shapely.union_all(shapes))))
    selection = f"{len(shapes):,} polygon{'s' * (len(shapes) > 1)}"
    return {
        "outlines": {"wkb": packed.decode()},
        "crs": next(iter(systems), None),
        "note": "".join(notes[:1]),
        "selection": selection + f" in {len(paths):,} files" * (len(paths) > 1),
    }


def _read_file(file: Path, options: Options) -> tuple[list[Any], str, str, str]:
    """Return its polygons, the system that it declares, that which its names suggest, a warning."""
    if first_bytes(file).startswith((b"\0\0\x27\x0a", b"SQLite")):
        raise InputError("is a shapefile or GeoPackage; convert it with `ogr2ogr out.geojson in`")
    if (text := text_in(file, options)).lstrip().startswith(("{", "[")):
        return *_from_geojson(text), "", ""
    shapes, guessed, note = read_rings(RawTable(text, options), as_list(options.columns))
    return shapes, "", guessed, note


def _refuse_degrees_among_lengths(boxes: dict[str, Array], is_stated: bool) -> None:
    """Refuse a file in the range of degrees, beside one that is far away or far larger.

    Their union would hide it from the check against the domain. Each box is [axis, low or high].
    """
    for name, box in ((name, box) for name, box in boxes.items() if are_angles(box)):
        size = np.ptp(box, axis=1).max()
        for other, its in boxes.items() if size < 10 else ():
            is_speck = size < min(0.1, 1e-3 * np.ptp(np.hstack([box, its]), axis=1).max())
            is_speck &= size < 0.01 * np.ptp(its, axis=1).max() and not is_stated
            if is_speck or np.abs(its).min(axis=1).max() > 1e4:
                raise InputError(f"{name} seems to be in {DEGREES}, but {other} is not; {PROJECT}")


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
