"""Forcing: parameters that vary in time, inflows, and the rain that runs off walls.

States carry such parameters as further components (flows/varying.py). Before each time step, those
components are set to the parameters' means over the step.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, Mesh, Pair, Span
from hyperuq.errors import within
from hyperuq.flows.data.draws import Draw, Formula, coordinates
from hyperuq.flows.data.knots import moves_of
from hyperuq.flows.data.parts import split
from hyperuq.flows.data.states import Data
from hyperuq.flows.prescribed import paced
from hyperuq.flows.quantities.evaluator import ADD, BLOCK, MULTIPLY, Moment, compute
from hyperuq.flows.quantities.program import Memory, Part
from hyperuq.flows.roofs import rain_average, roofs_of, where_given
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.rows import Array

# The two-point Gauss rule is used between knots, so that a smooth inflow keeps its volume.
_GAUSS = 0.5 / math.sqrt(3)


class Unforced(NamedTuple):
    """The interface of a forcing, and the one that does nothing.

    The methods work on a range of `cells` in rows[component, index]. A lane is a sample or a
    quadrature node; `lanes` are the first one and their number. `step` is (time, dt).
    """

    def apart(self) -> Any:
        """Return a copy for one thread to use."""
        return self

    def foresee(self, rows: Array, cells: Pair, lanes: Pair, step: Span) -> float:
        """Return dt, shortened so that the parameters change little within the step.

        Also set them to their values at the middle of the step.
        """
        return step[1]

    def apply(self, rows: Array, cells: Pair, lanes: Pair, step: Span) -> bool:
        """Set the parameters to their means over the step, and tell whether any was set."""
        return False


class Forcing(NamedTuple):
    """A forcing whose formulas are evaluated in the kernel. See `Unforced` for the methods."""

    knots: Array  # [sample, knot]: times, between which the formulas are nearly linear
    pace: Array  # [sample, knot]: their total variation up to then, over their range
    program: Array  # the formulas as instructions; see `QuantityEvaluator`, also for `given`
    given: Array
    registers: Array  # the first ones hold the parameters' means
    targets: Array  # [parameter, (component, register)]
    is_steady: bool
    # The program is evaluated at the grid's cells, followed by the solid cells of `Roofs`.
    rain: int  # the index of the rain in `targets`
    first_roofs: Array  # [cell, and one more]: the first roof that drains to it or a later cell
    outlets: Array
    shares: Array

    def apart(self) -> "Forcing":
        return self._replace(registers=self.registers.copy())

    def foresee(self, rows: Array, cells: Pair, lanes: Pair, step: Span) -> float:
        time, dt = step
        for lane in range(lanes[0], lanes[0] + lanes[1]):
            dt = paced(self.knots[lane], self.pace[lane], time, dt)
        if time == 0 or not self.is_steady:
            self.apply(rows, cells, lanes, (time + 0.5 * dt, 0.0))
        return dt

    def apply(self, rows: Array, cells: Pair, lanes: Pair, step: Span) -> bool:
        if self.is_steady and step[1] > 0:  # `foresee` has set them
            return False
        stride = lanes[1]
        for i in range(stride):
            for first in range(cells[0], cells[1], BLOCK):
                count = min(BLOCK, cells[1] - first)
                self.average(lanes[0] + i, first, count, step)
                for k in range(len(self.targets)):
                    row = rows[self.targets[k, 0], (GHOSTS + first) * stride + i :]
                    for cell in range(count):
                        row[cell * stride] = self.registers[k, cell]
            rain = rows[self.targets[self.rain, 0], GHOSTS * stride + i :]
            self.add_runoff(rain, cells, (lanes[0] + i, stride), step)
        return True

    def add_runoff(self, row: Array, cells: Pair, lane: Pair, step: Span) -> None:
        """Add to these cells the rain on the walls that drain to them.

        `lane` is the pair (lane, number of lanes).
        """
        stop = self.first_roofs[cells[1]]
        for first in range(self.first_roofs[cells[0]], stop, BLOCK):
            count, roof = min(BLOCK, stop - first), first - self.first_roofs[0]
            self.average(lane[0], first, count, step)
            for k in range(count):
                rain = self.registers[self.rain, k]
                if rain > 0:  # a roof has no water to lose
                    row[self.outlets[roof + k] * lane[1]] += self.shares[roof + k] * rain

    def average(self, lane: int, first: int, count: int, step: Span) -> None:
        """Put the parameters' means over the step into the first registers, for a block of cells.

        With dt = 0, they are the values at that time.
        """
        knots, registers, now, end = self.knots[lane], self.registers, step[0], step[0] + step[1]
        registers[: len(self.targets), :count] = 0.0
        knot, duration = interval_of(knots, now) + 1, end - now
        while True:
            later = min(knots[knot], end) if knot < len(knots) - 1 else end
            weight = 0.5 * (later - now) / duration if duration else 1.0
            for point in range(2 if duration else 1):
                time = now + (later - now) * (0.5 + (2 * point - 1) * _GAUSS)
                for instruction in range(len(self.program)):
                    moment = Moment(lane, 0, time, time, 0.0)
                    compute(self.program[instruction], registers, self.given, first, count, moment)
                for k in range(len(self.targets)):
                    mean, value = registers[k], registers[self.targets[k, 1]]
                    for i in range(count):
                        mean[i] += weight * value[i]
            if later >= end:
                return
            now, knot = later, knot + 1


def forcing_for(data: Data, points: Array, grid: Mesh) -> Any:
    """Return the forcing of the samples at points[input, sample]; `Unforced` if there is none."""
    if not (names := data.forced):
        return Unforced()
    draw, given, maps = Draw(data.joint, points, *grid.shape[::-1]), Memory(), dict[str, Array]()
    roofs, time = roofs_of(data, grid), frozenset({"t"} - {*data.joint.inputs})
    on_cells = draw.at(draw.samples, *data.open_places(grid))
    on_roofs = draw.at(draw.samples, *(at[roofs.cells] for at in grid.places))

    def constant(formula: Formula) -> Array:
        values = np.atleast_2d(formula(on_cells, **coordinates(on_cells.places), **maps))
        if values.shape[1] == 1 or not len(roofs.cells):
            return values
        roof_maps = {key: one[:, roofs.cells] for key, one in maps.items()}
        roof_values = where_given(
            partial(formula, on_roofs, **coordinates(on_roofs.places), **roof_maps)
        )
        return np.hstack([values, np.broadcast_to(roof_values, (len(values), len(roofs.cells)))])

    part, targets = Part({}, len(names), given, constant), []
    for name in names:
        is_rain = name == data.fed and data.rains_on_walls
        average = partial(rain_average, data) if is_rain else data.average
        with within(f"model.{name}"):
            formula, parts = split(data.parameters[name], data.spatial, time, name + "#")
            maps |= {key: average(one, draw, grid) for key, one in parts.items()}
            value = part.value(formula, time)
        for key, inflow in data.inflows.items() if name == data.fed else ():
            flow = part.value(inflow.flow, time)
            density = part.held(np.pad(data.density(key, grid), (0, len(roofs.cells)))[None])
            value = part.emit(ADD, value, part.emit(MULTIPLY, flow, density))
        targets.append((len(data.initial) + [*data.parameters].index(name), value))
    knots = data.timing.knots(points)
    variations = [moves_of(values[None]) for values in data.timing.values(points, knots)]
    pace = np.max([0 * knots, *variations], axis=0).cumsum(axis=1)
    for name in data.in_time:
        with within(f"model.{name}"):
            values = _trial_values(data.parameters[name], on_cells, knots.clip(0, data.final_time))
            data.check_parameter(name, values)
    registers = np.zeros((part.registers, BLOCK + 8))
    program = np.array(part.steps), given.whole(), registers, np.array(targets)
    is_steady = not any("t" in one.used for one in data.in_run.values())
    first_roofs = grid.cells + np.searchsorted(roofs.outlets, np.arange(grid.cells + 1))
    runoff = names.index(data.fed) if data.fed in names else 0, first_roofs, *roofs[1:]
    return Forcing(knots, pace, *program, is_steady, *runoff)


def _trial_values(formula: Formula, draw: Draw, times: Array) -> Array:
    """Evaluate a formula at times[sample, knot] in a few of the cells, to check its values."""
    places = [at[:: 1 + len(at) // 16] for at in draw.places]
    at_places = draw.at(np.repeat(draw.samples, times.shape[1]), *places)
    return formula(at_places, **coordinates(places), t=times.reshape(-1, 1))
