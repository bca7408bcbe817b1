"""Any continuous distribution of scipy.stats as an input.

A normal score is Phi^-1 of a cumulative probability. A germ is the variable in which an input's
orthogonal polynomials are built. A `spread` is an interquartile range.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from hyperuq.core.basis import Recurrence, hermite
from hyperuq.errors import InputError, unknown
from hyperuq.jit.process import no_warnings
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.inputs.distributions import (
    Bound,
    Distribution,
    Frozen,
    Lognormal,
    two_sided_quantile,
)

# The five Gauss-Lobatto nodes on [0, 1], their weights, and Simpson's weights on the same nodes.
_LOBATTO = 0.5 + 0.5 * np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
_WEIGHTS, _SIMPSON = np.array([9, 49, 64, 49, 9]) / 180, np.array([1, 0, 4, 0, 1]) / 6
_MOST_PANELS = 3000  # refinement stops here, as a noisy density is rough at every scale
# `ppf` is used down to this probability; further out, some are off by many orders of magnitude.
_TRUSTED_TAIL = 1e-6
_SCORES = np.linspace(0, 37, 741)  # normal scores; beyond 37, the probability is below 1e-299


class Tail:
    """The quantiles of one half of a distribution, found by integrating its density.

    They are used where SciPy's `ppf` is unreliable. The half runs from the median to one `end` of
    the support, in a logarithmic coordinate s. `spread` is the interquartile range.
    """

    def __init__(
        self, pdf: Callable[[Array], Array], median: float, spread: float, end: float
    ) -> None:
        self.median, self.end, self.bounded = median, end, bool(np.isfinite(end))
        self.unit = end - median if self.bounded else np.copysign(spread, end)
        self.edges, masses = self._panels(pdf, min(spread / abs(self.unit), 1.0) / 200)
        # The sum misses what a singular density holds within round-off of the end of its support.
        missing = 0.5 - masses.sum() if self.bounded and masses[-1] > 1e-12 else 0.0
        beyond = np.append(masses[::-1].cumsum()[::-1], 0.0) + max(missing, 0.0)
        # Whether the density gives this half the probability 1/2.
        self.consistent = bool(abs(beyond[0] - 0.5) < 1e-3)
        self.scores = -from_scipy("special").ndtri(0.5 * beyond / beyond[0])
        rising = np.isfinite(self.scores) & (np.diff(self.scores, prepend=-1) > 1e-12)
        self.scores, self.edges = self.scores[rising], self.edges[rising]

    def quantile(self, score: Array) -> Array:
        """Return the value whose tail probability is that of this normal score."""
        curve = from_scipy("interpolate").PchipInterpolator(self.scores, self.edges)
        return self._value_at(curve(np.clip(score, 0, self.scores[-1])))

    def _value_at(self, s: Array) -> Array:
        """Map the coordinate s to a value of the input."""
        if self.bounded:
            return self.end - self.unit * np.exp(-s)
        return self.median + self.unit * np.sinh(s)

    def _panels(self, pdf: Callable[[Array], Array], first: float) -> tuple[Array, Array]:
        """Integrate the density adaptively. Returns the panels' edges in s, and their masses."""
        last = 230.0  # a factor of 1e100
        if self.bounded and self.end:
            last = min(last, np.log(abs(self.unit) / (16 * np.spacing(abs(self.end)))))
        edges = np.append(0, np.geomspace(first, last, int(25 * np.log(last / first))))
        found: list[Array] = []
        for start in range(0, len(edges) - 1, 8):
            found += list(self._integrals(pdf, edges[start:][:9][:-1], edges[start + 1 :][:8]))
            if not found[-1][2] > 1e-300:  # further out, a density may be slow or raise
                break
        panels = np.array(found)
        for _ in range(30):
            low, high, mass, error = panels.T
            beyond = mass[::-1].cumsum()[::-1]
            rough = (error > 1e-5 * beyond) & (beyond > 1e-18)
            if not rough.any() or len(panels) > _MOST_PANELS:
                break
            cuts = [low[rough], 0.5 * (low + high)[rough], high[rough]]
            halves = self._integrals(pdf, np.concatenate(cuts[:2]), np.concatenate(cuts[1:]))
            panels = np.concatenate([panels[~rough], halves])
            panels = panels[panels[:, 0].argsort()]
        return np.append(0, panels[:, 1]), panels[:, 2]

    def _integrals(self, pdf: Callable[[Array], Array], low: Array, high: Array) -> Array:
        """Return a row (low, high, probability, error) for each panel.

        The five-point Gauss-Lobatto rule gives the probability, and Simpson's rule its error.
        """
        s = low[:, None] + (high - low)[:, None] * _LOBATTO
        try:
            density = np.nan_to_num(pdf(self._value_at(s)), posinf=0, neginf=0).clip(0)
        except (ArithmeticError, ValueError):
            density = np.zeros_like(s)
        density *= abs(self.unit) * (np.exp(-s) if self.bounded else np.cosh(s))
        mass, simpson = density @ _WEIGHTS * (high - low), density @ _SIMPSON * (high - low)
        return np.stack([low, high, mass, np.abs(mass - simpson)], axis=1)


@contextmanager
def _quietly() -> Iterator[None]:
    """Suppress Python's and NumPy's warnings."""
    with no_warnings(), np.errstate(all="ignore"):
        yield


class _Shape:
    """The quantiles of a frozen SciPy distribution, and how heavy its tails are."""

    def __init__(self, frozen: Frozen) -> None:
        if hasattr(frozen, "icdf"):  # SciPy's newer interface
            frozen = SimpleNamespace(
                ppf=frozen.icdf, isf=frozen.iccdf, pdf=frozen.pdf, support=frozen.support
            )
        self.frozen = frozen
        with _quietly():
            low, self.median, high = frozen.ppf(np.array([0.25, 0.5, 0.75]))
        self.spread = high - low
        family, base = type(getattr(frozen, "dist", None)), from_scipy("stats").rv_continuous
        self.slow_ppf = getattr(family, "_ppf", None) is base._ppf  # a root search for each value
        has_formulas = getattr(family, "_stats", base._stats) is not base._stats
        with _quietly():  # some densities are cut off numerically, which would hide this
            self.infinite_variance = has_formulas and frozen.var() == np.inf

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle, and raise an InputError if SciPy has lost the parameters."""
        vars(self).update(state)
        if not np.isclose(np.diff(self.frozen.ppf(np.array([0.25, 0.75])))[0], self.spread, atol=0):
            raise InputError("this SciPy object loses its parameters in a pickle; give it by name")

    @cached_property
    def tails(self) -> list[Tail]:
        """Return both halves, or none if there is no density or it contradicts `ppf`."""
        frozen = self.frozen
        if not (hasattr(frozen, "pdf") and hasattr(frozen, "support")):
            return []
        # A periodic density has no bounded support, so extreme quantiles are tried next.
        for ends in (frozen.support, lambda: frozen.ppf([1e-12, 1 - 1e-12])):
            with _quietly():
                tails = [Tail(frozen.pdf, self.median, self.spread, float(end)) for end in ends()]
            if all(tail.consistent for tail in tails):
                return tails
        return []

    def quantile(self, below: Array, above: Array) -> Array:
        """Return the inverse CDF at `below` = 1 - `above`, from `ppf` or else from `tails`."""
        tail_probability = np.minimum(below, above)
        use_ppf = (tail_probability >= _TRUSTED_TAIL) & (not self.slow_ppf)
        if use_ppf.all() or not self.tails:
            with _quietly():
                return two_sided_quantile(self.frozen, below.clip(1e-12), above.clip(1e-12))
        score = -from_scipy("special").ndtri(tail_probability)
        values = np.where(below < above, *(tail.quantile(score) for tail in self.tails))
        with _quietly():
            values[use_ppf] = two_sided_quantile(self.frozen, below[use_ppf], above[use_ppf])
        return values

    @cached_property
    def distances(self) -> Array:
        """Return the longer tail's distance from the median at _SCORES, in interquartile ranges."""
        small = from_scipy("special").ndtr(-_SCORES)
        sides = self.quantile(small, 1 - small), self.quantile(1 - small, small)
        return np.abs(np.array(sides) - self.median).max(axis=0) / self.spread

    @cached_property
    def known(self) -> int:
        """Return the index of the last score at which the tail still grows."""
        return int(np.searchsorted(np.maximum.accumulate(self.distances), self.distances.max())) - 1

    @cached_property
    def heavy(self) -> bool:
        """Tell whether a tail is heavier than exponential, whose distance grows as score^2."""
        return bool(self.distances[self.known] > 2**2.6 * self.distances[self.known // 2])

    @cached_property
    def variance_beyond(self) -> Array:
        """Return the fraction of the variance that lies beyond each of _SCORES."""
        parts = np.exp(2 * np.log(self.distances + 1e-300) - 0.5 * _SCORES**2)
        return parts[::-1].cumsum()[::-1] / parts.sum()


@lru_cache(64)
def _named_shape(name: str, parameters: tuple[tuple[str, float], ...]) -> _Shape:
    """Look up a continuous distribution of scipy.stats, and freeze it with these parameters."""
    stats = from_scipy("stats")
    family = vars(stats).get(name)
    if isinstance(family, stats.rv_discrete):
        raise ValueError(f"{name} is discrete; the distribution must be continuous")
    if not isinstance(family, stats.rv_continuous):
        names = [key for key, one in vars(stats).items() if isinstance(one, stats.rv_continuous)]
        hint = unknown("name", name, names).partition(";")[2].partition("(known")[0]
        raise ValueError(f"scipy.stats has no continuous distribution {name!r};{hint}".strip("; "))
    try:
        return _Shape(family(**dict(parameters)))
    except TypeError as error:
        raise ValueError(f"wrong parameters for {name}: {error}") from None


class Scipy(Distribution):
    """A continuous distribution of scipy.stats, given by name or as an object.

    The germ is the value itself, unless the tails are heavy: polynomials in such a value are not
    complete, or do not exist. It is then asinh((value - median) / interquartile range), which acts
    as a logarithm for both signs. For `lognorm` it is the standardised logarithm.
    """

    name: str
    parameters: dict[str, Bound] = Field(default_factory=dict)
    _object: _Shape | None = PrivateAttr(None)  # set if it cannot be rebuilt from a name

    @model_validator(mode="after")
    def _exists(self, info: ValidationInfo) -> Self:
        if info.context and "object" in info.context:
            self._object = _Shape(info.context["object"])
        if not 0 < self.shape.spread < np.inf:
            raise ValueError(f"{self.name} is not defined for the parameters {self.parameters}")
        return self

    @property
    def shape(self) -> _Shape:
        """Return the distribution's quantiles and the properties of its tails."""
        return self._object or _named_shape(self.name, tuple(self.parameters.items()))

    def quantile(self, probability: Array) -> Array:
        probability = np.clip(probability, 2.0**-54, 1 - 2.0**-53)
        return self.shape.quantile(probability, 1 - probability)

    def germ_quantile(self, below: Array, above: Array) -> Array:
        if self.name == "lognorm":
            return Lognormal(distribution="lognormal", sigma=1).germ_quantile(below, above)
        shape, values = self.shape, self.shape.quantile(below, above)
        return np.arcsinh((values - shape.median) / shape.spread) if shape.heavy else values

    def value(self, germ: Array) -> Array:
        shape, given = self.shape, self.parameters
        if self.name == "lognorm":
            return given.get("loc", 0) + given.get("scale", 1) * np.exp(given["s"] * germ)
        return shape.median + shape.spread * np.sinh(germ) if shape.heavy else germ

    def closed_recurrence(self, count: int) -> Recurrence | None:
        return hermite(count) if self.name == "lognorm" else None

    def reach(self) -> float:
        """Cut a heavy tail off where its variance is negligible, as nodes beyond would be huge."""
        if self.name == "lognorm" or not self.shape.heavy:
            return super().reach()
        return max(8.2, float(_SCORES[np.argmax(self.shape.variance_beyond < 1e-6)]))

    def has_variance(self) -> bool:
        """Tell whether the variance is finite, and nearly all of it lies within a score of 16.4."""
        shape = self.shape
        last = min(shape.known - 10, int(np.searchsorted(_SCORES, 16.4)))
        converges = self.name == "lognorm" or not shape.heavy or shape.variance_beyond[last] < 1e-4
        return converges and not shape.infinite_variance

    @classmethod
    def wrap(cls, given: Frozen) -> Self:
        """Return the input for a SciPy object, stored by name and parameters where possible."""
        stats = from_scipy("stats")
        family: Frozen = getattr(given, "dist", given)
        name = getattr(family, "name", type(family).__name__)
        if any("discrete" in kind.__name__.lower() for kind in type(family).__mro__):
            raise ValueError(f"{name} is discrete; the distribution must be continuous")
        needed = ("icdf", "iccdf", "pdf", "support") if hasattr(given, "icdf") else ("ppf", "isf")
        missing = [key for key in needed if not callable(getattr(given, key, None))]
        if missing or isinstance(given, type):
            cause = f"has no method {', '.join(missing)}" if missing else "is a class"
            raise ValueError(f"{given!r:.60} is no distribution as SciPy's are: it {cause}")
        # Pickling would reset it to the standard normal.
        if type(given) is getattr(stats, "Normal", None):
            return cls.wrap(stats.norm(float(given.mu), float(given.sigma)))
        if type(vars(stats).get(name)) is type(family):
            keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
            parameters = dict(zip(keys, getattr(given, "args", ()), strict=False))
            parameters |= getattr(given, "kwds", {})
            return cls(distribution="scipy", name=name, parameters=parameters)
        described = {"distribution": "scipy", "name": f"{name} (a Python object)"}
        return cls.model_validate(described, context={"object": given})
