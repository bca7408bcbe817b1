"""Statistics of a stream of samples, in memory that does not grow with their number."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array
from hyperuq.uq.quantiles import place_among

EDGES = 512  # bin edges of a histogram; the binning error is then below the sampling error
_FEW_EDGES = 64  # at most, when there are too many histograms for more


class Tally(NamedTuple):
    """The running count, mean and sum of squared deviations of a set of samples."""

    samples: float = 0  # or their total weight
    mean: Array = np.zeros(())
    squares: Array = np.zeros(())  # the sum of squared deviations from the mean

    @classmethod
    def of(cls, values: Array) -> "Tally":
        """Return the tally of values[field, sample, ...]."""
        deviation = values - values[:, :1]
        shift = deviation.mean(axis=1, keepdims=True)
        deviation -= shift
        squares = np.einsum("fs...,fs...->f...", deviation, deviation)
        return cls(values.shape[1], values[:, 0] + shift[:, 0], squares)

    @classmethod
    def weighted(cls, values: Array, weights: Array) -> "Tally":
        """Return the tally of values[field, sample, cell], with a weight for each sample."""
        deviation = values - values[:, :1]
        shift = weights @ deviation / weights.sum()
        deviation -= shift[:, None]
        return cls(weights.sum(), values[:, 0] + shift, weights @ deviation**2)

    @classmethod
    def from_std(cls, samples: float, mean: Array, std: Array) -> "Tally":
        """Return the tally of samples with this mean and sample standard deviation."""
        return cls(samples, mean, std**2 * (samples - 1))

    def merged(self, other: "Tally") -> "Tally":
        """Combine two tallies by the pairwise update of Chan, Golub and LeVeque (1979)."""
        samples, delta = self.samples + other.samples, other.mean - self.mean
        weight = other.samples / samples
        squares = self.squares + other.squares + delta**2 * (self.samples * weight)
        return Tally(samples, self.mean + weight * delta, squares)

    @property
    def variance(self) -> Array:
        return self.squares / max(self.samples - 1, 1)

    @property
    def std(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def stderr(self) -> Array:
        """Return the standard error of the mean."""
        return np.sqrt(self.variance / self.samples)


class Histograms:
    """Streaming quantile estimates: one adaptive histogram for each of `size` values.

    The first samples become the bin edges. Each time the number of samples doubles, the edges move
    to ranks that are dense in both tails. A `lean` histogram has few edges, most of them near
    where the quantiles at `levels` may end up.

    A level is the probability of a quantile, and a rank is a position among the sorted samples.
    """

    def __init__(self, size: int, levels: Sequence[float], lean: bool = False) -> None:
        self.levels, self.lean, self.samples = np.array(levels), lean, 0
        self.edges = np.zeros((size, _edge_count(levels, lean)))
        # Each count belongs to the bin below its edge.
        self.counts = np.zeros(self.edges.shape, np.float32 if lean else float)

    @staticmethod
    def stored_values(size: int, levels: Sequence[float], lean: bool) -> float:
        """Return how many 8-byte numbers such histograms hold in memory."""
        return size * ((1.5 if lean else 2) * _edge_count(levels, lean) + 2 * len(levels))

    def add(self, values: Array) -> None:
        """Count values[field, sample, ...]."""
        flat, edge_count = (
            np.moveaxis(values, 1, -1).reshape(-1, values.shape[1]),
            self.edges.shape[1],
        )
        while flat.size:
            next_rebinning = (
                edge_count if self.samples < edge_count else 1 << self.samples.bit_length()
            )
            part, flat = np.split(flat, [next_rebinning - self.samples], axis=1)
            before, self.samples = self.samples, self.samples + part.shape[1]
            if before < edge_count:
                self.edges[:, before : self.samples] = part
                self.counts[:, max(before, 1) : self.samples] = 1
            else:
                _COUNT[self.lean](self.edges, self.counts, part.copy())
            if self.samples == edge_count:
                self.edges.sort()
            elif self.samples == next_rebinning:
                ranks = self._ranks()
                # The first and last edges stay the extremes, whatever round-off the counts have.
                read_at = np.where(ranks < next_rebinning - 1, ranks, np.inf)
                _AT_RANKS[self.lean](self.edges, self.counts, edge_count, read_at, self.edges)
                self.counts[:] = np.diff(ranks, prepend=0)

    def quantiles(self, levels: Array | None = None) -> Array:
        """Return the quantiles [level, value], by default at the histograms' own `levels`."""
        self.edges[:, : self.samples].sort()
        ranks = (self.levels if levels is None else levels) * self.samples
        if self.samples == 1:
            return np.repeat(self.edges[None, :, 0], len(ranks), axis=0)
        found, used = (
            np.empty((len(self.edges), len(ranks))),
            min(self.samples, self.edges.shape[1]),
        )
        _AT_RANKS[self.lean](self.edges, self.counts, used, ranks - 0.5, found)
        return found.T

    def shifts(self, doubt: Callable[[Array], Array]) -> Array:
        """Return how far the quantiles move if each level p changes by doubt(p), up or down.

        The result is extrapolated for levels beyond the range of the samples.
        """
        levels = self.levels.clip(0.5 / self.samples, 1 - 0.5 / self.samples)
        quantiles, shift = self.quantiles(levels), doubt(levels)
        changes = [np.abs(self.quantiles(levels + sign * shift) - quantiles) for sign in (-1, 1)]
        extrapolation = np.log(levels * (1 - levels) / (self.levels * (1 - self.levels)))
        return np.maximum(*changes) * (1 + extrapolation[:, None])

    def _ranks(self) -> Array:
        """Return the ranks to which the edges move next, where 0 is the smallest sample."""
        count, edge_count = self.samples, self.edges.shape[1]
        odds = np.geomspace(1 / count, count, 2**14 if self.lean else edge_count)
        ranks = (odds / (1 + odds) - 1 / (1 + count)) * (count + 1)
        if not self.lean:
            return ranks
        rank_std = np.sqrt(count * self.levels * (1 - self.levels)) + 1
        near = np.tanh((ranks[:, None] + 0.5 - count * self.levels) / (2 * rank_std)).mean(axis=1)
        # Edges are equally spaced in this measure. Its linear part keeps some away from the
        # levels.
        measure = near + np.linspace(0, 0.4, len(ranks))
        chosen = np.interp(np.linspace(measure[0], measure[-1], edge_count - 2), measure, ranks)
        # Each extreme gets two edges, as many samples may share it, such as a depth of 0.
        return np.concatenate([[0, 0], chosen[1:-1], [count - 1] * 2])


def _edge_count(levels: Sequence[float], lean: bool) -> int:
    return min(_FEW_EDGES, 24 + 8 * len(levels)) if lean else EDGES


def _count(edges: Array, counts: Array, values: Array) -> None:
    """Add values[row, sample] to the counts, moving the outer edges out to any new extreme."""
    last = edges.shape[1] - 1
    for row in range(len(values)):
        row_edges = edges[row]
        for value in values[row]:
            row_edges[0], row_edges[-1] = min(row_edges[0], value), max(row_edges[-1], value)
            low, high = 0, last
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if row_edges[middle] < value else (low, middle)
            # A value that many samples share has a bin without width.
            counts[row, high + (high < last and row_edges[high + 1] == value)] += 1


def _at_ranks(edges: Array, counts: Array, used: int, ranks: Array, found: Array) -> None:
    """Interpolate each histogram at the given ranks, into `found`, which may be `edges`."""
    row_edges, cumulative = np.empty(used), np.empty(used)
    for row in range(len(edges)):
        total = 0.0
        for i in range(used):
            total += counts[row, i]
            row_edges[i], cumulative[i] = edges[row, i], total
        for i in range(len(ranks)):
            low, fraction = place_among(cumulative, ranks[i])
            between = row_edges[low] + fraction * (row_edges[low + 1] - row_edges[low])
            found[row, i] = row_edges[low + 1] if fraction == 1 else between


# A kernel is compiled for one type of counts, so each pair is indexed by `lean`.
_COUNT, _AT_RANKS = ([kernel(one), kernel(one, "_lean")] for one in (_count, _at_ranks))
