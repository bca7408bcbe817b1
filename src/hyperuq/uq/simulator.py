"""The door between a problem and its statistics: values of the inputs go in, and rows come out.

Results are values[field, sample, row, place]. For a flow, a row is an output time or holds records,
and a place is a cell. Nothing on this side of the door knows that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers
from hyperuq.uq.inputs.joint import Joint

ROUND_OFF = 1e-11  # of the scale of a field


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """A subclass needs `fields` and `run`. The rest suits a cheap function that gives numbers."""

    joint: Joint
    workers: Workers = field(default_factory=Workers)

    @property
    def fields(self) -> tuple[str, ...]:
        raise NotImplementedError

    def run(self, points: Array) -> tuple[Array, int]:
        """For points[variable, sample]: the values, and the most steps that a sample took.

        It counts its cost with the workers.
        """
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of a sample's values: fields, rows and places."""
        return len(self.fields), 1, 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def primary(self) -> int:
        """How many of the fields, from the first, are held to an accuracy."""
        return len(self.fields)

    @property
    def batch_size(self) -> int:
        return 1024

    def shares_threads(self, samples: int) -> bool:
        """Whether so many are better run in turn, with all threads each."""
        return False

    def cost(self) -> float:
        """Of a run, in the unit that `run` counts in."""
        return 1.0

    def check(self, points: Array) -> None:
        """Refuse points that `run` would, without running."""

    def data_at(self, points: Array) -> Array:
        """[datum, sample, place]: what runs would start from, which is cheap to look at."""
        return points[:, :, None]

    def scales(self, mean: Array) -> Array:
        """How large each field is, or can become, given mean[field, ...]."""
        return np.abs(mean).reshape(len(mean), -1).max(axis=1, initial=1e-300)

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        """Thresholds, and what exceeds them where one of values[field, ..., row, place] does."""
        yield thresholds, values[field]

    def final(self) -> Self:
        """One that gives just the last row, if that is cheaper."""
        return self


class Levels(NamedTuple):
    """How a simulator's cost and error go with its resolution."""

    resolution: int
    dimensions: int  # the cost grows as the resolution to the power of one more
    observed_orders: tuple[float, float]  # the range of those at which the error falls
    first: int  # where a search starts
    coarsest: int  # where a multilevel method ends
    fixed_rows: str = ""  # what it gives that `taken_from` cannot move


class Refinable(Simulator):
    """One with an error of its own, which falls as its resolution grows."""

    @property
    def levels(self) -> Levels:
        raise NotImplementedError

    def at(self, resolution: int) -> Self:
        raise NotImplementedError

    def taken_from(self, other: Self, values: Array) -> Array:
        """The values[..., place] of another resolution, at this one's places."""
        return values

    def typical_size(self) -> float:
        """Of the largest primary field."""
        return float(self.scales(self.run(self.joint.at_quantiles(0.5))[0])[: self.primary].max())

    def neighbours(self, statistics: Array) -> list[Self]:
        """Two levels for Richardson's extrapolation of statistics[..., place], the nearer first."""
        return [self.at(self.levels.resolution // step) for step in (2, 4)]
