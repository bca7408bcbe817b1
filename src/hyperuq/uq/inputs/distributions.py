"""The distributions of the uncertain inputs.

As usual in polynomial chaos, an input is a function `value` of a germ: the random variable in
which its orthogonal polynomials are built.

A normal score is Phi^-1 of a cumulative probability. An element is one of the equally probable
parts into which a multi-element method divides the range of an input.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from hyperuq.core.basis import Recurrence, hermite, jacobi, laguerre, lanczos
from hyperuq.errors import InputError
from hyperuq.jit.process import no_warnings
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Number, Settings, read_number

Frozen = Any  # a frozen SciPy distribution, or an object with the same methods
Positive = Annotated[Number, Field(gt=0)]


def _not_nan(value: float) -> float:
    if np.isnan(value):
        raise ValueError("expected a number or inf, not nan")
    return value


# A number that may be infinite, which JSON can hold only as text.
Bound = Annotated[
    float,
    Field(allow_inf_nan=True),
    BeforeValidator(read_number),
    AfterValidator(_not_nan),
    PlainSerializer(lambda value: value if np.isfinite(value) else str(value), when_used="json"),
]


class Distribution(Settings):
    """The distribution of one input. A subclass must define `germ_quantile`."""

    distribution: str

    def germ_quantile(self, below: Array, above: Array) -> Array:
        """Return the germ's inverse CDF at `below`, where `above` = 1 - `below`.

        Both are passed because each is accurate in only one tail.
        """
        raise NotImplementedError

    def value(self, germ: Array) -> Array:
        """Map the germ to the value of the input."""
        return germ

    def closed_recurrence(self, count: int) -> Recurrence | None:
        """Return the three-term recurrence of the germ's polynomials, if it has a closed form."""
        return None

    def reach(self) -> float:
        """Return the normal score up to which quadrature follows the tails."""
        return 37.0

    def has_variance(self) -> bool:
        """Tell whether the variance is finite, and within the reach of quadrature."""
        return True

    def quantile(self, probability: Array) -> Array:
        """Return the input's inverse CDF, kept finite at the probabilities 0 and 1."""
        probability = np.clip(probability, 2.0**-54, 1 - 2.0**-53)
        return self.value(self.germ_quantile(probability, 1 - probability))

    def recurrence(self, count: int, element: int = 0, elements: int = 1) -> Recurrence:
        """Return the three-term recurrence of the germ's orthogonal polynomials on one element.

        The `elements` have equal probability. Without a closed form, the coefficients come from
        the Lanczos algorithm on a fine discretisation of the distribution.
        """
        if elements == 1 and (closed := self.closed_recurrence(count)):
            return closed
        if not self.has_variance():
            raise InputError(
                "the tails are too heavy for quadrature: the variance is infinite, or comes from "
                "events rarer than 1e-60; use a truncated distribution, or monte_carlo"
            )
        # The trapezoidal rule in the normal score converges fast, whatever the density does at the
        # ends of its support.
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
    """A distribution on [low, high], by default with a germ on [-1, 1]."""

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
    """A distribution whose germ is standard normal, and so has Hermite polynomials."""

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
    """The distribution of exp(mu + sigma z), for a standard normal z.

    The germ is z, because polynomials in the value itself are not complete.
    """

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
    """Return SciPy's quantiles, from `ppf` below the median and `isf` above it, for accuracy."""
    germ, lower = np.empty_like(below), below < above
    germ[lower], germ[~lower] = frozen.ppf(below[lower]), frozen.isf(above[~lower])
    return germ


class TruncatedNormal(_Interval):
    """A normal distribution cut to [low, high]. `mean` and `std` are those before the cut.

    One of `low` and `high` may be left out.
    """

    low: Bound = -np.inf
    high: Bound = np.inf
    mean: Number = 0.0
    std: Positive = 1.0

    @model_validator(mode="after")
    def _is_cut(self) -> Self:
        if np.isinf([self.low, self.high]).all():
            raise ValueError("needs `low`, `high` or both")
        return self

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
