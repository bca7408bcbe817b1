"""The interface between a problem and its statistics: input values go in, and outputs come out.

A simulator returns values[field, sample, row, cell]. For a flow, a row is an output time, or holds
other outputs such as gauges and peaks (see outputs.py). The `uq` package treats rows and cells as
plain array axes, so it serves any function of the inputs.

Points are values of the independent random variables that define the inputs. An output is a field,
its gauge series or peaks, or a user's quantity. A level is a simulator at one resolution.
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

ROUND_OFF = 1e-11  # a smaller fraction of a field's scale counts as round-off


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """A deterministic function of the uncertain inputs.

    A subclass must define `fields` and `run`. The other defaults suit a cheap function that
    returns one number for each field.
    """

    joint: Joint
    workers: Workers = field(default_factory=Workers)

    @property
    def fields(self) -> tuple[str, ...]:
        """Return the names of the fields, such as the density."""
        raise NotImplementedError

    def run(self, points: Array) -> tuple[Array, int]:
        """Return the values at points[variable, sample], and the most time steps of any sample.

        An implementation must add its cost to the count that `workers` keeps.
        """
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, int, int]:
        """Return the shape of one sample's values: fields, rows and cells."""
        return len(self.fields), 1, 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def outputs(self) -> Sequence[Output]:
        """Return all outputs. The fields themselves come last, and occupy the last rows."""
        return [
            Output(name, name, name, ("time", "cell"), self.shape[1:], i, 0, i)
            for i, name in enumerate(self.fields)
        ]

    def is_main_output(self, output: Output) -> bool:
        """Tell whether a plain numeric `accuracy`, which names no outputs, applies to this one."""
        return True

    def label(self, dimension: str, index: int) -> str:
        """Return a phrase for a time or a gauge, to follow an output's title in a message."""
        return ""

    @property
    def primary(self) -> int:
        """Return the number of leading fields from which the others are derived."""
        return len(self.fields)

    @property
    def batch_size(self) -> int:
        """Return the largest number of samples to pass to one call of `run`."""
        return 1024

    def shares_threads(self, samples: int) -> bool:
        """Tell whether this many samples are best run one after another, each on all threads."""
        return False

    def cost(self) -> float:
        """Return the cost of one run, in the unit that `run` counts (cell updates for a flow)."""
        return 1.0

    def setup(self) -> float:
        """Return the overhead of one run at any resolution, in the unit of `cost`."""
        return 0.0

    def check(self, points: Array) -> None:
        """Raise the InputError that `run` would raise for these points, without running."""

    def relative_costs(self, points: Array) -> Array:
        """Estimate the costs of runs at these points, in any unit, without running."""
        return np.ones(points.shape[1])

    def data_at(self, points: Array) -> Array:
        """Return the problem's data at these points, as [data field, sample, position].

        The data are what is known without a run, such as initial values, so they are cheap.
        """
        return points[:, :, None]

    def datum(self, index: int, place: int) -> str:
        """Describe one data field and position of `data_at`, for a message."""
        return "the result"

    def counted(self, output: Output, values: Array) -> Array:
        """Return an output's values[..., cell] without cells that hold no result, as in walls."""
        return values

    def scales(self, mean: Array) -> Array:
        """Return the magnitude that each field has or can reach, given mean[field, ...]."""
        return np.abs(mean).reshape(len(mean), -1).max(axis=1, initial=1e-300)

    def sizes(self, mean: Array, std: Array) -> dict[str, float]:
        """Return the magnitude of each output, by its name."""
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
        """Yield pairs of thresholds and the values to compare with them, for one field.

        A subclass may substitute an equivalent pair: one that exceeds its threshold exactly where
        values[field, ..., row, cell] exceeds the given one.
        """
        yield thresholds, values[field]


class Levels(NamedTuple):
    """A simulator's resolution, and how its cost and discretisation error depend on it."""

    resolution: int
    dimensions: int  # the cost grows as resolution ** (dimensions + 1)
    observed_orders: tuple[float, float]  # the range of convergence orders to expect
    first: int  # the resolution at which a search for an accuracy starts
    coarsest: int  # the coarsest resolution of a multilevel method
    price: float = 1.0  # the time for a unit of `cost`, to compare with its `high_order`


class Refinable(Simulator):
    """A simulator with a discretisation error, which falls as its resolution grows."""

    @property
    def levels(self) -> Levels:
        raise NotImplementedError

    def at(self, resolution: int) -> Self:
        """Return the same simulator at another resolution."""
        raise NotImplementedError

    def high_order(self) -> Self | None:
        """Return a simulator of the same problem with a higher-order scheme, if there is one."""
        return None

    def monotone(self) -> Self | None:
        """Return a simulator of the same problem that does not overshoot; None if this is one."""
        return None

    def second_order(self) -> Self | None:
        """Return a second-order simulator of the same problem; None unless this is first-order."""
        return None

    def has_fronts(self, mean: Array) -> bool:
        """Tell whether a solution with this mean may have a front into a dry bed or a vacuum.

        Such a front lags behind the true one on every grid.
        """
        return False

    def behind_fronts(self, mean: Array) -> Self | None:
        """Return a simulator whose gauges are moved to make up for the lag of such fronts.

        Returns None if no gauge would move.
        """
        return None

    def taken_from(self, other: Self, values: Array) -> Array:
        """Transfer values[..., cell] from the grid of `other` to this simulator's grid."""
        return values

    def laid_out_from(self, other: Self, values: Array) -> Array:
        """Transfer all outputs, values[field, ..., row, cell], from `other` to this grid."""
        transferred = np.zeros((*values.shape[:-2], *self.shape[1:]))
        for output, other_output in zip(self.outputs, other.outputs, strict=True):
            part = other_output.within(values[other_output.field])
            part = self.taken_from(other, part) if output.on_grid else part
            output.stretch(transferred[output.field])[:] = part.reshape(*values.shape[1:-2], -1)
        return transferred

    def admissible_change(self, mean: Array, change: Array) -> Array:
        """Return as much of a change to mean[field, row, cell] as leaves its states admissible."""
        return change

    def axes_of(self, values: Array) -> Array:
        """Return a view of values[..., cell] as [flattened rest, one axis for each direction]."""
        return values.reshape(-1, values.shape[-1])

    def unresolved(self, thorough: bool) -> str:
        """Describe a feature of the data that this grid does not resolve, or return ""."""
        return ""

    def typical_size(self) -> float:
        """Return the magnitude of the largest primary field, at the medians of the inputs."""
        return float(self.scales(self.run(self.joint.at_quantiles(0.5))[0])[: self.primary].max())

    def is_small(self, statistics: Array) -> bool:
        """Tell whether coarser grids would say little of the error of statistics[..., cell]."""
        return self.levels.resolution < 8

    def neighbour(self, resolution: int) -> Self:
        """Return the simulator at another resolution, set up for estimating this one's error."""
        return self.at(resolution)
