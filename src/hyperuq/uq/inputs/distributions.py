"""Distributions of the uncertain inputs.

Each is a map of a germ, the variable in which its polynomials are built.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.core.basis import Recurrence, hermite, jacobi, laguerre, lanczos
from hyperuq.errors import InputError
from hyperuq.jit.process import no_warnings
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Number, Settings

Frozen = Any  # a distribution of SciPy with its parameters, or an object like one
Positive = Annotated[Number, Field(gt=0)]


class Distribution(Settings):
    distribution: str

    def germ_quantile(self, below: Array, above: Array) -> Array:
        """The germ with these probabilities on its two sides; one is accurate in each tail."""
        raise NotImplementedError

    def value(self, germ: Array) -> Array:
        return germ

    def closed_recurrence(self, count: int) -> Recurrence | None:
        return None

    def reach(self) -> float:
        """The normal score up to which quadrature follows the tails."""
        return 37.0

    def has_variance(self) -> bool:
        return True

    def quantile(self, probability: Array) -> Array:
        probability = np.clip(probability, 2.0**-54, 1 - 2.0**-53)
        return self.value(self.germ_quantile(probability, 1 - probability))

    def recurrence(self, count: int, element: int = 0, elements: int = 1) -> Recurrence:
        """For the germ, within one of `elements` pieces of equal probability."""
        if elements == 1 and (closed := self.closed_recurrence(count)):
            return closed
        if not self.has_variance():
            raise InputError(
                "the tails are too heavy for quadrature: the variance is infinite, or comes from "
                "events rarer than 1e-60; use a truncated distribution, or monte_carlo"
            )
        # The trapezoidal rule in the normal score converges fast, whatever the ends look like.
        score = np.linspace(-self.reach(), self.reach(), 2001 + 48 * count)
        ndtr = from_scipy("special").ndtr
        below = (element + ndtr(score)) / elements
        above = (elements - 1 - element + ndtr(-score)) / elements
        with no_warnings(), np.errstate(all="ignore"):
            germ = self.germ_quantile(below, above)
        usable = np.abs(germ) < 1e100
        middle, score, germ = germ[len(germ) // 2], score[usable], germ[usable]
        centre, coupling = lanczos(count, germ - middle, np.exp(-0.5 * score**2))
        return Recurrence(centre + middle, coupling)


class _Interval(Distribution):
    low: Number
    high: Number

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self

    def value(self, germ: Array) -> Array:
        return 0.5 * (self.low + self.high) + 0.5 * (self.high - self.low) * germ


class Uniform(_Interval):
    low: Number = -1.0
    high: Number = 1.0

    def germ_quantile(self, below: Array, above: Array) -> Array:
        return below - above

    def recurrence(self, count: int, element: int = 0, elements: int = 1) -> Recurrence:
        coupling = jacobi(count, 1, 1).coupling / elements
        return Recurrence(np.full(count, (2 * element + 1) / elements - 1), coupling)


class Beta(_Interval):
    low: Number = 0.0
    high: Number = 1.0
    alpha: Positive
    beta: Positive

    def germ_quantile(self, below: Array, above: Array) -> Array:
        inverse = from_scipy("special").betaincinv
        lower = 2 * inverse(self.alpha, self.beta, below) - 1
        return np.where(below < above, lower, 1 - 2 * inverse(self.beta, self.alpha, above))

    def closed_recurrence(self, count: int) -> Recurrence:
        return jacobi(count, self.alpha, self.beta)


class _NormalGerm(Distribution):
    def germ_quantile(self, below: Array, above: Array) -> Array:
        return np.sign(above - below) * from_scipy("special").ndtri(np.minimum(below, above))

    def closed_recurrence(self, count: int) -> Recurrence:
        return hermite(count)


class Normal(_NormalGerm):
    mean: Number = 0.0
    std: Positive = 1.0

    def value(self, germ: Array) -> Array:
        return self.mean + self.std * germ


class Lognormal(_NormalGerm):
    """exp(mu + sigma z). Polynomials are in z, as those in the value itself are not complete."""

    mu: Number = 0.0
    sigma: Positive

    def value(self, germ: Array) -> Array:
        return np.exp(self.mu + self.sigma * germ)


class Gamma(Distribution):
    shape: Positive
    scale: Positive = 1.0

    def germ_quantile(self, below: Array, above: Array) -> Array:
        special = from_scipy("special")
        lower = special.gammaincinv(self.shape, below)
        return np.where(below < above, lower, special.gammainccinv(self.shape, above))

    def value(self, germ: Array) -> Array:
        return self.scale * germ

    def closed_recurrence(self, count: int) -> Recurrence:
        return laguerre(count, self.shape)


def two_sided_quantile(frozen: Frozen, below: Array, above: Array) -> Array:
    germ, lower = np.empty_like(below), below < above
    germ[lower], germ[~lower] = frozen.ppf(below[lower]), frozen.isf(above[~lower])
    return germ


class TruncatedNormal(_Interval):
    """`mean` and `std` are those of the normal distribution before it is cut."""

    mean: Number = 0.0
    std: Positive = 1.0

    def germ_quantile(self, below: Array, above: Array) -> Array:
        ends = [(end - self.mean) / self.std for end in (self.low, self.high)]
        return two_sided_quantile(from_scipy("stats").truncnorm(*ends), below, above)

    def value(self, germ: Array) -> Array:
        return np.clip(self.mean + self.std * germ, self.low, self.high)


FAMILIES: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "beta": Beta,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "truncated_normal": TruncatedNormal,
}
