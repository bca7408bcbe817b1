"""Stochastic collocation: a deterministic run at each node of a quadrature rule."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from hyperuq.core.basis import Basis
from hyperuq.jit.rows import Array
from hyperuq.settings import Word
from hyperuq.uq.design import Design, Divisible, at_points
from hyperuq.uq.method import Method, OnNodes, Solution, Task
from hyperuq.uq.nested import FEWEST_NODES, Nested
from hyperuq.uq.statistics import asked_of, at_nodes


class Collocation(OnNodes, Divisible):
    """Collocation on a tensor grid of Gauss nodes, or of nested ones that estimate their error."""

    rule: Annotated[Literal["gauss", "nested"], Word] = "gauss"

    @model_validator(mode="after")
    def _nodes_that_nest(self) -> Self:
        odd = self.nodes == 0 or (self.nodes % 2 and self.nodes >= FEWEST_NODES)
        if self.rule == "nested" and (self.elements > 1 or not odd):
            raise ValueError(
                f"nested takes no elements, and an odd count of {FEWEST_NODES} or more nodes"
            )
        return self

    def with_defaults(self, task: Task) -> Method:
        nodes = max(2, (20 if len(task.inputs) < 3 else 6) // self.elements)
        nodes += self.rule == "nested"
        return self.model_copy(update={"nodes": self.nodes or nodes})

    def stored_values(self, task: Task) -> float:
        """Estimate how many numbers the method holds in memory."""
        fields, rows, cells = task.simulator.shape
        at_nodes = (rows + (4 if task.sobol else 1)) * self.total_nodes(task) * fields * cells
        results = 4 * (1 + len(task.simulator.joint.groups) * task.sobol) * task.simulator.size
        asked = sum(one.stored_values(False) for one in asked_of(task))
        return at_nodes + results + asked + self.values_in_flight(task)

    def designs(self, task: Task) -> list[Design]:
        """Return the one design, whose samples are the nodes."""
        nodes, all_nodes = cache(lambda: self._basis(task).nodes), [range(self.total_nodes(task))]
        return [Design(self._simulator(task), all_nodes, lambda batch: nodes()[:, batch])]

    def _basis(self, task: Task) -> Basis:
        return nested.basis if (nested := self._nested(task)) else super()._basis(task)

    def _nested(self, task: Task) -> Nested | None:
        """Return the nested rule, which all grids of an error estimate share; None for Gauss."""
        if self.rule != "nested":
            return None
        return task.once((Nested, self.nodes), lambda: Nested(task, self.nodes))

    def solve(self, task: Task) -> Solution:
        """Run the simulator at every node, and compute the statistics by quadrature."""
        nested = self._nested(task)
        basis = nested.basis if nested else self._basis(task)
        design = at_points(self._simulator(task), basis.nodes)
        # Reject bad points before time is spent on the first batch.
        for batch in islice(design.batches(), 1, None):
            task.simulator.check(design.points(batch))
        fields, rows, cells = task.simulator.shape
        values = np.empty((rows, fields, cells, design.samples))

        def store_batch(batch: range, runs: Iterator[Array]) -> None:
            values[..., batch.start : batch.stop] = next(runs).transpose(2, 0, 3, 1)

        list(*design.reduced(store_batch))
        by_element = values.reshape(*values.shape[:-1], *basis.weights.shape)
        solution = at_nodes(task, basis, by_element, max(design.steps))
        if self.record_nodes:
            solution.at_nodes = basis.nodes, values.transpose(3, 1, 0, 2)
        if nested and task.with_errors:
            nested.add_errors(task, by_element, solution)
        return solution
