"""Rusanov's scheme (local Lax-Friedrichs)."""

from typing import NamedTuple

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import Array, State, load, store
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import Grid
from hyperuq.schemes.interface import Block, conservative_update, register_scheme, with_source


@inline
def rusanov_fluxes(model: Model, block: Block, states: Array, fluxes: Array, faces: Array) -> None:
    """Set faces[:, i], the flux through the right face of index i."""
    for i in range(block.size - block.stride):
        left, right = load(model, states, i), load(model, states, i + block.stride)
        left_flux, right_flux = load(model, fluxes, i), load(model, fluxes, i + block.stride)
        store(faces, i, model.safe_flux(left, right, left_flux, right_flux))


@inline
def transported(model: Model, block: Block, states: Array, fluxes: Array, i: int) -> State:
    left, right = load(model, fluxes, i - block.stride), load(model, fluxes, i)
    return conservative_update(load(model, states, i), model.entering(left), right, block.ratio)


@register_scheme("rusanov", order=1, default_cfl=0.9, work_arrays=1)
class Rusanov(NamedTuple):
    def fitted(self, model: Model, grid: Grid, final_time: float) -> "Rusanov":
        return self

    def prepare(self, model: Model, block: Block) -> None:
        rusanov_fluxes(model, block, block.states, block.fluxes, block.work[0])

    def updated(self, model: Model, block: Block, i: int) -> State:
        u = transported(model, block, block.states, block.work[0], i)
        return with_source(model, block, i, u, 0.0)
