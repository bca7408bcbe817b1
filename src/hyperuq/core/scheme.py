"""What a scheme is, and the one step that samples and Galerkin methods both take."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hyperuq.core.grid import GHOSTS, Grid1D, Pair, Span
from hyperuq.core.model import Model, methods_of
from hyperuq.jit.inlining import Class, inline
from hyperuq.jit.rows import Array, State, aligned_zeros, load

FASTEST = 1.25  # in cells a step: a state that is faster is taken for a failure of the scheme


LineRows = tuple[Grid1D, Array, int, int]  # a grid, its rows, their stride and the first lane


class Stretch(NamedTuple):
    """A step of some cells of a line."""

    grid: Grid1D
    cells: Pair  # the first, and the one after the last
    stride: int
    lane: int  # the first of `stride`, among the values of the ends
    time: float
    dt: float
    turned: bool  # whether the cells lie along y, so that model and states are turned
    sourced: bool  # whether the source acts in this step


class Block(NamedTuple):
    """A part of a stretch that fits the cache, with GHOSTS more on each side."""

    states: Array  # [component, index]
    derived: Array  # what the scheme derives from each state
    work: Array  # [work array, component, index]
    first: int  # cell
    size: int  # indices, both margins included
    stride: int
    dt: float
    ratio: float  # dt / dx
    turned: bool
    width: float


class Boundaries(NamedTuple):
    """What ends can do that need more than a copy of the cells inside. These do nothing.

    A lane is a sample, or a node.
    """

    def apart(self) -> Any:
        """For one thread of a team, each of which follows all sides."""
        return self

    def of_line(self, axis: int, line: int) -> "Boundaries":
        """In a plane, the ends of one line."""
        return Boundaries()

    def first_field(self, side: int, lane: int, time: float, dt: float) -> float:
        """What is given in its place, as a mean over a step."""
        return 0.0

    def fill(self, model: Model, line: LineRows, time: float, dt: float) -> bool:
        """Set the ghosts for a step. Returns whether it did."""
        return False

    def step(self, model: Model, line: LineRows, time: float, dt: float) -> Span:
        """Shorten the step for the inflow to come, whose speed is also returned.

        The step is NaN if the values are not admissible.
        """
        return dt, 0.0

    def impose_flux(self, model: Model, scheme: "Stepper", block: Block, step: Stretch) -> None:
        """Make what crosses an end what was given."""

    def follow(self, model: Model, line: LineRows, dt: float) -> None:
        """Take note of the states after a step that is kept; with dt = 0, of the initial ones."""

    def follow_sides(
        self, model: Model, scheme: "Stepper", lanes: Any, time: float, dt: float
    ) -> None:
        """The same in a plane."""


class SchemeTraits(NamedTuple):
    order: int
    default_cfl: float
    work_arrays: int  # of a block
    observed_orders: tuple[float, float]  # the range to expect, with shocks and without
    nanoseconds: float  # for a component in a cell and stage; see docs/performance.md
    averages_neighbours: bool = False  # as the paper's does, whatever the speeds are
    stages: tuple[float, ...] = (0.0,)  # the share of a step's start in each; see `Stepper.staged`
    point_values: bool = False  # whether a state is that at its cell's centre, and not its average


class Scheme(Protocol):
    """A NamedTuple of options, under `define_scheme`."""

    name: str
    traits: SchemeTraits

    def fitted(self, model: Model, grid: Grid1D, final_time: float) -> "Stepper": ...


class Stepper:
    """A NamedTuple of numbers. Under `stepper`, it gets these methods unless it has its own.

    It needs `transported`, and for ends that follow formulas `face_flux` and `impose`.
    """

    def eased(self, dt: float, steps: int) -> float:
        """The step to take after so many, of the longest stable one."""
        return dt

    def derived(self, model: Model, u: State) -> State:
        """It is kept beside u, as it shares its divisions with the wave speed."""
        return model.flux(u)

    def prepare(self, model: Model, block: Block) -> None:
        """What the cells share, such as the fluxes between them."""

    def secure(self, model: Model, block: Block) -> None:
        """After `prepare`, give up what accuracy it takes to keep every state admissible."""

    def transported(self, model: Model, block: Block, i: int) -> State:
        """The state at index i after the step, without the source."""
        raise NotImplementedError

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State:
        return with_source(model, u, moved, dt, 0.0)

    def staged(
        self, model: Model, start: State, u: State, moved: State, dt: float, kept: float
    ) -> State:
        """With several stages: kept start + (1 - kept) (`moved` from u, with the source)."""
        raise NotImplementedError

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        """Through the right face of index i, at an end of the grid."""
        raise NotImplementedError

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        """Replace that flux."""
        raise NotImplementedError

    def flag_shocks(
        self, model: Model, derived: Array, cells: Pair, sizes: Pair, shock_flags: Array
    ) -> None:
        """For a scheme that is sharp enough to let them break up; see flows/plane/carbuncle.py."""


def stepper(cls: Class) -> Class:
    for name, method in methods_of(Stepper).items():
        if not hasattr(cls, name):
            setattr(cls, name, method)
    return cls


def define_scheme(name: str, traits: SchemeTraits) -> Callable[[Class], Class]:
    def define(cls: Any) -> Any:
        cls.name, cls.traits = name, traits
        return cls

    return define


@inline
def step_block(
    model: Model, scheme: Stepper, ends: Boundaries, block: Block, step: Stretch, result: Any
) -> int:
    """Finish the step of a prepared block. Returns the most that `result.take` does for a state."""
    top = 0
    ends.impose_flux(model, scheme, block, step)
    for i in range(GHOSTS * block.stride, block.size - GHOSTS * block.stride):
        u = load(model, block.states, i)
        moved = model.anchored(scheme.transported(model, block, i), u)
        moved = result.rounded(model, moved)
        if step.sourced:
            moved = scheme.with_source(model, u, moved, block.dt)
        top = max(top, result.take(model, scheme, i, u, moved))
    return top


def allocate_rows(model: Model, arrays: int, cells: int, stride: int) -> Array:
    """[array, component, index], with room for the ghosts."""
    # An odd number of cache lines a row keeps the rows from competing for the same cache sets.
    lines = ((cells + 2 * GHOSTS) * stride // 8 + 1) | 1
    return aligned_zeros(arrays, len(model.conserved), 8 * lines, aligned_at=GHOSTS * stride)


@inline
def block_of(rows: Array, derived: Array, work: Array, cells: Pair, step: Stretch) -> Block:
    """For `inline` callers only: the block holds no reference to its arrays.

    `rows` hold a whole line of cells, and `derived` starts where the block does.
    """
    (first, stop), stride, dt, dx = cells, step.stride, step.dt, step.grid.width()
    states, size = rows[:, (first - GHOSTS) * stride :], (stop - first + 2 * GHOSTS) * stride
    return Block(states, derived, work, first, size, stride, dt, dt / dx, step.turned, dx)


@inline
def with_source(model: Model, u: State, moved: State, dt: float, age: float) -> State:
    """The source acts along with transport, or after it where only that stays admissible."""
    result = model.after_source(u, moved, dt, age)
    if not model.admissible(result) and model.admissible(moved):
        return model.after_source(moved, moved, dt, 0.0)
    return result
