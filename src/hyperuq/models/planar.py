"""Models in two dimensions. The flux is that along x; along y it is that of the turned state.

To turn is to exchange the roles of x and y: in a state by the model's `turn`, and in the model by
exchanging parameters whose names end in _x and _y.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from hyperuq.compiled.inlining import inline, intrinsic
from hyperuq.compiled.rows import State
from hyperuq.errors import NotApplicableError


def partner(name: str, names: Sequence[str]) -> str:
    other = name[:-1] + {"_x": "y", "_y": "x"}.get(name[-2:], name[-1])
    return other if other in names else name


@intrinsic
def turned(typing: Any, model: Any) -> Any:
    """turned(model) has its parameters for x and y exchanged."""

    def exchanged(builder: Any, kind: Any, value: Any) -> Any:
        result = value
        for place, name in enumerate(kind.fields):
            part = builder.extract_value(value, kind.fields.index(partner(name, kind.fields)))
            if hasattr(kind[place], "fields"):  # a wrapper around a model
                part = exchanged(builder, kind[place], part)
            result = builder.insert_value(result, part, place)
        return result

    return model(model), lambda context, builder, _, values: exchanged(builder, model, values[0])


@inline
def in_own_frame(model: Any, is_turned: bool, u: State, moved: State, dt: float) -> State:
    """`after_source`, for a model and states that may be turned. A source may know up from down."""
    u, moved = (model.turn(u), model.turn(moved)) if is_turned else (u, moved)
    result = (turned(model) if is_turned else model).after_source(u, moved, dt, 0.0)
    return model.turn(result) if is_turned else result


class _EitherWay:
    def top_speed(self: Any, u: State) -> float:
        return max(self.wave_speed(u), turned(self).wave_speed(self.turn(u)))


def _turn_vector(model: Any, u: State) -> State:
    return u[0], u[2], u[1], *u[3:]


def add_planar(cls: Any, vectors: Sequence[str] = ()) -> None:
    """`vectors` are the names of the second field, if it is to get two components."""

    def expanded(names: Sequence[str]) -> tuple[str, ...]:
        parts = ([f"{name}_x", f"{name}_y"] if name in vectors else [name] for name in names)
        return tuple(name for part in parts for name in part)

    members: dict[str, Any] = dict(inspect.getmembers(_EitherWay, inspect.isfunction))
    members |= {"turn": _turn_vector} if vectors else {}
    members |= {"conserved": expanded(cls.conserved), "primitive": expanded(cls.primitive)}
    # The kernel cache finds the class again by these names.
    members |= {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}._planar"}
    cls._planar = type(f"{cls.__name__}_planar", (cls,), members | {"__slots__": ()})


def with_vectors(*vectors: str) -> Callable[[Any], Any]:
    """Decorator for a registered model whose methods take states of either dimension."""

    def decorate(cls: Any) -> Any:
        add_planar(cls, vectors)
        return cls

    return decorate


def in_dimensions(cls: Any, dimensions: int) -> Any:
    if dimensions == 1:
        return cls
    if not hasattr(cls, "_planar"):
        raise NotApplicableError(
            f"the model {cls.name} is one-dimensional, as it does not define turn(self, u)"
        )
    return cls._planar
