"""What a model is, and how one is registered."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import State, between, componentwise, from_bits, plus, to_bits
from hyperuq.models.planar import add_planar
from hyperuq.models.stiff import after_source, speed_after_source
from hyperuq.models.user_code import (
    check_definition,
    check_spatial,
    name_uniquely,
    private_members,
    share_names,
)
from hyperuq.registry import MODELS

Class = TypeVar("Class", bound=type)
CHECK_THE_MODEL = "check the model's wave_speed, and that its source keeps states admissible"


class Model(Protocol):
    """A NamedTuple of parameters whose methods take a state, a tuple of conserved fields."""

    name: str
    conserved: tuple[str, ...]
    primitive: tuple[str, ...]
    provides: frozenset[str]  # the methods that the model defines itself

    def flux(self, u: State) -> State: ...

    def wave_speed(self, u: State) -> float:
        """A bound s on the eigenvalues, such that u + flux/s and u - flux/s are admissible."""

    def admissible(self, u: State) -> bool:
        """Whether u lies in the hyperbolicity set, which must be convex."""

    def __getattr__(self, optional: str) -> Any:
        """Those of `Defaults`, and those that single methods need; see docs/extending.md."""


@componentwise
def zeros(u: float) -> float:
    return 0.0


@componentwise
def _central_with_viscosity(
    left: float, right: float, left_flux: float, right_flux: float, speed: float
) -> float:
    return 0.5 * (left_flux + right_flux - speed * (right - left))


@inline
def rusanov_flux(
    model: Model, left: State, right: State, left_flux: State, right_flux: State
) -> State:
    """The local Lax-Friedrichs flux."""
    speed = model.speed_between(left, right)
    return _central_with_viscosity(left, right, left_flux, right_flux, speed)


@inline
def metered(model: Any, flux: State, ghost: State, edge: State, asked: Any, ratio: float) -> State:
    """If the given field is the flux of the first, as a momentum is, just that much crosses."""
    if not (ghost[0] > 0 and abs(model.flux(ghost)[0] - asked.flow) <= 1e-12 * abs(asked.flow)):
        return flux
    extra = (asked.flow - flux[0]) / ghost[0]
    enough = model.admissible(plus(edge, -4 * asked.outward * ratio * extra, ghost))
    return plus(flux, extra, ghost) if enough else flux


class Defaults:
    """Methods that a model gets unless it has its own."""

    def to_primitive(self: Any, u: State) -> State:
        return u

    def to_conserved(self: Any, w: State) -> State:
        return w

    def to_waves(self: Any, w: State, change: State) -> State:
        """A small change of the primitive fields w, in the variables whose slopes are limited."""
        return change

    def from_waves(self: Any, w: State, strengths: State) -> State:
        return strengths

    def tamed(self: Any, w: State, slope: State, back: State, forth: State) -> State:
        """The limited slope of a cell, given the differences to its neighbours."""
        return slope

    def predicted_face(self: Any, w: State, slope: State, side: float, ratio: float) -> State:
        """The state at w + side slope, after the time ratio dx. The faces are at sides -+1/2."""
        left, right = (
            self.to_conserved(plus(w, -0.5, slope)),
            self.to_conserved(plus(w, 0.5, slope)),
        )
        outflow = plus(self.flux(right), -1.0, self.flux(left))
        return self.pushed(plus(left if side < 0 else right, -ratio, outflow), left, right, ratio)

    def trusted(self: Any, u: State, face: State, back: State, forth: State) -> State:
        """A face's state after half a step, or one nearer to its cell's."""
        return face

    def top_speed(self: Any, u: State) -> float:
        """The wave speed along any axis."""
        return self.wave_speed(u)

    def source(self: Any, u: State) -> State:
        return zeros(u)

    def max_time_step(self: Any) -> float:
        return math.inf

    def after_source(self: Any, u: State, moved: State, dt: float, age: float) -> State:
        """Solve u' = source(u) + (moved - u) / dt over a step.

        `moved` is where transport alone takes u, at the rate that it has `age` steps from now.
        Unlike a split step, this keeps the balance of a stiff source with the flux.
        """
        return moved

    def speed_after_source(self: Any, u: State, dt: float) -> float:
        """The wave speed that the source alone brings about, or 0 if it never raises one."""
        return 0.0

    def speed_between(self: Any, left: State, right: State) -> float:
        return max(self.wave_speed(left), self.wave_speed(right))

    def reachable_speed(self: Any, u: State) -> float:
        """A bound on the speeds in solutions that start from this state."""
        return 3 * self.top_speed(u)

    def bounded_speed_squared(self: Any, u: State) -> float:
        """What hSG holds below `reachable_speed` squared. The states below a value are convex."""
        return self.top_speed(u) ** 2

    def reflect(self: Any, u: State) -> State:
        """The mirror image at a wall. Walls are refused for a model that keeps this one."""
        return u

    def turn(self: Any, u: State) -> State:
        """With x and y exchanged; see planar.py. A model that keeps this one is one-dimensional."""
        return u

    def inverse_b(self: Any, u: State) -> float:
        """The smallest s for which u + flux/s and u - flux/s are admissible, or a bound on it."""
        return self.wave_speed(u)

    def riemann_flux(self: Any, left: State, right: State) -> State:
        return rusanov_flux(self, left, right, self.flux(left), self.flux(right))

    def sharp_flux(self: Any, left: State, right: State, width: float) -> State:
        """Between cells of this width."""
        return self.riemann_flux(left, right)

    def safe_flux(
        self: Any, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        """A flux that keeps states admissible."""
        return rusanov_flux(self, left, right, left_flux, right_flux)

    def entering(self: Any, flux: State) -> State:
        """A face's flux as the cell on its right sees it. A step in a bed makes the two differ."""
        return flux

    def pushed(self: Any, u: State, left: State, right: State, ratio: float) -> State:
        """After the force of a bed's slope between a cell's two faces."""
        return u

    def anchored(self: Any, moved: State, u: State) -> State:
        """With the parameters that u carries, which no transport moves."""
        return moved

    def rounded_in(self: Any, u: State) -> State:
        """For a state that only round-off can have taken out of the admissible set."""
        return u

    def beyond(self: Any, edge: State, inner: State, outward: float, cells: int) -> State:
        """The state so many cells beyond an open end. `outward` is the cell width, with a sign."""
        return edge

    def at_boundary(self: Any, inside: State, wanted: State, asked: Any) -> State:
        """What can be imposed of a boundary's values. See `schemes.ends.driven.Asked`."""
        return wanted

    def end_flux(
        self: Any, flux: State, ghost: State, edge: State, asked: Any, ratio: float
    ) -> State:
        """What crosses an end that has values, where the scheme would take `flux`.

        A scalar that only flows in has its own flux, as in Godunov's scheme.
        """
        if len(ghost) > 1:
            return flux if asked.first else metered(self, flux, ghost, edge, asked, ratio)
        own = plus(zeros(flux), 1.0, self.flux(ghost))
        for fraction in (0.125, 0.25, 0.5, 0.75, 1.0):
            change = self.flux(between(ghost, edge, fraction))[0] - own[0]
            if change * (edge[0] - ghost[0]) * asked.outward > 0:
                return flux
        return own

    def shock_strength(self: Any, left: State, right: State) -> float:
        """Between primitive fields: from 0 to 1, as a shock gets strong enough to break up."""
        return 0.0

    def gauge_weights(self: Any, cells: Any, weights: Any, ground: float) -> Any:
        """Of the four states around a gauge, which stands on a bed at `ground`."""
        return weights

    def limit(self: Any, mean: State, u: State) -> float:
        """The smallest theta that makes theta mean + (1 - theta) u admissible, by bisection."""
        low, high = 0.0, 1.0
        for _ in range(48):
            middle = 0.5 * (low + high)
            if self.admissible(between(u, mean, middle)):
                high = middle
            else:
                low = middle
        return high


def _scalar_speed_between(model: Any, left: State, right: State) -> float:
    """A flux that is not convex can be steepest between two states."""
    speed = max(model.wave_speed(left), model.wave_speed(right))
    for fraction in (0.25, 0.5, 0.75):
        speed = max(speed, model.wave_speed(between(left, right, fraction)))
    return speed


@inline
def checked_speed(model: Model, u: State) -> float:
    """The wave speed, or infinity for a state that is not admissible."""
    speed = abs(model.wave_speed(u))
    return speed if model.admissible(u) else math.inf


@inline
def checked_top_speed(model: Model, u: State) -> float:
    speed = abs(model.top_speed(u))
    return speed if model.admissible(u) else math.inf


@inline
def theta_on_cone(a: float, b: float, c: float) -> float:
    """1 - s for the first root of a s^2 + 2 b s + c, where s leads from the mean to a node."""
    root = math.sqrt(max(b * b - a * c, 0.0))
    return 1 - (c / (root - b) if b <= 0 else -(root + b) / a)


@inline
def faster(speed: float, other: float) -> float:
    """The larger of two speeds, NaN if either is."""
    return from_bits(max(to_bits(speed), to_bits(other)))


def is_built_in(model: Model) -> bool:
    return getattr(model, "_inner", type(model)).__module__.startswith("hyperuq.")


def carried_by(model: Model) -> tuple[str, ...]:
    """The parameters that follow the fields in each state; see varying.py."""
    return model.carried if hasattr(model, "_inner") else ()


def source_raises_speed(model: Model) -> bool:
    return "source" in model.provides and "after_source" not in model.provides


def derived_fields(model: Model) -> tuple[str, ...]:
    return tuple(name for name in model.primitive if name not in model.conserved)


def register_model(
    name: str,
    *,
    conserved: Sequence[str],
    primitive: Sequence[str] | None = None,
    spatial: Sequence[str] = (),
) -> Callable[[Class], Class]:
    """Class decorator that makes a NamedTuple available as `model: {name: ...}`.

    `primitive` names what `to_primitive` returns. Those not conserved are the derived fields.
    `spatial` names the parameters that only the source reads, and that may thus vary in space.
    """

    def register(cls: Any) -> Any:
        check_definition(cls, conserved, primitive)
        check_spatial(cls, spatial)
        defaults: dict[str, Any] = dict(inspect.getmembers(Defaults, inspect.isfunction))
        private = {}
        if not cls.__module__.startswith("hyperuq."):
            name_uniquely(cls)
            private = private_members(cls, defaults)
            defaults |= {"speed_between": _scalar_speed_between} if len(conserved) == 1 else {}
        methods = {key for key, _ in inspect.getmembers(cls, inspect.isfunction)}
        cls.provides = frozenset(methods - (private.keys() & defaults.keys()))
        cls.conserved, cls.primitive = tuple(conserved), tuple(primitive or conserved)
        cls._spatial = tuple(spatial)
        if source_raises_speed(cls):
            defaults |= {"after_source": after_source, "speed_after_source": speed_after_source}
        for key, default in defaults.items():
            if key not in cls.provides:
                setattr(cls, key, default)
        cls.name = MODELS.add(name, cls)
        if "turn" in cls.provides:
            add_planar(cls)
            share_names(cls._planar, private)
        share_names(cls, private)
        return cls

    return register
