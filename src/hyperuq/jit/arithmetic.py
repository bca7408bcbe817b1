"""Vector arithmetic and elementary functions that work in Python, and vectorise in kernels.

Vectors are tuples of any length, so that one formula serves 1-D and 2-D. The elementary functions
are accurate to a few units in the last place. Those of the C library would keep a loop from
vectorising.

A kernel is a function compiled by Numba, and "vectorise" refers to SIMD instructions.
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
    """Return the Euclidean norm."""
    return math.hypot(*vector)


def if_planar(vector: Vector, other: Vector) -> Vector:
    """Return `other` if the vector is 2-D, and else the empty tuple."""
    return other if len(vector) == 2 else ()


def _compile(function: Any, kind: Callable[..., Kind], emit: Callable[..., Any]) -> None:
    """Register the implementation of a vector function for kernels.

    `kind` gives the result's Numba type. `emit` writes the LLVM code: it gets the builder, and a
    list of numbers for each argument.
    """
    type_callable(function)(lambda context: kind)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(*given: Any) -> Value:
        code = Code(*given)
        result = emit(code.builder, *map(code.floats, range(len(code.arguments))))
        return code.returning(result) if isinstance(result, list) else result


def _dot(builder: ir.IRBuilder, vector: list[Value], other: list[Value]) -> Value:
    """Emit the LLVM code of a dot product."""
    products = [builder.fmul(*pair, flags=_FUSED) for pair in zip(vector, other, strict=True)]
    return reduce(partial(builder.fadd, flags=_FUSED), products or [ir.DoubleType()(0.0)])


def _length(builder: ir.IRBuilder, v: list[Value]) -> Value:
    """Emit the LLVM code of the Euclidean norm."""
    name, value = ("llvm.fabs", v[0]) if len(v) == 1 else ("llvm.sqrt", _dot(builder, v, v))
    return builder.call(builder.module.declare_intrinsic(name, [value.type]), [value])


_FUSED = ["contract"]  # LLVM's flag that allows fused multiply-add
_compile(scaled, lambda v, f: v, lambda b, v, f: [b.fmul(x, *f, flags=_FUSED) for x in v])
_compile(divided, lambda v, d: v, lambda b, v, d: [b.fdiv(x, *d) for x in v])
_compile(added, lambda v, w: v, lambda b, v, w: list(map(partial(b.fadd, flags=_FUSED), v, w)))
_compile(dot, lambda v, w: types.float64, _dot)
_compile(length, lambda v: types.float64, _length)
_compile(
    if_planar, lambda v, w: w if len(v) == 2 else types.Tuple(()), lambda b, v, w: w * (len(v) == 2)
)

# log(2) in two parts, so that n times the first is exact
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's rule. The coefficients are in ascending powers."""
    total = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[power]
    return total


@inline
def exp(x: float) -> float:
    """Return exp(x) as 2^n exp(r), where x = n log(2) + r, with a Taylor series for exp(r)."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    rest = x - n * _LN2_HIGH - n * _LN2_LOW
    value = polynomial(_EXP_SERIES, rest) * from_bits((to_bits(shifted) + 1023) << 52)
    return math.inf if x > 709.0 else 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """Return log(x) as n log(2) + 2 atanh((m - 1)/(m + 1)), where x = 2^n m.

    x must not be subnormal or infinite. The result is NaN unless x is positive.
    """
    n = (to_bits(x) - to_bits(math.sqrt(0.5))) >> 52
    mantissa = from_bits(to_bits(x) - (n << 52))
    s = (mantissa - 1) / (mantissa + 1)
    value = n * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)
    return value if x > 0 else math.nan


@inline
def inverse_cube_root(x: float) -> float:
    """Return x^(-1/3), for a positive x that is not subnormal or infinite.

    Dividing the exponent's bits by -3 gives a first guess, which a series corrects twice.
    """
    root = from_bits(0x553EF0FF289DD796 - int(to_bits(x) * (1 / 3)))
    for _ in range(2):
        e = 1 - x * root * (root * root)
        root += root * e * (1 / 3 + 2 / 9 * e + 14 / 81 * (e * e))
    return root


@inline
def interval_of(ascending: np.ndarray, value: float) -> int:
    """Return i with ascending[i] <= value < ascending[i + 1], or else the nearest interval's."""
    low, high = 0, len(ascending) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ascending[middle] <= value else (low, middle)
    return low
