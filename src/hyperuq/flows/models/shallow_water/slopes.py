"""The slope beyond an open boundary, as the initial data imply it."""

from typing import Any

import numpy as np

from hyperuq.core.grid import Span
from hyperuq.jit.rows import Array

_FEWEST_CELLS = 16  # of a reach, so that the last few do not decide its slope
_LAKE = 6  # times its inflow's normal depth: still water that is deeper is no part of the river


def driving_slope(model: Any, u: Array, leaving: Array, width: float, valley: float) -> float:
    """Return the slope that drives the moving water beyond an `incoming` side.

    u[component, line, cell] ends with the bed, and has the side last; `leaving` is its discharge
    outwards, and `valley` the slope of `land_beyond`. The result is the median of the friction,
    energy and bed slopes. In any steady flow the first two agree, so that it stays steady. At a
    uniform depth the last two do, so that the flow tends to its normal depth.
    """
    depth, bed = np.maximum(u[0], model.dry_depth), u[-1]
    speed = np.linalg.norm(u[1:-1], axis=0) / depth
    friction = model.manning**2 * speed * leaving / depth ** (7 / 3)
    head = bed + u[0] + speed**2 / (2 * model.gravity)
    excess = _drops(head, 1) / width - 0.5 * (friction[:, 1:] + friction[:, :-1])
    reach = slice(-max(bed.shape[1] // 4, _FEWEST_CELLS), None)
    weights = np.abs(leaving[:, -1])
    at_side = np.average(friction[:, -1], weights=weights)
    energy = at_side + np.average(np.median(excess[:, reach], axis=1), weights=weights)
    fall = np.average(_drops(bed, 1)[:, reach].mean(axis=1), weights=weights) / width
    # Level water over a falling bed is driven no harder than friction holds it back.
    return float(np.median([at_side, energy, valley or np.median([0, at_side, fall])]))


def land_beyond(depth: Array, bed: Array, width: float, conveyed: float) -> Span:
    """From [line, cell], with the end last. `conveyed` is Manning's n times the inflow.

    Returns the slope of the valley's floor, and the height of the last cell above it. Both are 0
    for standing water.
    """
    floor = bed.min(axis=0)
    for share in (4, 2, 1):  # the shortest reach that has a slope of its own
        cells = min(max(len(floor) // share, _FEWEST_CELLS), len(floor))
        lag = max(cells // 4, 1)
        low, fall, high = np.quantile(_drops(floor[-cells:], lag), [0.25, 0.5, 0.75])
        if high - low < 0.5 * abs(fall):
            break
    slope, deepest = fall / (lag * width), depth[:, -1].max()
    fed = slope > 0 and deepest < _LAKE * (conveyed / np.sqrt(slope)) ** 0.6
    if not (fed or deepest == 0 or _follows_bed(depth[:, -cells:], bed[:, -cells:], lag)):
        return 0.0, 0.0
    sill = floor[-1] - np.median(floor[-cells:] - slope * width * np.arange(cells)[::-1])
    return slope, max(sill, 0.0) if slope > 0 else 0.0


def _drops(values: Array, lag: int) -> Array:
    return values[..., :-lag] - values[..., lag:]


def _follows_bed(depth: Array, bed: Array, lag: int) -> bool:
    """Whether the surface mostly does. Neither ripples pass for that, nor pools on terraces."""

    def shares(apart: int) -> Array:
        fall = _drops(bed, apart)
        counts = (depth[:, :-apart] > 0) & (depth[:, apart:] > 0) & (fall != 0)
        return 1 + _drops(depth, apart)[counts] / fall[counts]

    tilted, parallel = np.abs(shares(1)) > 1e-6, np.abs(shares(lag) - 1) < 0.5
    return bool(2 * tilted.sum() > tilted.size and 2 * parallel.sum() > parallel.size)
