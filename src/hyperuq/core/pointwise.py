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


def pointwise(
    model: Model,
    operation: str,
    states: Array,
    size: int | None = None,
    others: Array | None = None,
) -> Array:
    """Apply an operation of `OPERATIONS` to each of states[component, ...].

    The result has `size` numbers for each state, by default as many as it has components.
    `others` are the second arguments, for an operation that takes two states.
    """
    rows = np.require(states, float, ["C", "W"]).reshape(len(states), -1)
    more = rows if others is None else np.require(others, float, ["C", "W"]).reshape(rows.shape)
    result = np.empty((size or len(rows), rows.shape[1]))
    _mapper(operation)(model, rows, more, result)
    return result.reshape(len(result), *states.shape[1:])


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


OPERATIONS = {
    "speed": lambda model, u, v: (checked_top_speed(model, u),),
    "reachable_speed": lambda model, u, v: (model.reachable_speed(u),),
    "wave_speed": lambda model, u, v: (model.wave_speed(u),),
    "admissible": lambda model, u, v: (model.admissible(u),),
    "inverse_b": lambda model, u, v: (model.inverse_b(u),),
    "flux": lambda model, u, v: model.flux(u),
    "source": lambda model, u, v: model.source(u),
    "jacobian": lambda model, u, v: model.jacobian(u),
    "reflect": lambda model, u, v: model.reflect(u),
    "turn": lambda model, u, v: model.turn(u),
    "project": lambda model, u, v: model.project(u),
    "to_primitive": lambda model, u, v: model.to_primitive(u),
    "to_conserved": lambda model, u, v: model.to_conserved(u),
    "entropy_variables": lambda model, u, v: model.entropy_variables(u),
    "entropy_state": lambda model, u, v: model.entropy_state(u),
    "entropy_hessian": lambda model, u, v: model.entropy_hessian(u),
    "limit": lambda model, u, v: (model.limit(u, v),),
    "riemann_flux": lambda model, u, v: model.riemann_flux(u, v),
    "to_waves": lambda model, u, v: model.to_waves(u, v),
    "from_waves": lambda model, u, v: model.from_waves(u, v),
}


def _apply(operation: str, model: Model, u: State, v: State) -> State:
    return OPERATIONS[operation](model, u, v)


@overload(_apply, jit_options=INLINE, strict=False, prefer_literal=True)
def _choose(operation: Any, model: Any, u: Any, v: Any) -> Any:
    """Implement `_apply` for Numba, choosing the operation at compile time."""
    if not isinstance(operation, types.StringLiteral):
        return None
    chosen = inline(OPERATIONS[operation.literal_value])
    return lambda operation, model, u, v: chosen(model, u, v)


@cache
def _mapper(operation: str) -> kernel:
    """Return the kernel that applies one operation to all states."""

    def apply(model: Model, rows: Array, more: Array, result: Array) -> None:
        for i in range(rows.shape[1]):
            store(result, i, _apply(operation, model, load(model, rows, i), load(model, more, i)))

    return kernel(apply, f"_{operation}")
