"""The spatial discretisation of an intrusive run in 1-D: ghost cells, time step and increments.

`e` is the run's `Expansion`: its moments, and its states[element, component, cell, node] at the
quadrature nodes of each element of the random space. An increment is the change of a node's state
in one time step. A tile is a range of cells that fits the CPU cache, and the window is the range
of cells that can change. `starting` is true before the first step.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion, Tile, rows_of
from hyperuq.core.grid import GHOSTS, Grid1D, Span, fill_ghosts
from hyperuq.core.model import Model, faster, top_speed
from hyperuq.core.scheme import Boundaries, LineStep, Stepper, allocate_rows, block_of, step_block
from hyperuq.core.time_step import stable_step
from hyperuq.core.window import initial_window, widened
from hyperuq.jit.kernel import small_kernel
from hyperuq.jit.rows import Array, State, load, plus, store


class Space1D:
    """The part of the Galerkin time loop that depends on the grid and its boundaries, in 1-D.

    `Space2D` has the same methods. Copies of a run that `Closure.fork` makes share one space.
    """

    def __init__(self, e: Expansion, boundaries: Boundaries = Boundaries()) -> None:  # noqa: B008
        # Plain boundaries are those that are neither prescribed nor open.
        self.boundaries, self.grid, self.are_plain = (
            boundaries,
            e.setup.grid.axes[0],
            type(boundaries) is Boundaries,
        )
        self.spans = np.array([[GHOSTS, GHOSTS + self.grid.cells]])  # one open segment: no walls
        sizes = e.setup.scheme.traits.work_arrays + 1, e.tile, e.states.shape[3]
        self.work = [allocate_rows(e.setup.system, *sizes) for _ in range(e.workers.threads)]

    def update_ghosts(self, e: Expansion, starting: bool) -> float:
        """Fill the ghost cells and update the window. Return the ghost cells' top wave speed."""
        arrays = e.states, e.moments
        *window, speed = _update_ghosts(
            e.setup.system, self.grid, *arrays, e.first, e.stop, starting
        )
        if e.skip_constant_regions:
            e.first, e.stop = window
        return speed

    def step_for_waves(self, e: Expansion, speed: float) -> float:
        """Return the time step that the CFL condition allows for this wave speed."""
        return stable_step(e.setup.system, self.grid, speed)

    def step_for_boundaries(self, e: Expansion, dt: float) -> Span:
        """Return dt, shortened for the inflow at the boundaries, and that inflow's wave speed.

        The boundaries first update their own state from the last step.
        """
        if self.are_plain:
            return dt, 0.0
        last_dt = e.last_step[1]
        return _step_for_boundaries(
            e.setup.system, self.boundaries, self.grid, e.states, last_dt, e.time, dt
        )

    def steps(self, e: Expansion, model: Model, dt: float) -> list["_Step"]:
        """Return for each thread a NamedTuple whose `fill` computes the increments of a tile.

        Prescribed boundaries first set their ghost cells for this step.
        """
        if not self.are_plain:
            _fill_boundaries(model, self.boundaries, self.grid, e.states, e.time, dt)
        return [_Step(self.boundaries, self.grid, work, e.time) for work in self.work]


class _Step(NamedTuple):
    """One thread's data for a time step."""

    boundaries: Boundaries
    grid: Grid1D
    work: Array  # the scheme's work arrays; the last one holds `Block.derived`
    time: float

    def fill(
        self, model: Model, scheme: Stepper, rows: Array, tile: Tile, dt: float, increments: Array
    ) -> None:
        """Set `increments` to the change that the scheme's step makes at each node of a tile."""
        element, cells, nodes = tile
        step = LineStep(self.grid, cells, nodes, element * nodes, self.time, dt, False, True)
        block = block_of(rows, self.work[-1], self.work, cells, step)
        for i in range(block.size):
            store(block.derived, i, scheme.derived(model, load(model, block.states, i)))
        scheme.prepare(model, block)
        scheme.enforce_admissibility(model, block)
        step_block(model, scheme, self.boundaries, block, step, _Increments(increments, nodes))


class _Increments(NamedTuple):
    """The `result` of `step_block` that stores each new state minus the old one."""

    increments: Array
    nodes: int

    def clip_round_off(self, model: Model, moved: State) -> State:
        """Return the transported state uncorrected, as only the cell's mean need be admissible."""
        return moved

    def take(self, model: Model, scheme: Stepper, i: int, old: State, new: State) -> int:
        """Store the increment at index i. Return 0, as no wave speed is collected here."""
        store(self.increments, i - GHOSTS * self.nodes, plus(new, -1.0, old))
        return 0


@small_kernel
def _update_ghosts(
    model: Model, grid: Grid1D, states: Array, moments: Array, first: int, stop: int, starting: bool
) -> tuple[int, int, float]:
    """Fill the ghost cells. Return the new window (first, stop) and their largest wave speed."""
    nodes, speed = states.shape[3], 0.0
    left, right = stop, first
    for element in range(len(states)):
        rows = rows_of(states[element])
        fill_ghosts(model, grid, rows, nodes, starting)
        for ghost in (0, GHOSTS + grid.cells):
            speed = faster(speed, top_speed(model, rows, ghost * nodes, (ghost + 1) * nodes))
        if starting:
            window = initial_window(model, grid, rows, nodes, True)
        else:
            window = widened(grid, rows_of(moments[element]), moments.shape[3], first, stop)
        left, right = min(left, window[0]), max(right, window[1])
    return left, right, speed


@small_kernel
def _fill_boundaries(
    model: Model, boundaries: Boundaries, grid: Grid1D, states: Array, time: float, dt: float
) -> None:
    """Set the ghost cells of prescribed and open boundaries, in every element."""
    nodes = states.shape[3]
    for element in range(len(states)):
        boundaries.fill(model, (grid, rows_of(states[element]), nodes, element * nodes), time, dt)


@small_kernel
def _step_for_boundaries(
    model: Model,
    boundaries: Boundaries,
    grid: Grid1D,
    states: Array,
    last_dt: float,
    time: float,
    dt: float,
) -> Span:
    """Update the boundaries over `last_dt`. Return dt as the inflow limits it, and its wave speed.

    The returned dt is NaN if the boundary values are not admissible.
    """
    nodes, max_speed = states.shape[3], 0.0
    for element in range(len(states)):
        line = grid, rows_of(states[element]), nodes, element * nodes
        boundaries.update(model, line, last_dt)
        dt, speed = boundaries.step(model, line, time, dt)
        max_speed = max(max_speed, speed)
        if math.isnan(dt):
            break
    return dt, max_speed


Line = Space1D  # its name in release 0.2, whose example of the core uses it
