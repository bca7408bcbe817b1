"""The carbuncle fix, which keeps a strong shock that is aligned with the grid from breaking up.

With a flux that keeps contacts sharp, neighbouring grid lines decouple inside such a shock (Quirk
1994). So the first sweep of a step flags the cells in a shock, and the second adds diffusion along
it. Each new state is a convex combination of old ones, and a flow that does not vary along the
shock stays exactly as it is.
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

    flags: Array  # from the line's first on
    lines: int  # in this sweep; 0 if nothing is to be flagged
    first: int  # the segment's first cell
    to_end: int  # its cells up to the end of the line; the others wrap around


@inline
def flag_shocks(
    model: Model, scheme: Stepper, derived: Array, cells: Pair, stride: int, to: ShockFlags
) -> None:
    """Flag the shocks in a range of a segment's cells, on both sides of a periodic boundary."""
    for wrapped in range(2 if to.lines else 0):
        start = max(cells[0] - to.to_end, 0) if wrapped else cells[0]
        stop = cells[1] - to.to_end if wrapped else min(cells[1], to.to_end)
        if start < stop:
            own = derived[:, wrapped * to.to_end * stride :]
            flags = to.flags[0 if wrapped else to.first * to.lines * stride :]
            scheme.flag_shocks(model, own, (start, stop), (stride, to.lines), flags)


@inline
def mix_along_shocks(
    model: Model, grid: Grid1D, segments: Array, line: Array, stride: int, shock_flags: Array
) -> bool:
    """Diffuse between flagged neighbours in each open segment of a grid line, and clear the flags.

    `segments` are the line's rows of `Segments.table`. Return whether any cell was flagged.
    """
    found, start, size = 0, GHOSTS * stride, grid.cells * stride
    for i in range(size):
        found |= shock_flags[i]
    for k in range(len(segments) if found else 0):
        is_ring = grid.left == PERIODIC and not segments[k, 2]
        for lane in range(stride):
            i, last = segments[k, 0] * stride + lane, (segments[k, 1] - 1) * stride % size + lane
            left = load(model, line, start + i)
            wrap_flux = _given(
                model, load(model, line, start + last), left, shock_flags[last], shock_flags[i]
            )
            inflow = wrap_flux = wrap_flux if is_ring else zeros(left)
            for _ in range(segments[k, 1] - segments[k, 0]):
                after = i + stride if i + stride < size else lane
                right, outflow = load(model, line, start + after), wrap_flux
                if i != last:
                    outflow = _given(model, left, right, shock_flags[i], shock_flags[after])
                store(line, start + i, plus(left, 1.0, plus(inflow, -1.0, outflow)))
                left, inflow, shock_flags[i] = right, outflow, 0
                i = after
    return found != 0


@inline
def _given(model: Model, left: State, right: State, left_flag: int, right_flag: int) -> State:
    """Return what the left cell passes to the right one, which is 0 unless both are flagged.

    A shock between the two is oblique to the grid, and so reduces the diffusion.
    """
    if not (left_flag and right_flag):
        return zeros(left)
    oblique = model.shock_strength(model.to_primitive(left), model.to_primitive(right))
    share = _DIFFUSION * min(left_flag, right_flag) / STRONGEST_FLAG * (1 - oblique)
    return plus(zeros(left), share, plus(left, -1.0, right))
