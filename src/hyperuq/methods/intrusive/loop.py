"""The loop of all intrusive methods: close, choose the step, project the increment and add it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.chaos.basis import make_basis
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.methods.interface import Method, Solution
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.in_plane import PlanarExpansion
from hyperuq.methods.on_nodes import OnNodes, nodal_statistics, over_time
from hyperuq.methods.sampling.collocation import Collocation
from hyperuq.methods.task import ROUND_OFF, Task
from hyperuq.models.interface import is_built_in
from hyperuq.models.pointwise import all_fields
from hyperuq.schemes.grid import (
    GHOSTS,
    STALL_FRACTION,
    places_of,
    reaches,
    stall_limits,
    step_towards,
)
from hyperuq.settings import Integer

MAX_MODES = 2000


class Closure:
    """Turns moments into states at the nodes. This one takes the polynomials as they are."""

    remedy = "Use hsg, whose limiter keeps every node admissible."
    stall_fraction = STALL_FRACTION
    cost = 1.5  # of a step at a node, over that of a sample
    noise = ROUND_OFF  # in the states, relative to the scale of a field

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
        self.expansion.add_increments(self.expansion.task.system, dt)

    def fields(self) -> Array:
        """Conserved and derived fields of the states, as [field, cell, element, node]."""
        states = self.expansion.states[:, :, GHOSTS:-GHOSTS].transpose(1, 2, 0, 3)
        return all_fields(self.expansion.task.system, states.copy())

    def annotate(self, solution: Solution) -> None:
        """Add what the closure has recorded."""

    def fork(self) -> Self:
        """A copy whose steps leave this run as it is."""
        twin = _copied(self)
        twin.expansion = _copied(self.expansion)
        return twin


def _copied(owner: Any) -> Any:
    twin = copy(owner)
    for name, value in vars(owner).items():
        if isinstance(value, np.ndarray | list):
            setattr(twin, name, value.copy())
    return twin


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
            5 * len(task.fields) * task.grid.cells
            + 3 * self.modes(task)
            + 4 * task.boundary.size(task.grid)
        )
        if _needs_runs(task):
            at_nodes += self.total_nodes(task) * task.result_size
        return (
            at_nodes + 3.0 * self.modes(task) * self.elements ** len(task.inputs) * task.result_size
        )

    def states(self, task: Task) -> Iterator[tuple[Expansion, Closure]]:
        """Run, and pause with closed states at the start, after each step, and at the end.

        An output time is reached by a side step, so that asking for it changes nothing.
        """
        basis = make_basis(task.inputs, self.order, self.nodes, self.elements)
        kind = Expansion if task.dimensions == 1 else PlanarExpansion
        expansion = kind(task, basis, self.skips_constant_ends)
        closure = self.closure(expansion)
        final_time = float(task.times[-1])
        share, least = stall_limits(task.grid, final_time, closure.stall_fraction)
        short_steps_left = 100 + task.resolution  # a limited node may take a few, and recover
        outputs = [time for time in task.times[-2::-1].tolist() if time > 0]
        speed = self._closed(closure)
        while True:
            yield expansion, closure
            if expansion.time >= final_time:
                return
            speed = closure.signal_speed(max(speed, expansion.settle(expansion.steps == 0)))
            stable, dt = expansion.stable_step(speed)
            short_steps_left -= stable < min(share * expansion.first_step, least)
            if short_steps_left < 0:
                raise expansion.breakdown(f"the time step of {self.name} stalls", closure.remedy)
            dt = task.stepper.eased(dt, expansion.steps)
            while outputs and reaches(expansion.time, dt, outputs[-1]):
                side = closure.fork()
                _step(side, outputs[-1] - expansion.time, outputs.pop())
                self._closed(side)
                yield side.expansion, side
            _step(closure, *step_towards(expansion.time, dt, final_time))
            task.workers.progress(expansion.time / final_time)
            speed = self._closed(closure)

    def _closed(self, closure: Closure) -> float:
        speed, task = closure.close(), closure.expansion.task
        if task.system is not task.model:  # a closure knows only the typical parameters
            speed = float(closure.expansion.node_speeds().max())
        if not speed < math.inf:
            what = f"{self.name} leaves the admissible set"
            raise closure.expansion.breakdown(what, closure.remedy)
        return speed

    def solve(self, task: Task) -> Solution:
        snapshots: list[dict[str, Array]] = []
        for expansion, closure in self.states(task):
            if expansion.time >= task.times[len(snapshots)]:
                snapshots.append(_snapshot(closure))
        statistics: dict[str, Any] = over_time(snapshots)
        solution = Solution(steps=expansion.steps, degrees=expansion.basis.degrees, **statistics)
        solution.step_times = np.array(expansion.step_times)
        nodes = self.total_nodes(task)
        task.workers.count(int(closure.cost * task.cell_updates(nodes, expansion.steps)))
        closure.annotate(solution)
        if _needs_runs(task):
            # A polynomial leaves the range of the solutions, and knows nothing of their small ones.
            at_nodes = Collocation(name="collocation", nodes=self.nodes, elements=self.elements)
            runs = at_nodes.solve(replace(task, step_times=solution.step_times))
            solution.quantile, solution.exceedance = runs.quantile, runs.exceedance
            solution.warnings = runs.warnings
            for name in ("mean", "std", "sobol_first", "sobol_total")[: 4 if task.sobol else 2]:
                records = getattr(runs, name)[..., : task.rows - len(task.times), :]
                setattr(solution, name, np.concatenate([records, getattr(solution, name)], axis=-2))
        return solution


def check_one_admissible_set(task: Task, method: str) -> None:
    """A mean of admissible states is admissible only if all nodes agree on what that is."""
    if task.system is task.model or is_built_in(task.model):
        return
    points = task.points_at(np.tile([0.001, 0.999], (len(task.inputs), 1)))
    given = task.data.given(points, *places_of(task.on_grid(8).grid))
    low, high = (task.data.model_with(given[:, end, 0]) for end in (0, 1))
    size = np.abs(given[: len(task.model.conserved)]).max(axis=(1, 2))
    random = np.random.default_rng(0)
    factors = random.choice([-1, 1, 1], (2000, len(size))) * 10 ** random.normal(
        size=(2000, len(size))
    )
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        states = map(tuple, factors * np.where(size > 0, size, 1))
        if not any(low.admissible(u) != high.admissible(u) for u in states):
            return
    raise NotApplicableError(
        f"{method} needs the same admissible set at every node, but that of {task.model.name} "
        "depends on an uncertain parameter; use collocation"
    )


def _needs_runs(task: Task) -> bool:
    return bool(task.quantiles or task.exceedance or task.records.rows(1))


def _step(closure: Closure, dt: float, later: float) -> None:
    closure.advance(dt)
    expansion = closure.expansion
    expansion.step_times.append(expansion.time)
    expansion.steps, expansion.time = expansion.steps + 1, later


def _snapshot(closure: Closure) -> dict[str, Array]:
    """Conserved fields are the polynomials of the moments; derived ones come from the states."""
    expansion, values = closure.expansion, closure.fields()
    task, moments = expansion.task, expansion.moments[:, :, GHOSTS:-GHOSTS]
    values[: moments.shape[1]] = np.moveaxis(expansion.basis.evaluate(moments), 0, 2)
    statistics = nodal_statistics(task, expansion.basis, values, closure.noise)
    return {**statistics, "coefficients": moments.transpose(0, 3, 1, 2).copy()}
