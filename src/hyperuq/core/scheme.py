"""The interface of a scheme, and the time step of a block of cells.

Sampling methods and Galerkin methods both take this step. States are stored as rows[component,
index], with index = cell * stride + lane. A lane is one of the `stride` states that a cell holds:
that of a sample, or of a quadrature node. Cell numbers count the GHOSTS ghost cells before the
first interior cell.

A grid line is a 1-D grid, or one row or column of a 2-D grid. `moved` is a state after the
transport step, before the source is added.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hyperuq.core.grid import GHOSTS, Grid1D, Pair, Span
from hyperuq.core.model import Model, methods_of
from hyperuq.jit.inlining import Class, inline
from hyperuq.jit.rows import Array, State, aligned_zeros, load

FASTEST = 1.25  # a new state with a larger Courant number counts as a failure of the scheme


LineRows = tuple[Grid1D, Array, int, int]  # a grid line, its states, the stride, the first lane


class LineStep(NamedTuple):
    """A range of cells on one grid line, and the time step that they are to take."""

    grid: Grid1D
    cells: Pair  # the first, and the one after the last
    stride: int
    lane: int  # the first of the `stride` lanes, as an index into the boundary values
    time: float
    dt: float
    turned: bool  # whether the cells lie along y, so that model and states have their axes swapped
    sourced: bool  # whether the source acts in this step


class Block(NamedTuple):
    """A part of a `LineStep` that fits the CPU cache, with GHOSTS more cells on each side."""

    states: Array  # [component, index]
    derived: Array  # `Stepper.derived` of each state, such as its flux
    work: Array  # [work array, component, index]
    first: int  # the first cell that is updated
    size: int  # the number of indices, with the extra cells on both sides
    stride: int
    dt: float
    ratio: float  # dt / dx
    turned: bool
    width: float  # dx


class Boundaries(NamedTuple):
    """The interface of boundary conditions that need more than a copy of the interior cells.

    Prescribed and open boundaries implement it. The methods here do nothing. `side` is 0 at the
    lower boundary of a grid line, and 1 at the upper.
    """

    def copy_for_thread(self) -> Any:
        """Return a copy for one thread of a team, since each thread updates all boundaries."""
        return self

    def of_line(self, axis: int, line: int) -> "Boundaries":
        """Return the boundary conditions of one grid line of a 2-D grid."""
        return Boundaries()

    def first_field(self, side: int, lane: int, time: float, dt: float) -> float:
        """Return the prescribed first field, or its substitute, averaged over a time step."""
        return 0.0

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        """Set the ghost cells for a time step, and tell whether any were set."""
        return False

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        """Return dt, shortened to meet the inflow's CFL condition, and the inflow's wave speed.

        This advances nothing. The returned dt is NaN if the boundary values are not admissible.
        """
        return dt, 0.0

    def impose_flux(self, model: Model, scheme: "Stepper", block: Block, step: LineStep) -> None:
        """Replace the numerical flux at a boundary face by the prescribed flux."""

    def update(self, model: Model, line: LineRows, dt: float) -> None:
        """Update the boundaries' own state after an accepted step, or with dt = 0 at the start."""

    def update_2d(
        self, model: Model, scheme: "Stepper", lanes: Any, time: float, dt: float
    ) -> None:
        """Do what `update` does, for the four boundaries of a 2-D grid.

        `lanes` holds the 2-D states and the work arrays of a sweep.
        """


class SchemeTraits(NamedTuple):
    """The properties that a scheme declares: its order, its cost and its stages."""

    order: int
    default_cfl: float
    work_arrays: int  # how many a `Block` needs
    observed_orders: tuple[float, float]  # the orders of convergence with shocks, and without
    nanoseconds: float  # the cost per component, cell and stage; see docs/performance.md
    averages_neighbours: bool = False  # even at wave speed 0, as Lax-Friedrichs does
    stages: tuple[float, ...] = (0.0,)  # the weight `kept` of each stage; see `Stepper.staged`
    point_values: bool = False  # whether states are values at cell centres, and not cell averages

    def stage_times(self) -> list[float]:
        """Return the time at which each stage starts, as a fraction of the step."""
        times = [0.0]
        for kept in self.stages[:-1]:
            times.append((1 - kept) * (times[-1] + 1))
        return times


class Scheme(Protocol):
    """A scheme as the user chooses it: a NamedTuple of options, decorated with `define_scheme`."""

    name: str
    traits: SchemeTraits

    def stepper_for(self, model: Model, grid: Grid1D, final_time: float) -> "Stepper":
        """Return the `Stepper` that runs the scheme for this model, grid and final time."""
        ...


class Stepper:
    """A scheme as kernels use it: a NamedTuple of numbers, whose methods update a block.

    The decorator `stepper` adds these methods as defaults. A scheme must define `transported`, and
    for prescribed boundaries also `face_flux` and `impose`. An argument `moved` is the result of
    `transported`.
    """

    def startup_step(self, dt: float, steps: int) -> float:
        """Return the time step to take after `steps` steps, where dt is the longest stable one."""
        return dt

    def derived(self, model: Model, u: State) -> State:
        """Return what the scheme stores beside each state u, by default its flux.

        It is computed along with the wave speed, with which it shares its divisions.
        """
        return model.flux(u)

    def prepare(self, model: Model, block: Block) -> None:
        """Compute what neighbouring cells share, such as the numerical fluxes between them."""

    def enforce_admissibility(self, model: Model, block: Block) -> None:
        """After `prepare`, give up as much accuracy as it takes to keep every state admissible."""

    def transported(self, model: Model, block: Block, i: int) -> State:
        """Return the state at index i after the step, without the source."""
        raise NotImplementedError

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State:
        """Return the new state with the source, from the old state u and the transported one."""
        return with_source(model, u, moved, dt, 0.0)

    def staged(
        self, model: Model, start: State, u: State, moved: State, dt: float, kept: float
    ) -> State:
        """Return the result of one Runge-Kutta stage, in Shu-Osher form.

        That is kept start + (1 - kept) v, where `start` is the state at the start of the step, and
        v is the Euler step from u: `moved`, with the source.
        """
        raise NotImplementedError

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        """Return the numerical flux through the right face of index i, a boundary face."""
        raise NotImplementedError

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        """Replace the numerical flux through the right face of index i, a boundary face."""
        raise NotImplementedError

    def flag_shocks(
        self, model: Model, derived: Array, cells: Pair, sizes: Pair, shock_flags: Array
    ) -> None:
        """Set the shock flags for the carbuncle fix; see flows/two_dimensions/carbuncle.py.

        Only a scheme that is sharp enough to let shocks break up needs to.
        """


def stepper(cls: Class) -> Class:
    """Give a class the methods of `Stepper` that it does not define itself."""
    for name, method in methods_of(Stepper).items():
        if not hasattr(cls, name):
            setattr(cls, name, method)
    return cls


def define_scheme(name: str, traits: SchemeTraits) -> Callable[[Class], Class]:
    """Return a class decorator that gives a `Scheme` its name and traits."""

    def define(cls: Any) -> Any:
        cls.name, cls.traits = name, traits
        return cls

    return define


@inline
def step_block(
    model: Model, scheme: Stepper, boundaries: Boundaries, block: Block, step: LineStep, result: Any
) -> int:
    """Finish the time step of a prepared block: boundary fluxes, transport, then the source.

    `result.clip_round_off` may correct a transported state for round-off, and `result.take` stores
    the new state. Returns the largest value that `take` returns, such as the bits of a wave speed.
    """
    largest = 0
    boundaries.impose_flux(model, scheme, block, step)
    for i in range(GHOSTS * block.stride, block.size - GHOSTS * block.stride):
        u = load(model, block.states, i)
        moved = model.restore_parameters(scheme.transported(model, block, i), u)
        moved = result.clip_round_off(model, moved)
        if step.sourced:
            moved = scheme.with_source(model, u, moved, block.dt)
        largest = max(largest, result.take(model, scheme, i, u, moved))
    return largest


def allocate_rows(model: Model, arrays: int, cells: int, stride: int) -> Array:
    """Return zeros of shape [array, component, index], with room for the ghost cells."""
    # An odd number of cache lines per row keeps the rows from competing for the same cache sets.
    cache_lines = ((cells + 2 * GHOSTS) * stride // 8 + 1) | 1
    return aligned_zeros(arrays, len(model.conserved), 8 * cache_lines, aligned_at=GHOSTS * stride)


@inline
def block_of(rows: Array, derived: Array, work: Array, cells: Pair, step: LineStep) -> Block:
    """Return the `Block` for a range of cells.

    `rows` holds a whole grid line, and `derived` starts where the block does. Only `inline`
    functions may call this, as the block holds no counted reference to its arrays.
    """
    (first, stop), stride, dt, dx = cells, step.stride, step.dt, step.grid.width()
    states, size = rows[:, (first - GHOSTS) * stride :], (stop - first + 2 * GHOSTS) * stride
    return Block(states, derived, work, first, size, stride, dt, dt / dx, step.turned, dx)


@inline
def with_source(model: Model, u: State, moved: State, dt: float, age: float) -> State:
    """Return the transported state `moved`, with the source of the step added.

    The source acts together with transport; see `Hooks.after_source`. Where that gives an
    inadmissible state although `moved` is admissible, it acts after transport, as a split step.

    `age` is the fraction of the time step at which the scheme evaluates its fluxes: 0 for forward
    Euler, and 0.5 for a midpoint rule.
    """
    result = model.after_source(u, moved, dt, age)
    if not model.admissible(result) and model.admissible(moved):
        return model.after_source(moved, moved, dt, 0.0)
    return result
