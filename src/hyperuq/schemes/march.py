"""Whole deterministic runs, one for each sample."""

import math
from typing import Any

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, State, from_bits, load, store, to_bits
from hyperuq.models.interface import Model, checked_speed
from hyperuq.runtime.workers import CANCEL, SAMPLES_DONE
from hyperuq.schemes.grid import (
    GHOSTS,
    STALL_FRACTION,
    Grid,
    cell_width,
    fill_ghosts,
    reaches,
    stable_step,
    stall_threshold,
    step_for_source,
    step_towards,
)
from hyperuq.schemes.interface import Block, Stepper, block_of
from hyperuq.schemes.window import in_whole_vectors, initial_window, widened

BLOCK_CELLS = 1024
FINISHED, INADMISSIBLE, STALLED, CANCELLED, BAD_BOUNDARY = range(5)


@inline
def top_speed(model: Model, rows: Array, start: int, stop: int) -> float:
    top = 0
    for i in range(start, stop):
        top = max(top, to_bits(checked_speed(model, load(model, rows, i))))
    return from_bits(top)


@inline
def _keep(model: Model, level: Array, i: int, u: State) -> int:
    """Write a state and its flux into level[0] and level[1]. Returns its speed, as bits.

    In one pass, flux and speed share their divisions, and arithmetic overlaps with memory access.
    """
    store(level[0], i, u)
    store(level[1], i, model.flux(u))
    return to_bits(checked_speed(model, u))


@inline
def _step(model: Model, scheme: Stepper, block: Block, new: Array, offset: int) -> int:
    top = 0
    for i in range(GHOSTS, block.size - GHOSTS):
        top = max(top, _keep(model, new, offset + i, scheme.updated(model, block, i)))
    return top


@inline
def _close_ends(model: Model, grid: Grid, level: Array, starting: bool) -> int:
    """The speed in the ghosts stands for the skipped cells and for fixed ends."""
    fill_ghosts(model, grid, level[0], 1, starting)
    return _keep_ghosts(model, grid, level)


@inline
def _keep_ghosts(model: Model, grid: Grid, level: Array) -> int:
    left, right = GHOSTS - 1, GHOSTS + grid.cells
    top = _keep(model, level, left, load(model, level[0], left))
    return max(top, _keep(model, level, right, load(model, level[0], right)))


@inline
def _first_inadmissible(model: Model, grid: Grid, rows: Array) -> int:
    for cell in range(grid.cells):
        if not checked_speed(model, load(model, rows, GHOSTS + cell)) < math.inf:
            return cell
    return 0


@kernel
def march(
    model: Model, scheme: Stepper, ends: Any, watch: Any, arguments: tuple[Any, ...]
) -> tuple[int, int, int, int]:
    """The work is `inline`, so that no step counts references to the arrays."""
    return _march(model, scheme, ends, watch, *arguments)


@inline
def _march(
    model: Model,
    scheme: Stepper,
    ends: Any,  # see ends.py
    watch: Any,  # see watch.py
    grid: Grid,
    initial: Array,  # [component, sample, cell]
    times: Array,
    step_times: Array,  # when the steps of another run began, if no step may be longer than its
    results: Array,  # [component, sample, time, cell]
    buffers: Array,  # [4, component, index]: states and fluxes at two times
    work: Array,
    signals: Array,
) -> tuple[int, int, int, int]:
    """Return how it ended, with the last sample, the most steps taken, and the cell at fault."""
    end, dx, most_steps = GHOSTS + grid.cells, cell_width(grid), 0
    for sample in range(initial.shape[1]):
        old, new, top, at_ends = buffers[:2], buffers[2:], 0, 0
        for level in (old, new):
            for cell in range(grid.cells):
                u = load(model, initial[:, sample], cell)
                top = max(top, _keep(model, level, GHOSTS + cell, u))
            at_ends = _close_ends(model, grid, level, True)
        first, stop = in_whole_vectors(grid, *initial_window(model, grid, old[0], 1))
        speed = from_bits(top)
        time, steps, output, share, shortest = 0.0, 0, 0, 0, 0.0
        later, shown = 0.0, old  # the time and the states after the last step, kept or not
        while output < len(times):
            if not speed < math.inf:
                return INADMISSIBLE, sample, steps, _first_inadmissible(model, grid, shown[0])
            if later >= times[output]:
                for cell in range(grid.cells):
                    store(results[:, sample, output], cell, load(model, shown[0], GHOSTS + cell))
                output += 1
                continue
            dt = min(stable_step(model, grid, from_bits(top)), times[-1])
            dt = step_for_source(model, grid, old[0], first, stop, dt)[0]
            dt = ends.step(model, grid, old[0], 1, sample, time, dt)[0]
            if math.isnan(dt):
                return BAD_BOUNDARY, sample, steps, 0
            if steps == 0:
                shortest = stall_threshold(grid, dt, times[-1], STALL_FRACTION)
            if dt < shortest or signals[CANCEL]:
                return STALLED if dt < shortest else CANCELLED, sample, steps, 0
            while share < len(step_times) - 1 and reaches(time, 0.0, step_times[share + 1]):
                share += 1
            if share < len(step_times) - 1:
                dt = min(dt, step_times[share + 1] - step_times[share])
            dt, later = step_towards(time, dt, times[-1])
            # An output time is reached by a side step, so that asking for it changes nothing.
            aside = output < len(times) - 1 and reaches(time, dt, times[output])
            if aside:
                dt, later = times[output] - time, times[output]
            if ends.fill(model, grid, old[0], 1, sample, time + 0.5 * dt) > 0:
                _keep_ghosts(model, grid, old)
            new_top = 0
            for start in range(first, stop, BLOCK_CELLS):
                offset, last = start - GHOSTS, min(start + BLOCK_CELLS, stop)
                block = block_of(old[0], old[1, :, offset:], work, start, last, 1, dt, dx)
                scheme.prepare(model, block)
                ends.meter(grid, block, start, sample, time)
                new_top = max(new_top, _step(model, scheme, block, new, offset))
            shown, speed = new, from_bits(new_top)
            if aside:
                continue
            watch.see(model, old[0], new[0], sample, time, later)
            old, new, time, steps = new, old, later, steps + 1
            if first < 2 * GHOSTS or stop > end - GHOSTS:
                at_ends = _close_ends(model, grid, old, False)
            top = max(new_top, at_ends)
            first, stop = in_whole_vectors(grid, *widened(grid, old[0], 1, first, stop))
            signals[SAMPLES_DONE] = sample + time / times[-1]
        most_steps = max(most_steps, steps)
    return FINISHED, initial.shape[1], most_steps, 0
