"""The Karhunen-Loeve expansion: the leading eigenfunctions of a covariance, in 1-D and 2-D.

They are tabulated independently of any run's grid, so all grids see the same random field.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.rows import Array

MAX_HALF_WAVES = 1000  # along one axis, whose dense matrices grow with the square of this
_POLYNOMIALS = 3  # added to the cosines, which all have zero slope at the boundaries
_LOG_STEP = 0.4  # between the scales of the Gaussians that make an exponential covariance


class Modes(NamedTuple):
    """The eigenfunctions, each scaled by the square root of its eigenvalue.

    They are tabulated at equally spaced points, which include both boundaries.
    """

    terms: Array  # 1-D: [term, point]; 2-D: [term, j, i], the coefficients of y[j] * x[i]
    share: float  # the fraction of the variance that the terms capture
    axes: tuple[Array, ...] = ()  # in 2-D, the basis functions x[i, point] and y[j, point]


def _trapezoid(intervals: int) -> tuple[Array, Array]:
    """Return the points of the trapezoidal rule on [0, 1], and the square roots of its weights."""
    x = np.linspace(0, 1, intervals + 1)
    return x, np.sqrt(np.where((x > 0) & (x < 1), 1, 0.5) * x[1])


@lru_cache(16)
def on_line(covariance: str, length: float, terms: int) -> Modes:
    """Return the 1-D modes on [0, 1], by Nystrom's method with the trapezoidal rule."""
    x, sqrt_weights = _trapezoid(int(np.clip(12 * terms, 400, 3000)))
    distance = np.abs(x[:, None] - x) / length
    matrix = np.exp(-0.5 * distance**2 if covariance == "gaussian" else -distance)
    values, vectors = np.linalg.eigh(sqrt_weights[:, None] * matrix * sqrt_weights)
    values, vectors = values[::-1][:terms], vectors.T[::-1][:terms] / sqrt_weights
    values = np.where(values > 1e-14 * values[0], values, 0.0)
    scaled = np.copysign(np.sqrt(values), vectors[:, 0])[:, None] * vectors
    return Modes(scaled, float(values.sum()))


@lru_cache(16)
def on_rectangle(covariance: str, length: float, terms: int, width: float, height: float) -> Modes:
    """Return the 2-D modes, by Galerkin's method in products of functions of x and of y.

    The covariance is written as a sum of Gaussians, each of which is separable. Each mode is even
    or odd along each axis, which splits one large eigenproblem into four small ones.
    """
    sides = np.array([width, height * (1 - 1e-6)])  # so that no eigenvalues tie, as on a square
    waves = _half_waves(sides, terms)
    scales, weights = _gaussians(covariance, length, min(sides / waves) / np.pi)
    along_x, along_y = (
        [_axis(scales / side, weights, count, odd) for odd in (0, 1)]
        for side, count in zip(sides, waves, strict=True)
    )
    blocks = [(a, b, along_x[a][1], along_y[b][1]) for b, a in product((0, 1), repeat=2)]
    diagonals = [np.einsum("q,qjj,qii->ji", weights, y, x, optimize=True) for *_, x, y in blocks]
    # Smaller products are negligible.
    threshold = np.sort(np.ravel(diagonals))[-(2 * terms + 1000) :][0]
    modes = []
    for (a, b, x, y), diagonal in zip(blocks, diagonals, strict=True):
        j, i = np.nonzero(diagonal >= threshold)
        matrix = np.zeros((len(i), len(i)))
        for weight, in_x, in_y in zip(weights, x, y, strict=True):
            matrix += (weight * in_y)[j][:, j] * in_x[i][:, i]
        values, vectors = np.linalg.eigh(matrix)
        indices = (j + b * len(y[0]), i + a * len(x[0]))
        modes += [(value, indices, vector) for value, vector in zip(values, vectors.T, strict=True)]
    modes = sorted(modes, key=lambda mode: -mode[0])[:terms]
    x, y = (np.concatenate([even[0], odd[0]]) for even, odd in (along_x, along_y))
    factors = np.zeros((terms, len(y), len(x)))
    for term, (value, indices, vector) in zip(factors, modes, strict=True):
        term[indices] = np.sqrt(value) * vector if value > 1e-14 * modes[0][0] else 0
    # Fix the signs: positive near the first corner, at a point on no line of symmetry.
    factors *= np.copysign(1, factors @ x[:, 3] @ y[:, 7])[:, None, None]
    return Modes(factors, float(np.vdot(factors, factors)), (x, y))


def _half_waves(sides: Array, terms: int) -> Array:
    """Return how many half wavelengths the basis needs along each axis, with a margin.

    The leading modes resemble the longest standing waves of the rectangle.
    """
    needed = np.zeros(2, int)
    # A long correlation length acts like free boundaries, and a short one like fixed ones.
    for first in (0, 1):
        x, y = (np.arange(first, terms + first) * sides.min() / side for side in sides)
        squares = x[:, None] ** 2 + y**2
        leading = np.argpartition(squares, terms - 1, axis=None)[:terms]
        needed = np.maximum(needed, np.max(np.divmod(leading, terms), axis=1) + 1)
    if needed.max() > MAX_HALF_WAVES:
        raise InputError(
            f"{terms} terms need more than the limit of {MAX_HALF_WAVES} half waves along the "
            f"domain; use at most {MAX_HALF_WAVES} terms"
        )
    return (1.1 * needed).astype(int) + 12


def _gaussians(covariance: str, length: float, finest: float) -> tuple[Array, Array]:
    """Return the length scales and weights of Gaussians whose sum is the covariance.

    The exponential covariance exp(-r) is the mean of exp(-r^2 / (2 s^2)) over a half-normal s.
    """
    if covariance == "gaussian":
        return np.array([length]), np.ones(1)
    least = np.clip(0.01 * finest / length, 1e-12, 0.01)
    s = np.exp(np.arange(np.log(5), np.log(least), -_LOG_STEP))
    return length * s, _LOG_STEP * np.sqrt(2 / np.pi) * s * np.exp(-0.5 * s**2)


def _axis(scales: Array, weights: Array, waves: int, odd: int) -> tuple[Array, Array]:
    """Return the even or odd 1-D modes [i, point], and the Galerkin matrices [scale, i, i].

    There is one matrix for each Gaussian, in the basis of these modes.
    """
    intervals = max(400, 8 * waves)
    x, sqrt_weights = _trapezoid(intervals)
    polynomials = [(2 * x - 1) ** (2 * k + odd) for k in range(_POLYNOMIALS)]
    cosines = np.cos(np.pi * (2 * np.arange(1, waves // 2) + odd)[:, None] * x)
    basis = np.linalg.qr((np.vstack([polynomials, cosines]) * sqrt_weights).T)[0].T
    basis = 0.5 * (basis + (-1) ** odd * basis[:, ::-1])
    centred = np.fft.rfft(basis * sqrt_weights, 2 * intervals) * 1j ** (np.arange(len(x)) % 4)
    spectra = (centred.imag if odd else centred.real) * sqrt_weights
    matrices = np.empty((len(scales), len(basis), len(basis)))
    for matrix, scale_in_steps in zip(matrices, np.minimum(scales, 1e20) * intervals, strict=True):
        if scale_in_steps > 0.7:
            kernel = np.exp(-0.5 * (np.arange(len(x)) / scale_in_steps) ** 2)
        else:  # too narrow to be sampled: keep its integral and its variance
            kernel = (
                np.sqrt(2 * np.pi)
                * scale_in_steps
                * np.array([1 - scale_in_steps**2, scale_in_steps**2 / 2])
            )
        matrix[:] = spectra * np.fft.hfft(kernel, 2 * intervals)[: len(x)] @ spectra.T
    rotation = np.linalg.eigh(np.tensordot(weights, matrices, 1))[1]
    for matrix in matrices:
        matrix[:] = rotation.T @ matrix @ rotation
    return rotation.T @ basis / sqrt_weights, matrices
