"""What a kernel does for quantities after each step: it runs their program on blocks of places.

A program is data, so a new formula needs no compiling. Each instruction is a loop over a block,
which vectorises, and writes a register of its own.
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
# The parts of a program: where and when each is run.
CELLS_AT_STEPS, GAUGES_AT_STEPS, CELLS_AT_READINGS, GAUGES_AT_READINGS, CELLS_AT_OUTPUTS = range(5)
# (code, register, three operands). The operands of the first three are places in `given`.
GIVEN, LOOK_UP, TIME, ADD, SUBTRACT, MULTIPLY, DIVIDE, ABS, SQRT, LESS, WHERE, MAXIMUM = range(12)
EQUAL, AND, POWER, MODULO, ARCTAN2, SIGN, FLOOR, EXP, LOG, LOG10 = range(12, 22)
SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, SINH, COSH, TANH = range(22, 31)
# (code, place in `kept`, two registers, pitch of a reading, first place, the one after the last)
LARGEST, LATEST, INTEGRAL, FIRST, TOP, SUM = range(31, 37)  # the last two are over space


class Moment(NamedTuple):
    sample: int
    reading: int  # or output
    start: float  # of the step
    time: float
    earlier: float  # the share of the step that is still to come


class NoQuantities(NamedTuple):
    def apart(self) -> "NoQuantities":
        return self

    def see(self, model: Model, rows: Arrays, share: Pair, sample: int, times: Span) -> None:
        pass

    def see_output(self, model: Model, rows: Array, share: Pair, moment: Moment) -> None:
        pass


class QuantityEvaluator(NamedTuple):
    program: Array
    parts: Array  # where each begins
    size: int  # of the grid, in cells
    given: Array  # constants and tables, and what depends on neither the fields nor the time
    kept: Array  # [sample, place]
    registers: Array  # the first hold the conserved and the primitive fields
    times: Array  # of the readings: evenly spaced, but for the last
    cells: Array  # [gauge, corner]: the four around it
    weights: Array
    ground: Array  # see `Flow.ground`

    def apart(self) -> "QuantityEvaluator":
        """For one of several threads."""
        return self._replace(registers=self.registers.copy())

    def see(self, model: Model, rows: Arrays, share: Pair, sample: int, times: Span) -> None:
        """A step has led from the old rows to the new; the start counts as one of no length.

        A thread sees its share of the cells. The first sees the rest, for sums in one order.
        """
        start, end = times
        now = Moment(sample, 0, start, end, 0.0)
        self.run(model, CELLS_AT_STEPS, rows, share, now)
        if share[0] > 0:
            return
        gauges, cells = (0, len(self.cells)), (0, self.size)
        self.run(model, GAUGES_AT_STEPS, rows, gauges, now)
        k = int(start / self.times[1]) if len(self.times) else 0
        while k < len(self.times) and reaches(end, 0.0, self.times[k]):
            if end == 0 or not reaches(start, 0.0, self.times[k]):
                earlier = max((end - self.times[k]) / (end - start), 0.0) if end else 0.0
                then = Moment(sample, k, start, self.times[k], earlier)
                self.run(model, CELLS_AT_READINGS, rows, cells, then)
                self.run(model, GAUGES_AT_READINGS, rows, gauges, then)
            k += 1

    def see_output(self, model: Model, rows: Array, share: Pair, moment: Moment) -> None:
        self.run(model, CELLS_AT_OUTPUTS, (rows, rows), share, moment)

    def run(self, model: Model, part: int, rows: Arrays, places: Pair, moment: Moment) -> None:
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
            for step in range(len(program)):
                if program[step, 0] < LARGEST:
                    compute(program[step], registers, self.given, first, count, moment)
                else:
                    _keep(program[step], registers, self.kept[sample], first, count, moment)

    def at_gauge(self, model: Model, rows: Array, sample: int, gauge: int) -> State:
        around, own = self.cells[gauge], self.weights[gauge]
        cells = (
            load(model, rows, GHOSTS + around[0]),
            load(model, rows, GHOSTS + around[1]),
            load(model, rows, GHOSTS + around[2]),
            load(model, rows, GHOSTS + around[3]),
        )
        bilinear = own[0], own[1], own[2], own[3]
        return model.gauge_state(cells, bilinear, self.ground[sample, gauge])


@inline
def compute(
    step: Array, registers: Array, given: Array, first: int, count: int, moment: Moment
) -> None:
    """NaN stays NaN wherever it matters, so that it cannot pass for a condition that fails."""
    code, out = step[0], registers[step[1]]
    if code == GIVEN and step[4]:
        own = given[step[2] + moment.sample * step[3] + first :]
        for i in range(count):
            out[i] = own[i]
    elif code in (GIVEN, TIME):
        out[:count] = given[step[2] + moment.sample * step[3]] if code == GIVEN else moment.time
    elif code == LOOK_UP:
        at, values = given[step[3] : step[4]], given[step[4] :]
        places = registers[step[2]]
        for i in range(count):  # a function of the time alone is the same in all places
            is_same = i > 0 and places[i] == places[i - 1]
            out[i] = out[i - 1] if is_same else _looked_up(at, values, places[i])
    else:
        _operate(code, out[:count], registers[step[2]], registers[step[3]], registers[step[4]])


@inline
def _operate(code: int, out: Array, a: Array, b: Array, c: Array) -> None:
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
            out[i] = out[i - 1] if is_same else _rarer(code, a[i], b[i])


@inline
def _rarer(code: int, a: float, b: float) -> float:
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
def _looked_up(at: Array, values: Array, place: float) -> float:
    slack, k = 1e-9 * (at[-1] - at[0]), interval_of(at, place)
    if not at[0] - slack <= place <= at[-1] + slack:
        return math.nan
    share = (place - at[k]) / (at[k + 1] - at[k]) if at[k + 1] > at[k] else 1.0
    return values[k] + share * (values[k + 1] - values[k])


@inline
def _keep(step: Array, registers: Array, kept: Array, first: int, count: int, now: Moment) -> None:
    """An integral and a first time also keep the last step's values, behind their own."""
    code, low = step[0], max(step[5], first)
    count, start = min(step[6], first + count) - low, step[1] + now.reading * step[4]
    if count <= 0:
        return
    a, b = registers[step[2], low - first :], registers[step[3], low - first :]
    own, dt = kept[start + (low - step[5]) * (code < TOP) :], now.time - now.start
    before = own[step[6] - step[5] :]
    if code == LARGEST:
        for i in range(count):
            own[i] = _larger(own[i], a[i])
    elif code == LATEST:
        for i in range(count):
            own[i] = a[i] if b[i] else own[i]
    elif code == INTEGRAL:
        for i in range(count):
            own[i], before[i] = own[i] + 0.5 * dt * (a[i] + before[i]), a[i]
    elif code == FIRST:  # b crosses 0 as the condition a comes to hold, or else it is 0
        for i in range(count):
            if own[i] == math.inf and a[i]:
                back = b[i] / (b[i] - before[i])
                own[i] = now.time - (dt * back if 0 <= back <= 1 else 0.0) + 0 * a[i]
            before[i] = b[i]
    else:
        total = own[0]
        for i in range(count):
            total = _larger(total, a[i]) if code == TOP else total + a[i]
        own[0] = total


@inline
def _larger(so_far: float, value: float) -> float:
    return value if value > so_far or math.isnan(value) else so_far
