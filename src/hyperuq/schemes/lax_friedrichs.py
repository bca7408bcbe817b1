"""The classical Lax-Friedrichs scheme of the paper."""

from typing import Any, NamedTuple

from hyperuq.compiled.rows import State, componentwise, load, plus, store
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import Grid, cell_width
from hyperuq.schemes.interface import Block, first_order, register_scheme

_EXPLICIT_ERROR = 0.01


@componentwise
def _step(left: float, right: float, left_flux: float, right_flux: float, ratio: float) -> float:
    return 0.5 * (left + right - ratio * (right_flux - left_flux))


def _transported(scheme: Any, model: Model, block: Block, i: int) -> State:
    left, right = i - block.stride, i + block.stride
    return _step(
        load(model, block.states, left),
        load(model, block.states, right),
        load(model, block.derived, left),
        load(model, block.derived, right),
        block.ratio,
    )


def _face_flux(scheme: Any, model: Model, block: Block, i: int) -> State:
    """Rusanov's. The scheme's own would let half of a ghost in, however short the step."""
    left, right = load(model, block.states, i), load(model, block.states, i + block.stride)
    return model.safe_flux(left, right, model.flux(left), model.flux(right), block.width)


def _impose(scheme: Any, model: Model, block: Block, i: int, side: int, flux: State) -> None:
    """Give the ghost the flux with which `_step` has this one at the face."""
    ghost, edge = (i + block.stride, i) if side else (i, i + block.stride)
    jump = plus(load(model, block.states, i + block.stride), -1.0, load(model, block.states, i))
    rest = plus(plus(flux, 1.0, flux), -1.0, load(model, block.derived, edge))
    store(block.derived, ghost, plus(rest, 1 / block.ratio, jump))


@register_scheme("lax_friedrichs", order=1, default_cfl=0.95, work_arrays=0)
@first_order
class LaxFriedrichs(NamedTuple):
    def fitted(self, model: Model, grid: Grid, final_time: float) -> Any:
        """The paper's explicit step of M1's source serves for as long as it is accurate."""
        if "explicit_source_error" not in model.provides:
            return self
        error = model.explicit_source_error(grid.cfl * cell_width(grid), final_time)
        return WithExplicitSource() if error <= _EXPLICIT_ERROR else self

    transported, face_flux, impose = _transported, _face_flux, _impose  # type: ignore[misc]


@first_order
class WithExplicitSource(NamedTuple):
    transported, face_flux, impose = _transported, _face_flux, _impose  # type: ignore[misc]

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State:
        return plus(moved, dt, model.source(moved))
