"""Interpolation on a grid, and on the Delaunay triangulation of scattered points.

NaN stands for missing data, in the input and in the result.
"""

from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array
from hyperuq.jit.workers import from_scipy

_NEGLIGIBLE = 1e-6  # a corner without data is ignored if its weight is below this round-off


class OnGrid(NamedTuple):
    """Bilinear or nearest-neighbour interpolation of z[y, x], which is stored flattened."""

    axes: tuple[Array, Array]
    z: Array
    is_raster: bool  # whether z holds the values of cells, not of nodes

    def __call__(self, x: Array, y: Array, nearest: bool) -> Array:
        """Interpolate at the points (x, y). The result is NaN outside the grid and in holes."""
        (i, s, in_x), (j, t, in_y) = map(_located, self.axes, (x, y))
        stride = len(self.axes[0])
        first = j * stride + i  # the flat index of the south-west corner
        if nearest:
            return np.where(in_x & in_y, self.z[first + (s >= 0.5) + stride * (t >= 0.5)], np.nan)
        offsets = (0, 1, stride, stride + 1)
        corners = a, b, c, d = [self.z[offset:].take(first) for offset in offsets]
        south = a + s * (b - a)
        values = south + t * (c + s * (d - c) - south)
        if (near_hole := np.isnan(values)).any():
            s, t, heights = (
                s[near_hole],
                t[near_hole],
                np.array([corner[near_hole] for corner in corners]),
            )
            w_x, w_y = np.array([1 - s, s, 1 - s, s]), np.array([1 - t, 1 - t, t, t])
            # A raster's cell has a value up to its edges, even if its neighbours have none.
            in_cell = (
                self.is_raster & (np.minimum(w_x, w_y) > 0.5 - _NEGLIGIBLE) & ~np.isnan(heights)
            )
            values[near_hole] = _blend(heights, w_x * w_y, in_cell.any(axis=0))
        return np.where(in_x & in_y, values, np.nan)

    def gaps(self, x: Array, y: Array) -> Array:
        """Return the longer side of the grid rectangle around each point."""
        steps = [
            np.diff(at)[_located(at, one)[0]] for at, one in zip(self.axes, (x, y), strict=True)
        ]
        return np.maximum(steps[0], steps[1])

    def is_bridged(self, x: Array, y: Array) -> Array:
        """Tell which points lie in a gap: an interval over 5 times as long as both neighbours."""
        found = np.zeros(len(x), bool)
        for at, place in zip(self.axes, (x, y), strict=True):
            steps = np.pad(np.diff(at), 1, constant_values=np.inf)
            is_long = steps[1:-1] > 5 * np.maximum(steps[:-2], steps[2:])
            found |= is_long[_located(at, place)[0]]
        return found


def _located(at: Array, place: Array) -> tuple[Array, Array, Array]:
    """Locate the coordinates `place` among the increasing grid lines `at`.

    Return each one's interval, its fraction of the way across, and whether it is in range.
    """
    tolerance = 1e-9 * (at[-1] - at[0]) + 1e-15 * max(-at[0], at[-1])
    position = np.interp(np.fmax(place, at[0]), at, np.arange(len(at), dtype=float))
    index = np.minimum(position.astype(int), len(at) - 2)
    return (index, position - index, (place >= at[0] - tolerance) & (place <= at[-1] + tolerance))


class OnTriangles:
    """Linear or nearest-neighbour interpolation on the Delaunay triangles of scattered points.

    Coordinates are taken relative to the points' centroid, as Qhull squares them and would lose
    precision.
    """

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
        """Return the centred points, and the triangle of each, or -1 outside the convex hull."""
        points = np.nan_to_num(np.column_stack([x, y]) - self.centre, nan=1e100).clip(-1e100, 1e100)
        return points, self.mesh.find_simplex(points * (1 - 1e-9))  # keeps the hull's edge inside

    def __call__(self, x: Array, y: Array, nearest: bool) -> Array:
        """Interpolate at the points (x, y), by barycentric weights. It is NaN outside the hull."""
        points, triangle = self._located(x, y)
        if nearest:
            return np.where(triangle >= 0, self.z[self.tree.query(points)[1]], np.nan)
        to_barycentric = self.mesh.transform[triangle]
        s, t = np.einsum("pij,pj->ip", to_barycentric[:, :2], points - to_barycentric[:, 2])
        corners = self.z[self.mesh.simplices[triangle].T]
        return np.where(
            triangle >= 0, _blend(corners, np.array([s, t, 1 - s - t]), np.False_), np.nan
        )

    def gaps(self, x: Array, y: Array) -> Array:
        """Return the longest side of the triangle around each point."""
        return self.longest[self._located(x, y)[1]]

    def is_bridged(self, x: Array, y: Array) -> Array:
        """Tell which points lie in a gap of the data: in a long triangle, far from any vertex.

        With L the median of the triangles' longest sides, long is over 3 L and far is over L. The
        second test excludes the slivers along the convex hull, which are long but harmless.
        """
        (points, triangle), median = self._located(x, y), np.median(self.longest)
        return (self.longest[triangle] > 3 * median) & (self.tree.query(points)[0] > median)


def _blend(corners: Array, weights: Array, allow_missing: Array | np.bool_) -> Array:
    """Return the weighted mean of the corners that have data.

    It is NaN where a corner without data has a weight, unless `allow_missing` holds there.
    """
    known, base = ~np.isnan(corners), np.fmax.reduce(corners)  # keeps a constant exact
    total = (weights * known).sum(axis=0)
    total = np.where(allow_missing | (total > 1 - _NEGLIGIBLE), total, np.nan)
    return base + np.where(known, weights * (corners - base), 0).sum(axis=0) / total
