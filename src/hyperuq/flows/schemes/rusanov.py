"""Rusanov's scheme (local Lax-Friedrichs), of first order. Its flux is

    F = (f(u_l) + f(u_r)) / 2 - s (u_r - u_l) / 2,

where s bounds the wave speeds between the two states. The schemes of higher order fall back on it
to keep states admissible.
"""

from typing import NamedTuple

from hyperuq.core.grid import Grid1D
from hyperuq.core.model import Model
from hyperuq.core.scheme import Block, SchemeTraits, define_scheme, stepper
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, componentwise, load, store


@inline
def rusanov_fluxes(model: Model, block: Block, fluxes: Array, faces: Array) -> None:
    """Set faces[:, i] to the numerical flux at the right face of index i, from the cells' f(u).

    It is the model's `first_order_flux`, which keeps states admissible: by default Rusanov's.
    """
    for i in range(block.size - block.stride):
        left, right = load(model, block.states, i), load(model, block.states, i + block.stride)
        left_flux, right_flux = load(model, fluxes, i), load(model, fluxes, i + block.stride)
        store(faces, i, model.first_order_flux(left, right, left_flux, right_flux, block.width))


@componentwise
def conservative_update(u: float, left_flux: float, right_flux: float, ratio: float) -> float:
    return u - ratio * (right_flux - left_flux)


@inline
def after_fluxes(model: Model, block: Block, fluxes: Array, i: int) -> State:
    """Return the conservative update u_i - dt/dx (F_{i+1/2} - F_{i-1/2}).

    The model's `flux_for_right_cell` corrects the left flux for a force at that interface, as at a
    step in the bed.
    """
    left, right = (
        model.flux_for_right_cell(load(model, fluxes, i - block.stride)),
        load(model, fluxes, i),
    )
    return conservative_update(load(model, block.states, i), left, right, block.ratio)


@define_scheme(
    "rusanov",
    SchemeTraits(
        order=1, default_cfl=0.9, work_arrays=1, observed_orders=(0.4, 1.0), nanoseconds=1.5
    ),
)
@stepper
class Rusanov(NamedTuple):
    """Rusanov's scheme. It has no options, and is its own `Stepper`; see there for the methods."""

    def stepper_for(self, model: Model, grid: Grid1D, final_time: float) -> "Rusanov":
        return self

    def prepare(self, model: Model, block: Block) -> None:
        rusanov_fluxes(model, block, block.derived, block.work[0])

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        return load(model, block.work[0], i)

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        store(block.work[0], i, flux)

    def transported(self, model: Model, block: Block, i: int) -> State:
        return after_fluxes(model, block, block.work[0], i)
