"""Arithmetic that vectorises, in Python and in kernels.

Vectors are tuples of any length, so that a formula serves one dimension and two. The elementary
functions are good to a few units in the last place; the C library's would keep a loop scalar.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Code, Kind, Value, from_bits, to_bits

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


def _compile(function: Any, kind: Callable[..., Kind], emit: Callable[..., Any]) -> None:
    """`emit` gets the builder and a list of numbers for each argument."""
    type_callable(function)(lambda context: kind)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(*given: Any) -> Value:
        code = Code(*given)
        result = emit(code.builder, *map(code.floats, range(len(code.arguments))))
        return code.returning(result) if isinstance(result, list) else result


def _dot(builder: ir.IRBuilder, vector: list[Value], other: list[Value]) -> Value:
    products = [builder.fmul(*pair, flags=_FUSED) for pair in zip(vector, other, strict=True)]
    return reduce(partial(builder.fadd, flags=_FUSED), products or [ir.DoubleType()(0.0)])


def _length(builder: ir.IRBuilder, v: list[Value]) -> Value:
    name, value = ("llvm.fabs", v[0]) if len(v) == 1 else ("llvm.sqrt", _dot(builder, v, v))
    return builder.call(builder.module.declare_intrinsic(name, [value.type]), [value])


_FUSED = ["contract"]
_compile(scaled, lambda v, f: v, lambda b, v, f: [b.fmul(x, *f, flags=_FUSED) for x in v])
_compile(divided, lambda v, d: v, lambda b, v, d: [b.fdiv(x, *d) for x in v])
_compile(added, lambda v, w: v, lambda b, v, w: list(map(partial(b.fadd, flags=_FUSED), v, w)))
_compile(dot, lambda v, w: types.float64, _dot)
_compile(length, lambda v: types.float64, _length)
_compile(
    if_planar, lambda v, w: w if len(v) == 2 else types.Tuple(()), lambda b, v, w: w * (len(v) == 2)
)

_LN2_HIGH, _LN2_LOW = (
    0.6931471803691238,
    1.9082149292705877e-10,
)  # so that n times the first is exact
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule, for coefficients in ascending powers."""
    total = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[power]
    return total


@inline
def exp(x: float) -> float:
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    rest = x - n * _LN2_HIGH - n * _LN2_LOW
    value = polynomial(_EXP_SERIES, rest) * from_bits((to_bits(shifted) + 1023) << 52)
    return math.inf if x > 709.0 else 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """For normal positive numbers; NaN for any that are not positive."""
    n = (to_bits(x) - to_bits(math.sqrt(0.5))) >> 52
    mantissa = from_bits(to_bits(x) - (n << 52))
    s = (mantissa - 1) / (mantissa + 1)
    value = n * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)
    return value if x > 0 else math.nan


@inline
def inverse_cube_root(x: float) -> float:
    """For normal positive numbers. A third of the exponent is a guess, which a series mends."""
    root = from_bits(0x553EF0FF289DD796 - int(to_bits(x) * (1 / 3)))
    for _ in range(2):
        e = 1 - x * root * (root * root)
        root += root * e * (1 / 3 + 2 / 9 * e + 14 / 81 * (e * e))
    return root


@inline
def interval_of(ascending: np.ndarray, value: float) -> int:
    """The one between two entries that holds the value, or else the nearest."""
    low, high = 0, len(ascending) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ascending[middle] <= value else (low, middle)
    return low
