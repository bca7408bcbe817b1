"""A problem as a method sees it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hyperuq.chaos.distributions import Distribution
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.averaging import cell_averages
from hyperuq.models.interface import Model, derived_fields, is_built_in
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.runtime.workers import Workers
from hyperuq.schemes.grid import Grid, cell_width
from hyperuq.schemes.interface import Scheme, Stepper, allocate_rows
from hyperuq.schemes.march import BLOCK_CELLS, FINISHED, INADMISSIBLE, march

ROUND_OFF = 1e-11  # of the scale of a field
_BATCH_CELLS = 2**17  # enough that the Python around a batch does not count


@dataclass(frozen=True)
class Task:
    model: Model
    scheme: Scheme
    grid: Grid
    times: Array
    inputs: Mapping[str, Distribution]
    initial: Mapping[str, Callable[[Mapping[str, Array]], Array]]  # by field
    quantiles: tuple[float, ...] = ()
    sobol: bool = False
    workers: Workers = field(default_factory=Workers)
    averaged: bool = False  # whether cells start from averages, or from values at their centres
    step_times: Array | None = None  # those of another run, for samples to keep to

    @cached_property
    def stepper(self) -> Stepper:
        return self.scheme.fitted(self.model, self.grid, float(self.times[-1]))

    def with_least_speed(self) -> "Task":
        """A scalar flux that is not convex may be steepest at a value that no cell has yet."""
        if len(self.model.conserved) > 1 or is_built_in(self.model):
            return self
        points = self.points_at(np.tile([0.001, 0.1, 0.5, 0.9, 0.999], (len(self.inputs), 1)))
        given = self.given_fields(points, self.grid.centres)
        u = self.to_conserved(given, lambda name, w: pointwise(self.model, name, w))
        speeds = wave_speeds(self.model, np.linspace(u.min(), u.max(), 1025)[None])
        peaks = speeds[1:-1][(speeds[1:-1] > speeds[:-2]) & (speeds[1:-1] >= speeds[2:])]
        least = float(peaks[np.isfinite(peaks)].max(initial=0.0))
        return replace(self, grid=self.grid._replace(least_speed=least))

    def on_grid(self, cells: int) -> "Task":
        return replace(self, grid=self.grid._replace(cells=int(cells)))

    @property
    def fields(self) -> tuple[str, ...]:
        return self.model.conserved + derived_fields(self.model)

    @property
    def result_size(self) -> int:
        return len(self.fields) * len(self.times) * self.grid.cells

    def points_at(self, probabilities: Array) -> Array:
        """Turn probabilities[input, sample] into values of the inputs."""
        pairs = zip(self.inputs.values(), probabilities, strict=True)
        return np.reshape([one.quantile(row) for one, row in pairs], probabilities.shape)

    def given_fields(self, points: Array, x: Array) -> Array:
        """The initial data as the user wrote them, [field, sample, cell]."""
        variables = {"x": x, **dict(zip(self.inputs, points[:, :, None], strict=True))}
        given = np.empty((len(self.initial), points.shape[1], x.shape[-1]))
        for row, formula in zip(given, self.initial.values(), strict=True):
            row[:] = formula(variables)
        return given

    def to_conserved(self, given: Any, convert: Callable[[str, Any], Any]) -> Any:
        """Complete any mix of conserved and primitive fields, first field first."""
        model, names = self.model, tuple(self.initial)
        if names in (model.conserved, model.primitive):
            return given if names == model.conserved else convert("to_conserved", given)
        u, w = np.array(given), np.array(given)
        for i, name in enumerate(names):
            if name == model.conserved[i]:
                w[i] = convert("to_primitive", u)[i]
            else:
                u[i] = convert("to_conserved", w)[i]
        return u

    def initial_states(self, points: Array) -> Array:
        """Admissible conserved fields [component, sample, cell], for points[input, sample]."""
        if not self.averaged:
            return self.states_at(points, self.grid.centres)
        width = cell_width(self.grid)
        return cell_averages(
            lambda samples, x: self.states_at(points[:, samples], x),
            points.shape[1],
            self.grid.centres - width / 2,
            width,
        )

    def states_at(self, points: Array, x: Array) -> Array:
        given = self.given_fields(points, x)
        states = self.to_conserved(given, lambda name, u: pointwise(self.model, name, u))
        sound = np.isfinite(wave_speeds(self.model, states))
        if not (sound.all() and np.isfinite(states).all()):
            sample, cell = np.argwhere(~(sound & np.isfinite(states).all(axis=0)))[0]
            place = np.broadcast_to(x, sound.shape)[sample, cell]
            raise self.refusal(given[:, sample, cell], place, points[:, sample])
        return states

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
        return sizes.max(axis=1, initial=1e-300)

    def refusal(self, given: Array, x: float, point: Array) -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        need = f"{self.model.name} needs {rule}" if np.isfinite(given).all() else "not all finite"
        return InputError(
            f"initial: {listed(self.initial, given)} at {listed(['x', *self.inputs], [x, *point])} "
            f"is not admissible: {need}"
        )

    def cell_updates(self, samples: int, steps: int) -> int:
        """The work of so many runs, with what setting them up is worth."""
        return samples * (self.grid.cells * (steps + 30) + 2000)

    def batches(self, samples: range) -> Iterator[range]:
        size = max(1, _BATCH_CELLS // (self.grid.cells * len(self.times)))
        return (samples[start : start + size] for start in range(0, len(samples), size))

    def solve_samples(self, points: Array) -> tuple[Array, int]:
        """Run the scheme for each of points[input, sample].

        Returns values[field, sample, time, cell] and the most steps that a sample took.
        """
        model, grid, initial = self.model, self.grid, self.initial_states(points)
        results = np.empty((*initial.shape[:2], len(self.times), grid.cells))
        buffers = allocate_rows(model, 4, grid.cells, 1)
        work = allocate_rows(model, self.scheme.work_arrays, BLOCK_CELLS, 1)
        clock = (grid, initial, self.times, self.times[:0])
        if self.step_times is not None:  # a sample leaves them only where it would be unstable
            clock = (grid._replace(cfl=1.0), initial, self.times, self.step_times)
        with self.workers.signals() as signals:
            status, sample, steps, cell = march(
                model, self.stepper, (*clock, results, buffers, work, signals)
            )
        if status != FINISHED:
            what = f"stalls at step {steps + 1}: the time step has collapsed"
            if status == INADMISSIBLE:
                what = (
                    f"leaves the admissible set in step {steps}, cell {cell} "
                    f"(x = {grid.centres[cell]:.6g}); try a smaller cfl"
                )
            inputs = listed(self.inputs, points[:, sample]) or "no uncertain input"
            raise BreakdownError(f"the run with {inputs} {what}", steps)
        self.workers.count(self.cell_updates(points.shape[1], steps))
        return all_fields(model, results), steps


def listed(names: Any, values: Any) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
