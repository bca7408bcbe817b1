"""What a model is: pointwise physics."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.hooks import Hooks, zeros
from hyperuq.jit.inlining import Class, inline
from hyperuq.jit.rows import Array, State, between, from_bits, load, to_bits

CHECK_THE_MODEL = "check the model's wave_speed, and that its source keeps states admissible"


class Traits(NamedTuple):
    """What the library knows of a model without calling it."""

    has_source: bool = False
    source_raises_speed: bool = False  # so that steps must be shortened for it
    reflects: bool = False
    turns: bool = False  # by a `turn` of its own, with the same fields in a plane
    vectors: tuple[str, ...] = ()  # or by these, the second field, getting two components there
    in_plane: bool = False  # whether this is its version for two dimensions
    has_waves: bool = False  # whether `to_waves` gives relative strengths
    spatial: tuple[str, ...] = ()  # the parameters that may vary in space
    carried: tuple[str, ...] = ()  # those that follow the fields in a state; see flows/varying.py
    imposes_flow: bool = False  # whether just the second field, if given, crosses an end
    stand_ins: tuple[str, ...] = ()  # what data may give in place of the first field
    flow: Any = None  # a subclass of `Flow`, if its problems need one
    in_paper: bool = False
    built_in: bool = True


class Model(Hooks):
    """The equation u_t + flux(u)_x = source(u) (2.1).

    A model is a NamedTuple of parameters, under `define_model`. It needs the first three methods,
    and gets the others unless it has its own. A state is a tuple of the conserved fields.
    """

    name: str
    conserved: tuple[str, ...]
    primitive: tuple[str, ...]
    traits: Traits
    provides: frozenset[str]  # the methods that the model defines itself

    def flux(self, u: State) -> State:
        raise NotImplementedError

    def wave_speed(self, u: State) -> float:
        """A bound s on the eigenvalues, such that u + flux/s and u - flux/s are admissible."""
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
        return math.inf

    def inverse_b(self, u: State) -> float:
        """1/b (3.2): the least s that makes u + flux/s and u - flux/s admissible, or a bound."""
        return self.wave_speed(u)

    def limit(self, mean: State, u: State) -> float:
        """The smallest theta that makes theta mean + (1 - theta) u admissible, by bisection."""
        low, high = 0.0, 1.0
        for _ in range(48):
            middle = 0.5 * (low + high)
            if self.admissible(between(u, mean, middle)):
                high = middle
            else:
                low = middle
        return high


def methods_of(cls: type) -> dict[str, Callable[..., Any]]:
    return dict(inspect.getmembers(cls, inspect.isfunction))


def define_model(
    name: str, conserved: Sequence[str], primitive: Sequence[str] | None, traits: Traits
) -> Callable[[Class], Class]:
    """Class decorator. The primitive fields are what `to_primitive` returns."""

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


def derived_fields(model: Model) -> tuple[str, ...]:
    return tuple(name for name in model.primitive if name not in model.conserved)


def increasing_root(function: Callable[[Array], Array]) -> Array:
    """The positive root of each of an array of increasing functions, or 0 where there is none.

    Bisecting the bit pattern finds a root of any magnitude to the last digit.
    """
    low, high = np.zeros(1, np.int64), np.array([1e150]).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        below = function(middle.view(float)) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low.view(float)


@inline
def top_speed(model: Model, rows: Array, start: int, stop: int) -> float:
    top = 0
    for i in range(start, stop):
        top = max(top, to_bits(checked_top_speed(model, load(model, rows, i))))
    return from_bits(top)


def needs_of(model: Model) -> str:
    rule = model.admissible.__doc__ or "a state that it calls admissible"
    return f"{model.name} needs {rule.strip()}"
