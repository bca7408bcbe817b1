"""A deterministic problem, which can be run for any values of its uncertain inputs."""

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
from hyperuq.flows.forcing import ForcingProgram, Unforced
from hyperuq.flows.quantities.records import Recorded, Records
from hyperuq.flows.two_dimensions.stages import StagedNodes
from hyperuq.flows.two_dimensions.state_2d import Space2D
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers

_SOURCE_COST, _COST_OF_2D = 2.5, 1.5  # factors by which these raise the CPU time of a step


@dataclass(frozen=True)
class Flow(Setup):
    """A model, scheme and grid, with the initial and boundary data and what is to be recorded.

    A model whose problems need more than pointwise physics names a subclass in its traits. That
    may override the methods from `suited_to` on.
    """

    data: Data
    boundary: BoundaryValues
    records: Records
    averaged: bool = False  # whether the initial states are cell averages, or centre values
    step_times: Array | None = None  # another run's, whose time steps no sample may exceed
    has_speed: bool = False  # whether the magnitude of the velocity is added as the last field
    start: float = 0.0  # the problem's time at the start of a run, which itself counts from 0
    metres: float | None = None  # metres per unit of length, if the problem has a unit
    crs: str | None = None  # the coordinate system of the domain
    notes: tuple[str, ...] = ()  # assumptions that were made about the problem's data

    data_class: ClassVar[type[Data]] = Data
    forcing_program: ClassVar[type[ForcingProgram]] = ForcingProgram
    needs_sharp_scheme: ClassVar[bool] = False
    # Keys that a prescribed boundary may give in place of all fields, such as an incoming wave.
    boundary_keys: ClassVar[tuple[str, ...]] = ()
    # The physical dimensions of fields and parameters, as powers of length and time.
    powers: ClassVar[dict[str, tuple[float, float]]] = {"velocity": (1, -1), "speed": (1, -1)}

    @property
    def system(self) -> Model:
        return self.data.system

    @property
    def has_only_initial_data(self) -> bool:
        """Tell whether only the initial data are formulas, and no parameter, boundary or wall."""
        return self.system is self.model and not any([*self.data.boundary, self.data.walls])

    @property
    def is_simple_1d(self) -> bool:
        """Tell whether the flow is 1-D, without walls, forcing or Runge-Kutta stages."""
        return self.dimensions == 1 and not (self.data.walls or self.data.forced or self.has_stages)

    @property
    def has_stages(self) -> bool:
        return len(self.scheme.traits.stages) > 1

    @property
    def metres_implied(self) -> float | None:
        """Return the metres per unit of length, if the model's parameters imply them."""
        return None

    @property
    def solids(self) -> Solids | None:
        return self.data.walls.on(self.grid) if self.data.walls else None

    def filled(self, values: Array) -> Array:
        """Return values[..., cell], with each solid cell set to the nearest open cell's value."""
        return values.take(self.solids.nearest, -1) if self.solids else values

    def gauge_places(self) -> list[Array]:
        """Return the coordinates at which formulas are evaluated for gauges: outside any wall."""
        at = list(np.reshape(self.records.places, (-1, self.dimensions)).T)
        return self.data.walls.outside(at) if self.data.walls else at

    def stall_limits(self, fraction: float) -> Span:
        """Return the limits on the time step below which a run counts as stalled.

        They are lower with inflow or forcing, as the initial data then say little about the wave
        speeds to come.
        """
        return super().stall_limits(fraction * (1e-3 if self.data.has_supply else 1))

    @property
    def fields(self) -> tuple[str, ...]:
        return self.model.conserved + derived_fields(self.system) + ("speed",) * self.has_speed

    @property
    def level(self) -> str:
        """Return the name of the main field at a gauge, such as the water's surface."""
        names = (*self.model.traits.substitutes, *self.fields)
        return next(name for name in names if name in self.fields)

    @cached_property
    def recorded(self) -> list[Recorded]:
        return self.records.layout(self.fields, self.level, len(self.times), self.grid.cells)

    @property
    def rows(self) -> int:
        """Return the number of rows in a field's results: the records, then the output times."""
        return self.recorded[-1].output.start // self.grid.cells + len(self.times)

    @property
    def dimensions(self) -> int:
        return len(self.grid.axes)

    @property
    def cells_in_words(self) -> str:
        return " x ".join(str(axis.cells) for axis in self.grid.axes) + " cells"

    def cell_updates(self, samples: int, steps: int) -> int:
        """Return the cost of so many runs in cell updates, with an allowance for their setup."""
        stages = steps * len(self.scheme.traits.stages)
        return samples * (self.grid.cells * (stages + 30) * self.dimensions + 2000)

    def cpu_seconds(self, cell_updates: float, scheme: Scheme | None = None) -> float:
        """Estimate the CPU time, to within a factor of about 3, with this or another scheme."""
        nanoseconds = (scheme or self.scheme).traits.nanoseconds * len(self.system.conserved)
        nanoseconds *= _SOURCE_COST if self.system.traits.has_source else 1
        return 1e-9 * nanoseconds * cell_updates * (_COST_OF_2D if self.dimensions > 1 else 1)

    def described(self, point: Array) -> str:
        """Return the values of the inputs at this point, as text for a message."""
        return self.data.described(point)

    def on_grid(self, cells: int) -> Self:
        """Return the flow with another `resolution`, and the same aspect ratio of its cells."""
        counts = [max(round(axis.cells * cells / self.resolution), 2) for axis in self.grid.axes]
        pairs = zip(self.grid.axes, counts, strict=True)
        return replace(self, grid=grid_of(axis._replace(cells=count) for axis, count in pairs))

    def with_least_speed(self, points: Array | None = None) -> Self:
        """Return the flow with a lower bound on the wave speed in its CFL condition.

        A user's scalar flux may be nonconvex, and so be steepest at a value that no cell has yet.
        The bound is the highest local maximum of the wave speed within the range of the initial
        and boundary data, at these `points` or over the inputs' distributions.
        """
        if len(self.model.conserved) > 1 or self.model.traits.built_in:
            return self
        if points is None:
            points = self.data.joint.at_quantiles(0.001, 0.1, 0.5, 0.9, 0.999)
        values = self.scalar_data(points)
        u = self.data.to_conserved(self.data.given(points, *(at[:1] for at in self.grid.places)))
        states = np.repeat(u, 1025, axis=-1)
        states[0] = np.linspace(values.min(), values.max(), 1025)
        speeds = wave_speeds(self.system, states).T
        peaks = speeds[1:-1][(speeds[1:-1] > speeds[:-2]) & (speeds[1:-1] >= speeds[2:])]
        least = float(peaks[np.isfinite(peaks)].max(initial=0.0))
        return replace(self, grid=grid_of(self.grid.axes, least_speed=least))

    def scalar_data(self, points: Array) -> Array:
        """Return the values that a scalar law's initial and boundary data take at these points."""
        values = self.data.to_conserved(self.data.given(points, *self.grid.places))[0].ravel()
        knots = self.boundary.timing.knots(points)
        sides = self.boundary.at(points, knots, self.boundary.lines(self.grid), averaged=True)
        for side, formulas in zip(sides, self.data.boundary, strict=True):
            primitive = formulas.keys() - {*self.model.conserved}
            conserved = pointwise(self.model, "to_conserved", side) if primitive else side
            values = np.append(values, conserved if formulas else [])
        return values

    def initial_states(self, points: Array) -> Array:
        """Return the admissible initial states[component, sample, cell] for points[input, sample].

        A finite difference scheme gets point values in place of averages where the data are
        smooth.
        """
        if not self.averaged:
            return self.data.states_at(points, *self.data.open_places(self.grid))
        averages = self.data.averages(points, self.grid)
        if not self.scheme.traits.point_values:
            return averages
        centred = self.data.states_at(points, *self.data.open_places(self.grid))
        return np.where(self.data.smooth_cells(points, self.grid), centred, averages)

    def forcing(self, points: Array, grid: Mesh) -> Any:
        """Return the `Forcing` of the samples at points[input, sample], or `Unforced`."""
        if not self.data.forced:
            return Unforced()
        return self.forcing_program(self.data, points, grid, self.sampling()).forcing()

    def sampling(self) -> dict[str, str]:
        """Return the forced parameters that are not cell averages; see `ForcingProgram`."""
        return dict.fromkeys(self.data.forced, "smooth") if self.scheme.traits.point_values else {}

    def with_speed(self, values: Array) -> Array:
        """Append the speed, if it is a field, to the conserved and derived values[field, ...]."""
        if not self.has_speed:
            return values
        v = [values[self.fields.index(name)] for name in velocities(self.model)]
        speed = np.abs(v[0]) if len(v) == 1 else np.sqrt(v[0] ** 2 + v[1] ** 2)
        return np.concatenate([values, speed[None]])

    def scales(self, states: Array) -> Array:
        """Return how large each field is, or can become, in a flow with states[component, ...].

        A field that is zero, such as the velocity at rest, takes its scale from its flux: the
        states u ± f(u) / (2 s) count too, where s is the wave speed.
        """
        model, u = self.model, states.reshape(len(states), -1)
        speeds = wave_speeds(model, u)
        u, speeds = u[:, np.isfinite(speeds)], speeds[np.isfinite(speeds)]
        speeds = np.maximum(speeds, 1e-6 * speeds.max(initial=0))
        with np.errstate(all="ignore"):
            change = np.nan_to_num(pointwise(model, "flux", u) / speeds, posinf=0, neginf=0)
            if len(u) == 1:  # at a sonic point, a scalar's flux over its speed has no bound
                change = change.clip(-np.abs(u).max(initial=0), np.abs(u).max(initial=0))
            fields = all_fields(model, u)
            perturbed = all_fields(model, np.concatenate([u + change / 2, u - change / 2], axis=1))
        sizes = np.nan_to_num(np.abs(np.concatenate([fields, perturbed], axis=1)), posinf=0)
        scales = sizes.max(axis=1, initial=1e-300)
        names = self.fields[: len(scales)]  # the components of a vector share their scale
        scales = np.maximum(scales, scales[[names.index(partner(name, names)) for name in names]])
        scale_from = dict.fromkeys(self.fields[len(scales) :], 0)  # substitutes for field 0
        scale_from |= {"speed": names.index(velocities(model)[0])} if self.has_speed else {}
        return np.append(scales, scales[[*scale_from.values()]])

    @classmethod
    def suited_to(cls, parameters: Mapping[str, Any], fields: Collection[str]) -> type["Flow"]:
        """Return the class to use for a problem with these parameters and these named fields."""
        return cls

    @classmethod
    def carries(
        cls, model: Any, parameters: Mapping[str, Any], has_inflows: bool
    ) -> tuple[list[str], tuple[type, ...]]:
        """Return the parameters that states carry even if they are constant, and mixin classes.

        The classes are the argument `mixins` of `carrying`, in flows/varying.py.
        """
        return [], ()

    @classmethod
    def defaults_in(cls, metres: float) -> dict[str, float]:
        """Return the parameters' default values, for a unit of length of so many metres."""
        return {}

    @classmethod
    def factors_in(cls, metres: float) -> dict[str, float]:
        """Return the factors that convert parameters to a unit of length of so many metres."""
        return {}

    def checked(self) -> Self:
        """Return the flow, completed if need be, or raise an error if it cannot be solved."""
        return self

    def boundary_conditions(self, points: Array, grid: Mesh, initial: Array) -> Any:
        """Return the `Boundaries` for samples that start from initial[component, sample, cell]."""
        return self.boundary.boundary_conditions(points, grid)

    def ground(self, points: Array) -> Array:
        """Return the ground level[sample, gauge] at each gauge, for the model's `gauge_state`.

        It is that at the gauge's exact position, and 0 for a model without a ground.
        """
        return np.zeros((points.shape[1], len(self.records.places)))

    def finish(self, values: Array) -> None:
        """Postprocess the results of runs, values[field, sample, row, cell], in place."""

    def lowered_crest(
        self, given: Array, fine: Mesh, counts: list[int]
    ) -> tuple[str, int, float, float] | None:
        """Return a barrier that the grid lowers: its key, point, true height and lowered height.

        given[row, sample, point] are the data on a finer grid. `counts` are the cells that this
        divides, with one along an axis along which the data are constant.
        """
        return None

    def fixed_maps(self) -> dict[str, tuple[str, str]]:
        """Return the parameters whose means a dataset keeps, each as a difference of two fields."""
        return {}

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        """Yield pairs (thresholds, array) that tell where a field exceeds the given thresholds.

        The array exceeds its thresholds where that field of values[field, ..., row, cell] does. A
        subclass may so add a condition, such as that a cell is wet.
        """
        yield thresholds, values[field]

    def expansion(self, basis: Basis, workers: Workers) -> Expansion:
        """Return the initial gPC expansion of a Galerkin method, with its 1-D or 2-D space."""
        initial = self.initial_states(basis.nodes)
        space: Any = Space1D
        if not self.is_simple_1d:
            forcing = self.forcing(basis.nodes, self.grid)
            space_class = StagedNodes if self.has_stages else Space2D
            space = partial(space_class, solids=self.solids, forcing=forcing)
        boundaries = self.boundary_conditions(basis.nodes, self.grid, initial)
        return Expansion(self, basis, initial, partial(space, boundaries=boundaries), workers)

    def behind_fronts(self, mean: Array) -> Self | None:
        """Return the flow with gauges moved upstream, if a lagging front has not reached them.

        Return None if there is no such gauge.
        """
        return None

    def run_warnings(self, mean: Array) -> Iterator[str]:
        """Yield warnings, from cheap checks, that a result with mean[field, row, cell] is wrong."""
        yield from ()


def velocities(model: Any) -> list[str]:
    """Return the names of the velocity components from which the field `speed` is computed.

    There are none if the model already has a field or a parameter of that name.
    """
    if "speed" in map(str.lower, (*model.conserved, *model.primitive, *model._fields)):
        return []
    in_2d = ["velocity_x", "velocity_y"]
    return (
        in_2d if {*in_2d} <= {*model.primitive} else ["velocity"] * ("velocity" in model.primitive)
    )


def flow_class(model: Any, parameters: Mapping[str, Any], fields: Collection[str]) -> type[Flow]:
    """Return `Flow`, or the model's subclass of it that suits this problem."""
    return (model.traits.flow or Flow).suited_to(parameters, fields)
