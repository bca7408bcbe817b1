"""Coordinate systems: which one a file is in, and whether two are the same."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.io.problem.reading import read_text
from hyperuq.io.tables.archives import companions
from hyperuq.io.tables.marks import Array
from hyperuq.jit.process import no_warnings

LOCAL, DEGREES = "local", "degrees"  # for lengths from any origin, and for angles on any datum
_AXES = {
    "x": r"(utm)?x(coord(inate)?)?|(utm)?east(ings?)?|utme|lon(g|gitude)?|rechtswert",
    "y": r"(utm)?y(coord(inate)?)?|(utm)?north(ings?)?|utmn|lat(itude)?|hochwert",
}
_ALONE = {  # as whole names only
    "x": "e xpos est este ost oost rechts rw",
    "y": "n ypos nord norte noord hoch hw",
}
_FILLERS = {"m", "ft", "utm", "mga", "coord", "deg"}


def axis_called(name: object) -> str:
    """x, y or nothing."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", str(name))
    words = [word for word in re.findall(r"[^\W\d_]+", spaced.lower()) if word not in _FILLERS]
    words = [axis for axis, names in _ALONE.items() if "".join(words) in names.split()] or words
    found = {axis for axis, names in _AXES.items() for word in words if re.fullmatch(names, word)}
    return found.pop() if len(found) == 1 else ""


def are_angles(places: Iterable[Array], names: Sequence[object] = ("degrees",)) -> bool:
    """Whether x and y are named so, and may be."""
    named = re.search(r"(?<![a-z])(lon|lat|longitude|latitude|deg\w*)(?![a-z])", str(names).lower())
    sizes = zip(places, (360, 90), strict=True)
    return bool(named) and all(np.abs(at).max() <= most for at, most in sizes)


def seems_in_degrees(x: Array, y: Array, names: Sequence[object] = ()) -> bool:
    """By its names, or as a patch far from the origin with very fine steps, or seconds of arc."""
    if not (may_be := are_angles((x, y))) or are_angles((x, y), names):
        return may_be
    steps = [np.median(np.diff(at)) if len(at) > 1 else 1 for at in map(np.unique, (x, y))]
    apart = [np.abs(at).min() > max(2 * np.ptp(at), 0.5) for at in (x, y)]
    far = all(apart) or (apart[1] and np.abs(y).min() > 10)  # as Greenwich is at x = 0
    seconds, decimal = np.multiply(steps, [[3600], [1000]])
    arcs = np.allclose(seconds, seconds.round(), 1e-3) and not np.allclose(
        decimal, decimal.round(), 1e-4
    )
    fine = (far and max(steps) < 0.02) or (arcs and max(steps) < 0.2)
    return bool(fine and max(np.abs(x).min(), np.abs(y).min()) > 10)


def may_be_degrees(x: Array, y: Array) -> bool:
    """Within their range, and off the equator, where a tank or a local grid would begin."""
    return are_angles((x, y)) and np.abs(y).min() > max(np.ptp(y), 0.5) and np.ptp(y) < 30


@cache
def system(text: str) -> Any:
    """Its horizontal part, as pyproj has it."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        with no_warnings():
            found = CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f"{text!r:.60} is not a coordinate system; give one such as EPSG:32756, or {LOCAL}"
        ) from None
    found = found.sub_crs_list[0] if found.is_compound else found
    return found.source_crs if found.is_bound else found


def canonical(text: str) -> str:
    if text.lower() in (LOCAL, DEGREES):
        return text.lower()
    if (found := system(text)).is_geographic:
        return DEGREES
    if not found.is_projected:
        return LOCAL
    return f"EPSG:{code}" if (code := found.to_epsg()) else found.to_wkt()


def title_of(text: str) -> str:
    return f"{system(text).name} ({text})" if text.startswith("EPSG") else system(text).name


def metres_in(text: str) -> float:
    return system(text).axis_info[0].unit_conversion_factor


def are_same(first: str, second: str) -> bool:
    if first.startswith("EPSG") and second.startswith("EPSG"):
        return system(first).equals(system(second), ignore_axis_order=True)
    with no_warnings():  # that names are lost, which is the aim
        return system(first).to_dict() == system(second).to_dict()


def system_beside(*paths: Path) -> str | None:
    """From a .prj file."""
    for file in (one for path in paths for one in companions(path) if one.suffix.lower() == ".prj"):
        with within(file.name):
            if text := read_text(file, named=False).strip():
                return canonical(_as_wkt(text) if text.lower().startswith("projection") else text)
    return None


def _as_wkt(text: str) -> str:
    """GDAL reads ArcInfo's old format only beside a grid."""
    import rasterio

    with TemporaryDirectory(prefix="hyperuq") as folder:
        grid = Path(folder, "a.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        grid.with_suffix(".prj").write_text(text)
        with no_warnings(), rasterio.open(grid, driver="AAIGrid") as raster:
            return raster.crs.to_wkt() if raster.crs else text
