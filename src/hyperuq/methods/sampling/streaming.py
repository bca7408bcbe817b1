"""Statistics of a stream of samples, in memory that does not grow with their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array

EDGES = 512


class Tally(NamedTuple):
    samples: float = 0  # or their weight
    mean: Array = np.zeros(())
    squares: Array = np.zeros(())  # the sum of squared deviations from the mean

    @classmethod
    def of(cls, values: Array) -> "Tally":
        """From values[field, sample, ...]."""
        deviation = values - values[:, :1]
        shift = deviation.mean(axis=1, keepdims=True)
        deviation -= shift
        squares = np.einsum("fs...,fs...->f...", deviation, deviation)
        return cls(values.shape[1], values[:, 0] + shift[:, 0], squares)

    @classmethod
    def weighted(cls, values: Array, weights: Array) -> "Tally":
        """From values[field, sample, cell]."""
        deviation = values - values[:, :1]
        shift = weights @ deviation / weights.sum()
        deviation -= shift[:, None]
        return cls(weights.sum(), values[:, 0] + shift, weights @ deviation**2)

    @classmethod
    def from_std(cls, samples: float, mean: Array, std: Array) -> "Tally":
        return cls(samples, mean, std**2 * (samples - 1))

    def merged(self, other: "Tally") -> "Tally":
        """The update of Chan, Golub and LeVeque (1979)."""
        samples, gap = self.samples + other.samples, other.mean - self.mean
        share = other.samples / samples
        squares = self.squares + other.squares + gap**2 * (self.samples * share)
        return Tally(samples, self.mean + share * gap, squares)

    @property
    def variance(self) -> Array:
        return self.squares / max(self.samples - 1, 1)

    @property
    def std(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.variance / self.samples)


class Histograms:
    """One histogram for each value, with edges at ranks that crowd into both tails.

    The first samples are the edges. These move each time that the samples have doubled.
    """

    def __init__(self, size: int) -> None:
        self.edges, self.counts = np.zeros((2, size, EDGES))  # a count is of the bin below its edge
        self.samples = 0

    def add(self, values: Array) -> None:
        """Count values[field, sample, ...]."""
        flat = np.moveaxis(values, 1, -1).reshape(-1, values.shape[1])
        while flat.size:
            full = max(EDGES, 1 << self.samples.bit_length())
            part, flat = np.split(flat, [full - self.samples], axis=1)
            before, self.samples = self.samples, self.samples + part.shape[1]
            if before < EDGES:
                self.edges[:, before : self.samples] = part
                self.counts[:, max(before, 1) : self.samples] = 1
            else:
                _count(self.edges, self.counts, part.copy())
            if self.samples == EDGES:
                self.edges.sort()
            elif self.samples == full:
                odds = np.geomspace(1 / full, full, EDGES)
                ranks = (odds / (1 + odds) - 1 / (1 + full)) * (full + 1)
                self.edges[:], self.counts[:] = self._at(ranks), np.diff(ranks, prepend=0)

    def quantiles(self, levels: Sequence[float]) -> Array:
        self.edges[:, : self.samples].sort()
        return self._at(np.array(levels) * self.samples - 0.5).T

    def _at(self, ranks: Array) -> Array:
        rows = zip(self.counts[:, : self.samples], self.edges[:, : self.samples], strict=True)
        return np.array([np.interp(ranks, counts.cumsum(), edges) for counts, edges in rows])


@kernel
def _count(edges: Array, counts: Array, values: Array) -> None:
    for row in range(len(values)):
        own = edges[row]
        for value in values[row]:
            own[0], own[-1] = min(own[0], value), max(own[-1], value)
            low, high = 0, EDGES - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if own[middle] < value else (low, middle)
            # A value that many samples share has a bin without width.
            counts[row, high + (high < EDGES - 1 and own[high + 1] == value)] += 1
