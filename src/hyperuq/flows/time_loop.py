"""The time loop of deterministic runs, one for each sample, and the time step of a 1-D grid.

Wave speeds are often passed as bits: the integer with a float's bit pattern. For speeds, which are
not negative, the order is the same, and a maximum of integers does not lose a NaN.

A time level is the states [component, index] at one time, with the derived values that the scheme
precomputes from them. A cell has `stride` indices: one for a sample, or one for each quadrature
node. The window is the range of cells that can change; constant regions next to the boundaries are
skipped. A block is a part of it that fits the CPU cache.
"""

import math
from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, Grid1D, Pair, Span, fill_ghosts
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import (
    FASTEST,
    Boundaries,
    LineStep,
    Stepper,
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
from hyperuq.jit.team import SingleThread
from hyperuq.jit.workers import CANCEL, SAMPLES_DONE

Level = Arrays  # a time level: the states, and what the scheme derives from them
_BLOCK_VALUES = 1024  # so that a block and its work arrays stay in the level-1 cache
# How the time loop ended. STALLED means that the time step became too short to finish.
FINISHED, INADMISSIBLE, STALLED, CANCELLED, BAD_BOUNDARY = range(5)


def allocate_work(model: Model, arrays: int, stride: int) -> Array:
    """Allocate a scheme's scratch arrays for one block."""
    return allocate_rows(model, arrays, block_cells(stride), stride)


@inline
def block_cells(stride: int) -> int:
    """Return the number of cells in a block."""
    return max(_BLOCK_VALUES // stride, 16)


@inline
def store_state(model: Model, scheme: Stepper, level: Level, i: int, u: State) -> int:
    """Store a state and its derived values in a time level, and return its wave speed as bits.

    Done in one pass, the derived values and the speed share their divisions, and arithmetic
    overlaps with memory access.
    """
    store(level[0], i, u)
    store(level[1], i, scheme.derived(model, u))
    return to_bits(checked_speed(model, u))


class _LevelWriter(NamedTuple):
    """Receives the new states from `step_block`, and stores them in a time level."""

    level: Level
    offset: int  # the index in the time level at which the block starts
    enforcing: bool  # whether the step has the positivity fix, `enforce_admissibility`

    def clip_round_off(self, model: Model, updated: State) -> State:
        """Undo round-off that has left the admissible set, in a step with the positivity fix."""
        return model.clip_round_off(updated) if self.enforcing else updated

    def take(self, model: Model, scheme: Stepper, i: int, old: State, new: State) -> int:
        """Store the new state at index i of the block, and return its wave speed as bits."""
        return store_state(model, scheme, self.level, self.offset + i, new)


@inline
def step_line(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    step: LineStep,
    old: Level,
    new: Level,
    work: Array,
) -> int:
    """Advance a grid line by one time step, and return the largest new wave speed as bits.

    The scheme's `enforce_admissibility` costs half a step and is rarely needed. So the step is
    first taken without it. It is repeated with it, on the whole line, only if it has left a state
    that is not admissible or far too fast.
    """
    (first, stop), cells = step.cells, block_cells(step.stride)
    enforcing = prepared = False
    while True:
        max_speed = 0
        for start in range(first, stop, cells):
            offset, block_range = (start - GHOSTS) * step.stride, (start, min(start + cells, stop))
            block = block_of(old[0], old[1][:, offset:], work, block_range, step)
            if not prepared:
                scheme.prepare(model, block)
            if enforcing:
                scheme.enforce_admissibility(model, block)
            result = _LevelWriter(new, offset, enforcing)
            max_speed = max(max_speed, step_block(model, scheme, boundaries, block, step, result))
        if enforcing or from_bits(max_speed) * step.dt <= FASTEST * step.grid.width():
            return max_speed
        # With a single block, the work arrays still hold what `prepare` computed.
        enforcing, prepared = True, stop - first <= cells


class Step(NamedTuple):
    """A time step of one sample."""

    sample: int
    time: float  # of its start
    dt: float


class _Status(NamedTuple):
    """What changes from step to step in a 1-D run, apart from the arrays."""

    current: int  # which of the two time levels holds the states
    speed: float  # the largest wave speed in the cells; not finite if one is not admissible
    ghost_speed: float  # the same in the ghosts, which stand for skipped cells and fixed boundaries
    first: int  # the window of cells that can change; see core/window.py
    stop: int


class State1D(NamedTuple):
    """The 1-D solver state of a sample: its time levels before and after a step."""

    grid: Grid1D
    states: Array  # [level, component, index]
    derived: Array
    work: Array
    team: SingleThread  # the threads that share the grid, as in 2-D

    def level(self, which: int) -> Level:
        return self.states[which], self.derived[which]

    def share(self) -> Pair:
        """Return the range of cells whose results this thread records."""
        return 0, self.grid.cells

    def start(self, model: Model, scheme: Stepper, initial: Array) -> _Status:
        """Fill both time levels with initial[component, cell]."""
        grid, max_speed, ghost_speed = self.grid, 0, 0.0
        for current in range(2):
            level = self.level(current)
            for cell in range(grid.cells):
                u = load(model, initial, cell)
                max_speed = max(max_speed, store_state(model, scheme, level, GHOSTS + cell, u))
            fill_ghosts(model, grid, level[0], 1, True)  # True: fixed boundaries are set too
            ghost_speed = _derive_in_ghosts(model, scheme, grid, level)
        window = initial_window(model, grid, self.states[0], 1, True)
        return _Status(0, from_bits(max_speed), ghost_speed, *in_whole_vectors(grid, *window))

    def longest_step(
        self,
        model: Model,
        boundaries: Boundaries,
        now: _Status,
        sample: int,
        time: float,
        most: float,
    ) -> Span:
        """Return the longest dt that is stable in the cells, and then in cells and boundaries.

        Neither exceeds `most`. The second is NaN if the boundary values are not admissible.
        """
        grid, states = self.grid, self.states[now.current]
        dt = min(stable_step(model, grid, max(now.speed, now.ghost_speed)), most)
        window = now.first, now.stop
        dt = step_for_source(model, grid, self.team, states, (window,), window, dt)[0]
        return dt, boundaries.step(model, (grid, states, 1, sample), time, dt)[0]

    def update_boundaries(
        self, model: Model, scheme: Stepper, boundaries: Boundaries, now: _Status, last: Step
    ) -> None:
        """Advance what a boundary remembers, such as an open one's far field, by the last step."""
        boundaries.update(model, (self.grid, self.states[now.current], 1, last.sample), last.dt)

    def step(
        self, model: Model, scheme: Stepper, boundaries: Boundaries, now: _Status, step: Step
    ) -> _Status:
        """Take a time step into the other time level, leaving the current states unchanged."""
        sample, time, dt = step
        grid, old, new = self.grid, self.level(now.current), self.level(1 - now.current)
        if boundaries.fill(model, (grid, old[0], 1, sample), time, dt):
            _derive_in_ghosts(model, scheme, grid, old)
        # The stride is 1, the axes are not swapped, and the source acts.
        line_step = LineStep(grid, (now.first, now.stop), 1, sample, time, dt, False, True)
        max_speed = step_line(model, scheme, boundaries, line_step, old, new, self.work)
        return _Status(1 - now.current, from_bits(max_speed), now.ghost_speed, now.first, now.stop)

    def update_ghosts(self, model: Model, scheme: Stepper, now: _Status) -> _Status:
        """Accept a step's result: fill its ghost cells, and widen the window of changing cells."""
        grid, level, ghost_speed = self.grid, self.level(now.current), now.ghost_speed
        if now.first < 2 * GHOSTS or now.stop > grid.cells:
            fill_ghosts(model, grid, level[0], 1, False)
            ghost_speed = _derive_in_ghosts(model, scheme, grid, level)
        window = in_whole_vectors(grid, *widened(grid, level[0], 1, now.first, now.stop))
        return _Status(now.current, now.speed, ghost_speed, *window)


def allocate_state_1d(model: Model, grid: Grid1D, work_arrays: int) -> State1D:
    """Allocate the solver state for a 1-D grid."""
    rows = allocate_rows(model, 4, grid.cells, 1)
    return State1D(grid, rows[:2], rows[2:], allocate_work(model, work_arrays, 1), SingleThread())


@inline
def _derive_in_ghosts(model: Model, scheme: Stepper, grid: Grid1D, level: Level) -> float:
    """Update the ghost cells' derived values, and return the top speed of the two innermost."""
    max_speed = 0
    for ghost in range(2 * GHOSTS):
        i = ghost if ghost < GHOSTS else ghost + grid.cells
        bits = store_state(model, scheme, level, i, load(model, level[0], i))
        max_speed = max(max_speed, bits if GHOSTS - 1 <= ghost <= GHOSTS else 0)
    return from_bits(max_speed)


@inline
def _first_inadmissible(model: Model, rows: Array, cells: int) -> int:
    """Return the first cell whose state is not admissible, or 0 if there is none."""
    for cell in range(cells):
        if not checked_speed(model, load(model, rows, GHOSTS + cell)) < math.inf:
            return cell
    return 0


@kernel
def run_time_loop(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    evaluator: QuantityEvaluator,
    space: State1D,
    rest: tuple,
) -> tuple[int, int, int, int]:
    """Run the time loop for each sample; `rest` are the further arguments of `_time_loop`.

    The loop itself is `inline`, so that no time step counts references to the arrays.
    """
    return _time_loop(model, scheme, boundaries, evaluator, space, *rest)


@inline
def _time_loop(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    evaluator: QuantityEvaluator,
    space: State1D,  # or a State2D
    initial: Array,  # [component, sample, cell]
    times: Array,
    step_times: Array,  # when another run's steps began; none here may be longer than those
    stall: tuple[float, float],  # stalled below this fraction of the first step and this time
    results: Array,  # [component, sample, time, cell]
    steps_taken: Array,  # by each sample
    signals: Array,  # shared with the caller: a request to cancel, and the progress
) -> tuple[int, int, int, int]:
    """Advance each sample to the final time, and store its states at the output times.

    Return a status such as FINISHED, and the sample, step and cell at which a run failed.
    """
    own_cells = space.share()
    for sample in range(initial.shape[1]):
        # `now` is the status at the accepted time level, and `latest` that of the last step taken.
        now = latest = space.start(model, scheme, initial[:, sample])
        time, steps, output, ref_step, stall_dt = 0.0, 0, 0, 0, 0.0
        latest_time = 0.0  # that of the last step's result, accepted or not
        last_step, boundaries_updated_at, initial_states = (
            Step(sample, 0.0, 0.0),
            -1,
            space.states[now.current],
        )
        evaluator.accumulate(model, (initial_states, initial_states), own_cells, sample, (0.0, 0.0))
        while output < len(times):
            states = space.states[latest.current]
            if not latest.speed < math.inf:
                cell = _first_inadmissible(model, states, initial.shape[2])
                return INADMISSIBLE, sample, steps, cell
            if latest_time >= times[output]:
                for cell in range(own_cells[0], own_cells[1]):
                    store(results[:, sample, output], cell, load(model, states, GHOSTS + cell))
                evaluator.record_output(
                    model, states, own_cells, Moment(sample, output, latest_time, latest_time, 0.0)
                )
                output += 1
                continue
            if boundaries_updated_at < steps:
                space.update_boundaries(model, scheme, boundaries, now, last_step)
                boundaries_updated_at = steps
            max_dt = times[-1] / scheme.startup_step(1.0, steps)
            stable_dt, dt = space.longest_step(model, boundaries, now, sample, time, max_dt)
            if math.isnan(dt):
                return BAD_BOUNDARY, sample, steps, 0
            if steps == 0:
                stall_dt = min(stall[0] * stable_dt, stall[1])
            if stable_dt < stall_dt or space.team.maximum_over_threads(signals[CANCEL]) > 0:
                return STALLED if stable_dt < stall_dt else CANCELLED, sample, steps, 0
            dt = scheme.startup_step(dt, steps)
            while ref_step < len(step_times) - 1 and reaches(time, 0.0, step_times[ref_step + 1]):
                ref_step += 1
            if ref_step < len(step_times) - 1:
                dt = min(dt, step_times[ref_step + 1] - step_times[ref_step])
            dt, latest_time = step_towards(time, dt, times[-1])
            # An output time is reached by an extra step that is then discarded, so that asking for
            # an output does not change the solution.
            is_output_step = output < len(times) - 1 and reaches(time, dt, times[output])
            if is_output_step:
                dt, latest_time = times[output] - time, times[output]
            step = Step(sample, time, dt)
            latest = space.step(model, scheme, boundaries, now, step)
            if is_output_step:
                continue
            old, new = space.states[now.current], space.states[latest.current]
            evaluator.accumulate(model, (old, new), own_cells, sample, (time, latest_time))
            last_step = step
            now, time, steps = space.update_ghosts(model, scheme, latest), latest_time, steps + 1
            signals[SAMPLES_DONE] = sample + time / times[-1]
        steps_taken[sample] = steps
    return FINISHED, initial.shape[1], 0, 0
