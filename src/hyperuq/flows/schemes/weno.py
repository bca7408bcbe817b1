"""WENO-Z (Borges, Carmona, Costa and Don 2008): fifth order in space, and third in time.

It is a scheme of finite differences, in the form of Jiang, Shu and Zhang (2013): the states are
interpolated to the faces, wave by wave, and their flux gets a correction of higher order. A step
is three Euler steps (Shu and Osher 1988), each of which keeps every state admissible.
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

_FLUX, _LEFT_FACE, _RIGHT_FACE, _CELL_FLUX, _SPEED = range(5)
_SAFE_FLUX, _SAFE_STATE, _SOUND = _LEFT_FACE, _RIGHT_FACE, _CELL_FLUX  # once those have served
_TINY = 1e-90  # only keeps 0 / 0 away, so that no unit matters
_FAINT = 0.01  # of all waves' roughness: one with less counts as smooth, even where it is level
_ROUGH = 2.0  # the ratio of two roughnesses from which a jump is suspected; certain at twice that
_SHORTER, _SHORT_STEPS = 0.7, 14  # so that a source's first layer is followed, however thin
_FEWEST_STEPS = 4  # times the root of the cells: its error then falls with the grid, and so shows
_MARGIN = 1.05  # keeps a limited state off the boundary of the admissible set
_HALVINGS = 4  # of a correction that is too fast, before it is given up


@componentwise
def _outer_roughness(far: float, near: float, floor: float) -> float:
    """Of the parabola through a value and its two neighbours on one side, by their differences."""
    return 13 / 12 * (near - far) ** 2 + 0.25 * (3 * near - far) ** 2 + floor


@componentwise
def _inner_roughness(back: float, forth: float, floor: float) -> float:
    return 13 / 12 * (forth - back) ** 2 + 0.25 * (back + forth) ** 2 + floor


@componentwise
def _weight(own: float, one: float, other: float, back: float, forth: float) -> float:
    """1 + |back - forth| / own, times the product of all three roughnesses."""
    return (own + abs(back - forth)) * (one * other)


@componentwise
def _to_face(
    a: float, b: float, c: float, d: float, back: float, own: float, forth: float
) -> float:
    """From the middle of five values to its next face, by their differences and three weights."""
    change = back * (7 * b - 3 * a) + 10 * own * (b + 3 * c) + 5 * forth * (5 * c - d)
    return 0.125 * change / (back + 10 * own + 5 * forth)


@componentwise
def _towards_minmod(
    change: float, b: float, c: float, back: float, own: float, forth: float
) -> float:
    share = min(max(max(back, own, forth) / min(back, own, forth) / _ROUGH - 1, 0.0), 1.0)
    return change + share * (0.5 * min(max(b, min(c, 0.0)), max(c, 0.0)) - change)


class _Sharp(NamedTuple):
    def tamed(self, change: State, b: State, c: State, roughness: tuple[State, ...]) -> State:
        return change


class _Wary(NamedTuple):
    """A flux that is not convex would lead to a wrong shock (Kurganov, Petrova and Popov 2007)."""

    def tamed(self, change: State, b: State, c: State, roughness: tuple[State, ...]) -> State:
        return _towards_minmod(change, b, c, roughness[0], roughness[1], roughness[2])


@inline
def _to_faces(
    kind: _Sharp | _Wary, a: State, b: State, c: State, d: State, floor: float
) -> tuple[State, State]:
    """The fall to the face behind, and the rise to the one ahead."""
    back, forth = _outer_roughness(a, b, floor), _outer_roughness(d, c, floor)
    own = _inner_roughness(b, c, floor)
    first, last = _weight(back, own, forth, back, forth), _weight(forth, own, back, back, forth)
    middle = _weight(own, back, forth, back, forth)
    fall = kind.tamed(_to_face(d, c, b, a, last, middle, first), b, c, (back, own, forth))
    return fall, kind.tamed(_to_face(a, b, c, d, first, middle, last), b, c, (back, own, forth))


@componentwise
def _correction(a: float, b: float, d: float, e: float) -> float:
    """7/5760 dx^4 f_xxxx - 1/24 dx^2 f_xx, from the two differences of f on each side of a face.

    Smooth data stay far from the bound, which keeps it from running ahead of a jump.
    """
    most = 0.25 * min(abs(a) + abs(b), abs(d) + abs(e))
    return min(max(19 / 3840 * (e - a) - 118 / 3840 * (d - b), -most), most)


@inline
def _rise(model: Model, rows: Array, i: int, stride: int) -> State:
    return plus(load(model, rows, i + stride), -1.0, load(model, rows, i))


@inline
def _whole_vectors(start: int, stop: int) -> tuple[Pair, Pair]:
    """Two ranges that overlap: a long loop's scalar remainder costs more than doing some twice."""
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
    def fitted(self, model: Model, grid: Grid1D, final_time: float) -> "Stage":
        traits, steps = model.traits, _FEWEST_STEPS * math.sqrt(grid.cells)
        kind, longest = _Sharp() if traits.built_in else _Wary(), final_time / steps
        return Stage(kind, _FAINT * traits.has_waves, traits.in_plane, traits.has_source, longest)


@stepper
class Stage(NamedTuple):
    kind: _Sharp | _Wary
    faint: float
    in_plane: bool
    has_source: bool
    longest: float

    def eased(self, dt: float, steps: int) -> float:
        """A source has a pace of its own, most of all at the start."""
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
                _rise(model, fluxes, i - 2 * stride, stride),
                _rise(model, fluxes, i - stride, stride),
                _rise(model, fluxes, i + stride, stride),
                _rise(model, fluxes, i + 2 * stride, stride),
            )
            if self.in_plane:  # a flux that keeps contacts sharp would let a shock break up
                flux = rusanov_flux(model, left, right, model.flux(left), model.flux(right))
            else:
                flux = model.sharp_flux(left, right, block.width)
            store(work[_FLUX], i, plus(flux, 1.0, correction))
        _limit_fluxes(model, block)

    def face_states(self, model: Model, block: Block, i: int) -> tuple[State, State]:
        rows, stride, w = block.derived, block.stride, load(model, block.derived, i)
        a = model.to_waves(w, _rise(model, rows, i - 2 * stride, stride))
        b = model.to_waves(w, _rise(model, rows, i - stride, stride))
        c = model.to_waves(w, _rise(model, rows, i, stride))
        d = model.to_waves(w, _rise(model, rows, i + stride, stride))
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
        """An explicit source keeps the order. A stiff one is integrated along with the stage."""
        moved, own = between(moved, start, kept), (1 - kept) * dt
        if self.has_source:
            explicit = plus(moved, own, model.source(u))
            if fastest_rate_squared(model, u, dt) * dt**2 <= 1 and model.admissible(explicit):
                return explicit
        return with_source(model, between(u, start, kept), moved, own, 0.0)


@inline
def _limit_fluxes(model: Model, block: Block) -> None:
    """Blend each towards Rusanov's, as far as is needed (Hu, Adams and Shu 2013).

    A new state is the mean of two, each Rusanov's plus twice what one face adds to its flux. The
    model's `limit` makes those admissible. They must not be faster than a solution can be either,
    or nearly empty cells would stall the run.
    """
    work, stride, size = block.work, block.stride, block.size
    rusanov_fluxes(model, block, work[_CELL_FLUX], work[_SAFE_FLUX])
    for i in range(2 * stride, size - 2 * stride):
        store(work[_SAFE_STATE], i, after_fluxes(model, block, work[_SAFE_FLUX], i))
    speeds, sound, doubts = work[_SPEED, 0], work[_SOUND, 0], 0
    for i in range(2 * stride, size - 2 * stride):
        speeds[i] = model.reachable_speed(load(model, block.states, i)) ** 2
    for i in range(2 * stride, size - 3 * stride):
        sound[i] = is_sound = _is_sound(model, block, i, load(model, work[_FLUX], i))
        doubts += not is_sound
    for i in range(2 * stride, size - 3 * stride if doubts else 0):
        if sound[i]:
            continue
        flux, safe = load(model, work[_FLUX], i), load(model, work[_SAFE_FLUX], i)
        theta = 0.0
        for side in range(2):
            u = _at_worst(model, block, i, side, flux)
            if not model.admissible(u):
                theta = max(
                    theta, model.limit(load(model, work[_SAFE_STATE], i + side * stride), u)
                )
        share, found = (1 - theta) / _MARGIN, safe
        for _ in range(_HALVINGS):
            if _is_sound(model, block, i, between(safe, flux, share)):
                found = between(safe, flux, share)
                break
            share *= 0.5
        store(work[_FLUX], i, found)


@inline
def _at_worst(model: Model, block: Block, i: int, side: int, flux: State) -> State:
    """That state on one side of the right face of index i."""
    state = load(model, block.work[_SAFE_STATE], i + side * block.stride)
    reach = (2 - 4 * side) * _MARGIN * block.ratio
    return conservative_update(state, load(model, block.work[_SAFE_FLUX], i), flux, reach)


@inline
def _is_sound(model: Model, block: Block, i: int, flux: State) -> bool:
    left, right = _at_worst(model, block, i, 0, flux), _at_worst(model, block, i, 1, flux)
    speeds = block.work[_SPEED, 0]
    fastest = max(model.bounded_speed_squared(left), model.bounded_speed_squared(right))
    is_slow = fastest <= max(speeds[i], speeds[i + block.stride])
    return is_slow & model.admissible(left) & model.admissible(right)
