"""Dimensional splitting: sweeps of 1-D steps along x and along y, in alternating order.

A line is a grid line. Lines are copied out of a field in bundles of neighbours. Those along y get
their axes swapped (`turned`), so that the 1-D step works unchanged. Walls cut a line into open
segments. The scheme's derived values are what it precomputes from each state. See lanes.py for how
states are stored.
"""

import math
from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, REFLECTING, Grid1D, Pair, fill_ghosts
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import Boundaries, LineStep, Stepper
from hyperuq.core.window import in_whole_vectors, initial_window
from hyperuq.flows.time_loop import step_line, store_state
from hyperuq.flows.two_dimensions.boundaries import start_fixed_boundaries
from hyperuq.flows.two_dimensions.carbuncle import ShockFlags, flag_shocks, mix_along_shocks
from hyperuq.flows.two_dimensions.copying import Bundle, copy_lines, move
from hyperuq.flows.two_dimensions.empty import without_empty_ends
from hyperuq.flows.two_dimensions.lanes import Lanes, Sweeper
from hyperuq.flows.two_dimensions.swapped_axes import turned
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, from_bits, load, plus, store

_MOST_SUBSTEPS = 1000  # a grid line that needs more has blown up
_GROUPS_EACH = 4  # a thread's groups of lines lie apart, as the work may be in one region


class Sweep(NamedTuple):
    """One sweep, or one thread's part of it."""

    axis: int  # 0 for x, 1 for y
    time: float
    dt: float
    part: Pair  # (k, n): it takes every n-th group of bundles, starting with the k-th


@inline
def sweep(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    lanes: Lanes,
    target: Array,
    this_sweep: Sweep,
) -> None:
    """Advance every grid line along one axis by dt, without the source, into `target`.

    In the second sweep of a step, the target is the field itself. The first sweep flags shocks,
    and the second applies the carbuncle fix to them.
    """
    (axis, time, dt, part), sweeper, stride = this_sweep, lanes.sweeper, lanes.stride
    grid_2d, lines = sweeper.plane, sweeper.lines[: len(sweeper.lines) if axis else 1]
    grid, line_count, axis_model = (
        grid_2d[axis],
        grid_2d[1 - axis].cells,
        turned(model) if axis else model,
    )
    is_second_sweep = lanes.field.ctypes.data == target.ctypes.data
    shock_flags = sweeper.shock_flags[lanes.first // stride % len(sweeper.shock_flags)]
    # The range of cells, (0, 0), is found later. The last two arguments say whether the axes are
    # swapped, and that the source does not act.
    line_step = LineStep(grid, (0, 0), stride, lanes.first, time, dt, axis == 1, False)
    # Threads on neighbouring bundles would fetch each other's cache lines. So each takes
    # _GROUPS_EACH groups of them, whose sizes differ by one bundle at most.
    bundles = -(-line_count // len(lines))
    groups = min(_GROUPS_EACH * part[1], bundles)
    for first_line in range(0, line_count, len(lines)):
        if first_line // len(lines) * groups // bundles % part[1] != part[0]:
            continue
        bundle = lines[: min(len(lines), line_count - first_line)]
        for k in range(len(bundle)):
            start_fixed_boundaries(model, lanes, axis, first_line + k, bundle[k])
        position = Bundle(axis, first_line, grid_2d.x.cells * stride, stride)
        copy_lines(model, position, lanes.field, bundle, (0, grid.cells), False)  # field to bundle
        # The range of cells to copy back: only those that change, if the sweep is in place.
        low, high = (grid.cells, 0) if is_second_sweep else (0, grid.cells)
        for k in range(len(bundle)):
            line_boundaries = boundaries.of_line(axis, first_line + k)
            line_flags = shock_flags[(first_line + k) * grid.cells * stride :]
            segments = sweeper.segments.of_line(axis, first_line + k)
            if is_second_sweep:
                segment_table = sweeper.segments.table[segments[0] : segments[1]]
                if mix_along_shocks(axis_model, grid, segment_table, bundle[k], stride, line_flags):
                    low, high = 0, grid.cells
            # Flags are stored transposed, for the second sweep, which itself sets none.
            flags_to_set = (
                shock_flags[(first_line + k) * stride :],
                0 if is_second_sweep else line_count,
            )
            changed = advance_segments(
                axis_model,
                scheme,
                line_boundaries,
                line_step,
                bundle[k],
                sweeper,
                segments,
                flags_to_set,
            )
            low, high = min(low, changed[0]), max(high, changed[1])
        copy_lines(model, position, target, bundle, (low, high), True)  # bundle to target


@inline
def advance_segments(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    line_step: LineStep,
    line: Array,
    sweeper: Sweeper,
    segments: Pair,
    shock_flags: tuple[Array, int],  # the flags from this line's on, and the number of lines
) -> Pair:
    """Advance each open segment of a grid line as a 1-D problem, with reflection at walls.

    `segments` is the line's range in the table of segments. Return the range of cells that may
    have changed. If the number of lines in `shock_flags` is 0, no shocks are flagged.
    """
    grid, stride, low, high = line_step.grid, line_step.stride, line_step.grid.cells, 0
    for k in range(segments[0], segments[1]):
        # (first cell, the one after the last, whether a wall is before it, whether one is after
        # it)
        segment = sweeper.segments.table[k]
        first_cell, cells, is_walled = (
            segment[0],
            segment[1] - segment[0],
            segment[2] + segment[3] > 0,
        )
        # Cells beyond the `unwrapped` ones wrap around a periodic boundary.
        unwrapped, subgrid, segment_states = (min(cells, grid.cells - first_cell), grid, line)
        if is_walled:
            left, right = (
                REFLECTING if segment[2] else grid.left,
                REFLECTING if segment[3] else grid.right,
            )
            subgrid = Grid1D(
                0.0, cells * grid.width(), cells, left, right, grid.cfl, grid.least_speed
            )
            segment_states = sweeper.spare[
                3
            ]  # a copy, so that its ghost cells overwrite no neighbours
            move(line, first_cell, segment_states, 0, unwrapped + 2 * GHOSTS, stride)
            move(line, GHOSTS, segment_states, GHOSTS + unwrapped, cells - unwrapped, stride)
        # The same time step, on the segment's own grid and still without the source.
        segment_step = LineStep(
            subgrid,
            (0, 0),
            stride,
            line_step.lane,
            line_step.time,
            line_step.dt,
            line_step.turned,
            False,
        )
        flags = ShockFlags(shock_flags[0], shock_flags[1], first_cell, unwrapped)
        start, stop = _advance(
            model, scheme, boundaries, segment_step, segment_states, sweeper, flags
        )
        stop = min(stop, unwrapped)
        if is_walled:
            move(
                segment_states,
                GHOSTS + start,
                line,
                GHOSTS + first_cell + start,
                stop - start,
                stride,
            )
            move(segment_states, GHOSTS + unwrapped, line, GHOSTS, cells - unwrapped, stride)
        low = min(low, first_cell + start if cells == unwrapped else 0)
        high = max(high, first_cell + stop if cells == unwrapped else grid.cells)
    return low, high


@inline
def _advance(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    line_step: LineStep,
    line: Array,
    sweeper: Sweeper,
    flags: ShockFlags,
) -> Pair:
    """Advance one open segment by dt, and return the range of cells that may have changed.

    The other sweep may have raised the wave speed, so it takes as many substeps as the CFL
    condition needs. It ignores `line_step.cells`, and itself finds the window: the cells that can
    change, as they are in neither a constant nor a dry region next to a boundary.
    """
    grid, spare, stride, time, remaining = (
        line_step.grid,
        sweeper.spare,
        line_step.stride,
        line_step.time,
        line_step.dt,
    )
    # Each is (states, derived values). The loop that finds the speed also copies the states.
    old, new = (spare[0], spare[1]), (line, spare[2])
    for substep in range(_MOST_SUBSTEPS):
        fill_ghosts(model, grid, line, stride, False)  # False: fixed boundaries keep their values
        boundaries.fill(model, (grid, line, stride, line_step.lane), time, remaining)
        # False, here and in the substep: a sweep has no source.
        window = in_whole_vectors(grid, *initial_window(model, grid, line, stride, False))
        start, stop = without_empty_ends(model, grid, line, stride, window)
        max_speed = 0  # as the bit pattern of a float, so that the maximum keeps a NaN
        for i in range((start - GHOSTS) * stride, (stop + GHOSTS) * stride):
            max_speed = max(max_speed, store_state(model, scheme, old, i, load(model, line, i)))
        if substep == 0:
            flag_shocks(model, scheme, old[1], (start - GHOSTS, stop - GHOSTS), stride, flags)
        substeps_needed = from_bits(max_speed) * remaining / grid.width() - 1e-9
        if not substeps_needed < _MOST_SUBSTEPS:
            break
        dt = remaining / max(math.ceil(substeps_needed), 1)
        substep_range = LineStep(
            grid, (start, stop), stride, line_step.lane, time, dt, line_step.turned, False
        )
        step_line(model, scheme, boundaries, substep_range, old, new, sweeper.work)
        if dt == remaining:
            return (0, grid.cells) if substep else (start - GHOSTS, stop - GHOSTS)
        time, remaining = time + dt, remaining - dt
    # The segment has blown up. Its fastest state is made NaN.
    fastest = GHOSTS * stride
    for i in range(fastest, (GHOSTS + grid.cells) * stride):
        speed = checked_speed(model, load(model, line, i))
        fastest = fastest if speed <= checked_speed(model, load(model, line, fastest)) else i
    u = load(model, line, fastest)
    store(line, fastest, plus(u, math.nan, u))  # so that the run ends here, and says where
    return 0, grid.cells
