"""A model's methods applied to whole arrays of states."""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from hyperuq.core.model import Model, checked_top_speed, derived_fields
from hyperuq.jit.inlining import INLINE, inline
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, State, load, store


def pointwise(model: Model, operation: str, states: Array, size: int | None = None) -> Array:
    """Apply an operation of `_OPERATIONS` to each of states[component, ...].

    The result has `size` numbers for each state, by default as many as it has components.
    """
    rows = np.require(states, float, ["C", "W"]).reshape(len(states), -1)
    result = np.empty((size or len(rows), rows.shape[1]))
    _mapper(operation)(model, rows, result)
    return result.reshape(-1, *states.shape[1:])


def wave_speeds(model: Model, states: Array) -> Array:
    """Return each state's largest wave speed, which is infinite or NaN if it is not admissible."""
    return pointwise(model, "speed", states, 1)[0]


def all_fields(model: Model, states: Array) -> Array:
    """Return the conserved fields, followed by the primitive ones that are not conserved."""
    derived = [model.primitive.index(name) for name in derived_fields(model)]
    conserved = states[: len(states) - len(model.traits.carried)]
    if not derived:
        return conserved
    primitive = pointwise(model, "to_primitive", states)
    return np.stack([*conserved, *(primitive[i] for i in derived)])


_OPERATIONS = {
    "speed": lambda model, u: (checked_top_speed(model, u),),
    "inverse_b": lambda model, u: (model.inverse_b(u),),
    "reachable_speed": lambda model, u: (model.reachable_speed(u),),
    "reflect": lambda model, u: model.reflect(u),
    "flux": lambda model, u: model.flux(u),
    "jacobian": lambda model, u: model.jacobian(u),
    "to_primitive": lambda model, u: model.to_primitive(u),
    "to_conserved": lambda model, u: model.to_conserved(u),
    "entropy_variables": lambda model, u: model.entropy_variables(u),
}


def _apply(operation: str, model: Model, u: State) -> State:
    return _OPERATIONS[operation](model, u)


@overload(_apply, jit_options=INLINE, strict=False, prefer_literal=True)
def _choose(operation: Any, model: Any, u: Any) -> Any:
    """Implement `_apply` for Numba, choosing the operation at compile time."""
    if not isinstance(operation, types.StringLiteral):
        return None
    chosen = inline(_OPERATIONS[operation.literal_value])
    return lambda operation, model, u: chosen(model, u)


@cache
def _mapper(operation: str) -> kernel:
    """Return the kernel that applies one operation to all states."""

    def apply(model: Model, rows: Array, result: Array) -> None:
        for i in range(rows.shape[1]):
            store(result, i, _apply(operation, model, load(model, rows, i)))

    return kernel(apply, f"_{operation}")
