"""A problem as a method sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hyperuq.chaos.distributions import Distribution
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.data import Data
from hyperuq.methods.records import Records
from hyperuq.models.interface import Model, derived_fields, is_built_in
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.runtime.workers import Workers
from hyperuq.schemes.grid import Grid
from hyperuq.schemes.interface import Scheme, Stepper, allocate_rows
from hyperuq.schemes.march import BAD_BOUNDARY, BLOCK_CELLS, FINISHED, INADMISSIBLE, march

ROUND_OFF = 1e-11  # of the scale of a field
_BATCH_CELLS = 2**17  # enough that the Python around a batch does not count


@dataclass(frozen=True)
class Task:
    data: Data
    scheme: Scheme
    grid: Grid
    times: Array
    quantiles: tuple[float, ...] = ()
    sobol: bool = False
    exceedance: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    records: Records = field(default_factory=Records)
    workers: Workers = field(default_factory=Workers)
    averaged: bool = False  # whether cells start from averages, or from values at their centres
    step_times: Array | None = None  # those of another run, for samples to keep to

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
        return self.scheme.fitted(self.system, self.grid, float(self.times[-1]))

    def with_least_speed(self) -> "Task":
        """A scalar flux that is not convex may be steepest at a value that no cell has yet."""
        if len(self.model.conserved) > 1 or is_built_in(self.model):
            return self
        points = self.points_at(np.tile([0.001, 0.1, 0.5, 0.9, 0.999], (len(self.inputs), 1)))
        given = self.data.given(points, self.grid.centres)
        u = self.data.to_conserved(given, lambda name, w: pointwise(self.system, name, w))
        sides = [bool(side) for side in self.data.boundary]
        values = np.append(u[0], self.data.boundary_values(points, self.data.knots)[sides])
        states = np.repeat(u[..., :1], 1025, axis=-1)
        states[0] = np.linspace(values.min(), values.max(), 1025)
        speeds = wave_speeds(self.system, states).T
        peaks = speeds[1:-1][(speeds[1:-1] > speeds[:-2]) & (speeds[1:-1] >= speeds[2:])]
        least = float(peaks[np.isfinite(peaks)].max(initial=0.0))
        return replace(self, grid=self.grid._replace(least_speed=least))

    def on_grid(self, cells: int) -> "Task":
        return replace(self, grid=self.grid._replace(cells=int(cells)))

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
        return self.data.states_at(points, self.grid.centres)

    def ends(self, points: Array) -> Any:
        return self.data.ends(points, self.scheme.work_arrays - 1)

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
        return np.append(found, found[0]) if self.data.on_bed else found  # for the surface

    def cell_updates(self, samples: int, steps: int) -> int:
        """The work of so many runs, with what setting them up is worth."""
        return samples * (self.grid.cells * (steps + 30) + 2000)

    def batches(self, samples: range) -> Iterator[range]:
        size = max(1, _BATCH_CELLS // (self.grid.cells * self.rows + self.data.table_size // 4))
        return (samples[start : start + size] for start in range(0, len(samples), size))

    def solve_samples(self, points: Array) -> tuple[Array, int]:
        """Run the scheme for each of points[input, sample].

        Returns values[field, sample, time, cell] and the most steps that a sample took.
        """
        model, grid, initial = self.system, self.grid, self.initial_states(points)
        results = np.empty((*initial.shape[:2], len(self.times), grid.cells))
        buffers = allocate_rows(model, 4, grid.cells, 1)
        work = allocate_rows(model, self.scheme.work_arrays, BLOCK_CELLS, 1)
        clock = (grid, initial, self.times, self.times[:0])
        if self.step_times is not None:  # a sample leaves them only where it would be unstable
            clock = (grid._replace(cfl=1.0), initial, self.times, self.step_times)
        ends, watch = self.ends(points), self.records.watch(model, grid, initial)
        with self.workers.signals() as signals:
            status, sample, steps, cell = march(
                model, self.stepper, ends, watch, (*clock, results, buffers, work, signals)
            )
        if status == BAD_BOUNDARY:
            raise self.bad_boundary(steps, self.data.described(points[:, sample]))
        if status != FINISHED:
            what = f"stalls at step {steps + 1}: the time step has collapsed"
            if status == INADMISSIBLE:
                what = (
                    f"leaves the admissible set in step {steps}, cell {cell} "
                    f"(x = {grid.centres[cell]:.6g}); try a smaller cfl"
                )
            inputs = self.data.described(points[:, sample]) or "no uncertain input"
            raise BreakdownError(f"the run with {inputs} {what}", steps)
        self.workers.count(self.cell_updates(points.shape[1], steps))
        return self.records.joined(model, watch, all_fields(model, results)), steps

    def bad_boundary(self, steps: int, inputs: str = "") -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        return InputError(
            f"boundary: its values are not admissible in step {steps + 1}"
            f"{' with ' if inputs else ''}{inputs}: {self.model.name} needs {rule}"
        )
