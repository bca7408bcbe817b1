"""The classical Lax-Friedrichs scheme of the paper."""

from typing import Any, NamedTuple

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import State, componentwise, load, plus
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import Grid, cell_width
from hyperuq.schemes.interface import Block, register_scheme, with_source

_EXPLICIT_ERROR = 0.01


@componentwise
def _step(left: float, right: float, left_flux: float, right_flux: float, ratio: float) -> float:
    return 0.5 * (left + right - ratio * (right_flux - left_flux))


@inline
def _transported(model: Model, block: Block, i: int) -> State:
    left, right = i - block.stride, i + block.stride
    return _step(
        load(model, block.states, left),
        load(model, block.states, right),
        load(model, block.fluxes, left),
        load(model, block.fluxes, right),
        block.ratio,
    )


@register_scheme("lax_friedrichs", order=1, default_cfl=0.95, work_arrays=0)
class LaxFriedrichs(NamedTuple):
    def fitted(self, model: Model, grid: Grid, final_time: float) -> Any:
        """The paper's explicit step of M1's source serves for as long as it is accurate."""
        if "explicit_source_error" not in model.provides:
            return self
        error = model.explicit_source_error(grid.cfl * cell_width(grid), final_time)
        return WithExplicitSource() if error <= _EXPLICIT_ERROR else self

    def prepare(self, model: Model, block: Block) -> None:
        """The fluxes of the block are all that this scheme needs."""

    def updated(self, model: Model, block: Block, i: int) -> State:
        return with_source(model, block, i, _transported(model, block, i), 0.0)


class WithExplicitSource(NamedTuple):
    def prepare(self, model: Model, block: Block) -> None:
        pass

    def updated(self, model: Model, block: Block, i: int) -> State:
        u = _transported(model, block, i)
        return plus(u, block.dt, model.source(u))
