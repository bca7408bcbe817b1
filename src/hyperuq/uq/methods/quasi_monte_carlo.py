"""Quasi-Monte Carlo on scrambled Sobol points, with the error estimated from replicates.

A replicate is one independent scrambling. A tally is the count, mean and sum of squared deviations
of some samples. The data are the initial values, parameters and boundary values.
"""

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

FEWEST_REPLICATES = 4  # for an error estimate
# The error of a Sobol index that gets a warning, and the blocks of samples whose scatter estimates
# it.
_LARGE_ERROR, _BLOCKS = 0.05, 8
_FEW_SAMPLES = 25  # so many samples in an event give its probability to 20 %
_LIGHT_TAILS = 4  # n samples of normal tails lose 4 / n of the variance
# For rare probabilities: nodes by the number of inputs, and the most values held at once (64 MB).
_TAIL_NODES, _TAIL_VALUES = {1: 33, 2: 13, 3: 7}, 2**23


class QuasiMonteCarlo(Sampling):
    """Randomised quasi-Monte Carlo, with `replicates` independent scramblings.

    `samples` counts all replicates together. Sobol points are best balanced if each replicate has
    a power of two. `regression` adds a polynomial control variate.
    """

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
        """Return the designs, and a function that generates their points on its first call."""
        groups, count, lock = _split(self.samples, self.replicates), len(task.inputs), Lock()

        @cache
        def drawn() -> list[Array]:
            """Return probabilities [sample, input]: the replicates, then two sets for indices."""
            generator = np.random.default_rng(self.seed)
            replicates = np.concatenate(
                [sobol_points(len(group), count, generator) for group in groups]
            )
            if not task.sobol:
                return [replicates]
            return [
                replicates,
                *np.split(sobol_points(self.samples, 2 * count, generator), 2, axis=1),
            ]

        def points(which: int, batch: range) -> Array:
            with lock:  # by the first thread to ask
                probabilities = drawn()[which]
            return task.points_at(probabilities[batch.start : batch.stop].T)

        blocks = _split(self.samples, min(_BLOCKS, self.samples))
        sets, runs_each = (
            (partial(points, 1), partial(points, 2)),
            2 + len(task.simulator.joint.groups),
        )
        indices = PickAndFreeze(task.simulator, blocks, *sets, runs_each=runs_each)
        return [Design(task.simulator, groups, partial(points, 0)), *[indices] * task.sobol], drawn

    def solve(self, task: Task) -> Solution:
        """Run all replicates and pool them, then add Sobol indices and errors if asked for."""
        (design, *for_indices), drawn = self._designs(task)
        statistics, errors = asked_of(task), Solution(np.zeros(0), np.zeros(0))
        fits = [Regression(task, drawn()[0])] if self._terms(task) else []

        def combine(tallies: Iterable[Tally]) -> Solution:
            for fit in fits:
                tallies = fit.corrected(list(design.groups), list(tallies))
            fit_factor = np.sqrt(self.samples / (self.samples - 2 * self._terms(task)))
            return _combine(tallies, fit_factor, errors)

        solution = sampled(design, combine, [*statistics, *fits])
        for other in for_indices:
            _add_sobol_indices(task, other, solution, errors)
        with_errors = task.with_errors and self.replicates >= FEWEST_REPLICATES
        for statistic in statistics if with_errors else ():
            statistic.moved(partial(self._probability_error, len(task.inputs)), solution, errors)
        solution.own_errors = by_key(task, errors) if with_errors else {}
        if with_errors:
            self._add_tail_errors(task, solution)
        self._refine_rare_probabilities(task, solution)
        return solution

    def _terms(self, task: Task) -> int:
        """Return the number of terms in the control variate, besides the constant."""
        return term_count(task, self.samples) if self.regression else 0

    def _probability_error(self, inputs: int, probability: Array) -> Array:
        """Estimate the error of a probability that was found by counting samples.

        It is the binomial error, but limited by stratification: with n points in d inputs, the
        boundary of an event cuts only a fraction n^(-1/d) of their strata.
        """
        if not inputs:
            return np.zeros_like(probability)
        variance = probability * (1 - probability)
        stratified_variance = np.minimum(
            variance, 0.25 * (self.samples / self.replicates) ** (-1 / inputs)
        )
        return 1.5 * np.sqrt(stratified_variance / self.samples) + 2 / self.samples

    def _add_tail_errors(self, task: Task, solution: Solution) -> None:
        """Add the error from heavy tails, which all replicates miss alike.

        Their scatter cannot show it. The outputs are assumed to lose the same fraction of their
        variance as the data do.
        """
        score = -from_scipy("special").ndtri(1 / self.samples)
        lost = Tails(task.simulator).lost(np.full(len(task.inputs), score))
        excess = max(lost.max() - _LIGHT_TAILS / self.samples, 0)
        shares = {"mean": np.sqrt(excess / self.samples), "std": np.sqrt(1 + excess) - 1}
        for output, (statistic, share) in product(task.simulator.outputs, shares.items()):
            solution.tail_errors[key := (output.name, statistic)] = share * output.of(solution.std)
            solution.own_errors[key] = solution.own_errors[key] + solution.tail_errors[key]

    def _refine_rare_probabilities(self, task: Task, solution: Solution) -> None:
        """Replace probabilities that rest on few samples by those of nested collocation.

        Its nodes reach further into the tails. They are used only where they agree with the count.
        """
        inputs, most = len(task.inputs), min(self.samples / 2, _TAIL_VALUES / task.simulator.size)
        if not (task.exceedance and inputs in _TAIL_NODES and task.simulator.joint.has_variance()):
            return
        if (nodes := min(_TAIL_NODES[inputs], int(most ** (1 / inputs)) - 1 | 1)) < FEWEST_NODES:
            return
        tail_task = replace(task, quantiles=(), sobol=False)
        # The nodes lie further out than any sample, and may fail.
        with suppress(InputError, BreakdownError):
            tails = Collocation(name="collocation", nodes=nodes, rule="nested").solve(tail_task)
            counted, by_quadrature = by_key(task, solution), by_key(tail_task, tails)
            for key in (key for key in by_quadrature if key[1] == "exceedance"):
                rarer = np.minimum(counted[key], 1 - counted[key])
                count_difference = np.abs(by_quadrature[key] - counted[key]) * self.samples
                agree = count_difference < 3 + 3 * np.sqrt(rarer * self.samples)
                is_resolved = (rarer == 0) | ((by_quadrature[key] > 0) & (by_quadrature[key] < 1))
                is_replaced = (rarer * self.samples < _FEW_SAMPLES) & agree & is_resolved
                # This writes into the solution, of which counted[key] is a view.
                np.copyto(counted[key], by_quadrature[key], where=is_replaced)
                if errors := solution.own_errors:
                    nodal = np.minimum(
                        tails.own_errors[key], errors[key] + count_difference / self.samples
                    )
                    errors[key] = np.where(is_replaced, nodal, errors[key])


def _split(samples: int, groups: int) -> list[range]:
    """Divide the samples into groups of nearly equal size."""
    ends = [samples * i // groups for i in range(groups + 1)]
    return list(map(range, ends[:-1], ends[1:]))


def _bar(groups: Tally) -> Array:
    """Return the error estimate for the mean of a few independent groups.

    Twice the estimate is the half-width of the 98 % confidence interval, by Student's t.
    """
    return 0.5 * from_scipy("special").stdtrit(max(groups.samples - 1, 1), 0.99) * groups.stderr


def _combine(replicates: Iterable[Tally], fit_factor: float, errors: Solution) -> Solution:
    """Pool the replicates into a solution, and store the errors from their scatter in `errors`.

    The factor `fit_factor` makes up for the scatter that a regression on the same samples hides.
    """
    pooled, means, variances = Tally(), Tally(), Tally()
    for replicate in replicates:
        pooled, means = pooled.merged(replicate), means.merged(Tally(1, replicate.mean))
        about_pooled_mean = (
            replicate.squares / replicate.samples + (replicate.mean - pooled.mean) ** 2
        )
        variances = variances.merged(Tally(1, about_pooled_mean))
    # Low-discrepancy points estimate the variance without Bessel's correction.
    std = np.sqrt(np.maximum(pooled.squares, 0) / pooled.samples)
    errors.mean, errors.std = (
        fit_factor * _bar(means),
        np.sqrt(std**2 + fit_factor * _bar(variances)) - std,
    )
    return Solution(pooled.mean, std, stderr=fit_factor * means.stderr)


@dataclass
class PickAndFreeze(Design):
    """The pick-and-freeze design for Sobol indices.

    It runs two independent sets of points A and B, and then for each input i the set AB_i, which
    is A with that input taken from B.
    """

    others: Callable[[range], Array]  # gives the set B, as `points` gives A

    def runs(self, batch: range) -> Iterator[tuple[Simulator, Array]]:
        a, b = self.points(batch), self.others(batch)
        yield from ((self.simulator, a), (self.simulator, b))
        for group in self.simulator.joint.groups.values():
            mixed = a.copy()
            mixed[group] = b[group]
            yield self.simulator, mixed


def _add_sobol_indices(task: Task, design: Design, solution: Solution, errors: Solution) -> None:
    """Estimate the Sobol indices and their errors from a `PickAndFreeze` design.

    first_i = E[f(B) (f(AB_i) - f(A))] / Var(f)    (Saltelli and others, 2010)
    total_i = E[(f(AB_i) - f(A))^2] / (2 Var(f))   (Jansen, 1999)
    """
    simulator, mean = design.simulator, solution.mean[:, None]

    def sums(batch: range, values: Iterator[Array]) -> Array:
        """Return a batch's sums as [first-order, total or variance; input; ...]."""
        runs = (one - mean for one in values)
        f_a, f_b = next(runs), next(runs)
        found = np.empty((3, len(simulator.joint.groups), *solution.mean.shape))
        found[2] = 0.5 * (f_a**2 + f_b**2).sum(axis=1)
        for i, f_ab in enumerate(runs):
            change = f_ab - f_a
            found[:2, i] = (f_b * change).sum(axis=1), 0.5 * (change**2).sum(axis=1)
        return found

    total, block_indices = np.zeros(()), Tally()
    for block in map(sum, design.reduced(sums)):
        block_sums: Any = block
        total, block_indices = (
            total + block_sums,
            block_indices.merged(
                Tally(1, np.clip(block_sums[:2] / (block_sums[2] + 1e-300), -3, 3))
            ),
        )
    solution.sobol_first, solution.sobol_total = np.clip(total[:2] / (total[2] + 1e-300), 0, 1)
    errors.sobol_first, errors.sobol_total = index_errors = np.minimum(_bar(block_indices), 1)
    weights = solution.std[:, -1] ** 2 * (without_noise(task, solution).sobol_total[:, :, -1] > 0)  # type: ignore[index]
    error = (
        (index_errors[..., -1, :] * weights).sum(axis=-1) / (weights.sum(axis=-1) + 1e-300)
    ).max()
    if error > _LARGE_ERROR and not task.accuracy:
        solution.warnings.append(
            f"too few samples for the Sobol indices, which may be off by {error:.2g}; "
            f"for eight times the work, try --set method.samples={8 * design.samples}"
        )
