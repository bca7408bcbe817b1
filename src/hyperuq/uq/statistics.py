"""The statistics, each computed either from a stream of samples or from quadrature nodes.

An output is a field, its gauge series or peaks, or a user's quantity. It is scalar if it is one
number, or one for each gauge. A row is an output time, or holds other outputs. An element is one
of the equally probable parts of the random space. A level is the probability of a quantile.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hyperuq.core.basis import Basis, mean_and_std
from hyperuq.jit.rows import Array, Arrays
from hyperuq.outputs import Output
from hyperuq.uq.interpolation import on_tensor_grid
from hyperuq.uq.method import Key, Solution, Task
from hyperuq.uq.quantiles import Refined
from hyperuq.uq.simulator import ROUND_OFF
from hyperuq.uq.streaming import Histograms

# The probabilities of the quantiles that represent the distribution of a scalar output.
LEVELS = (0.005, 0.01, 0.025, *(i / 20 for i in range(1, 20)), 0.975, 0.99, 0.995)
SOBOL = ("sobol_first", "sobol_total")
SHARES = (*SOBOL, "exceedance")  # the statistics that lie between 0 and 1
# A quantile gets a warning if its extrapolation error exceeds this fraction of its distance from
# the mean plus the standard deviation.
_MAX_EXTRAPOLATION_ERROR = 0.02
_MIN_SAMPLES_BEYOND = 10  # samples that must lie beyond a quantile
_MOST_FULL_HISTOGRAMS = 2**17  # so many take 1 GB; with more, each gets fewer bins


def named(task: Task, solution: Solution) -> Iterator[tuple[Output, str, Array]]:
    """Yield (output, statistic's name, values) for all that the solution contains.

    The values have the output's dimensions last.
    """
    offset = 0
    for output in task.simulator.outputs:
        for statistic in ("mean", "std", "quantile", *SOBOL):
            if (values := getattr(solution, statistic)) is not None:
                yield output, statistic, output.of(values)
        if (probabilities := solution.exceedance.get(output.subject)) is not None:
            probabilities = np.asarray(probabilities)
            part = (
                probabilities.reshape(-1, *output.shape)
                if output.is_quantity
                else output.within(probabilities)
            )
            yield output, "exceedance", part
        if output.is_scalar and solution.distribution is not None:
            part = solution.distribution[:, offset : (offset := offset + output.size)]
            yield output, "distribution", part.reshape(-1, *output.shape)


def by_key(task: Task, solution: Solution) -> dict[Key, Array]:
    """Return the solution's statistics, keyed by the names of output and statistic."""
    return {(output.name, name): values for output, name, values in named(task, solution)}


class Statistic:
    """An optional statistic, computed after the mean and standard deviation.

    Sampling methods pass each batch of equally likely values[field, sample, row, cell] to `add`,
    and then call `of_samples`, which stores the statistic in the solution. `moved` stores its
    sampling error in a second Solution, given the error doubt(p) of an estimated probability p.

    Quadrature methods call `at_nodes` instead, with values[row, field, cell, element, node].
    """

    def __init__(self, task: Task, seed: int = 0) -> None:
        self.task, self.simulator, self.seed = task, task.simulator, seed

    def _refined(
        self, basis: Basis, levels: Sequence[float], steps: int, thinned: int = 1
    ) -> Refined:
        """Return an interpolation with as many points as are cheap beside the runs themselves."""
        fields, rows, _ = self.simulator.shape
        work = basis.weights.size * steps / (fields * rows)
        return Refined(basis, self.task, levels, work, self.seed, thinned)


class Quantiles(Statistic):
    """The requested quantiles of every output: from histograms, or by interpolating the nodes."""

    @cached_property
    def _sizes(self) -> tuple[int, Sequence[float], bool]:
        """Return the arguments of `Histograms`: their number, the levels, whether bins are few."""
        return self.simulator.size, self.task.quantiles, self.simulator.size > _MOST_FULL_HISTOGRAMS

    @cached_property
    def _histograms(self) -> Histograms:
        return Histograms(*self._sizes)

    def add(self, values: Array) -> None:
        self._histograms.add(values)

    def of_samples(self, samples: int, solution: Solution) -> None:
        """Store the quantiles, and warn of those with too few samples beyond them."""
        solution.quantile = self._histograms.quantiles().reshape(-1, *solution.mean.shape)
        solution.warnings += [
            f"the quantile {level:.12g} is not resolved: it needs at least "
            f"{_MIN_SAMPLES_BEYOND / min(level, 1 - level):.3g} samples, for ten to lie beyond it"
            for level in self.task.quantiles
            if self.task.inputs and samples * min(level, 1 - level) < _MIN_SAMPLES_BEYOND - 1e-3
        ]

    def moved(self, doubt: Any, solution: Solution, errors: Solution) -> None:
        """Store the quantiles' sampling errors, given the error doubt(p) of a probability p."""
        errors.quantile = self._histograms.shifts(doubt).reshape(-1, *solution.mean.shape)

    def at_nodes(self, basis: Basis, values: Array, solution: Solution) -> None:
        """Store the quantiles from the nodal values, and warn of those that are extrapolated."""
        levels, mean = self.task.quantiles, solution.mean
        if not self.task.inputs:
            solution.quantile = np.array([mean] * len(levels))
            return
        # A search would mistake the noise of few points for an error that more nodes remove.
        thinning = (2 if self.task.accuracy else 8) if self.task.is_check else 1
        refined = self._refined(basis, levels, solution.steps, thinning)
        solution.quantile, errors = np.stack([*map(refined.of, values)], -2)
        sizes, is_unresolved = self.simulator.sizes(mean, solution.std), basis.weights.size == 1
        for output in self.simulator.outputs:
            scale = np.abs(output.of(solution.quantile) - output.of(mean)) + output.of(solution.std)
            excess = output.of(errors) - _MAX_EXTRAPOLATION_ERROR * (
                scale + ROUND_OFF * sizes[output.name]
            )
            by_time_or_gauge = excess.reshape(
                len(levels), -1, 1 if output.is_scalar else output.shape[-1]
            )
            is_unresolved = is_unresolved | (by_time_or_gauge.sum(axis=-1) > 0).any(axis=1)
        solution.warnings += [
            f"the quantile {level:.12g} lies beyond what the nodes resolve; raise method.nodes"
            for level in np.array(levels)[is_unresolved]
        ]

    def stored_values(self, streaming: bool) -> float:
        """Estimate how many numbers are held in memory, for samples (`streaming`) or for nodes."""
        at_nodes = 5 * len(self.task.quantiles) * self.simulator.size
        return Histograms.stored_values(*self._sizes) if streaming else at_nodes


class Distributions(Statistic):
    """The distribution of each scalar output, as its quantiles at `LEVELS`."""

    @cached_property
    def _indices(self) -> tuple[Array, ...]:
        """Return the field, row and cell indices at which the scalar outputs are stored."""
        scalars = [one for one in self.simulator.outputs if one.is_scalar]
        fields = [one.field for one in scalars for _ in range(one.size)]
        flat = [one.start + i for one in scalars for i in range(one.size)]
        return np.array(fields), *np.divmod(flat, self.simulator.shape[2])

    @cached_property
    def _histograms(self) -> Histograms:
        return Histograms(len(self._indices[0]), LEVELS)

    def add(self, values: Array) -> None:
        field, row, cell = self._indices
        self._histograms.add(values[field, :, row, cell])

    def of_samples(self, samples: int, solution: Solution) -> None:
        solution.distribution = self._histograms.quantiles()

    def moved(self, doubt: Any, solution: Solution, errors: Solution) -> None:
        """Store the quantiles' sampling errors, given the error doubt(p) of a probability p."""
        errors.distribution = self._histograms.shifts(doubt)

    def at_nodes(self, basis: Basis, values: Array, solution: Solution) -> None:
        """Store the distributions from the nodal values, and improve the scalars' quantiles."""
        field, row, cell = self._indices
        levels = (*LEVELS, *self.task.quantiles)
        quantiles = self._refined(basis, levels, 0).of(values[row, field, cell])[0]
        solution.distribution, requested = np.split(quantiles, [len(LEVELS)])
        # These come from more points than a whole field can afford.
        if solution.quantile is not None:
            solution.quantile[:, field, row, cell] = requested

    def stored_values(self, streaming: bool) -> float:
        return Histograms.stored_values(len(self._indices[0]), LEVELS, False)


class Exceedance(Statistic):
    """The probabilities that fields or quantities exceed given thresholds."""

    def __init__(self, task: Task, seed: int = 0) -> None:
        super().__init__(task, seed)
        self.above = dict.fromkeys(task.exceedance, np.zeros(()))

    def _thresholds_and_values(self, name: str, values: Array) -> Iterator[Arrays]:
        """Return pairs of thresholds and the values to compare with them, for one name."""
        thresholds = np.array(self.task.exceedance[name])
        if name in self.task.fields:
            return self.simulator.exceeding(self.task.fields.index(name), thresholds, values)
        output = next(one for one in self.simulator.outputs if one.name == name)
        return iter([(thresholds, output.stretch(values[output.field])[..., None, :])])

    def add(self, values: Array) -> None:
        """Count the samples above each threshold."""
        for name, before in self.above.items():
            pairs = self._thresholds_and_values(name, values)
            counts = [
                (compared > threshold).sum(axis=0)
                for thresholds, compared in pairs
                for threshold in thresholds
            ]
            self.above[name] = before + counts

    def of_samples(self, samples: int, solution: Solution) -> None:
        solution.exceedance = {name: count / samples for name, count in self.above.items()}

    def moved(self, doubt: Any, solution: Solution, errors: Solution) -> None:
        """Store the sampling errors, given the error doubt(p) of a probability p."""
        errors.exceedance = {name: doubt(own) for name, own in solution.exceedance.items()}

    def at_nodes(self, basis: Basis, values: Array, solution: Solution) -> None:
        refined = self._refined(basis, (), solution.steps) if self.task.inputs else None
        for name in self.task.exceedance:
            probabilities = [
                refined.exceedance(compared.transpose(2, 3, 0, 1), thresholds)
                if refined
                else 1.0 * (compared[0, 0] > thresholds[:, None, None])
                for thresholds, compared in self._thresholds_and_values(
                    name, values.transpose(1, 3, 4, 0, 2)
                )
            ]
            solution.exceedance[name] = np.concatenate(probabilities)

    def stored_values(self, streaming: bool) -> float:
        thresholds = sum(map(len, self.task.exceedance.values()))
        return (3 if streaming else 2) * thresholds * self.simulator.size / len(self.task.fields)


def asked_of(task: Task, seed: int = 0) -> list[Quantiles | Distributions | Exceedance]:
    """Return the optional statistics that the task asks for.

    Sobol indices are not among them, because sampling them takes a design of its own.
    """
    has_scalars = task.inputs and any(one.is_scalar for one in task.simulator.outputs)
    asked: Any = {
        Quantiles: task.quantiles,
        Distributions: has_scalars,
        Exceedance: task.exceedance,
    }
    return [kind(task, seed) for kind, wanted in asked.items() if wanted]


def at_nodes(task: Task, basis: Basis, values: Array, steps: int, seed: int = 0) -> Solution:
    """Return all requested statistics, from values[row, field, cell, element, node]."""
    found = over_rows([nodal_statistics(task, basis, row) for row in values])
    solution = without_noise(task, Solution(steps=steps, **found))
    for statistic in asked_of(task, seed):
        statistic.at_nodes(basis, values, solution)
    return solution


def nodal_statistics(task: Task, basis: Basis, values: Array) -> dict[str, Array]:
    """Return the mean, standard deviation and any Sobol indices of one row, by quadrature.

    `values` is [field, cell, element, node]. The keys are the attribute names of a Solution.
    """
    found = dict(zip(("mean", "std"), mean_and_std(basis, values), strict=True))
    if task.sobol:
        groups = [*task.simulator.joint.groups.values()]
        found |= zip(SOBOL, sobol_indices(basis, values, groups), strict=True)
    return found


def without_noise(task: Task, solution: Solution, noise: float = 0.0) -> Solution:
    """Zero the Sobol indices, in place, where the standard deviation is negligible.

    That is where it is round-off, or below `noise` times the magnitude of the output.
    """
    if task.sobol:
        sizes, varies = (
            task.simulator.sizes(solution.mean, solution.std),
            np.zeros(solution.std.shape),
        )
        for one in task.simulator.outputs:
            least = max(noise, ROUND_OFF) * sizes[one.name]
            one.stretch(varies[one.field])[:] = one.of(solution.std).ravel() > least
        for name in SOBOL:
            setattr(solution, name, np.where(varies, getattr(solution, name), 0.0))
    return solution


def over_rows(rows: list[dict[str, Array]]) -> dict[str, Any]:
    """Stack the statistics of single rows into arrays [..., row, cell]."""
    return {key: np.stack([one[key] for one in rows], axis=-2) for key in rows[0]}


def sobol_indices(basis: Basis, values: Array, groups: Sequence[range]) -> Arrays:
    """Return the first-order and total Sobol indices [input, ...], by quadrature.

        first_i = Var(E[u | x_i]) / Var(u),    total_i = E[Var(u | all but x_i)] / Var(u)

    For a polynomial chaos expansion these are exactly the sums of squared coefficients over the
    modes that involve only x_i, or involve it at all, over the variance. Quadrature extends that
    to elements and derived fields. `groups` lists the variables of each input.
    """
    mean, std = mean_and_std(basis, values)
    centred = on_tensor_grid(basis, values - mean[..., None, None])
    weights = [axis.weights.ravel() / len(axis.weights) for axis in basis.axes]

    def average(array: Array, inputs: Sequence[int]) -> Array:
        for i in inputs:
            array = np.expand_dims(np.moveaxis(array, 1 + i, -1) @ weights[i], 1 + i)
        return array

    all_variables = range(len(weights))
    first = [
        average(average(centred, [j for j in all_variables if j not in g]) ** 2, g) for g in groups
    ]
    total = [average((centred - average(centred, group)) ** 2, all_variables) for group in groups]
    variance = np.where(std > 1e-150, std**2, np.inf)
    return tuple(np.reshape(part, (-1, *std.shape)) / variance for part in (first, total))  # type: ignore
