"""Choosing the settings that the user left open, until the estimate is under the request."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import STATISTIC_NAMES, BreakdownError, InputError, percent
from hyperuq.registry import METHODS
from hyperuq.uq import effort
from hyperuq.uq.estimate import LARGE_SOBOL_ERROR, Estimate
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.simulator import Refinable

MAX_UPDATES = 10**10  # of cells, in all rounds: some minutes
_MOST_ROUNDS = 16  # so that a search that gains nothing ends
_AIM = 0.8  # of the request: falling just short costs a whole round more
_HOPELESS = 0.5  # an error that three rounds and a fine grid leave above this will stay
_LAST_LEAP = 4.0  # the largest factor in cells over which the errors are predicted well


class Run(NamedTuple):
    task: Task
    method: Method
    solution: Solution
    seconds: float
    cell_updates: int  # with those of the estimate
    estimate: Estimate | None = None

    @property
    def reached(self) -> float:
        """The largest estimated error of a primary field."""
        if self.estimate is None:
            return math.inf
        return float(self.estimate.errors[: self.task.simulator.primary].sum(axis=-1).max())


class Fixed(NamedTuple):
    """What a search must leave as it is."""

    method: Mapping[str, Any]  # options; without any, the method itself is open
    resolution: str = ""  # as the user has set it, if at all
    slow: str = ""  # another setting, if it keeps the order low


class _Plan(NamedTuple):
    cells: int  # the resolution
    method: str
    effort: float


def search(
    task: Task, method: Method, request: float, fixed: Fixed, run: Callable[[Task, Method], Run]
) -> Iterator[tuple[Run, bool]]:
    """`run` solves and estimates. Yields the best run after each round, and whether that is all.

    A run that falls short has a warning.
    """
    searcher = _Searcher(task, method, request, fixed)
    plan, runs = searcher.first_plan(), list[Run]()
    while True:
        try:
            runs.append(run(*searcher.stage(plan)))
        except (InputError, BreakdownError) as error:
            if not runs:
                raise
            yield _best(runs, request, f"a finer run fails: {error}"), True
            return
        except KeyboardInterrupt:
            if not runs:
                raise
            yield _best(runs, request, None), True
            return
        if isinstance(following := searcher.after(plan, runs), str):
            yield _best(runs, request, following), True
            return
        yield _best(runs, request, None), False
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


class _Searcher:
    def __init__(self, task: Task, method: Method, request: float, fixed: Fixed) -> None:
        assert isinstance(task.simulator, Refinable)
        self.task, self.method, self.request, self.fixed = task, method, request, fixed
        self.simulator, self.levels = task.simulator, task.simulator.levels
        self.cells_open, self.method_open = not fixed.resolution, not fixed.method

    def first_plan(self) -> _Plan:
        coarse = self.cells_open and self.method.runs_the_scheme
        name, inputs = self.method.name, len(self.task.inputs)
        amount = 32.0 if name in effort.SAMPLING_RATES else 4.0 if inputs < 2 else 3.0
        return _Plan(self.levels.first if coarse else self.levels.resolution, name, amount)

    def options(self, plan: _Plan) -> dict[str, Any] | None:
        method = plan.method if self.method_open else self.method
        return effort.options(method, self.fixed.method, plan.effort, self.task)

    def stage(self, plan: _Plan) -> tuple[Task, Method]:
        task = replace(self.task, simulator=self.simulator.at(plan.cells))
        options = {**self.fixed.method, "name": plan.method, **(self.options(plan) or {})}
        kind = type(self.method) if plan.method == self.method.name else METHODS[plan.method]
        return task, kind.read(options, "method").with_defaults(task)

    def after(self, plan: _Plan, runs: list[Run]) -> _Plan | str:
        """The next round, or why there is none."""
        last, work_left = runs[-1], MAX_UPDATES - sum(one.cell_updates for one in runs)
        if last.estimate is None:
            return "a run has no error estimate"
        if (
            len(runs) > 2
            and min(one.reached for one in runs[-3:]) > _HOPELESS
            and plan.cells > 1000 / max(self.levels.dimensions, 1) ** 2
        ):
            field, statistic = last.estimate.worst(self.simulator.primary)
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
        primary = self.simulator.primary
        grid, stochastic = last.estimate.errors[:primary].reshape(-1, 2).T
        orders, rate = (
            last.estimate.orders[:primary].ravel(),
            effort.SAMPLING_RATES.get(plan.method, 1.0),
        )
        power = 1 if plan.method in effort.SAMPLING_RATES else len(self.task.inputs)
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
        cost = 1.2 * last.cell_updates * finer ** (1 + self.levels.dimensions) * more**power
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
        leap = max(factors[0], factors[1] ** (0.5 if plan.method in effort.SAMPLING_RATES else 0.7))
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
        if plan.method in effort.SAMPLING_RATES or not error or error <= LARGE_SOBOL_ERROR:
            return "nothing"
        factor = min(1.5 * error / LARGE_SOBOL_ERROR, 3)
        following = plan._replace(effort=plan.effort * factor)
        cost = last.cell_updates * factor ** len(self.task.inputs)
        changes = self.options(following) != self.options(plan)
        return following if changes and cost <= work_left else "the Sobol indices"

    def obstacle(self, last: Run, effort_open: bool) -> str:
        assert last.estimate
        grid, stochastic = last.estimate.errors[last.estimate.worst(self.simulator.primary)]
        slow = [self.fixed.slow] if self.fixed.slow else []
        options = [f"method.{key}: {value}" for key, value in self.fixed.method.items()]
        culprits = []
        if not self.cells_open and grid >= min(stochastic, self.request):
            culprits += [self.fixed.resolution, *slow]
        if not effort_open and stochastic >= min(grid, self.request):
            culprits += options
        if culprits:
            return f"what is in the way is {', '.join(culprits)}"
        limit = f"it would take more than the limit of {MAX_UPDATES:.0e} cell updates"
        suspects = slow if grid > stochastic else options
        return f"{limit} with {', '.join(suspects)}" if suspects else limit
