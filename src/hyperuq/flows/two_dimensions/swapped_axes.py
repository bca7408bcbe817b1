"""2-D versions of models. A model gives the flux f along x; that along y comes from swapping axes.

    g(u) = turn(f(turn(u)))

A model's `turn` swaps the axes of a state. In the model itself, `turned` swaps the parameters
whose names end in _x and _y.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from hyperuq.core.model import Model
from hyperuq.errors import NotApplicableError
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Code, Kind, State, Value, intrinsic


def partner(name: str, names: Sequence[str]) -> str:
    """Return the name with _x and _y swapped, if that is among `names`; else the name itself."""
    other = name[:-1] + {"_x": "y", "_y": "x"}.get(name[-2:], name[-1])
    return other if other in names else name


@intrinsic(lambda model: model(model))
def turned(code: Code, model: Value) -> Value:
    """Return the model with its parameters for x and y swapped."""

    def swapped(kind: Kind, value: Value) -> Value:
        """Emit the code that swaps the members of a named tuple, and of those nested in it."""
        result = value
        for index, name in enumerate(kind.fields):
            part = code.builder.extract_value(value, kind.fields.index(partner(name, kind.fields)))
            if hasattr(kind[index], "fields"):  # a wrapper around a model
                part = swapped(kind[index], part)
            result = code.builder.insert_value(result, part, index)
        return result

    return swapped(code.signature.return_type, model)


@inline
def in_own_frame(model: Model, is_turned: bool, u: State, moved: State, dt: float) -> State:
    """Apply the model's `after_source` in the original axes, if `is_turned` says they are swapped.

    A source, such as gravity, may have a direction of its own.

    `u` is the state before the time step, and `moved` that after the flux update alone.
    """
    u, moved = (model.turn(u), model.turn(moved)) if is_turned else (u, moved)
    result = (turned(model) if is_turned else model).after_source(u, moved, dt, 0.0)
    return model.turn(result) if is_turned else result


def _top_speed(model: Model, u: State) -> float:
    """Return the larger of the wave speeds along x and y."""
    return max(model.wave_speed(u), turned(model).wave_speed(model.turn(u)))


def _turn_vector(model: Model, u: State) -> State:
    """Swap the axes of a state whose second and third components form a vector."""
    return u[0], u[2], u[1], *u[3:]


@cache
def _planar(cls: Any) -> type:
    """Create the 2-D subclass of a model class, in which each vector has two components."""
    vectors = cls.traits.vectors

    def expanded(names: Sequence[str]) -> tuple[str, ...]:
        parts = ([f"{name}_x", f"{name}_y"] if name in vectors else [name] for name in names)
        return tuple(name for part in parts for name in part)

    members: dict[str, Any] = {"top_speed": _top_speed} | (
        {"turn": _turn_vector} if vectors else {}
    )
    members |= {"conserved": expanded(cls.conserved), "primitive": expanded(cls.primitive)}
    members["traits"] = cls.traits._replace(is_2d=True)
    # The kernel cache finds the class again by these names.
    members |= {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}._planar"}
    cls._planar = type(f"{cls.__name__}_planar", (cls,), members | {"__slots__": ()})
    return cls._planar


def in_dimensions(cls: Any, dimensions: int) -> Any:
    """Return the model class for 1-D or 2-D, or raise an error if it has no 2-D version."""
    if dimensions == 1:
        return cls
    if not (cls.traits.turns or cls.traits.vectors):
        raise NotApplicableError(
            f"the model {cls.name} is one-dimensional, as it does not define turn(self, u)"
        )
    return _planar(cls)
