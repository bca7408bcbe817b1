"""Whole deterministic runs, one for each sample, in steps of a line of cells."""

import math
from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, Grid1D, Pair, Span, fill_ghosts
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import (
    FASTEST,
    Boundaries,
    Stepper,
    Stretch,
    allocate_rows,
    block_of,
    step_block,
)
from hyperuq.core.time_step import reaches, stable_step, step_for_source, step_towards
from hyperuq.core.window import in_whole_vectors, initial_window, widened
from hyperuq.flows.quantities.evaluator import Moment, QuantityEvaluator
from hyperuq.jit.inlining import inline
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, Arrays, State, from_bits, load, store, to_bits
from hyperuq.jit.team import Alone
from hyperuq.jit.workers import CANCEL, SAMPLES_DONE

Level = Arrays  # rows of the states, and of what the scheme derives from them
_BLOCK_VALUES = 1024  # so that a block and its work stay in the level-1 cache
FINISHED, INADMISSIBLE, STALLED, CANCELLED, BAD_BOUNDARY = range(5)


def allocate_work(model: Model, arrays: int, stride: int) -> Array:
    return allocate_rows(model, arrays, block_cells(stride), stride)


@inline
def block_cells(stride: int) -> int:
    return max(_BLOCK_VALUES // stride, 16)


@inline
def keep(model: Model, scheme: Stepper, level: Level, i: int, u: State) -> int:
    """Write a state into a level. Returns its speed, as bits.

    In one pass, the two share their divisions, and arithmetic overlaps with memory access.
    """
    store(level[0], i, u)
    store(level[1], i, scheme.derived(model, u))
    return to_bits(checked_speed(model, u))


class _Kept(NamedTuple):
    level: Level
    offset: int
    secured: bool

    def rounded(self, model: Model, moved: State) -> State:
        return model.rounded_in(moved) if self.secured else moved

    def take(self, model: Model, scheme: Stepper, i: int, old: State, new: State) -> int:
        return keep(model, scheme, self.level, self.offset + i, new)


@inline
def step_line(
    model: Model,
    scheme: Stepper,
    ends: Boundaries,
    step: Stretch,
    old: Level,
    new: Level,
    work: Array,
) -> int:
    """Returns the largest new speed, as bits.

    Securing costs half a step and is rarely needed. So the line is secured, as a whole, only after
    its step has left a state that is not admissible or far too fast.
    """
    (first, stop), cells = step.cells, block_cells(step.stride)
    secured = prepared = False
    while True:
        top = 0
        for start in range(first, stop, cells):
            offset, own = (start - GHOSTS) * step.stride, (start, min(start + cells, stop))
            block = block_of(old[0], old[1][:, offset:], work, own, step)
            if not prepared:
                scheme.prepare(model, block)
            if secured:
                scheme.secure(model, block)
            result = _Kept(new, offset, secured)
            top = max(top, step_block(model, scheme, ends, block, step, result))
        if secured or from_bits(top) * step.dt <= FASTEST * step.grid.width():
            return top
        secured, prepared = True, stop - first <= cells


class Step(NamedTuple):
    sample: int
    time: float  # of its start
    dt: float


class _Now(NamedTuple):
    current: int  # which of the two levels
    speed: float  # in the cells; not finite if one is not admissible
    at_ends: float  # in the ghosts, which stand for the skipped cells and for fixed ends
    first: int
    stop: int


class State1D(NamedTuple):
    """Where a sample's run in one dimension keeps its states, before and after a step."""

    grid: Grid1D
    states: Array  # [level, component, index]
    derived: Array
    work: Array
    team: Alone

    def level(self, which: int) -> Level:
        return self.states[which], self.derived[which]

    def share(self) -> Pair:
        """The cells that are this thread's to record."""
        return 0, self.grid.cells

    def start(self, model: Model, scheme: Stepper, initial: Array) -> _Now:
        grid, top, at_ends = self.grid, 0, 0.0
        for current in range(2):
            level = self.level(current)
            for cell in range(grid.cells):
                u = load(model, initial, cell)
                top = max(top, keep(model, scheme, level, GHOSTS + cell, u))
            fill_ghosts(model, grid, level[0], 1, True)
            at_ends = _keep_ghosts(model, scheme, grid, level)
        window = initial_window(model, grid, self.states[0], 1, True)
        return _Now(0, from_bits(top), at_ends, *in_whole_vectors(grid, *window))

    def longest_step(
        self, model: Model, ends: Boundaries, now: _Now, sample: int, time: float, most: float
    ) -> Span:
        """For the cells, and for the ends too. That is NaN if their values are not admissible."""
        grid, rows = self.grid, self.states[now.current]
        dt = min(stable_step(model, grid, max(now.speed, now.at_ends)), most)
        window = now.first, now.stop
        dt = step_for_source(model, grid, self.team, rows, (window,), window, dt)[0]
        return dt, ends.step(model, (grid, rows, 1, sample), time, dt)[0]

    def inform(
        self, model: Model, scheme: Stepper, ends: Boundaries, now: _Now, last: Step
    ) -> None:
        """Let the ends follow the last step."""
        ends.follow(model, (self.grid, self.states[now.current], 1, last.sample), last.dt)

    def step(self, model: Model, scheme: Stepper, ends: Boundaries, now: _Now, step: Step) -> _Now:
        """It leaves the current states as they are."""
        sample, time, dt = step
        grid, old, new = self.grid, self.level(now.current), self.level(1 - now.current)
        if ends.fill(model, (grid, old[0], 1, sample), time, dt):
            _keep_ghosts(model, scheme, grid, old)
        stretch = Stretch(grid, (now.first, now.stop), 1, sample, time, dt, False, True)
        top = step_line(model, scheme, ends, stretch, old, new, self.work)
        return _Now(1 - now.current, from_bits(top), now.at_ends, now.first, now.stop)

    def settle(self, model: Model, scheme: Stepper, now: _Now) -> _Now:
        """Make a step's result the start of the next."""
        grid, level, at_ends = self.grid, self.level(now.current), now.at_ends
        if now.first < 2 * GHOSTS or now.stop > grid.cells:
            fill_ghosts(model, grid, level[0], 1, False)
            at_ends = _keep_ghosts(model, scheme, grid, level)
        window = in_whole_vectors(grid, *widened(grid, level[0], 1, now.first, now.stop))
        return _Now(now.current, now.speed, at_ends, *window)


def line_for(model: Model, grid: Grid1D, work_arrays: int) -> State1D:
    rows = allocate_rows(model, 4, grid.cells, 1)
    return State1D(grid, rows[:2], rows[2:], allocate_work(model, work_arrays, 1), Alone())


@inline
def _keep_ghosts(model: Model, scheme: Stepper, grid: Grid1D, level: Level) -> float:
    """Returns the speed in those that touch the grid."""
    top = 0
    for ghost in range(2 * GHOSTS):
        i = ghost if ghost < GHOSTS else ghost + grid.cells
        bits = keep(model, scheme, level, i, load(model, level[0], i))
        top = max(top, bits if GHOSTS - 1 <= ghost <= GHOSTS else 0)
    return from_bits(top)


@inline
def _first_inadmissible(model: Model, rows: Array, cells: int) -> int:
    for cell in range(cells):
        if not checked_speed(model, load(model, rows, GHOSTS + cell)) < math.inf:
            return cell
    return 0


@kernel
def march(
    model: Model,
    scheme: Stepper,
    ends: Boundaries,
    evaluator: QuantityEvaluator,
    space: State1D,
    rest: tuple,
) -> tuple[int, int, int, int]:
    """The work is `inline`, so that no step counts references to the arrays."""
    return _march(model, scheme, ends, evaluator, space, *rest)


@inline
def _march(
    model: Model,
    scheme: Stepper,
    ends: Boundaries,
    evaluator: QuantityEvaluator,
    space: State1D,  # or a Sheet
    initial: Array,  # [component, sample, cell]
    times: Array,
    step_times: Array,  # when the steps of another run began, if no step may be longer than its
    stall: tuple[float, float],  # see `stall_limits`
    results: Array,  # [component, sample, time, cell]
    steps_taken: Array,  # by each sample
    signals: Array,
) -> tuple[int, int, int, int]:
    """Return how it ended, and the sample, step and cell at fault."""
    share = space.share()
    for sample in range(initial.shape[1]):
        now = shown = space.start(model, scheme, initial[:, sample])
        time, steps, output, other, shortest = 0.0, 0, 0, 0, 0.0
        later = 0.0  # the time of the states shown, which are the last step's, kept or not
        last, informed, first = Step(sample, 0.0, 0.0), -1, space.states[now.current]
        evaluator.see(model, (first, first), share, sample, (0.0, 0.0))
        while output < len(times):
            states = space.states[shown.current]
            if not shown.speed < math.inf:
                cell = _first_inadmissible(model, states, initial.shape[2])
                return INADMISSIBLE, sample, steps, cell
            if later >= times[output]:
                for cell in range(share[0], share[1]):
                    store(results[:, sample, output], cell, load(model, states, GHOSTS + cell))
                evaluator.see_output(
                    model, states, share, Moment(sample, output, later, later, 0.0)
                )
                output += 1
                continue
            if informed < steps:
                space.inform(model, scheme, ends, now, last)
                informed = steps
            most = times[-1] / scheme.eased(1.0, steps)
            stable, dt = space.longest_step(model, ends, now, sample, time, most)
            if math.isnan(dt):
                return BAD_BOUNDARY, sample, steps, 0
            if steps == 0:
                shortest = min(stall[0] * stable, stall[1])
            if stable < shortest or space.team.largest(signals[CANCEL]) > 0:
                return STALLED if stable < shortest else CANCELLED, sample, steps, 0
            dt = scheme.eased(dt, steps)
            while other < len(step_times) - 1 and reaches(time, 0.0, step_times[other + 1]):
                other += 1
            if other < len(step_times) - 1:
                dt = min(dt, step_times[other + 1] - step_times[other])
            dt, later = step_towards(time, dt, times[-1])
            # An output time is reached by a side step, so that asking for it changes nothing.
            aside = output < len(times) - 1 and reaches(time, dt, times[output])
            if aside:
                dt, later = times[output] - time, times[output]
            step = Step(sample, time, dt)
            shown = space.step(model, scheme, ends, now, step)
            if aside:
                continue
            old, new = space.states[now.current], space.states[shown.current]
            evaluator.see(model, (old, new), share, sample, (time, later))
            last = step
            now, time, steps = space.settle(model, scheme, shown), later, steps + 1
            signals[SAMPLES_DONE] = sample + time / times[-1]
        steps_taken[sample] = steps
    return FINISHED, initial.shape[1], 0, 0
