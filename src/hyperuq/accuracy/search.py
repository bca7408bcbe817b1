"""Choosing the settings that the user left open, until the estimate is under the request."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperuq.accuracy import effort
from hyperuq.accuracy.estimate import LARGE_SOBOL_ERROR, Estimate
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.interface import Solution
from hyperuq.methods.task import Task
from hyperuq.problem.description import Problem
from hyperuq.problem.loading import load_problem
from hyperuq.results.estimates import STATISTIC_NAMES, percent
from hyperuq.schemes.grid import shape_of

MAX_UPDATES = 10**10
_FIRST_CELLS, _MOST_ROUNDS = 64, 16
_AIM = 0.8  # of the request: falling just short costs a whole round more
_HOPELESS = 0.5  # an error that three rounds and a fine grid leave above this will stay
_LAST_LEAP = 4.0  # the largest factor in cells over which the errors are predicted well


class Run(NamedTuple):
    problem: Problem
    task: Task
    solution: Solution
    seconds: float
    cell_updates: int  # with those of the estimate
    estimate: Estimate | None = None

    @property
    def reached(self) -> float:
        """The largest estimated error of a conserved field."""
        if self.estimate is None:
            return math.inf
        return float(self.estimate.errors[: len(self.task.model.conserved)].sum(axis=-1).max())


class _Plan(NamedTuple):
    cells: int  # along the axis that has most
    method: str
    effort: float


def search(
    problem: Problem, run: Callable[[Problem], Run], announce: Callable[[str], None]
) -> Iterator[tuple[Run, bool]]:
    """`run` solves and estimates. Yields the best run after each round, and whether that is all.

    A run that falls short has a warning.
    """
    searcher = _Searcher(problem)
    plan, runs = searcher.first_plan(), list[Run]()
    while True:
        try:
            runs.append(run(searcher.problem_for(plan)))
        except (InputError, BreakdownError) as error:
            if not runs:
                raise
            yield _best(runs, searcher.request, f"a finer run fails: {error}"), True
            return
        except KeyboardInterrupt:
            if not runs:
                raise
            yield _best(runs, searcher.request, None), True
            return
        if runs[-1].estimate:
            announce(f"{described(runs[-1].problem)}: estimated error {percent(runs[-1].reached)}")
        if isinstance(following := searcher.after(plan, runs), str):
            yield _best(runs, searcher.request, following), True
            return
        yield _best(runs, searcher.request, None), False
        plan = following


def _best(runs: list[Run], request: float, obstacle: str | None) -> Run:
    """Without an obstacle, the search has not ended."""
    # Among runs that all meet the request, or that are all hopeless, the last is the best.
    worst = math.inf if request >= _HOPELESS else _HOPELESS
    best = min(reversed(runs), key=lambda one: np.clip(one.reached, request, worst))
    seconds = sum(one.solution.attributes.get("total_seconds", one.seconds) for one in runs)
    found = best.solution.attributes | {"total_seconds": seconds}
    found["search_cell_updates"] = float(sum(one.cell_updates for one in runs))
    found |= {"accuracy_reached": best.reached} if best.estimate else {}
    said = list(best.solution.warnings)
    if obstacle is None:
        found["search_unfinished"] = 1
        said.append("the search is unfinished: this is its best stage before it was interrupted")
    if best.reached > request:
        only = f", only {percent(best.reached)}" if best.estimate else ""
        cause = f": {obstacle}" if obstacle else ""
        said.append(f"the accuracy of {percent(request)} was not reached{only}{cause}")
    return best._replace(solution=replace(best.solution, attributes=found, warnings=said))


def described(problem: Problem) -> str:
    method, keys = problem.method, ("order", "nodes", "elements", "samples")
    options = ", ".join(f"{key} {getattr(method, key)}" for key in keys if hasattr(method, key))
    cells = " x ".join(map(str, np.ravel(problem.scheme.cells)))
    options = f" ({options})" if options else ""
    return f"{problem.scheme.name} on {cells} cells, {method.name}{options}"


class _Searcher:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.task = problem, problem.task()
        self.request, self.fixed = problem.accuracy or 0.0, problem._given
        self.cells_open = "cells" not in self.fixed["scheme"]
        self.method_open = not self.fixed["method"]

    def first_plan(self) -> _Plan:
        cells = self.task.resolution
        if self.cells_open and self.problem.method.runs_the_scheme:
            oblong = self.task.resolution / min(shape_of(self.task.grid))
            cells = 4 * math.ceil(
                max(_FIRST_CELLS / self.task.dimensions, 12 * min(oblong, 20)) / 4
            )
        name, inputs = self.problem.method.name, len(self.task.inputs)
        amount = 32.0 if effort.is_sampling(name) else 4.0 if inputs < 2 else 3.0
        return _Plan(cells, name, amount)

    def options(self, plan: _Plan) -> dict[str, Any] | None:
        method = plan.method if self.method_open else self.problem.method
        return effort.options(method, self.fixed["method"], plan.effort, self.task)

    def problem_for(self, plan: _Plan) -> Problem:
        shape = shape_of(self.task.on_grid(plan.cells).grid)
        cells = shape[::-1] if len(shape) > 1 else plan.cells
        scheme = {"cells": cells, **self.fixed["scheme"], "name": self.problem.scheme.name}
        method = {**self.fixed["method"], "name": plan.method, **(self.options(plan) or {})}
        return load_problem(self.problem, {"scheme": scheme, "method": method})

    def after(self, plan: _Plan, runs: list[Run]) -> _Plan | str:
        """The next round, or why there is none."""
        last, work_left = runs[-1], MAX_UPDATES - sum(one.cell_updates for one in runs)
        if last.estimate is None:
            return "a run has no error estimate"
        if (
            len(runs) > 2
            and min(one.reached for one in runs[-3:]) > _HOPELESS
            and plan.cells > 1000 / last.task.dimensions**2
        ):
            field, statistic = last.estimate.worst(len(last.task.model.conserved))
            name = f"{STATISTIC_NAMES[statistic]} of {last.task.fields[field]}"
            return f"the {name} does not settle, as happens when its true value is 0"
        if len(runs) == _MOST_ROUNDS:
            return f"{_MOST_ROUNDS} rounds of refinement did not get there"
        if last.reached > self.request:
            return self.next_plan(plan, last, work_left)
        return self.plan_for_sobol(plan, last, work_left)

    def next_plan(self, plan: _Plan, last: Run, work_left: float) -> _Plan | str:
        """Or what is in the way."""
        assert last.estimate
        conserved = len(self.task.model.conserved)
        grid, stochastic = last.estimate.errors[:conserved].reshape(-1, 2).T
        orders, rate = last.estimate.orders[:conserved].ravel(), effort.rate(plan.method)
        power = 1 if effort.is_sampling(plan.method) else len(self.task.inputs)
        effort_open = bool(self.task.inputs) and self.options(plan) is not None
        finer = np.geomspace(1, 4096, 193)[:, None] if self.cells_open else np.ones((1, 1))
        more = np.geomspace(1, 4096, 193)[None] if effort_open else np.ones((1, 1))
        # A sharper shock takes more nodes, but no more random samples.
        sharper = finer ** (0 if rate == 0.5 else 0.4)
        predicted = np.max(
            [
                g * finer**-order + s * sharper * more**-rate
                for g, s, order in zip(grid, stochastic, orders, strict=True)
            ],
            axis=0,
        )
        cost = 1.2 * last.cell_updates * finer ** (1 + self.task.dimensions) * more**power
        affordable = cost <= work_left
        least = predicted[affordable].min(initial=math.inf)
        if least > self.request and least > 0.8 * last.reached:
            return self.obstacle(last, effort_open)
        # Out of reach, the cause that can shrink is only made small beside the other.
        aim = max(_AIM * self.request, 1.15 * least)
        aim = min(aim, self.request) if least < self.request else aim
        row, column = np.unravel_index(
            np.where(affordable & (predicted <= aim), cost, np.inf).argmin(), cost.shape
        )
        factors = np.array([finer[row, 0], more[0, column]])
        leap = max(factors[0], factors[1] ** (0.5 if effort.is_sampling(plan.method) else 0.7))
        if leap > _LAST_LEAP:
            factors **= math.log(np.clip(leap / 2.5, 2, 4)) / math.log(leap)
        cells = 4 * math.ceil(plan.cells * factors[0] / 4) if factors[0] > 1 else plan.cells
        following = _Plan(cells, plan.method, plan.effort * factors[1])
        if self.method_open and plan.method == "collocation":
            following = _Plan(cells, *effort.best_method(following.effort, self.task))
        for _ in range(8):  # options are whole numbers
            if following[:2] != plan[:2] or self.options(following) != self.options(plan):
                return following
            following = following._replace(effort=1.3 * following.effort)
        return self.obstacle(last, False)

    def plan_for_sobol(self, plan: _Plan, last: Run, work_left: float) -> _Plan | str:
        """The indices can need more nodes than the mean and the deviation do."""
        error = last.estimate.sobol if last.estimate else None
        if effort.is_sampling(plan.method) or not error or error <= LARGE_SOBOL_ERROR:
            return "nothing"
        factor = min(1.5 * error / LARGE_SOBOL_ERROR, 3)
        following = plan._replace(effort=plan.effort * factor)
        cost = last.cell_updates * effort.points(plan.method, factor, self.task)
        changes = self.options(following) != self.options(plan)
        return following if changes and cost <= work_left else "the Sobol indices"

    def obstacle(self, last: Run, effort_open: bool) -> str:
        assert last.estimate
        grid, stochastic = last.estimate.errors[last.estimate.worst(len(self.task.model.conserved))]
        scheme, method = self.fixed["scheme"], self.fixed["method"]
        slow = [f"scheme.name: {self.task.scheme.name}"] if self.task.scheme.order == 1 else []
        options = [f"method.{key}: {value}" for key, value in method.items()]
        culprits = []
        if not self.cells_open and grid >= min(stochastic, self.request):
            culprits += [f"scheme.cells: {scheme['cells']}", *slow]
        if not effort_open and stochastic >= min(grid, self.request):
            culprits += options
        if culprits:
            return f"what is in the way is {', '.join(culprits)}"
        limit = f"it would take more than the limit of {MAX_UPDATES:.0e} cell updates"
        suspects = slow if grid > stochastic else options
        return f"{limit} with {', '.join(suspects)}" if suspects else limit
