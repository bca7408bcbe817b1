"""A polynomial control variate for sampling methods, fitted by least squares as samples arrive.

The polynomial's mean and variance are known exactly, so the samples need only estimate those of
the residual. That is small if the solution is smooth in the inputs, however many there are.
"""

import math
from itertools import combinations

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.nested import is_flat, orthonormal
from hyperuq.uq.streaming import Tally

_SAMPLES_PER_TERM = 3  # with fewer, the fit adds more error than it removes
_MOST_TERMS, _MOST_VALUES = 256, 2**24  # the second limits the coefficients of all outputs together


def term_count(task: Task, samples: int) -> int:
    """Return how many terms, besides the constant, the samples and the memory allow.

    The choices are none, the linear terms, those and the squares, or the full quadratic.
    """
    count, most = len(task.inputs), min(_MOST_TERMS, _MOST_VALUES / task.simulator.size)
    choices = 0, count, 2 * count, 2 * count + math.comb(count, 2)
    return max(one for one in choices if one <= max(min(samples / _SAMPLES_PER_TERM - 1, most), 0))


class Regression:
    """The least-squares fit. It receives the samples through the interface of a `Statistic`."""

    def __init__(self, task: Task, probabilities: Array) -> None:
        """Prepare the fit at probabilities[sample, input], in the order the samples will come."""
        self.probabilities, self.flat = probabilities, list(map(is_flat, task.inputs.values()))
        self.terms, self.seen = term_count(task, len(probabilities)), 0
        self.products, self.level = np.zeros((self.terms + 1, task.simulator.size)), np.zeros(0)

    def _features(self, samples: range) -> Array:
        """Return the orthonormal polynomials at the samples as [sample, term], constant first."""
        probabilities = self.probabilities[samples.start : samples.stop].T.clip(1e-15, 1 - 1e-15)
        ndtri = from_scipy("special").ndtri
        pairs = zip(self.flat, probabilities, strict=True)
        polynomials = np.array(
            [orthonormal(flat, 2 * p - 1 if flat else ndtri(p), 2) for flat, p in pairs]
        )
        linear = polynomials[..., 1]
        mixed = (
            [a * b for a, b in combinations(linear, 2)]
            if self.terms > 2 * len(probabilities)
            else []
        )
        return np.transpose([polynomials[0, :, 0], *linear, *polynomials[..., 2], *mixed])[
            :, : self.terms + 1
        ]

    def add(self, values: Array) -> None:
        """Add values[field, sample, ...] to the right-hand side of the normal equations."""
        flat = values.swapaxes(0, 1).reshape(values.shape[1], -1)
        # The first sample is subtracted, so that a constant output stays exactly constant.
        self.level = self.level if self.seen else flat[0].copy()
        self.products += self._features(range(self.seen, self.seen + len(flat))).T @ (
            flat - self.level
        )
        self.seen += len(flat)

    def of_samples(self, samples: int, solution: Solution) -> None:
        """Do nothing, as the fit takes effect through `corrected`."""
        pass

    def corrected(self, groups: list[range], tallies: list[Tally]) -> list[Tally]:
        """Subtract from each group's mean and variance the error it makes on the polynomial.

        A group is a replicate's range of samples, and its tally their count, mean and sum of
        squared deviations.
        """
        grams = [(features := self._features(group)).T @ features / len(group) for group in groups]
        normal_matrix = sum(len(group) * gram for group, gram in zip(groups, grams, strict=True))
        coefficients, corrected = np.linalg.solve(normal_matrix, self.products)[1:], []
        for (samples, mean, squares), gram in zip(tallies, grams, strict=True):
            excess = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) - np.eye(self.terms)
            variance = (coefficients * (excess @ coefficients)).sum(axis=0).reshape(mean.shape)
            shift = (gram[0, 1:] @ coefficients).reshape(mean.shape)
            corrected.append(Tally(samples, mean - shift, squares - samples * variance))
        return corrected
