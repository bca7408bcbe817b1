"""SSP Runge-Kutta steps in Shu-Osher form, for samples and for Galerkin expansions.

Each stage is a convex combination of the state at the step's start and an Euler step:

    u <- kept u_start + (1 - kept) (u + dt L(u, t)),

where parameters that vary in time take their values at the stage's own time t.

In 2-D, that Euler step is the mean of one along x and one along y, each on cells half as wide.
This is the unsplit method, so it keeps the scheme's order and every symmetry, which dimensional
splitting would not.
"""

from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion, Tile
from hyperuq.core.grid import GHOSTS, Mesh, grid_of
from hyperuq.core.model import Model
from hyperuq.core.scheme import Boundaries, SchemeTraits, Stepper
from hyperuq.flows.data.walls import Solids
from hyperuq.flows.forcing import Unforced
from hyperuq.flows.time_loop import Step
from hyperuq.flows.two_dimensions.lanes import Sweeper
from hyperuq.flows.two_dimensions.segments import Segments
from hyperuq.flows.two_dimensions.state_2d import (
    Now,
    Space2D,
    State2D,
    allocate_states_2d,
    fields_of,
    top_speeds,
)
from hyperuq.flows.two_dimensions.sweeps import Sweep, sweep
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, between, componentwise, from_bits, load, plus, store
from hyperuq.jit.team import Team

# Indices in `states`: a stage's result, and the first of the Euler steps, one along each axis.
_STAGED, _MOVED = 3, 4


@componentwise
def _mean(one: float, other: float) -> float:
    return 0.5 * (one + other)


@inline
def _instant(time: float, dt: float, fraction: float) -> float:
    """Return a stage's time, kept just inside the step, as a jump in a formula ends a step."""
    inside = min(1e-9 * dt + 1e-13 * time, 0.25 * dt)
    return time + inside + fraction * (dt - 2 * inside)


def _narrowed(grid: Mesh) -> Mesh:
    """Return the grid with its cell widths divided by the number of dimensions."""
    share = 1 / len(grid.axes)
    return grid_of(x._replace(start=0.0, end=share * (x.end - x.start)) for x in grid.axes)


class StagedState2D(NamedTuple):
    """A `State2D` whose time step has several Runge-Kutta stages."""

    forcing: Unforced
    sweeper: Sweeper
    team: Team
    states: Array
    stages: Array  # the weight `kept` of each
    stage_times: Array  # as fractions of the step

    lanes, share = State2D.lanes, State2D.share  # type: ignore[misc]
    start, longest_step = State2D.start, State2D.longest_step  # type: ignore[misc]
    update_ghosts, update_boundaries = State2D.update_ghosts, State2D.update_boundaries  # type: ignore[misc]

    def step(
        self: Any, model: Model, scheme: Stepper, boundaries: Boundaries, now: Now, step: Step
    ) -> Now:
        sample, time, dt = step
        team, old, new = self.team, self.states[now.current], self.states[1 - now.current]
        sweeps, segments, tops = self.sweeper.sweeps(), self.sweeper.segments, (0, 0)
        (first, stop), along_x, along_y = self.share(), self.states[_MOVED], self.states[-1]
        for stage in range(len(self.stages)):
            lanes = self.lanes(1 - now.current if stage else now.current, sample)
            instant = _instant(time, dt, self.stage_times[stage])
            self.forcing.apply(lanes.field, (first, stop), (sample, 1), (instant, 0.0))
            team.maximum_over_threads(0.0)
            for axis in range(sweeps):
                how = Sweep(axis, time, dt, (team.member, len(team.slots)))
                sweep(model, scheme, boundaries, lanes, self.states[_MOVED + axis], how)
            team.maximum_over_threads(0.0)
            kept, staged = self.stages[stage], self.states[_STAGED]
            for k in range(len(segments.spans)):
                low, high = segments.span(k, GHOSTS + first, GHOSTS + stop)
                for i in range(low, high):
                    moved = _mean(load(model, along_x, i), load(model, along_y, i))
                    start, u = load(model, old, i), load(model, lanes.field, i)
                    store(staged, i, scheme.staged(model, start, u, moved, dt, kept))
                for i in range(low, high):  # separate: a loop that writes what it reads is slow
                    store(new, i, load(model, staged, i))
                for i in range(low, high if stage == len(self.stages) - 1 else low):
                    tops = top_speeds(model, load(model, new, i), tops)
        speed_x, speed_y = (
            team.maximum_over_threads(from_bits(tops[0])),
            team.maximum_over_threads(from_bits(tops[1])),
        )
        return Now(1 - now.current, speed_x + 0 * speed_y, speed_y)


def allocate_staged_states_2d(
    model: Model,
    grid: Mesh,
    solids: Solids | None,
    forcing: Any,
    traits: SchemeTraits,
    threads: int,
) -> list[StagedState2D]:
    """Allocate a `StagedState2D` for each thread. They share their arrays of states."""
    fields = _MOVED + len(grid.axes)
    states = allocate_states_2d(model, _narrowed(grid), solids, forcing, traits, threads, fields)
    stages = np.array(traits.stages), np.array(traits.stage_times())
    return [StagedState2D(*state, *stages) for state in states]


class StagedNodes(Space2D):
    """A `Space2D` that takes one Runge-Kutta stage at a time.

    Between the stages, the Galerkin loop applies its closure to the moments.
    """

    def __init__(
        self, e: Expansion, boundaries: Boundaries, solids: Solids | None, forcing: Any
    ) -> None:
        super().__init__(e, boundaries, solids, forcing, _narrowed(e.setup.grid))
        self.along = [self.moved, *(self.moved.copy() for _ in e.setup.grid.axes[1:])]
        self.first_states, self.first_moments = self.moved.copy(), e.moments.copy()

    def steps(self, e: Expansion, model: Model, dt: float) -> list[Any]:
        traits = e.setup.scheme.traits
        kept = traits.stages[e.stage]
        self.set_forcing(e, (_instant(e.time, dt, traits.stage_times()[e.stage]), 0.0), False)
        if e.stage == 0:
            self.first_states[:], self.first_moments[:] = fields_of(e.states), e.moments
        else:
            e.moments += kept * (self.first_moments - e.moments)
        for axis, moved in enumerate(self.along):
            self.sweep(e, model, fields_of(e.states), moved, (axis, dt))
        stage = _Stage(self.first_states, self.along[0], self.along[-1], self.segments, kept)
        return [stage] * e.workers.threads


class _Stage(NamedTuple):
    """The Euler steps of one stage at the quadrature nodes, before they are combined."""

    start: Array  # [element, component, index]
    along_x: Array
    along_y: Array
    segments: Segments
    kept: float

    def fill(
        self, model: Model, scheme: Stepper, rows: Array, tile: Tile, dt: float, increments: Array
    ) -> None:
        """Set a tile's increments, relative to kept u_start + (1 - kept) u.

        `StagedNodes.steps` has already made that combination of the moments.
        """
        element, (first, stop), nodes = tile
        starts, along_x, along_y = self.start[element], self.along_x[element], self.along_y[element]
        for c in range(len(increments)):
            increments[c, : (stop - first) * nodes] = 0.0
        for k in range(len(self.segments.spans)):
            low, high = self.segments.span(k, first, stop)
            for i in range(low * nodes, high * nodes):
                moved = _mean(load(model, along_x, i), load(model, along_y, i))
                start, u = load(model, starts, i), load(model, rows, i)
                new = scheme.staged(model, start, u, moved, dt, self.kept)
                store(increments, i - first * nodes, plus(new, -1.0, between(u, start, self.kept)))
