"""Choosing the settings that the user left open, until the estimate is under the request."""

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

MAX_UPDATES = 10**10  # of cells, in all rounds: some minutes
_MOST_ROUNDS = 16  # so that a search that gains nothing ends
_AIM = 0.88  # of the request: falling just short costs a whole round more
_HOPELESS = 0.5  # a relative error that three rounds and a fine grid leave above this will stay
_LAST_LEAP = 4.0  # the largest factor in cells over which the errors are predicted well
_FIRST_LEAP = 2.2  # from the first grid, which is too coarse to show its order
_UNSEEN = (0.02, 0.1)  # the range of the share of the data's deviation that a rule may miss
_SMOOTH = 0.9  # of the highest order: fields that converge so fast have no jump
_WORTH_A_TRIAL = 4.0  # times the cells: with fewer to go, a trial of the rival costs what it saves
# Parts of an error that refinement may fail to remove, and what a search then says.
_LASTING = {
    "overshoot": f"the scheme overshoots on every grid, unlike scheme.name: {MONOTONE_SCHEME}",
    "tail": "too much of the variance lies in a tail of the inputs, beyond the reach of any run",
}
_LASTING_ORDER, _TELLING_STEP = 0.3, 1.5  # one that falls more slowly, over such a factor, stays
_MUCH = 0.5  # of the request
_LISTED = 3  # of the numbers that miss


@dataclass(frozen=True)
class Run:
    task: Task
    method: Method
    solution: Solution
    seconds: float
    cell_updates: int  # with those of the estimate
    estimate: Estimate | None = None

    @cached_property
    def tolerances(self) -> list[Tolerance]:
        return tolerances(self.task, self.estimate) if self.estimate else []

    @property
    def ratio(self) -> float:
        """The largest of an estimated error to what is asked of it."""
        return self.tolerances[0].ratio if self.tolerances else math.inf

    @property
    def is_hopeless(self) -> bool:
        return any(
            one.is_relative and one.ratio * one.request > _HOPELESS for one in self.tolerances
        )


class Fixed(NamedTuple):
    """What a search must leave as it is."""

    method: Mapping[str, Any]  # options; without any, the method itself is open
    resolution: str = ""  # as the user has set it, if at all
    slow: str = ""  # another setting, if it keeps the order low
    rival_open: bool = False  # whether the simulator's rival or monotone one may take its place


class _Plan(NamedTuple):
    cells: int  # the resolution
    method: str
    effort: float
    simulator: Refinable  # the problem's own, its rival or its monotone one


class _Forecast(NamedTuple):
    plan: _Plan  # of the next round
    price: float  # of the round that meets the request


def search(
    task: Task,
    method: Method,
    fixed: Fixed,
    look: ResolutionCheck,
    run: Callable[[Task, Method], Run],
) -> Iterator[tuple[Run, bool]]:
    """`run` solves and estimates. Yields the best run after each round, and whether that is all.

    A run that falls short has a warning.
    """
    searcher = _Searcher(task, method, fixed, look)
    plan, runs = searcher.first_plan(), list[Run]()
    while True:
        try:
            runs.append(run(*searcher.stage(plan := searcher.seeing(plan))))
            if trial := searcher.trial(plan, runs):
                with suppress(InputError, BreakdownError):
                    runs.append(run(*searcher.stage(trial)))
                    if searcher.price(trial, runs) < searcher.price(plan, runs[:-1]):
                        plan = trial
                    else:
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
        if isinstance(following := searcher.after(plan, runs), str):
            yield _best(runs, following), True
            return
        yield _best(runs, None), False
        plan = following


def _best(runs: list[Run], obstacle: str | None) -> Run:
    """Without an obstacle, the search has not ended."""
    # A coarse run may seem better by chance, so it must be so by far.
    last = next((one for one in reversed(runs) if one.estimate), runs[-1])
    best = min(runs, key=lambda one: one.ratio)
    best = best if 2 * best.ratio < last.ratio and best.ratio > 1 and not best.is_hopeless else last
    if any(one.overshoot > _MUCH for one in last.tolerances):  # which a coarser run has not seen
        best = last
    seconds = sum(one.solution.attributes.get("total_seconds", one.seconds) for one in runs)
    found = best.solution.attributes | {"total_seconds": seconds}
    found["search_cell_updates"] = float(sum(one.cell_updates for one in runs))
    said, cause = list(best.solution.warnings), f"; {obstacle}" if obstacle else ""
    if obstacle is None:
        found["search_unfinished"] = 1
        said.append("the search is unfinished: this is its best stage before it was interrupted")
    if best.estimate and not best.estimate.blind:
        found["accuracy_reached"] = best.ratio * best.tolerances[0].request
        said += vanishing(best.task, best.estimate)
    if best.ratio > 1 and best.tolerances:
        worst, missed = best.tolerances[0], dict[str, str]()
        for one in (one for one in best.tolerances if one.ratio > 1):
            off = one.shown(one.ratio) + " of how much it varies" * (one.is_relative and not missed)
            missed.setdefault(one.what, f"{one.what} may be off by {off}")
        more = f", and {len(missed) - _LISTED} more" * (len(missed) > _LISTED)
        listed = ", ".join([*missed.values()][:_LISTED])
        said.append(f"the accuracy of {worst.shown(1)} was not reached: {listed}{more}{cause}")
    elif "accuracy_reached" not in found:
        said.append(f"the accuracy was not reached, as the error is not known{cause}")
    return replace(best, solution=replace(best.solution, attributes=found, warnings=said))


def _stays(runs: list[Run], cause: str) -> bool:
    """Whether one of `_LASTING` takes much of the request, and has not fallen with refinement."""

    def refinement(run: Run) -> float:
        assert isinstance(run.task.simulator, Refinable)
        if cause == "overshoot":
            return run.task.simulator.levels.resolution
        return effort.nodes_along(run.method) or getattr(run.method, "samples", 1)

    def size(run: Run) -> float:
        return max((getattr(one, cause) for one in run.tolerances), default=0.0)

    last = runs[-1]
    # The first round is too coarse for a monotone scheme to show much of an overshoot.
    for earlier in reversed(runs[cause == "overshoot" :]):
        if (factor := refinement(last) / refinement(earlier)) >= _TELLING_STEP and size(earlier):
            return size(last) > max(_MUCH, size(earlier) * factor**-_LASTING_ORDER)
    return False


class _Searcher:
    def __init__(self, task: Task, method: Method, fixed: Fixed, look: ResolutionCheck) -> None:
        assert isinstance(task.simulator, Refinable)
        self.task, self.method, self.fixed, self.look = task, method, fixed, look
        self.simulator, self.levels = task.simulator, task.simulator.levels
        self.cells_open, self.method_open = not fixed.resolution, not fixed.method
        self.rival = self.simulator.rival() if fixed.rival_open and method.runs_the_scheme else None
        self.has_tried_rival = False

    def first_plan(self) -> _Plan:
        """On a grid whose next coarser one, to which it is compared, still holds the data."""
        name, inputs, cells = self.method.name, len(self.task.inputs), self.levels.resolution
        amount = max(32.0, 4 * inputs) if name in effort.SAMPLING_RATES else 4 if inputs < 2 else 3
        amount = effort.FEWEST_NODES if name == "collocation" else min(amount, 128)
        if self.cells_open and self.method.runs_the_scheme:
            coarse = self.simulator.at((cells := self.levels.first) // 2)
            holding = self.look.holding(coarse)
            if holding and (needed := 2 * holding.levels.resolution) > cells:
                cost = coarse.cost() * (2 * needed / cells) ** (1 + self.levels.dimensions)
                cells = needed if cost * (amount if inputs else 1) < MAX_UPDATES / 4 else cells
        return _Plan(cells, name, amount, self.simulator)

    def seeing(self, plan: _Plan) -> _Plan:
        """With more effort, until its points see what the inputs do to the data."""
        accuracy = self.task.accuracy
        tolerance = np.clip(accuracy if isinstance(accuracy, float) else 0, *_UNSEEN)
        for _ in range(_MOST_ROUNDS if self.options(plan) else 0):
            task, method = self.stage(plan)
            if not self.look.missed_by(method, task, tolerance):
                break
            plan = self.suited(plan._replace(effort=1.5 * plan.effort))
        return plan

    def suited(self, plan: _Plan) -> _Plan:
        if self.method_open and plan.method == "collocation":
            return _Plan(plan.cells, *effort.best_method(plan.effort, self.task), plan.simulator)
        return plan

    def options(self, plan: _Plan) -> dict[str, Any] | None:
        method = plan.method if self.method_open else self.method
        return effort.options(method, self.fixed.method, plan.effort, self.task)

    def stage(self, plan: _Plan) -> tuple[Task, Method]:
        task = replace(self.task, simulator=plan.simulator.at(plan.cells))
        options = {**self.fixed.method, "name": plan.method, **(self.options(plan) or {})}
        kind = type(self.method) if plan.method == self.method.name else METHODS[plan.method]
        return task, kind.read(options, "method").with_defaults(task)

    def after(self, plan: _Plan, runs: list[Run]) -> _Plan | str:
        """The next round, or why there is none."""
        last, work_left = runs[-1], MAX_UPDATES - sum(one.cell_updates for one in runs)
        if last.estimate is None:
            return "a run has no error estimate"
        if last.ratio <= 1:
            return last.estimate.blind
        fine = plan.cells > 1000 / max(self.levels.dimensions, 1) ** 2
        is_stuck = len(runs) > 2 and all(one.is_hopeless for one in runs[-3:])
        if fine and is_stuck and 2 * last.ratio > runs[-3].ratio:
            return f"{last.tolerances[0].what} does not settle"
        if len(runs) == _MOST_ROUNDS:
            return f"{_MOST_ROUNDS} rounds of refinement did not get there"
        forecast = self.forecast(plan, runs, work_left)
        return forecast if isinstance(forecast, str) else forecast.plan

    def trial(self, plan: _Plan, runs: list[Run]) -> _Plan | None:
        """Of another scheme: the monotone one if an overshoot counts, and else the rival.

        That is tried once, if the fields are smooth and the grid has far to go.
        """
        last = runs[-1]
        if not (self.fixed.rival_open and last.estimate and last.ratio > 1):
            return None
        if max(one.overshoot for one in last.tolerances) > _MUCH:
            return plan._replace(simulator=self.simulator.monotone() or self.simulator)
        if self.has_tried_rival or not self.rival or plan.simulator is not self.simulator:
            return None
        worst = int(last.estimate.errors[: self.simulator.primary, 0, 0].argmax())
        order = last.estimate.of[self.task.fields[worst], "mean"].order[-1]
        finer = max(one.grid ** (1 / one.order) for one in last.tolerances)
        if order < _SMOOTH * self.levels.observed_orders[1] or finer < _WORTH_A_TRIAL:
            return None
        self.has_tried_rival = True
        return plan._replace(simulator=self.rival)

    def price(self, plan: _Plan, runs: list[Run]) -> float:
        if runs[-1].estimate and runs[-1].ratio <= 1:
            return 0.0
        forecast = self.forecast(plan, runs, math.inf) if runs[-1].estimate else ""
        return math.inf if isinstance(forecast, str) else forecast.price

    def forecast(self, plan: _Plan, runs: list[Run], work_left: float) -> _Forecast | str:
        """Or what is in the way."""
        last, lasting = runs[-1], [cause for cause in _LASTING if _stays(runs, cause)]
        options, sampling = self.options(plan), plan.method in effort.SAMPLING_RATES
        rate, power = effort.rate(last.method), 1 if sampling else len(self.task.inputs)
        effort_open = bool(self.task.inputs) and options is not None
        finer = np.geomspace(1, 4096, 193)[:, None] if self.cells_open else np.ones((1, 1))
        more = np.geomspace(1, 4096, 193)[None] if effort_open else np.ones((1, 1))
        # A sharper shock takes more nodes, but no more random samples.
        sharper, predicted = finer ** (0 if rate == 0.5 else 0.4), np.zeros(())
        for one in last.tolerances[:100]:
            overshoot, tail = (getattr(one, cause) * (cause in lasting) for cause in _LASTING)
            own = (one.grid - overshoot) * finer**-one.order + overshoot
            own = own + max(one.stochastic - tail, 0) * sharper * more**-rate + tail
            predicted = np.maximum(predicted, own)
        cost = 1.2 * last.cell_updates * finer ** (1 + self.levels.dimensions) * more**power
        affordable = cost <= work_left
        least = predicted[affordable].min(initial=math.inf)
        if least > 1 and least > 0.8 * last.ratio:
            said = " and ".join(_LASTING[cause] for cause in lasting)
            return said or self.obstacle(last, effort_open)
        # Out of reach, the cause that can shrink is only made small beside the other.
        aim = max(_AIM, 1.15 * least)
        aim = min(aim, 1) if least < 1 else aim
        row, column = np.unravel_index(
            np.where(affordable & (predicted <= aim), cost, np.inf).argmin(), cost.shape
        )
        factors = np.array([finer[row, 0], more[0, column]])
        leap = max(factors[0], factors[1] ** (0.5 if sampling else 1))
        longest = _FIRST_LEAP if plan.cells <= self.levels.first else _LAST_LEAP
        if leap > longest:
            factors **= math.log(np.clip(leap / 2.5, 1.8, longest)) / math.log(leap)
        cells = 4 * math.ceil(plan.cells * factors[0] / 4) if factors[0] > 1 else plan.cells
        taken = effort.taken(last.method, plan.effort) if options else plan.effort
        following = self.suited(plan._replace(cells=cells, effort=taken * factors[1]))
        assert isinstance(last.task.simulator, Refinable)
        price = cost[row, column] * last.task.simulator.levels.price if least <= 1 else math.inf
        for _ in range(8):  # options are whole numbers
            if following[:2] != plan[:2] or self.options(following) != options:
                return _Forecast(following, price)
            following = following._replace(effort=1.3 * following.effort)
        return self.obstacle(last, False)

    def obstacle(self, last: Run, effort_open: bool) -> str:
        grid, stochastic = last.tolerances[0].grid, last.tolerances[0].stochastic
        slow = [self.fixed.slow] if self.fixed.slow else []
        options = [f"method.{key}: {value}" for key, value in self.fixed.method.items()]
        culprits = []
        if not self.cells_open and grid >= min(stochastic, 1):
            culprits += [self.fixed.resolution, *slow]
        if not effort_open and stochastic >= min(grid, 1):
            culprits += options
        if culprits:
            return f"what is in the way is {', '.join(culprits)}"
        limit = f"it would take more than the limit of {MAX_UPDATES:.0e} cell updates"
        suspects = slow if grid > stochastic else options
        return f"{limit} with {', '.join(suspects)}" if suspects else limit
