"""The classical Lax-Friedrichs scheme of the paper.

Index i of a block is one state, and i -+ stride are its neighbours in space. `block.derived` holds
the flux f of each state, and `ratio` is dt/dx.
"""

from typing import Any, NamedTuple

from hyperuq.core.grid import Grid1D
from hyperuq.core.model import Model
from hyperuq.core.scheme import Block, SchemeTraits, Stepper, define_scheme, stepper
from hyperuq.jit.rows import State, componentwise, load, plus, store

_EXPLICIT_ERROR = 0.01  # the relative error that explicit steps of the source may cause in a run


@componentwise
def _step(left: float, right: float, left_flux: float, right_flux: float, ratio: float) -> float:
    """Return u_j = (u_(j-1) + u_(j+1))/2 - dt/(2 dx) (f_(j+1) - f_(j-1)).

    Its projection onto the polynomials is (3.1).
    """
    return 0.5 * (left + right - ratio * (right_flux - left_flux))


def _transported(scheme: Stepper, model: Model, block: Block, i: int) -> State:
    """Return the state at index i after a Lax-Friedrichs step, without the source."""
    left, right = i - block.stride, i + block.stride
    return _step(
        load(model, block.states, left),
        load(model, block.states, right),
        load(model, block.derived, left),
        load(model, block.derived, right),
        block.ratio,
    )


def _face_flux(scheme: Stepper, model: Model, block: Block, i: int) -> State:
    """Return Rusanov's flux at a boundary face.

    The Lax-Friedrichs flux would let in half of the ghost cell's state, however short the step.
    """
    left, right = load(model, block.states, i), load(model, block.states, i + block.stride)
    return model.first_order_flux(left, right, model.flux(left), model.flux(right), block.width)


def _impose(scheme: Stepper, model: Model, block: Block, i: int, side: int, flux: State) -> None:
    """Set the ghost cell's flux so that the numerical flux at the boundary face is `flux`.

    This solves flux = (f_ghost + f_interior)/2 - dx/(2 dt) (u_right - u_left) for f_ghost. The face
    is to the right of index i, and `side` is 0 at the left boundary and 1 at the right.
    """
    ghost, interior = (i + block.stride, i) if side else (i, i + block.stride)
    jump = plus(load(model, block.states, i + block.stride), -1.0, load(model, block.states, i))
    central_part = plus(plus(flux, 1.0, flux), -1.0, load(model, block.derived, interior))
    store(block.derived, ghost, plus(central_part, 1 / block.ratio, jump))


@define_scheme(
    "lax_friedrichs",
    SchemeTraits(
        order=1,
        default_cfl=0.95,
        work_arrays=0,
        observed_orders=(0.4, 1.0),
        nanoseconds=1.5,
        averages_neighbours=True,
    ),
)
@stepper
class LaxFriedrichs(NamedTuple):
    """The Lax-Friedrichs scheme, with the source integrated by the model's `after_source`."""

    def stepper_for(self, model: Model, grid: Grid1D, final_time: float) -> Any:
        """Return the stepper. It takes the paper's explicit step of M1's source, if accurate."""
        error = model.explicit_source_error(grid.cfl * grid.width(), final_time)
        return WithExplicitSource() if error <= _EXPLICIT_ERROR else self

    transported, face_flux, impose = _transported, _face_flux, _impose  # type: ignore[misc]


@stepper
class WithExplicitSource(NamedTuple):
    """The Lax-Friedrichs scheme, then a forward Euler step of the source, as in section 4.1."""

    transported, face_flux, impose = _transported, _face_flux, _impose  # type: ignore[misc]

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State:
        """Add dt times the source to `moved`, the state after the transport step."""
        return plus(moved, dt, model.source(moved))
