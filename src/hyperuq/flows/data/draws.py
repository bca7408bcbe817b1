"""The inputs of some samples at some places, as formulas ask for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from hyperuq.jit.rows import Array

_MOST_VALUES = 2**20  # in a work array


class Inputs(Protocol):
    """As far as a flow knows them. Points are [variable, sample], of independent variables."""

    inputs: Mapping[str, Any]  # distributions, by the names in formulas
    random_fields: dict[str, float]  # their means
    groups: dict[str, range]  # each input's variables
    extents: tuple[tuple[float, float], ...]

    def values(self, name: str, points: Array) -> Array: ...

    def modes(self, name: str) -> Any: ...

    def at_quantiles(self, *levels: float) -> Array: ...


class Draw(Mapping[str, Array]):
    """The inputs for points[variable, sample]. Each is worked out when a formula first asks."""

    def __init__(self, joint: Inputs, points: Array, *cells: int) -> None:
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
        if name not in self._known:
            self._known[name] = self._table(name)
        table = self._known[name]
        if (mean := self.joint.random_fields.get(name)) is None:
            return table[self.samples]
        extents = zip(self.places, self.joint.extents, strict=True)
        places = [(place - low) / (high - low) for place, (low, high) in extents]
        if self.cells:
            cells = zip(places, self.cells, strict=True)
            index = [(place * count).astype(int).clip(0, count - 1) for place, count in cells]
            return table[self.samples[:, None], *index[::-1]]
        if len(places) == 1:
            return _cubic(table, self.samples, places[0])
        return mean + _in_plane(table, self.joint.modes(name).axes, self.samples, *places)

    def _table(self, name: str) -> Array:
        table = self.joint.values(name, self.points)
        if (mean := self.joint.random_fields.get(name)) is None:
            return table
        if not (axes := self.joint.modes(name).axes):
            return _averaged(mean + table, *self.cells) if self.cells else mean + table
        if not self.cells:
            return table
        x, y = map(_averaged, axes, self.cells)
        return mean + y.T @ table @ x

    def __contains__(self, name: object) -> bool:
        return name in self.joint.inputs

    def __iter__(self) -> Iterator[str]:
        return iter(self.joint.inputs)

    def __len__(self) -> int:
        return len(self.joint.inputs)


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


class Formula(Protocol):
    used: frozenset[str]  # the names of variables in it
    tree: Any  # see bounds.py
    maps: Mapping[str, Any]  # the tables in x and y that it calls

    def part(self, node: Any) -> "Formula": ...

    def __call__(self, variables: Mapping[str, Array], **more: Array) -> Array: ...


def coordinates(places: Iterable[Any]) -> dict[str, Any]:
    return dict(zip("xy", places, strict=False))
