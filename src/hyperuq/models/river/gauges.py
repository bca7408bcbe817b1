"""Gauges beside dry land."""

from typing import Any

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import State
from hyperuq.models.river.bed import bed_of


@inline
def _terrace(system: Any, u: State, water: State) -> int:
    """1 or -1 for a cell that is drier than the water, and out of its reach above or below."""
    rise = bed_of(system, u) - bed_of(system, water)
    return (1 if rise > 0 else -1) if u[0] < 0.5 * water[0] and abs(rise) > water[0] else 0


class Gauges:
    def gauge_weights(self: Any, cells: Any, weights: Any, ground: float) -> Any:
        """A gauge reads the water, or the land above or below it, and never a mix of them."""
        water = cells[0] if weights[0] > 0 else (-1.0, *cells[0][1:])
        for k in range(1, 4):
            water = cells[k] if weights[k] > 0 and cells[k][0] > water[0] else water
        kinds = (
            _terrace(self, cells[0], water),
            _terrace(self, cells[1], water),
            _terrace(self, cells[2], water),
            _terrace(self, cells[3], water),
        )
        chosen = 0
        for k in range(4):
            brink = bed_of(self, water) + water[0]
            if kinds[k] < 0:
                brink = 0.5 * (bed_of(self, water) + bed_of(self, cells[k]))
            if weights[k] > 0 and kinds[k] * (ground - brink) > 0:
                chosen = kinds[k]
        return (
            weights[0] * (kinds[0] == chosen),
            weights[1] * (kinds[1] == chosen),
            weights[2] * (kinds[2] == chosen),
            weights[3] * (kinds[3] == chosen),
        )
