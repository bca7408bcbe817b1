"""From independent variables to the inputs that formulas name: random fields, and correlation."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hyperuq.chaos.distributions import Distribution, Normal, Positive, from_scipy
from hyperuq.chaos.karhunen_loeve import Modes, on_line, on_rectangle
from hyperuq.chaos.quadrature import Array
from hyperuq.errors import InputError, unknown, within
from hyperuq.settings import Integer, Number, Word

MAX_VARIABLES = 2000
_MOST_VALUES = 2**20  # in a work array
_STANDARD = Normal(distribution="normal")


class RandomField(Distribution):
    covariance: Annotated[Literal["gaussian", "exponential"], Word]
    length: Positive
    std: Positive
    mean: Number = 0.0
    terms: Annotated[Integer, Field(ge=1, le=MAX_VARIABLES)]

    def modes(self, *sides: float) -> Modes:
        if len(sides) == 1:
            return on_line(self.covariance, self.length / sides[0], self.terms)
        return on_rectangle(self.covariance, self.length, self.terms, *sides)


class Joint:
    """`variables` are independent. Methods see only them."""

    def __init__(
        self,
        inputs: Mapping[str, Distribution],
        correlation: Sequence[tuple[str, str, float]],
        *extents: tuple[float, float],
    ) -> None:
        self.inputs, self.extents = inputs, extents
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

    def modes(self, name: str) -> Modes:
        field = self.inputs[name]
        assert isinstance(field, RandomField)
        with within(f"uncertain.{name}"):
            return field.modes(*(high - low for low, high in self.extents))

    def variance_kept(self) -> dict[str, float]:
        fields = [name for name, one in self.inputs.items() if isinstance(one, RandomField)]
        return {name: min(self.modes(name).share, 1.0) for name in fields}

    def values(self, name: str, points: Array) -> Array:
        """[sample, 1], or for a random field less its mean [sample, ...], laid out as a mode."""
        one, own = self.inputs[name], points[self.groups[name]]
        if isinstance(one, RandomField):
            return np.tensordot(one.std * own.T, self.modes(name).terms, 1)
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
        self.samples = np.arange(points.shape[1])
        self.places: tuple[Array, ...] = (np.zeros(1),) * len(joint.extents)
        self._known: dict[str, Array] = {}

    def at(self, samples: Array, *places: Array) -> "Draw":
        view = copy(self)
        view.samples, view.places = samples, places
        return view

    def __getitem__(self, name: str) -> Array:
        one = self.joint.inputs[name]
        if name not in self._known:
            self._known[name] = self._table(name)
        table = self._known[name]
        if not isinstance(one, RandomField):
            return table[self.samples]
        extents = zip(self.places, self.joint.extents, strict=True)
        places = [(place - low) / (high - low) for place, (low, high) in extents]
        if self.cells:
            cells = zip(places, self.cells, strict=True)
            index = [(place * count).astype(int).clip(0, count - 1) for place, count in cells]
            return table[self.samples[:, None], *index[::-1]]
        if len(places) == 1:
            return _cubic(table, self.samples, places[0])
        return one.mean + _in_plane(table, self.joint.modes(name).axes, self.samples, *places)

    def _table(self, name: str) -> Array:
        one, table = self.joint.inputs[name], self.joint.values(name, self.points)
        if not isinstance(one, RandomField):
            return table
        if not (axes := self.joint.modes(name).axes):
            return _averaged(one.mean + table, *self.cells) if self.cells else one.mean + table
        if not self.cells:
            return table
        x, y = map(_averaged, axes, self.cells)
        return one.mean + y.T @ table @ x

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


def _in_plane(factors: Array, axes: Sequence[Array], samples: Array, x: Array, y: Array) -> Array:
    """[sample, point] from factors[sample, j, i], on the unit square."""
    x, y = np.atleast_2d(*np.broadcast_arrays(x, y))
    if len(x) == 1:
        return _products(factors[samples], axes, x[0], y[0])
    values = np.empty(x.shape)
    for sample in np.unique(samples):
        rows = samples == sample
        own = _products(factors[sample, None], axes, x[rows].ravel(), y[rows].ravel())
        values[rows] = own.reshape(-1, x.shape[1])
    return values


def _products(factors: Array, axes: Sequence[Array], x: Array, y: Array) -> Array:
    def functions(*places: Array) -> Iterator[Array]:
        return (_cubic(f, np.arange(len(f)), at) for f, at in zip(axes, places, strict=True))

    (columns, column), (rows, row) = (np.unique(at, return_inverse=True) for at in (x, y))
    if len(columns) * len(rows) <= 4 * len(x):  # a grid, or most of one
        of_x, of_y = functions(columns, rows)
        return (of_y.T @ factors @ of_x)[:, row, column]
    values = np.empty((len(factors), len(x)))
    step = max(1, _MOST_VALUES // (len(factors) * len(axes[1]) + len(axes[0])))
    for first in range(0, len(x), step):
        some = slice(first, first + step)
        of_x, of_y = functions(x[some], y[some])
        values[:, some] = (factors @ of_x * of_y).sum(axis=1)
    return values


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
