"""The MUSCL-Hancock scheme, of second order in space and time, source terms included.

It reconstructs the primitive fields with limited slopes, advances the face states by half a time
step, and takes the numerical flux between them. Slopes are limited in characteristic variables if
the model defines those (`to_waves`).
"""

import math
from typing import Literal, NamedTuple

from hyperuq.core.grid import GHOSTS, Grid1D, Pair
from hyperuq.core.model import Model, checked_speed, faster
from hyperuq.core.scheme import FASTEST, Block, SchemeTraits, define_scheme, with_source
from hyperuq.flows.schemes.rusanov import after_fluxes, conservative_update, rusanov_fluxes
from hyperuq.flows.two_dimensions.carbuncle import STRONGEST_FLAG
from hyperuq.flows.two_dimensions.swapped_axes import in_own_frame
from hyperuq.jit.inlining import inline
from hyperuq.jit.linking import mask_remainders
from hyperuq.jit.rows import Array, State, componentwise, from_bits, load, plus, store, to_bits

_LEFT_FACE, _RIGHT_FACE, _SAFE_FLUX, _SAFE_STATE, _FLUX = range(5)  # the work arrays
_MARGIN = 1.05  # keeps round-off from carrying a state out of the admissible set
_SEARCH_CHUNK = 32  # values that are searched for a shock together
# (of_small, of_large, smooth) for `_slope`. Superbee keeps contacts sharp, but squares off smooth
# waves. The last two take MC's slope where the two differences are close to each other.
_LIMITERS = {
    "minmod": (1.0, 1.0, 0.0),
    "mc": (2.0, 1.0, 1e300),
    "superbee": (2.0, 1.0, 0.0),
    "blend": (2.0, 1.0, 1.2),
    "steep": (2.0, 2.0, 1.2),
}
# Both are for a model with `to_waves`, whose wave strengths are relative. Differences that agree
# to within _NOISE_LEVEL come from smooth data or from noise, and are not steepened. The first
# _SHORT_STEPS time steps are shortened.
_NOISE_LEVEL, _SHORT_STEPS = 0.01, 3


@componentwise
def _slope(
    back: float, forth: float, of_small: float, of_large: float, smooth: float, faint: float
) -> float:
    """Return the limited slope, from a backward and a forward difference.

    It is 0 if their signs differ. Otherwise, with their magnitudes a <= b, its magnitude is

        min(of_small a, of_large b, max((a + b) / 2, 2 b - faint - smooth a)).

    This family includes the minmod, monotonised central (MC) and superbee limiters.
    """
    small, large = min(abs(back), abs(forth)), max(abs(back), abs(forth))
    size = max(0.5 * (small + large), 2 * large - faint - smooth * small)
    size = min(of_small * small, of_large * large, size)
    return math.copysign(size, forth) if back * forth > 0 else 0.0


@inline
def _top_speed(model: Model, left: State, right: State) -> float:
    return faster(checked_speed(model, left), checked_speed(model, right))


@inline
def _shock_at(model: Model, primitive: Array, i: int, stride: int) -> float:
    """Return the shock strength, from 0 to 1, between the two neighbours of index i."""
    left, right = load(model, primitive, i - stride), load(model, primitive, i + stride)
    return model.shock_strength(left, right)


def _default_limiter(model: Model, by_waves: bool) -> str:
    if not model.traits.built_in:
        return "minmod"  # with a nonconvex flux, compressive limiters converge to a wrong shock
    if by_waves:
        return "steep"
    return "mc" if len(model.conserved) > 1 else "blend"


@define_scheme(
    "muscl",
    SchemeTraits(
        order=2, default_cfl=0.8, work_arrays=5, observed_orders=(1.0, 1.6), nanoseconds=4.5
    ),
)
class Muscl(NamedTuple):
    """The options of the MUSCL-Hancock scheme."""

    limiter: Literal["auto", "minmod", "mc", "superbee", "blend", "steep"] = "auto"

    def stepper_for(self, model: Model, grid: Grid1D, final_time: float) -> "Hancock":
        by_waves = model.traits.has_waves
        name = _default_limiter(model, by_waves) if self.limiter == "auto" else self.limiter
        faint = _NOISE_LEVEL if by_waves and name in ("blend", "steep") else 0.0
        return Hancock(*_LIMITERS[name], faint, _SHORT_STEPS if by_waves else 0)


class Hancock(NamedTuple):
    """The MUSCL-Hancock step. See `Stepper` for the methods, and `_slope` for the parameters."""

    of_small: float
    of_large: float
    smooth: float
    faint: float
    short_steps: int

    def startup_step(self, dt: float, steps: int) -> float:
        """Return dt, shortened in the first steps of a run.

        A jump in the initial data sends out waves that are faster than those of any cell.
        """
        return dt * 0.5 ** max(self.short_steps - steps, 0)

    def derived(self, model: Model, u: State) -> State:
        return model.to_primitive(u)

    def prepare(self, model: Model, block: Block) -> None:
        """Compute the face states at half a time step, and the numerical fluxes between them.

        A face state near vacuum can be admissible, and yet far too fast for this step. Its cell
        then falls back to first order. That is rare, so it is checked along with the fluxes.
        """
        mask_remainders()
        lefts, rights, stride = block.work[_LEFT_FACE], block.work[_RIGHT_FACE], block.stride
        first, last, checked = (GHOSTS - 1) * stride, block.size - GHOSTS * stride, False
        for i in range(first, last + stride):
            left, right = self.face_states(model, block, i)
            store(lefts, i, left)
            store(rights, i, right)
        while True:
            max_speed = 0
            for i in range(first, last):
                left, right = load(model, rights, i), load(model, lefts, i + stride)
                store(block.work[_FLUX], i, model.high_order_flux(left, right, block.width))
                max_speed = max(max_speed, to_bits(_top_speed(model, left, right)))
            for i in range(stride):  # the outermost faces, which have no flux
                left, right = load(model, lefts, first + i), load(model, rights, last + i)
                max_speed = max(max_speed, to_bits(_top_speed(model, left, right)))
            if checked or from_bits(max_speed) * block.ratio <= FASTEST:
                return
            checked = True
            for i in range(first, last + stride):
                u = load(model, block.states, i)
                left, right = load(model, lefts, i), load(model, rights, i)
                slow = _top_speed(model, left, right) * block.ratio <= FASTEST
                store(lefts, i, left if slow else u)
                store(rights, i, right if slow else u)

    def slope(self, back: State, forth: State) -> State:
        """Apply the slope limiter to each component of a backward and a forward difference."""
        return _slope(back, forth, self.of_small, self.of_large, self.smooth, self.faint)

    def face_states(self, model: Model, block: Block, i: int) -> tuple[State, State]:
        """Return the states at a cell's left and right face, after Hancock's half-step predictor.

        The model's `limit_face_state` may move them back towards the cell's state.
        """
        w = load(model, block.derived, i)
        back = plus(w, -1.0, load(model, block.derived, i - block.stride))
        forth = plus(load(model, block.derived, i + block.stride), -1.0, w)
        slope = model.limited_slope(w, back, forth, self)
        left = model.to_conserved(plus(w, -0.5, slope))
        right = model.to_conserved(plus(w, 0.5, slope))
        to_left = model.predicted_face(w, slope, -0.5, 0.5 * block.ratio)
        to_right = model.predicted_face(w, slope, 0.5, 0.5 * block.ratio)
        left = in_own_frame(model, block.turned, left, to_left, 0.5 * block.dt)
        right = in_own_frame(model, block.turned, right, to_right, 0.5 * block.dt)
        u = load(model, block.states, i)
        return model.limit_face_state(u, left, back, forth), model.limit_face_state(
            u, right, back, forth
        )

    def enforce_admissibility(self, model: Model, block: Block) -> None:
        """Replace a numerical flux by Rusanov's where it could make a new state inadmissible.

        The new state is the mean of two states: Rusanov's update, plus twice the flux correction
        of one face or the other. If both are admissible, so is their mean, by convexity.
        """
        work, stride, double_ratio = block.work, block.stride, 2 * _MARGIN * block.ratio
        safe_states = work[_SAFE_STATE]
        for i in range(block.size):
            store(safe_states, i, model.flux(load(model, block.states, i)))  # f(u), temporarily
        rusanov_fluxes(model, block, safe_states, work[_SAFE_FLUX])
        for i in range(stride, block.size - stride):
            store(safe_states, i, after_fluxes(model, block, work[_SAFE_FLUX], i))
        for i in range((GHOSTS - 1) * stride, block.size - GHOSTS * stride):
            flux, safe = load(model, work[_FLUX], i), load(model, work[_SAFE_FLUX], i)
            behind, ahead = load(model, safe_states, i), load(model, safe_states, i + stride)
            left = conservative_update(behind, safe, flux, double_ratio)
            right = conservative_update(ahead, flux, safe, double_ratio)
            is_admissible = model.admissible(left) and model.admissible(right)
            store(work[_FLUX], i, flux if is_admissible else safe)

    def flag_shocks(
        self, model: Model, primitive: Array, cells: Pair, sizes: Pair, shock_flags: Array
    ) -> None:
        """Set the shock flags of the carbuncle fix, for a range of a grid line's cells.

        `sizes` are the stride and the number of grid lines. The flags are stored transposed, in
        the order in which the second sweep reads them.
        """
        stride, lines = sizes
        end = (GHOSTS + cells[1]) * stride
        for start in range((GHOSTS + cells[0]) * stride, end, _SEARCH_CHUNK):
            stop, found = min(start + _SEARCH_CHUNK, end), 0
            for i in range(start, stop):
                found |= to_bits(_shock_at(model, primitive, i, stride))
            for i in range(start, stop if found else start):
                flag = int(STRONGEST_FLAG * _shock_at(model, primitive, i, stride))
                if flag > 0:
                    shock_flags[(i // stride - GHOSTS) * lines * stride + i % stride] = flag

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        return load(model, block.work[_FLUX], i)

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        store(block.work[_FLUX], i, flux)

    def transported(self, model: Model, block: Block, i: int) -> State:
        """Return the conservative update of index i, without the pointwise source.

        The model's `add_bed_slope_source` adds a well-balanced source, such as the bed slope's,
        from the two face states. Its `restore_parameters` restores the parameters that the state
        carries.
        """
        u = after_fluxes(model, block, block.work[_FLUX], i)
        left = load(model, block.work[_LEFT_FACE], i)
        right = load(model, block.work[_RIGHT_FACE], i)
        return model.add_bed_slope_source(
            model.restore_parameters(u, left), left, right, block.ratio
        )

    def with_source(self, model: Model, u: State, moved: State, dt: float) -> State:
        return with_source(model, u, moved, dt, 0.5)
