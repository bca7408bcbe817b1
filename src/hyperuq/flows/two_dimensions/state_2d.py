"""The 2-D solver states: `State2D` for a sample, and `Space2D` for a Galerkin expansion.

Both use dimensional splitting; see sweeps.py. A 1-D flow with walls or forcing runs here too, as a
grid of one row, which keeps both out of the plain 1-D loop.

Here a field is an array rows[component, index] of the states of all cells.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion, Tile, rows_of
from hyperuq.core.grid import FIXED, GHOSTS, Mesh, Pair, Span
from hyperuq.core.model import Model, checked_speed
from hyperuq.core.scheme import Boundaries, SchemeTraits, Stepper, allocate_rows
from hyperuq.core.time_step import stable_step, step_for_source
from hyperuq.flows.data.walls import Solids
from hyperuq.flows.forcing import Unforced
from hyperuq.flows.time_loop import Step
from hyperuq.flows.two_dimensions.boundaries import step_for_boundaries_2d, update_boundaries_2d
from hyperuq.flows.two_dimensions.empty import next_filled
from hyperuq.flows.two_dimensions.lanes import Lanes, Sweeper, sweepers_for
from hyperuq.flows.two_dimensions.segments import Segments, as_plane, open_segments
from hyperuq.flows.two_dimensions.swapped_axes import turned
from hyperuq.flows.two_dimensions.sweeps import Sweep, sweep
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, State, aligned_zeros, from_bits, load, plus, store, to_bits
from hyperuq.jit.team import Team, team_of

_AT_START = 2  # the field that keeps the initial states, for fixed boundaries
_PARTS_FOR_A_THREAD = 8  # so that threads finish together, whatever their grid lines cost
_VALUES_WORTH_THREADS = 2**15  # fewer take less time than waking a thread


class Now(NamedTuple):
    """What changes from step to step in a 2-D run, apart from the arrays."""

    current: int  # which of the first two fields holds the states; also the axis swept first
    speed: float  # the largest wave speed along x; not finite if a state is not admissible
    speed_y: float


class State2D(NamedTuple):
    """The 2-D solver state of a sample. See `State1D` for the methods.

    Each thread of a team has its own, on the same `states`. A call of `team.maximum_over_threads`
    is also a barrier.
    """

    forcing: Unforced
    sweeper: Sweeper
    team: Team
    states: Array  # [field, component, index]

    def lanes(self, which: int, sample: int) -> Lanes:
        return Lanes(self.sweeper, self.states[which], self.states[_AT_START], sample, 1)

    def share(self) -> Pair:
        plane = self.sweeper.plane
        return self.team.share(0, plane.x.cells * plane.y.cells)

    def start(self, model: Model, scheme: Stepper, initial: Array) -> Now:
        self.team.maximum_over_threads(0.0)  # wait until all threads have finished the last sample
        (first, stop), segments, tops = self.share(), self.sweeper.segments, (0, 0)
        for cell in range(first, stop):
            u = load(model, initial, cell)
            for field in range(_AT_START + 1):
                store(self.states[field], GHOSTS + cell, u)
        for k in range(len(segments.spans)):
            for i in range(*segments.span(k, GHOSTS + first, GHOSTS + stop)):
                tops = top_speeds(model, load(model, self.states[0], i), tops)
        return Now(
            0,
            self.team.maximum_over_threads(from_bits(tops[0])),
            self.team.maximum_over_threads(from_bits(tops[1])),
        )

    def longest_step(
        self, model: Model, boundaries: Boundaries, now: Now, sample: int, time: float, most: float
    ) -> Span:
        (x, y), field, (first, stop) = self.sweeper.plane, self.states[now.current], self.share()
        dt = min(stable_step(model, x, now.speed), stable_step(model, y, now.speed_y), most)
        dt = self.forcing.foresee(field, (first, stop), (sample, 1), (time, dt))
        finest, part = x if x.width() < y.width() else y, (GHOSTS + first, GHOSTS + stop)
        dt = step_for_source(
            model, finest, self.team, field, self.sweeper.segments.spans, part, dt
        )[0]
        return dt, step_for_boundaries_2d(
            model, boundaries, self.lanes(now.current, sample), time, dt
        )[0]

    def update_boundaries(
        self, model: Model, scheme: Stepper, boundaries: Boundaries, now: Now, last: Step
    ) -> None:
        update_boundaries_2d(
            model, scheme, boundaries, self.lanes(now.current, last.sample), last[1:]
        )

    def step(
        self, model: Model, scheme: Stepper, boundaries: Boundaries, now: Now, step: Step
    ) -> Now:
        """Sweep along both axes, and then apply the source once, with the transport of both."""
        sample, time, dt = step
        team, old, new = self.team, self.states[now.current], self.states[1 - now.current]
        sweeps, segments = self.sweeper.sweeps(), self.sweeper.segments
        if self.forcing.apply(old, self.share(), (sample, 1), (time, dt)):
            team.maximum_over_threads(0.0)
        for second in range(sweeps):
            axis = (now.current ^ second) % sweeps
            how = Sweep(axis, time, dt, (team.member, len(team.slots)))
            sweep(model, scheme, boundaries, self.lanes(now.current ^ second, sample), new, how)
            team.maximum_over_threads(0.0)
        (first, stop), tops = self.share(), (0, 0)
        for k in range(len(segments.spans)):
            low, high = segments.span(k, GHOSTS + first, GHOSTS + stop)
            while low < high:
                start, low = next_filled(model, new, low, high)
                for i in range(start, low):
                    u = scheme.with_source(model, load(model, old, i), load(model, new, i), dt)
                    store(new, i, u)
                    tops = top_speeds(model, u, tops)
        speed_x, speed_y = (
            team.maximum_over_threads(from_bits(tops[0])),
            team.maximum_over_threads(from_bits(tops[1])),
        )
        return Now(1 - now.current, speed_x + 0 * speed_y, speed_y)

    def update_ghosts(self, model: Model, scheme: Stepper, now: Now) -> Now:
        return now


def allocate_states_2d(
    model: Model,
    grid: Mesh,
    solids: Solids | None,
    forcing: Any,
    traits: SchemeTraits,
    threads: int,
    count: int = _AT_START + 1,
) -> list[State2D]:
    """Allocate a `State2D` for each thread. They share `count` fields."""
    fields, plane = allocate_rows(model, count, grid.cells, 1), as_plane(grid)
    sizes = traits.work_arrays, (1, 1), threads
    sweepers = sweepers_for(model, plane, open_segments(plane, solids), *sizes)
    pairs = zip(sweepers, team_of(threads), strict=True)
    return [State2D(forcing.copy_for_thread(), *pair, fields) for pair in pairs]


class Space2D:
    """The 2-D space of the Galerkin loop. See `Space1D` for the methods.

    A time step takes both sweeps at the quadrature nodes, and then projects once.
    """

    def __init__(
        self,
        e: Expansion,
        boundaries: Boundaries,
        solids: Solids | None,
        forcing: Any,
        grid: Mesh | None = None,
    ) -> None:
        self.grid = grid or e.setup.grid
        plane, scheme = as_plane(self.grid), e.setup.scheme
        self.segments, self.forcing = open_segments(plane, solids), forcing
        self.spans = self.segments.spans
        self.boundaries, self.kinds = (
            boundaries,
            {kind for axis in plane for kind in (axis.left, axis.right)},
        )
        self.moved, self.at_start = fields_of(aligned_zeros(*e.states.shape)), fields_of(e.states)
        sizes = scheme.traits.work_arrays, e.basis.weights.shape, e.workers.threads
        self.sweepers = sweepers_for(e.setup.system, plane, self.segments, *sizes)

    def update_ghosts(self, e: Expansion, starting: bool) -> float:
        if starting and FIXED in self.kinds:
            self.at_start = fields_of(e.states).copy()
        return 0.0

    def step_for_waves(self, e: Expansion, speed: float) -> float:
        model, axes = e.setup.system, self.grid.axes
        found = e.on_tiles(lambda _, *cells: _speeds(model, self.segments, e.states, *cells))
        speeds = np.max(found, axis=0).tolist()
        dt = min(stable_step(model, *pair) for pair in zip(axes, speeds, strict=False))
        return self.set_forcing(e, (e.time, min(dt, float(e.setup.times[-1]))), True)

    def set_forcing(self, e: Expansion, step: Span, is_trial: bool) -> float:
        """Set the forcing for a step (time, dt), and return dt, which a trial shortens to suit."""
        if isinstance(self.forcing, Unforced):
            return step[1]
        return _apply_forcing(self.forcing, e.states, step, is_trial)

    def step_for_boundaries(self, e: Expansion, dt: float) -> Span:
        if max(self.kinds) < FIXED:
            return dt, 0.0
        elements = _Elements(
            self.sweepers[0], fields_of(e.states), self.at_start, e.states.shape[3]
        )
        steps = e.last_step, (e.time, dt)
        return _step_for_boundaries(
            e.setup.system, e.setup.stepper, self.boundaries, elements, *steps
        )

    def steps(self, e: Expansion, model: Model, dt: float) -> list[Any]:
        self.set_forcing(e, (e.time, dt), False)
        sweeps = len(self.grid.axes)
        for second in range(sweeps):
            source = self.moved if second else fields_of(e.states)
            self.sweep(e, model, source, self.moved, ((e.steps + second) % sweeps, dt))
        return [_Swept(self.moved, self.segments)] * e.workers.threads

    def sweep(
        self, e: Expansion, model: Model, source: Array, target: Array, step: tuple[int, float]
    ) -> None:
        """Sweep the states at all nodes from `source` into `target`. `step` is (axis, dt)."""
        is_threaded = e.workers.threads > 1 and e.states[:, 0].size >= _VALUES_WORTH_THREADS
        parts = _PARTS_FOR_A_THREAD * e.workers.threads if is_threaded else 1

        def sweep_part(thread: int, part: int) -> None:
            elements = _Elements(self.sweepers[thread], source, self.at_start, e.states.shape[3])
            how = Sweep(step[0], e.time, step[1], (part, parts))
            _sweep(model, e.setup.stepper, self.boundaries, elements, target, how)

        if is_threaded:
            e.workers.together(sweep_part, [(part,) for part in range(parts)])
        else:
            sweep_part(0, 0)


def fields_of(states: Array) -> Array:
    """Reshape states[element, component, cell, node] to [element, component, index]."""
    return states.reshape(*states.shape[:2], -1)


class _Elements(NamedTuple):
    """The fields of all elements of the random space, with what a sweep needs."""

    sweeper: Sweeper
    fields: Array  # [element, component, index]
    at_start: Array
    nodes: int


@subroutine
def _lanes(every: _Elements, i: int) -> Lanes:
    return Lanes(every.sweeper, every.fields[i], every.at_start[i], i * every.nodes, every.nodes)


class _Swept(NamedTuple):
    """The states at the nodes after both sweeps, before the source."""

    moved: Array  # [element, component, index]
    segments: Segments

    def fill(
        self, model: Model, scheme: Stepper, rows: Array, tile: Tile, dt: float, increments: Array
    ) -> None:
        """Set a tile's increments, with the source applied once for both sweeps' transport."""
        element, (start, stop), nodes = tile
        old, moved = rows[:, start * nodes :], self.moved[element][:, start * nodes :]
        for c in range(len(increments)):
            increments[c, : (stop - start) * nodes] = 0.0
        for k in range(len(self.segments.spans)):
            low, high = self.segments.span(k, start, stop)
            for i in range((low - start) * nodes, (high - start) * nodes):
                u = load(model, old, i)
                new = scheme.with_source(model, u, load(model, moved, i), dt)
                store(increments, i, plus(new, -1.0, u))


@kernel
def _apply_forcing(forcing: Unforced, states: Array, step: Span, is_trial: bool) -> float:
    (time, dt), cells, nodes = step, (0, states.shape[2] - 2 * GHOSTS), states.shape[3]
    for element in range(len(states)):
        rows, lanes = rows_of(states[element]), (element * nodes, nodes)
        if is_trial:
            dt = forcing.foresee(rows, cells, lanes, (time, dt))
        else:
            forcing.apply(rows, cells, lanes, step)
    return dt


@kernel
def _speeds(model: Model, segments: Segments, states: Array, first: int, stop: int) -> Span:
    """Return the largest wave speeds along x and y, over the nodes of a range of cells."""
    nodes, tops = states.shape[3], (0, 0)
    for element in range(len(states)):
        rows = rows_of(states[element])
        for k in range(len(segments.spans)):
            low, high = segments.span(k, first, stop)
            for i in range(low * nodes, high * nodes):
                tops = top_speeds(model, load(model, rows, i), tops)
    return from_bits(tops[0]), from_bits(tops[1])


@kernel
def _step_for_boundaries(
    model: Model, scheme: Stepper, boundaries: Boundaries, every: _Elements, last: Span, step: Span
) -> Span:
    """Update the boundaries after the last step, and shorten the next step for them.

    Return that time step and the wave speed of the inflow.
    """
    (time, dt), max_speed = step, 0.0
    for element in range(len(every.fields)):
        update_boundaries_2d(model, scheme, boundaries, _lanes(every, element), last)
        dt, speed = step_for_boundaries_2d(model, boundaries, _lanes(every, element), time, dt)
        max_speed = max(max_speed, speed)
        if math.isnan(dt):
            break
    return dt, max_speed


@kernel
def _sweep(
    model: Model,
    scheme: Stepper,
    boundaries: Boundaries,
    every: _Elements,
    moved: Array,
    how: Sweep,
) -> None:
    for element in range(len(moved)):
        sweep(model, scheme, boundaries, _lanes(every, element), moved[element], how)


@inline
def top_speeds(model: Model, u: State, so_far: Pair) -> Pair:
    """Update the largest wave speeds along x and y, given as bit patterns, with those of u."""
    along_y = abs(turned(model).wave_speed(model.turn(u)))
    return max(so_far[0], to_bits(checked_speed(model, u))), max(so_far[1], to_bits(along_y))
