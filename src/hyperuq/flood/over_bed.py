"""The formulas of a problem with a bed: its initial surface, rain and inflows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import within
from hyperuq.flood.inflows import Inflow, density_of
from hyperuq.flows.data.bounds import bounds
from hyperuq.flows.data.draws import Formula
from hyperuq.flows.data.states import Data
from hyperuq.jit.rows import Array


@dataclass(frozen=True)
class OverBed(Data):
    """The data of a problem with a bed, in which the initial surface may replace the depth.

    The bed is the first carried parameter, and so follows the fields in a state.
    """

    inflows: Mapping[str, Inflow] = field(default_factory=dict)  # they add to the rain

    shown = ("bed",)

    @cached_property
    def rains_on_walls(self) -> bool:
        """Tell whether there are walls, and the rain may be nonzero."""
        rain = self.parameters.get("rain")
        return bool(self.walls and rain and bounds(rain, {}).truth[1])

    @property
    def forced(self) -> list[str]:
        has_inflow = bool(self.inflows) or self.rains_on_walls
        return list(dict.fromkeys([*self.in_time, *["rain"] * has_inflow]))

    @property
    def in_run(self) -> dict[str, Formula]:
        flows = {f"inflows.{name}.flow": one.flow for name, one in self.inflows.items()}
        return super().in_run | flows

    @property
    def has_supply(self) -> bool:
        return super().has_supply or "rain" in self.parameters

    def with_inflows(self, inflows: Mapping[str, tuple[Formula, Formula]]) -> Data:
        return replace(self, inflows={name: Inflow(*one) for name, one in inflows.items()})

    def check_on(self, grid: Mesh) -> None:
        for name in self.inflows:
            self.density(name, grid)

    def density(self, inflow: str, grid: Mesh) -> Array:
        """Return the share of an inflow that each cell receives, per unit of length or area."""
        with within(f"inflows.{inflow}.where"):
            make = partial(density_of, self.inflows[inflow].where, grid, self.walls)
            return self.once((inflow, grid.shape), make)

    def as_fields(self, given: Array) -> tuple[tuple[str, ...], Array]:
        names, fields = tuple(self.initial), np.array(given)
        if names[0] == "surface":
            fields[0] = np.maximum(given[0] - given[len(names)], 0)
            names = ("depth", *names[1:])
        return names, fields

    def averages(self, points: Array, grid: Mesh, more: int = 0) -> Array:
        """Return the cell averages. A given surface is averaged, and the depth follows from it.

        A cell on the shore must have the lake's surface, or it sets the lake moving.
        """
        if "surface" not in self.initial:
            return super().averages(points, grid)
        found, count = super().averages(points, grid, 1), len(self.initial)
        depth = np.maximum(found[-1] - found[count], 0)
        found[1:count] *= np.divide(depth, found[0], out=np.zeros_like(depth), where=found[0] > 0)
        found[0] = depth
        return found[:-1]
