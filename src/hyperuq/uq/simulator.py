"""The door between a problem and its statistics: values of the inputs go in, and rows come out.

Results are values[field, sample, row, place]. For a flow, a row is an output time or holds records,
and a place is a cell. Nothing on this side of the door knows that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers
from hyperuq.outputs import Output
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
    def outputs(self) -> Sequence[Output]:
        """The last are the fields, in the last rows."""
        return [
            Output(name, name, name, ("time", "cell"), self.shape[1:], i, 0, i)
            for i, name in enumerate(self.fields)
        ]

    def holds(self, output: Output) -> bool:
        """Whether an accuracy that names nothing is asked of it."""
        return True

    def label(self, dimension: str, index: int) -> str:
        """Words for a time or a gauge, to follow an output's title."""
        return ""

    @property
    def primary(self) -> int:
        """How many of the fields, from the first, the others are derived from."""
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

    def setup(self) -> float:
        """What a run takes beside that at any resolution, in the same unit."""
        return 0.0

    def check(self, points: Array) -> None:
        """Refuse points that `run` would, without running."""

    def relative_costs(self, points: Array) -> Array:
        """Of the runs at these points, in any unit, without running."""
        return np.ones(points.shape[1])

    def data_at(self, points: Array) -> Array:
        """[datum, sample, place]: what runs would start from, which is cheap to look at."""
        return points[:, :, None]

    def datum(self, index: int, place: int) -> str:
        """Words for one of those."""
        return "the result"

    def counted(self, output: Output, values: Array) -> Array:
        """Of an output's values[..., place], those that are results."""
        return values

    def scales(self, mean: Array) -> Array:
        """How large each field is, or can become, given mean[field, ...]."""
        return np.abs(mean).reshape(len(mean), -1).max(axis=1, initial=1e-300)

    def sizes(self, mean: Array, std: Array) -> dict[str, float]:
        """Likewise of each output, by its name."""
        scales = self.scales(mean[:, -self.outputs[-1].shape[0] :])
        return {
            one.name: max(
                1e-300 if one.unit is None else scales[one.unit],
                np.abs(one.of(mean)).max(),
                one.of(std).max(),
            )
            for one in self.outputs
        }

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        """Thresholds, and what exceeds them where one of values[field, ..., row, place] does."""
        yield thresholds, values[field]


class Levels(NamedTuple):
    """How a simulator's cost and error go with its resolution."""

    resolution: int
    dimensions: int  # the cost grows as the resolution to the power of one more
    observed_orders: tuple[float, float]  # the range of those at which the error falls
    first: int  # where a search starts
    coarsest: int  # where a multilevel method ends
    price: float = 1.0  # of a unit of its cost, to compare with that of its `rival`


class Refinable(Simulator):
    """One with an error of its own, which falls as its resolution grows."""

    @property
    def levels(self) -> Levels:
        raise NotImplementedError

    def at(self, resolution: int) -> Self:
        raise NotImplementedError

    def rival(self) -> Self | None:
        """One of a higher order for the same problem."""
        return None

    def monotone(self) -> Self | None:
        """One for the same problem that does not overshoot, unless this is such a one."""
        return None

    def has_fronts(self, mean: Array) -> bool:
        """Whether a solution with this mean may run into empty cells, where every level lags."""
        return False

    def behind_fronts(self, mean: Array) -> Self | None:
        """One that reads its gauges where they would be if no front lagged, if that differs."""
        return None

    def taken_from(self, other: Self, values: Array) -> Array:
        """The values[..., place] of another resolution, at this one's places."""
        return values

    def laid_out_from(self, other: Self, values: Array) -> Array:
        """Likewise, all its values[field, ..., row, place]."""
        found = np.zeros((*values.shape[:-2], *self.shape[1:]))
        for ours, theirs in zip(self.outputs, other.outputs, strict=True):
            own = theirs.within(values[theirs.field])
            own = self.taken_from(other, own) if ours.on_grid else own
            ours.stretch(found[ours.field])[:] = own.reshape(*values.shape[1:-2], -1)
        return found

    def axes_of(self, values: Array) -> Array:
        """A view of values[..., place] as [line, places along each axis]."""
        return values.reshape(-1, values.shape[-1])

    def unresolved(self, thorough: bool) -> str:
        """A feature of the data that this resolution loses, if there is one."""
        return ""

    def typical_size(self) -> float:
        """Of the largest primary field."""
        return float(self.scales(self.run(self.joint.at_quantiles(0.5))[0])[: self.primary].max())

    def is_small(self, statistics: Array) -> bool:
        """Whether lower resolutions would tell little of the error of statistics[..., place]."""
        return self.levels.resolution < 8

    def neighbour(self, resolution: int) -> Self:
        """Another level, to compare with."""
        return self.at(resolution)
