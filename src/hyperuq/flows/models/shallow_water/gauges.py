"""What a gauge reads over a bed: the water above the ground at its own place, or that ground.

The surface of a dry cell is its bed, so bilinear interpolation would mix beds into a water level.
"""

import math
from typing import Any

from hyperuq.core.hooks import Hooks, weighted_mean
from hyperuq.flows.models.shallow_water.bed import bed_of
from hyperuq.flows.varying import joined, own
from hyperuq.jit.arithmetic import scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State

_BELOW, _WATER, _BANK = -1, 0, 1  # where a cell lies, seen from the deepest water around a gauge
_FILM = 1e-3  # of the height of a cell's bed above a gauge: thinner water does not fill that hollow


class Gauges(Hooks):
    def gauge_state(self, cells: Any, weights: Any, ground: float) -> State:
        """Interpolate between the cells of one body of water, and put the result on the ground."""
        deepest = cells[0] if weights[0] > 0 else (-1.0, *cells[0][1:])
        for k in range(1, 4):
            deepest = cells[k] if weights[k] > 0 and cells[k][0] > deepest[0] else deepest
        kinds = (
            _kind(self, cells[0], deepest),
            _kind(self, cells[1], deepest),
            _kind(self, cells[2], deepest),
            _kind(self, cells[3], deepest),
        )
        shallowest, low, high = math.inf, math.inf, -math.inf
        has_bank, chosen = False, _WATER
        for k in range(4):
            if weights[k] > 0:
                depth, bed = cells[k][0], bed_of(self, cells[k])
                shallowest, has_bank = min(shallowest, depth), has_bank or kinds[k] == _BANK
                if kinds[k] != _BANK:
                    low, high = min(low, bed + depth), max(high, bed + depth)
                if kinds[k] == _BELOW and ground < 0.5 * (bed + bed_of(self, deepest)):
                    chosen = _BELOW  # the gauge is at the foot of a drop
        u = _mean_of(cells, weights, kinds, chosen)
        gap = bed_of(self, u) - ground
        # Each share runs from 0 to 1, so that a reading does not jump as the water rises.
        submerged = _share(shallowest, abs(gap), 1.0)  # deep water needs no correction
        level = _share(deepest[0], high - low, 2.0) * _share(u[0], gap, _FILM)
        level = 1.0 if has_bank and gap < 0 and chosen == _WATER else max(level, submerged)
        # Level water keeps its surface, and a film on a slope keeps its depth.
        depth = max(u[0] + (level - submerged) * gap, 0.0)
        if has_bank:
            film = _mean_of(cells, weights, kinds, _BANK)
            if gap < 0 and film[0] >= depth:
                u, depth = film, film[0]
        discharge = scaled(own(self, u)[1:], depth / u[0] if depth < u[0] else 1.0)
        return joined((depth, *discharge, ground + submerged * gap), u)


@inline
def _kind(system: Hooks, u: State, deepest: State) -> int:
    """A cell is no part of the deepest water if it is much drier, and out of that water's reach."""
    rise = bed_of(system, u) - bed_of(system, deepest)
    is_apart = u[0] < 0.5 * deepest[0] and abs(rise) > deepest[0]
    return (_BANK if rise > 0 else _BELOW) if is_apart else _WATER


@inline
def _mean_of(cells: Any, weights: Any, kinds: Any, kind: int) -> State:
    own_weights = (
        weights[0] * (kinds[0] == kind),
        weights[1] * (kinds[1] == kind),
        weights[2] * (kinds[2] == kind),
        weights[3] * (kinds[3] == kind),
    )
    return weighted_mean(cells, own_weights)


@inline
def _share(depth: float, height: float, ratio: float) -> float:
    """0 for a depth up to `ratio` times a height, 1 from twice that on, and linear between."""
    return min(max(depth / max(ratio * height, 1e-150) - 1, 0.0), 1.0)
