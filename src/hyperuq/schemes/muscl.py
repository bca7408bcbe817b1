"""MUSCL-Hancock on primitive variables: second order in space and time, sources included.

The flux at a face falls back on Rusanov's wherever it would endanger admissibility.
"""

from typing import Literal, NamedTuple

from hyperuq.compiled.rows import State, componentwise, load, plus, store
from hyperuq.models.interface import Model, checked_speed, faster, is_built_in
from hyperuq.schemes.grid import Grid
from hyperuq.schemes.interface import Block, conservative_update, register_scheme, with_source
from hyperuq.schemes.rusanov import rusanov_fluxes, transported

_PRIMITIVE, _LEFT_FACE, _RIGHT_FACE, _SAFE_FLUX, _SAFE_STATE, _FLUX = range(6)
_MARGIN = 1.05  # keeps round-off from carrying a state over the boundary
_FASTEST_FACE = 1.25  # in cells a step
# `steepest` and `smooth` of `_slope`. Superbee keeps contacts sharp, but squares off smooth waves;
# the blend takes MC's slope where the two differences are within about 20 % of each other.
_LIMITERS = {"minmod": (1.0, 0.0), "mc": (2.0, 1e300), "superbee": (2.0, 0.0), "blend": (2.0, 1.2)}


@componentwise
def _slope(left: float, centre: float, right: float, steepest: float, smooth: float) -> float:
    backward, forward = centre - left, right - centre
    small, large = min(abs(backward), abs(forward)), max(abs(backward), abs(forward))
    size = min(steepest * small, large, max(0.5 * (small + large), 2 * large - smooth * small))
    return 0.0 if backward * forward <= 0 else size if forward > 0 else -size


@register_scheme("muscl", order=2, default_cfl=0.8, work_arrays=6)
class Muscl(NamedTuple):
    limiter: Literal["auto", "minmod", "mc", "superbee", "blend"] = "auto"

    def fitted(self, model: Model, grid: Grid, final_time: float) -> "Hancock":
        """A user's flux may not be convex, and then sharp limiters converge to a wrong shock."""
        usual = "blend" if is_built_in(model) else "minmod"
        usual = "mc" if "surface" in model.primitive and usual == "blend" else usual
        return Hancock(*_LIMITERS[usual if self.limiter == "auto" else self.limiter])


class Hancock(NamedTuple):
    steepest: float
    smooth: float

    def prepare(self, model: Model, block: Block) -> None:
        work, stride = block.work, block.stride
        for i in range(block.size):
            u = load(model, block.states, i)
            store(work[_PRIMITIVE], i, model.to_primitive(u))
            store(work[_FLUX], i, model.flux(u))  # of the cell, until the faces have theirs
        for i in range(stride, block.size - stride):
            left, right = self.face_states(model, block, i)
            store(work[_LEFT_FACE], i, left)
            store(work[_RIGHT_FACE], i, right)
        rusanov_fluxes(model, block, block.states, work[_FLUX], work[_SAFE_FLUX])
        for i in range(stride, block.size - stride):
            safe = transported(model, block, block.states, work[_SAFE_FLUX], i)
            store(work[_SAFE_STATE], i, safe)
        for i in range(stride, block.size - 2 * stride):
            left = load(model, work[_RIGHT_FACE], i)
            right = load(model, work[_LEFT_FACE], i + stride)
            store(work[_FLUX], i, model.riemann_flux(left, right))
        for i in range(stride, block.size - 2 * stride):
            store(work[_FLUX], i, self.admissible_flux(model, block, i))

    def face_states(self, model: Model, block: Block, i: int) -> tuple[State, State]:
        """The reconstruction at both faces of a cell, half a step later."""
        rows, stride = block.work[_PRIMITIVE], block.stride
        u, w = load(model, block.states, i), load(model, rows, i)
        before, after = load(model, rows, i - stride), load(model, rows, i + stride)
        slope = _slope(before, w, after, self.steepest, self.smooth)
        left = model.to_conserved(plus(w, -0.5, slope))
        right = model.to_conserved(plus(w, 0.5, slope))
        left_flux, right_flux = model.flux(left), model.flux(right)
        half = 0.5 * block.ratio
        to_left = model.pushed(
            conservative_update(left, left_flux, right_flux, half), left, right, half
        )
        to_right = model.pushed(
            conservative_update(right, left_flux, right_flux, half), left, right, half
        )
        left = model.after_source(left, to_left, 0.5 * block.dt, 0.0)
        right = model.after_source(right, to_right, 0.5 * block.dt, 0.0)
        # A nearly empty face can be admissible, and yet far too fast for this step.
        speed = faster(checked_speed(model, left), checked_speed(model, right))
        return (left, right) if speed * block.ratio <= _FASTEST_FACE else (u, u)

    def admissible_flux(self, model: Model, block: Block, i: int) -> State:
        """The new state is the mean of two, each Rusanov's plus twice one face's correction.

        If those are admissible, so is the new state.
        """
        flux, safe = load(model, block.work[_FLUX], i), load(model, block.work[_SAFE_FLUX], i)
        left = load(model, block.work[_SAFE_STATE], i)
        right = load(model, block.work[_SAFE_STATE], i + block.stride)
        reach = 2 * _MARGIN * block.ratio
        left = conservative_update(left, safe, flux, reach)
        right = conservative_update(right, flux, safe, reach)
        return flux if model.admissible(left) and model.admissible(right) else safe

    def updated(self, model: Model, block: Block, i: int) -> State:
        u = transported(model, block, block.states, block.work[_FLUX], i)
        left, right = (
            load(model, block.work[_LEFT_FACE], i),
            load(model, block.work[_RIGHT_FACE], i),
        )
        u = model.pushed(model.anchored(u, left), left, right, block.ratio)
        return with_source(model, block, i, u, 0.5)
