"""A 2-D table z(x, y), on a grid or at scattered points, as a function that interpolates it."""

from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.errors import InputError
from hyperuq.flood.survey.interpolation import OnGrid, OnTriangles
from hyperuq.flood.survey.packing import pack, unpack
from hyperuq.io.tables.nodata import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Settings

MAX_SCATTERED_POINTS = 250_000
NO_DATA = -9999.0
_CHUNK = 2**15  # points at a time, as interpolation makes many temporary arrays of this length


class Surface(Settings):
    """Values z at the nodes of a grid, at the cell centres of a raster, or at scattered points.

    The arrays are stored as text (packing.py), with NO_DATA for missing values. z is indexed
    [y, x] unless scattered. A raster is padded: its first and last x and y are its outer edges.
    """

    kind: Literal["grid", "raster", "scattered"]
    x: str
    y: str
    z: str
    marks: str = Field("", exclude=True)  # x, y, z and line of each nodata value, for messages
    # These are set from the table's options `fill`, `interpolation` and `max_gap`.
    beyond: float | None = Field(None, exclude=True)  # the value where interpolation gives none
    nearest: bool = Field(False, exclude=True)
    max_gap: float | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        """Build the interpolant at once, so that damaged or unusable data are refused early."""
        _interpolant(self.kind, self.x, self.y, self.z)
        return self

    @property
    def interpolant(self) -> OnGrid | OnTriangles:
        return _interpolant(self.kind, self.x, self.y, self.z)

    def __call__(self, x: Array, y: Array) -> Array:
        """Interpolate at (x, y). Where there are no data, return NaN, or `beyond` if it is set."""
        x, y = np.broadcast_arrays(x, y)
        values, interpolant = np.empty(x.shape), self.interpolant
        flat, x, y = values.reshape(-1), x.ravel(), y.ravel()
        for first in range(0, len(flat), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            flat[chunk] = interpolant(x[chunk], y[chunk], self.nearest)
            if self.max_gap:
                flat[chunk][interpolant.gaps(x[chunk], y[chunk]) > self.max_gap] = np.nan
        return values if self.beyond is None else np.nan_to_num(values, nan=self.beyond)

    def shape(self) -> tuple[int, ...]:
        """Return a grid's numbers of columns and rows, or the number of scattered points."""
        counts = [len(unpack(at)) - 2 * (self.kind == "raster") for at in (self.x, self.y)]
        return tuple(counts[: 1 if self.kind == "scattered" else 2])

    def known_values(self) -> Array:
        """Return the values that are not missing, from the south-west to the north-east."""
        return self.interpolant.z[~np.isnan(self.interpolant.z)]

    def lines(self) -> list[Array]:
        """Return the distinct x and the distinct y of the data, in increasing order."""
        return [np.unique(unpack(one)) for one in (self.x, self.y)]

    def spacing(self) -> Array:
        """Return the median grid spacing in x and in y, or zeros for scattered points."""
        return np.array(
            [np.median(np.diff(at)) * (self.kind != "scattered") for at in self.lines()]
        )

    def holes(self) -> tuple[Array, Array]:
        """Return the x and y of a grid's missing values."""
        x, y, z = map(unpack, (self.x, self.y, self.z))
        inner = slice(1, -1) if self.kind == "raster" else slice(None)
        rows, columns = np.nonzero(z.reshape(len(y), len(x))[inner, inner] == NO_DATA)
        return x[inner][columns], y[inner][rows]

    def filled(self, value: float | None) -> "Surface":
        """Return a copy with missing values set to `value`, or if None to a grid's nearest one."""
        z = unpack(self.z)
        if value is None:
            is_missing = (z == NO_DATA).reshape(-1, len(unpack(self.x)))
            nearest = from_scipy("ndimage").distance_transform_edt(is_missing, None, False, True)
            z = z[np.ravel_multi_index(nearest, is_missing.shape).ravel()]
        else:
            z[z == NO_DATA] = value
        beyond = value if self.kind == "scattered" or self.max_gap else None
        return self.model_copy(update={"z": pack(z), "marks": "", "beyond": beyond})

    def range_in(self, x: Any, y: Any) -> tuple[float, float]:
        """Return NaN bounds, which tell interval arithmetic that the range is unknown."""
        return np.nan, np.nan

    def lack(self, x: float, y: float) -> str:
        """Return the message that explains why there is no value at (x, y)."""
        (west, east), (south, north) = ((a.min(), a.max()) for a in map(unpack, (self.x, self.y)))
        place = f"({x:.10g}, {y:.10g})"
        if west <= x <= east and south <= y <= north:
            causes = ", or outside its points" * (self.kind == "scattered")
            causes += ", or between points that are over `max_gap` apart" * bool(self.max_gap)
            causes += "; `fill` gives it a value" * bool(causes)
            return f"has no data at {place}, which is in a hole{causes}{self._nodata_hint(x, y)}"
        return (
            f"covers x from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}, "
            f"but is asked for {place}"
        )

    def _nodata_hint(self, x: float, y: float) -> str:
        """Return the part of a message that names the nodata value nearest to (x, y)."""
        if not self.marks:
            return ""
        *at, values, lines = map(unpack, self.marks.split())
        i = np.hypot(at[0] - x, at[1] - y).argmin()
        what = f"nodata value is {values[i]:.10g}" if np.isfinite(values[i]) else "gap is"
        line = f" in line {lines[i]:.0f}" if lines[i] else ""
        return f"; the nearest {what}{line}"


@lru_cache(8)
def _interpolant(kind: str, *packed: str) -> OnGrid | OnTriangles:
    """Unpack and check x, y and z, and return their interpolant."""
    x, y, z = map(unpack, packed)
    z[z == NO_DATA] = np.nan
    scattered = kind == "scattered"
    if not (len(x) == len(y) == len(z) if scattered else len(x) * len(y) == len(z)):
        raise InputError("its packed numbers are damaged")
    if np.isnan(z).all():
        raise InputError("has nothing but nodata values")
    if not scattered and min(len(x), len(y)) > 1:
        for name, at in (("x", x), ("y", y)):
            if not (np.isfinite(at).all() and (np.diff(at) > 0).all()):
                raise InputError(f"its {name} neither rises nor falls throughout, or has a gap")
        return OnGrid((x, y), z, kind == "raster")
    if scattered and len(z) > MAX_SCATTERED_POINTS:
        raise InputError(
            f"is no grid, and has more points than the limit of {MAX_SCATTERED_POINTS:,}"
        )
    return OnTriangles(x, y, z)
