"""Quasi-Monte Carlo on scrambled Sobol points, with the error estimated from replicates."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from threading import Lock
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hyperuq.errors import BreakdownError, InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.settings import Integer
from hyperuq.uq.design import Design, sobol_points
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.methods.monte_carlo import Sampling, sampled
from hyperuq.uq.nested import FEWEST_NODES
from hyperuq.uq.regression import Regression, term_count
from hyperuq.uq.simulator import Simulator
from hyperuq.uq.statistics import asked_of, by_key, without_noise
from hyperuq.uq.streaming import Tally
from hyperuq.uq.tails import Tails

FEWEST_REPLICATES = 4  # that tell an error
_LARGE_ERROR, _BLOCKS = 0.05, 8  # of a Sobol index; of the samples, whose scatter tells it
_FEW_SAMPLES = 25  # which find a probability to a fifth of itself
_LIGHT_TAILS = 4  # over the samples: the share of the variance that normal tails lose
_TAIL_NODES, _TAIL_VALUES = {1: 33, 2: 13, 3: 7}, 2**23  # by the inputs; held at once, 64 MB


class QuasiMonteCarlo(Sampling):
    """`samples` counts all replicates. A power of two for each balances the points best."""

    replicates: Annotated[Integer, Field(ge=2, le=1024)] = 16
    regression: bool = False
    gives: ClassVar[tuple[str, ...]] = (*Sampling.gives, "sobol")

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        if self.samples < self.replicates:
            raise ValueError(f"samples must be at least replicates ({self.replicates})")
        return self

    def stored_values(self, task: Task) -> float:
        sums = 3 * (5 + 2 * task.simulator.workers.threads) * len(task.simulator.joint.groups)
        indices = (sums * task.simulator.size + self.values_in_flight(task)) * task.sobol
        points = (6 if task.sobol else 2) * self.samples * len(task.inputs)
        fit = (3 * self._terms(task) + 4 * self.replicates) * task.simulator.size * self.regression
        return super().stored_values(task) + points + indices + fit

    def designs(self, task: Task) -> list[Design]:
        return self._designs(task)[0]

    def _designs(self, task: Task) -> tuple[list[Design], Callable[[], list[Array]]]:
        groups, count, drawing = _cut(self.samples, self.replicates), len(task.inputs), Lock()

        @cache
        def drawn() -> list[Array]:
            """Probabilities [sample, input]: of the replicates, and two sets for the indices."""
            generator = np.random.default_rng(self.seed)
            own = np.concatenate([sobol_points(len(group), count, generator) for group in groups])
            if not task.sobol:
                return [own]
            return [own, *np.split(sobol_points(self.samples, 2 * count, generator), 2, axis=1)]

        def points(which: int, batch: range) -> Array:
            with drawing:  # by the first thread to ask
                even = drawn()[which]
            return task.points_at(even[batch.start : batch.stop].T)

        blocks = _cut(self.samples, min(_BLOCKS, self.samples))
        sets, each = (partial(points, 1), partial(points, 2)), 2 + len(task.simulator.joint.groups)
        indices = PickAndFreeze(task.simulator, blocks, *sets, runs_each=each)
        return [Design(task.simulator, groups, partial(points, 0)), *[indices] * task.sobol], drawn

    def solve(self, task: Task) -> Solution:
        (design, *for_indices), drawn = self._designs(task)
        statistics, errors = asked_of(task), Solution(np.zeros(0), np.zeros(0))
        fits = [Regression(task, drawn()[0])] if self._terms(task) else []

        def combine(tallies: Iterable[Tally]) -> Solution:
            for fit in fits:
                tallies = fit.corrected(list(design.groups), list(tallies))
            fitted = np.sqrt(self.samples / (self.samples - 2 * self._terms(task)))
            return _combine(tallies, fitted, errors)

        solution = sampled(design, combine, [*statistics, *fits])
        for other in for_indices:
            _add_sobol_indices(task, other, solution, errors)
        wanted = task.with_errors and self.replicates >= FEWEST_REPLICATES
        for statistic in statistics if wanted else ():
            statistic.moved(partial(self._doubt, len(task.inputs)), solution, errors)
        solution.own_errors = by_key(task, errors) if wanted else {}
        if wanted:
            self._add_tail_errors(task, solution)
        self._add_tails(task, solution)
        return solution

    def _terms(self, task: Task) -> int:
        return term_count(task, self.samples) if self.regression else 0

    def _doubt(self, inputs: int, probability: Array) -> Array:
        """Of a share of n samples. In d inputs, an event's edge cuts n^(-1/d) of their strata."""
        if not inputs:
            return np.zeros_like(probability)
        share = probability * (1 - probability)
        cut = np.minimum(share, 0.25 * (self.samples / self.replicates) ** (-1 / inputs))
        return 1.5 * np.sqrt(cut / self.samples) + 2 / self.samples

    def _add_tail_errors(self, task: Task, solution: Solution) -> None:
        """All replicates stop short of a heavy tail alike, so their scatter does not show it.

        The results are taken to lose the share of their variance that the data do.
        """
        score = -from_scipy("special").ndtri(1 / self.samples)
        lost = Tails(task.simulator).lost(np.full(len(task.inputs), score))
        excess = max(lost.max() - _LIGHT_TAILS / self.samples, 0)
        shares = {"mean": np.sqrt(excess / self.samples), "std": np.sqrt(1 + excess) - 1}
        for output, (statistic, share) in product(task.simulator.outputs, shares.items()):
            solution.tail_errors[key := (output.name, statistic)] = share * output.of(solution.std)
            solution.own_errors[key] = solution.own_errors[key] + solution.tail_errors[key]

    def _add_tails(self, task: Task, solution: Solution) -> None:
        """A probability that few samples fall into comes from nodes that reach the tails."""
        inputs, most = len(task.inputs), min(self.samples / 2, _TAIL_VALUES / task.simulator.size)
        if not (task.exceedance and inputs in _TAIL_NODES and task.simulator.joint.has_variance()):
            return
        if (nodes := min(_TAIL_NODES[inputs], int(most ** (1 / inputs)) - 1 | 1)) < FEWEST_NODES:
            return
        own = replace(task, quantiles=(), sobol=False)
        with suppress(InputError, BreakdownError):  # further out than any sample lies
            tails = Collocation(name="collocation", nodes=nodes, rule="nested").solve(own)
            counted, found = by_key(task, solution), by_key(own, tails)
            for key in (key for key in found if key[1] == "exceedance"):
                rarer = np.minimum(counted[key], 1 - counted[key])
                gap = np.abs(found[key] - counted[key]) * self.samples
                agree = gap < 3 + 3 * np.sqrt(rarer * self.samples)
                seen = (rarer == 0) | ((found[key] > 0) & (found[key] < 1))
                taken = (rarer * self.samples < _FEW_SAMPLES) & agree & seen
                np.copyto(counted[key], found[key], where=taken)  # a view of the solution's
                if errors := solution.own_errors:
                    nodal = np.minimum(tails.own_errors[key], errors[key] + gap / self.samples)
                    errors[key] = np.where(taken, nodal, errors[key])


def _cut(samples: int, groups: int) -> list[range]:
    ends = [samples * i // groups for i in range(groups + 1)]
    return list(map(range, ends[:-1], ends[1:]))


def _bar(groups: Tally) -> Array:
    """Twice this holds 98 % of the errors of their mean, by Student's distribution."""
    return 0.5 * from_scipy("special").stdtrit(max(groups.samples - 1, 1), 0.99) * groups.stderr


def _combine(replicates: Iterable[Tally], fitted: float, errors: Solution) -> Solution:
    """`fitted` makes up for what a fit to the same samples hides of their scatter."""
    pooled, means, variances = Tally(), Tally(), Tally()
    for replicate in replicates:
        pooled, means = pooled.merged(replicate), means.merged(Tally(1, replicate.mean))
        about_all = replicate.squares / replicate.samples + (replicate.mean - pooled.mean) ** 2
        variances = variances.merged(Tally(1, about_all))
    # Even points estimate the variance without Bessel's correction.
    std = np.sqrt(np.maximum(pooled.squares, 0) / pooled.samples)
    errors.mean, errors.std = fitted * _bar(means), np.sqrt(std**2 + fitted * _bar(variances)) - std
    return Solution(pooled.mean, std, stderr=fitted * means.stderr)


@dataclass
class PickAndFreeze(Design):
    """Two independent sets of points, and then the first with each input taken from the second."""

    others: Callable[[range], Array]

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        one, other = self.points(batch), self.others(batch)
        yield from ((self.simulator, one), (self.simulator, other))
        for group in self.simulator.joint.groups.values():
            mixed = one.copy()
            mixed[group] = other[group]
            yield self.simulator, mixed


def _add_sobol_indices(task: Task, design: Design, solution: Solution, errors: Solution) -> None:
    """By the estimators of Saltelli and others (2010), and of Jansen (1999)."""
    simulator, mean = design.simulator, solution.mean[:, None]

    def sums(batch: range, values: Iterator[Array]) -> Array:
        """[first, total or variance; input; ...]"""
        runs = (one - mean for one in values)
        at_one, at_other = next(runs), next(runs)
        found = np.empty((3, len(simulator.joint.groups), *solution.mean.shape))
        found[2] = 0.5 * (at_one**2 + at_other**2).sum(axis=1)
        for i, at_mixed in enumerate(runs):
            change = at_mixed - at_one
            found[:2, i] = (at_other * change).sum(axis=1), 0.5 * (change**2).sum(axis=1)
        return found

    total, shares = np.zeros(()), Tally()
    for block in map(sum, design.reduced(sums)):
        own: Any = block
        total, shares = (
            total + own,
            shares.merged(Tally(1, np.clip(own[:2] / (own[2] + 1e-300), -3, 3))),
        )
    solution.sobol_first, solution.sobol_total = np.clip(total[:2] / (total[2] + 1e-300), 0, 1)
    errors.sobol_first, errors.sobol_total = bars = np.minimum(_bar(shares), 1)
    weights = solution.std[:, -1] ** 2 * (without_noise(task, solution).sobol_total[:, :, -1] > 0)  # type: ignore[index]
    error = ((bars[..., -1, :] * weights).sum(axis=-1) / (weights.sum(axis=-1) + 1e-300)).max()
    if error > _LARGE_ERROR and not task.accuracy:
        solution.warnings.append(
            f"too few samples for the Sobol indices, which may be off by {error:.2g}; "
            f"for eight times the work, try --set method.samples={8 * design.samples}"
        )
