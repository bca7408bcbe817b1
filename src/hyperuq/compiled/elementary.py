"""Functions that vectorise, good to a few units in the last place.

Calls into the C library would keep a loop scalar.
"""

import math

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import from_bits, to_bits

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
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
    """For normal positive numbers. A third of the exponent gives a guess for Newton's method."""
    root = from_bits(0x553EF0FF289DD796 - int(to_bits(x) * (1 / 3)))
    for _ in range(4):
        root += root * (1 / 3) * (1 - x * root * (root * root))
    return root
