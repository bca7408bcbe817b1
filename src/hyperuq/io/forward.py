"""The forward model: a problem's outputs at input values of the caller's choice."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import BreakdownError, InputError, within
from hyperuq.io.problem.description import Problem
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.norms import warnings_of
from hyperuq.io.results.run_layout import RunLayout
from hyperuq.io.results.storage import Contents, Dataset
from hyperuq.io.solving import code_hash, compute, thread_count
from hyperuq.jit.process import no_warnings
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers
from hyperuq.outputs import Output
from hyperuq.settings import Keys, Raw, known_name
from hyperuq.solver.run_warnings import unresolved_warning
from hyperuq.solver.running import running
from hyperuq.solver.simulator import FlowSimulator, flow_of, simulator_of
from hyperuq.uq.errors.estimate import comparison_grids
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.evaluation import Runs, evaluate

Source = str | Path | Mapping[str, Raw] | Problem
# No statistics are taken. This method accepts any inputs, whose values are then the user's own.
_NO_STATISTICS = {"method": "monte_carlo", "sobol": False, "quantiles": [], "correlation": []}
_TRIAL_CELLS = 32  # of the run that compiles the kernels
_MAX_FINER = 4  # times the resolution, for the finest grid that an error estimate may take


def forward_model(problem: Source, *, threads: int | None = None) -> "ForwardModel":
    """Read, check and compile a problem, and return the function from its inputs to its outputs.

    A problem with an `accuracy` is solved once, to choose the scheme and the grid. `threads` is as
    in `solve`.
    """
    model = prepared(problem, {}, threads)
    for line in model.warnings:
        warnings.warn(line, stacklevel=2)
    return model


def without_statistics(source: Source, changes: Keys, threads: int | None) -> "ForwardModel":
    """Return the model of a problem with these `changes`, without any search or run so far."""
    kept = {key: one for key, one in changes.items() if key.partition(".")[0] not in _NO_STATISTICS}
    return ForwardModel(load_problem(source, kept | _NO_STATISTICS), thread_count(threads))


def prepared(source: Source, changes: Keys, threads: int | None) -> "ForwardModel":
    """Do what `forward_model` does for a problem with these `changes`, but raise no warning."""
    model, notes = without_statistics(source, changes, threads), list[str]()
    if model._problem.accuracy:
        # Single runs cannot be extrapolated, so the grid must suffice without that.
        searched = compute(load_problem(source, changes | {"extrapolate": False}), threads)
        scheme, notes = json.loads(searched.attrs["settings"])["scheme"], warnings_of(searched)
        model = without_statistics(model._problem, {"scheme": scheme}, threads)
    model.warnings = list(dict.fromkeys([*notes, *model._try_out()]))
    return model


class ForwardModel:
    """The runs of one problem at given values of its inputs. `forward_model` makes one.

    It can be pickled, and called from several threads at once.
    """

    def __init__(self, problem: Problem, threads: int) -> None:
        task = problem.task()
        self._problem, self._threads = problem, threads
        self._task = task.using(flow=flow_of(task).with_least_speed())
        self.inputs = tuple(task.inputs)
        self.outputs = tuple(one.name for one in task.simulator.outputs)
        self.warnings: list[str] = []
        self._usual_range = task.simulator.joint.at_quantiles(0.001, 0.999).T
        self._work_each = np.inf  # in cell updates; known after the first run
        settings = problem.model_dump(mode="json")
        self._layout = RunLayout(self._task, settings, code_hash(settings))

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"warnings": self.warnings, "_work_each": self._work_each}
        return ForwardModel, (self._problem, self._threads), state

    def __call__(
        self,
        points: Any,
        *,
        variables: Sequence[str] | str | None = None,
        estimate_error: bool = False,
    ) -> Dataset:
        """Return a dataset over `sample`, with the inputs, each run's `status`, and its outputs.

        `points` is a mapping or a DataFrame by the inputs' names, or an array [sample, input].
        `variables` names the outputs to keep. With `estimate_error`, each has its grid error.
        """
        return self._contents(points, variables, estimate_error).to_xarray()

    def _contents(
        self, points: Any, variables: Sequence[str] | str | None, estimate_error: bool
    ) -> Contents:
        at, outputs = self._points(points), self._outputs(variables)
        with self._running() as simulator:
            resolutions, notes = self._comparison if estimate_error else ([], [])

            def runs_of(own: FlowSimulator, points: Array) -> Runs:
                others = [own.neighbour(resolution) for resolution in resolutions]
                return evaluate(own, self.inputs, points, outputs, self._work_each, others)

            runs = runs_of(simulator, at)
            for sample, faster in self._beyond_speed_bound(simulator, at):
                runs.replace(sample, runs_of(faster, at[:, [sample]]))
        return self._layout.contents(at, outputs, runs, [*self.warnings, *notes])

    def _beyond_speed_bound(
        self, simulator: FlowSimulator, points: Array
    ) -> Iterator[tuple[int, FlowSimulator]]:
        """Yield each sample that needs shorter time steps, with a simulator that takes them.

        A user's scalar law has a bound on its wave speed, which holds within the distributions.
        """
        flow, (low, high) = simulator.flow, self._usual_range
        for sample in np.flatnonzero(((low > points.T) | (high < points.T)).any(axis=1)):
            with suppress(InputError), no_warnings():  # its status says why
                own = flow.with_least_speed(points[:, [sample]])
                if own.grid.axes[0].least_speed > flow.grid.axes[0].least_speed:
                    yield int(sample), replace(simulator, flow=own)

    @contextmanager
    def _running(self) -> Iterator[FlowSimulator]:
        """Yield the simulator with threads of its own, so that calls can overlap."""
        task = self._task.using(workers=Workers(self._threads))
        with running(task, self._problem.method):
            yield simulator_of(task)

    def _try_out(self) -> list[str]:
        """Run the problem on a coarse grid, to compile it and learn its cost. Return warnings."""
        with self._running() as simulator:
            flow, median = simulator.flow, simulator.joint.at_quantiles(0.5)
            found = [*flow.notes, *unresolved_warning(simulator, ResolutionCheck(simulator, False))]
            coarse = simulator.at(min(flow.resolution, _TRIAL_CELLS))
            self._work_each = flow.cell_updates(1, flow.resolution)
            with suppress(InputError, BreakdownError):  # a run that is asked for will say why
                values, steps = coarse.run(median)
                steps = steps * flow.resolution // coarse.flow.resolution
                self._work_each = flow.cell_updates(1, steps)
                found += coarse.flow.run_warnings(values[:, 0])
        return found

    @cached_property
    def _comparison(self) -> tuple[list[int], list[str]]:
        """The resolutions for an error estimate, and a warning if they miss part of the data."""
        own = simulator_of(self._task)

        def is_affordable(grids: list[Any], _: bool) -> bool:
            return grids[-1].flow.resolution <= _MAX_FINER * own.flow.resolution

        initial = own.flow.initial_states(own.joint.at_quantiles(0.5))
        grids, unresolved = comparison_grids(
            own, initial, ResolutionCheck(own, True), is_affordable
        )
        note = f"the error estimates may be too small: {unresolved}"
        if unresolved:
            warnings.warn(note, stacklevel=5)
        return [one.levels.resolution for one in grids], [note] * bool(unresolved)

    def _points(self, given: Any) -> Array:
        """Return points[input, sample], from any of the forms that a call takes."""
        if not hasattr(given, "keys"):
            array = _numbers("points", given)
            if array.ndim == 1 and self.inputs:  # one point, or the values of the only input
                array = array[:, None] if len(self.inputs) == 1 else array[None]
            if array.ndim != 2 or array.shape[1] != len(self.inputs):
                raise InputError(
                    f"points: expected an array [sample, input] for the inputs "
                    f"{', '.join(self.inputs)}, but it has the shape {np.shape(given)}"
                )
            return np.ascontiguousarray(array.T)
        by_name = {}
        for key in given.keys():  # noqa: SIM118 (a Series iterates over its values)
            with within("points"):
                name = known_name("input", str(key), self.inputs)
            if name in by_name:
                raise InputError(f"points: the input {name} is given twice")
            by_name[name] = np.atleast_1d(_numbers(f"points: {key}", given[key]))
        if missing := [name for name in self.inputs if name not in by_name]:
            raise InputError(f"points: needs values for {', '.join(missing)}")
        shapes = {name: by_name[name].shape for name in self.inputs}
        if len({*shapes.values()} - {(1,)}) > 1 or any(len(one) > 1 for one in shapes.values()):
            raise InputError(
                f"points: give each input one value or as many as the others: {shapes}"
            )
        columns = np.broadcast_arrays(*(by_name[name] for name in self.inputs))
        return np.array(columns) if columns else np.zeros((0, 1))

    def _outputs(self, variables: Sequence[str] | str | None) -> list[Output]:
        every = dict(zip(self.outputs, self._task.simulator.outputs, strict=True))
        wanted = [variables] if isinstance(variables, str) else variables
        if wanted is None:
            return [*every.values()]
        with within("variables"):
            names = [known_name("output", str(name), self.outputs) for name in wanted]
        return [every[name] for name in dict.fromkeys(names)]


def _numbers(place: str, values: Any) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: expected numbers ({error})") from None
