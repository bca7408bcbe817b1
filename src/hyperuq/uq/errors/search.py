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
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.registry import METHODS, MONOTONE_SCHEME
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.accuracy import Tolerance, tolerances, vanishing
from hyperuq.uq.errors.estimate import Estimate
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.simulator import Refinable

MAX_UPDATES = 10**10  # cell updates in all rounds together, which take some minutes
_MOST_ROUNDS = 16  # so that a search that gains nothing ends
_TARGET = 0.88  # the fraction of the tolerance aimed for, as just missing it costs an extra round
# A relative error that stays above this for three rounds, up to a fine grid, will not converge.
_DIVERGENT_ERROR = 0.5
_MAX_REFINEMENT = 4.0  # the largest refinement factor over which errors are predicted well
_MAX_FIRST_REFINEMENT = 2.2  # the same from the first grid, which is too coarse to show the order
# Bounds on the fraction of the data's standard deviation that a rule may miss.
_MAX_MISSED = (0.02, 0.1)
_SMOOTH = 0.9  # of the scheme's highest order: fields that converge this fast are smooth
# With a smaller refinement factor to go, trying the higher-order scheme costs what it saves.
_WORTH_A_TRIAL = 4.0
# The parts of an error that refinement may fail to remove, and the warning for each. They are a
# scheme's overshoot at a shock, and the variance beyond the outermost nodes or samples.
_PERSISTENT = {
    "overshoot": f"the scheme overshoots on every grid, unlike scheme.name: {MONOTONE_SCHEME}",
    "tail": "too much of the variance lies in a tail of the inputs, beyond the reach of any run",
}
# Such a part persists if its order is below 0.3, over a refinement by at least 1.5.
_PERSISTENT_ORDER, _MIN_REFINEMENT = 0.3, 1.5
_SIGNIFICANT = 0.5  # of the tolerance: from this size, such a part matters
_LISTED = 3  # how many of the missed tolerances a warning names


@dataclass(frozen=True)
class Run:
    """One solve of a task by a method, with its cost and any error estimate."""

    task: Task
    method: Method
    solution: Solution
    seconds: float
    cell_updates: int  # including those of the estimate
    estimate: Estimate | None = None

    @cached_property
    def tolerances(self) -> list[Tolerance]:
        return tolerances(self.task, self.estimate) if self.estimate else []

    @property
    def ratio(self) -> float:
        """Return the largest ratio of an estimated error to its tolerance."""
        return self.tolerances[0].ratio if self.tolerances else math.inf

    @property
    def is_hopeless(self) -> bool:
        """Tell whether any relative error is so large that it may never converge."""
        return any(
            one.is_relative and one.ratio * one.request > _DIVERGENT_ERROR
            for one in self.tolerances
        )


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
) -> Iterator[tuple[Run, bool]]:
    """Refine until the accuracy is met or out of reach, calling `run` to solve and estimate.

    After each round, yields the best run so far and whether the search has ended. A run that
    misses the accuracy carries a warning.
    """
    searcher = _Searcher(task, method, fixed, resolution_check)
    plan, runs = searcher.first_plan(), list[Run]()
    while True:
        try:
            runs.append(run(*searcher.stage(plan := searcher.resolving_inputs(plan))))
            if trial := searcher.trial(plan, runs):
                with suppress(InputError, BreakdownError):
                    runs.append(run(*searcher.stage(trial)))
                    if searcher.price(trial, runs) < searcher.price(plan, runs[:-1]):
                        plan = trial
                    else:
                        # The trial is rejected. The last run must be that of `plan`.
                        runs.insert(-1, runs.pop())
        except (InputError, BreakdownError) as error:
            if not runs:
                raise
            yield _best(runs, f"a finer run fails: {error}"), True
            return
        except KeyboardInterrupt:
            if not runs:
                raise
            yield _best(runs, None), True
            return
        if isinstance(next_plan := searcher.after(plan, runs), str):
            yield _best(runs, next_plan), True
            return
        yield _best(runs, None), False
        plan = next_plan


def _best(runs: list[Run], obstacle: str | None) -> Run:
    """Return the best run, with the search's attributes and warnings added.

    `obstacle` says why the search ended. It is "" after success, and None if unfinished.
    """
    # A coarse run may seem better by chance, so it must be far better to replace the last.
    last = next((one for one in reversed(runs) if one.estimate), runs[-1])
    best = min(runs, key=lambda one: one.ratio)
    best = best if 2 * best.ratio < last.ratio and best.ratio > 1 and not best.is_hopeless else last
    # A coarser run may look better only because it has not detected the overshoot.
    if any(one.overshoot > _SIGNIFICANT for one in last.tolerances):
        best = last
    seconds = sum(one.solution.attributes.get("total_seconds", one.seconds) for one in runs)
    attributes = best.solution.attributes | {"total_seconds": seconds}
    attributes["search_cell_updates"] = float(sum(one.cell_updates for one in runs))
    warnings, suffix = list(best.solution.warnings), f"; {obstacle}" if obstacle else ""
    if obstacle is None:
        attributes["search_unfinished"] = 1
        warnings.append(
            "the search is unfinished: this is its best stage before it was interrupted"
        )
    # If the estimate misses a feature of the data (`blind`), the error is not known.
    if best.estimate and not best.estimate.blind:
        attributes["accuracy_reached"] = best.ratio * best.tolerances[0].request
        # Warn of quantities that tend to 0, and so have no relative error.
        warnings += vanishing(best.task, best.estimate)
    if best.ratio > 1 and best.tolerances:
        worst, missed = best.tolerances[0], dict[str, str]()
        for one in (one for one in best.tolerances if one.ratio > 1):
            amount = one.shown(one.ratio) + " of how much it varies" * (
                one.is_relative and not missed
            )
            missed.setdefault(one.what, f"{one.what} may be off by {amount}")
        more = f", and {len(missed) - _LISTED} more" * (len(missed) > _LISTED)
        listed = ", ".join([*missed.values()][:_LISTED])
        warnings.append(f"the accuracy of {worst.shown(1)} was not reached: {listed}{more}{suffix}")
    elif "accuracy_reached" not in attributes:
        warnings.append(f"the accuracy was not reached, as the error is not known{suffix}")
    return replace(best, solution=replace(best.solution, attributes=attributes, warnings=warnings))


def _persists(runs: list[Run], cause: str) -> bool:
    """Tell whether an overshoot or tail error is significant, and not falling with refinement."""

    def refinement(run: Run) -> float:
        """Return the resolution that should reduce the error: of the grid, or of the inputs."""
        assert isinstance(run.task.simulator, Refinable)
        if cause == "overshoot":
            return run.task.simulator.levels.resolution
        return effort.nodes_along(run.method) or getattr(run.method, "samples", 1)

    def error_part(run: Run) -> float:
        return max((getattr(one, cause) for one in run.tolerances), default=0.0)

    last = runs[-1]
    # The first grid is too coarse for the monotone scheme to reveal much of an overshoot.
    for earlier in reversed(runs[cause == "overshoot" :]):
        if (factor := refinement(last) / refinement(earlier)) >= _MIN_REFINEMENT and error_part(
            earlier
        ):
            return error_part(last) > max(
                _SIGNIFICANT, error_part(earlier) * factor**-_PERSISTENT_ORDER
            )
    return False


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
        self.high_order = (
            self.simulator.high_order()
            if fixed.may_change_scheme and method.runs_the_scheme
            else None
        )
        # Whether `high_order`, the simulator with a higher-order scheme, has had its trial.
        self.has_tried_rival = False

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

    def options(self, plan: _Plan) -> dict[str, Any] | None:
        """Return the method's options for the plan's effort, or None if that cannot be changed."""
        method = plan.method if self.method_open else self.method
        return effort.options(method, self.fixed.method, plan.effort, self.task)

    def stage(self, plan: _Plan) -> tuple[Task, Method]:
        """Build the task and the method that the round of this plan solves."""
        task = replace(self.task, simulator=plan.simulator.at(plan.cells))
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
        if max(one.overshoot for one in last.tolerances) > _SIGNIFICANT:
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
        """Plan the cheapest refinement that meets the tolerances, or say what prevents it.

        With f times the resolution and m times the effort, each error is predicted as

            grid * f^-order + stochastic * f^0.4 * m^-rate,

        except for its persistent parts, which stay. The factor f^0.4 allows for shocks being
        sharper on a finer grid. Plain and multilevel Monte Carlo, whose rate is 0.5, lack it.
        A large refinement is divided among several rounds.
        """
        last, persistent = runs[-1], [cause for cause in _PERSISTENT if _persists(runs, cause)]
        options, sampling = self.options(plan), plan.method in effort.SAMPLING_RATES
        rate, cost_exponent = effort.rate(last.method), 1 if sampling else len(self.task.inputs)
        may_raise_effort = bool(self.task.inputs) and options is not None
        # The candidates for f and m, 16 to each doubling.
        grid_factor = np.geomspace(1, 4096, 193)[:, None] if self.cells_open else np.ones((1, 1))
        effort_factor = np.geomspace(1, 4096, 193)[None] if may_raise_effort else np.ones((1, 1))
        # A sharper shock takes more nodes, but no more random samples.
        sharpening, predicted = grid_factor ** (0 if rate == 0.5 else 0.4), np.zeros(())
        for one in last.tolerances[:100]:
            overshoot, tail = (getattr(one, cause) * (cause in persistent) for cause in _PERSISTENT)
            error = (one.grid - overshoot) * grid_factor**-one.order + overshoot
            error = error + max(one.stochastic - tail, 0) * sharpening * effort_factor**-rate + tail
            predicted = np.maximum(predicted, error)
        cost = (
            1.2
            * last.cell_updates
            * grid_factor ** (1 + self.levels.dimensions)
            * effort_factor**cost_exponent
        )
        affordable = cost <= cost_left
        least_error = predicted[affordable].min(initial=math.inf)
        # Give up if no affordable refinement meets the tolerances or gains a fifth.
        if least_error > 1 and least_error > 0.8 * last.ratio:
            reasons = " and ".join(_PERSISTENT[cause] for cause in persistent)
            return reasons or self.obstacle(last, may_raise_effort)
        # If the tolerance is out of reach, come within 15 % of the least error that is affordable.
        target = max(_TARGET, 1.15 * least_error)
        target = min(target, 1) if least_error < 1 else target
        row, column = np.unravel_index(
            np.where(affordable & (predicted <= target), cost, np.inf).argmin(), cost.shape
        )
        factors = np.array([grid_factor[row, 0], effort_factor[0, column]])
        refinement = max(factors[0], factors[1] ** (0.5 if sampling else 1))
        max_refinement = (
            _MAX_FIRST_REFINEMENT if plan.cells <= self.levels.first else _MAX_REFINEMENT
        )
        if refinement > max_refinement:
            factors **= math.log(np.clip(refinement / 2.5, 1.8, max_refinement)) / math.log(
                refinement
            )
        cells = 4 * math.ceil(plan.cells * factors[0] / 4) if factors[0] > 1 else plan.cells
        actual_effort = effort.taken(last.method, plan.effort) if options else plan.effort
        next_plan = self.with_suitable_method(
            plan._replace(cells=cells, effort=actual_effort * factors[1])
        )
        assert isinstance(last.task.simulator, Refinable)
        price = (
            cost[row, column] * last.task.simulator.levels.price if least_error <= 1 else math.inf
        )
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
