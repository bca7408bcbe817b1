"""Statistics of a stream of samples, in memory that does not grow with their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.compiled.rows import Array

BINS = 1024


class Tally(NamedTuple):
    samples: int = 0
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
    def from_std(cls, samples: int, mean: Array, std: Array) -> "Tally":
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
    """One histogram for each value, whose bins widen by powers of two as samples arrive.

    A quantile is within one bin of the samples' own: at most 2 / (BINS - 2) of their range.
    """

    def __init__(self, size: int) -> None:
        self.counts = np.zeros((size, BINS), np.uint32)
        self.low, self.high = np.full(size, np.inf), np.full(size, -np.inf)
        self.exponent = np.full(size, -1000)  # bin n starts at (offset + n) 2^exponent
        self.offset = np.zeros(size, np.int64)

    def add(self, values: Array) -> None:
        """Count values[field, sample, ...]."""
        flat = np.moveaxis(values, 1, 0).reshape(values.shape[1], -1)
        self.low, self.high = np.minimum(self.low, flat.min(0)), np.maximum(self.high, flat.max(0))
        finest = np.maximum(np.abs(self.low), np.abs(self.high)) * 2.0**-50 + 1e-290
        width = np.maximum((self.high - self.low) / (BINS - 2), finest)
        exponent = np.maximum(self.exponent, np.frexp(width)[1])
        offset = np.floor(np.ldexp(self.low, -exponent)).astype(np.int64)
        moved = np.flatnonzero((exponent != self.exponent) | (offset != self.offset))
        row, old_bin = np.nonzero(self.counts[moved])
        row, counts = moved[row], self.counts[moved[row], old_bin]
        self.counts[moved] = 0
        shift = np.minimum(exponent - self.exponent, 62)[row]
        np.add.at(self.counts, (row, ((self.offset[row] + old_bin) >> shift) - offset[row]), counts)
        self.exponent, self.offset = exponent, offset
        bins = np.floor(np.ldexp(flat, -exponent)).astype(np.int64) - offset
        np.add.at(self.counts.ravel(), (bins + BINS * np.arange(len(offset))).ravel(), np.uint32(1))

    def quantiles(self, levels: Sequence[float]) -> Array:
        below, rows = self.counts.cumsum(axis=1, dtype=np.uint32), np.arange(len(self.counts))
        found = []
        for level in levels:
            rank = level * int(below[0, -1])
            at = (below >= rank).argmax(axis=1)
            within = 1 - (below[rows, at] - rank) / self.counts[rows, at]
            found.append(np.ldexp(self.offset + at + within, self.exponent))
        return np.clip(found, self.low, self.high)
