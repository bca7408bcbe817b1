"""From independent variables to the inputs that formulas name: random fields, and correlation."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hyperuq.chaos.distributions import Distribution, Normal, Positive, from_scipy
from hyperuq.chaos.quadrature import Array
from hyperuq.errors import InputError, unknown
from hyperuq.settings import Integer, Number, Word

MAX_VARIABLES = 2000
_STANDARD = Normal(distribution="normal")


class RandomField(Distribution):
    covariance: Annotated[Literal["gaussian", "exponential"], Word]
    length: Positive
    std: Positive
    mean: Number = 0.0
    terms: Annotated[Integer, Field(ge=1, le=MAX_VARIABLES)]

    def modes(self, width: float) -> tuple[Array, float]:
        """[term, point] at evenly spaced points, ends included, and the share of the variance."""
        return _karhunen_loeve(self.covariance, self.length / width, self.terms)


@lru_cache(16)
def _karhunen_loeve(covariance: str, length: float, terms: int) -> tuple[Array, float]:
    """Nystrom's method with the trapezoidal rule. It does not depend on a run's grid."""
    x = np.linspace(0, 1, int(np.clip(12 * terms, 400, 3000)) + 1)
    roots = np.sqrt(np.where((x > 0) & (x < 1), 1, 0.5) * x[1])
    distance = np.abs(x[:, None] - x) / length
    matrix = np.exp(-0.5 * distance**2 if covariance == "gaussian" else -distance)
    values, vectors = np.linalg.eigh(roots[:, None] * matrix * roots)
    values, vectors = values[::-1][:terms], vectors.T[::-1][:terms] / roots
    values = np.where(values > 1e-14 * values[0], values, 0.0)
    return np.copysign(np.sqrt(values), vectors[:, 0])[:, None] * vectors, float(values.sum())


class Joint:
    """`variables` are independent. Methods see only them."""

    def __init__(
        self,
        inputs: Mapping[str, Distribution],
        correlation: Sequence[tuple[str, str, float]],
        *extents: tuple[float, float],
    ) -> None:
        self.inputs, self.extents, self.domain = inputs, extents, extents[0]
        self.correlated, self.mixing = _copula(inputs, correlation)
        self.variables: dict[str, Distribution] = {}
        self.groups: dict[str, range] = {}  # each input's variables
        for name, one in inputs.items():
            first = len(self.variables)
            if isinstance(one, RandomField):
                self.variables |= {f"{name}[{term + 1}]": _STANDARD for term in range(one.terms)}
            else:
                self.variables[name] = _STANDARD if name in self.correlated else one
            self.groups[name] = range(first, len(self.variables))
        if len(self.variables) > MAX_VARIABLES:
            raise InputError(
                f"uncertain: {len(self.variables)} inputs and terms are more than the limit of "
                f"{MAX_VARIABLES}"
            )

    def variance_kept(self) -> dict[str, float]:
        width = self.domain[1] - self.domain[0]
        fields = {name: one for name, one in self.inputs.items() if isinstance(one, RandomField)}
        return {name: min(one.modes(width)[1], 1.0) for name, one in fields.items()}

    def values(self, name: str, points: Array) -> Array:
        """[sample, 1], or for a random field [sample, point of its modes]."""
        one, own = self.inputs[name], points[self.groups[name]]
        if isinstance(one, RandomField):
            return one.mean + one.std * own.T @ one.modes(self.domain[1] - self.domain[0])[0]
        if name not in self.correlated:
            return own.T
        rows = [self.groups[other].start for other in self.correlated]
        score = np.clip(self.mixing[self.correlated.index(name)] @ points[rows], -37, 37)
        ndtr = from_scipy("special").ndtr
        return one.value(one.germ_quantile(ndtr(score), ndtr(-score)))[:, None]


class Draw(Mapping[str, Array]):
    """The inputs for points[variable, sample]. Each is worked out when a formula first asks."""

    def __init__(self, joint: Joint, points: Array, *cells: int) -> None:
        """With `cells`, a random field has its average over each, however rough it is."""
        self.joint, self.points, self.cells = joint, points, cells
        self.samples, self.x = np.arange(points.shape[1]), np.zeros(1)
        self.places: tuple[Array, ...] = (self.x,) * len(joint.extents)
        self._known: dict[str, Array] = {}

    def at(self, samples: Array, *places: Array) -> "Draw":
        view = copy(self)
        view.samples, view.places, view.x = samples, places, places[0]
        return view

    def __getitem__(self, name: str) -> Array:
        is_field = isinstance(self.joint.inputs[name], RandomField)
        if name not in self._known:
            table = self.joint.values(name, self.points)
            averaged = is_field and self.cells
            self._known[name] = _averaged(table, self.cells[0]) if averaged else table
        table, (left, right) = self._known[name], self.joint.domain
        if not is_field:
            return table[self.samples]
        place = (self.x - left) / (right - left)
        if not self.cells:
            return _cubic(table, self.samples, place)
        return table[
            self.samples[:, None], (place * self.cells[0]).astype(int).clip(0, self.cells[0] - 1)
        ]

    def __contains__(self, name: object) -> bool:
        return name in self.joint.inputs

    def __iter__(self) -> Iterator[str]:
        return iter(self.joint.inputs)

    def __len__(self) -> int:
        return len(self.joint.inputs)

    def described(self, sample: int) -> str:
        """The first few inputs that are numbers, for a message."""
        view = self.at(np.array([sample]), *self.places)
        names = [
            name for name, one in self.joint.inputs.items() if not isinstance(one, RandomField)
        ]
        return ", ".join(f"{name} = {view[name].item():.6g}" for name in names[:16])


def _cubic(table: Array, rows: Array, place: Array) -> Array:
    """Interpolate rows that span 0 to 1."""
    place = place * (table.shape[1] - 1)
    first = np.clip(place.astype(int) - 1, 0, table.shape[1] - 4)
    s, (a, b, c, d) = place - first, (table[rows[:, None], first + k] for k in range(4))
    return a + s * (b - a + (s - 1) / 2 * (a - 2 * b + c + (s - 2) / 3 * (d - a + 3 * (b - c))))


def _averaged(table: Array, cells: int) -> Array:
    integral = (table.cumsum(axis=1) - 0.5 * (table + table[:, :1])) / (table.shape[1] - 1)
    return np.diff(_cubic(integral, np.arange(len(table)), np.linspace(0, 1, cells + 1))) * cells


def _copula(
    inputs: Mapping[str, Distribution], pairs: Sequence[tuple[str, str, float]]
) -> tuple[list[str], Array]:
    named = {name for pair in pairs for name in pair[:2]}
    for name in sorted(named):
        if name not in inputs:
            raise InputError(f"correlation: {unknown('input', name, inputs)}")
        if isinstance(inputs[name], RandomField):
            raise InputError(f"correlation: {name} is a random field, which cannot be correlated")
    names, seen = [name for name in inputs if name in named], set()
    matrix = np.eye(len(names))
    for one, other, value in pairs:
        if one == other or frozenset((one, other)) in seen:
            raise InputError(
                f"correlation: give each pair of two inputs once, unlike {one}, {other}"
            )
        seen.add(frozenset((one, other)))
        i, j = names.index(one), names.index(other)
        matrix[i, j] = matrix[j, i] = value
    try:
        return names, np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "correlation: these values contradict each other; their matrix is not positive definite"
        ) from None
