"""The data of an intrusive run: its setup, its moments, and its states at the quadrature nodes.

`Expansion.add_increments` is the projected time step (3.1). It works on tiles, which are ranges of
cells small enough to stay in the CPU cache.

An element is one part of the random space, with its own polynomials (modes) and quadrature nodes.
The window is the range of cells that can change in a step. A closure computes the states at the
nodes from the moments. Equation numbers are those of Schlachter and Schneider's paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from hyperuq.core.basis import NO_WEIGHT, Basis
from hyperuq.core.grid import GHOSTS, Grid1D, Mesh, Pair, Span
from hyperuq.core.hooks import REACH
from hyperuq.core.model import CHECK_THE_MODEL, Model, needs_of
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.core.scheme import Scheme, Stepper
from hyperuq.core.time_step import step_for_source
from hyperuq.errors import BreakdownError, InputError, listed
from hyperuq.jit.inlining import subroutine
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, aligned_zeros
from hyperuq.jit.team import SingleThread
from hyperuq.jit.workers import Workers

_TILE_VALUES = 3072  # nodes times cells: what a step touches then stays in the level-2 cache
_TILES_WORTH_THREADS = 16  # fewer take less time than waking a thread


Tile = tuple[int, Pair, int]  # an element, a range of cells, and the number of nodes in a cell


@dataclass(frozen=True)
class Setup:
    """The model, scheme, grid and output times of a run."""

    model: Model
    scheme: Scheme
    grid: Mesh
    times: Array  # of the outputs; the last ends the run

    @property
    def system(self) -> Model:
        """Return the model that the scheme advances.

        Here that is `model`. A subclass extends it by parameters that vary by node or cell.
        """
        return self.model

    @property
    def resolution(self) -> int:
        """Return the largest number of cells along any axis."""
        return max(self.grid.shape)

    @property
    def finest(self) -> Grid1D:
        """Return the axis with the smallest cell width."""
        return min(self.grid.axes, key=Grid1D.width)

    def stall_limits(self, fraction: float) -> Span:
        """Return the two thresholds by which a run is judged to have stalled.

        The first is relative to the first time step, and the second is a length of time. A run
        whose steps are shorter than both will not reach the final time.
        """
        return fraction, fraction * float(self.times[-1]) / self.resolution

    @cached_property
    def stepper(self) -> Stepper:
        return self.scheme.stepper_for(self.system, self.finest, float(self.times[-1]))

    def described(self, point: Array) -> str:
        """Return the inputs' values at a point of the random space, as text for a message."""
        return f"xi = {point}"

    def at_cell(self, cell: int) -> str:
        """Return a cell's number and coordinates, as text for a message."""
        coordinates = [centres[cell] for centres in self.grid.places]
        return f"cell {cell} ({listed('xy'[: len(coordinates)], coordinates)})"

    def bad_boundary(self, steps: int, inputs: str = "") -> InputError:
        """Return the error for prescribed boundary values that are not admissible."""
        return InputError(
            f"boundary: its values are not admissible in step {steps + 1}"
            f"{' with ' if inputs else ''}{inputs}: {needs_of(self.model)}"
        )


class Expansion:
    """The solution of an intrusive run: a polynomial chaos expansion (2.4) in each cell.

    It holds moments[element, component, cell, mode], and the states at the quadrature nodes,
    states[element, component, cell, node]. The cells include the ghost cells. Only those in the
    window from `first` to `stop` can change; see core/window.py.
    """

    def __init__(
        self,
        setup: Setup,
        basis: Basis,
        initial: Array,  # [component, element and node, cell]
        space: Callable[["Expansion"], Any],  # makes a `Space1D` or a `Space2D`
        workers: Workers | None = None,
    ) -> None:
        self.setup, self.basis, self.workers = setup, basis, workers or Workers()
        elements, modes, nodes = basis.values.shape
        system, fields, cells = setup.system, len(setup.model.conserved), setup.grid.cells
        # A state's parameters follow its fields, and have no moments.
        components = len(system.conserved)
        self.moments = aligned_zeros(elements, fields, cells + 2 * GHOSTS, modes)
        self.states = aligned_zeros(elements, components, cells + 2 * GHOSTS, nodes)
        by_element = initial.reshape(-1, elements, nodes, cells).transpose(1, 0, 3, 2)
        self.moments[:, :, GHOSTS:-GHOSTS] = basis.project(by_element[:, :fields])
        self.states[:, fields:, GHOSTS:-GHOSTS] = by_element[:, fields:]

        weighted_states = initial[:, basis.weights.ravel() > NO_WEIGHT]
        # The fastest wave at the start, and the fastest that can arise from the initial data.
        least_speed = setup.finest.least_speed
        self.initial_speed = max(float(wave_speeds(system, weighted_states).max()), least_speed)
        reachable = pointwise(system, "reachable_speed", weighted_states, 1)
        self.initial_reach = max(float(reachable.max()), REACH * least_speed)
        # A bound on the wave speeds of exact solutions. Sources and inflows raise it later.
        self.reachable_speed = self.initial_reach
        self.added_speed = 0.0  # gained from forces outside `source`, such as a bed's slope
        self.first, self.stop = GHOSTS, GHOSTS + cells
        self.skip_constant_regions = True
        self.steps, self.stage, self.time = 0, 0, 0.0
        self.step_times: list[float] = []  # when each step began

        # The number of cells in a tile: a multiple of 16, unless the grid is smaller.
        self.tile = min(max(16, _TILE_VALUES // nodes // 16 * 16), cells)
        self._scratch = tuple(
            (aligned_zeros(components, self.tile * nodes), aligned_zeros(self.tile, modes))
            for _ in range(self.workers.threads)
        )
        self.space = space(self)

    @property
    def last_step(self) -> Span:
        """Return the start time and the length of the last time step."""
        start = self.step_times[-1] if self.steps else 0.0
        return start, self.time - start

    def on_tiles(self, function: Callable[[int, int, int], Any]) -> list[Any]:
        """Call function(thread, first, stop) in parallel, on ranges that cover the window.

        Each range consists of whole tiles. Returns the results in the order of the ranges.
        """
        threads, tiles_left = self.workers.threads, -(-(self.stop - self.first) // self.tile)
        if threads == 1 or tiles_left * len(self.states) < _TILES_WORTH_THREADS:
            return [function(0, self.first, self.stop)]
        bounds = [self.first]
        while tiles_left > 0:  # the ranges shrink, so that the threads finish together
            tiles = -(-tiles_left // (2 * threads))
            bounds.append(min(bounds[-1] + tiles * self.tile, self.stop))
            tiles_left -= tiles
        return self.workers.together(function, list(pairwise(bounds)))

    def evaluate(self) -> None:
        """Set the states in the window to the values of the polynomials at the nodes."""
        moments = self.moments[:, :, self.first : self.stop]
        states = self.states[:, : moments.shape[1], self.first : self.stop]
        np.matmul(moments, self.basis.evaluation[:, None], states)

    def stable_step(self, speed: float) -> Span:
        """Return the stable time step of the cells, and that step shortened for the boundaries.

        Only the first tells whether a run stalls, as a boundary may need short steps for a while.
        `speed` is that of the CFL condition. This also raises `reachable_speed` by REACH times the
        wave speeds that the source and the inflow add.
        """
        setup, model = self.setup, self.setup.system
        longest = float(setup.times[-1]) / setup.stepper.startup_step(1.0, self.steps)
        dt = min(self.space.step_for_waves(self, speed), longest)
        if model.traits.source_raises_speed or model.traits.carried:
            cells = self.space.spans * self.states.shape[3], self.first, self.stop
            dt, source_speed = _step_for_source(model, setup.finest, self.states, *cells, dt)
            self.reachable_speed += REACH * max(source_speed - speed, 0.0)
        shortened, inflow_speed = self.space.step_for_boundaries(self, dt)
        if math.isnan(shortened):
            raise setup.bad_boundary(self.steps)
        self.reachable_speed = max(self.reachable_speed, REACH * inflow_speed + self.added_speed)
        return dt, shortened

    def add_increments(self, model: Model, dt: float) -> None:
        """Advance the moments by one projected time step (3.1).

            u_k += sum_q w_q phi_k(xi_q) du_q,

        where du_q is the change that the scheme's step makes to the state at node xi_q.
        """
        steps, scheme = self.space.steps(self, model, dt), self.setup.stepper
        shared = (self.states, self.moments, self.basis.projection, dt, self.tile)
        self.on_tiles(
            lambda thread, *cells: _add_increments(
                model, scheme, steps[thread], *self._scratch[thread], *shared, *cells
            )
        )

    def place(self, element: int, cell: int, node: int | None = None) -> str:
        """Return the step, time and cell, as text for a message.

        Steps count from 1; cells and nodes count from 0.
        """
        text = f"step {self.steps + 1} (t = {self.time:.6g}), "
        text += self.setup.at_cell(cell - GHOSTS)
        text += f", element {element}" if len(self.states) > 1 else ""
        if node is not None:
            text += f", node {node} ({self.setup.described(self.basis.points[:, element, node])})"
        return text

    def node_speeds(self) -> Array:
        """Return the window's wave speeds[element, cell, node]; inf or NaN where inadmissible."""
        states = self.states[:, :, self.first : self.stop].swapaxes(0, 1)
        return wave_speeds(self.setup.system, states)

    def breakdown(self, what: str, remedy: str) -> BreakdownError:
        """Return an error that names the first inadmissible node, or else the fastest one.

        `what` says what went wrong, and `remedy` is the advice that ends the message.
        """
        speeds = np.nan_to_num(self.node_speeds(), nan=np.inf, posinf=np.inf)
        element, cell, node = map(int, np.unravel_index(speeds.argmax(), speeds.shape))
        cell += self.first
        state = listed(self.setup.system.conserved, self.states[element, :, cell, node])
        place = self.place(element, cell, node)
        if not remedy or len(self.basis.degrees) == 1:  # no other closure would do better
            remedy = "" if self.setup.model.traits.built_in else f"{CHECK_THE_MODEL.capitalize()}."
        return BreakdownError(f"{what} at {place}, where {state}. {remedy}".strip(), self.steps + 1)


@subroutine
def rows_of(array: Array) -> Array:
    """Return a view of array[component, cell, node] as rows[component, index]."""
    return array.reshape(array.shape[0], -1)


@kernel
def _step_for_source(
    model: Model, grid: Grid1D, states: Array, spans: Array, first: int, stop: int, dt: float
) -> Span:
    """Return dt, shortened for the waves that the source raises at any node, and their speed."""
    nodes, max_speed = states.shape[3], 0.0
    for element in range(len(states)):
        rows, part = rows_of(states[element]), (first * nodes, stop * nodes)
        dt, speed = step_for_source(model, grid, SingleThread(), rows, spans, part, dt)
        max_speed = max(max_speed, speed)
    return dt, max_speed


@kernel
def _add_increments(
    model: Model,
    scheme: Stepper,
    step: Any,  # its `fill` computes the increments of a tile; see `Space1D.steps`
    increments: Array,
    projected: Array,
    states: Array,
    moments: Array,
    projection: Array,
    dt: float,
    tile: int,
    first: int,
    stop: int,
) -> None:
    """Step the nodes of cells `first` to `stop`, and add the projected changes to the moments."""
    nodes, modes = projection.shape[1:]
    for element in range(len(states)):
        rows = rows_of(states[element])
        for start in range(first, stop, tile):
            cells = min(tile, stop - start)
            step.fill(model, scheme, rows, (element, (start, start + cells), nodes), dt, increments)
            for c in range(moments.shape[1]):
                at_nodes = increments[c, : cells * nodes].reshape(cells, nodes)
                np.dot(at_nodes, projection[element], projected[:cells])
                target, change = moments[element, c, start:].reshape(-1), projected.reshape(-1)
                for i in range(cells * modes):
                    target[i] += change[i]
