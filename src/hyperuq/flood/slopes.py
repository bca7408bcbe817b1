"""Estimate the slope of the land beyond an open boundary from the initial data.

Slopes are positive where the land falls towards the boundary. A grid line is a row of cells that
ends at the boundary, and a reach is its last stretch. `width` is the cell width. At an `incoming`
boundary, a given wave enters.
"""

from typing import Any

import numpy as np

from hyperuq.core.grid import Span
from hyperuq.jit.rows import Array

_FEWEST_CELLS = 16  # of a reach, so that the last few do not decide its slope
_LAKE_DEPTH_RATIO = 6  # still water deeper than this times the normal depth is no river


def driving_slope(model: Any, u: Array, leaving: Array, width: float, valley: float) -> float:
    """Return the slope that drives the moving water beyond an `incoming` boundary.

    u[component, grid line, cell] has the bed as its last component, and the boundary's cell last.
    `leaving` is its outward discharge, and `valley` the slope from `land_beyond`.

    The result is the median of the friction, energy and bed slopes. In any steady flow the first
    two agree, so that it stays steady. At a uniform depth the last two do, so that the flow tends
    to its normal depth.
    """
    depth, bed = np.maximum(u[0], model.dry_depth), u[-1]
    speed = np.linalg.norm(u[1:-1], axis=0) / depth
    friction = model.manning**2 * speed * leaving / depth ** (7 / 3)
    head = bed + u[0] + speed**2 / (2 * model.gravity)
    excess = _drops(head, 1) / width - 0.5 * (friction[:, 1:] + friction[:, :-1])
    reach = slice(-max(bed.shape[1] // 4, _FEWEST_CELLS), None)
    weights = np.abs(leaving[:, -1])
    friction_slope = np.average(friction[:, -1], weights=weights)
    energy_slope = friction_slope + np.average(np.median(excess[:, reach], axis=1), weights=weights)
    bed_slope = np.average(_drops(bed, 1)[:, reach].mean(axis=1), weights=weights) / width
    # Level water over a falling bed is driven no harder than friction holds it back.
    return float(
        np.median(
            [friction_slope, energy_slope, valley or np.median([0, friction_slope, bed_slope])]
        )
    )


def land_beyond(depth: Array, bed: Array, width: float, conveyed: float) -> Span:
    """Return the slope of the valley floor, and the height of the last cell above that floor.

    Both are 0 for standing water. Depth and bed are [grid line, cell], with the boundary's cell
    last. `conveyed` is Manning's n times the inflow q, so that the normal depth on a slope S is
    (n q / sqrt(S))^(3/5).
    """
    floor = bed.min(axis=0)
    for divisor in (4, 2, 1):  # find the shortest reach that has a consistent slope
        cells = min(max(len(floor) // divisor, _FEWEST_CELLS), len(floor))
        lag = max(cells // 4, 1)
        lower_quartile, fall, upper_quartile = np.quantile(
            _drops(floor[-cells:], lag), [0.25, 0.5, 0.75]
        )
        if upper_quartile - lower_quartile < 0.5 * abs(fall):
            break
    slope, deepest = fall / (lag * width), depth[:, -1].max()
    is_river = slope > 0 and deepest < _LAKE_DEPTH_RATIO * (conveyed / np.sqrt(slope)) ** 0.6
    if not (is_river or deepest == 0 or _follows_bed(depth[:, -cells:], bed[:, -cells:], lag)):
        return 0.0, 0.0
    sill = floor[-1] - np.median(floor[-cells:] - slope * width * np.arange(cells)[::-1])
    return slope, max(sill, 0.0) if slope > 0 else 0.0


def _drops(values: Array, lag: int) -> Array:
    """Return how much the values fall over `lag` cells."""
    return values[..., :-lag] - values[..., lag:]


def _follows_bed(depth: Array, bed: Array, lag: int) -> bool:
    """Tell whether the surface is mostly parallel to the bed.

    Neither ripples nor level pools on terraces pass this test.
    """

    def slope_ratios(apart: int) -> Array:
        """Return the fall of the surface over that of the bed, between wet cells so far apart."""
        fall = _drops(bed, apart)
        usable = (depth[:, :-apart] > 0) & (depth[:, apart:] > 0) & (fall != 0)
        return 1 + _drops(depth, apart)[usable] / fall[usable]

    tilted, parallel = np.abs(slope_ratios(1)) > 1e-6, np.abs(slope_ratios(lag) - 1) < 0.5
    return bool(2 * tilted.sum() > tilted.size and 2 * parallel.sum() > parallel.size)
