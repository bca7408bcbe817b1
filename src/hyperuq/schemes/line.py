"""A step of one line of cells, which is a whole step in one dimension.

A level is a pair of rows: the states, and what the scheme derives from them.
"""

from typing import Any, NamedTuple

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, from_bits, load, store, to_bits
from hyperuq.compiled.team import Alone
from hyperuq.models.interface import Model, checked_speed, checked_top_speed
from hyperuq.runtime.workers import CANCEL
from hyperuq.schemes.grid import GHOSTS, Grid, cell_width, fill_ghosts, stable_step, step_for_source
from hyperuq.schemes.interface import FASTEST, Stepper, allocate_rows, block_of
from hyperuq.schemes.window import in_whole_vectors, initial_window, widened

_BLOCK_VALUES = 1024


class Stretch(NamedTuple):
    """The cells of a line that a step changes, and how."""

    first: int
    stop: int
    stride: int
    lane: int  # the first of `stride`, among the values of driven ends
    sourced: bool  # whether the source acts in this step
    turned: bool
    secured: bool  # whether from the start, or only if the step fails without


def allocate_work(model: Model, arrays: int, stride: int) -> Array:
    return allocate_rows(model, arrays, block_cells(stride), stride)


@inline
def block_cells(stride: int) -> int:
    return max(_BLOCK_VALUES // stride, 16)


@inline
def keep(model: Model, scheme: Stepper, level: Any, i: int, u: State) -> int:
    """Write a state into a level. Returns its speed, as bits.

    In one pass, the two share their divisions, and arithmetic overlaps with memory access.
    """
    store(level[0], i, u)
    store(level[1], i, scheme.derived(model, u))
    return to_bits(checked_speed(model, u))


@inline
def step_line(
    model: Model,
    scheme: Stepper,
    ends: Any,  # see ends/
    grid: Grid,
    stretch: Stretch,
    old: Any,
    new: Any,
    work: Array,
    time: float,
    dt: float,
) -> int:
    """Returns the largest new speed, as bits.

    Securing costs half a step and is rarely needed. So the line is secured, as a whole, only after
    its step has left a state that is not admissible or far too fast.
    """
    first, stop, stride = stretch.first, stretch.stop, stretch.stride
    cells, dx, secured, prepared = block_cells(stride), cell_width(grid), stretch.secured, False
    while True:
        top = 0
        for start in range(first, stop, cells):
            offset, last = (start - GHOSTS) * stride, min(start + cells, stop)
            derived = old[1][:, offset:]
            block = block_of(old[0], derived, work, start, last, stride, dt, dx, stretch.turned)
            if not prepared:
                scheme.prepare(model, block)
            if secured:
                scheme.secure(model, block)
            ends.meter(model, scheme, block, (grid, start, stretch.lane), time)
            for i in range(GHOSTS * stride, block.size - GHOSTS * stride):
                u = load(model, block.states, i)
                moved = model.anchored(scheme.transported(model, block, i), u)
                moved = model.rounded_in(moved) if secured else moved
                if stretch.sourced:
                    moved = scheme.with_source(model, u, moved, dt)
                top = max(top, keep(model, scheme, new, offset + i, moved))
        if secured or from_bits(top) * dt <= FASTEST * dx:
            return top
        secured, prepared = True, stop - first <= cells


class _Now(NamedTuple):
    current: int  # which of the two levels
    speed: float  # in the cells; not finite if one is not admissible
    at_ends: float  # in the ghosts, which stand for the skipped cells and for fixed ends
    first: int
    stop: int


class Line(NamedTuple):
    """Where a sample's run in one dimension keeps its states. See `march.Space`."""

    grid: Grid
    states: Array  # [level, component, index]
    derived: Array
    work: Array

    def level(self, which: int) -> tuple[Array, Array]:
        return self.states[which], self.derived[which]

    def share(self) -> tuple[int, int]:
        return 0, self.grid.cells

    def cancelled(self, signals: Array) -> bool:
        return signals[CANCEL] != 0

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
        self, model: Model, ends: Any, now: _Now, sample: int, time: float, most: float
    ) -> tuple[float, float]:
        grid, rows = self.grid, self.states[now.current]
        dt = min(stable_step(model, grid, max(now.speed, now.at_ends)), most)
        dt = step_for_source(model, grid, Alone(), rows, now.first, now.stop, dt)[0]
        return dt, ends.step(model, grid, rows, 1, sample, time, dt)[0]

    def inform(
        self, model: Model, scheme: Stepper, ends: Any, now: _Now, sample: int, step: Any
    ) -> None:
        ends.follow(model, self.grid, self.states[now.current], 1, sample, step[1])

    def step(
        self,
        model: Model,
        scheme: Stepper,
        ends: Any,
        now: _Now,
        sample: int,
        time: float,
        dt: float,
    ) -> _Now:
        grid, old, new = self.grid, self.level(now.current), self.level(1 - now.current)
        if ends.fill(model, grid, old[0], 1, sample, time, dt):
            _keep_ghosts(model, scheme, grid, old)
        stretch = Stretch(now.first, now.stop, 1, sample, True, False, False)
        top = step_line(model, scheme, ends, grid, stretch, old, new, self.work, time, dt)
        return _Now(1 - now.current, from_bits(top), now.at_ends, now.first, now.stop)

    def settle(self, model: Model, scheme: Stepper, now: _Now) -> _Now:
        grid, level, at_ends = self.grid, self.level(now.current), now.at_ends
        if now.first < 2 * GHOSTS or now.stop > grid.cells:
            fill_ghosts(model, grid, level[0], 1, False)
            at_ends = _keep_ghosts(model, scheme, grid, level)
        window = in_whole_vectors(grid, *widened(grid, level[0], 1, now.first, now.stop))
        return _Now(now.current, now.speed, at_ends, *window)


def line_for(model: Model, grid: Grid, work_arrays: int) -> Line:
    rows = allocate_rows(model, 4, grid.cells, 1)
    return Line(grid, rows[:2], rows[2:], allocate_work(model, work_arrays, 1))


@inline
def _keep_ghosts(model: Model, scheme: Stepper, grid: Grid, level: Any) -> float:
    """Returns the speed in those that touch the grid."""
    top = 0
    for ghost in range(2 * GHOSTS):
        i = ghost if ghost < GHOSTS else ghost + grid.cells
        bits = keep(model, scheme, level, i, load(model, level[0], i))
        top = max(top, bits if GHOSTS - 1 <= ghost <= GHOSTS else 0)
    return from_bits(top)


@inline
def top_speed(model: Model, rows: Array, start: int, stop: int) -> float:
    top = 0
    for i in range(start, stop):
        top = max(top, to_bits(checked_top_speed(model, load(model, rows, i))))
    return from_bits(top)
