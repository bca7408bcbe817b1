"""Finding out which runs a problem needs next, by solving it as far as the stored ones allow.

So a method, an estimate and a search are planned by the very code that does them.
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
    """Runs of one variant of the task, in the batches in which it asks for them."""

    simulator: FlowSimulator
    batches: list[Array]
    seconds_each: float

    @property
    def runs(self) -> int:
        return sum(points.shape[1] for points in self.batches)


class RunsMissing(BaseException):
    """No Exception, which an estimate would take for its failure."""

    def __init__(self, wanted: list[Wanted]) -> None:
        self.wanted = wanted


class Gathering(Workers):
    """Before a set of batches is solved, it is gone through once with zeros for solutions."""

    def __init__(self, stored: StoredRuns, least_seconds: float) -> None:
        """Missing runs that take less than `least_seconds` are done on the spot."""
        super().__init__()
        self.stored, self.least_seconds = stored, least_seconds
        self._asked: dict[str, tuple[Flow, list[Array]]] | None = None
        self._served: FlowSimulator

    def serving(self, task: Task) -> Task:
        self._served = simulator_of(task := task.using(workers=self, runner=self._runs))
        return task

    def in_order(
        self,
        function: Callable[[range], Any],
        batches: Iterable[range],
        total: int,
        shared: bool = False,
    ) -> Iterator[Any]:
        every, work = list(batches), self.cell_updates
        self._asked = asked = dict[str, tuple[Flow, list[Array]]]()
        try:
            for batch in every:
                function(batch)
        finally:
            self._asked = None
        wanted = [_wanted(replace(self._served, flow=flow), own) for flow, own in asked.values()]
        self.cell_updates = work  # as a search goes by it
        if sum(one.runs * one.seconds_each for one in wanted) > self.least_seconds:
            raise RunsMissing(wanted)
        return super().in_order(function, every, total, shared)

    def _runs(self, flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
        if self._asked is None:
            return self.stored(flow, workers, points)
        if (missing := self.stored.untried(flow, points)).any():
            self._asked.setdefault(variant_of(flow), (flow, []))[1].append(points[:, missing])
        shape = (len(flow.fields), len(missing), flow.rows, flow.grid.cells)
        return np.zeros(shape), np.zeros(len(missing), int)


def _wanted(simulator: FlowSimulator, batches: list[Array]) -> Wanted:
    """Its trial run also compiles the kernel, which the jobs would otherwise wait for."""
    flow = simulator.flow
    try:
        updates = simulator.cost()
    except (BreakdownError, InputError):  # which the real runs need not
        updates = flow.cell_updates(1, round(estimated_steps(flow)))
    return Wanted(simulator, batches, flow.cpu_seconds(updates))
