"""The storage of a 2-D solution, and the work arrays for sweeping it.

A field is an array [component, index] of the states of all cells, after GHOSTS unused ones. A lane
is one deterministic solution: a sample, or a quadrature node. A cell holds `stride` lanes, at the
indices cell * stride + lane. An element is a part of the random space, and has one field for all
its nodes.
"""

from typing import NamedTuple

import numpy as np

from hyperuq.core.grid import GHOSTS, Grid2D, Pair
from hyperuq.core.model import Model
from hyperuq.core.scheme import allocate_rows
from hyperuq.flows.time_loop import allocate_work
from hyperuq.flows.two_dimensions.segments import Segments
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import SQUARE, Array


class Sweeper(NamedTuple):
    """The grid, and the work arrays that one thread needs for a sweep."""

    plane: Grid2D
    segments: Segments
    lines: Array  # the copy of a bundle, as [line, component, index]
    # Four arrays [component, index] for one line. 0 and 1: the states and derived values before a
    # substep; 2: the derived values after it; 3: the copy of a segment that meets a wall.
    spare: Array
    work: Array  # the scheme's scratch arrays
    shock_flags: Array  # [element, index], in the second sweep's order; shared by all threads

    def sweeps(self) -> int:
        """Return the number of sweeps in a time step, which is 1 for a grid of one row."""
        return 2 if self.plane.y.cells > 1 else 1


class Lanes(NamedTuple):
    """The states of one sample or element in all cells, with all that is needed to sweep them."""

    sweeper: Sweeper
    field: Array
    at_start: Array  # the field at the start of the run, for fixed boundaries
    first: int  # the index of its first lane among the boundary values
    stride: int


def sweepers_for(
    model: Model,
    plane: Grid2D,
    segments: Segments,
    work_arrays: int,
    field_shape: Pair,
    threads: int,
) -> list[Sweeper]:
    """Allocate a `Sweeper` for each thread. `field_shape` is (number of elements, stride)."""
    (elements, stride), max_cells = field_shape, max(plane.x.cells, plane.y.cells)
    shock_flags = np.zeros((elements, plane.cells * stride), np.uint8)

    def sweeper() -> Sweeper:
        bundle_size = -(-SQUARE // stride)
        lines, spare = (
            allocate_rows(model, count, max_cells, stride) for count in (bundle_size, 4)
        )
        return Sweeper(
            plane, segments, lines, spare, allocate_work(model, work_arrays, stride), shock_flags
        )

    return [sweeper() for _ in range(threads)]


@inline
def cell_on_line(plane: Grid2D, axis: int, line: int, cell: int) -> int:
    """Return the index of a grid line's cell in a field with one lane."""
    return GHOSTS + (cell * plane.x.cells + line if axis else line * plane.x.cells + cell)
