"""The carbuncle fix, which keeps a strong shock that is aligned with the grid from breaking up.

With a flux that keeps contacts sharp, neighbouring grid lines decouple inside such a shock (Quirk
1994). So the first sweep of a step flags the cells in a shock, and the second adds diffusion along
it. Each new state is a convex combination of old ones, and a flow that does not vary along the
shock stays exactly as it is.

A shock flag is a byte for the shock's strength, 0 outside shocks. A line is a grid line, which
walls cut into open segments. Each cell holds `stride` lanes: one for a sample, or one for each
quadrature node.
"""

from typing import NamedTuple

from hyperuq.core.grid import GHOSTS, PERIODIC, Grid1D, Pair
from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model
from hyperuq.core.scheme import Stepper
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, load, plus, store

# The fraction of their difference that two cells exchange. More would not damp an odd-even
# oscillation further.
_DIFFUSION = 0.25
STRONGEST_FLAG = 255  # the shock flag of the strongest shock


class ShockFlags(NamedTuple):
    """Where an open segment of a line writes its shock flags."""

    flags: Array  # those of all cells, starting at this line's first
    lines: int  # the number of lines in this sweep; 0 if nothing is to be flagged
    first: int  # the segment's first cell
    to_end: int  # the number of its cells up to the end of the line; the others wrap around


@inline
def flag_shocks(
    model: Model, scheme: Stepper, derived: Array, cells: Pair, stride: int, target: ShockFlags
) -> None:
    """Flag the shocks in a range of a segment's cells, on both sides of a periodic boundary.

    `derived` holds the values that the scheme has precomputed from the segment's states.
    """
    for wrapped in range(2 if target.lines else 0):
        start = max(cells[0] - target.to_end, 0) if wrapped else cells[0]
        stop = cells[1] - target.to_end if wrapped else min(cells[1], target.to_end)
        if start < stop:
            part = derived[:, wrapped * target.to_end * stride :]
            flags = target.flags[0 if wrapped else target.first * target.lines * stride :]
            scheme.flag_shocks(model, part, (start, stop), (stride, target.lines), flags)


@inline
def mix_along_shocks(
    model: Model, grid: Grid1D, segments: Array, line: Array, stride: int, shock_flags: Array
) -> bool:
    """Diffuse between flagged neighbours in each open segment of a grid line, and clear the flags.

    Each of `segments` is (first cell, the one after the last, whether a wall is before, and
    after). Return whether any cell was flagged.
    """
    any_flag, start, size = 0, GHOSTS * stride, grid.cells * stride
    for i in range(size):
        any_flag |= shock_flags[i]
    for k in range(len(segments) if any_flag else 0):
        is_periodic = grid.left == PERIODIC and not segments[k, 2]
        for lane in range(stride):
            i, last = segments[k, 0] * stride + lane, (segments[k, 1] - 1) * stride % size + lane
            left = load(model, line, start + i)
            wrap_flux = _given(
                model, load(model, line, start + last), left, shock_flags[last], shock_flags[i]
            )
            inflow = wrap_flux = wrap_flux if is_periodic else zeros(left)
            for _ in range(segments[k, 1] - segments[k, 0]):
                next_i = i + stride if i + stride < size else lane
                right, outflow = load(model, line, start + next_i), wrap_flux
                if i != last:
                    outflow = _given(model, left, right, shock_flags[i], shock_flags[next_i])
                store(line, start + i, plus(left, 1.0, plus(inflow, -1.0, outflow)))
                left, inflow, shock_flags[i] = right, outflow, 0
                i = next_i
    return any_flag != 0


@inline
def _given(model: Model, left: State, right: State, left_flag: int, right_flag: int) -> State:
    """Return the diffusive flux from the left cell to the right; 0 unless both are flagged.

    A shock between the two is oblique to the grid, and so reduces the diffusion.
    """
    if not (left_flag and right_flag):
        return zeros(left)
    oblique = model.shock_strength(model.to_primitive(left), model.to_primitive(right))
    coefficient = _DIFFUSION * min(left_flag, right_flag) / STRONGEST_FLAG * (1 - oblique)
    return plus(zeros(left), coefficient, plus(left, -1.0, right))
