"""Finding out which runs a problem needs next, by solving it as far as the stored ones allow.

So a method, an estimate and a search are planned by the very code that does them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperuq.accuracy.cost import cpu_seconds_for, steps_of_a_run
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.task import Task
from hyperuq.problem.feasibility import estimated_steps
from hyperuq.runtime.workers import Workers
from hyperuq.study.jobs.stored_runs import StoredRuns, variant_of


class Wanted(NamedTuple):
    """Runs of one variant of the task, in the batches in which it asks for them."""

    task: Task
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
        self._asked: dict[str, tuple[Task, list[Array]]] | None = None

    def serving(self, task: Task) -> Task:
        """Without the statistics that are slow to find, and on which no run depends."""
        return replace(task, workers=self, runner=self._runs, quantiles=(), exceedance={})

    def in_order(
        self, function: Callable[[range], Any], batches: Iterable[range], total: int
    ) -> Iterator[Any]:
        every, work = list(batches), self.cell_updates
        self._asked = asked = dict[str, tuple[Task, list[Array]]]()
        try:
            for batch in every:
                function(batch)
        finally:
            self._asked = None
        wanted = [Wanted(task, own, _seconds_each(task)) for task, own in asked.values()]
        self.cell_updates = work  # as a search goes by it
        if sum(one.runs * one.seconds_each for one in wanted) > self.least_seconds:
            raise RunsMissing(wanted)
        return super().in_order(function, every, total)

    def _runs(self, task: Task, points: Array) -> tuple[Array, Array]:
        if self._asked is None:
            return self.stored(task, points)
        if (missing := self.stored.untried(task, points)).any():
            self._asked.setdefault(variant_of(task), (task, []))[1].append(points[:, missing])
        shape = (len(task.fields), len(missing), task.rows, task.grid.cells)
        return np.zeros(shape), np.zeros(len(missing), int)


def _seconds_each(task: Task) -> float:
    """Its trial run also compiles the kernel, which the jobs would otherwise wait for."""
    try:
        steps = steps_of_a_run(task)
    except (BreakdownError, InputError):  # which the real runs need not
        steps = round(estimated_steps(task))
    return cpu_seconds_for(task, task.cell_updates(1, steps))
