"""The interpreter that evaluates quantities inside the kernel, after each time step.

Their formulas are compiled to a program for a register machine (program.py). A program is data, so
a new formula needs no compiling by Numba. Each instruction is a loop over a block of places (cells
or gauges), which vectorises, and writes to a register of its own.

A quantity is a user's formula of the fields, which may be reduced over time and space. A gauge is
a point at which the fields are interpolated, and a reading is one of the times at which gauges are
recorded. `rows` are states [component, cell], or a pair of those before and after a step.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, Pair, Span
from hyperuq.core.model import Model
from hyperuq.core.time_step import reaches
from hyperuq.jit.arithmetic import interval_of
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, Arrays, State, between, load, store

BLOCK = 128  # places, so that the registers stay in the level-1 cache
# The parts of a program, by where and when each is run. A reading is one of the gauge times.
CELLS_AT_STEPS, GAUGES_AT_STEPS, CELLS_AT_READINGS, GAUGES_AT_READINGS, CELLS_AT_OUTPUTS = range(5)
# Instructions that compute: (code, result register, three operands). Operands are registers, except
# that GIVEN has a position and two strides in `given`, and LOOK_UP a register and two positions.
# GIVEN loads precomputed values, with strides for the sample and the place (0 if they share one).
# LOOK_UP interpolates a table, whose abscissae and values begin at the two positions.
GIVEN, LOOK_UP, TIME, ADD, SUBTRACT, MULTIPLY, DIVIDE, ABS, SQRT, LESS, WHERE, MAXIMUM = range(12)
EQUAL, AND, POWER, MODULO, ARCTAN2, SIGN, FLOOR, EXP, LOG, LOG10 = range(12, 22)
SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, SINH, COSH, TANH = range(22, 31)
# Instructions that accumulate: (code, position in `kept`, two registers, values for each reading,
# first place, the one after the last).
# Over time: the maximum, the last value for which a condition holds, the integral, and the first
# time at which a condition holds. Over space: the maximum (TOP) and the sum.
LARGEST, LATEST, INTEGRAL, FIRST, TOP, SUM = range(31, 37)


class Moment(NamedTuple):
    """The sample and the time for which a program is run."""

    sample: int
    reading: int  # the index of the gauge time, or of the output time
    start: float  # of the time step
    time: float
    earlier: float  # the fraction of the step after `time`, which is the old state's weight


class NoQuantities(NamedTuple):
    """Takes the place of a `QuantityEvaluator` in a run that has no quantities."""

    def copy_for_thread(self) -> "NoQuantities":
        return self

    def accumulate(self, model: Model, rows: Arrays, share: Pair, sample: int, times: Span) -> None:
        pass

    def record_output(self, model: Model, rows: Array, share: Pair, moment: Moment) -> None:
        pass


class QuantityEvaluator(NamedTuple):
    """The program of a run's quantities, with its constants and its accumulators."""

    program: Array
    parts: Array  # the first instruction of each part
    size: int  # of the grid, in cells
    given: Array  # constants and tables, and what depends on neither the fields nor the time
    kept: Array  # [sample, position]: the accumulators
    registers: Array  # the first ones hold the conserved and the primitive fields
    times: Array  # of the gauge readings: evenly spaced, but for the last
    cells: Array  # [gauge, corner]: the four cells around each gauge
    weights: Array  # their bilinear weights
    ground: Array  # [sample, gauge]: the ground level at each gauge; 0 for a model without one

    def copy_for_thread(self) -> "QuantityEvaluator":
        """Return a copy with its own registers, for one of several threads."""
        return self._replace(registers=self.registers.copy())

    def accumulate(
        self, model: Model, rows: Arrays, own_cells: Pair, sample: int, times: Span
    ) -> None:
        """Update the accumulators after a time step, given the (old, new) rows and their times.

        The initial state counts as a step of length 0. Readings within the step are interpolated
        linearly in time. Each thread handles its `own_cells`. The first also handles the
        gauges and the readings, so that sums are always taken in the same order.
        """
        start, end = times
        now = Moment(sample, 0, start, end, 0.0)
        self.run(model, CELLS_AT_STEPS, rows, own_cells, now)
        if own_cells[0] > 0:
            return
        gauges, cells = (0, len(self.cells)), (0, self.size)
        self.run(model, GAUGES_AT_STEPS, rows, gauges, now)
        k = int(start / self.times[1]) if len(self.times) else 0
        while k < len(self.times) and reaches(end, 0.0, self.times[k]):
            if end == 0 or not reaches(start, 0.0, self.times[k]):
                old_weight = max((end - self.times[k]) / (end - start), 0.0) if end else 0.0
                reading = Moment(sample, k, start, self.times[k], old_weight)
                self.run(model, CELLS_AT_READINGS, rows, cells, reading)
                self.run(model, GAUGES_AT_READINGS, rows, gauges, reading)
            k += 1

    def record_output(self, model: Model, rows: Array, own_cells: Pair, moment: Moment) -> None:
        """Evaluate the quantities that are recorded at an output time."""
        self.run(model, CELLS_AT_OUTPUTS, (rows, rows), own_cells, moment)

    def run(self, model: Model, part: int, rows: Arrays, places: Pair, moment: Moment) -> None:
        """Run one part of the program on a range of cells or gauges, block by block."""
        program, registers = self.program[self.parts[part] : self.parts[part + 1]], self.registers
        if not len(program):
            return
        (old, new), sample = rows, moment.sample
        for first in range(places[0], places[1], BLOCK):
            count = min(BLOCK, places[1] - first)
            if part in (GAUGES_AT_STEPS, GAUGES_AT_READINGS):
                for i in range(count):
                    u = self.at_gauge(model, new, sample, first + i)
                    if moment.earlier:
                        u = between(u, self.at_gauge(model, old, sample, first + i), moment.earlier)
                    store(registers, i, u)
            else:
                for i in range(count):
                    pair = (
                        load(model, new, GHOSTS + first + i),
                        load(model, old, GHOSTS + first + i),
                    )
                    store(registers, i, between(pair[0], pair[1], moment.earlier))
            primitive = registers[len(new) :]
            for i in range(count):
                store(primitive, i, model.to_primitive(load(model, registers, i)))
            for k in range(len(program)):
                if program[k, 0] < LARGEST:
                    compute(program[k], registers, self.given, first, count, moment)
                else:
                    _accumulate(program[k], registers, self.kept[sample], first, count, moment)

    def at_gauge(self, model: Model, rows: Array, sample: int, gauge: int) -> State:
        """Return the state at a gauge, interpolated by the model from the four cells around it."""
        around, weights = self.cells[gauge], self.weights[gauge]
        cells = (
            load(model, rows, GHOSTS + around[0]),
            load(model, rows, GHOSTS + around[1]),
            load(model, rows, GHOSTS + around[2]),
            load(model, rows, GHOSTS + around[3]),
        )
        bilinear = weights[0], weights[1], weights[2], weights[3]
        return model.gauge_state(cells, bilinear, self.ground[sample, gauge])


@inline
def compute(
    step: Array, registers: Array, given: Array, first: int, count: int, moment: Moment
) -> None:
    """Execute one computing instruction, for `count` places from `first` on.

    NaN propagates wherever it matters, so that it cannot be mistaken for a false condition.
    """
    code, out = step[0], registers[step[1]]
    if code == GIVEN and step[4]:
        precomputed = given[step[2] + moment.sample * step[3] + first :]
        for i in range(count):
            out[i] = precomputed[i]
    elif code in (GIVEN, TIME):
        out[:count] = given[step[2] + moment.sample * step[3]] if code == GIVEN else moment.time
    elif code == LOOK_UP:
        abscissae, values = given[step[3] : step[4]], given[step[4] :]
        arguments = registers[step[2]]
        for i in range(count):  # a function of the time alone is the same in all places
            is_same = i > 0 and arguments[i] == arguments[i - 1]
            out[i] = out[i - 1] if is_same else _interpolate_table(abscissae, values, arguments[i])
    else:
        _operate(code, out[:count], registers[step[2]], registers[step[3]], registers[step[4]])


@inline
def _operate(code: int, out: Array, a: Array, b: Array, c: Array) -> None:
    """Apply an operation to the registers a, b and c, place by place. Conditions are 0 or 1."""
    count = len(out)
    if code in (ADD, SUBTRACT):
        sign = 1.0 if code == ADD else -1.0
        for i in range(count):
            out[i] = a[i] + sign * b[i]
    elif code == MULTIPLY:
        for i in range(count):
            out[i] = a[i] * b[i]
    elif code == DIVIDE:
        for i in range(count):
            out[i] = a[i] / b[i]
    elif code == ABS:
        for i in range(count):
            out[i] = abs(a[i])
    elif code == SQRT:
        for i in range(count):
            out[i] = math.sqrt(a[i])
    elif code == LESS:
        for i in range(count):
            out[i] = 1.0 if a[i] < b[i] else 0.0 if a[i] >= b[i] else math.nan
    elif code == WHERE:
        for i in range(count):
            yes, no = b[i], c[i]
            out[i] = no if a[i] == 0 else yes if abs(a[i]) > 0 else math.nan
    else:
        for i in range(count):
            is_same = i > 0 and a[i] == a[i - 1] and b[i] == b[i - 1]
            out[i] = out[i - 1] if is_same else _rare_operation(code, a[i], b[i])


@inline
def _rare_operation(code: int, a: float, b: float) -> float:
    """Apply one of the less common operations, which have no loop of their own."""
    if code == AND and (a == 0 or b == 0):
        return 0.0
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if code <= AND:
        return max(a, b) if code == MAXIMUM else 1.0 * (code == AND or a == b)
    if code <= ARCTAN2:
        return a**b if code == POWER else a % b if code == MODULO else math.atan2(a, b)
    if code <= EXP:
        return np.sign(a) if code == SIGN else np.floor(a) if code == FLOOR else math.exp(a)
    if code <= SIN:
        return math.log(a) if code == LOG else math.log10(a) if code == LOG10 else math.sin(a)
    if code <= ARCSIN:
        return math.cos(a) if code == COS else math.tan(a) if code == TAN else math.asin(a)
    if code <= SINH:
        return math.acos(a) if code == ARCCOS else math.atan(a) if code == ARCTAN else math.sinh(a)
    return math.cosh(a) if code == COSH else math.tanh(a)


@inline
def _interpolate_table(at: Array, values: Array, place: float) -> float:
    """Interpolate a table linearly, or return NaN outside its range."""
    slack, k = 1e-9 * (at[-1] - at[0]), interval_of(at, place)
    if not at[0] - slack <= place <= at[-1] + slack:
        return math.nan
    fraction = (place - at[k]) / (at[k + 1] - at[k]) if at[k + 1] > at[k] else 1.0
    return values[k] + fraction * (values[k + 1] - values[k])


@inline
def _accumulate(
    step: Array, registers: Array, kept: Array, first: int, count: int, now: Moment
) -> None:
    """Execute one accumulating instruction, for a block of places.

    INTEGRAL is the trapezoidal rule. FIRST is the time at which a condition first holds,
    interpolated within the step. Both also store the previous step's values, after their own.
    """
    code, low = step[0], max(step[5], first)
    count, start = min(step[6], first + count) - low, step[1] + now.reading * step[4]
    if count <= 0:
        return
    a, b = registers[step[2], low - first :], registers[step[3], low - first :]
    accumulator, dt = kept[start + (low - step[5]) * (code < TOP) :], now.time - now.start
    previous = accumulator[step[6] - step[5] :]
    if code == LARGEST:
        for i in range(count):
            accumulator[i] = _larger(accumulator[i], a[i])
    elif code == LATEST:
        for i in range(count):
            accumulator[i] = a[i] if b[i] else accumulator[i]
    elif code == INTEGRAL:
        for i in range(count):
            accumulator[i], previous[i] = accumulator[i] + 0.5 * dt * (a[i] + previous[i]), a[i]
    elif code == FIRST:  # b crosses 0 as the condition a becomes true, or else it is NaN
        for i in range(count):
            if accumulator[i] == math.inf and a[i]:
                fraction = b[i] / (b[i] - previous[i])
                accumulator[i] = (
                    now.time - (dt * fraction if 0 <= fraction <= 1 else 0.0) + 0 * a[i]
                )
            previous[i] = b[i]
    else:
        total = accumulator[0]
        for i in range(count):
            total = _larger(total, a[i]) if code == TOP else total + a[i]
        accumulator[0] = total


@inline
def _larger(so_far: float, value: float) -> float:
    """Return the maximum, or NaN if either value is NaN."""
    return value if value > so_far or math.isnan(value) else so_far
