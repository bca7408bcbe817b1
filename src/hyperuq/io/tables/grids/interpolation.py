"""Interpolation on a grid, and on the Delaunay triangles of scattered points. NaN is no data."""

from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.jit.workers import from_scipy

_NEGLIGIBLE = 1e-6  # the weight of a corner without data that is taken for rounding


class OnGrid(NamedTuple):
    """Bilinear interpolation of z[y, x], which is flattened."""

    axes: tuple[Array, Array]
    z: Array
    is_raster: bool

    def __call__(self, x: Array, y: Array, nearest: bool) -> Array:
        (i, s, in_x), (j, t, in_y) = map(_located, self.axes, (x, y))
        stride = len(self.axes[0])
        first = j * stride + i
        if nearest:
            return np.where(in_x & in_y, self.z[first + (s >= 0.5) + stride * (t >= 0.5)], np.nan)
        offsets = (0, 1, stride, stride + 1)
        corners = a, b, c, d = [self.z[offset:].take(first) for offset in offsets]
        south = a + s * (b - a)
        values = south + t * (c + s * (d - c) - south)
        if (near := np.isnan(values)).any():
            s, t, known = s[near], t[near], np.array([corner[near] for corner in corners])
            of_x, of_y = np.array([1 - s, s, 1 - s, s]), np.array([1 - t, 1 - t, t, t])
            # A raster's cell holds up to its edges, whatever lies beyond them.
            own = self.is_raster & (np.minimum(of_x, of_y) > 0.5 - _NEGLIGIBLE) & ~np.isnan(known)
            values[near] = _blend(known, of_x * of_y, own.any(axis=0))
        return np.where(in_x & in_y, values, np.nan)

    def gaps(self, x: Array, y: Array) -> Array:
        """Return the longer side of the rectangle around each place."""
        steps = [
            np.diff(at)[_located(at, one)[0]] for at, one in zip(self.axes, (x, y), strict=True)
        ]
        return np.maximum(steps[0], steps[1])

    def is_bridged(self, x: Array, y: Array) -> Array:
        """Which places lie in a step that is over five times those on both its sides."""
        found = np.zeros(len(x), bool)
        for at, place in zip(self.axes, (x, y), strict=True):
            steps = np.pad(np.diff(at), 1, constant_values=np.inf)
            is_long = steps[1:-1] > 5 * np.maximum(steps[:-2], steps[2:])
            found |= is_long[_located(at, place)[0]]
        return found


def _located(at: Array, place: Array) -> tuple[Array, Array, Array]:
    """Return the interval of each place, its share of the way across, and whether it is inside."""
    slack = 1e-9 * (at[-1] - at[0]) + 1e-15 * max(-at[0], at[-1])
    steps = np.interp(np.fmax(place, at[0]), at, np.arange(len(at), dtype=float))
    index = np.minimum(steps.astype(int), len(at) - 2)
    return index, steps - index, (place >= at[0] - slack) & (place <= at[-1] + slack)


class OnTriangles:
    """Linear interpolation. Places are taken from the points' centre, as Qhull squares them."""

    def __init__(self, x: Array, y: Array, z: Array) -> None:
        spatial, self.centre, self.z = from_scipy("spatial"), np.array([x.mean(), y.mean()]), z
        try:
            self.mesh = spatial.Delaunay(np.column_stack(np.broadcast_arrays(x, y)) - self.centre)
        except spatial.QhullError:
            raise InputError("its points lie on one line, and so cover no area") from None
        self.tree = spatial.KDTree(self.mesh.points)
        corners = self.mesh.points[self.mesh.simplices]
        self.longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)

    def _located(self, x: Array, y: Array) -> tuple[Array, Any]:
        points = np.nan_to_num(np.column_stack([x, y]) - self.centre, nan=1e100).clip(-1e100, 1e100)
        return points, self.mesh.find_simplex(points * (1 - 1e-9))  # which keeps the rim inside

    def __call__(self, x: Array, y: Array, nearest: bool) -> Array:
        points, triangle = self._located(x, y)
        if nearest:
            return np.where(triangle >= 0, self.z[self.tree.query(points)[1]], np.nan)
        maps = self.mesh.transform[triangle]
        s, t = np.einsum("pij,pj->ip", maps[:, :2], points - maps[:, 2])
        corners = self.z[self.mesh.simplices[triangle].T]
        return np.where(
            triangle >= 0, _blend(corners, np.array([s, t, 1 - s - t]), np.False_), np.nan
        )

    def gaps(self, x: Array, y: Array) -> Array:
        """Return the longest side of the triangle around each place."""
        return self.longest[self._located(x, y)[1]]

    def is_bridged(self, x: Array, y: Array) -> Array:
        """Which places lie in a triangle of over three usual lengths, and far from any point.

        The distance leaves out the slivers along the rim, which are long but harmless.
        """
        (points, triangle), usual = self._located(x, y), np.median(self.longest)
        return (self.longest[triangle] > 3 * usual) & (self.tree.query(points)[0] > usual)


def _blend(corners: Array, weights: Array, anyway: Array | np.bool_) -> Array:
    """Of the corners that have data; NaN if one that has none counts, unless `anyway`."""
    known, base = ~np.isnan(corners), np.fmax.reduce(corners)  # so that a plain stays level
    total = (weights * known).sum(axis=0)
    total = np.where(anyway | (total > 1 - _NEGLIGIBLE), total, np.nan)
    return base + np.where(known, weights * (corners - base), 0).sum(axis=0) / total
