"""A deterministic problem, for any values of its inputs."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.core.galerkin.expansion import Expansion, Setup
from hyperuq.core.galerkin.line import Space1D
from hyperuq.core.grid import Mesh, Span, grid_of
from hyperuq.core.model import Model, derived_fields
from hyperuq.core.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.core.scheme import Scheme
from hyperuq.flows.data.boundary import BoundaryValues
from hyperuq.flows.data.states import Data
from hyperuq.flows.data.walls import Solids
from hyperuq.flows.forcing import forcing_for
from hyperuq.flows.plane.stages import StagedNodes
from hyperuq.flows.plane.state_2d import Space2D
from hyperuq.flows.plane.swapped_axes import partner
from hyperuq.flows.quantities.records import Recorded, Records
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers

_WITH_SOURCE, _IN_PLANE = 2.5, 1.5  # factors in the time of a step


@dataclass(frozen=True)
class Flow(Setup):
    """A model may name a subclass in its traits, and replace the methods from `suited_to` on."""

    data: Data
    boundary: BoundaryValues
    records: Records
    averaged: bool = False  # whether cells start from averages, or from values at their centres
    step_times: Array | None = None  # those of another run, for samples to keep to
    has_speed: bool = False  # the size of the velocity, as the last field
    start: float = 0.0  # the problem's time when the run's own is 0
    metres: float | None = None  # in its unit of length, if it has one
    crs: str | None = None  # the coordinate system of the domain
    notes: tuple[str, ...] = ()  # what has been assumed of its data

    data_class: ClassVar[type[Data]] = Data
    needs_sharp_scheme: ClassVar[bool] = False
    at_ends: ClassVar[tuple[str, ...]] = ()  # what an end may be given in place of all fields
    # Of fields and parameters, as powers of length and time.
    powers: ClassVar[dict[str, tuple[float, float]]] = {"velocity": (1, -1), "speed": (1, -1)}

    @property
    def system(self) -> Model:
        return self.data.system

    @property
    def plain(self) -> bool:
        """Whether only the initial data are given by formulas."""
        return self.system is self.model and not any([*self.data.boundary, self.data.walls])

    @property
    def is_plain_line(self) -> bool:
        return self.dimensions == 1 and not (self.data.walls or self.data.forced or self.has_stages)

    @property
    def has_stages(self) -> bool:
        return len(self.scheme.traits.stages) > 1

    @property
    def metres_implied(self) -> float | None:
        """In its unit of length, if the model's parameters tell."""
        return None

    @property
    def solids(self) -> Solids | None:
        return self.data.walls.on(self.grid) if self.data.walls else None

    def filled(self, values: Array) -> Array:
        """values[..., cell], with those of the nearest open cell in each solid one."""
        return values.take(self.solids.nearest, -1) if self.solids else values

    def gauge_places(self) -> list[Array]:
        """Those at which formulas are read for them."""
        at = list(np.reshape(self.records.places, (-1, self.dimensions)).T)
        return self.data.walls.outside(at) if self.data.walls else at

    def stall_limits(self, fraction: float) -> Span:
        """If a flow is fed, its start says little of the speeds to come."""
        is_fed = any([*self.data.boundary, self.data.forced, self.data.fed in self.data.parameters])
        return super().stall_limits(fraction * (1e-3 if is_fed else 1))

    @property
    def fields(self) -> tuple[str, ...]:
        return self.model.conserved + derived_fields(self.system) + ("speed",) * self.has_speed

    @property
    def level(self) -> str:
        """The field that a gauge is mostly read for."""
        names = (*self.model.traits.stand_ins, *self.fields)
        return next(name for name in names if name in self.fields)

    @cached_property
    def recorded(self) -> list[Recorded]:
        return self.records.layout(self.fields, self.level, len(self.times), self.grid.cells)

    @property
    def rows(self) -> int:
        """Of cells, in a field's results: the records, then the output times."""
        return self.recorded[-1].output.start // self.grid.cells + len(self.times)

    @property
    def dimensions(self) -> int:
        return len(self.grid.axes)

    @property
    def cells_in_words(self) -> str:
        return " x ".join(str(axis.cells) for axis in self.grid.axes) + " cells"

    def cell_updates(self, samples: int, steps: int) -> int:
        """The work of so many runs, with what setting them up is worth."""
        stages = steps * len(self.scheme.traits.stages)
        return samples * (self.grid.cells * (stages + 30) * self.dimensions + 2000)

    def cpu_seconds(self, cell_updates: float, scheme: Scheme | None = None) -> float:
        """Within a factor of about three, with its own scheme or another."""
        nanoseconds = (scheme or self.scheme).traits.nanoseconds * len(self.system.conserved)
        nanoseconds *= _WITH_SOURCE if self.system.traits.has_source else 1
        return 1e-9 * nanoseconds * cell_updates * (_IN_PLANE if self.dimensions > 1 else 1)

    def described(self, point: Array) -> str:
        return self.data.described(point)

    def on_grid(self, cells: int) -> Self:
        """With this `resolution`, and cells of the same shape."""
        counts = [max(round(axis.cells * cells / self.resolution), 2) for axis in self.grid.axes]
        pairs = zip(self.grid.axes, counts, strict=True)
        return replace(self, grid=grid_of(axis._replace(cells=count) for axis, count in pairs))

    def with_least_speed(self) -> Self:
        """A scalar flux that is not convex may be steepest at a value that no cell has yet."""
        if len(self.model.conserved) > 1 or self.model.traits.built_in:
            return self
        points = self.data.joint.at_quantiles(0.001, 0.1, 0.5, 0.9, 0.999)
        given = self.data.given(points, *self.grid.places)
        u = self.data.to_conserved(given)
        values, knots = u[0].ravel(), self.boundary.timing.knots(points)
        sides = self.boundary.at(points, knots, self.boundary.lines(self.grid), averaged=True)
        for side, formulas in zip(sides, self.data.boundary, strict=True):
            primitive = formulas.keys() - {*self.model.conserved}
            found = pointwise(self.model, "to_conserved", side) if primitive else side
            values = np.append(values, found if formulas else [])
        states = np.repeat(u[..., :1], 1025, axis=-1)
        states[0] = np.linspace(values.min(), values.max(), 1025)
        speeds = wave_speeds(self.system, states).T
        peaks = speeds[1:-1][(speeds[1:-1] > speeds[:-2]) & (speeds[1:-1] >= speeds[2:])]
        least = float(peaks[np.isfinite(peaks)].max(initial=0.0))
        return replace(self, grid=grid_of(self.grid.axes, least_speed=least))

    def initial_states(self, points: Array) -> Array:
        """Admissible states [component, sample, cell], for points[input, sample]."""
        if not self.averaged:
            return self.data.states_at(points, *self.data.open_places(self.grid))
        averages = self.data.averages(points, self.grid)
        if not self.scheme.traits.point_values:
            return averages
        centred = self.data.states_at(points, *self.data.open_places(self.grid))
        return np.where(self.data.smooth_cells(points, self.grid), centred, averages)

    def with_speed(self, values: Array) -> Array:
        """All fields, from values[field, ...] of the conserved and the model's derived ones."""
        if not self.has_speed:
            return values
        own = [values[self.fields.index(name)] for name in velocities(self.model)]
        speed = np.abs(own[0]) if len(own) == 1 else np.sqrt(own[0] ** 2 + own[1] ** 2)
        return np.concatenate([values, speed[None]])

    def scales(self, states: Array) -> Array:
        """How large each field is, or can become, in a flow with states[component, ...].

        A field that is zero, such as the velocity at rest, takes its size from its flux.
        """
        model, u = self.model, states.reshape(len(states), -1)
        speeds = wave_speeds(model, u)
        u, speeds = u[:, np.isfinite(speeds)], speeds[np.isfinite(speeds)]
        with np.errstate(all="ignore"):
            carried = np.nan_to_num(pointwise(model, "flux", u) / speeds, posinf=0, neginf=0)
            fields = all_fields(model, u)
            moved = all_fields(model, np.concatenate([u + carried / 2, u - carried / 2], axis=1))
        sizes = np.nan_to_num(np.abs(np.concatenate([fields, moved], axis=1)), posinf=0)
        found = sizes.max(axis=1, initial=1e-300)
        names = self.fields[: len(found)]  # the components of a vector share their scale
        found = np.maximum(found, found[[names.index(partner(name, names)) for name in names]])
        like = dict.fromkeys(self.fields[len(found) :], 0)  # a stand-in
        like |= {"speed": names.index(velocities(model)[0])} if self.has_speed else {}
        return np.append(found, found[[*like.values()]])

    @classmethod
    def suited_to(cls, parameters: Mapping[str, Any], fields: Collection[str]) -> type["Flow"]:
        """The class for a problem with these parameters, which names these fields."""
        return cls

    @classmethod
    def carries(cls, parameters: Mapping[str, Any]) -> tuple[list[str], tuple[type, ...]]:
        """Parameters that states carry even if they are numbers, and `special` for `carrying`."""
        return [], ()

    @classmethod
    def defaults_in(cls, metres: float) -> dict[str, float]:
        """Of the parameters, for a unit of length of so many metres."""
        return {}

    @classmethod
    def factors_in(cls, metres: float) -> dict[str, float]:
        """By which parameters are then multiplied."""
        return {}

    def checked(self) -> Self:
        """Refuse, or complete, what a problem has made of it."""
        return self

    def ends(self, points: Array, grid: Mesh, initial: Array) -> Any:
        """The `Boundaries` of samples that start from initial[component, sample, cell]."""
        return self.boundary.ends(points, grid)

    def ground(self, points: Array) -> Array:
        """[sample, gauge]: what the model's `gauge_state` is told of a gauge's very place."""
        return np.zeros((points.shape[1], len(self.records.places)))

    def finish(self, values: Array) -> None:
        """Change the values[field, sample, row, cell] of runs in place."""

    def lowered_crest(
        self, given: Array, fine: Mesh, counts: list[int]
    ) -> tuple[str, int, float, float] | None:
        """Return a barrier that the grid lowers: its key, point, true height and lowered height.

        given[row, sample, point] are the data on a finer grid. `counts` are the cells that this
        divides, with one along an axis along which the data are constant.
        """
        return None

    def fixed_maps(self) -> dict[str, tuple[str, str]]:
        """The parameters whose means a dataset keeps, each the difference of two fields."""
        return {}

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        """Thresholds, and what exceeds them where a field of values[field, ..., row, cell] does."""
        yield thresholds, values[field]

    def expansion(self, basis: Basis, workers: Workers) -> Expansion:
        initial = self.initial_states(basis.nodes)
        space: Any = Space1D
        if not self.is_plain_line:
            forcing = forcing_for(self.data, basis.nodes, self.grid)
            kind = StagedNodes if self.has_stages else Space2D
            space = partial(kind, solids=self.solids, forcing=forcing)
        ends = self.ends(basis.nodes, self.grid, initial)
        return Expansion(self, basis, initial, partial(space, ends=ends), workers)

    def behind_fronts(self, mean: Array) -> Self | None:
        """With the gauges that a lagging front has not reached moved upstream; None if none is."""
        return None

    def run_warnings(self, mean: Array) -> Iterator[str]:
        """What can make a result with this mean[field, row, cell] wrong, and is cheap to notice."""
        yield from ()


def velocities(model: Any) -> list[str]:
    """The fields that make up a model's `speed`; none if it has such a field or parameter."""
    if "speed" in map(str.lower, (*model.conserved, *model.primitive, *model._fields)):
        return []
    planar = ["velocity_x", "velocity_y"]
    return (
        planar
        if {*planar} <= {*model.primitive}
        else ["velocity"] * ("velocity" in model.primitive)
    )


def flow_class(model: Any, parameters: Mapping[str, Any], fields: Collection[str]) -> type[Flow]:
    return (model.traits.flow or Flow).suited_to(parameters, fields)
