"""Forcing: parameters that vary in time.

States carry such parameters as further components (flows/varying.py). Before each time step, those
components are set to the parameters' means over the step. A Runge-Kutta stage gets their values at
its own time instead.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, Mesh, Pair, Span
from hyperuq.errors import within
from hyperuq.flows.data.averaging import are_smooth
from hyperuq.flows.data.draws import Draw, Formula, coordinates
from hyperuq.flows.data.knots import moves_of
from hyperuq.flows.data.parts import split
from hyperuq.flows.data.states import Data
from hyperuq.flows.prescribed import paced
from hyperuq.flows.quantities.evaluator import BLOCK, Moment, compute
from hyperuq.flows.quantities.program import Memory, Part
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.rows import Array

# The two-point Gauss rule is used between knots, so that a smooth inflow keeps its volume.
_GAUSS = 0.5 / math.sqrt(3)


class Unforced(NamedTuple):
    """The interface of a forcing, and the one that does nothing.

    The methods work on a range of `cells` in rows[component, index]. A lane is a sample or a
    quadrature node; `lanes` are the first one and their number. `step` is (time, dt).
    """

    def copy_for_thread(self) -> Any:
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


class NoCorrection(NamedTuple):
    """The interface for changing the parameters once they are set, and the one that does not."""

    def apply(self, forcing: "Forcing", rows: Array, cells: Pair, lane: Pair, step: Span) -> None:
        """Correct one lane's parameters in rows[:, ::lanes]. `lane` is the pair (lane, lanes)."""


class Forcing(NamedTuple):
    """A forcing whose formulas are evaluated in the kernel. See `Unforced` for the methods."""

    correction: NoCorrection  # first, so that the kernel cache sees its class
    knots: Array  # [sample, knot]: times, between which the formulas are nearly linear
    pace: Array  # [sample, knot]: their total variation up to then, over their range
    program: Array  # the formulas as instructions; see `QuantityEvaluator`, also for `given`
    given: Array
    registers: Array  # the first ones hold the parameters' means
    targets: Array  # [parameter, (component, register)]
    is_steady: bool

    def copy_for_thread(self) -> "Forcing":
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
            lane_rows = rows[:, GHOSTS * stride + i :]
            self.correction.apply(self, lane_rows, cells, (lanes[0] + i, stride), step)
        return True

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


class ForcingProgram:
    """The translation of the forced parameters' formulas into a `Forcing`, for some samples.

    Parts of a formula that do not depend on time are evaluated here, once. The rest becomes
    instructions for the kernel. The spatial parts are cell averages, except as `sampling` says:
    it maps a parameter to "points" for values at the cell centres, or to "smooth" for those only
    where the formula is smooth.
    """

    def __init__(self, data: Data, points: Array, grid: Mesh, sampling: Mapping[str, str]) -> None:
        self.data, self.points, self.grid, self.sampling = data, points, grid, sampling
        self.draw = Draw(data.joint, points, *grid.shape[::-1])
        self.on_cells = self.draw.at(self.draw.samples, *data.open_places(grid))
        self.time = frozenset({"t"} - {*data.joint.inputs})
        self.maps: dict[str, Array] = {}  # the cell averages of the parts that vary in space
        self.given = Memory()
        self.part = Part({}, len(data.forced), self.given, self.constant)

    def constant(self, formula: Formula) -> Array:
        """Return the values[sample, cell] of a part that does not depend on time."""
        at = coordinates(self.on_cells.places)
        return np.atleast_2d(formula(self.on_cells, **at, **self.maps))

    def average(self, name: str, formula: Formula) -> Array:
        """Return the values[sample, cell] that stand for a part of a parameter's formula."""
        if name not in self.sampling:
            return self.data.average(formula, self.draw, self.grid)
        centred = self.constant(formula)
        if self.sampling[name] == "points":
            return centred

        def values(*places: Array) -> Array:
            outside_walls = solids.for_averages(places) if solids else places
            draw = self.draw.at(self.draw.samples, *outside_walls)
            return np.atleast_2d(formula(draw, **coordinates(outside_walls)))[None]

        solids = self.data.walls.on(self.grid) if self.data.walls else None
        averages = self.data.average(formula, self.draw, self.grid)
        return np.where(are_smooth(values, self.grid), centred, averages)

    def register_of(self, name: str) -> int:
        """Emit the instructions for a parameter, and return the register of its value."""
        with within(f"model.{name}"):
            whole = self.data.parameters[name]
            formula, parts = split(whole, self.data.spatial, self.time, name + "#")
            self.maps |= {key: self.average(name, one) for key, one in parts.items()}
            return self.part.value(formula, self.time)

    def correction(self) -> Any:
        return NoCorrection()

    def forcing(self) -> Forcing:
        data, first = self.data, len(self.data.initial)
        targets = [(first + [*data.parameters].index(k), self.register_of(k)) for k in data.forced]
        knots = data.timing.knots(self.points)
        variations = [moves_of(values[None]) for values in data.timing.values(self.points, knots)]
        pace = np.max([0 * knots, *variations], axis=0).cumsum(axis=1)
        for name in data.in_time:
            with within(f"model.{name}"):
                times = knots.clip(0, data.final_time)
                data.check_parameter(
                    name, _trial_values(data.parameters[name], self.on_cells, times)
                )
        registers = np.zeros((self.part.registers, BLOCK + 8))
        program = np.array(self.part.steps), self.given.whole(), registers, np.array(targets)
        is_steady = not any("t" in one.used for one in data.in_run.values())
        return Forcing(self.correction(), knots, pace, *program, is_steady)


def _trial_values(formula: Formula, draw: Draw, times: Array) -> Array:
    """Evaluate a formula at times[sample, knot] in a few of the cells, to check its values."""
    places = [at[:: 1 + len(at) // 16] for at in draw.places]
    at_places = draw.at(np.repeat(draw.samples, times.shape[1]), *places)
    return formula(at_places, **coordinates(places), t=times.reshape(-1, 1))
