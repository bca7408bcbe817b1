"""A flow as a Simulator."""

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
from hyperuq.registry import MONOTONE_SCHEME, SCHEMES, SMOOTH_SCHEME
from hyperuq.uq.design import even_points
from hyperuq.uq.method import Task
from hyperuq.uq.simulator import ROUND_OFF, Levels, Refinable

_BATCH_CELLS = 2**17  # enough that the Python around a batch does not count
_SETUP_SECONDS = 5e-4  # for the averages of a small grid; an open end takes twice that
_FEWEST_CELLS = 24  # with fewer, a grid is compared with finer ones
_FIRST_CELLS = 64  # of a search in one dimension; fewer would tell little of the error
_COARSEST_CELLS = {1: 50, 2: 24}  # by dimension: coarser levels differ too much to pay
_EMPTY = 0.01  # of the largest depth or density
_DATA_CELLS = {1: 100, 2: 24}  # by dimension: enough to see where the data vary


@dataclass(frozen=True, kw_only=True)
class FlowSimulator(Refinable):
    flow: Flow
    # In place of `run_samples`, such as to take runs from files.
    runner: Callable[[Flow, Workers, Array], tuple[Array, Array]] | None = None
    # Parses formulas in the problem's coordinates, inputs and tables: (key, texts, *more names).
    read_formulas: Callable[..., dict[str, Any]] = field(default=lambda *_: {}, compare=False)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """For users' methods, through their `Task`."""
            return getattr(object.__getattribute__(self, "flow"), name)

    @property
    def fields(self) -> tuple[str, ...]:
        return self.flow.fields

    def run(self, points: Array) -> tuple[Array, int]:
        values, steps = (self.runner or run_samples)(self.flow, self.workers, points)
        most = int(steps.max(initial=0))
        self.workers.count(self.flow.cell_updates(points.shape[1], most))
        return values, most

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.fields), self.flow.rows, self.flow.grid.cells

    @property
    def outputs(self) -> list[Output]:
        return [one.output for one in self.flow.recorded if one.is_shown]

    def holds(self, output: Output) -> bool:
        """A derived field, such as a velocity beside a dry bed, only where it is asked for."""
        is_peak = output.subject in self.flow.records.peaks and output.name.endswith("_peak")
        is_main = output.field < self.primary or output.subject == self.flow.level
        return output.is_quantity or is_peak or is_main

    def label(self, dimension: str, index: int) -> str:
        if dimension == "gauge":
            return f" at {list(self.flow.records.gauges)[index]}"
        return f" at t = {self.flow.start + self.flow.times[index]:g}" * (len(self.flow.times) > 1)

    @property
    def primary(self) -> int:
        return len(self.flow.model.conserved)

    @property
    def batch_size(self) -> int:
        flow, joint = self.flow, self.joint
        tables = flow.boundary.size(flow.grid) + 4 * len(joint.variables)
        tables += 400 * len(joint.random_fields)
        cells = flow.grid.cells * flow.rows * (8 if flow.dimensions > 1 else 1)
        return max(1, _BATCH_CELLS // (cells + tables // 4))

    def shares_threads(self, samples: int) -> bool:
        few = samples < 4 * self.workers.threads
        return self.flow.dimensions > 1 and (few or self.flow.grid.cells > _BATCH_CELLS)

    def cost(self) -> float:
        """From a run at the inputs' medians, on a grid a quarter as fine."""
        coarse = self.at(max(self.flow.resolution // 4, 2))
        steps = coarse.run(self.joint.at_quantiles(0.5))[1]
        return self.flow.cell_updates(1, steps * self.flow.resolution // coarse.flow.resolution)

    def setup(self) -> float:
        ends = [axis.kind(side) for axis in self.flow.grid.axes for side in range(2)]
        averaging = 1 + self.flow.grid.cells / 1000 if self.flow.averaged else 0.1
        seconds = _SETUP_SECONDS * (averaging + 2 * ends.count(OPEN))
        return seconds / self.flow.cpu_seconds(1)

    def check(self, points: Array) -> None:
        self.flow.initial_states(points)

    def relative_costs(self, points: Array) -> Array:
        """One more than the times that the fastest initial wave crosses the domain."""
        flow = self.flow.on_grid(self.levels.first)
        speeds = wave_speeds(flow.system, flow.initial_states(points)).max(axis=-1)
        return 1 + speeds * flow.times[-1] / (flow.resolution * flow.finest.width())

    def data_at(self, points: Array) -> Array:
        flow, sides, places = self.flow, self.flow.data.boundary, self._data_places()
        given = np.nan_to_num(flow.data.given(points, *places), posinf=0, neginf=0)
        if not any([*sides, flow.data.in_run]):
            return given
        times = np.linspace(0, flow.times[-1], len(places[0]))
        in_run = list(flow.data.timing.values(points, np.tile(times, (points.shape[1], 1))))
        at_ends = flow.boundary.at(points, times, [1] * len(sides))[list(map(bool, sides))]
        return np.concatenate([given, np.reshape(in_run, (-1, *given.shape[1:])), *at_ends])

    def _data_places(self) -> list[Array]:
        """In a plane they form no rows, all of which a straight jump would cross at once."""
        flow = self.flow
        places = flow.on_grid(min(flow.resolution, _DATA_CELLS[flow.dimensions])).grid.places
        if flow.dimensions == 1:
            return places
        shares = even_points(len(places[0]), 2)
        return [
            x.start + (x.end - x.start) * at for x, at in zip(flow.grid.axes, shares, strict=True)
        ]

    def datum(self, index: int, place: int) -> str:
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
        solids = self.flow.solids
        return values[..., ~solids.mask] if solids and output.on_grid else values

    def scales(self, mean: Array) -> Array:
        states = mean[: self.primary].reshape(self.primary, -1)
        if not np.isfinite(wave_speeds(self.flow.model, states)).any():  # as from `formula`
            return super().scales(mean)
        return self.flow.scales(states)

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        return self.flow.exceeding(field, thresholds, values)

    @property
    def levels(self) -> Levels:
        flow, scheme, dimensions = self.flow, self.flow.scheme.traits, self.flow.dimensions
        oblong = min(flow.resolution / min(flow.grid.shape), 20)
        first = 4 * math.ceil(max(_FIRST_CELLS / dimensions, 12 * oblong) / 4)
        ends = first, _COARSEST_CELLS[dimensions]
        return Levels(
            flow.resolution, dimensions, scheme.observed_orders, *ends, scheme.nanoseconds
        )

    def at(self, resolution: int) -> Self:
        return replace(self, flow=self.flow.on_grid(resolution))

    def rival(self) -> Self | None:
        try:
            return replace(self, flow=with_scheme(self.flow, SMOOTH_SCHEME).checked())
        except NotApplicableError:
            return None

    def monotone(self) -> Self | None:
        if self.flow.scheme.traits.order == 1:
            return None
        return replace(self, flow=with_scheme(self.flow, MONOTONE_SCHEME))

    def has_fronts(self, mean: Array) -> bool:
        """Whether there is a dry bed or a near vacuum, at the start or at the end."""
        initial = self.flow.initial_states(self.joint.at_quantiles(0.5))[0]
        return any(one.min() < _EMPTY * one.max() for one in np.abs([initial[0], mean[0, -1]]))

    def behind_fronts(self, mean: Array) -> Self | None:
        flow = self.flow.behind_fronts(mean)
        return replace(self, flow=flow) if flow else None

    def taken_from(self, other: Self, values: Array) -> Array:
        finer = self.flow.resolution > other.flow.resolution
        shapes = other.flow.grid.shape, self.flow.grid.shape
        return transferred(values, *shapes, finer, self.flow.scheme.traits.point_values)

    def axes_of(self, values: Array) -> Array:
        return values.reshape(-1, *self.flow.grid.shape)

    def unresolved(self, thorough: bool) -> str:
        return unresolved(self.flow, thorough)

    def is_small(self, statistics: Array) -> bool:
        """A channel may have few cells across it, if nothing varies that way."""
        shape, cells = self.flow.grid.shape, self.flow.resolution
        across = np.ptp(self.axes_of(statistics), axis=1 + int(np.argmin(shape)))
        uniform = across.max() <= ROUND_OFF * np.abs(statistics).max()
        return cells < _FEWEST_CELLS or not (min(shape) >= _FEWEST_CELLS // 2 or uniform)

    def neighbour(self, resolution: int) -> Self:
        """Averages also see data that fall between the run's points."""
        return replace(self, flow=replace(self.flow.on_grid(max(resolution, 2)), averaged=True))

    def typical_size(self) -> float:
        states = self.flow.initial_states(self.joint.at_quantiles(0.5))
        return float(self.scales(states)[: self.primary].max())


def with_scheme(flow: Flow, name: str) -> Flow:
    """With the default options, unless it has that scheme already."""
    if name == flow.scheme.name:
        return flow
    scheme = SCHEMES[name]()
    return replace(flow, scheme=scheme, grid=grid_of(flow.grid.axes, cfl=scheme.traits.default_cfl))


class WithoutSteps(FlowSimulator):
    """For a `runner` that evaluates a known solution."""

    def cost(self) -> float:
        return self.flow.cell_updates(1, 0)


def simulator_of(task: Task) -> FlowSimulator:
    assert isinstance(task.simulator, FlowSimulator)
    return task.simulator


def flow_of(task: Task) -> Flow:
    return simulator_of(task).flow
