"""The search for an accuracy: adaptive refinement of the settings that the user has not fixed.

Each round solves the problem and estimates the error. From the convergence rates it then predicts
the cheapest refinement of the grid and of the method's effort that meets every tolerance.

The effort is the number of nodes along each input, or of samples. A method's options are its
settings in a problem, such as `nodes` or `samples`. Cost is counted in cell updates, each of which
is one time step of one cell. A price is a cost weighted by the scheme's time for a cell update, so
that schemes can be compared. Errors are in units of their tolerances, and the largest is a run's
`ratio`: the accuracy is met if that is at most 1.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.registry import METHODS
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.few_nodes import gauss_rules, has_few_nodes
from hyperuq.uq.errors.forecast import PERSISTENT, Freedom, cheapest_refinement, persists
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.rounds import SIGNIFICANT, Run, best_run
from hyperuq.uq.method import Method, Task
from hyperuq.uq.simulator import Levels, Refinable

MAX_UPDATES = 10**10  # cell updates in all rounds together, which take some minutes
_MOST_ROUNDS = 16  # so that a search that gains nothing ends
# Bounds on the fraction of the data's standard deviation that a rule may miss.
_MAX_MISSED = (0.02, 0.1)
_SMOOTH = 0.9  # of the scheme's highest order: fields that converge this fast are smooth
# With a smaller refinement factor to go, trying the higher-order scheme costs what it saves.
_WORTH_A_TRIAL = 4.0
_MOST_NODES_IF_SMOOTH = 9  # where a nested rule needs more, two or three Gauss nodes will not do


class Fixed(NamedTuple):
    """The settings that the user has fixed, which a search must not change."""

    method: Mapping[str, Any]  # its fixed options; with none, the search also chooses the method
    resolution: str = ""  # the setting that fixes the grid, as text for a warning; "" if none does
    slow: str = ""  # likewise, a setting that keeps the order of convergence low
    may_change_scheme: bool = False  # whether a higher-order or monotone one may be substituted


class _Plan(NamedTuple):
    """The settings of one round."""

    cells: int  # the resolution
    method: str
    effort: float
    simulator: Refinable  # with the problem's own scheme, a higher-order one or a monotone one


class _Forecast(NamedTuple):
    """The next round's plan, and what meeting the tolerances is predicted to take."""

    plan: _Plan  # of the next round
    price: float  # the predicted price of the round that will meet the tolerances


def search(
    task: Task,
    method: Method,
    fixed: Fixed,
    resolution_check: ResolutionCheck,
    run: Callable[[Task, Method], Run],
    suffices: Callable[[Task, Method], bool],
) -> Iterator[tuple[Run, bool]]:
    """Refine until the accuracy is met or out of reach, calling `run` to solve and estimate.

    A round takes two or three Gauss nodes in place of a nested rule, if `suffices` finds that they
    do. After each round, yields the best run so far and whether the search has ended. A run that
    misses the accuracy carries a warning.
    """
    searcher = _Searcher(task, method, fixed, resolution_check)
    plan, runs = searcher.first_plan(), list[Run]()

    def run_plan(plan: _Plan) -> Run:
        task, method = searcher.stage(plan)
        fewer = (one for one in searcher.with_fewer_nodes(method) if suffices(task, one))
        return run(task, next(fewer, method))

    while True:
        try:
            runs.append(run_plan(plan := searcher.resolving_inputs(plan)))
            if trial := searcher.trial(plan, runs):
                with suppress(InputError, BreakdownError):
                    runs.append(run_plan(trial))
                    if searcher.price(trial, runs) < searcher.price(plan, runs[:-1]):
                        plan = trial
                    else:
                        # The trial is rejected. The last run must be that of `plan`.
                        runs.insert(-1, runs.pop())
        except (InputError, BreakdownError) as error:
            if not runs:
                raise
            yield best_run(runs, f"a finer run fails: {error}"), True
            return
        except KeyboardInterrupt:
            if not runs:
                raise
            yield best_run(runs, None), True
            return
        if isinstance(next_plan := searcher.after(plan, runs), str):
            yield best_run(runs, next_plan), True
            return
        yield best_run(runs, None), False
        plan = next_plan


class _Searcher:
    """The decisions of a search: where to start, what to refine next, and when to stop."""

    def __init__(
        self, task: Task, method: Method, fixed: Fixed, resolution_check: ResolutionCheck
    ) -> None:
        assert isinstance(task.simulator, Refinable)
        self.task, self.method, self.fixed, self.resolution_check = (
            task,
            method,
            fixed,
            resolution_check,
        )
        self.simulator, self.levels = task.simulator, task.simulator.levels
        # Whether the search may choose the grid, and the method.
        self.cells_open, self.method_open = not fixed.resolution, not fixed.method
        self.may_take_few_nodes = self.cells_open and fixed.method.keys() <= {"name"}
        self.high_order = (
            self.simulator.high_order()
            if fixed.may_change_scheme and method.runs_the_scheme
            else None
        )
        # Whether `high_order`, the simulator with a higher-order scheme, has had its trial.
        self.has_tried_rival = False
        # For each grid and scheme, what checks, runs and estimates need only compute once.
        self.shared: dict[Levels, dict[Hashable, Any]] = {}

    def first_plan(self) -> _Plan:
        """Plan the first round, on a grid so fine that half of it still resolves the data.

        The error estimate compares the run with that coarser grid.
        """
        name, inputs, cells = self.method.name, len(self.task.inputs), self.levels.resolution
        first_effort = (
            max(32.0, 4 * inputs) if name in effort.SAMPLING_RATES else 4 if inputs < 2 else 3
        )
        first_effort = effort.FEWEST_NODES if name == "collocation" else min(first_effort, 128)
        if self.cells_open and self.method.runs_the_scheme:
            coarse = self.simulator.at((cells := self.levels.first) // 2)
            resolving = self.resolution_check.first_resolving(coarse)
            if resolving and (needed := 2 * resolving.levels.resolution) > cells:
                cost = coarse.cost() * (2 * needed / cells) ** (1 + self.levels.dimensions)
                cells = (
                    needed if cost * (first_effort if inputs else 1) < MAX_UPDATES / 4 else cells
                )
        return _Plan(cells, name, first_effort, self.simulator)

    def resolving_inputs(self, plan: _Plan) -> _Plan:
        """Raise the effort until the method's points resolve how the data vary with the inputs."""
        accuracy = self.task.accuracy
        tolerance = np.clip(accuracy if isinstance(accuracy, float) else 0, *_MAX_MISSED)
        for _ in range(_MOST_ROUNDS if self.options(plan) else 0):
            task, method = self.stage(plan)
            if not self.resolution_check.missed_by(method, task, tolerance):
                break
            plan = self.with_suitable_method(plan._replace(effort=1.5 * plan.effort))
        return plan

    def with_suitable_method(self, plan: _Plan) -> _Plan:
        """Switch the plan from collocation to sampling, if that is allowed and better."""
        if self.method_open and plan.method == "collocation":
            return _Plan(plan.cells, *effort.best_method(plan.effort, self.task), plan.simulator)
        return plan

    def with_fewer_nodes(self, method: Method) -> list[Method]:
        """Return the Gauss rules that may replace this method, if the outputs prove smooth."""
        is_small = (
            method.name == "collocation" and effort.nodes_along(method) <= _MOST_NODES_IF_SMOOTH
        )
        return gauss_rules() if self.may_take_few_nodes and is_small else []

    def options(self, plan: _Plan) -> dict[str, Any] | None:
        """Return the method's options for the plan's effort, or None if that cannot be changed."""
        method = plan.method if self.method_open else self.method
        return effort.options(method, self.fixed.method, plan.effort, self.task)

    def stage(self, plan: _Plan) -> tuple[Task, Method]:
        """Build the task and the method that the round of this plan solves."""
        simulator = plan.simulator.at(plan.cells)
        shared = self.shared.setdefault(simulator.levels, {})
        task = replace(self.task, simulator=simulator, shared=shared)
        options = {**self.fixed.method, "name": plan.method, **(self.options(plan) or {})}
        kind = type(self.method) if plan.method == self.method.name else METHODS[plan.method]
        return task, kind.read(options, "method").with_defaults(task)

    def after(self, plan: _Plan, runs: list[Run]) -> _Plan | str:
        """Return the plan of the next round, or the reason to stop ("" on success)."""
        last, cost_left = runs[-1], MAX_UPDATES - sum(one.cell_updates for one in runs)
        if last.estimate is None:
            return "a run has no error estimate"
        if last.ratio <= 1:
            # This is "" (success), unless the estimate misses a feature of the data.
            return last.estimate.blind
        is_fine_grid = plan.cells > 1000 / max(self.levels.dimensions, 1) ** 2
        is_stuck = len(runs) > 2 and all(one.is_hopeless for one in runs[-3:])
        if is_fine_grid and is_stuck and 2 * last.ratio > runs[-3].ratio:
            return f"{last.tolerances[0].what} does not settle"
        if len(runs) == _MOST_ROUNDS:
            return f"{_MOST_ROUNDS} rounds of refinement did not get there"
        forecast = self.forecast(plan, runs, cost_left)
        return forecast if isinstance(forecast, str) else forecast.plan

    def trial(self, plan: _Plan, runs: list[Run]) -> _Plan | None:
        """Return a plan that tries another scheme on the same grid, or None.

        The monotone scheme is tried if an overshoot is significant. Otherwise the higher-order one
        is tried once, if the fields are smooth and the grid needs much more refinement.
        """
        last = runs[-1]
        if not (self.fixed.may_change_scheme and last.estimate and last.ratio > 1):
            return None
        if max(one.overshoot for one in last.tolerances) > SIGNIFICANT:
            return plan._replace(simulator=self.simulator.monotone() or self.simulator)
        if self.has_tried_rival or not self.high_order or plan.simulator is not self.simulator:
            return None
        # The primary field whose mean has the largest grid error.
        worst_field = int(last.estimate.errors[: self.simulator.primary, 0, 0].argmax())
        order = last.estimate.of[self.task.fields[worst_field], "mean"].order[-1]
        refinement_needed = max(one.grid ** (1 / one.order) for one in last.tolerances)
        if order < _SMOOTH * self.levels.observed_orders[1] or refinement_needed < _WORTH_A_TRIAL:
            return None
        self.has_tried_rival = True
        return plan._replace(simulator=self.high_order)

    def price(self, plan: _Plan, runs: list[Run]) -> float:
        """Return the predicted price of meeting the tolerances: 0 if met, infinity if never."""
        if runs[-1].estimate and runs[-1].ratio <= 1:
            return 0.0
        forecast = self.forecast(plan, runs, math.inf) if runs[-1].estimate else ""
        return math.inf if isinstance(forecast, str) else forecast.price

    def forecast(self, plan: _Plan, runs: list[Run], cost_left: float) -> _Forecast | str:
        """Plan the next round of the cheapest refinement, or say what prevents any."""
        last, options = runs[-1], self.options(plan)
        may_raise_effort = bool(self.task.inputs) and options is not None
        is_smooth = self.may_take_few_nodes and has_few_nodes(last.method)
        freedom = Freedom(self.cells_open, may_raise_effort and not is_smooth, is_smooth)
        if not (factors := cheapest_refinement(runs, freedom, cost_left)):
            reasons = [text for cause, text in PERSISTENT.items() if persists(runs, cause)]
            return " and ".join(reasons) or self.obstacle(last, may_raise_effort)
        cells = 4 * math.ceil(plan.cells * factors.grid / 4) if factors.grid > 1 else plan.cells
        taken = effort.taken(last.method, plan.effort) if options else plan.effort
        # Halving the gaps between n nested nodes gives 2 n - 1.
        more = taken * factors.effort - (factors.effort == 2 and plan.method == "collocation")
        next_plan = self.with_suitable_method(plan._replace(cells=cells, effort=more))
        assert isinstance(last.task.simulator, Refinable)
        price = factors.cost * last.task.simulator.levels.price
        for _ in range(8):  # options are whole numbers, so raise the effort until the plan changes
            if next_plan[:2] != plan[:2] or self.options(next_plan) != options:
                return _Forecast(next_plan, price)
            next_plan = next_plan._replace(effort=1.3 * next_plan.effort)
        return self.obstacle(last, False)

    def obstacle(self, last: Run, may_raise_effort: bool) -> str:
        """Name the fixed settings, or the work limit, that keep the accuracy out of reach."""
        grid, stochastic = last.tolerances[0].grid, last.tolerances[0].stochastic
        slow = [self.fixed.slow] if self.fixed.slow else []
        options = [f"method.{key}: {value}" for key, value in self.fixed.method.items()]
        limiting = []
        if not self.cells_open and grid >= min(stochastic, 1):
            limiting += [self.fixed.resolution, *slow]
        if not may_raise_effort and stochastic >= min(grid, 1):
            limiting += options
        if limiting:
            return f"what is in the way is {', '.join(limiting)}"
        limit = f"it would take more than the limit of {MAX_UPDATES:.0e} cell updates"
        possibly_limiting = slow if grid > stochastic else options
        return f"{limit} with {', '.join(possibly_limiting)}" if possibly_limiting else limit
