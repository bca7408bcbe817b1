"""Stochastic collocation: a run at each Gauss node."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.jit.rows import Array
from hyperuq.uq.design import Design, Divisible, at_points
from hyperuq.uq.method import Method, OnNodes, Solution, Task
from hyperuq.uq.statistics import asked_of, nodal_statistics, over_rows


class Collocation(OnNodes, Divisible):
    def with_defaults(self, task: Task) -> Method:
        nodes = max(2, (20 if len(task.inputs) < 3 else 6) // self.elements)
        return self.model_copy(update={"nodes": self.nodes or nodes})

    def stored_values(self, task: Task) -> float:
        fields, rows, places = task.simulator.shape
        at_nodes = (rows + (4 if task.sobol else 1)) * self.total_nodes(task) * fields * places
        results = 4 * (1 + len(task.simulator.joint.groups) * task.sobol) * task.simulator.size
        asked = sum(one.stored_values(False) for one in asked_of(task))
        return at_nodes + results + asked + self.values_in_flight(task)

    def designs(self, task: Task) -> list[Design]:
        nodes, every = cache(lambda: self._basis(task).nodes), [range(self.total_nodes(task))]
        return [Design(self._simulator(task), every, lambda batch: nodes()[:, batch])]

    def _basis(self, task: Task) -> Basis:
        return task.simulator.joint.basis(0, self.nodes, self.elements)

    def solve(self, task: Task) -> Solution:
        basis, (fields, rows, places) = self._basis(task), task.simulator.shape
        design = at_points(self._simulator(task), basis.nodes)
        for batch in islice(design.batches(), 1, None):  # before the first has taken its time
            task.simulator.check(design.points(batch))
        values = np.empty((rows, fields, places, design.samples))

        def keep(batch: range, runs: Iterator[Array]) -> None:
            values[..., batch.start : batch.stop] = next(runs).transpose(2, 0, 3, 1)

        list(*design.reduced(keep))
        by_element = values.reshape(*values.shape[:-1], *basis.weights.shape)
        found = over_rows([nodal_statistics(task, basis, row) for row in by_element])
        solution = Solution(steps=max(design.steps), **found)
        for statistic in asked_of(task):
            statistic.at_nodes(basis, by_element, solution)
        return solution
