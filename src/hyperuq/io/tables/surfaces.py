"""A table in two coordinates, as a function of x and y."""

from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.errors import InputError
from hyperuq.io.tables.grids.interpolation import OnGrid, OnTriangles
from hyperuq.io.tables.grids.packing import pack, unpack
from hyperuq.io.tables.nodata import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Settings

MAX_SCATTERED_POINTS = 250_000
NO_DATA = -9999.0
_CHUNK = 2**15  # places at a time, as interpolating makes many arrays of this length


class Surface(Settings):
    """z is [y, x] unless scattered. A raster's first and last x and y are its outer edges."""

    kind: Literal["grid", "raster", "scattered"]
    x: str
    y: str
    z: str
    marks: str = Field("", exclude=True)  # x, y, z and line of each, while the file is at hand
    # These follow from the keys of its table.
    beyond: float | None = Field(None, exclude=True)  # the value where scattered points give none
    nearest: bool = Field(False, exclude=True)
    max_gap: float | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _interpolant(self.kind, self.x, self.y, self.z)
        return self

    @property
    def interpolant(self) -> OnGrid | OnTriangles:
        return _interpolant(self.kind, self.x, self.y, self.z)

    def __call__(self, x: Array, y: Array) -> Array:
        """NaN where it has no value."""
        x, y = np.broadcast_arrays(x, y)
        values, interpolant = np.empty(x.shape), self.interpolant
        flat, x, y = values.reshape(-1), x.ravel(), y.ravel()
        for first in range(0, len(flat), _CHUNK):
            some = slice(first, first + _CHUNK)
            flat[some] = interpolant(x[some], y[some], self.nearest)
            if self.max_gap:
                flat[some][interpolant.gaps(x[some], y[some]) > self.max_gap] = np.nan
        return values if self.beyond is None else np.nan_to_num(values, nan=self.beyond)

    def shape(self) -> tuple[int, ...]:
        """Return the counts of a grid's columns and rows, or that of scattered points."""
        counts = [len(unpack(at)) - 2 * (self.kind == "raster") for at in (self.x, self.y)]
        return tuple(counts[: 1 if self.kind == "scattered" else 2])

    def known_values(self) -> Array:
        """From the south-west to the north-east."""
        return self.interpolant.z[~np.isnan(self.interpolant.z)]

    def lines(self) -> list[Array]:
        return [np.unique(unpack(one)) for one in (self.x, self.y)]

    def spacing(self) -> Array:
        """The usual one along x and y; 0 unless it is a grid."""
        return np.array(
            [np.median(np.diff(at)) * (self.kind != "scattered") for at in self.lines()]
        )

    def holes(self) -> tuple[Array, Array]:
        """The places of a grid's values that are missing."""
        x, y, z = map(unpack, (self.x, self.y, self.z))
        inner = slice(1, -1) if self.kind == "raster" else slice(None)
        rows, columns = np.nonzero(z.reshape(len(y), len(x))[inner, inner] == NO_DATA)
        return x[inner][columns], y[inner][rows]

    def filled(self, value: float | None) -> "Surface":
        """With this in place of what is missing, or else with a grid's nearest value."""
        z = unpack(self.z)
        if value is None:
            gaps = (z == NO_DATA).reshape(-1, len(unpack(self.x)))
            nearest = from_scipy("ndimage").distance_transform_edt(gaps, None, False, True)
            z = z[np.ravel_multi_index(nearest, gaps.shape).ravel()]
        else:
            z[z == NO_DATA] = value
        beyond = value if self.kind == "scattered" or self.max_gap else None
        return self.model_copy(update={"z": pack(z), "marks": "", "beyond": beyond})

    def range_in(self, x: Any, y: Any) -> tuple[float, float]:
        """For interval arithmetic, which is told nothing."""
        return np.nan, np.nan

    def lack(self, x: float, y: float) -> str:
        """Why there is no value at a place."""
        (west, east), (south, north) = ((a.min(), a.max()) for a in map(unpack, (self.x, self.y)))
        place = f"({x:.10g}, {y:.10g})"
        if west <= x <= east and south <= y <= north:
            beyond = ", or outside its points" * (self.kind == "scattered")
            beyond += ", or between points that are over `max_gap` apart" * bool(self.max_gap)
            beyond += "; `fill` gives it a value" * bool(beyond)
            return f"has no data at {place}, which is in a hole{beyond}{self._nearest_mark(x, y)}"
        return (
            f"covers x from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}, "
            f"but is asked for {place}"
        )

    def _nearest_mark(self, x: float, y: float) -> str:
        if not self.marks:
            return ""
        *at, values, lines = map(unpack, self.marks.split())
        i = np.hypot(at[0] - x, at[1] - y).argmin()
        what = f"mark for no data is {values[i]:.10g}" if np.isfinite(values[i]) else "gap is"
        line = f" in line {lines[i]:.0f}" if lines[i] else ""
        return f"; the nearest {what}{line}"


@lru_cache(8)
def _interpolant(kind: str, *packed: str) -> OnGrid | OnTriangles:
    x, y, z = map(unpack, packed)
    z[z == NO_DATA] = np.nan
    scattered = kind == "scattered"
    if not (len(x) == len(y) == len(z) if scattered else len(x) * len(y) == len(z)):
        raise InputError("its packed numbers are damaged")
    if np.isnan(z).all():
        raise InputError("has nothing but marks for no data")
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
