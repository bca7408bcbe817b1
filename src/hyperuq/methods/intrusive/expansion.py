"""The moments of an intrusive run, their states at the nodes, and the projected step."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg.cython_blas  # noqa: F401  (np.dot would load it in the middle of a timed run)

from hyperuq.chaos.basis import Basis
from hyperuq.compiled.inlining import inline, subroutine
from hyperuq.compiled.kernel import kernel, small_kernel
from hyperuq.compiled.rows import Array, aligned_zeros, load, plus, store
from hyperuq.compiled.team import Alone
from hyperuq.errors import BreakdownError
from hyperuq.methods.data import at_cell, listed
from hyperuq.methods.task import Task
from hyperuq.models.interface import (
    CHECK_THE_MODEL,
    Model,
    faster,
    is_built_in,
    source_raises_speed,
)
from hyperuq.models.pointwise import pointwise, wave_speeds
from hyperuq.schemes.ends.driven import Undriven
from hyperuq.schemes.grid import (
    GHOSTS,
    Grid,
    cell_width,
    fill_ghosts,
    finest_axis,
    stable_step,
    step_for_source,
)
from hyperuq.schemes.interface import Stepper, allocate_rows, block_of
from hyperuq.schemes.line import top_speed
from hyperuq.schemes.window import initial_window, widened

_TILE_VALUES = 3072  # nodes times cells: what a step touches then stays in the level-2 cache
_TILES_WORTH_THREADS = 16


class Expansion:
    """moments[element, component, cell, mode] and states[element, component, cell, node].

    Cells include the ghosts. Only those from `first` to `stop` can change.
    """

    def __init__(self, task: Task, basis: Basis, skip_constant_ends: bool) -> None:
        self.task, self.basis, self.skip_constant_ends = task, basis, skip_constant_ends
        elements, modes, nodes = basis.values.shape
        system, count, cells = task.system, len(task.model.conserved), task.grid.cells
        rows = len(system.conserved)  # parameters that vary follow the fields, and have no moments
        self.moments = aligned_zeros(elements, count, cells + 2 * GHOSTS, modes)
        self.states = aligned_zeros(elements, rows, cells + 2 * GHOSTS, nodes)
        points = basis.points.reshape(len(task.inputs), elements * nodes)
        initial = task.initial_states(points)
        self.ends = task.boundary.ends(points, task.grid, initial)
        by_element = initial.reshape(-1, elements, nodes, cells).transpose(1, 0, 3, 2)
        self.moments[:, :, GHOSTS:-GHOSTS] = basis.project(by_element[:, :count])
        self.states[:, count:, GHOSTS:-GHOSTS] = by_element[:, count:]
        likely = initial[:, basis.weights.ravel() > 1e-16]
        self.initial_speed = float(wave_speeds(system, likely).max())
        self.first_step = stable_step(system, finest_axis(task.grid), self.initial_speed)
        self.initial_reach = float(pointwise(system, "reachable_speed", likely, 1).max())
        self.fall_speed = 0.0
        if task.data.on_bed:  # a lake stays at rest only over a bed that the basis can hold
            bed = basis.evaluate(basis.project(by_element[:, count : count + 1]))
            self.states[:, count : count + 1, GHOSTS:-GHOSTS] = bed
            self.fall_speed = math.sqrt(
                2 * task.model.gravity * np.ptp(likely[count], axis=1).max()
            )
        self.reachable_speed = self.initial_reach + self.fall_speed
        self.first, self.stop = GHOSTS, GHOSTS + task.grid.cells
        self.steps, self.time = 0, 0.0
        self.step_times: list[float] = []  # when each step began
        self.tile = min(max(16, _TILE_VALUES // nodes // 16 * 16), task.grid.cells)
        self._scratch = [
            (
                allocate_rows(system, task.scheme.work_arrays + 1, self.tile, nodes),
                aligned_zeros(rows, self.tile * nodes),
                aligned_zeros(self.tile, modes),
            )
            for _ in range(task.workers.threads)
        ]

    def on_tiles(self, function: Callable[[int, int, int], Any]) -> list[Any]:
        """Call function(thread, first, stop) on shares of whole tiles that cover the window."""
        threads, left = self.task.workers.threads, -(-(self.stop - self.first) // self.tile)
        if threads == 1 or left * len(self.states) < _TILES_WORTH_THREADS:
            return [function(0, self.first, self.stop)]
        ends = [self.first]
        while left > 0:  # shares shrink, so that the threads finish together
            tiles = -(-left // (2 * threads))
            ends.append(min(ends[-1] + tiles * self.tile, self.stop))
            left -= tiles
        return self.task.workers.together(function, list(pairwise(ends)))

    def evaluate(self) -> None:
        """Set the states to the values of the polynomials."""
        cells, fields = slice(self.first, self.stop), slice(self.moments.shape[1])
        np.matmul(
            self.moments[:, :, cells], self.basis.evaluation[:, None], self.states[:, fields, cells]
        )

    def settle(self, starting: bool = False) -> float:
        """Fill the ghosts and move the window. Returns the largest wave speed in the ghosts."""
        first, stop, speed = _settle(
            self.task.system,
            self.task.grid,
            self.states,
            self.moments,
            self.first,
            self.stop,
            starting,
        )
        if self.skip_constant_ends:
            self.first, self.stop = first, stop
        return speed

    def stable_step(self, speed: float) -> tuple[float, float]:
        """For the cells, and for the ends too."""
        model, grid = self.task.system, finest_axis(self.task.grid)
        most = float(self.task.times[-1]) / self.task.stepper.eased(1.0, self.steps)
        dt = min(self.step_for_waves(speed), most)
        if source_raises_speed(self.task.model) or model is not self.task.model:
            dt, raised = _step_for_source(model, grid, self.states, self.first, self.stop, dt)
            self.reachable_speed += 3 * max(raised - speed, 0.0)
        before = self.step_times[-1] if self.steps else 0.0
        shortened, inflow = self.step_for_ends((before, self.time - before), dt)
        if math.isnan(shortened):
            raise self.task.bad_boundary(self.steps)
        self.reachable_speed = max(self.reachable_speed, 3 * inflow + self.fall_speed)
        return dt, shortened

    def step_for_waves(self, speed: float) -> float:
        return stable_step(self.task.system, self.task.grid.axes[0], speed)

    def step_for_ends(self, last: tuple[float, float], dt: float) -> tuple[float, float]:
        """Let them follow the last step, and give the next one with the speed of the inflow."""
        if isinstance(self.ends, Undriven):
            return dt, 0.0
        task = self.task
        return _step_for_ends(
            task.system, self.ends, task.grid, self.states, last[1], self.time, dt
        )

    def add_increments(self, model: Any, dt: float) -> None:
        """Project the scheme's increment at the nodes, and add it to the moments."""
        if not isinstance(self.ends, Undriven):
            _fill_ends(model, self.ends, self.task.grid, self.states, self.time, dt)
        arrays = (self.states, self.moments, self.basis.projection)
        step = (self.task.grid, self.time, dt, self.tile)
        self.on_tiles(
            lambda thread, first, stop: _add_increments(
                model,
                self.task.stepper,
                self.ends,
                *arrays,
                *self._scratch[thread],
                *step,
                first,
                stop,
            )
        )

    def place(self, element: int, cell: int, node: int | None = None) -> str:
        """Where and when, for messages. Steps count from 1, cells and nodes from 0."""
        text = f"step {self.steps + 1} (t = {self.time:.6g}), "
        text += at_cell(self.task.grid, cell - GHOSTS)
        text += f", element {element}" if len(self.states) > 1 else ""
        if node is not None:
            text += (
                f", node {node} ({self.task.data.described(self.basis.points[:, element, node])})"
            )
        return text

    def node_speeds(self) -> Array:
        """[element, cell, node] in the window; infinite or NaN where not admissible."""
        states = self.states[:, :, self.first : self.stop].swapaxes(0, 1)
        return wave_speeds(self.task.system, states)

    def breakdown(self, what: str, remedy: str) -> BreakdownError:
        """Blame the first inadmissible node, or else the fastest."""
        speeds = np.nan_to_num(self.node_speeds(), nan=np.inf, posinf=np.inf)
        element, cell, node = map(int, np.unravel_index(speeds.argmax(), speeds.shape))
        state = listed(self.task.system.conserved, self.states[element, :, self.first + cell, node])
        place = self.place(element, self.first + cell, node)
        if not remedy or len(self.basis.degrees) == 1:  # no other closure would do better
            remedy = "" if is_built_in(self.task.model) else f"{CHECK_THE_MODEL.capitalize()}."
        return BreakdownError(f"{what} at {place}, where {state}. {remedy}".strip(), self.steps + 1)


@subroutine
def rows_of(array: Array) -> Array:
    """[component, cell, node] as rows[component, index]."""
    return array.reshape(array.shape[0], -1)


@small_kernel
def _settle(
    model: Model, grid: Grid, states: Array, moments: Array, first: int, stop: int, starting: bool
) -> tuple[int, int, float]:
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


@kernel
def _step_for_source(
    model: Model, grid: Grid, states: Array, first: int, stop: int, dt: float
) -> tuple[float, float]:
    nodes, top = states.shape[3], 0.0
    for element in range(len(states)):
        rows = rows_of(states[element])
        dt, speed = step_for_source(model, grid, Alone(), rows, first * nodes, stop * nodes, dt)
        top = max(top, speed)
    return dt, top


@small_kernel
def _fill_ends(model: Model, ends: Any, grid: Grid, states: Array, time: float, dt: float) -> None:
    nodes = states.shape[3]
    for element in range(len(states)):
        ends.fill(model, grid, rows_of(states[element]), nodes, element * nodes, time, dt)


@small_kernel
def _step_for_ends(
    model: Model, ends: Any, grid: Grid, states: Array, last: float, time: float, dt: float
) -> tuple[float, float]:
    nodes, top = states.shape[3], 0.0
    for element in range(len(states)):
        rows = rows_of(states[element])
        ends.follow(model, grid, rows, nodes, element * nodes, last)
        dt, speed = ends.step(model, grid, rows, nodes, element * nodes, time, dt)
        top = max(top, speed)
        if math.isnan(dt):
            break
    return dt, top


@inline
def _node_increments(
    model: Model,
    scheme: Stepper,
    ends: Any,
    place: Any,
    stretch: tuple[Any, ...],
    increments: Array,
) -> None:
    block = block_of(*stretch)
    for i in range(block.size):
        store(block.derived, i, scheme.derived(model, load(model, block.states, i)))
    scheme.prepare(model, block)
    scheme.secure(model, block)
    ends.meter(model, scheme, block, place[:3], place[3])
    margin = GHOSTS * block.stride
    for i in range(margin, block.size - margin):
        old = load(model, block.states, i)
        moved = model.anchored(scheme.transported(model, block, i), old)
        store(
            increments, i - margin, plus(scheme.with_source(model, old, moved, block.dt), -1.0, old)
        )


@kernel
def _add_increments(
    model: Model,
    scheme: Stepper,
    ends: Any,
    states: Array,
    moments: Array,
    projection: Array,
    work: Array,
    increments: Array,
    projected: Array,
    grid: Grid,
    time: float,
    dt: float,
    tile: int,
    first: int,
    stop: int,
) -> None:
    nodes, dx = states.shape[3], cell_width(grid)
    for element in range(len(states)):
        rows = rows_of(states[element])
        for start in range(first, stop, tile):
            cells = min(tile, stop - start)
            stretch = (rows, work[-1], work, start, start + cells, nodes, dt, dx, False)
            place = (grid, start, element * nodes, time)
            _node_increments(model, scheme, ends, place, stretch, increments)
            add_projected(
                moments[element], projection[element], increments, projected, start, cells
            )


@subroutine
def add_projected(
    moments: Array, projection: Array, increments: Array, projected: Array, start: int, cells: int
) -> None:
    nodes, modes = projection.shape
    for c in range(len(moments)):
        np.dot(increments[c, : cells * nodes].reshape(cells, nodes), projection, projected[:cells])
        target, source = moments[c, start:].reshape(-1), projected.reshape(-1)
        for i in range(cells * modes):
            target[i] += source[i]
