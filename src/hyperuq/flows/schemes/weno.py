"""The WENO-Z scheme (Borges, Carmona, Costa and Don 2008): fifth order in space, third in time.

It is a finite difference scheme, in the form of Jiang, Shu and Zhang (2013): the states are
interpolated to the faces in characteristic variables, and their numerical flux gets a correction
of higher order. Time steps use the three-stage SSP Runge-Kutta method (Shu and Osher 1988), each
of whose Euler steps keeps every state admissible.

Below, a, b, c and d are the four successive differences of the five values in a stencil.
"""

import math
from typing import NamedTuple

from hyperuq.core.grid import Grid1D, Pair
from hyperuq.core.hooks import rusanov_flux
from hyperuq.core.model import Model
from hyperuq.core.scheme import Block, SchemeTraits, define_scheme, stepper, with_source
from hyperuq.flows.schemes.rusanov import after_fluxes, conservative_update, rusanov_fluxes
from hyperuq.flows.stiff import fastest_rate_squared
from hyperuq.jit.arithmetic import dot
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, between, componentwise, load, plus, store

_FLUX, _LEFT_FACE, _RIGHT_FACE, _CELL_FLUX, _SPEED = range(5)  # the work arrays
_SAFE_FLUX, _SAFE_STATE, _ACCEPTABLE = (_LEFT_FACE, _RIGHT_FACE, _CELL_FLUX)  # reused when free
_TINY = 1e-90  # WENO's epsilon. It only prevents 0 / 0, so that the units do not matter
# A characteristic field with less than this fraction of all fields' squared differences counts as
# smooth, even where it is constant.
_NOISE_LEVEL = 0.01
# The ratio of two smoothness indicators from which a jump is suspected; certain at twice that.
_JUMP_RATIO = 2.0
_SHORTER, _SHORT_STEPS = 0.7, 14  # to resolve a source's initial layer, however thin
# A run with a source takes at least this many steps, times sqrt(cells). The source's error then
# falls as the grid is refined, and so shows in a comparison of grids.
_FEWEST_STEPS = 4
_MARGIN = 1.05  # keeps a limited state off the boundary of the admissible set
_HALVINGS = 4  # of a flux correction that makes a state too fast, before it is dropped


@componentwise
def _outer_indicator(far: float, near: float, floor: float) -> float:
    """Return the smoothness indicator beta of a one-sided stencil, plus `floor` as epsilon.

    `near` and `far` are the two differences of its three values.
    """
    return 13 / 12 * (near - far) ** 2 + 0.25 * (3 * near - far) ** 2 + floor


@componentwise
def _central_indicator(back: float, forth: float, floor: float) -> float:
    """Return the smoothness indicator beta of the central stencil, plus `floor` as epsilon."""
    return 13 / 12 * (forth - back) ** 2 + 0.25 * (back + forth) ** 2 + floor


@componentwise
def _weight(own: float, one: float, other: float, back: float, forth: float) -> float:
    """Return the WENO-Z factor 1 + tau_5 / beta of a stencil, times the product of all three betas.

    Its beta is `own`, and tau_5 = |back - forth|, from the two one-sided stencils. The common
    product saves the divisions.
    """
    return (own + abs(back - forth)) * (one * other)


@componentwise
def _to_face(
    a: float, b: float, c: float, d: float, back: float, own: float, forth: float
) -> float:
    """Return the WENO interpolant at the right face, minus the stencil's middle value.

    `back`, `own` and `forth` are the nonlinear factors of the linear weights 1/16, 10/16 and 5/16.
    """
    change = back * (7 * b - 3 * a) + 10 * own * (b + 3 * c) + 5 * forth * (5 * c - d)
    return 0.125 * change / (back + 10 * own + 5 * forth)


@componentwise
def _towards_minmod(
    change: float, b: float, c: float, back: float, own: float, forth: float
) -> float:
    """Blend a change towards minmod(b, c) / 2, the more so the more the three betas differ."""
    share = min(max(max(back, own, forth) / min(back, own, forth) / _JUMP_RATIO - 1, 0.0), 1.0)
    return change + share * (0.5 * min(max(b, min(c, 0.0)), max(c, 0.0)) - change)


class _PureWeno(NamedTuple):
    """Leaves the WENO interpolation as it is, for the built-in models."""

    def tamed(self, change: State, b: State, c: State, roughness: tuple[State, ...]) -> State:
        return change


class _MinmodAtJumps(NamedTuple):
    """Falls back on the minmod limiter at jumps, for a user's model.

    With a nonconvex flux, WENO would converge to a wrong shock (Kurganov, Petrova and Popov 2007).
    """

    def tamed(self, change: State, b: State, c: State, roughness: tuple[State, ...]) -> State:
        return _towards_minmod(change, b, c, roughness[0], roughness[1], roughness[2])


@inline
def _to_faces(
    kind: _PureWeno | _MinmodAtJumps, a: State, b: State, c: State, d: State, floor: float
) -> tuple[State, State]:
    """Return (w - w_left, w_right - w), for the middle value w and its WENO face values."""
    back, forth = _outer_indicator(a, b, floor), _outer_indicator(d, c, floor)
    own = _central_indicator(b, c, floor)
    first, last = _weight(back, own, forth, back, forth), _weight(forth, own, back, back, forth)
    middle = _weight(own, back, forth, back, forth)
    fall = kind.tamed(_to_face(d, c, b, a, last, middle, first), b, c, (back, own, forth))
    return fall, kind.tamed(_to_face(a, b, c, d, first, middle, last), b, c, (back, own, forth))


@componentwise
def _correction(a: float, b: float, d: float, e: float) -> float:
    """Return the high-order flux correction 7/5760 dx^4 f_xxxx - 1/24 dx^2 f_xx at a face.

    Here a, b and d, e are the two differences of f on each side of the face. The correction is
    bounded, so that it does not run ahead of a jump. Smooth data stay far below the bound.
    """
    bound = 0.25 * min(abs(a) + abs(b), abs(d) + abs(e))
    return min(max(19 / 3840 * (e - a) - 118 / 3840 * (d - b), -bound), bound)


@inline
def _difference(model: Model, rows: Array, i: int, stride: int) -> State:
    return plus(load(model, rows, i + stride), -1.0, load(model, rows, i))


@inline
def _whole_vectors(start: int, stop: int) -> tuple[Pair, Pair]:
    """Cover a range with two overlapping ones, whose lengths are multiples of 8 if it has room.

    The scalar remainder of a long vectorised loop costs more than computing some values twice.
    """
    whole = start + ((stop - start) & -8)
    return (start, whole), (max(stop - 8, start) if whole < stop else stop, stop)


@define_scheme(
    "weno",
    SchemeTraits(
        order=5,
        default_cfl=0.8,
        work_arrays=5,
        observed_orders=(1.0, 2.5),
        nanoseconds=13.0,
        stages=(0.0, 3 / 4, 1 / 3),
        point_values=True,
    ),
)
class Weno(NamedTuple):
    """The WENO-Z scheme, which has no options."""

    def stepper_for(self, model: Model, grid: Grid1D, final_time: float) -> "Stage":
        traits, steps = model.traits, _FEWEST_STEPS * math.sqrt(grid.cells)
        kind, longest = _PureWeno() if traits.built_in else _MinmodAtJumps(), final_time / steps
        return Stage(
            kind, _NOISE_LEVEL * traits.has_waves, traits.is_2d, traits.has_source, longest
        )


@stepper
class Stage(NamedTuple):
    """One Runge-Kutta stage of the WENO-Z scheme. See `Stepper` for the methods."""

    kind: _PureWeno | _MinmodAtJumps
    faint: float
    is_2d: bool
    has_source: bool
    longest: float  # time step, if there is a source

    def startup_step(self, dt: float, steps: int) -> float:
        """Return dt, shortened for a source: it has its own time scale, above all at the start."""
        short = min(dt, self.longest) * _SHORTER ** max(_SHORT_STEPS - steps, 0)
        return short if self.has_source else dt

    def derived(self, model: Model, u: State) -> State:
        return model.to_primitive(u)

    def prepare(self, model: Model, block: Block) -> None:
        work, stride, size = block.work, block.stride, block.size
        lefts, rights, fluxes = work[_LEFT_FACE], work[_RIGHT_FACE], work[_CELL_FLUX]
        for i in range(size):
            store(fluxes, i, model.flux(load(model, block.states, i)))
        for start, stop in _whole_vectors(2 * stride, size - 2 * stride):
            for i in range(start, stop):
                left, right = self.face_states(model, block, i)
                store(lefts, i, left)
                store(rights, i, right)
        for i in range(2 * stride, size - 3 * stride):
            left, right = load(model, rights, i), load(model, lefts, i + stride)
            correction = _correction(
                _difference(model, fluxes, i - 2 * stride, stride),
                _difference(model, fluxes, i - stride, stride),
                _difference(model, fluxes, i + stride, stride),
                _difference(model, fluxes, i + 2 * stride, stride),
            )
            if self.is_2d:  # a flux that keeps contacts sharp would cause carbuncles
                flux = rusanov_flux(model, left, right, model.flux(left), model.flux(right))
            else:
                flux = model.high_order_flux(left, right, block.width)
            store(work[_FLUX], i, plus(flux, 1.0, correction))
        _limit_fluxes(model, block)

    def face_states(self, model: Model, block: Block, i: int) -> tuple[State, State]:
        """Return the WENO states at a cell's two faces; the cell's own for an inadmissible one."""
        rows, stride, w = block.derived, block.stride, load(model, block.derived, i)
        a = model.to_waves(w, _difference(model, rows, i - 2 * stride, stride))
        b = model.to_waves(w, _difference(model, rows, i - stride, stride))
        c = model.to_waves(w, _difference(model, rows, i, stride))
        d = model.to_waves(w, _difference(model, rows, i + stride, stride))
        floor = self.faint * min(dot(a, a) + dot(b, b), dot(d, d) + dot(c, c)) + _TINY
        back, forth = _to_faces(self.kind, a, b, c, d, floor)
        left = model.to_conserved(plus(w, -1.0, model.from_waves(w, back)))
        right = model.to_conserved(plus(w, 1.0, model.from_waves(w, forth)))
        u = load(model, block.states, i)
        return left if model.admissible(left) else u, right if model.admissible(right) else u

    def face_flux(self, model: Model, block: Block, i: int) -> State:
        return load(model, block.work[_FLUX], i)

    def impose(self, model: Model, block: Block, i: int, side: int, flux: State) -> None:
        store(block.work[_FLUX], i, flux)

    def transported(self, model: Model, block: Block, i: int) -> State:
        return after_fluxes(model, block, block.work[_FLUX], i)

    def staged(
        self, model: Model, start: State, u: State, moved: State, dt: float, kept: float
    ) -> State:
        """Return the stage's result, kept start + (1 - kept) (moved + dt source(u)).

        The source is explicit where that is stable and admissible, which keeps the order. A stiff
        source is integrated along with the stage.
        """
        moved, stage_dt = model.restore_parameters(between(moved, start, kept), u), (1 - kept) * dt
        if self.has_source:
            explicit = plus(moved, stage_dt, model.source(u))
            if fastest_rate_squared(model, u, dt) * dt**2 <= 1 and model.admissible(explicit):
                return explicit
        return with_source(model, between(u, start, kept), moved, stage_dt, 0.0)


@inline
def _limit_fluxes(model: Model, block: Block) -> None:
    """Apply the positivity-preserving flux limiter of Hu, Adams and Shu (2013).

    It blends each flux towards Rusanov's, as far as is needed. A new state is the mean of two
    states: Rusanov's update, plus twice the flux correction of one face or the other. The model's
    `limit` gives the theta that makes those admissible. Nor may they be faster than a solution can
    be, or cells near vacuum would stall the run.
    """
    work, stride, size = block.work, block.stride, block.size
    rusanov_fluxes(model, block, work[_CELL_FLUX], work[_SAFE_FLUX])
    for i in range(2 * stride, size - 2 * stride):
        store(work[_SAFE_STATE], i, after_fluxes(model, block, work[_SAFE_FLUX], i))
    speeds, acceptable, rejected = work[_SPEED, 0], work[_ACCEPTABLE, 0], 0
    for i in range(2 * stride, size - 2 * stride):
        speeds[i] = model.reachable_speed(load(model, block.states, i)) ** 2
    for i in range(2 * stride, size - 3 * stride):
        acceptable[i] = is_acceptable = _is_acceptable(model, block, i, load(model, work[_FLUX], i))
        rejected += not is_acceptable
    for i in range(2 * stride, size - 3 * stride if rejected else 0):
        if acceptable[i]:
            continue
        flux, safe = load(model, work[_FLUX], i), load(model, work[_SAFE_FLUX], i)
        theta = 0.0
        for side in range(2):
            u = _one_face_update(model, block, i, side, flux)
            if not model.admissible(u):
                theta = max(
                    theta, model.limit(load(model, work[_SAFE_STATE], i + side * stride), u)
                )
        share, limited = (1 - theta) / _MARGIN, safe
        for _ in range(_HALVINGS):
            if _is_acceptable(model, block, i, between(safe, flux, share)):
                limited = between(safe, flux, share)
                break
            share *= 0.5
        store(work[_FLUX], i, limited)


@inline
def _one_face_update(model: Model, block: Block, i: int, side: int, flux: State) -> State:
    """Return Rusanov's update of a cell, plus twice the flux correction at one of its faces.

    The face is the right one of index i. The cell is to its left (side 0) or its right (side 1).
    """
    state = load(model, block.work[_SAFE_STATE], i + side * block.stride)
    double_ratio = (2 - 4 * side) * _MARGIN * block.ratio
    return conservative_update(state, load(model, block.work[_SAFE_FLUX], i), flux, double_ratio)


@inline
def _is_acceptable(model: Model, block: Block, i: int, flux: State) -> bool:
    """Tell whether a flux leaves the cells on both sides of a face admissible and slow enough."""
    left, right = (
        _one_face_update(model, block, i, 0, flux),
        _one_face_update(model, block, i, 1, flux),
    )
    speeds = block.work[_SPEED, 0]
    fastest = max(model.bounded_speed_squared(left), model.bounded_speed_squared(right))
    is_slow = fastest <= max(speeds[i], speeds[i + block.stride])
    return is_slow & model.admissible(left) & model.admissible(right)
