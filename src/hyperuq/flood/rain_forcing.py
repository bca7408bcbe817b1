"""The forcing of a flood: inflows count as rain, and the rain on walls runs off to open cells.

A `Forcing` writes time-dependent parameters into the states before each time step. It evaluates
their formulas by a small program, whose registers each hold a value for BLOCK cells. A roof is a
solid cell, and its outlet is an open cell that receives its rain.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh, Pair, Span
from hyperuq.flood.over_bed import OverBed
from hyperuq.flood.roofs import rain_average, roofs_of, where_given
from hyperuq.flows.data.draws import Formula, coordinates
from hyperuq.flows.forcing import Forcing, ForcingProgram
from hyperuq.flows.quantities.evaluator import ADD, BLOCK, MULTIPLY
from hyperuq.jit.rows import Array


class Runoff(NamedTuple):
    """The rain on walls, as a correction of a `Forcing`.

    The forcing's program is evaluated at the grid's cells, followed by the solid cells of `Roofs`.
    """

    rain: int  # the index of the rain in `Forcing.targets`
    first_roofs: Array  # [cell, and one more]: the first roof that drains to it or a later cell
    outlets: Array  # [roof]: the cell that it drains to
    shares: Array  # [roof]: the fraction of its rain that goes there

    def apply(self, forcing: Forcing, rows: Array, cells: Pair, lane: Pair, step: Span) -> None:
        """Add to these cells the rain on the walls that drain to them.

        `lane` is (the number of the sample or quadrature node, the stride between cells in
        `rows`), and `step` is (time, dt).
        """
        row, stop = rows[forcing.targets[self.rain, 0]], self.first_roofs[cells[1]]
        for first in range(self.first_roofs[cells[0]], stop, BLOCK):
            count, roof = min(BLOCK, stop - first), first - self.first_roofs[0]
            forcing.average(lane[0], first, count, step)
            for k in range(count):
                rain = forcing.registers[self.rain, k]
                if rain > 0:  # a roof has no water to lose
                    row[self.outlets[roof + k] * lane[1]] += self.shares[roof + k] * rain


class RainProgram(ForcingProgram):
    """A `ForcingProgram` that adds the inflows to the rain, and evaluates it on walls too."""

    data: OverBed

    def __init__(
        self, data: OverBed, points: Array, grid: Mesh, sampling: Mapping[str, str]
    ) -> None:
        super().__init__(data, points, grid, sampling)
        self.roofs = roofs_of(data, grid)

    def constant(self, formula: Formula) -> Array:
        """Return the values[sample, cell] of a time-independent formula, with the roofs' last."""
        values, cells = super().constant(formula), self.roofs.cells
        if values.shape[1] == 1 or not len(cells):
            return values
        draw = self.draw.at(self.draw.samples, *(at[cells] for at in self.grid.places))
        maps = {key: one[:, cells] for key, one in self.maps.items()}
        on_roofs = where_given(partial(formula, draw, **coordinates(draw.places), **maps))
        return np.hstack([values, np.broadcast_to(on_roofs, (len(values), len(cells)))])

    def average(self, name: str, formula: Formula) -> Array:
        """Return the cell averages of a part of a parameter's formula; for rain, on walls too."""
        if name == "rain" and self.data.rains_on_walls:
            return rain_average(self.data, formula, self.draw, self.grid)
        return super().average(name, formula)

    def register_of(self, name: str) -> int:
        """Emit the instructions for a parameter, and return the register of its value.

        The rain gains each inflow's rate times its density in the cell.
        """
        value, part = super().register_of(name), self.part
        for key, inflow in self.data.inflows.items() if name == "rain" else ():
            flow = part.value(inflow.flow, self.time)
            density = np.pad(self.data.density(key, self.grid), (0, len(self.roofs.cells)))
            value = part.emit(ADD, value, part.emit(MULTIPLY, flow, part.held(density[None])))
        return value

    def correction(self) -> Runoff:
        """Return the `Runoff` that moves the rain from the roofs to their outlets."""
        names, cells = self.data.forced, self.grid.cells
        first_roofs = cells + np.searchsorted(self.roofs.outlets, np.arange(cells + 1))
        return Runoff(names.index("rain") if "rain" in names else 0, first_roofs, *self.roofs[1:])
