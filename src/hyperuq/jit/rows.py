"""States in memory: one row for each component, read and written as tuples.

Indices are not checked and do not wrap around, which is what lets loops over them vectorise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from hyperuq.jit.inlining import compiled_type, intrinsic

Array = np.ndarray
State = tuple[float, ...]


def aligned_zeros(*shape: int, aligned_at: int = 0) -> Array:
    """Zeros with a cache line that starts at this index."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = (-memory.ctypes.data // 8 - aligned_at) % 8
    return memory[start : start + size].reshape(shape)


def _component_count(model: Any) -> int:
    names = getattr(model.instance_class, "conserved", None)
    return len(names) if names else _component_count(model[0])  # a wrapper around a model


def _pointers(context: Any, builder: Any, kind: Any, rows: Any, index: Any, count: int) -> list:
    array = context.make_array(kind)(context, builder, rows)
    pitch = builder.ashr(builder.extract_value(array.strides, 0), index.type(3))
    starts = (builder.gep(array.data, [builder.mul(pitch, index.type(c))]) for c in range(count))
    return [builder.gep(start, [index], inbounds=True) for start in starts]


def _floats(context: Any, builder: Any, kind: Any, state: Any) -> list:
    values = cgutils.unpack_tuple(builder, state)
    return [context.cast(builder, v, t, types.float64) for v, t in zip(values, kind, strict=True)]


@intrinsic
def load(typing: Any, model: Any, rows: Any, index: Any) -> Any:
    """load(model, rows, i) is the state rows[:, i]."""
    state = types.UniTuple(types.float64, _component_count(model))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _pointers(context, builder, rows, *arguments[1:], state.count)  # type: ignore
        return context.make_tuple(builder, state, [builder.load(p) for p in pointers])

    return state(model, rows, types.intp), generate


@intrinsic
def store(typing: Any, rows: Any, index: Any, state: Any) -> Any:
    """store(rows, i, state) sets rows[:, i]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = _pointers(context, builder, rows, arguments[0], arguments[1], len(state))
        values = _floats(context, builder, state, arguments[2])
        for value, pointer in zip(values, pointers, strict=True):
            builder.store(value, pointer)

    return types.none(rows, types.intp, state), generate


@intrinsic
def prefetch(typing: Any, model: Any, rows: Any, index: Any) -> Any:
    """Ask for the state rows[:, i] ahead of its use. Beyond the rows, this does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        options = [cgutils.int32_t(option) for option in (0, 3, 1)]  # to read, near, data
        count = _component_count(model)
        for pointer in _pointers(context, builder, rows, arguments[1], arguments[2], count):
            kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[cgutils.int32_t] * 3])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [pointer, *options])

    return types.none(model, rows, types.intp), generate


def componentwise(formula: Callable[..., float]) -> Callable[..., State]:
    """Turn a formula on numbers into one on states. A number stands for every component."""
    scalar = compiled_type(formula)

    @intrinsic
    def apply(typing: Any, *kinds: Any) -> Any:
        count = max(len(kind) for kind in kinds if isinstance(kind, types.BaseTuple))
        state = types.UniTuple(types.float64, count)
        call = scalar.get_call_type(typing, (types.float64,) * len(kinds), {})

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            columns = [
                _floats(context, builder, kind, value)
                if isinstance(kind, types.BaseTuple)
                else [context.cast(builder, value, kind, types.float64)] * count
                for kind, value in zip(
                    kinds, cgutils.unpack_tuple(builder, arguments[0]), strict=True
                )
            ]
            function = context.get_function(scalar, call)
            values = [function(builder, row) for row in zip(*columns, strict=True)]
            return context.make_tuple(builder, state, values)

        return state(types.StarArgTuple.from_types(kinds)), generate

    return apply


@componentwise
def between(start: float, end: float, fraction: float) -> float:
    return start + fraction * (end - start)


@componentwise
def plus(u: float, factor: float, change: float) -> float:
    return u + factor * change


@intrinsic
def to_bits(typing: Any, value: Any) -> Any:
    """The bit pattern of a float. It orders non-negative floats, with NaN above infinity."""
    return types.int64(types.float64), lambda c, b, s, a: b.bitcast(a[0], ir.IntType(64))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, b, s, a: b.bitcast(a[0], ir.DoubleType())
