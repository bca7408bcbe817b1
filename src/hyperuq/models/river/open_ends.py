"""The water beyond an `outflow` end; see schemes/ends/open.py."""

import math
from typing import Any

from hyperuq.compiled.rows import State
from hyperuq.compiled.vectors import added, if_planar, scaled
from hyperuq.models.river.bed import bed_of
from hyperuq.models.varying import joined, local, own


class OpenEnds:
    def facing(self: Any, edge: State, far: State, outward: int) -> State:
        """The state at an open end: waves that leave are the edge's, and the others the far one's.

        Outwards, velocity + 2 celerity leaves and velocity - 2 celerity enters. Across a bore the
        latter jumps, which is allowed for, so that a bore leaves too.
        """
        model, depth = local(self, edge), edge[0]
        g, w = model.gravity, model.to_primitive(own(self, edge))
        v, c = outward * w[1], math.sqrt(g * depth)
        far_v, far_c = outward * model.to_primitive(own(self, far))[1], math.sqrt(g * far[0])
        if far_v < -far_c:
            return joined(model.to_conserved((far[0], outward * far_v, *w[2:])), edge)
        rise = 2 * (c - far_c)
        if depth > far[0]:
            rise = (depth - far[0]) * math.sqrt(0.5 * g * (1 / depth + 1 / (far[0] + 1e-300)))
        # However low the far state is, it draws no more than a critical flow.
        change = min(0.25 * (far_v + rise - v), (c - v) / 3, c)
        if v > c and (c - change) ** 2 < 0.5 * c * (math.sqrt(c * c + 8 * v * v) - c):
            change = 0.0  # below the sequent depth, nothing gets upstream
        depth = max(depth - change * (2 * c - change) / g, 0.0)
        return joined(model.to_conserved((depth, outward * (v + 2 * change), *w[2:])), edge)

    def over_sill(self: Any, u: State, slope: float, sill: float) -> float:
        """The slope at which u is uniform flow, if that of a river so much deeper is `slope`."""
        return slope * (1 + min(sill / (u[0] + 1e-300), 1.0)) ** (10 / 3) if sill > 0 else slope

    def lowered(self: Any, u: State, drop: float) -> State:
        return joined((*own(self, u), bed_of(self, u) - drop), u)

    def downhill(
        self: Any, u: State, moved: State, along: float, across: float, dt: float
    ) -> State:
        """`after_source`, on land that falls by these slopes."""
        discharge = own(self, moved)[1:]
        slopes = (along, *if_planar(discharge, (across,)))
        pulled = added(discharge, scaled(slopes, dt * local(self, u).gravity * moved[0]))
        return self.after_source(u, joined((moved[0], *pulled), moved), dt, 0.0)
