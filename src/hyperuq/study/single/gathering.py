"""Finding the runs that a problem needs next, by solving it as far as the stored runs allow.

So a method, its error estimate and an accuracy search are planned by the same code that carries
them out.

A run here is one deterministic solve, at a point: a quadrature node or sample of the uncertain
inputs. A batch is the points that are solved together. A `Task` is the problem as a method sees
it, a `Flow` is its deterministic part, and `Workers` is the thread pool that runs the batches.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers
from hyperuq.solver.cost import estimated_steps
from hyperuq.solver.simulator import FlowSimulator, simulator_of
from hyperuq.study.jobs.stored_runs import StoredRuns, variant_of
from hyperuq.uq.method import Task


class Wanted(NamedTuple):
    """Missing runs on one grid and scheme (see `variant_of`), in the method's own batches."""

    simulator: FlowSimulator
    batches: list[Array]
    seconds_each: float  # the estimated CPU time of one run

    @property
    def runs(self) -> int:
        return sum(points.shape[1] for points in self.batches)


class RunsMissing(BaseException):
    """Stops the solve at the first set of missing runs that is worth jobs of its own.

    It is not an Exception, which an error estimate would catch as its own failure.
    """

    def __init__(self, wanted: list[Wanted]) -> None:
        self.wanted = wanted


class Gathering(Workers):
    """Workers that find out which runs are missing, before they solve a set of batches.

    They do so in a dry run, in which every solution is zero.
    """

    def __init__(self, stored: StoredRuns, least_seconds: float) -> None:
        """Missing runs that take less than `least_seconds` in all are solved at once."""
        super().__init__()
        self.stored, self.least_seconds = stored, least_seconds
        # In a dry run, the flow and its missing points for each grid and scheme. Otherwise None.
        self._missing_points: dict[str, tuple[Flow, list[Array]]] | None = None
        self._simulator: FlowSimulator

    def serving(self, task: Task) -> Task:
        """Return the task, set to use these workers and the stored runs."""
        self._simulator = simulator_of(task := task.using(workers=self, runner=self._runs))
        return task

    def in_order(
        self,
        function: Callable[[range], Any],
        batches: Iterable[range],
        total: int,
        shared: bool = False,
    ) -> Iterator[Any]:
        """Yield `function(batch)` for each batch as `Workers` does, but after a dry run.

        Raise RunsMissing instead, if the missing runs would take more than `least_seconds`.
        """
        all_batches, updates_before = list(batches), self.cell_updates
        self._missing_points = missing = dict[str, tuple[Flow, list[Array]]]()
        try:
            for batch in all_batches:
                function(batch)
        finally:
            self._missing_points = None
        wanted = [
            _wanted(replace(self._simulator, flow=flow), points)
            for flow, points in missing.values()
        ]
        self.cell_updates = updates_before  # a search decides by this count
        if sum(one.runs * one.seconds_each for one in wanted) > self.least_seconds:
            raise RunsMissing(wanted)
        return super().in_order(function, all_batches, total, shared)

    def _runs(self, flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
        """Return the stored runs. In the dry run, note the missing points and return zeros."""
        if self._missing_points is None:
            return self.stored(flow, workers, points)
        if (missing := self.stored.untried(flow, points)).any():
            self._missing_points.setdefault(variant_of(flow), (flow, []))[1].append(
                points[:, missing]
            )
        shape = (len(flow.fields), len(missing), flow.rows, flow.grid.cells)
        return np.zeros(shape), np.zeros(len(missing), int)


def _wanted(simulator: FlowSimulator, batches: list[Array]) -> Wanted:
    """Return the missing runs with their CPU time, which a trial run estimates.

    The trial run also compiles the kernel, which the jobs would otherwise wait for.
    """
    flow = simulator.flow
    try:
        updates = simulator.cost()
    except (BreakdownError, InputError):  # the real runs may still succeed
        updates = flow.cell_updates(1, round(estimated_steps(flow)))
    return Wanted(simulator, batches, flow.cpu_seconds(updates))
