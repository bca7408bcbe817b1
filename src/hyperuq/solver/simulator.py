"""The finite volume solver behind the `Simulator` interface, through which methods run samples.

Results are values[field, sample, row, cell]. The last rows are the output times, and those before
them store gauges, peaks and quantities.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hyperuq.core.grid import OPEN, SIDES, grid_of
from hyperuq.core.pointwise import wave_speeds
from hyperuq.errors import NotApplicableError, listed
from hyperuq.flows.data.averaging import transferred
from hyperuq.flows.data.features import unresolved
from hyperuq.flows.flow import Flow
from hyperuq.flows.samples import run_samples
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers
from hyperuq.outputs import Output
from hyperuq.registry import MONOTONE_SCHEME, SCHEMES, SHARP_SCHEME, SMOOTH_SCHEME
from hyperuq.uq.design import even_points
from hyperuq.uq.method import Task
from hyperuq.uq.simulator import ROUND_OFF, Levels, Refinable

_BATCH_CELLS = 2**17  # enough that Python's overhead for a batch is negligible
_SETUP_SECONDS = 5e-4  # for the averages of a small grid; an open boundary takes twice that
_FEWEST_CELLS = 24  # with fewer, a grid is compared with finer ones
_FIRST_CELLS = 64  # where a search starts in 1-D; fewer would tell little of the error
_COARSEST_CELLS = {1: 50, 2: 24}  # by dimension: coarser levels differ too much to pay
_EMPTY = 0.01  # of the largest depth or density: less counts as a dry bed or a vacuum
_DATA_CELLS = {1: 100, 2: 24}  # by dimension: enough to see where the data vary


@dataclass(frozen=True, kw_only=True)
class FlowSimulator(Refinable):
    """A flow problem as a `Simulator`, which can be refined by changing its grid."""

    flow: Flow
    # Replaces `run_samples`, for example to read the runs from files.
    runner: Callable[[Flow, Workers, Array], tuple[Array, Array]] | None = None
    # Parses formulas in the problem's coordinates, inputs and tables: (key, texts, *more names).
    read_formulas: Callable[..., dict[str, Any]] = field(default=lambda *_: {}, compare=False)

    @property
    def times(self) -> Array:
        return self.flow.times

    @property
    def fields(self) -> tuple[str, ...]:
        return self.flow.fields

    def run(self, points: Array) -> tuple[Array, int]:
        """Solve for points[variable, sample]. Return the values and the largest step count."""
        values, steps = (self.runner or run_samples)(self.flow, self.workers, points)
        max_steps = int(steps.max(initial=0))
        self.workers.count(self.flow.cell_updates(points.shape[1], max_steps))
        return values, max_steps

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.fields), self.flow.rows, self.flow.grid.cells

    @property
    def outputs(self) -> list[Output]:
        return [one.output for one in self.flow.recorded if one.is_shown]

    def is_main_output(self, output: Output) -> bool:
        """Tell whether an `accuracy` that names no output applies to this one.

        A derived field, such as a velocity beside a dry bed, counts only where it is asked for.
        """
        is_peak = output.subject in self.flow.records.peaks and output.name.endswith("_peak")
        is_main = output.field < self.primary or output.subject == self.flow.level
        return output.is_quantity or is_peak or is_main

    def label(self, dimension: str, index: int) -> str:
        """Return the words that name a gauge or an output time in a message."""
        if dimension == "gauge":
            return f" at {list(self.flow.records.gauges)[index]}"
        return f" at t = {self.flow.start + self.flow.times[index]:g}" * (len(self.flow.times) > 1)

    @property
    def primary(self) -> int:
        """Return the number of conserved fields, from which the others are derived."""
        return len(self.flow.model.conserved)

    @property
    def batch_size(self) -> int:
        flow, joint = self.flow, self.joint
        tables = flow.boundary.size(flow.grid) + 4 * len(joint.variables)
        tables += 400 * len(joint.random_fields)
        cells = flow.grid.cells * flow.rows * (8 if flow.dimensions > 1 else 1)
        return max(1, _BATCH_CELLS // (cells + tables // 4))

    def shares_threads(self, samples: int) -> bool:
        """Tell whether so many samples are better run in turn, each with all threads."""
        few = samples < 4 * self.workers.threads
        return self.flow.dimensions > 1 and (few or self.flow.grid.cells > _BATCH_CELLS)

    def cost(self) -> float:
        """Estimate a run's cell updates, from one at the medians on a grid a quarter as fine."""
        coarse = self.at(max(self.flow.resolution // 4, 2))
        steps = coarse.run(self.joint.at_quantiles(0.5))[1]
        return self.flow.cell_updates(1, steps * self.flow.resolution // coarse.flow.resolution)

    def setup(self) -> float:
        """Estimate the cost of setting up a run, in cell updates."""
        kinds = [axis.kind(side) for axis in self.flow.grid.axes for side in range(2)]
        averaging = 1 + self.flow.grid.cells / 1000 if self.flow.averaged else 0.1
        seconds = _SETUP_SECONDS * (averaging + 2 * kinds.count(OPEN))
        return seconds / self.flow.cpu_seconds(1)

    def check(self, points: Array) -> None:
        """Refuse points whose initial states are not admissible."""
        self.flow.initial_states(points)

    def relative_costs(self, points: Array) -> Array:
        """Return 1 plus the number of times that the fastest initial wave crosses the domain."""
        flow = self.flow.on_grid(self.levels.first)
        speeds = wave_speeds(flow.system, flow.initial_states(points)).max(axis=-1)
        return 1 + speeds * flow.times[-1] / (flow.resolution * flow.finest.width())

    def data_at(self, points: Array) -> Array:
        """Return the problem's data[datum, sample, place], for the resolution check.

        Initial fields and parameters are sampled in space. Time-dependent parameters, inflows and
        boundary values follow, sampled at as many times.
        """
        flow, sides, places = self.flow, self.flow.data.boundary, self._data_places()
        given = np.nan_to_num(flow.data.given(points, *places), posinf=0, neginf=0)
        if not any([*sides, flow.data.in_run]):
            return given
        times = np.linspace(0, flow.times[-1], len(places[0]))
        in_run = list(flow.data.timing.values(points, np.tile(times, (points.shape[1], 1))))
        prescribed = flow.boundary.at(points, times, [1] * len(sides))[list(map(bool, sides))]
        return np.concatenate([given, np.reshape(in_run, (-1, *given.shape[1:])), *prescribed])

    def _data_places(self) -> list[Array]:
        """Return the places at which `data_at` samples the data.

        In 2-D they are scattered, as a straight jump would cross a whole row of a grid at once.
        """
        flow = self.flow
        places = flow.on_grid(min(flow.resolution, _DATA_CELLS[flow.dimensions])).grid.places
        if flow.dimensions == 1:
            return places
        shares = even_points(len(places[0]), 2)
        return [
            x.start + (x.end - x.start) * at for x, at in zip(flow.grid.axes, shares, strict=True)
        ]

    def datum(self, index: int, place: int) -> str:
        """Return the words that name an entry of `data_at` in a message."""
        names, places = self.flow.data.keys, self._data_places()
        if index < len(names):
            return (
                f"{names[index]} near {listed('xy'[: len(places)], [at[place] for at in places])}"
            )
        data, time = self.flow.data, self.flow.times[-1] * place / (len(places[0]) - 1)
        names += [key for key, *_ in data.timing.formulas]
        for side, given in zip(SIDES, data.boundary, strict=False):
            names += [f"boundary.{side}"] * len(data.initial) * bool(given)
        return f"{names[index]} near t = {self.flow.start + time:.6g}"

    def counted(self, output: Output, values: Array) -> Array:
        """Return an output's values[..., cell] without the solid cells."""
        solids = self.flow.solids
        return values[..., ~solids.mask] if solids and output.on_grid else values

    def scales(self, mean: Array) -> Array:
        """Return how large each field is, or can become, given mean[field, ...]."""
        states = mean[: self.primary].reshape(self.primary, -1)
        if not np.isfinite(wave_speeds(self.flow.model, states)).any():  # as from `formula`
            return super().scales(mean)
        return self.flow.scales(states)

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        return self.flow.exceeding(field, thresholds, values)

    @property
    def levels(self) -> Levels:
        """Return how cost and error depend on the resolution, and the grids to start from."""
        flow, scheme, dimensions = self.flow, self.flow.scheme.traits, self.flow.dimensions
        aspect_ratio = min(flow.resolution / min(flow.grid.shape), 20)
        first = 4 * math.ceil(max(_FIRST_CELLS / dimensions, 12 * aspect_ratio) / 4)
        limits = first, _COARSEST_CELLS[dimensions]
        return Levels(
            flow.resolution, dimensions, scheme.observed_orders, *limits, scheme.nanoseconds
        )

    def at(self, resolution: int) -> Self:
        return replace(self, flow=self.flow.on_grid(resolution))

    def high_order(self) -> Self | None:
        """Return the same problem with the high-order scheme, or None if that does not apply."""
        try:
            return replace(self, flow=with_scheme(self.flow, SMOOTH_SCHEME).checked())
        except NotApplicableError:
            return None

    def monotone(self) -> Self | None:
        """Return the same problem with a first-order scheme, or None if it already has one."""
        if self.flow.scheme.traits.order == 1:
            return None
        return replace(self, flow=with_scheme(self.flow, MONOTONE_SCHEME))

    def second_order(self) -> Self | None:
        """Return the same problem with the second-order scheme, if its own is of first order."""
        if self.flow.scheme.traits.order > 1:
            return None
        return replace(self, flow=replace(with_scheme(self.flow, SHARP_SCHEME), averaged=True))

    def has_fronts(self, mean: Array) -> bool:
        """Tell whether there is a dry bed or a near vacuum, at the initial or the final time."""
        initial = self.flow.initial_states(self.joint.at_quantiles(0.5))[0]
        return any(one.min() < _EMPTY * one.max() for one in np.abs([initial[0], mean[0, -1]]))

    def behind_fronts(self, mean: Array) -> Self | None:
        """Return the problem with gauges moved upstream by a wet-dry front's lag, or None."""
        flow = self.flow.behind_fronts(mean)
        return replace(self, flow=flow) if flow else None

    def taken_from(self, other: Self, values: Array) -> Array:
        """Transfer values[..., cell] from the other simulator's grid to this one's."""
        finer = self.flow.resolution > other.flow.resolution
        shapes = other.flow.grid.shape, self.flow.grid.shape
        return transferred(values, *shapes, finer, self.flow.scheme.traits.point_values)

    def admissible_change(self, mean: Array, change: Array) -> Array:
        """Return the change to mean[field, row, cell], but none where it is not admissible.

        Two fields with a fixed difference, as surface and depth have, both take the smaller change.
        """
        change, times = change.copy(), len(self.times)
        of_fields = change[:, -times:]
        for names in self.flow.fixed_maps().values():
            pair = [self.fields.index(name) for name in names]
            of_fields[pair] = np.median([*of_fields[pair], 0 * of_fields[0]], axis=0)
        states = (mean[:, -times:] + of_fields)[: self.primary]
        of_fields *= np.isfinite(wave_speeds(self.flow.model, states))
        return change

    def axes_of(self, values: Array) -> Array:
        """Reshape values[..., cell] to [index, x] in 1-D, or [index, y, x] in 2-D."""
        return values.reshape(-1, *self.flow.grid.shape)

    def unresolved(self, thorough: bool) -> str:
        """Return a warning about a feature of the data that the grid does not resolve, or ""."""
        return unresolved(self.flow, thorough, self.workers)

    def is_small(self, statistics: Array) -> bool:
        """Tell whether the grid has too few cells for coarser ones to reveal its error.

        A channel may have few cells across it, if nothing varies in that direction.
        """
        shape, cells = self.flow.grid.shape, self.flow.resolution
        across = np.ptp(self.axes_of(statistics), axis=1 + int(np.argmin(shape)))
        uniform = across.max() <= ROUND_OFF * np.abs(statistics).max()
        return cells < _FEWEST_CELLS or not (min(shape) >= _FEWEST_CELLS // 2 or uniform)

    def neighbour(self, resolution: int) -> Self:
        """Return the problem on another grid, to compare with in an error estimate.

        It starts from cell averages, which also see data that fall between the run's cell centres.
        """
        return replace(self, flow=replace(self.flow.on_grid(max(resolution, 2)), averaged=True))

    def typical_size(self) -> float:
        """Return the scale of the largest conserved field, from the data at the inputs' medians."""
        states = self.flow.initial_states(self.joint.at_quantiles(0.5))
        return float(self.scales(states)[: self.primary].max())


def with_scheme(flow: Flow, name: str) -> Flow:
    """Return the flow with the named scheme and its default options, unless it has that scheme."""
    if name == flow.scheme.name:
        return flow
    scheme = SCHEMES[name]()
    return replace(flow, scheme=scheme, grid=grid_of(flow.grid.axes, cfl=scheme.traits.default_cfl))


class WithoutSteps(FlowSimulator):
    """A simulator whose `runner` evaluates a known solution, and so takes no time steps."""

    def cost(self) -> float:
        return self.flow.cell_updates(1, 0)


class FlowTask(Task):
    """The task of a flow problem. The library itself reaches the flow by `flow_of`."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Serve users' methods that read `task.grid` or the like, as they always could."""
            simulator = object.__getattribute__(self, "simulator")
            return getattr(simulator if hasattr(simulator, name) else simulator.flow, name)


def simulator_of(task: Task) -> FlowSimulator:
    assert isinstance(task.simulator, FlowSimulator)
    return task.simulator


def flow_of(task: Task) -> Flow:
    return simulator_of(task).flow
