"""The stochastic error of a Gauss rule of two or three nodes, which has no embedded rules.

Such a rule suffices where the outputs depend smoothly on the inputs. Its error then hardly depends
on the grid. So it is compared with a nested rule on half the cells, where runs are cheap, and the
comparison counts only if it finds an error far below the tolerance. A quarter of the cells would
not do: they can smooth away a kink in the dependence on the inputs.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.uq.design import values_at
from hyperuq.uq.errors.accuracy import tolerances
from hyperuq.uq.errors.comparison import moments_of
from hyperuq.uq.errors.corrections import with_aliasing
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.statistic_errors import Estimate, error_of
from hyperuq.uq.method import Key, Method, Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.nested import FEWEST_NODES
from hyperuq.uq.simulator import Refinable
from hyperuq.uq.statistics import SOBOL, by_key, named

_COUNTS = (2, 3)  # of Gauss nodes along each input
_MARGIN = 3.0  # a safety factor, as the error may grow on a finer grid
_SMALL = 0.5  # the largest fraction of a tolerance that the error may take, with that factor
_MAX_MISSED = 0.02  # the fraction of the data's standard deviation that either rule may miss


def gauss_rules() -> list[Method]:
    return [Collocation(name="collocation", nodes=count) for count in _COUNTS]


def has_few_nodes(method: Method) -> bool:
    return type(method) is Collocation and method.nodes in _COUNTS and method.elements == 1


def outermost(task: Task, method: Method) -> Array:
    """Return the rule's first and last node, as points[variable, 2]."""
    assert isinstance(method, Collocation)
    return method._basis(task).nodes[:, [0, -1]]


def with_own_errors(
    task: Task, method: Method, solution: Solution, check: ResolutionCheck
) -> Solution | None:
    """Return the solution with its stochastic errors, if `small_errors` finds any."""
    errors = small_errors(task, method, check) if has_few_nodes(method) else None
    return replace(solution, own_errors=errors) if errors else None


def small_errors(task: Task, method: Method, check: ResolutionCheck) -> dict[Key, Array] | None:
    """Return the method's stochastic error in each statistic, or None unless all are small."""
    own = task.simulator
    if not (isinstance(own, Refinable) and task.inputs and own.joint.has_variance()):
        return None
    # So few nodes may all round to the same cell, and they give a rare event the probability 0.
    if task.exceedance or any(output.is_stepwise for output in own.outputs):
        return None
    coarser = own.neighbour(own.levels.resolution // 2)
    nested = Collocation(name="collocation", rule="nested", nodes=FEWEST_NODES)
    # The nested rule reaches further into the tails, where it may fail.
    with suppress(InputError, BreakdownError):
        on_coarser = replace(task, simulator=coarser, with_errors=True, shared={})
        reference = task.once(repr(nested), lambda: _smooth_reference(on_coarser, nested, check))
        if not reference or check.missed_by(method, on_coarser, _MAX_MISSED):
            return None
        errors = task.once(repr(method), lambda: _compared(on_coarser, method, reference))
        on_grid = {output.name for output in own.outputs if output.on_grid}
        return errors and {
            key: own.taken_from(coarser, error) if key[0] in on_grid else error
            for key, error in errors.items()
        }
    return None


def _smooth_reference(task: Task, nested: Method, check: ResolutionCheck) -> Solution | None:
    """Return the nested rule's solution, if it resolves the data and its error is small."""
    assert isinstance(task.simulator, Refinable)
    if check.unresolved(task.simulator) or check.missed_by(nested, task, _MAX_MISSED):
        return None
    reference = nested.solve(task)
    return reference if _are_small(task, reference, reference.own_errors) else None


def _compared(task: Task, method: Method, reference: Solution) -> dict[Key, Array] | None:
    """Return the method's distance from the reference plus the error of that, if all is small."""
    solution = method.solve(task)
    if len(solution.warnings) > len(reference.warnings):  # as of a quantile beyond the nodes
        return None
    values, truth = by_key(task, solution), by_key(task, reference)
    errors = {
        key: _MARGIN * np.abs(values[key] - truth[key]) + reference.own_errors[key] for key in truth
    }
    if not _are_small(task, reference, errors):
        return None
    assert reference.prediction
    missed = reference.prediction.missed(values_at(task.simulator, reference.prediction.points))
    for output, statistic, _ in named(task, reference):
        key = output.name, statistic
        errors[key] = with_aliasing(output, statistic, errors[key], missed)
    return errors if _are_small(task, reference, errors) else None


def _are_small(task: Task, reference: Solution, errors: dict[Key, Array]) -> bool:
    """Tell whether these stochastic errors of the statistics are far below their tolerances."""
    simulator, statistics = task.simulator, by_key(task, reference)
    averaged = {
        (output.name, statistic): error_of(
            output,
            values,
            [(simulator, values)],
            errors[output.name, statistic],
            statistics[output.name, "std"] ** 2 if statistic in SOBOL else None,
        )
        for output, statistic, values in named(task, reference)
    }
    moments = moments_of(simulator, statistics)
    sizes = simulator.sizes(reference.mean, reference.std)
    return tolerances(task, Estimate(averaged, {}, [moments], sizes))[0].ratio <= _SMALL
