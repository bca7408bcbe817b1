"""Regions of space that interval arithmetic can bound, and their intersection with segments.

A segment is a straight line between two points.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyperuq.jit.rows import Array, Arrays

# Limits on the undecided pieces: in total, and the range of the limit for one segment.
_PIECES, _PIECES_OF_A_SEGMENT = 2**20, (8, 4096)
_PIECES_PER_PASS = 2048  # the pieces that a pass aims for


class Region(NamedTuple):
    """A set of points. A box is given by two corners and a segment by two ends, each [axis, i]."""

    contains: Callable[..., Array]  # whether the points (x, y) lie in it
    encloses: Callable[[Array, Array], Arrays]  # whether a box surely, and possibly, lies in it
    thinnest: float  # thinner parts are rounding errors, or the common edge of two open sets
    spacing: float = np.inf  # of its raster, if any; `encloses` is valid only for smaller boxes

    def may_meet(self, low: Array, high: Array) -> Array:
        """Return False for each box that surely lies outside the region."""
        found = (high - low).max(axis=0) > self.spacing
        if not found.all():
            found[~found] = self.encloses(low[:, ~found], high[:, ~found])[1]
        return found

    def meets(self, start: Array, end: Array) -> Array:
        """Tell whether each segment passes through the region, by branch and bound.

        A piece is dropped if interval arithmetic excludes it, and is otherwise tested at its
        midpoint and divided. So only an actual point of the region counts, and loose bounds only
        cost time.
        """
        intersects = np.zeros(start.shape[1], bool)
        segment: Array = np.arange(len(intersects))  # of each piece
        while len(segment):
            size = np.abs(end - start).max(axis=0)
            undecided = self.may_meet(np.minimum(start, end), np.maximum(start, end))
            undecided &= size > 2 * self.thinnest
            if not undecided.any():
                break
            segment, start, end, size = (one[..., undecided] for one in (segment, start, end, size))
            middle = 0.5 * (start + end)
            if (inside := self.contains(*middle)).any():
                # A second point must be inside too, so that a part thinner than `thinnest` does
                # not count.
                beside = middle + (end - start) * (self.thinnest / size)
                intersects[segment[inside][self.contains(*beside[:, inside])]] = True
            pieces = np.bincount(segment)
            max_pieces = np.clip(_PIECES // np.count_nonzero(pieces), *_PIECES_OF_A_SEGMENT)
            undecided = ~intersects[segment] & (
                (pieces[segment] < max_pieces) | (size > self.spacing)
            )
            # A few pieces are cut into many, as each pass has its overhead.
            parts = int(
                np.clip(
                    min(_PIECES_PER_PASS / len(undecided), size.max() / (3 * self.thinnest)), 2, 32
                )
            )
            cuts = np.linspace(start[:, undecided], end[:, undecided], parts + 1, axis=-1)
            segment = np.repeat(segment[undecided], parts)
            start, end = (one.reshape(len(cuts), -1) for one in (cuts[..., :-1], cuts[..., 1:]))
        return intersects
