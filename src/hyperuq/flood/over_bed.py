"""The formulas of a problem with a bed: its initial surface, rain and inflows.

Walls make cells solid. Inflows are sources of water inside the domain, which a run treats as extra
rain. An array `given` holds the values of the initial formulas, followed by the parameters'.
"""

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

    The bed is the first of the parameters that a state stores, and so follows the fields.
    """

    inflows: Mapping[str, Inflow] = field(default_factory=dict)  # they add to the rain

    shown = ("bed",)  # the parameters that the initial formulas may use

    @cached_property
    def rains_on_walls(self) -> bool:
        """Tell whether there are walls, and the rain may be nonzero."""
        rain = self.parameters.get("rain")
        return bool(self.walls and rain and bounds(rain, {}).truth[1])

    @property
    def forced(self) -> list[str]:
        """Return the names of the parameters that a run must update before each time step."""
        has_inflow = bool(self.inflows) or self.rains_on_walls
        return list(dict.fromkeys([*self.in_time, *["rain"] * has_inflow]))

    @property
    def in_run(self) -> dict[str, Formula]:
        """Return the formulas that are evaluated during a run, by their problem keys."""
        flows = {f"inflows.{name}.flow": one.flow for name, one in self.inflows.items()}
        return super().in_run | flows

    @property
    def has_supply(self) -> bool:
        """Tell whether a boundary, an inflow or rain can bring water in."""
        return super().has_supply or "rain" in self.parameters

    def with_inflows(self, inflows: Mapping[str, tuple[Formula, Formula]]) -> Data:
        """Return the data with these inflows, each a pair of a flow rate and a region."""
        return replace(self, inflows={name: Inflow(*one) for name, one in inflows.items()})

    def check_on(self, grid: Mesh) -> None:
        """Raise an error if an inflow's region holds no point of the domain outside walls."""
        for name in self.inflows:
            self.density(name, grid)

    def density(self, inflow: str, grid: Mesh) -> Array:
        """Return the share of an inflow that each cell receives, per unit of length or area."""
        with within(f"inflows.{inflow}.where"):
            make = partial(density_of, self.inflows[inflow].where, grid, self.walls)
            return self.once((inflow, grid.shape), make)

    def as_fields(self, given: Array) -> tuple[tuple[str, ...], Array]:
        """Return the names and values of the initial fields, with a surface turned into a depth."""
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
        # The one extra row, which comes last, is the mean of the given surface.
        means, bed_row = super().averages(points, grid, 1), len(self.initial)
        depth = np.maximum(means[-1] - means[bed_row], 0)
        means[1:bed_row] *= np.divide(depth, means[0], out=np.zeros_like(depth), where=means[0] > 0)
        means[0] = depth
        return means[:-1]
