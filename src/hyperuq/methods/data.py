"""A problem's formulas, turned into the states and tables that kernels start from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hyperuq.chaos.joint import Draw, Joint
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, within
from hyperuq.methods.averaging import cell_averages
from hyperuq.models.interface import Model, carried_by
from hyperuq.models.pointwise import pointwise, wave_speeds
from hyperuq.schemes import ends
from hyperuq.schemes.grid import Grid, cell_width

_FIRST_KNOTS, _MOST_KNOTS = 1025, 30_000


class Formula(Protocol):
    used: frozenset[str]  # the names of variables in it
    breaks: Array  # where its tables have rows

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
        return self.system is not self.model and "surface" in self.system.primitive

    def given(self, points: Array, x: Array) -> Array:
        """The initial fields as the user wrote them, then the parameters: [row, sample, cell]."""
        return self._given(Draw(self.joint, points).at(np.arange(points.shape[1]), x))

    def _given(self, draw: Draw) -> Array:
        count = len(self.initial)
        given = np.empty((count + len(self.parameters), len(draw.samples), draw.x.shape[-1]))
        for row, (name, formula) in zip(given[count:], self.parameters.items(), strict=True):
            with within(f"model.{name}"):
                row[:] = formula(draw, x=draw.x)
                self.check_parameter(name, row)
        more = {"bed": given[count]} if self.on_bed else {}
        for row, (name, formula) in zip(given, self.initial.items(), strict=False):
            with within(f"initial.{name}"):
                row[:] = formula(draw, x=draw.x, **more)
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

    def states_at(self, points: Array, x: Array) -> Array:
        """Admissible states [component, sample, cell], for points[variable, sample]."""
        draw = Draw(self.joint, points).at(np.arange(points.shape[1]), x)
        return self._states(draw, self._given(draw))

    def _states(self, draw: Draw, given: Array) -> Array:
        states = self.to_conserved(given, lambda name, u: pointwise(self.system, name, u))
        sound = np.isfinite(wave_speeds(self.system, states))
        if not (sound.all() and np.isfinite(states).all()):
            row, cell = np.argwhere(~(sound & np.isfinite(states).all(axis=0)))[0]
            place = np.broadcast_to(draw.x, sound.shape)[row, cell]
            raise self.refusal(given[:, row, cell], place, draw.points[:, draw.samples[row]])
        return states

    def averages(self, points: Array, grid: Grid) -> Array:
        draw, width = Draw(self.joint, points, grid.cells), cell_width(grid)
        level = self.on_bed and "surface" in self.initial

        def states(samples: Array, x: Array) -> Array:
            given = self._given(view := draw.at(samples, x))
            found = self._states(view, given)
            return np.concatenate([found, given[:1]]) if level else found

        found = cell_averages(states, points.shape[1], grid.centres - width / 2, width)
        if level:  # a cell on the shore must have the lake's surface, or it sets the lake moving
            depth = np.maximum(found[-1] - found[2], 0)
            found[1] *= np.divide(depth, found[0], out=np.zeros_like(depth), where=found[0] > 0)
            found[0] = depth
        return found[: len(self.system.conserved)]

    def refusal(self, given: Array, x: float, point: Array) -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        need = f"{self.model.name} needs {rule}" if np.isfinite(given).all() else "not all finite"
        values = listed([*self.initial, *self.parameters], given)
        place = ", ".join(filter(None, [f"x = {x:.6g}", self.described(point)]))
        return InputError(f"initial: {values} at {place} is not admissible: {need}")

    def described(self, point: Array) -> str:
        return Draw(self.joint, point[:, None]).described(0)

    def ends(self, points: Array, faces: int) -> Any:
        """`faces` is the scheme's work array of fluxes, or -1."""
        if not any(self.boundary):
            return ends.Undriven()
        model, kinds = self.model, np.zeros((2, len(self.model.conserved)), int)
        for side, name, place in self._boundary_fields():
            kind = ends.PRIMITIVE if name in model.primitive else ends.CONSERVED
            kinds[side, place] = kind if name in model.primitive + model.conserved else ends.SURFACE
        values = self.boundary_values(points, self.knots)
        return ends.Driven(
            self.knots, values, kinds, faces if model.name == "shallow_water" else -1
        )

    def _boundary_fields(self) -> list[tuple[int, str, int]]:
        names = self.model.conserved + self.model.primitive
        return [
            (side, name, names.index(name) % len(self.model.conserved) if name in names else 0)
            for side, formulas in enumerate(self.boundary)
            for name in formulas
        ]

    def boundary_values(self, points: Array, times: Array) -> Array:
        """[side, field, sample, time]"""
        values = np.zeros((2, len(self.model.conserved), points.shape[1], len(times)))
        draw = Draw(self.joint, points)
        for side, name, place in self._boundary_fields():
            x = np.array([self.joint.domain[side]])
            with within(f"boundary.{('left', 'right')[side]}.{name}"):
                found = values[side, place]
                found[:] = self.boundary[side][name](draw.at(draw.samples, x), x=x, t=times)
                if not np.isfinite(found).all():
                    sample, knot = np.argwhere(~np.isfinite(found))[0]
                    inputs = self.described(points[:, sample])
                    raise InputError(f"is not finite at t = {times[knot]:g}, {inputs}".strip(", "))
        return values

    @cached_property
    def knots(self) -> Array:
        """Times between which the boundary's values are linear to 1e-5 of their range."""
        formulas = [formula for side in self.boundary for formula in side.values()]
        if "t" in self.joint.inputs or not any("t" in formula.used for formula in formulas):
            return np.array([0, self.final_time])
        rows = np.concatenate([formula.breaks for formula in formulas]).clip(0, self.final_time)
        knots = np.union1d(np.linspace(0, self.final_time, _FIRST_KNOTS), rows)
        probes = np.array([0.5, 0.05, 0.95])
        points = np.reshape(
            [one.quantile(probes) for one in self.joint.variables.values()], (-1, 3)
        )
        for _ in range(12):
            values = self.boundary_values(points, knots)
            middles = knots[:-1] + 0.382 * np.diff(knots)  # off centre, to be in step with no wave
            linear = values[..., :-1] + 0.382 * np.diff(values)
            allowed = 1e-5 * np.ptp(values, axis=-1) + 1e-13 * np.abs(values).max(axis=-1)
            error = np.abs(self.boundary_values(points, middles) - linear)
            rough = (error > allowed[..., None]).any(axis=(0, 1, 2))
            if not rough.any() or len(knots) > _MOST_KNOTS:
                break
            knots = np.union1d(knots, 0.5 * (knots[:-1] + knots[1:])[rough])
        return knots

    @cached_property
    def table_size(self) -> int:
        """The numbers that a sample needs beside its states."""
        return (
            len(self.knots) + 4 * len(self.joint.variables) + 400 * len(self.joint.variance_kept())
        )

    def model_with(self, state: Array) -> Model:
        """With the parameters that state[component, ...] carries, for plain Python and NumPy."""
        carried = carried_by(self.system)
        return self.model._replace(**dict(zip(carried, state[len(self.initial) :], strict=True)))


def listed(names: Any, values: Any) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
