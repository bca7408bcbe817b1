"""A check of a first-order scheme's claim to an accuracy, against a second-order scheme.

Numerical diffusion can wipe out short waves on every grid that an estimate compares. The grids then
agree, although all are wrong. A second-order scheme on the same grid keeps much of those waves.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.uq.errors.accuracy import tolerances
from hyperuq.uq.errors.statistic_errors import Estimate, mean_over_cells_or_times
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.simulator import Refinable
from hyperuq.uq.statistics import by_key, named


def with_diffusion_check(
    task: Task, rule: Method, solution: Solution, estimate: Estimate
) -> Estimate:
    """Raise each field's or series' error to its distance from the second-order scheme's result.

    `rule` is the estimate's reference rule. This costs several times as much as the first-order
    runs, so it is done only once the estimate meets the task's accuracy.
    """
    own = task.simulator
    if not (task.accuracy and isinstance(own, Refinable) and (sharper := own.second_order())):
        return estimate
    if tolerances(task, estimate)[0].ratio > 1:
        return estimate
    errors, sharper_task = dict(estimate.of), replace(task, simulator=sharper, with_errors=False)
    with suppress(InputError, BreakdownError):  # which say nothing about the first-order runs
        sharp = by_key(sharper_task, rule.solve(sharper_task))
        for output, statistic, values in named(task, solution):
            # A second-order scheme may overshoot, so it is no judge of extrema.
            if output.is_scalar or output.extreme or statistic not in ("mean", "std", "quantile"):
                continue
            if (key := (output.name, statistic)) not in errors:
                continue
            error, distance = errors[key], np.abs(values - sharp[key])
            size = mean_over_cells_or_times(own, output, distance) - error.stochastic
            raised = np.maximum(error.pointwise, distance * (size > error.grid)[..., None])
            errors[key] = error._replace(pointwise=raised, grid=np.maximum(error.grid, size))
    return estimate._replace(of=errors)
