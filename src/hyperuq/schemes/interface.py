"""What a scheme is."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, aligned_zeros, componentwise, load
from hyperuq.models.interface import Class, Model
from hyperuq.registry import SCHEMES
from hyperuq.schemes.grid import GHOSTS, Grid


class Block(NamedTuple):
    """A stretch of cells that fits the cache, with GHOSTS more on each side."""

    states: Array  # [component, index]
    fluxes: Array  # of the states; in the outermost cell of each margin they may be stale
    work: Array  # [work array, component, index]
    size: int  # indices, both margins included
    stride: int
    dt: float
    ratio: float  # dt / dx


class Scheme(Protocol):
    """A NamedTuple of options."""

    name: str
    order: int
    default_cfl: float
    work_arrays: int

    def fitted(self, model: Model, grid: Grid, final_time: float) -> "Stepper": ...


class Stepper(Protocol):
    """A NamedTuple of numbers. A step is `prepare` on a block, then `updated` at each index."""

    def prepare(self, model: Model, block: Block) -> None: ...

    def updated(self, model: Model, block: Block, i: int) -> State: ...


def register_scheme(
    name: str, *, order: int, default_cfl: float, work_arrays: int
) -> Callable[[Class], Class]:
    def register(cls: Any) -> Any:
        cls.name, cls.order = SCHEMES.add(name, cls), order
        cls.default_cfl, cls.work_arrays = default_cfl, work_arrays
        return cls

    return register


def allocate_rows(model: Model, arrays: int, cells: int, stride: int) -> Array:
    """[array, component, index], with room for the ghosts."""
    # An odd number of cache lines a row keeps the rows from competing for the same cache sets.
    lines = ((cells + 2 * GHOSTS) * stride // 8 + 1) | 1
    return aligned_zeros(arrays, len(model.conserved), 8 * lines, aligned_at=GHOSTS * stride)


@inline
def block_of(
    rows: Array,
    fluxes: Array,
    work: Array,
    first: int,
    stop: int,
    stride: int,
    dt: float,
    dx: float,
) -> Block:
    """For `inline` callers only: the block holds no reference to its arrays.

    `rows` hold the whole grid, and `fluxes` start where the block does.
    """
    states = rows[:, (first - GHOSTS) * stride :]
    return Block(states, fluxes, work, (stop - first + 2 * GHOSTS) * stride, stride, dt, dt / dx)


@componentwise
def conservative_update(u: float, left_flux: float, right_flux: float, ratio: float) -> float:
    return u - ratio * (right_flux - left_flux)


@inline
def with_source(model: Model, block: Block, i: int, moved: State, age: float) -> State:
    """The source acts along with transport, or after it where only that stays admissible."""
    u = load(model, block.states, i)
    moved = model.anchored(moved, u)
    result = model.after_source(u, moved, block.dt, age)
    if not model.admissible(result) and model.admissible(moved):
        return model.after_source(moved, moved, block.dt, 0.0)
    return result
