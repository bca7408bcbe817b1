"""A problem's formulas, turned into the states and tables that kernels start from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hyperuq.chaos.joint import Draw, Joint
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, within
from hyperuq.methods.averaging import cell_averages, planar_averages
from hyperuq.models.interface import Model, carried_by
from hyperuq.models.pointwise import pointwise, wave_speeds
from hyperuq.schemes.grid import Grid, Plane, cell_width, places_of, shape_of


class Formula(Protocol):
    used: frozenset[str]  # the names of variables in it

    def __call__(self, variables: Mapping[str, Array], **more: Array) -> Array: ...


@dataclass(frozen=True)
class Data:
    model: Model  # with typical values for the parameters that vary
    system: Model  # whose states carry those parameters; else the model itself
    joint: Joint
    initial: Mapping[str, Formula]  # by field
    parameters: Mapping[str, Formula] = field(default_factory=dict)  # those that are carried
    boundary: tuple[Mapping[str, Formula], ...] = ({}, {})
    final_time: float = 0.0
    check_parameter: Callable[[str, Array], None] = lambda name, values: None

    @property
    def on_bed(self) -> bool:
        return self.model.name == "shallow_water" and "surface" in self.system.primitive

    def varies_along(self, axis: int) -> bool:
        """Whether any formula may."""
        groups = (self.initial, self.parameters, *self.boundary)
        used = {name for group in groups for one in group.values() for name in one.used}
        return bool(used & {"xy"[axis], *self.joint.variance_kept()})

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
        more = {"bed": given[count]} if self.on_bed else {}
        for row, (name, formula) in zip(given, self.initial.items(), strict=False):
            with within(f"initial.{name}"):
                row[:] = formula(draw, **at, **more)
        return given

    def to_conserved(self, given: Any, convert: Callable[[str, Any], Any]) -> Any:
        """Complete any mix of conserved and primitive fields, first field first."""
        model, names, count = self.model, tuple(self.initial), len(self.initial)
        if names == model.conserved:
            return given
        u, w = np.array(given), np.array(given)
        if self.on_bed and names[0] == "surface":
            u[0] = w[0] = np.maximum(u[0] - u[count], 0)
            names = (model.conserved[0], *names[1:])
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
        states = self.to_conserved(given, lambda name, u: pointwise(self.system, name, u))
        sound = np.isfinite(wave_speeds(self.system, states))
        if not (sound.all() and np.isfinite(states).all()):
            row, cell = np.argwhere(~(sound & np.isfinite(states).all(axis=0)))[0]
            place = [np.broadcast_to(one, sound.shape)[row, cell] for one in draw.places]
            raise self.refusal(given[:, row, cell], place, draw.points[:, draw.samples[row]])
        return states

    def averages(self, points: Array, grid: Grid | Plane) -> Array:
        draw = Draw(self.joint, points, *shape_of(grid)[::-1])
        level, count = self.on_bed and "surface" in self.initial, len(self.initial)

        def states(samples: Array, *places: Array) -> Array:
            given = self._given(view := draw.at(samples, *places))
            found = self._states(view, given)
            return np.concatenate([found, given[:1]]) if level else found

        found = self.averaged(states, points.shape[1], grid)
        if level:  # a cell on the shore must have the lake's surface, or it sets the lake moving
            depth = np.maximum(found[-1] - found[count], 0)
            wet = found[0] > 0
            found[1:count] *= np.divide(depth, found[0], out=np.zeros_like(depth), where=wet)
            found[0] = depth
        return found[: len(self.system.conserved)]

    def averaged(self, values: Callable[..., Array], samples: int, grid: Grid | Plane) -> Array:
        """Of values(sample, *places). Data that vary along one axis alone are averaged along it."""
        used = {
            name for one in (*self.initial.values(), *self.parameters.values()) for name in one.used
        }
        if isinstance(grid, Plane) and ({"x", "y"} <= used or used & {*self.joint.variance_kept()}):
            return planar_averages(values, samples, grid)
        along = int(isinstance(grid, Plane) and "y" in used)
        axis = grid.axes[along]

        def on_axis(sample: Array, place: Array) -> Array:
            others = [np.full_like(place, one.centres[0]) for one in grid.axes]
            return values(sample, *others[:along], place, *others[along + 1 :])

        found = cell_averages(
            on_axis, samples, axis.centres - cell_width(axis) / 2, cell_width(axis)
        )
        copies = grid.cells // axis.cells
        return np.repeat(found, copies, axis=-1) if along else np.tile(found, copies)

    def refusal(self, given: Array, at: Sequence[float], point: Array) -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        need = f"{self.model.name} needs {rule}" if np.isfinite(given).all() else "not all finite"
        values = listed([*self.initial, *self.parameters], given)
        place = ", ".join(filter(None, [listed("xy"[: len(at)], at), self.described(point)]))
        return InputError(f"initial: {values} at {place} is not admissible: {need}")

    def described(self, point: Array) -> str:
        return Draw(self.joint, point[:, None]).described(0)

    def model_with(self, state: Array) -> Model:
        """With the parameters that state[component, ...] carries, for plain Python and NumPy."""
        carried = carried_by(self.system)
        return self.model._replace(**dict(zip(carried, state[len(self.initial) :], strict=True)))


def listed(names: Any, values: Any) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def coordinates(places: Iterable[Any]) -> dict[str, Any]:
    return dict(zip("xy", places, strict=False))


def at_cell(grid: Grid | Plane, cell: int) -> str:
    at = [place[cell] for place in places_of(grid)]
    return f"cell {cell} ({listed('xy'[: len(at)], at)})"
