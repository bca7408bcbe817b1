"""How the land goes on beyond an open end, judged from the initial data before it."""

import numpy as np

from hyperuq.compiled.rows import Array

_FEWEST_CELLS = 16  # of a reach, so that the last few do not decide its slope
_LAKE = 6  # times its inflow's normal depth: still water that is deeper is no part of the river


def land_beyond(depth: Array, bed: Array, width: float, conveyed: float) -> tuple[float, float]:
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
    return 2 * tilted.sum() > tilted.size and 2 * parallel.sum() > parallel.size
