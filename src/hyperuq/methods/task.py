"""A problem as a method sees it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyperuq.chaos.distributions import Distribution
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.models.interface import Model, derived_fields
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.runtime.workers import Workers
from hyperuq.schemes.grid import Grid
from hyperuq.schemes.interface import Scheme, allocate_rows
from hyperuq.schemes.march import BLOCK_CELLS, FINISHED, INADMISSIBLE, march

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

    def initial_states(self, points: Array, x: Array | None = None) -> Array:
        """Admissible conserved fields [component, sample, cell], for points[input, sample]."""
        x = self.grid.centres if x is None else x
        given = self.given_fields(points, x)
        states = self.to_conserved(given, lambda name, u: pointwise(self.model, name, u))
        sound = np.isfinite(wave_speeds(self.model, states))
        if not (sound.all() and np.isfinite(states).all()):
            sample, cell = np.argwhere(~(sound & np.isfinite(states).all(axis=0)))[0]
            place = np.broadcast_to(x, sound.shape)[sample, cell]
            raise self.refusal(given[:, sample, cell], place, points[:, sample])
        return states

    def refusal(self, given: Array, x: float, point: Array) -> InputError:
        rule = (self.model.admissible.__doc__ or "a state that it calls admissible").strip()
        need = f"{self.model.name} needs {rule}" if np.isfinite(given).all() else "not all finite"
        return InputError(
            f"initial: {listed(self.initial, given)} at {listed(['x', *self.inputs], [x, *point])} "
            f"is not admissible: {need}"
        )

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
        with self.workers.signals() as signals:
            status, sample, steps, cell = march(
                model, self.scheme, (grid, initial, self.times, results, buffers, work, signals)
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
        return all_fields(model, results), steps


def listed(names: Any, values: Any) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
