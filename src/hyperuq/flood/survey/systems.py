"""Coordinate reference systems (CRS): which one a file is in, and whether two are the same.

A system is passed around as text: anything that pyproj reads, or LOCAL or DEGREES.
"""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.io.problem.reading import read_text
from hyperuq.io.tables.archives import companions
from hyperuq.io.tables.nodata import Array
from hyperuq.jit.process import no_warnings

LOCAL, DEGREES = "local", "degrees"  # lengths from any origin; longitude and latitude on any datum
# The advice that ends a message about unsuitable coordinates.
PROJECT = (
    "project it, as with `gdalwarp -t_srs EPSG:code in out.tif` for a raster or "
    "`ogr2ogr -t_srs EPSG:code out.geojson in` for outlines and points"
)


def are_angles(places: Iterable[Array], names: Sequence[object] = ("degrees",)) -> bool:
    """Tell whether x and y are within the range of longitude and latitude, and are named so.

    Without `names`, only the range is tested.
    """
    named = re.search(r"(?<![a-z])(lon|lat|longitude|latitude|deg\w*)(?![a-z])", str(names).lower())
    sizes = zip(places, (360, 90), strict=True)
    return bool(named) and all(np.abs(at).max() <= most for at, most in sizes)


def seems_in_degrees(x: Array, y: Array, names: Sequence[object] = ()) -> bool:
    """Tell whether x and y are most likely longitude and latitude.

    They must be within that range. In addition they must be named so, or lie far from the origin
    and have steps that are very fine or whole arc seconds.
    """
    if not (in_range := are_angles((x, y))) or are_angles((x, y), names):
        return in_range
    steps = [np.median(np.diff(at)) if len(at) > 1 else 1 for at in map(np.unique, (x, y))]
    off_origin = [np.abs(at).min() > max(2 * np.ptp(at), 0.5) for at in (x, y)]
    is_far = all(off_origin) or (off_origin[1] and np.abs(y).min() > 10)  # as Greenwich is at x = 0
    arcsec, millis = np.multiply(steps, [[3600], [1000]])
    whole_arcsec = np.allclose(arcsec, arcsec.round(), 1e-3) and not np.allclose(
        millis, millis.round(), 1e-4
    )
    is_fine = (is_far and max(steps) < 0.02) or (whole_arcsec and max(steps) < 0.2)
    return bool(is_fine and max(np.abs(x).min(), np.abs(y).min()) > 10)


def may_be_degrees(x: Array, y: Array) -> bool:
    """Tell whether x and y could be degrees: in range, and away from y = 0.

    A laboratory tank or a local grid would begin near y = 0.
    """
    return are_angles((x, y)) and np.abs(y).min() > max(np.ptp(y), 0.5) and np.ptp(y) < 30


@cache
def _whole_system(text: str) -> Any:
    """Return the pyproj CRS, including any vertical part."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        with no_warnings():
            return CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f"{text!r:.60} is not a coordinate system; give one such as EPSG:32756, or {LOCAL}"
        ) from None


def system(text: str) -> Any:
    """Return the horizontal part of a coordinate system, as a pyproj CRS."""
    found = _whole_system(text)
    found = found.sub_crs_list[0] if found.is_compound else found
    return found.source_crs if found.is_bound else found


def vertical_axis(text: str | None) -> tuple[str, bool]:
    """Return the unit of a system's vertical axis (or ""), and whether it is positive down."""
    if not text or text.lower() in (LOCAL, DEGREES) or not _whole_system(text).is_compound:
        return "", False
    axis = _whole_system(text).axis_info[-1]
    return axis.unit_name, axis.direction == "down"


@cache
def canonical(text: str) -> str:
    """Return the standard name of a system: LOCAL, DEGREES, its EPSG code, or else its WKT."""
    if text.lower() in (LOCAL, DEGREES):
        return text.lower()
    if (found := system(text)).is_geographic:
        return DEGREES
    if not found.is_projected:
        return LOCAL
    return f"EPSG:{code}" if (code := found.to_epsg()) else found.to_wkt()


def title_of(text: str) -> str:
    """Return a canonical system's name for messages."""
    if text in (LOCAL, DEGREES):
        return text
    name = system(text).name
    if name in ("undefined", "unknown", "unnamed"):
        name = system(text).coordinate_operation.method_name
    return f"{name} ({text})" if text.startswith("EPSG") else name


def metres_in(text: str) -> float:
    """Return the system's unit of length in metres."""
    return system(text).axis_info[0].unit_conversion_factor


def are_same(first: str, second: str, place: Sequence[float]) -> bool:
    """Tell whether two canonical systems are the same.

    Unless both have EPSG codes, it is enough that they agree to 0.5 m at the point `place`.
    """
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if first == second or {first, second} & {LOCAL, DEGREES}:
        return first == second
    if first.startswith("EPSG") and second.startswith("EPSG"):
        return system(first).equals(system(second), ignore_axis_order=True)
    with no_warnings(), suppress(ProjError):  # to_dict warns that it drops names, as intended
        if system(first).to_dict() == system(second).to_dict():
            return True
        transformer = Transformer.from_crs(system(first), system(second), always_xy=True)
        transformed = transformer.transform(place[0], place[1])
        return math.dist(place, transformed) * metres_in(first) < 0.5
    return False


@cache
def stretch_in(text: str, x: tuple[float, float], y: tuple[float, float]) -> float:
    """Return the projection's scale factor that is furthest from 1, over a box and directions.

    The factor is the length of a step on the map divided by its geodesic length.
    `Proj.get_factors` would be off by 2 % in systems whose prime meridian is not Greenwich.
    """
    from pyproj import Proj
    from pyproj.exceptions import ProjError

    east, north, angle = np.meshgrid(
        np.linspace(*x, 3), np.linspace(*y, 3), np.arange(8) * np.pi / 8
    )
    try:
        with no_warnings():
            projection = Proj(system(text))
    except ProjError:  # PROJ does not implement this projection
        return 1.0
    step_ends = [
        projection(east + k * np.cos(angle), north + k * np.sin(angle), inverse=True)
        for k in (0, 1)
    ]
    lengths = system(text).get_geod().inv(*step_ends[0], *step_ends[1])[2]
    factors = metres_in(text) / lengths[lengths > 0]
    return float(max(factors, key=lambda one: abs(np.log(one)), default=1))


def declared_system(own: str, stated: str | None, *paths: Path) -> str:
    """Return the system that a file declares, or else that of a .prj file beside it, or "".

    `own` is the system in the file itself, and `stated` is the user's `crs`.
    """
    if own and canonical(own) != LOCAL:
        return own
    for file in (one for path in paths for one in companions(path) if one.suffix.lower() == ".prj"):
        # If the user gives a `crs`, an unreadable .prj file is ignored.
        with suppress(InputError) if stated else within(file.name):
            if text := read_text(file, named=False).strip():
                canonical(text := _as_wkt(text) if text.lower().startswith("projection") else text)
                return text
    return own


def check_stated(stated: str, declared: str, x: Array, y: Array) -> str:
    """Refuse a user's `crs` that contradicts the system that the file declares.

    Return a warning if `crs: local` overrides a projected system, and otherwise "".
    """
    with within("crs"):
        stated = canonical(stated)
    if not declared or (declared := canonical(declared)) == LOCAL:
        return ""
    if declared == DEGREES and not are_angles((x, y)):  # then the file's declaration is wrong
        return ""
    if stated == LOCAL and declared != DEGREES:
        return f"is in {title_of(declared)}, which `crs: {LOCAL}` sets aside"
    if not are_same(stated, declared, (np.mean(x), np.mean(y))):
        raise InputError(
            f"declares that it is in {title_of(declared)}, which `crs` contradicts with "
            f"{title_of(stated)}; if the file is wrong, mend it, and else {PROJECT}"
        )
    return ""


def _as_wkt(text: str) -> str:
    """Convert a .prj file in ArcInfo's old format to WKT. GDAL reads it only beside a grid."""
    import rasterio

    with TemporaryDirectory(prefix="hyperuq") as folder:
        grid = Path(folder, "a.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        grid.with_suffix(".prj").write_text(text)
        with no_warnings(), rasterio.open(grid, driver="AAIGrid") as raster:
            return raster.crs.to_wkt() if raster.crs else text
