"""Dry land, whose `surface` is its bed, and must not count as a flood however high it is."""

import numpy as np

from hyperuq.compiled.kernel import small_kernel
from hyperuq.compiled.rows import Array

FILM = 1e-6  # of the deepest water: less is what a scheme leaves ahead of a front


def is_wet(depth: Array, dry_depth: float) -> Array:
    return depth > np.maximum(FILM * depth.max(axis=-1, keepdims=True), dry_depth)


def water_level(surface: Array, wet: Array, shape: tuple[int, ...]) -> Array:
    """[..., cell]. On dry land it is that of the nearest water, or the bed if that is lower.

    So it passes smoothly through the bed as an input floods the land.
    """
    if wet.all():
        return surface
    level = np.where(wet, surface, np.inf).reshape(-1, *(1, *shape)[-2:])
    distance = np.where(wet, 0.0, np.inf).reshape(level.shape)
    for _ in range(2):
        level, distance = (np.ascontiguousarray(one.swapaxes(1, 2)) for one in (level, distance))
        _spread(level.reshape(-1, level.shape[2]), distance.reshape(-1, level.shape[2]))
    return np.minimum(level.reshape(surface.shape), surface)


@small_kernel
def _spread(level: Array, distance: Array) -> None:
    """Along each row, both ways. Of two levels that are as near, the higher counts."""
    cells = level.shape[1]
    for row in range(len(level)):
        for way in (1, -1):
            for k in range(1, cells):
                i = k if way > 0 else cells - 1 - k
                further, other = distance[row, i - way] + 1, level[row, i - way]
                if (further, -other) < (distance[row, i], -level[row, i]):
                    distance[row, i], level[row, i] = further, other
