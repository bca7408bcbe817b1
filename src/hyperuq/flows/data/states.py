"""A problem's formulas, turned into the states and tables that kernels start from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from hyperuq.core.grid import Mesh, Plane
from hyperuq.core.model import Model, needs_of
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.errors import InputError, listed, within
from hyperuq.flows.data.averaging import cell_averages, planar_averages
from hyperuq.flows.user_models import call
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

    def __call__(self, variables: Mapping[str, Array], **more: Array) -> Array: ...


@dataclass(frozen=True)
class Data:
    model: Model  # with typical values for the parameters that vary
    system: Model  # whose states carry those parameters; else the model itself
    joint: Inputs
    initial: Mapping[str, Formula]  # by field
    parameters: Mapping[str, Formula] = field(default_factory=dict)  # those that are carried
    boundary: tuple[Mapping[str, Formula], ...] = ({}, {})
    final_time: float = 0.0
    check_parameter: Callable[[str, Array], None] = lambda name, values: None

    shown: ClassVar[tuple[str, ...]] = ()  # the first parameters, if initial data may name them

    @property
    def keys(self) -> list[str]:
        """Of the rows of `given`, as a problem has them."""
        return [
            *(f"initial.{one}" for one in self.initial),
            *(f"model.{k}" for k in self.parameters),
        ]

    def varies_along(self, axis: int, *groups: Mapping[str, Formula]) -> bool:
        """Whether any of these formulas may."""
        used = {name for group in groups for one in group.values() for name in one.used}
        return bool(used & {"xy"[axis], *self.joint.random_fields})

    def given(self, points: Array, *places: Array) -> Array:
        """The initial fields as the user wrote them, then the parameters: [row, sample, cell]."""
        return self._given(Draw(self.joint, points).at(np.arange(points.shape[1]), *places))

    def _given(self, draw: Draw) -> Array:
        count, at = len(self.initial), coordinates(draw.places)
        given = np.empty((count + len(self.parameters), len(draw.samples), at["x"].shape[-1]))
        for row, (name, formula) in zip(given[count:], self.parameters.items(), strict=True):
            with within(f"model.{name}"):
                row[:] = formula(draw, **at)
                self.check_parameter(name, row)
        more = dict(zip(self.shown, given[count:], strict=False))
        for row, (name, formula) in zip(given, self.initial.items(), strict=False):
            with within(f"initial.{name}"):
                row[:] = formula(draw, **at, **more)
        return given

    def as_fields(self, given: Array) -> tuple[tuple[str, ...], Array]:
        """Their names and values, with the first field in place of a stand-in."""
        return tuple(self.initial), given

    def to_conserved(self, given: Array) -> Array:
        """Complete any mix of conserved and primitive fields, first field first.

        A single state is converted in plain Python, as a check must not compile.
        """
        model, (names, given), count = self.model, self.as_fields(given), len(self.initial)
        if names == model.conserved:
            return given

        def convert(name: str, state: Array) -> Array:
            if state.ndim > 1:
                return pointwise(self.system, name, state)
            return call(getattr(self.model_with(state), name), tuple(state[:count]))

        u, w = np.array(given), np.array(given)
        if names == model.primitive:
            u[:count] = convert("to_conserved", w)[:count]
            return u
        for i, name in enumerate(names):
            if name == model.conserved[i]:
                w[i] = convert("to_primitive", u)[i]
            else:
                u[i] = convert("to_conserved", w)[i]
        return u

    def states_at(self, points: Array, *places: Array) -> Array:
        """Admissible states [component, sample, cell], for points[variable, sample]."""
        draw = Draw(self.joint, points).at(np.arange(points.shape[1]), *places)
        return self._states(draw, self._given(draw))

    def _states(self, draw: Draw, given: Array) -> Array:
        states = self.to_conserved(given)
        sound = np.isfinite(wave_speeds(self.system, states))
        if not (sound.all() and np.isfinite(states).all()):
            row, cell = np.argwhere(~(sound & np.isfinite(states).all(axis=0)))[0]
            place = [np.broadcast_to(one, sound.shape)[row, cell] for one in draw.places]
            raise self.refusal(given[:, row, cell], place, draw.points[:, draw.samples[row]])
        return states

    def averages(self, points: Array, grid: Mesh, more: int = 0) -> Array:
        """Of the states over the cells, followed by so many `more` of what was given."""
        draw = Draw(self.joint, points, *grid.shape[::-1])

        def states(samples: Array, *places: Array) -> Array:
            given = self._given(view := draw.at(samples, *places))
            found = self._states(view, given)
            return np.concatenate([found, given[:more]]) if more else found

        return self._averaged(states, points.shape[1], grid)

    def _averaged(self, values: Callable[..., Array], samples: int, grid: Mesh) -> Array:
        """Of values(sample, *places). Data that vary along one axis alone are averaged along it."""
        varies = [self.varies_along(axis, self.initial, self.parameters) for axis in range(2)]
        if isinstance(grid, Plane) and all(varies):
            return planar_averages(values, samples, grid)
        along = int(isinstance(grid, Plane) and varies[1])
        axis = grid.axes[along]

        def on_axis(sample: Array, place: Array) -> Array:
            others = [np.full_like(place, one.centres[0]) for one in grid.axes]
            return values(sample, *others[:along], place, *others[along + 1 :])

        found = cell_averages(on_axis, samples, axis.centres - axis.width() / 2, axis.width())
        copies = grid.cells // axis.cells
        return np.repeat(found, copies, axis=-1) if along else np.tile(found, copies)

    def refusal(self, given: Array, at: Sequence[float], point: Array) -> InputError:
        need = needs_of(self.model) if np.isfinite(given).all() else "not all finite"
        values = listed([*self.initial, *self.parameters], given)
        place = ", ".join(filter(None, [listed("xy"[: len(at)], at), self.described(point)]))
        return InputError(f"initial: {values} at {place} is not admissible: {need}")

    def described(self, point: Array) -> str:
        """The first few inputs that are numbers, for a message."""
        draw = Draw(self.joint, point[:, None])
        names = [name for name in draw if name not in self.joint.random_fields][:16]
        return listed(names, [draw[name].item() for name in names])

    def model_with(self, state: Array) -> Model:
        """With the parameters that state[component, ...] carries, for plain Python and NumPy."""
        carried = self.system.traits.carried
        return self.model._replace(**dict(zip(carried, state[len(self.initial) :], strict=True)))


def coordinates(places: Iterable[Any]) -> dict[str, Any]:
    return dict(zip("xy", places, strict=False))
