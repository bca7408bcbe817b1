"""What all intrusive methods share: they run the Galerkin time loop, and take its statistics."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
import scipy.linalg.cython_blas  # noqa: F401  (np.dot would load it in the middle of a timed run)
from pydantic import Field, model_validator

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.loop import Closure, galerkin_steps
from hyperuq.core.grid import GHOSTS
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array
from hyperuq.settings import Integer, Word
from hyperuq.solver.node_recorder import NodeRecorder
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Method, OnNodes, Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.statistics import asked_of, at_nodes, nodal_statistics, over_rows, without_noise

MAX_MODES = 2000  # work and memory grow as their square


class Intrusive(OnNodes):
    """A stochastic Galerkin method with polynomials of total degree up to `order`.

    A subclass chooses the closure, which turns moments into states at the quadrature nodes.
    """

    order: Annotated[Integer, Field(ge=0, le=100)] = 4
    # Where gauges, peaks, quantities, quantiles and probabilities come from.
    statistics: Annotated[Literal["collocation", "own"], Word] = "collocation"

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
        copies = 2 * self.record_nodes + _asks_for_more(task) * (
            3 if self.statistics == "own" else 1
        )
        at_nodes = self.total_nodes(task) * (per_node + size * copies)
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

        The mean, standard deviation and Sobol indices of the fields are the expansion's. All else
        comes from the closure's states at the nodes, or from collocation at the same nodes and
        with the same time steps, as the option `statistics` says.
        """
        flow, rows, at_outputs = flow_of(task), list[dict[str, Array]](), list[Array]()
        is_own = self.statistics == "own" and _asks_for_more(task)
        recorder = NodeRecorder(flow, self._basis(task)) if is_own else None
        for e, closure in self.states(task):
            is_output = e.time >= flow.times[len(rows)]
            if recorder:
                recorder.observe(e, len(rows) if is_output else None)
            if is_output:
                fields = closure.fields()
                if is_own or self.record_nodes:
                    at_outputs.append(_completed(flow, fields.copy()))
                rows.append(_statistics(task, e, fields))
        e.workers.count(int(closure.cost * flow.cell_updates(self.total_nodes(task), e.steps)))
        galerkin, report, step_times = over_rows(rows), closure.report(), np.array(e.step_times)
        solution = Solution(galerkin["mean"], galerkin["std"])
        if _asks_for_more(task):
            if recorder:
                solution = at_nodes(task, e.basis, recorder.values(at_outputs), e.steps)
            else:
                solution = self._by_collocation(task, step_times)
            for name in galerkin.keys() - {"coefficients"}:
                records = getattr(solution, name)[..., : -len(flow.times), :]
                galerkin[name] = np.concatenate([records, galerkin[name]], axis=-2)
        if self.record_nodes:
            values = np.stack(at_outputs, axis=1).reshape(
                *galerkin["mean"].shape[:1], len(rows), flow.grid.cells, -1
            )
            solution.at_nodes = e.basis.nodes, np.moveaxis(values, -1, 0)
        galerkin |= {
            "theta": report.pop("theta", None),
            "attributes": report,
            "step_times": step_times,
        }
        solution = replace(solution, steps=e.steps, degrees=e.basis.degrees, **galerkin)
        return without_noise(task, solution, closure.noise)

    def _by_collocation(self, task: Task, step_times: Array) -> Solution:
        """Return the statistics of separate runs at the nodes, with these time steps.

        A polynomial overshoots the range of the solutions, and misses their small values.
        """
        collocation = Collocation(name="collocation", nodes=self.nodes, elements=self.elements)
        solution = collocation.solve(task.using(flow=replace(flow_of(task), step_times=step_times)))
        solution.borrowed_from = (
            f"collocation at the nodes of {self.name}, and not {self.name} itself; "
            "`statistics: own` takes it from that method's states"
        )
        return solution


def check_one_admissible_set(task: Task, method: str) -> None:
    """Refuse a user's model whose admissible set depends on a parameter that is a formula.

    A mean of admissible states is admissible only if all nodes have the same admissible set, and a
    closure knows only the typical parameters. The test tries random states, with each parameter at
    its least and its greatest value in the domain, over the inputs' low and high quantiles.
    """
    flow = flow_of(task)
    if flow.system is flow.model or flow.model.traits.built_in:
        return
    given = flow.data.given(flow.data.joint.at_quantiles(0.001, 0.999), *flow.grid.places)
    rows = given.reshape(len(given), -1)
    parameters = rows[len(flow.model.conserved) :]
    extremes = {*parameters.argmin(axis=1), *parameters.argmax(axis=1)}
    models = [flow.data.model_with(rows[:, index]) for index in extremes]
    size = np.abs(given[: len(flow.model.conserved)]).max(axis=(1, 2))
    random, trials = np.random.default_rng(0), (2000, len(size))
    factors = random.choice([-1, 1, 1], trials) * 10 ** random.normal(size=trials)
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        states = map(tuple, factors * np.where(size > 0, size, 1))
        if all(len({bool(one.admissible(u)) for one in models}) == 1 for u in states):
            return
    raise NotApplicableError(
        f"{method} needs the same admissible set at every node and in every cell, but that of "
        f"{flow.model.name} depends on an uncertain parameter or one that varies; use collocation"
    )


def _asks_for_more(task: Task) -> bool:
    """Tell whether the task asks for more than the moments of the fields at the output times."""
    return bool(asked_of(task) or flow_of(task).records)


def _completed(flow: Flow, values: Array) -> Array:
    """Return values[field, cell, element, node] with the solid cells filled, and with the speed."""
    return flow.with_speed(values[:, flow.solids.nearest] if flow.solids else values)


def _statistics(task: Task, e: Expansion, values: Array) -> dict[str, Array]:
    """Return the statistics and the coefficients of the expansion at the current time.

    Conserved fields are the polynomials of the moments, which overwrite them in the closure's
    values[field, cell, element, node]. Derived fields are the closure's.
    """
    moments = e.moments[:, :, GHOSTS:-GHOSTS]
    values[: moments.shape[1]] = np.moveaxis(e.basis.evaluate(moments), 0, 2)
    statistics = nodal_statistics(task, e.basis, _completed(flow_of(task), values))
    return {**statistics, "coefficients": moments.transpose(0, 3, 1, 2).copy()}
