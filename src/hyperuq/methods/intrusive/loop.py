"""The loop of all intrusive methods: close, choose the step, project the increment and add it."""

import math
from bisect import bisect
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.chaos.basis import make_basis
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError
from hyperuq.methods.interface import Method, Solution
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.on_nodes import OnNodes, nodal_statistics, over_time
from hyperuq.methods.task import Task
from hyperuq.models.pointwise import all_fields
from hyperuq.schemes.grid import GHOSTS, STALL_FRACTION, stable_step, stall_threshold, step_towards
from hyperuq.settings import Integer

MAX_MODES = 2000


class Closure:
    """Turns moments into states at the nodes. This one takes the polynomials as they are."""

    remedy = "Use hsg, whose limiter keeps every node admissible."
    stall_fraction = STALL_FRACTION

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion

    def close(self) -> float:
        """Set the states in the window, and return their largest wave speed."""
        self.expansion.evaluate()
        return float(self.expansion.node_speeds().max())

    def signal_speed(self, node_speed: float) -> float:
        """The speed that limits the step, once the ghosts are filled."""
        return node_speed

    def advance(self, dt: float) -> None:
        self.expansion.add_increments(self.expansion.task.model, dt)

    def annotate(self, solution: Solution) -> None:
        """Add what the closure has recorded."""


class Intrusive(OnNodes):
    order: Annotated[Integer, Field(ge=0, le=100)] = 4
    skips_constant_ends: ClassVar[bool] = True

    @model_validator(mode="after")
    def _enough_nodes(self) -> Self:
        if 0 < self.nodes <= self.order:
            raise ValueError(
                f"nodes must be at least order + 1 = {self.order + 1}, but is {self.nodes}"
            )
        return self

    def closure(self, expansion: Expansion) -> Closure:
        return Closure(expansion)

    def with_defaults(self, task: Task) -> Method:
        nodes = 2 * self.order + 2 if len(task.inputs) == 1 else self.order + 2
        return self.model_copy(update={"nodes": self.nodes or nodes})

    def modes(self, task: Task) -> int:
        return math.comb(self.order + len(task.inputs), self.order)

    def check(self, task: Task) -> None:
        if self.modes(task) > MAX_MODES:
            raise InputError(
                f"order {self.order} in {len(task.inputs)} inputs has {self.modes(task):,} modes, "
                f"more than the limit of {MAX_MODES:,}"
            )
        super().check(task)

    def stored_values(self, task: Task) -> float:
        at_nodes = self.total_nodes(task) * (
            5 * len(task.fields) * task.grid.cells + 3 * self.modes(task)
        )
        return (
            at_nodes + 3.0 * self.modes(task) * self.elements ** len(task.inputs) * task.result_size
        )

    def states(self, task: Task) -> Iterator[tuple[Expansion, Closure]]:
        """Run, and pause with closed states at the start, after each step, and at the end."""
        basis = make_basis(task.inputs, self.order, self.nodes, self.elements)
        expansion = Expansion(task, basis, self.skips_constant_ends)
        closure = self.closure(expansion)
        model, grid, final_time = task.model, task.grid, float(task.times[-1])
        shortest = stall_threshold(grid, expansion.first_step, final_time, closure.stall_fraction)
        short_steps_left = 100 + grid.cells  # a limited node may take a few, and recover
        targets = task.times.tolist()
        while True:
            speed = closure.close()
            if not speed < math.inf:
                raise expansion.breakdown(f"{self.name} leaves the admissible set", closure.remedy)
            yield expansion, closure
            if expansion.time >= final_time:
                return
            speed = closure.signal_speed(max(speed, expansion.settle(expansion.steps == 0)))
            dt = stable_step(model, grid, speed)
            short_steps_left -= dt < shortest
            if short_steps_left < 0:
                raise expansion.breakdown(f"the time step of {self.name} stalls", closure.remedy)
            dt, time = step_towards(expansion.time, dt, targets[bisect(targets, expansion.time)])
            closure.advance(dt)
            expansion.steps, expansion.time = expansion.steps + 1, time
            task.workers.progress(time / final_time)

    def solve(self, task: Task) -> Solution:
        snapshots: list[dict[str, Array]] = []
        for expansion, closure in self.states(task):  # noqa: B007  (the last ones are used below)
            if expansion.time >= task.times[len(snapshots)]:
                snapshots.append(_snapshot(expansion))
        statistics: dict[str, Any] = over_time(snapshots)
        solution = Solution(steps=expansion.steps, degrees=expansion.basis.degrees, **statistics)
        closure.annotate(solution)
        return solution


def _snapshot(expansion: Expansion) -> dict[str, Array]:
    """Conserved fields are the polynomials of the moments; derived ones come from the states."""
    task, moments = expansion.task, expansion.moments[:, :, GHOSTS:-GHOSTS]
    values = all_fields(
        task.model, expansion.states[:, :, GHOSTS:-GHOSTS].transpose(1, 2, 0, 3).copy()
    )
    values[: moments.shape[1]] = np.moveaxis(expansion.basis.evaluate(moments), 0, 2)
    statistics = nodal_statistics(task, expansion.basis, values)
    return {**statistics, "coefficients": moments.transpose(0, 3, 1, 2).copy()}
