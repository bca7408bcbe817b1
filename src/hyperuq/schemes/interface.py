"""What a scheme is."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, aligned_zeros, componentwise
from hyperuq.models.interface import Class, Model
from hyperuq.registry import SCHEMES
from hyperuq.schemes.grid import GHOSTS, Grid

FASTEST = 1.25  # in cells a step: a state that is faster is taken for a failure of the scheme


class Block(NamedTuple):
    """A stretch of cells that fits the cache, with GHOSTS more on each side."""

    states: Array  # [component, index]
    derived: Array  # what the scheme derives from each state
    work: Array  # [work array, component, index]
    size: int  # indices, both margins included
    stride: int
    dt: float
    ratio: float  # dt / dx
    turned: bool  # whether the cells lie along y, so that model and states are turned
    width: float


class Scheme(Protocol):
    """A NamedTuple of options."""

    name: str
    order: int
    default_cfl: float
    work_arrays: int

    def fitted(self, model: Model, grid: Grid, final_time: float) -> "Stepper": ...


class Stepper(Protocol):
    """A NamedTuple of numbers. A step is `prepare` on a block, then `transported` at each index."""

    def eased(self, dt: float, steps: int) -> float:
        """The step to take after so many, of the longest stable one."""

    def derived(self, model: Model, u: State) -> State:
        """It is kept beside u, as it shares its divisions with the wave speed."""

    def prepare(self, model: Model, block: Block) -> None: ...

    def secure(self, model: Model, block: Block) -> None:
        """After `prepare`, give up what accuracy it takes to keep every state admissible."""

    def mark_shocks(self, model: Model, derived: Array, cells: Any, sizes: Any, marks: Any) -> None:
        """For a scheme that is sharp enough to let them break up; see shocks.py."""

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        """Through the right face of index i, at an end of the grid."""

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        """Replace that flux."""

    def transported(self, model: Model, block: Block, i: int) -> State: ...

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State: ...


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
    derived: Array,
    work: Array,
    first: int,
    stop: int,
    stride: int,
    dt: float,
    dx: float,
    turned: bool,
) -> Block:
    """For `inline` callers only: the block holds no reference to its arrays.

    `rows` hold a whole line of cells, and `derived` starts where the block does.
    """
    states, size = rows[:, (first - GHOSTS) * stride :], (stop - first + 2 * GHOSTS) * stride
    return Block(states, derived, work, size, stride, dt, dt / dx, turned, dx)


@componentwise
def conservative_update(u: float, left_flux: float, right_flux: float, ratio: float) -> float:
    return u - ratio * (right_flux - left_flux)


@inline
def with_source(model: Model, u: State, moved: State, dt: float, age: float) -> State:
    """The source acts along with transport, or after it where only that stays admissible."""
    result = model.after_source(u, moved, dt, age)
    if not model.admissible(result) and model.admissible(moved):
        return model.after_source(moved, moved, dt, 0.0)
    return result


def first_order(cls: Class) -> Class:
    """Class decorator: the methods that a stepper lacks are those of a monotone scheme."""
    for name, method in {
        "eased": lambda self, dt, steps: dt,
        "derived": lambda self, model, u: model.flux(u),
        "prepare": lambda self, model, block: None,
        "mark_shocks": lambda self, model, derived, cells, sizes, marks: None,
        "secure": lambda self, model, block: None,
        "with_source": lambda self, model, u, moved, dt: with_source(model, u, moved, dt, 0.0),
    }.items():
        if not hasattr(cls, name):
            setattr(cls, name, method)
    return cls
