"""Interpolate to a gauge over a bed: it reads the water above the ground at its own position.

A dry gauge reads that ground as its surface. Plain bilinear interpolation would mix beds into a
water level, because the surface of a dry cell is its bed.

A gauge is a point at which the solution is recorded, and `ground` is the exact bed there. A state
is (depth, *discharge, bed, ...). Each cell around a gauge is of one kind: part of the deepest
cell's water, a bank above that water, or the foot of a drop below it.
"""

import math
from typing import Any

from hyperuq.core.hooks import Hooks
from hyperuq.flood.bed import bed_of
from hyperuq.flows.extensions import weighted_mean
from hyperuq.flows.varying import own_fields, with_fields
from hyperuq.jit.arithmetic import scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State

_BELOW, _WATER, _BANK = -1, 0, 1  # where a cell lies, seen from the deepest water around a gauge
_FILM = 1e-3  # of the height of a cell's bed above a gauge: thinner water does not fill that hollow


class Gauges(Hooks):
    """The interpolation to gauges near a shore, a bank or a drop."""

    def gauge_state(self, cells: Any, weights: Any, ground: float) -> State:
        """Return the state at a gauge, from the four cells around it and their bilinear weights.

        Only the cells of one body of water are interpolated, and the result is referred to
        `ground`, the bed at the gauge.
        """
        # The depth -1 keeps a cell without weight from being chosen.
        deepest = cells[0] if weights[0] > 0 else (-1.0, *cells[0][1:])
        for k in range(1, 4):
            deepest = cells[k] if weights[k] > 0 and cells[k][0] > deepest[0] else deepest
        kinds = (
            _classify(self, cells[0], deepest),
            _classify(self, cells[1], deepest),
            _classify(self, cells[2], deepest),
            _classify(self, cells[3], deepest),
        )
        shallowest, lowest_surface, highest_surface = math.inf, math.inf, -math.inf
        has_bank, gauge_kind = False, _WATER
        for k in range(4):
            if weights[k] > 0:
                depth, bed = cells[k][0], bed_of(self, cells[k])
                shallowest, has_bank = min(shallowest, depth), has_bank or kinds[k] == _BANK
                if kinds[k] != _BANK:
                    lowest_surface, highest_surface = (
                        min(lowest_surface, bed + depth),
                        max(highest_surface, bed + depth),
                    )
                if kinds[k] == _BELOW and ground < 0.5 * (bed + bed_of(self, deepest)):
                    gauge_kind = _BELOW  # the gauge is at the foot of a drop
        u = _mean_of_kind(cells, weights, kinds, gauge_kind)
        gap = bed_of(self, u) - ground  # positive if the gauge lies in a hollow
        # Each weight ramps from 0 to 1, so that a reading does not jump as the water rises.
        submerged_weight = _ramp(shallowest, abs(gap), 1.0)  # deep water needs no correction
        level_weight = _ramp(deepest[0], highest_surface - lowest_surface, 2.0) * _ramp(
            u[0], gap, _FILM
        )
        level_weight = (
            1.0
            if has_bank and gap < 0 and gauge_kind == _WATER
            else max(level_weight, submerged_weight)
        )
        # Level water keeps its surface, and a thin film on a slope keeps its depth.
        depth = max(u[0] + (level_weight - submerged_weight) * gap, 0.0)
        if has_bank:
            film = _mean_of_kind(cells, weights, kinds, _BANK)
            if gap < 0 and film[0] >= depth:
                u, depth = film, film[0]
        discharge = scaled(own_fields(self, u)[1:], depth / u[0] if depth < u[0] else 1.0)
        return with_fields((depth, *discharge, ground + submerged_weight * gap), u)


@inline
def _classify(system: Hooks, u: State, deepest: State) -> int:
    """Classify a cell as part of the deepest cell's water, as a bank above it, or as below it.

    It is not part of that water if it is much drier, and the beds differ by more than that water's
    depth.
    """
    rise = bed_of(system, u) - bed_of(system, deepest)
    is_apart = u[0] < 0.5 * deepest[0] and abs(rise) > deepest[0]
    return (_BANK if rise > 0 else _BELOW) if is_apart else _WATER


@inline
def _mean_of_kind(cells: Any, weights: Any, kinds: Any, kind: int) -> State:
    """Return the weighted mean of the cells of one kind."""
    own_weights = (
        weights[0] * (kinds[0] == kind),
        weights[1] * (kinds[1] == kind),
        weights[2] * (kinds[2] == kind),
        weights[3] * (kinds[3] == kind),
    )
    return weighted_mean(cells, own_weights)


@inline
def _ramp(depth: float, height: float, ratio: float) -> float:
    """Return 0 for a depth up to `ratio` times the height, 1 from twice that, linear between."""
    return min(max(depth / max(ratio * height, 1e-150) - 1, 0.0), 1.0)
