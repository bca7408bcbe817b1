"""Vectors as tuples of any length, so that a formula serves one dimension and two.

The functions work in Python and in kernels, where they become single instructions.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

Vector = tuple[float, ...]


def scaled(vector: Vector, factor: float) -> Vector:
    return tuple(value * factor for value in vector)


def divided(vector: Vector, divisor: float) -> Vector:
    return tuple(value / divisor for value in vector)


def added(vector: Vector, other: Vector) -> Vector:
    return tuple(a + b for a, b in zip(vector, other, strict=True))


def dot(vector: Vector, other: Vector) -> float:
    return sum(a * b for a, b in zip(vector, other, strict=True))


def length(vector: Vector) -> float:
    return math.hypot(*vector)


def if_planar(vector: Vector, other: Vector) -> Vector:
    """`other` if the vector has two components, and else nothing."""
    return other if len(vector) == 2 else ()


def _compile(function: Any, typer: Any, instructions: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            cgutils.unpack_tuple(builder, value, len(kind))
            if isinstance(kind, types.BaseTuple)
            else context.cast(builder, value, kind, types.float64)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result, kind = instructions(builder, *values), signature.return_type
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, result)
        return context.get_constant(kind, 0.0) if result is None else result


_FUSED = ["contract"]


def _dot(builder: Any, vector: list, other: list) -> Any:
    products = [builder.fmul(*pair, flags=_FUSED) for pair in zip(vector, other, strict=True)]
    return reduce(lambda *pair: builder.fadd(*pair, flags=_FUSED), products) if products else None


def _length(builder: Any, vector: list) -> Any:
    name, value = (
        ("fabs", vector[0]) if len(vector) == 1 else ("sqrt", _dot(builder, *[vector] * 2))
    )
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [value.type]), [value])


_compile(scaled, lambda v, f: v, lambda b, v, f: [b.fmul(x, f, flags=_FUSED) for x in v])
_compile(divided, lambda v, d: v, lambda b, v, d: [b.fdiv(x, d) for x in v])
_compile(
    added,
    lambda v, w: v,
    lambda b, v, w: [b.fadd(*pair, flags=_FUSED) for pair in zip(v, w, strict=True)],
)
_compile(dot, lambda v, w: types.float64, _dot)
_compile(length, lambda v: types.float64, _length)
_compile(
    if_planar,
    lambda v, w: w if len(v) == 2 else types.Tuple(()),
    lambda b, v, w: w if len(v) == 2 else [],
)
