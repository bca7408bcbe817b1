"""The errors of a result's statistics, from comparing it with a reference rule on several grids.

The reference rule is nested collocation or quasi-Monte Carlo, which estimate their own error. The
stochastic error is the distance from the rule, plus the rule's own error. The grid error follows
from the differences between the grids. Spot checks, which are a few extra runs, add what both miss.
"""

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.errors.corrections import of_a_share, with_aliasing, with_rounding, with_spot_checks
from hyperuq.uq.errors.spot_checks import SpotChecks
from hyperuq.uq.errors.statistic_errors import Error, Estimate, error_of, mean_over_cells_or_times
from hyperuq.uq.extrapolation import Extrapolated, Extrapolation, Level
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.simulator import ROUND_OFF, Simulator
from hyperuq.uq.statistics import SHARES, SOBOL, by_key, named

_METHOD_NOISE = 1e-6  # of a field's scale: the noise that a method may leave in a statistic of 0
_MOMENTS = ("mean", "std")


def estimate_from(
    solution: Solution,
    on_own_grid: Solution,
    solved: list[tuple[Task, Solution]],
    spot_results: SpotChecks,
) -> Estimate:
    """Return the error estimate of `solution`, which was `on_own_grid` before any extrapolation.

    `solved` has the reference rule's solution on each grid, starting with the run's own.
    """
    (task, reference), levels = solved[0], [by_key(*one) for one in solved]
    simulators, sizes = (
        [one.simulator for one, _ in solved],
        task.simulator.sizes(reference.mean, reference.std),
    )
    before, errors = by_key(task, on_own_grid), dict[Key, Error]()
    before_errors = dict[Key, Error]()  # of the statistics as they were before extrapolation

    def error_in(output: Output, statistic: str, values: Array, rule: Extrapolated | None) -> Error:
        """Return the error of these values of a statistic. The rule's may be extrapolated."""
        key, variance = (output.name, statistic), levels[0][output.name, "std"] ** 2
        on_levels = [(one, own[key]) for one, own in zip(simulators, levels, strict=True)]
        true_variance = variance * (variance > (ROUND_OFF * sizes[output.name]) ** 2)
        weights = true_variance if statistic in SOBOL else None
        noise = with_aliasing(
            output, statistic, reference.own_errors[key], spot_results.unpredicted
        )
        error = error_of(output, values, on_levels, noise, weights, rule)
        if key in reference.tail_errors:
            tail = mean_over_cells_or_times(task.simulator, output, reference.tail_errors[key])
            error = error._replace(tail=tail)
        if statistic in SHARES:
            return of_a_share(task, output, statistic, error, before, before_errors)
        error = with_spot_checks(task.simulator, output, statistic, error, spot_results)
        if statistic == "std" and output.is_stepwise and task.inputs and not output.on_grid:
            means = [level[output.name, "mean"] for level in levels]
            error = with_rounding(task.simulator, output, values, error, means)
        return error._replace(pointwise=error.pointwise + 1e-2 * ROUND_OFF * sizes[output.name])

    has_coarser_grids = len(solved) > 2 and simulators[1].size < simulators[0].size
    extrapolation = Extrapolation([Level(one.simulator, found) for one, found in solved[:3]])  # type: ignore[arg-type]
    for output, statistic, values in named(task, solution):
        if (key := (output.name, statistic)) not in levels[0]:
            continue  # a user's method has given more than was asked
        # Probabilities and Sobol indices are not extrapolated, and rest on the errors before that.
        if key not in solution.extrapolated or task.exceedance or task.sobol:
            errors[key] = before_errors[key] = error_in(output, statistic, before[key], None)
        if key in solution.extrapolated:
            rule = extrapolation.of(output, statistic) if has_coarser_grids else None
            errors[key] = error_in(output, statistic, values, rule)
        if not np.isfinite(errors[key].pointwise).all():
            raise InputError("the statistics overflow")
    own, *moments = map(
        moments_of, [task.simulator, *simulators], [by_key(task, solution), *levels]
    )
    norms = {
        (output.name, statistic): _norm(
            [one[output.name, statistic] for one in (own, *moments[:2])], sizes[output.name]
        )
        for output in task.simulator.outputs[-len(task.fields) :]
        for statistic in _MOMENTS
    }
    pairs = zip(simulators, moments, strict=True)
    coarser = [level for one, level in pairs if one.size <= task.simulator.size]
    return Estimate(errors, norms, coarser, sizes)


def moments_of(simulator: Simulator, level: dict[Key, Array]) -> dict[Key, Array]:
    """Return the mean and standard deviation of each output, in the cells that hold results."""
    every = ((one, statistic) for one in simulator.outputs for statistic in _MOMENTS)
    return {(one.name, key): simulator.counted(one, level[one.name, key]) for one, key in every}


def _norm(statistics: list[Array], scale: float) -> float:
    """Return the L1 norm at the final time, to which a statistic's errors are relative.

    It is infinite if the statistic is round-off, so that they are 0. `statistics` has the run's,
    and then the rule's on the first grids. `scale` is the magnitude of the output.
    """
    run_norm, norm, *other_norms = (np.abs(one[-1]).mean() for one in statistics)
    largest = max([norm, *other_norms])
    if largest < ROUND_OFF * scale and run_norm < _METHOD_NOISE * scale:
        return np.inf
    return max(largest, run_norm) if norm < ROUND_OFF * scale else norm
