"""The a posteriori error estimate for every statistic of any method's result.

It rests on a reference rule, which estimates its own stochastic error: nested collocation or
quasi-Monte Carlo. That is the run's method if possible, and otherwise an additional solve.

The stochastic error combines the rule's own error with the result's difference from the rule. The
grid error comes from Richardson extrapolation of the rule's statistics on further grids. Spot
checks add the errors that neither comparison can reveal.

A rule is a method's nodes or samples, with their weights. A level is the simulator, or the rule's
statistics, on one grid. Spot checks are a few extra runs, between the nodes or with another scheme
or grid. Work is counted in cell updates; the free work may be spent however cheap the result was.
The data are the initial values, parameters and boundary values.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.uq.errors import effort, few_nodes
from hyperuq.uq.errors.comparison import estimate_from
from hyperuq.uq.errors.diffusion_check import with_diffusion_check
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.spot_checks import spot_checks
from hyperuq.uq.errors.statistic_errors import Estimate
from hyperuq.uq.extrapolation import Level
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.methods.quasi_monte_carlo import FEWEST_REPLICATES, QuasiMonteCarlo
from hyperuq.uq.nested import FEWEST_NODES, MOST_NODES
from hyperuq.uq.simulator import Refinable, Simulator

_WORK_FACTOR = 2.0  # the budget of an estimate, in multiples of the run's work
_SPOT_CHECK_PROGRESS = 0.2  # the spot checks' share of the reported progress
# A method that estimates its own error is still checked by another rule, if the free work pays for
# this many times its runs.
_BETTER_RULE_FACTOR = 4
# The factor on the free work when finer grids are needed to resolve the data.
_UNRESOLVED_FACTOR = 4
_FREE_VALUES = 2**22  # may be held at once (32 MB), even if the run itself held fewer
_FREE_POINTS = {1: 257, 2: 1100}  # of a rule, by the number of inputs; more would add little
_FEW_POINTS = 200  # beyond this, the runs that check a sampling method are a power of two
_SEED = 0x5EED_C0DE  # unlike any that a user gives to a method
_MIN_FOR_TWO_COARSER = 8  # the resolution below which there are no two coarser levels
_MIN_FOR_THREE_COARSER = 192  # the resolution N from which N/8 helps to find the order
_MAX_MISSED = 0.1  # the fraction of the data's standard deviation that a reference rule may miss


class _Budget(NamedTuple):
    """The work that an estimate may spend, counted in runs on the simulator's own grid."""

    simulator: Simulator
    cost: float  # of one such run
    setup: float  # the overhead of a run on any grid
    work: float  # what the method spent, in the unit of `cost`
    free: float  # the work that may be spent in any case

    def runs(self, for_lost_data: bool = False) -> float:
        """Return the number of affordable runs, which is larger if the data are unresolved."""
        free = self.free * (_UNRESOLVED_FACTOR if for_lost_data else 1)
        return max(_WORK_FACTOR * self.work / self.cost, free / (self.cost + self.setup))

    def of_a_run(self, level: Refinable) -> float:
        """Return the cost of a run on another grid, relative to one on the simulator's own."""
        assert isinstance(self.simulator, Refinable)
        finer = level.levels.resolution / self.simulator.levels.resolution
        cost = self.cost * finer ** (1 + level.levels.dimensions)
        return (cost + self.setup) / (self.cost + self.setup)


def _budget(task: Task, knows_its_error: bool, work: float, free: float) -> tuple[_Budget, bool]:
    """Return the budget, and whether the run's method is itself the reference rule.

    It is, if it estimates its own stochastic error, unless the allowance `free` pays for a rule
    with far more runs. All of its runs together then count as one run of the budget.
    """
    simulator = task.simulator
    if free or not knows_its_error:
        one = _Budget(simulator, simulator.cost(), simulator.setup(), work, free)
        if not knows_its_error or _BETTER_RULE_FACTOR * work / one.cost <= free / (
            one.cost + one.setup
        ):
            return one, False
    return _Budget(simulator, work, 0, work, free), True


def estimate_error(
    task: Task,
    method: Method,
    solution: Solution,
    work: float,
    free: float,
    check: ResolutionCheck,
    extrapolated_from: Sequence[Level] = (),
) -> Estimate:
    """Estimate the error of every statistic in `solution`, which took `work` to compute.

    The estimate may spend about twice that work, or the allowance `free` if that is more.
    `extrapolated_from` has the method's solutions on three grids, if `solution` is made from them.
    """
    task = replace(task.sharing(), simulator=method._simulator(task), with_errors=True)
    on_own_grid = extrapolated_from[0].solution if extrapolated_from else solution
    nodes = None  # at which to make the spot checks, if not at new points
    if task.accuracy and (found := few_nodes.with_own_errors(task, method, on_own_grid, check)):
        on_own_grid, nodes = found, few_nodes.outermost(task, method)
    simulator, other_grids, unresolved = task.simulator, list[Refinable](), ""
    knows_its_error = bool(on_own_grid.own_errors) and not check.missed_by(
        method, task, _MAX_MISSED
    )
    budget, method_is_reference = _budget(task, knows_its_error, work, free)
    if isinstance(simulator, Refinable) and method.runs_the_scheme:
        fewest = (
            1
            if method_is_reference
            else min(FEWEST_NODES ** len(task.inputs), 2 * FEWEST_REPLICATES)
        )

        def is_affordable(grids: list[Refinable], is_unresolved: bool) -> bool:
            return fewest * (1 + sum(map(budget.of_a_run, grids))) <= budget.runs(is_unresolved)

        last = np.stack([solution.mean[:, -1], solution.std[:, -1]])
        other_grids, unresolved = comparison_grids(simulator, last, check, is_affordable)
    costs = np.array([not method_is_reference, *map(budget.of_a_run, other_grids)], float)
    is_coarser = bool(other_grids) and other_grids[0].size < simulator.size

    def estimate_with(rule: Method, missed_by_rule: str = "") -> Estimate:
        """Solve with this reference rule on every grid, run the spot checks, and combine them."""
        solved: list[tuple[Task, Solution]] = []
        known = [on_own_grid, *(one.solution for one in extrapolated_from[1:] if is_coarser)]
        progress = (
            np.append(0, costs.cumsum()) / max(costs.sum(), 1e-300) * (1 - _SPOT_CHECK_PROGRESS)
        )
        for i, (level, share) in enumerate(
            zip([simulator, *other_grids], pairwise(progress), strict=True)
        ):
            level_task = replace(
                task, simulator=level, with_errors=i == 0, is_check=not method_is_reference
            )
            with simulator.workers.as_part(*share):
                is_known = method_is_reference and i < len(known)
                solved.append((level_task, known[i] if is_known else rule.solve(level_task)))
        with simulator.workers.as_part(1 - _SPOT_CHECK_PROGRESS, 1):
            spot_results = spot_checks(simulator, solved[0][1], work, free, nodes)
        estimate = estimate_from(solution, on_own_grid, solved, spot_results)
        estimate = estimate._replace(
            blind=unresolved or missed_by_rule, is_sampled=isinstance(rule, QuasiMonteCarlo)
        )
        return with_diffusion_check(task, rule, solution, estimate) if other_grids else estimate

    if method_is_reference:
        return estimate_with(method)
    *preferred, fallback = _rules(task, method, budget.runs() / costs.sum())
    for rule in preferred:
        # The rule may reach further into the tails than the run, where the data may be
        # inadmissible.
        with suppress(InputError, BreakdownError):
            if not check.missed_by(rule, task, _MAX_MISSED):
                return estimate_with(rule)
    return estimate_with(fallback, check.missed_by(fallback, task, _MAX_MISSED))


def comparison_grids(
    own: Refinable,
    statistics: Array,
    check: ResolutionCheck,
    is_affordable: Callable[[list[Refinable], bool], bool],
) -> tuple[list[Refinable], str]:
    """Return the grids to compare with, and a description of any feature they leave unresolved.

    They are coarser grids. Two finer ones are taken instead, if affordable, when the run's grid is
    very small or does not resolve the data. `statistics[..., cell]` are those of the final time.
    """
    resolution, unresolved = own.levels.resolution, check.unresolved(own)
    resolving = check.first_resolving(own)
    if resolving and (unresolved or own.is_small(statistics)):
        needed = resolving.levels.resolution
        for nearer_resolution in (max(share * needed // 2, 2 * resolution) for share in (2, 1)):
            finer = [own.neighbour(nearer_resolution), own.neighbour(2 * nearer_resolution)]
            if (
                is_affordable(finer, bool(unresolved))
                or max(resolution, needed) < _MIN_FOR_TWO_COARSER
            ):
                return finer, ""
    resolutions = [
        resolution // divisor for divisor in (2, 4, *[8] * (resolution >= _MIN_FOR_THREE_COARSER))
    ]
    if resolution >= 12 and any(one.is_scalar for one in own.outputs):
        # Odd counts, as grids that share a cell face may all round a front to it.
        resolutions += [2 * resolution // 3 | 1, resolution // 3 | 1]
    return list(map(own.neighbour, resolutions)), unresolved


def _rules(task: Task, method: Method, runs: float) -> Iterator[Method]:
    """Yield candidate reference rules of about `runs` runs each, the best first.

    Nested collocation comes first, if it suits. Quasi-Monte Carlo is the fallback, as it does not
    reach far into the tails.
    """
    inputs, simulator = len(task.inputs), task.simulator
    method_runs = max(
        effort.nodes_along(method) ** inputs, min(getattr(method, "samples", 0), 2**20)
    )
    runs = min(runs, max(_FREE_POINTS.get(inputs, 4100), 2 * method_runs))
    if not effort.nodes_along(method) and runs > _FEW_POINTS:
        # So that a few more samples in the run leave the rule unchanged.
        runs = 2 ** int(np.log2(1.1 * runs))
    storable = max(method.stored_values(task), _FREE_VALUES) / simulator.size
    # The nodes along each input, rounded down to an odd number.
    nodes = min(int(min(runs, storable) ** (1 / max(inputs, 1)) + 1e-9) - 1 | 1, MOST_NODES)
    nodes = (
        max(nodes, FEWEST_NODES)
        if inputs < 2 or FEWEST_NODES**inputs < 1.2 * min(runs, storable)
        else nodes
    )
    if (
        nodes >= FEWEST_NODES
        and 8 * nodes**inputs >= runs * bool(inputs)
        and simulator.joint.has_variance()
    ):
        yield Collocation(name="collocation", rule="nested", nodes=nodes)
    if inputs:
        runs /= 3 + len(simulator.joint.groups) if task.sobol else 1
        samples = max(2 ** int(np.log2(max(1.1 * runs, 1))), 2 * FEWEST_REPLICATES)
        replicates = effort.replicates_for(samples)
        options: Any = {
            "samples": samples,
            "replicates": replicates,
            "seed": _SEED,
            "regression": True,
        }
        yield QuasiMonteCarlo(name="quasi_monte_carlo", **options)
