"""Models in two dimensions. The flux is that along x; along y it is that of the turned state.

To turn is to exchange the roles of x and y: in a state by the model's `turn`, and in the model by
exchanging parameters whose names end in _x and _y.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from hyperuq.core.model import Model
from hyperuq.errors import NotApplicableError
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Code, Kind, State, Value, intrinsic


def partner(name: str, names: Sequence[str]) -> str:
    other = name[:-1] + {"_x": "y", "_y": "x"}.get(name[-2:], name[-1])
    return other if other in names else name


@intrinsic(lambda model: model(model))
def turned(code: Code, model: Value) -> Value:
    """With its parameters for x and y exchanged."""

    def exchanged(kind: Kind, value: Value) -> Value:
        result = value
        for place, name in enumerate(kind.fields):
            part = code.builder.extract_value(value, kind.fields.index(partner(name, kind.fields)))
            if hasattr(kind[place], "fields"):  # a wrapper around a model
                part = exchanged(kind[place], part)
            result = code.builder.insert_value(result, part, place)
        return result

    return exchanged(code.signature.return_type, model)


@inline
def in_own_frame(model: Model, is_turned: bool, u: State, moved: State, dt: float) -> State:
    """`after_source`, for a model and states that may be turned. A source may know up from down."""
    u, moved = (model.turn(u), model.turn(moved)) if is_turned else (u, moved)
    result = (turned(model) if is_turned else model).after_source(u, moved, dt, 0.0)
    return model.turn(result) if is_turned else result


def _top_speed(model: Model, u: State) -> float:
    return max(model.wave_speed(u), turned(model).wave_speed(model.turn(u)))


def _turn_vector(model: Model, u: State) -> State:
    return u[0], u[2], u[1], *u[3:]


@cache
def _planar(cls: Any) -> type:
    vectors = cls.traits.vectors

    def expanded(names: Sequence[str]) -> tuple[str, ...]:
        parts = ([f"{name}_x", f"{name}_y"] if name in vectors else [name] for name in names)
        return tuple(name for part in parts for name in part)

    members: dict[str, Any] = {"top_speed": _top_speed} | (
        {"turn": _turn_vector} if vectors else {}
    )
    members |= {"conserved": expanded(cls.conserved), "primitive": expanded(cls.primitive)}
    members["traits"] = cls.traits._replace(in_plane=True)
    # The kernel cache finds the class again by these names.
    members |= {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}._planar"}
    cls._planar = type(f"{cls.__name__}_planar", (cls,), members | {"__slots__": ()})
    return cls._planar


def in_dimensions(cls: Any, dimensions: int) -> Any:
    if dimensions == 1:
        return cls
    if not (cls.traits.turns or cls.traits.vectors):
        raise NotApplicableError(
            f"the model {cls.name} is one-dimensional, as it does not define turn(self, u)"
        )
    return _planar(cls)
