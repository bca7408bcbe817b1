"""A run with its error estimate, and the choice of the run that a search returns.

Errors are in units of their tolerances, and the largest is a run's `ratio`: the accuracy is met if
that is at most 1. Cost is counted in cell updates, each of which is one time step of one cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hyperuq.uq.errors.accuracy import Tolerance, tolerances, vanishing
from hyperuq.uq.errors.statistic_errors import Estimate
from hyperuq.uq.extrapolation import Level
from hyperuq.uq.method import Method, Solution, Task

SIGNIFICANT = 0.5  # of the tolerance: from this size, an overshoot or a heavy tail matters
# A relative error that stays above this for three rounds, up to a fine grid, will not converge.
_DIVERGENT_ERROR = 0.5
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
    extrapolated_from: Sequence[Level] = ()  # the method's solutions on three grids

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


def best_run(runs: list[Run], obstacle: str | None) -> Run:
    """Return the best run, with the search's attributes and warnings added.

    `obstacle` says why the search ended. It is "" after success, and None if unfinished.
    """
    # A coarse run may seem better by chance, so it must be far better to replace the last.
    last = next((one for one in reversed(runs) if one.estimate), runs[-1])
    best = min(runs, key=lambda one: one.ratio)
    best = best if 2 * best.ratio < last.ratio and best.ratio > 1 and not best.is_hopeless else last
    # A coarser run may look better only because it has not detected the overshoot.
    if any(one.overshoot > SIGNIFICANT for one in last.tolerances):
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
