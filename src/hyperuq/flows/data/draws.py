"""Evaluate the uncertain inputs, random fields included, for given samples and places.

A sample is one realisation of the inputs. Places are spatial coordinates, with one array for each
axis. A random field is a truncated Karhunen-Loeve expansion in its modes.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from hyperuq.jit.rows import Array

_MAX_VALUES = 2**20  # in a work array


class Inputs(Protocol):
    """The joint distribution of the inputs, as far as the deterministic solver needs it.

    Its methods take points[variable, sample], the values of independent random variables.
    """

    inputs: Mapping[str, Any]  # distributions, by the names in formulas
    random_fields: dict[str, float]  # their means
    groups: dict[str, range]  # each input's variables
    extents: tuple[tuple[float, float], ...]  # the bounds of the domain along each axis

    def values(self, name: str, points: Array) -> Array: ...

    def modes(self, name: str) -> Any: ...

    def at_quantiles(self, *levels: float) -> Array: ...


class Draw(Mapping[str, Array]):
    """A mapping from each input's name to its values at points[variable, sample].

    An input is computed when a formula first asks for it, and then cached.
    """

    def __init__(self, joint: Inputs, points: Array, *cells: int) -> None:
        """Bind the inputs to `points`.

        Given the number of `cells` along each axis, random fields yield their cell averages,
        however rough they are.
        """
        self.joint, self.points, self.cells = joint, points, cells
        self.samples = np.arange(points.shape[1])
        self.places: tuple[Array, ...] = (np.zeros(1),) * len(joint.extents)
        self._known: dict[str, Array] = {}

    def at(self, samples: Array, *places: Array) -> "Draw":
        """Return a view for these samples and places, which shares the cache."""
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
        return mean + _field_2d(table, self.joint.modes(name).axes, self.samples, *places)

    def _table(self, name: str) -> Array:
        """Return the array that is cached for an input.

        For a random field that is its cell averages if `cells` are given, and otherwise its
        equally spaced values in 1-D, or the coefficients of its modes in 2-D.
        """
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
    """Interpolate table[rows], equally spaced on [0, 1], by the cubic through four neighbours."""
    place = place * (table.shape[1] - 1)
    first = np.clip(place.astype(int) - 1, 0, table.shape[1] - 4)
    s, (a, b, c, d) = place - first, (table[rows[:, None], first + k] for k in range(4))
    return a + s * (b - a + (s - 1) / 2 * (a - 2 * b + c + (s - 2) / 3 * (d - a + 3 * (b - c))))


def _field_2d(factors: Array, axes: Sequence[Array], samples: Array, x: Array, y: Array) -> Array:
    """Evaluate a 2-D random field on the unit square, as [sample, point].

    The field is the sum of factors[sample, j, i] f_i(x) g_j(y), and `axes` tabulate f and g.
    """
    x, y = np.atleast_2d(*np.broadcast_arrays(x, y))
    if len(x) == 1:
        return _sum_of_modes(factors[samples], axes, x[0], y[0])
    values = np.empty(x.shape)
    for sample in np.unique(samples):
        rows = samples == sample
        field = _sum_of_modes(factors[sample, None], axes, x[rows].ravel(), y[rows].ravel())
        values[rows] = field.reshape(-1, x.shape[1])
    return values


def _sum_of_modes(factors: Array, axes: Sequence[Array], x: Array, y: Array) -> Array:
    """Return the sum of factors[sample, j, i] f_i(x) g_j(y), at points that all samples share."""

    def functions(*places: Array) -> Iterator[Array]:
        return (_cubic(f, np.arange(len(f)), at) for f, at in zip(axes, places, strict=True))

    (columns, column), (rows, row) = (np.unique(at, return_inverse=True) for at in (x, y))
    if len(columns) * len(rows) <= 4 * len(x):  # a grid, or most of one
        of_x, of_y = functions(columns, rows)
        return (of_y.T @ factors @ of_x)[:, row, column]
    values = np.empty((len(factors), len(x)))
    chunk_size = max(1, _MAX_VALUES // (len(factors) * len(axes[1]) + len(axes[0])))
    for first in range(0, len(x), chunk_size):
        chunk = slice(first, first + chunk_size)
        of_x, of_y = functions(x[chunk], y[chunk])
        values[:, chunk] = (factors @ of_x * of_y).sum(axis=1)
    return values


def _averaged(table: Array, cells: int) -> Array:
    """Return the cell averages of each row, from differences of its trapezoidal antiderivative."""
    integral = (table.cumsum(axis=1) - 0.5 * (table + table[:, :1])) / (table.shape[1] - 1)
    return np.diff(_cubic(integral, np.arange(len(table)), np.linspace(0, 1, cells + 1))) * cells


class Formula(Protocol):
    """A parsed formula of a problem, which is called with the values of its variables."""

    used: frozenset[str]  # the names of variables in it
    tree: Any  # its syntax tree, which bounds.py walks
    maps: Mapping[str, Any]  # the data tables in x and y that it calls, such as rasters

    def part(self, node: Any) -> "Formula": ...

    def __call__(self, variables: Mapping[str, Array], **more: Array) -> Array: ...


def coordinates(places: Iterable[Any]) -> dict[str, Any]:
    """Return the places under the names that formulas use: x, and in 2-D also y."""
    return dict(zip("xy", places, strict=False))
