"""The error of every statistic of any method's result.

It takes a rule that knows its own error: the method itself if it is one, and else another. The
stochastic part is that error, and the distance to the rule. The grid's part comes from the rule's
statistics on some more levels. Spot checks add what neither can see of itself.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.uq.errors import effort
from hyperuq.uq.errors.corrections import of_a_share, of_samples, with_rounding, with_spot_checks
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.spot_checks import SpotChecks, spot_checks
from hyperuq.uq.errors.statistic_errors import Error, error_of, mean_of_lines
from hyperuq.uq.method import Key, Method, Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.methods.quasi_monte_carlo import FEWEST_REPLICATES, QuasiMonteCarlo
from hyperuq.uq.nested import FEWEST_NODES, MOST_NODES
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator
from hyperuq.uq.statistics import SHARES, SOBOL, by_key, named

_OVER_THE_RUN = 2.0  # the work of an estimate
_FOR_SPOT_CHECKS = 0.2  # of an estimate's progress
_FAR_BETTER = 4  # times the runs of a method that knows its error: if so many are free, they check
_FOR_LOST_DATA = 4  # times what is free may go into grids that hold what the run's does not
_FREE_VALUES = 2**22  # held at once, 32 MB, where the run itself held fewer
_FREE_POINTS = {1: 257, 2: 1100}  # by the inputs; more would tell little more
_FEW_POINTS = 200  # see `_rules`
_SEED = 0x5EED_C0DE  # unlike any that a user gives to a method
_METHOD_NOISE = 1e-6  # of a field's scale
_FOR_A_QUARTER = 8  # the resolution below which there are no two coarser levels
_FOR_AN_EIGHTH = 192  # the resolution from which an eighth of it tells of the order
_MOMENTS = ("mean", "std")
_UNSEEN = 0.1  # of the data's deviation, which a rule may miss and still serve


class Estimate(NamedTuple):
    of: dict[Key, Error]
    errors: Array  # relative, of the last row: [field, (mean, std), (grid, stochastic)]
    levels: list[dict[Key, Array]]  # the rule's means and deviations; finer levels are left out
    sizes: dict[str, float]  # of the outputs
    blind: str = ""  # what it has not seen
    is_sampled: bool = False  # whether its stochastic errors are the scatter of random samples


class _Budget(NamedTuple):
    """Work is counted in runs on the simulator's own level."""

    simulator: Simulator
    cost: float  # of one of those
    setup: float
    work: float  # that the method took, as a cost
    free: float

    def runs(self, for_lost_data: bool = False) -> float:
        free = self.free * (_FOR_LOST_DATA if for_lost_data else 1)
        return max(_OVER_THE_RUN * self.work / self.cost, free / (self.cost + self.setup))

    def of_a_run(self, level: Refinable) -> float:
        assert isinstance(self.simulator, Refinable)
        finer = level.levels.resolution / self.simulator.levels.resolution
        cost = self.cost * finer ** (1 + level.levels.dimensions)
        return (cost + self.setup) / (self.cost + self.setup)


def _budget(task: Task, knows_its_error: bool, work: float, free: float) -> tuple[_Budget, bool]:
    """And whether the method itself is the rule. Then all its runs count as one."""
    simulator = task.simulator
    if free or not knows_its_error:
        one = _Budget(simulator, simulator.cost(), simulator.setup(), work, free)
        if not knows_its_error or _FAR_BETTER * work / one.cost <= free / (one.cost + one.setup):
            return one, False
    return _Budget(simulator, work, 0, work, free), True


def estimate_error(
    task: Task, method: Method, solution: Solution, work: float, free: float, look: ResolutionCheck
) -> Estimate:
    """The run took this `work`. The estimate may take `free`, if that is more than its share."""
    task = replace(task, simulator=method._simulator(task), with_errors=True, shared={})
    simulator, others, blind = task.simulator, list[Refinable](), ""
    knows_its_error = bool(solution.own_errors) and not look.missed_by(method, task, _UNSEEN)
    budget, is_own = _budget(task, knows_its_error, work, free)
    if isinstance(simulator, Refinable) and method.runs_the_scheme:
        fewest = 1 if is_own else min(FEWEST_NODES ** len(task.inputs), 2 * FEWEST_REPLICATES)
        others, blind = _neighbours(simulator, solution, look, budget, fewest)
    works = np.array([not is_own, *map(budget.of_a_run, others)], float)

    def checked_by(rule: Method, unseen: str = "") -> Estimate:
        found = [(task, solution)] if is_own else []
        ends = np.append(0, works.cumsum()) / max(works.sum(), 1e-300) * (1 - _FOR_SPOT_CHECKS)
        for i, (level, share) in enumerate(zip([simulator, *others], pairwise(ends), strict=True)):
            if i >= len(found):
                with simulator.workers.as_part(*share):
                    own = replace(task, simulator=level, with_errors=i == 0, is_check=not is_own)
                    found.append((own, rule.solve(own)))
        with simulator.workers.as_part(1 - _FOR_SPOT_CHECKS, 1):
            spots = spot_checks(simulator, found[0][1], work, free)
        estimate = _estimate(solution, found, spots)
        return estimate._replace(
            blind=blind or unseen, is_sampled=isinstance(rule, QuasiMonteCarlo)
        )

    if is_own:
        return checked_by(method)
    *first, last = _rules(task, method, budget.runs() / works.sum())
    for rule in first:
        # Data may not be admissible further out than the run looked.
        with suppress(InputError, BreakdownError):
            if not look.missed_by(rule, task, _UNSEEN):
                return checked_by(rule)
    return checked_by(last, look.missed_by(last, task, _UNSEEN))


def _neighbours(
    own: Refinable, solution: Solution, look: ResolutionCheck, budget: _Budget, fewest_runs: int
) -> tuple[list[Refinable], str]:
    """Coarser levels, unless they would tell little and finer ones can be afforded."""
    resolution, lost = own.levels.resolution, look.unresolved(own)
    holding = look.holding(own)
    if holding and (lost or own.is_small(np.stack([solution.mean[:, -1], solution.std[:, -1]]))):
        needed = holding.levels.resolution
        for nearer in (max(share * needed // 2, 2 * resolution) for share in (2, 1)):
            finer = [own.neighbour(nearer), own.neighbour(2 * nearer)]
            runs = fewest_runs * (1 + sum(map(budget.of_a_run, finer)))
            if runs <= budget.runs(bool(lost)) or max(resolution, needed) < _FOR_A_QUARTER:
                return finer, ""
    counts = [resolution // step for step in (2, 4, *[8] * (resolution >= _FOR_AN_EIGHTH))]
    if resolution >= 12 and any(one.is_single for one in own.outputs):
        # Odd, as grids that share a face may all round a front to it.
        counts += [2 * resolution // 3 | 1, resolution // 3 | 1]
    return list(map(own.neighbour, counts)), lost


def _rules(task: Task, method: Method, runs: float) -> Iterator[Method]:
    """Of about so many runs. The best is first, and the last has no tails."""
    inputs, simulator = len(task.inputs), task.simulator
    own = max(effort.nodes_along(method) ** inputs, min(getattr(method, "samples", 0), 2**20))
    runs = min(runs, max(_FREE_POINTS.get(inputs, 4100), 2 * own))
    if not effort.nodes_along(method) and runs > _FEW_POINTS:
        runs = 2 ** int(np.log2(1.1 * runs))  # so that some more samples leave it as it is
    held = max(method.stored_values(task), _FREE_VALUES) / simulator.size
    count = min(int(min(runs, held) ** (1 / max(inputs, 1)) + 1e-9) - 1 | 1, MOST_NODES)
    count = (
        max(count, FEWEST_NODES)
        if inputs < 2 or FEWEST_NODES**inputs < 1.2 * min(runs, held)
        else count
    )
    if (
        count >= FEWEST_NODES
        and 8 * count**inputs >= runs * bool(inputs)
        and simulator.joint.has_variance()
    ):
        yield Collocation(name="collocation", rule="nested", nodes=count)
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


def _estimate(
    solution: Solution, checks: list[tuple[Task, Solution]], spots: SpotChecks
) -> Estimate:
    (task, same), levels = checks[0], [by_key(*check) for check in checks]
    simulators, found = [own.simulator for own, _ in checks], dict[Key, Error]()
    sizes, ours = task.simulator.sizes(same.mean, same.std), by_key(task, solution)
    for output, statistic, values in named(task, solution):
        key, variance = (output.name, statistic), levels[0][output.name, "std"] ** 2
        if key not in levels[0]:  # a user's method has given more than was asked
            continue
        on_levels = [(one, own[key]) for one, own in zip(simulators, levels, strict=True)]
        real = variance * (variance > (ROUND_OFF * sizes[output.name]) ** 2)
        weights = real if statistic in SOBOL else None
        noise = same.own_errors[key]
        if spots.unpredicted is not None and statistic not in SHARES:
            noise = noise + of_samples(output, spots.unpredicted).mean(axis=0)
        error = error_of(output, values, on_levels, noise, weights)
        if key in same.tail_errors:
            error = error._replace(
                tail=mean_of_lines(task.simulator, output, same.tail_errors[key])
            )
        if statistic in SHARES:
            error = of_a_share(task, output, statistic, error, ours, found)
        else:
            error = with_spot_checks(task.simulator, output, statistic, error, spots)
            if statistic == "std" and output.is_stepwise and task.inputs and not output.on_grid:
                means = [level[output.name, "mean"] for level in levels]
                error = with_rounding(task.simulator, output, values, error, means)
            error = error._replace(bar=error.bar + 1e-2 * ROUND_OFF * sizes[output.name])
        if not np.isfinite(error.bar).all():
            raise InputError("the statistics overflow")
        found[key] = error
    own, *moments = map(_moments, [task.simulator, *simulators], [ours, *levels])
    relative = [
        [_relative(output, statistic, found, [own, *moments[:2]], sizes) for statistic in _MOMENTS]
        for output in task.simulator.outputs[-len(task.fields) :]
    ]
    pairs = zip(simulators, moments, strict=True)
    coarser = [level for one, level in pairs if one.size <= task.simulator.size]
    return Estimate(found, np.array(relative), coarser, sizes)


def _moments(simulator: Simulator, level: dict[Key, Array]) -> dict[Key, Array]:
    every = ((one, statistic) for one in simulator.outputs for statistic in _MOMENTS)
    return {(one.name, key): simulator.counted(one, level[one.name, key]) for one, key in every}


def _relative(
    output: Output,
    statistic: str,
    found: dict[Key, Error],
    solutions: list[dict[Key, Array]],
    sizes: dict[str, float],
) -> Array:
    """Both causes in the last row, over the statistic's norm; 0 if that is round-off."""
    key, scale = (output.name, statistic), sizes[output.name]
    own, size, *other = (np.abs(one[key][-1]).mean() for one in solutions)
    largest = max([size, *other])
    if largest < ROUND_OFF * scale and own < _METHOD_NOISE * scale:
        return np.zeros(2)
    size = max(largest, own) if size < ROUND_OFF * scale else size
    return np.array([found[key].grid[-1], found[key].measured[-1]]) / size
