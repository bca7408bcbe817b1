"""An intrusive step in two dimensions: sweep twice at the nodes, and project once."""

import math
from typing import Any

import numpy as np

from hyperuq.chaos.basis import Basis
from hyperuq.compiled.inlining import inline
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, aligned_zeros, from_bits, load, plus, store
from hyperuq.methods.intrusive.expansion import Expansion, add_projected, rows_of
from hyperuq.methods.task import Task
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import FIXED, Plane, stable_step
from hyperuq.schemes.interface import Stepper
from hyperuq.schemes.sweeps import Lanes, Sweeper, speed_bits, step_for_sides, sweep, sweepers_for

_PARTS_FOR_A_THREAD, _VALUES_WORTH_THREADS = 8, 2**15


class PlanarExpansion(Expansion):
    def __init__(self, task: Task, basis: Basis, skip_constant_ends: bool) -> None:
        super().__init__(task, basis, False)
        assert isinstance(task.grid, Plane)
        self.kinds = {kind for axis in task.grid for kind in (axis.left, axis.right)}
        # In tuples, which a fork shares.
        self._moved, self._at_start = (aligned_zeros(*self.states.shape),), (self.states,)
        sizes = task.scheme.work_arrays, basis.weights.shape, task.workers.threads
        self._sweepers = tuple(sweepers_for(task.system, task.grid, *sizes))

    def settle(self, starting: bool = False) -> float:
        if starting and FIXED in self.kinds:
            self._at_start = (self.states.copy(),)
        return 0.0

    def step_for_waves(self, speed: float) -> float:
        model, axes = self.task.system, self.task.grid.axes
        speeds = np.max(
            self.on_tiles(lambda _, *cells: _speeds(model, self.states, *cells)), axis=0
        )
        return min(stable_step(model, *pair) for pair in zip(axes, speeds.tolist(), strict=True))

    def step_for_ends(self, last: tuple[float, float], dt: float) -> tuple[float, float]:
        if max(self.kinds) < FIXED:
            return dt, 0.0
        task, arrays = self.task, (self._sweepers[0], self._at_start[0], self.states)
        return _step_for_sides(task.system, task.stepper, self.ends, *arrays, last, self.time, dt)

    def add_increments(self, model: Any, dt: float) -> None:
        task, (moved,), (at_start,) = self.task, self._moved, self._at_start
        many = task.workers.threads > 1 and self.states[:, 0].size >= _VALUES_WORTH_THREADS
        parts = _PARTS_FOR_A_THREAD * task.workers.threads if many else 1

        def sweep_part(thread: int, second: int, part: int) -> None:
            axis, source = (self.steps + second) % 2, moved if second else self.states
            step = (axis, self.time, dt, (part, parts))
            sweeper = self._sweepers[thread]
            _sweep(model, task.stepper, self.ends, sweeper, at_start, source, moved, *step)

        for second in range(2):
            if many:
                task.workers.together(sweep_part, [(second, part) for part in range(parts)])
            else:
                sweep_part(0, second, 0)
        arrays = (self.states, moved, self.moments, self.basis.projection)
        self.on_tiles(
            lambda thread, *cells: _add_increments(
                model, task.stepper, *arrays, *self._scratch[thread][1:], dt, self.tile, *cells
            )
        )


@kernel
def _speeds(model: Model, states: Array, first: int, stop: int) -> tuple[float, float]:
    nodes, along_x, along_y = states.shape[3], 0, 0
    for element in range(len(states)):
        rows = rows_of(states[element])
        for i in range(first * nodes, stop * nodes):
            bits = speed_bits(model, load(model, rows, i))
            along_x, along_y = max(along_x, bits[0]), max(along_y, bits[1])
    return from_bits(along_x), from_bits(along_y)


@kernel
def _step_for_sides(
    model: Model,
    scheme: Stepper,
    ends: Any,
    sweeper: Sweeper,
    at_start: Array,
    states: Array,
    last: tuple[float, float],
    time: float,
    dt: float,
) -> tuple[float, float]:
    nodes, top = states.shape[3], 0.0
    for element in range(len(states)):
        lanes = Lanes(element * nodes, nodes, rows_of(at_start[element]))
        field = rows_of(states[element])
        ends.follow_sides(model, scheme, (sweeper, lanes, field), *last)
        dt, speed = step_for_sides(model, ends, sweeper, lanes, field, time, dt)
        top = max(top, speed)
        if math.isnan(dt):
            break
    return dt, top


@kernel
def _sweep(
    model: Model,
    scheme: Stepper,
    ends: Any,
    sweeper: Sweeper,
    at_start: Array,
    source: Array,
    target: Array,
    axis: int,
    time: float,
    dt: float,
    part: tuple[int, int],
) -> None:
    nodes = source.shape[3]
    for element in range(len(source)):
        lanes = Lanes(element * nodes, nodes, rows_of(at_start[element]))
        before, after = rows_of(source[element]), rows_of(target[element])
        sweep(model, scheme, ends, sweeper, lanes, axis, before, after, time, dt, True, part)


@inline
def _node_increments(
    model: Model,
    scheme: Stepper,
    old: Array,
    moved: Array,
    increments: Array,
    count: int,
    dt: float,
) -> None:
    for i in range(count):
        u = load(model, old, i)
        store(increments, i, plus(scheme.with_source(model, u, load(model, moved, i), dt), -1.0, u))


@kernel
def _add_increments(
    model: Model,
    scheme: Stepper,
    states: Array,
    moved: Array,
    moments: Array,
    projection: Array,
    increments: Array,
    projected: Array,
    dt: float,
    tile: int,
    first: int,
    stop: int,
) -> None:
    nodes = states.shape[3]
    for element in range(len(states)):
        before, after = rows_of(states[element]), rows_of(moved[element])
        for start in range(first, stop, tile):
            cells, offset = min(tile, stop - start), start * nodes
            old, new = before[:, offset:], after[:, offset:]
            _node_increments(model, scheme, old, new, increments, cells * nodes, dt)
            add_projected(
                moments[element], projection[element], increments, projected, start, cells
            )
