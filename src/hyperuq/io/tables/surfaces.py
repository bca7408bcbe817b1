"""Tables in two coordinates: packed as text for the settings, and interpolated."""

import base64
import math
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.errors import InputError
from hyperuq.io.tables.marks import HUGE, Array, marks_among, marks_in_coordinate
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Settings

Packed = dict[str, str]  # the settings of a Surface
Edges = Sequence[Sequence[float]] | None  # a raster's (low, high) for each axis
Lines = Array | int  # of the values in a text file, or else 0
MAX_GRID_POINTS, MAX_SCATTERED_POINTS = 5_000_000, 250_000  # the latter need triangulating
NO_DATA = -9999.0
PROJECT = (
    "project it, as with `gdalwarp -t_srs EPSG:code in out.tif` for a raster or "
    "`ogr2ogr -t_srs EPSG:code out.geojson in` for outlines and points"
)
_OTHER_NO_DATA = (-32767, -32768, -99999, -999999)
_BIAS = 0x0080808080808080  # so that small steps up and down differ in their low bytes only
_CHUNK = 2**15  # places at a time, as interpolating makes many arrays of this length
_NEGLIGIBLE = 1e-6  # the weight of a corner without data that is taken for rounding


class Surface(Settings):
    """z is [y, x] unless scattered. A raster's first and last x and y are its outer edges."""

    kind: Literal["grid", "raster", "scattered"]
    x: str
    y: str
    z: str
    marks: str = Field("", exclude=True)  # x, y, z and line of each, while the file is at hand
    beyond: float | None = Field(None, exclude=True)  # the value outside scattered points

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _interpolant(self)
        return self

    def __call__(self, x: Array, y: Array) -> Array:
        """NaN where it has no value."""
        x, y = np.broadcast_arrays(x, y)
        values, interpolate = np.empty(x.shape), _interpolant(self)
        flat, x, y = values.reshape(-1), x.ravel(), y.ravel()
        for first in range(0, len(flat), _CHUNK):
            some = slice(first, first + _CHUNK)
            flat[some] = interpolate(x[some], y[some])
        return values if self.beyond is None else np.nan_to_num(values, nan=self.beyond)

    def lines(self) -> list[Array]:
        return [np.unique(_unpack(one)) for one in (self.x, self.y)]

    def spacing(self) -> Array:
        """The usual one along x and y; 0 unless it is a grid."""
        return np.array(
            [np.median(np.diff(at)) * (self.kind != "scattered") for at in self.lines()]
        )

    def holes(self) -> tuple[Array, Array]:
        """The places of a grid's values that are missing."""
        x, y, z = map(_unpack, (self.x, self.y, self.z))
        inner = slice(1, -1) if self.kind == "raster" else slice(None)
        rows, columns = np.nonzero(z.reshape(len(y), len(x))[inner, inner] == NO_DATA)
        return x[inner][columns], y[inner][rows]

    def filled(self, value: float | None) -> "Surface":
        """With this in place of what is missing, or else with a grid's nearest value."""
        z = _unpack(self.z)
        if value is None:
            gaps = (z == NO_DATA).reshape(-1, len(_unpack(self.x)))
            nearest = from_scipy("ndimage").distance_transform_edt(gaps, None, False, True)
            z = z[np.ravel_multi_index(nearest, gaps.shape).ravel()]
        else:
            z[z == NO_DATA] = value
        beyond = value if self.kind == "scattered" else None
        return self.model_copy(update={"z": _pack(z), "marks": "", "beyond": beyond})

    def range_in(self, x: Any, y: Any) -> tuple[float, float]:
        """For interval arithmetic, which is told nothing."""
        return np.nan, np.nan

    def lack(self, x: float, y: float) -> str:
        """Why there is no value at a place."""
        (west, east), (south, north) = ((a.min(), a.max()) for a in map(_unpack, (self.x, self.y)))
        place = f"({x:.10g}, {y:.10g})"
        if west <= x <= east and south <= y <= north:
            beyond = (
                ", or outside its points; `fill` gives it a value"
                if self.kind == "scattered"
                else ""
            )
            return f"has no data at {place}, which is in a hole{beyond}{self._nearest_mark(x, y)}"
        return (
            f"covers x from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}, "
            f"but is asked for {place}"
        )

    def _nearest_mark(self, x: float, y: float) -> str:
        if not self.marks:
            return ""
        *at, values, lines = map(_unpack, self.marks.split())
        i = np.hypot(at[0] - x, at[1] - y).argmin()
        what = f"mark for no data is {values[i]:.10g}" if np.isfinite(values[i]) else "gap is"
        line = f" in line {lines[i]:.0f}" if lines[i] else ""
        return f"; the nearest {what}{line}"


def refuse_marks(marks: Array, values: Array, lines: Array) -> None:
    if marks.any():
        i = marks.argmax()
        raise InputError(
            f"{f'line {lines[i]}: ' if lines[i] else ''}{values[i]:.10g} is taken for a mark for "
            "no data; delete the row or fill it in, or if the value is meant, change it slightly"
        )


def check_size(points: float) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(
            f"has {points:,.0f} points, more than the limit of {MAX_GRID_POINTS:,}; "
            "cut it to the domain, or thin it out"
        )


def window_of(x: Array, y: Array, window: Edges, unless_small: bool = False) -> list[slice]:
    """Of a grid's columns and rows, those that interpolation within the window needs."""
    cuts = [slice(0, len(at)) for at in (x, y)]
    if window and not (unless_small and len(x) * len(y) <= MAX_GRID_POINTS):
        for i, (at, (low, high)) in enumerate(zip((x, y), window, strict=True)):
            first, last = sorted(int(np.abs(at - end).argmin()) for end in (low, high))
            margin = abs(at[-1] - at[0]) / max(len(at) - 1, 1) if len(at) > 1 else np.inf
            if high < at.min() - margin or low > at.max() + margin:
                degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
                raise InputError(
                    f"lies outside the domain: it covers {'xy'[i]} from {at.min():.10g} to "
                    f"{at.max():.10g}{f'. If those are degrees, {PROJECT}' * bool(degrees)}"
                )
            cuts[i] = slice(max(first - 2, 0), min(last + 3, len(at)))
    check_size(math.prod(cut.stop - cut.start for cut in cuts))
    return cuts


def from_grid(x: Array, y: Array, z: Array, edges: Edges = None, lines: Lines = 0) -> Packed:
    """The settings for z[y, x]. With `edges`, it is a raster."""
    z, marks = _without_marks(x, y[:, None], z, lines)
    if x[0] > x[-1]:
        x, z = x[::-1], z[:, ::-1]
    if y[0] > y[-1]:
        y, z = y[::-1], z[::-1]
    if edges is not None:
        x, y = (np.r_[low, at, high] for at, (low, high) in zip((x, y), edges, strict=True))
        z = np.pad(z, 1, mode="edge")
    return _settings("grid" if edges is None else "raster", x, y, z) | marks


def from_points(x: Array, y: Array, z: Array, lines: Lines = 0) -> Packed:
    """The settings for points in any order: a grid, if they are one with or without holes."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("has a gap in its coordinates")
    lines = np.broadcast_to(lines, z.shape)
    for at in (x, y):
        refuse_marks(marks_in_coordinate(at), at, lines)
    (columns, column), (rows, row) = (np.unique(at, return_inverse=True) for at in (x, y))
    keys, first, again = np.unique(row * (len(columns) + 1) + column, True, True)
    alike = np.where(_surely_marks(z), NO_DATA, z)
    if (differs := alike != alike[first][again]).any():
        i = differs.argmax()
        raise InputError(f"is ambiguous: it has two values at ({x[i]:.10g}, {y[i]:.10g})")
    size = len(columns) * len(rows)
    if size == len(keys) or (size <= MAX_GRID_POINTS and _is_holed_grid(keys, columns, rows)):
        grid, numbers = (np.full((len(rows), len(columns)), gap) for gap in (np.nan, 0))
        grid[row, column], numbers[row, column] = z, lines
        return from_grid(columns, rows, grid, lines=numbers)
    z, marks = _without_marks(x[first], y[first], z[first], lines[first])
    return _settings("scattered", x[first], y[first], z) | marks


def _is_holed_grid(keys: Array, columns: Array, rows: Array) -> bool:
    """Programs leave out the rows without data, and triangles would bridge these holes."""
    stride = len(columns) + 1
    beside = [np.isin(keys + step, keys) | np.isin(keys - step, keys) for step in (1, stride)]
    for lines, index, length in ((columns, keys % stride, rows), (rows, keys // stride, columns)):
        steps = np.diff(lines) / np.median(np.diff(lines))
        even = steps.min() > 0.9 and np.abs(steps - steps.round()).max() < 0.1
        if not even and np.bincount(index).min() < len(length) / 2:
            return False
    return bool(np.mean(beside[0] & beside[1]) > 0.5)


def _surely_marks(z: Array) -> Array:
    marks = ((z <= NO_DATA) & (z > NO_DATA - 1)) | np.isin(z, _OTHER_NO_DATA)
    return marks | ~(np.abs(z) < HUGE)


def _without_marks(x: Array, y: Array, z: Array, lines: Lines) -> tuple[Array, Packed]:
    """With NO_DATA for every mark and gap, and the setting that tells where they stood."""
    places = np.column_stack([x, y]) if z.ndim == 1 else None
    gaps = marks_among(np.where(_surely_marks(z), np.nan, z), places)
    told = gaps & ((np.asarray(lines) > 0) | np.isfinite(z))
    parts = (np.broadcast_to(part, z.shape)[told].astype(float) for part in (x, y, z, lines))
    marks = {"marks": " ".join(map(_pack, parts))} if told.any() else {}
    return np.where(gaps, NO_DATA, z), marks


def _settings(kind: str, x: Array, y: Array, z: Array) -> Packed:
    packed = {"kind": kind, "x": _pack(x), "y": _pack(y), "z": _pack(z.ravel())}
    _interpolant(Surface.model_construct(None, **packed))  # to fail while the file is at hand
    return packed


def _pack(values: Array) -> str:
    """Without loss: `decimals:data`. Differences of neighbours, byte by byte, compress well."""
    decimals, whole = "", np.ascontiguousarray(values, "<f8").view("<i8")

    def exact(some: Array, scale: float) -> bool:
        return np.abs(some).max() < 1e15 / scale and (np.rint(some * scale) / scale == some).all()

    for count in range(7):
        if exact(values[::97], 10.0**count) and exact(values, 10.0**count):
            decimals, whole = str(count), np.rint(values * 10.0**count).astype("<i8")
            break
    planes = (np.diff(whole, prepend=0) + _BIAS).astype("<i8").view(np.uint8).reshape(-1, 8).T
    return f"{decimals}:{base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()}"


def _unpack(text: str) -> Array:
    decimals, _, data = text.partition(":")
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(data), 32 * MAX_GRID_POINTS)
        steps = np.frombuffer(raw, np.uint8).reshape(8, -1).T.copy().view("<i8")
        whole = (steps - _BIAS).cumsum()
        return whole / 10.0 ** int(decimals) if decimals else whole.view(float)
    except (ValueError, OverflowError, zlib.error):
        raise InputError("its packed numbers are damaged") from None


@lru_cache(8)
def _interpolant(surface: Surface) -> Callable[[Array, Array], Array]:
    x, y, z = map(_unpack, (surface.x, surface.y, surface.z))
    z[z == NO_DATA] = np.nan
    scattered = surface.kind == "scattered"
    if not (len(x) == len(y) == len(z) if scattered else len(x) * len(y) == len(z)):
        raise InputError("its packed numbers are damaged")
    if np.isnan(z).all():
        raise InputError("has nothing but marks for no data")
    if not scattered and min(len(x), len(y)) > 1:
        for name, at in (("x", x), ("y", y)):
            if not (np.isfinite(at).all() and (np.diff(at) > 0).all()):
                raise InputError(f"its {name} neither rises nor falls throughout, or has a gap")
        return partial(_bilinear, (x, y), z, surface.kind == "raster")
    if scattered and len(z) > MAX_SCATTERED_POINTS:
        raise InputError(
            f"is no grid, and has more points than the limit of {MAX_SCATTERED_POINTS:,}"
        )
    spatial, centre = from_scipy("spatial"), np.array([x.mean(), y.mean()])
    try:  # about their centre, as Qhull squares the coordinates
        mesh = spatial.Delaunay(np.column_stack(np.broadcast_arrays(x, y)) - centre)
    except spatial.QhullError:
        raise InputError("its points lie on one line, and so cover no area") from None
    return partial(_on_triangles, mesh, centre, z)


def _bilinear(axes: tuple[Array, Array], z: Array, raster: bool, *places: Array) -> Array:
    index, shares, inside = [], [], np.True_
    for at, place in zip(axes, places, strict=True):
        slack = 1e-9 * (at[-1] - at[0]) + 1e-15 * max(-at[0], at[-1])
        inside = inside & (place >= at[0] - slack) & (place <= at[-1] + slack)
        steps = np.interp(np.fmax(place, at[0]), at, np.arange(len(at), dtype=float))
        index.append(np.minimum(steps.astype(int), len(at) - 2))
        shares.append(steps - index[-1])
    (s, t), stride = shares, len(axes[0])
    first = index[1] * stride + index[0]
    corners = a, b, c, d = [z[offset:].take(first) for offset in (0, 1, stride, stride + 1)]
    south = a + s * (b - a)
    values = south + t * (c + s * (d - c) - south)
    if (near := np.isnan(values)).any():
        s, t, known = s[near], t[near], np.array([corner[near] for corner in corners])
        in_x, in_y = np.array([1 - s, s, 1 - s, s]), np.array([1 - t, 1 - t, t, t])
        # A raster's cell holds up to its edges, whatever lies beyond them.
        own = raster & (np.minimum(in_x, in_y) > 0.5 - _NEGLIGIBLE) & ~np.isnan(known)
        values[near] = _blend(known, in_x * in_y, own.any(axis=0))
    return np.where(inside, values, np.nan)


def _on_triangles(mesh: Any, centre: Array, z: Array, *places: Array) -> Array:
    points = np.nan_to_num(np.column_stack(places) - centre, nan=1e100).clip(-1e100, 1e100)
    triangle = mesh.find_simplex(points * (1 - 1e-9))  # rounding must not put the rim outside
    maps = mesh.transform[triangle]
    s, t = np.einsum("pij,pj->ip", maps[:, :2], points - maps[:, 2])
    values = _blend(z[mesh.simplices[triangle].T], np.array([s, t, 1 - s - t]), np.False_)
    return np.where(triangle >= 0, values, np.nan)


def _blend(corners: Array, weights: Array, anyway: Array | np.bool_) -> Array:
    """Of the corners that have data; NaN if one that has none counts, unless `anyway`."""
    known, base = ~np.isnan(corners), np.fmax.reduce(corners)  # so that a plain stays level
    total = (weights * known).sum(axis=0)
    total = np.where(anyway | (total > 1 - _NEGLIGIBLE), total, np.nan)
    return base + np.where(known, weights * (corners - base), 0).sum(axis=0) / total
