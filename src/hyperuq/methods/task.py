"""A problem as a method sees it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hyperuq.chaos.distributions import Distribution
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError
from hyperuq.methods.boundary.values import BoundaryValues
from hyperuq.methods.data import Data
from hyperuq.methods.records import Records
from hyperuq.methods.sample_runs import run_samples
from hyperuq.methods.shores import is_wet, water_level
from hyperuq.models.interface import Model, derived_fields, is_built_in
from hyperuq.models.planar import partner
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.runtime.workers import Workers
from hyperuq.schemes.grid import Grid, Plane, finest_axis, grid_of, places_of, shape_of
from hyperuq.schemes.interface import Scheme, Stepper

ROUND_OFF = 1e-11  # of the scale of a field
_BATCH_CELLS = 2**17  # enough that the Python around a batch does not count


@dataclass(frozen=True)
class Task:
    data: Data
    boundary: BoundaryValues
    scheme: Scheme
    grid: Grid | Plane
    times: Array
    quantiles: tuple[float, ...] = ()
    sobol: bool = False
    exceedance: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    records: Records = field(default_factory=Records)
    workers: Workers = field(default_factory=Workers)
    averaged: bool = False  # whether cells start from averages, or from values at their centres
    step_times: Array | None = None  # those of another run, for samples to keep to
    runner: Callable[["Task", Array], tuple[Array, Array]] | None = None  # for `run_samples`

    def __post_init__(self) -> None:
        planar, large, threads = (
            self.dimensions > 1,
            self.grid.cells > _BATCH_CELLS,
            self.workers.threads,
        )
        self.workers.shares_samples = lambda count: planar and (large or count < 4 * threads)

    @property
    def dimensions(self) -> int:
        return len(self.grid.axes)

    @property
    def resolution(self) -> int:
        """The cells along the axis that has most."""
        return max(shape_of(self.grid))

    @property
    def model(self) -> Model:
        return self.data.model

    @property
    def system(self) -> Model:
        """The model that schemes advance, whose states carry the parameters that vary."""
        return self.data.system

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        """The independent variables: a random field has one for each term."""
        return self.data.joint.variables

    @property
    def plain(self) -> bool:
        """Whether only the initial data are given by formulas."""
        return self.system is self.model and not any(self.data.boundary)

    @cached_property
    def stepper(self) -> Stepper:
        return self.scheme.fitted(self.system, finest_axis(self.grid), float(self.times[-1]))

    def with_least_speed(self) -> "Task":
        """A scalar flux that is not convex may be steepest at a value that no cell has yet."""
        if len(self.model.conserved) > 1 or is_built_in(self.model):
            return self
        points = self.points_at(np.tile([0.001, 0.1, 0.5, 0.9, 0.999], (len(self.inputs), 1)))
        given = self.data.given(points, *places_of(self.grid))
        u = self.data.to_conserved(given, lambda name, w: pointwise(self.system, name, w))
        values, knots = u[0].ravel(), self.boundary.knots(points)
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
        return replace(
            self, grid=grid_of(axis._replace(least_speed=least) for axis in self.grid.axes)
        )

    def on_grid(self, cells: int) -> "Task":
        """With this `resolution`, and cells of the same shape."""
        counts = [max(round(axis.cells * cells / self.resolution), 2) for axis in self.grid.axes]
        pairs = zip(self.grid.axes, counts, strict=True)
        return replace(self, grid=grid_of(axis._replace(cells=count) for axis, count in pairs))

    def bare(self) -> "Task":
        """With nothing to give but means, deviations and Sobol indices at the output times."""
        return replace(self, quantiles=(), exceedance={}, records=Records())

    @property
    def fields(self) -> tuple[str, ...]:
        return self.model.conserved + derived_fields(self.system)

    @property
    def rows(self) -> int:
        """Of cells, in a field's results: the records, then the output times."""
        return self.records.rows(self.grid.cells) + len(self.times)

    @property
    def result_size(self) -> int:
        return len(self.fields) * self.rows * self.grid.cells

    def points_at(self, probabilities: Array) -> Array:
        """Turn probabilities[input, sample] into values of the inputs."""
        pairs = zip(self.inputs.values(), probabilities, strict=True)
        return np.reshape([one.quantile(row) for one, row in pairs], probabilities.shape)

    def initial_states(self, points: Array) -> Array:
        """Admissible states [component, sample, cell], for points[input, sample]."""
        if self.averaged:
            return self.data.averages(points, self.grid)
        return self.data.states_at(points, *places_of(self.grid))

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
        return np.append(found, found[0]) if self.data.on_bed else found  # for the surface

    def cell_updates(self, samples: int, steps: int) -> int:
        """The work of so many runs, with what setting them up is worth."""
        return samples * (self.grid.cells * (steps + 30) * self.dimensions + 2000)

    def batches(self, samples: range) -> Iterator[range]:
        fields = len(self.data.joint.variance_kept())
        tables = self.boundary.size(self.grid) + 4 * len(self.inputs) + 400 * fields
        cells = self.grid.cells * self.rows * (8 if self.dimensions > 1 else 1)
        size = max(1, _BATCH_CELLS // (cells + tables // 4))
        return (samples[start : start + size] for start in range(0, len(samples), size))

    def solve_samples(self, points: Array) -> tuple[Array, int]:
        """Run the scheme for each of points[input, sample].

        Returns values[field, sample, time, cell] and the most steps that a sample took.
        """
        values, steps = (self.runner or run_samples)(self, points)
        most = int(steps.max(initial=0))
        self.workers.count(self.cell_updates(points.shape[1], most))
        return values, most

    def held_against(self, name: str, values: Array) -> Iterator[tuple[Array, Array]]:
        """Thresholds, and what exceeds them where a field of values[field, ..., row, cell] does.

        A surface does so only where there is water.
        """
        own, thresholds = values[self.fields.index(name)], np.array(self.exceedance[name])
        if not (self.data.on_bed and name == "surface"):
            yield thresholds, own
            return
        depth, wet = values[0], is_wet(values[0], self.model.dry_depth)
        below = water_level(own, wet, shape_of(self.grid)) - (own - depth)[..., -1:, :]
        below[..., : self.rows - len(self.times) - bool(self.records.peaks), :] = 0  # gauges
        signed_depth = np.where(wet, depth, np.minimum(below, 0))
        for threshold in thresholds:
            yield threshold[None], np.minimum(own, threshold + signed_depth)

    def bad_boundary(self, steps: int, inputs: str = "") -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        return InputError(
            f"boundary: its values are not admissible in step {steps + 1}"
            f"{' with ' if inputs else ''}{inputs}: {self.model.name} needs {rule}"
        )
