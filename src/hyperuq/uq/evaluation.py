"""Runs at given points: the outputs of each, its grid error, or why it failed.

Unlike a method, this takes no statistics, and a run that fails does not stop the others.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.errors.corrections import of_samples, with_spot_checks
from hyperuq.uq.errors.spot_checks import GridChecks
from hyperuq.uq.errors.statistic_errors import error_of
from hyperuq.uq.simulator import Refinable

OK = "ok"
_QUICK = 3e6  # cell updates; less is run in the calling thread, as it can wait for Ctrl-C
_RUNS_FOR_CHECKS = 4.0  # the budget of a run's spot checks


class Runs(NamedTuple):
    """The results at some points: arrays [sample, ...] by output, with 0 where a run failed."""

    status: list[str]  # OK, or why the run failed
    values: dict[str, Array]
    errors: dict[str, Array]  # empty without an estimate

    def replace(self, sample: int, single: "Runs") -> None:
        """Overwrite one sample with the only run of `single`."""
        self.status[sample] = single.status[0]
        for ours, theirs in ((self.values, single.values), (self.errors, single.errors)):
            for name, values in theirs.items():
                ours[name][sample] = values[0]


def evaluate(
    simulator: Refinable,
    names: Sequence[str],
    points: Array,
    outputs: Sequence[Output],
    work_each: float,
    other_grids: Sequence[Refinable] = (),
) -> Runs:
    """Run the simulator at points[variable, sample], and keep these outputs.

    `names` are those of the variables, and `work_each` is about the cell updates of a run. With
    `other_grids`, each run is repeated on those for its error.
    """
    count = points.shape[1]
    values = {one.name: np.zeros((count, *one.shape)) for one in outputs}
    errors = {name: np.zeros_like(one) for name, one in values.items() if other_grids}
    runs = Runs([OK] * count, values, errors)

    def run(samples: range) -> None:
        batch = slice(samples.start, samples.stop)
        if not (finite := np.isfinite(points[:, batch]).all(axis=1)).all():
            raise InputError(f"{names[int(finite.argmin())]} is not a finite number")
        found = simulator.run(points[:, batch])[0]
        if not np.isfinite(found).all():
            raise BreakdownError("the result is not finite everywhere")
        if other_grids:
            estimates = _errors(simulator, points[:, batch], found, outputs, work_each, other_grids)
            for name, estimate in estimates.items():
                errors[name][batch] = estimate
        for output in outputs:
            values[output.name][batch] = of_samples(output, found)

    def run_apart_from_failures(samples: range) -> None:
        _isolating_failures(run, samples, runs.status)

    size, threads = simulator.batch_size, simulator.workers.threads
    size = min(size, -(-count // threads)) if count and count * work_each > _QUICK else size
    batches = (range(count)[first : first + size] for first in range(0, count, size))
    if count <= size and count * work_each <= _QUICK and not other_grids:
        run_apart_from_failures(range(count))
    else:
        shared = simulator.shares_threads(count)
        for _ in simulator.workers.in_order(run_apart_from_failures, batches, count, shared):
            pass
    return runs


def _isolating_failures(run: Callable[[range], None], samples: range, status: list[str]) -> None:
    """Run the samples together. If that fails, bisect them until each failure has its status."""
    try:
        if samples:
            run(samples)
    except (InputError, BreakdownError) as error:
        if len(samples) == 1:
            status[samples[0]] = " ".join(str(error).split())
        else:
            for half in (samples[: len(samples) // 2], samples[len(samples) // 2 :]):
                _isolating_failures(run, half, status)


def _errors(
    simulator: Refinable,
    points: Array,
    found: Array,
    outputs: Sequence[Output],
    work_each: float,
    other_grids: Sequence[Refinable],
) -> dict[str, Array]:
    """Return each run's grid error, as that of a problem without uncertain inputs is estimated."""
    try:
        levels = [(simulator, found), *((one, one.run(points)[0]) for one in other_grids)]
    except (InputError, BreakdownError) as failure:
        raise BreakdownError(f"on a grid for the error estimate, {failure}") from None
    estimates: dict[str, list[Array]] = {one.name: [] for one in outputs}
    for sample in range(points.shape[1]):
        checks = GridChecks.of(simulator, found[:, sample], outputs)
        spots = checks.run(points[:, [sample]], found[:, [sample]], _RUNS_FOR_CHECKS, work_each)
        for output in outputs:
            on_levels = [(level, _named(level, output).of(one[:, sample])) for level, one in levels]
            value = on_levels[0][1]
            error = error_of(output, value, on_levels, np.zeros_like(value), None)
            error = with_spot_checks(simulator, output, "mean", error, spots)
            estimates[output.name].append(error.pointwise)
    return {name: np.array(one) for name, one in estimates.items()}


def _named(level: Refinable, output: Output) -> Output:
    """Return the same output on another grid, where it lies elsewhere in the rows."""
    return next(one for one in level.outputs if one.name == output.name)
