"""What all intrusive methods share: they run the Galerkin time loop, and take its statistics."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.loop import Closure, galerkin_steps
from hyperuq.core.grid import GHOSTS
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.flows.user_models import call
from hyperuq.jit.inlining import Function
from hyperuq.jit.rows import Array
from hyperuq.settings import Integer
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Method, OnNodes, Solution, Task, register_method
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.statistics import asked_of, nodal_statistics, over_rows, without_noise

MAX_MODES = 2000  # work and memory grow as their square


class Intrusive(OnNodes):
    """A stochastic Galerkin method with polynomials of total degree up to `order`.

    A subclass chooses the closure, which turns moments into states at the quadrature nodes.
    """

    order: Annotated[Integer, Field(ge=0, le=100)] = 4

    @model_validator(mode="after")
    def _enough_nodes(self) -> Self:
        if 0 < self.nodes <= self.order:
            raise ValueError(
                f"nodes must be at least order + 1 = {self.order + 1}, but is {self.nodes}"
            )
        return self

    def closure(self, expansion: Expansion) -> Closure:
        return Closure(expansion)

    def smoothing(self) -> Callable[[Expansion], None] | None:
        """Return the filter that is applied to the moments before each time step, if any."""
        return None

    def with_defaults(self, task: Task) -> Method:
        nodes = 2 * self.order + 2 if len(task.inputs) == 1 else self.order + 2
        return self.model_copy(update={"nodes": self.nodes or nodes})

    def modes(self, task: Task) -> int:
        """Return the number of basis polynomials in an element."""
        return math.comb(self.order + len(task.inputs), self.order)

    def check(self, task: Task) -> None:
        if self.modes(task) > MAX_MODES:
            raise InputError(
                f"order {self.order} in {len(task.inputs)} inputs has {self.modes(task):,} modes, "
                f"more than the limit of {MAX_MODES:,}"
            )
        super().check(task)

    def stored_values(self, task: Task) -> float:
        flow, size, modes = flow_of(task), task.simulator.size, self.modes(task)
        per_node = 5 * size / flow.rows + 3 * modes + 4 * flow.boundary.size(flow.grid)
        at_nodes = self.total_nodes(task) * (per_node + size * _needs_collocation(task))
        return at_nodes + 3.0 * modes * self.elements ** len(task.inputs) * size

    def states(self, task: Task) -> Iterator[tuple[Expansion, Closure]]:
        """Yield the expansion and its closure at the start, after each step and at output times.

        See `galerkin_steps`.
        """
        basis = task.simulator.joint.basis(self.order, self.nodes, self.elements)
        expansion, smooth = flow_of(task).expansion(basis, task.simulator.workers), self.smoothing()
        expansion.skip_constant_regions = not smooth  # a filter changes constant states too
        for closure in galerkin_steps(self.closure(expansion), self.name, smooth):
            yield closure.expansion, closure

    def solve(self, task: Task) -> Solution:
        """Run the time loop, and return the statistics at the output times.

        Gauges, peaks, quantities and statistics beyond the mean and the standard deviation come
        from collocation at the same nodes, with the same time steps.
        """
        flow, rows = flow_of(task), list[dict[str, Array]]()
        for e, closure in self.states(task):
            if e.time >= flow.times[len(rows)]:
                rows.append(_statistics(task, closure))
        e.workers.count(int(closure.cost * flow.cell_updates(self.total_nodes(task), e.steps)))
        galerkin, report, step_times = over_rows(rows), closure.report(), np.array(e.step_times)
        solution = Solution(galerkin["mean"], galerkin["std"])
        if _needs_collocation(task):
            # A polynomial overshoots the range of the solutions, and misses their small values.
            collocation = Collocation(name="collocation", nodes=self.nodes, elements=self.elements)
            solution = collocation.solve(task.using(flow=replace(flow, step_times=step_times)))
            for name in galerkin.keys() - {"coefficients"}:
                records = getattr(solution, name)[..., : -len(flow.times), :]
                galerkin[name] = np.concatenate([records, galerkin[name]], axis=-2)
        galerkin |= {
            "theta": report.pop("theta", None),
            "attributes": report,
            "step_times": step_times,
        }
        solution = replace(solution, steps=e.steps, degrees=e.basis.degrees, **galerkin)
        return without_noise(task, solution, closure.noise)


def check_one_admissible_set(task: Task, method: str) -> None:
    """Refuse a user's model whose admissible set depends on an uncertain parameter.

    A mean of admissible states is admissible only if all nodes have the same admissible set. The
    test tries random states, with the inputs at a low and at a high quantile.
    """
    flow = flow_of(task)
    if flow.system is flow.model or flow.model.traits.built_in:
        return
    points = flow.data.joint.at_quantiles(0.001, 0.999)
    given = flow.data.given(points, *flow.on_grid(8).grid.places)
    low, high = (flow.data.model_with(given[:, end, 0]) for end in (0, 1))
    size = np.abs(given[: len(flow.model.conserved)]).max(axis=(1, 2))
    random, trials = np.random.default_rng(0), (2000, len(size))
    factors = random.choice([-1, 1, 1], trials) * 10 ** random.normal(size=trials)
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        states = map(tuple, factors * np.where(size > 0, size, 1))
        if not any(low.admissible(u) != high.admissible(u) for u in states):
            return
    raise NotApplicableError(
        f"{method} needs the same admissible set at every node, but that of {flow.model.name} "
        "depends on an uncertain parameter; use collocation"
    )


def _needs_collocation(task: Task) -> bool:
    """Tell whether the task asks for outputs that are taken from collocation runs."""
    return bool(asked_of(task) or flow_of(task).records)


def _statistics(task: Task, closure: Closure) -> dict[str, Array]:
    """Return the statistics and the coefficients of the expansion at the current time.

    Conserved fields are the polynomials of the moments; derived ones come from the closure's
    states.
    """
    e, values = closure.expansion, closure.fields()
    moments = e.moments[:, :, GHOSTS:-GHOSTS]
    values[: moments.shape[1]] = np.moveaxis(e.basis.evaluate(moments), 0, 2)
    if solids := flow_of(task).solids:
        values = values[:, solids.nearest]
    statistics = nodal_statistics(task, e.basis, flow_of(task).with_speed(values))
    return {**statistics, "coefficients": moments.transpose(0, 3, 1, 2).copy()}


class _UserClosure(Closure):
    """A closure that calls a user's function; see `register_closure`."""

    remedy = "The closure must return admissible states."

    def __init__(self, expansion: Expansion, function: Callable[..., Any]) -> None:
        super().__init__(expansion)
        self.function, expansion.skip_constant_regions = function, False

    def close(self) -> float:
        e = self.expansion
        target = e.states[:, : e.moments.shape[1], GHOSTS:-GHOSTS]
        states = call(self.function, e.setup.model, e.basis, e.moments[:, :, GHOSTS:-GHOSTS])
        if np.shape(states) != target.shape:
            raise InputError(
                f"the closure {self.function.__name__} must return states[element, component, "
                f"cell, node] of shape {target.shape}, not {np.shape(states)}"
            )
        target[:] = states
        return float(e.node_speeds().max())


def register_closure(name: str) -> Callable[[Function], Function]:
    """Decorator for function(model, basis, moments) that returns the states at the nodes.

    Both arrays are [element, component, cell, mode or node]. It may change the moments in place.
    """

    def register(function: Function) -> Function:
        class Custom(Intrusive):
            def closure(self, expansion: Expansion) -> Closure:
                return _UserClosure(expansion, function)

        Custom.__module__ = function.__module__
        register_method(name)(Custom)
        return function

    return register
