"""The interface of a model: a balance law's flux, wave speed and admissible set at one state.

Equation numbers are those of Schlachter and Schneider's paper. The limiter's theta is the weight
of a cell's mean in theta mean + (1 - theta) u, where u is the state at a quadrature node.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.hooks import Hooks, zeros
from hyperuq.jit.arithmetic import length, scaled
from hyperuq.jit.inlining import Class, inline
from hyperuq.jit.rows import Array, State, between, from_bits, load, to_bits

CHECK_THE_MODEL = "check the model's wave_speed, and that its source keeps states admissible"


class Traits(NamedTuple):
    """The properties that a model declares, so that the library need not call it to know them."""

    has_source: bool = False
    source_raises_speed: bool = False  # if so, the time step must allow for the source
    reflects: bool = False  # whether it defines `reflect`, for reflecting boundaries
    turns: bool = False  # whether its own `turn` swaps the axes; 2-D then has the same fields
    vectors: tuple[str, ...] = ()  # or else the second field's names, if it is a vector in 2-D
    is_2d: bool = False  # whether this is the model's 2-D version
    has_waves: bool = False  # whether `to_waves` gives relative wave strengths
    spatial: tuple[str, ...] = ()  # the parameters that may vary in space
    in_flux: tuple[str, ...] = ()  # those of them that more than the source reads
    carried: tuple[str, ...] = ()  # those stored in a state, after its fields (flows/varying.py)
    imposes_flow: bool = False  # whether a prescribed second field is the exact boundary flux
    substitutes: tuple[str, ...] = ()  # what data may give in place of the first field
    flow: Any = None  # a subclass of `Flow`, if its problems need one
    in_paper: bool = False
    built_in: bool = True


class Model(Hooks):
    """The balance law u_t + flux(u)_x = source(u) (2.1).

    A model is a NamedTuple of parameters, decorated with `define_model`. It must define `flux`,
    `wave_speed` and `admissible`; the other methods have defaults. A state u is a tuple of the
    conserved fields, and w is a tuple of the primitive ones.
    """

    name: str
    conserved: tuple[str, ...]
    primitive: tuple[str, ...]
    traits: Traits
    provides: frozenset[str]  # the methods that the model defines itself

    def flux(self, u: State) -> State:
        raise NotImplementedError

    def wave_speed(self, u: State) -> float:
        """Return a bound s on the size of the eigenvalues, such that u +- flux/s is admissible."""
        raise NotImplementedError

    def admissible(self, u: State) -> bool:
        """Whether u lies in the hyperbolicity set R, which must be convex (section 2.2)."""
        raise NotImplementedError

    def to_primitive(self, u: State) -> State:
        return u

    def to_conserved(self, w: State) -> State:
        return w

    def source(self, u: State) -> State:
        return zeros(u)

    def max_time_step(self) -> float:
        """Return a limit on the time step besides the CFL condition, such as a stiff source's."""
        return math.inf

    def inverse_b(self, u: State) -> float:
        """Return 1/b (3.2), the least s that makes u +- flux/s admissible, or a bound on it."""
        return self.wave_speed(u)

    def limit(self, mean: State, u: State) -> float:
        """Return the least theta that makes theta mean + (1 - theta) u admissible, by bisection."""
        low, high = 0.0, 1.0
        for _ in range(48):
            middle = 0.5 * (low + high)
            if self.admissible(between(u, mean, middle)):
                high = middle
            else:
                low = middle
        return high


def methods_of(cls: type) -> dict[str, Callable[..., Any]]:
    """Return a class's methods by name, including the inherited ones."""
    return dict(inspect.getmembers(cls, inspect.isfunction))


def define_model(
    name: str, conserved: Sequence[str], primitive: Sequence[str] | None, traits: Traits
) -> Callable[[Class], Class]:
    """Return a class decorator that makes a NamedTuple a `Model`, adding the default methods.

    `primitive` names the fields that `to_primitive` returns.
    """

    def define(cls: Any) -> Any:
        cls.provides = frozenset(methods_of(cls))
        cls.name, cls.traits, cls._is_model = name, traits, True
        cls.conserved, cls.primitive = tuple(conserved), tuple(primitive or conserved)
        for key, default in methods_of(Model).items():
            if key not in cls.provides:
                setattr(cls, key, default)
        return cls

    return define


@inline
def checked_speed(model: Model, u: State) -> float:
    """Return the wave speed along x, or infinity for a state that is not admissible."""
    speed = abs(model.wave_speed(u))
    return speed if model.admissible(u) else math.inf


@inline
def checked_top_speed(model: Model, u: State) -> float:
    """Return the largest wave speed along any axis, or infinity if u is not admissible."""
    speed = abs(model.top_speed(u))
    return speed if model.admissible(u) else math.inf


@inline
def theta_on_cone(a: float, b: float, c: float) -> float:
    """Return the limiter's theta for an admissible set that is a quadratic cone.

    On the segment from the mean (s = 0) to a node's state (s = 1), states are admissible up to the
    first root s of a s^2 + 2 b s + c. Then theta = 1 - s.
    """
    root = math.sqrt(max(b * b - a * c, 0.0))
    return 1 - (c / (root - b) if b <= 0 else -(root + b) / a)


@inline
def project_on_cone(axial: float, radial: State, aperture: float) -> State:
    """Return the point (t, *v) of the cone |v| <= aperture t nearest to (axial, *radial)."""
    radius = length(radial)
    if radius <= aperture * axial:
        return axial, *radial
    nearest = max(axial + aperture * radius, 0.0) / (1 + aperture**2)
    factor = aperture * nearest / radius if nearest > 0 else 0.0
    return nearest, *scaled(radial, factor)


@inline
def faster(speed: float, other: float) -> float:
    """Return the larger of two non-negative speeds, or NaN if either is NaN."""
    return from_bits(max(to_bits(speed), to_bits(other)))


def derived_fields(model: Model) -> tuple[str, ...]:
    """Return the names of the primitive fields that are not also conserved ones."""
    return tuple(name for name in model.primitive if name not in model.conserved)


def increasing_root(function: Callable[[Array], Array]) -> Array:
    """Return the positive root of each of an array of increasing functions, or 0 if it has none.

    Bisection on the floats' bit patterns finds a root of any magnitude to the last digit.
    """
    low, high = np.zeros(1, np.int64), np.array([1e150]).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        below = function(middle.view(float)) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low.view(float)


@inline
def top_speed(model: Model, rows: Array, start: int, stop: int) -> float:
    """Return the largest `checked_top_speed` of the states rows[:, start:stop]."""
    max_bits = 0  # a maximum of bit patterns vectorises, and keeps a NaN
    for i in range(start, stop):
        max_bits = max(max_bits, to_bits(checked_top_speed(model, load(model, rows, i))))
    return from_bits(max_bits)


def needs_of(model: Model) -> str:
    """Return the model's condition for admissibility, in words for an error message."""
    rule = model.admissible.__doc__ or "a state that it calls admissible"
    return f"{model.name} needs {rule.strip()}"
