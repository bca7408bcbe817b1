"""What a run records at every step: states at gauges, and the peaks of each cell.

They ride in front of the output times, as further rows of cells. So whatever a method does with a
field at a time, it does with them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.clock import reaches
from hyperuq.core.grid import GHOSTS, Mesh, Pair, Plane, Span
from hyperuq.core.model import Model, derived_fields
from hyperuq.core.pointwise import all_fields, pointwise
from hyperuq.jit.rows import Array, Arrays, State, between, componentwise, load, store


@dataclass(frozen=True)
class Records:
    gauges: Mapping[str, Any] = field(default_factory=dict)
    gauge_times: Array = field(default_factory=lambda: np.zeros(0))
    peaks: tuple[str, ...] = ()

    def rows(self, cells: int) -> int:
        return bool(self.peaks) - (-len(self.gauges) * len(self.gauge_times) // cells)

    def watch(self, system: Model, grid: Mesh, ground: Array, initial: Array) -> Any:
        """For samples that start from initial[component, sample, cell]."""
        if not self.rows(grid.cells):
            return Unwatched()
        at = np.reshape([*self.gauges.values()], (-1, len(grid.axes))).T
        cells, weights, pitch = np.zeros(len(self.gauges), int), np.zeros(at.shape), 1
        for i, axis in enumerate(grid.axes):
            place = (at[i] - axis.start) / axis.width() - 0.5
            before = np.clip(place.astype(int), 0, axis.cells - 2)
            weights[i] = np.clip(place - before, 0, 1)
            cells, pitch = cells + pitch * before, pitch * axis.cells
        gauges = np.tile(initial, self.rows(grid.cells) - bool(self.peaks))
        primitive = pointwise(system, "to_primitive", initial)
        peaks = np.stack([initial, primitive])[..., : grid.cells * bool(self.peaks)]
        pitch = grid.x.cells if isinstance(grid, Plane) else 0
        arrays = map(np.ascontiguousarray, (ground, gauges, peaks))
        return Watch(self.gauge_times, cells, weights, pitch, *arrays)

    def joined(self, system: Model, watch: "Watch", values: Array) -> Array:
        """Put the records in front of values[field, sample, time, cell]."""
        rows = []
        if self.gauges:
            fields, samples, _, cells = values.shape
            rows += [all_fields(system, watch.gauges).reshape(fields, samples, -1, cells)]
        if self.peaks:
            conserved, primitive = watch.peaks
            derived = [system.primitive.index(name) for name in derived_fields(system)]
            own = conserved[: len(conserved) - len(system.traits.carried)]
            rows += [np.concatenate([own, primitive[derived]])[:, :, None]]
        return np.concatenate([*rows, values], axis=2) if rows else values

    def split(self, statistic: Array) -> tuple[Array, Array, Array]:
        """[..., row, cell] into [..., gauge, gauge time], [..., cell] and [..., time, cell]."""
        rows, shape = self.rows(statistic.shape[-1]), (len(self.gauges), len(self.gauge_times))
        flat = statistic.reshape(*statistic.shape[:-2], -1)[..., : shape[0] * shape[1]]
        gauges = flat.reshape(*flat.shape[:-1], *shape)
        return gauges, statistic[..., rows - 1, :], statistic[..., rows:, :]


@componentwise
def _larger(one: float, other: float) -> float:
    return max(one, other)


class Unwatched(NamedTuple):
    def see(self, model: Model, rows: Arrays, share: Pair, sample: int, times: Span) -> None:
        pass


class Watch(NamedTuple):
    times: Array  # evenly spaced, but for the last
    cells: Array  # the one to the left of each gauge, and in a plane below it
    weights: Array  # [axis, gauge], of the next cell
    pitch: int  # from a cell to the next along y, or 0
    ground: Array  # see `Flow.ground`
    gauges: Array  # [component, sample, gauge and time]
    peaks: Array  # [conserved or primitive, component, sample, cell]

    def see(self, model: Model, rows: Arrays, share: Pair, sample: int, times: Span) -> None:
        """A step has led from the old rows to the new. A thread sees its share of the cells."""
        (old, new), (start, end) = rows, times
        conserved, primitive = self.peaks[0, :, sample], self.peaks[1, :, sample]
        for cell in range(share[0], min(share[1], self.peaks.shape[3])):
            u = load(model, new, GHOSTS + cell)
            store(conserved, cell, _larger(load(model, conserved, cell), u))
            store(primitive, cell, _larger(load(model, primitive, cell), model.to_primitive(u)))
        count = len(self.times) if share[0] == 0 else 0
        k = int(start / self.times[1]) if count else 0
        while k < count and reaches(end, 0.0, self.times[k]):
            later = min((self.times[k] - start) / (end - start), 1.0)
            for gauge in range(len(self.cells) if later >= 0 else 0):
                before = self.at_gauge(model, old, sample, gauge)
                after = self.at_gauge(model, new, sample, gauge)
                store(self.gauges[:, sample], gauge * count + k, between(before, after, later))
            k += 1

    def at_gauge(self, model: Model, rows: Array, sample: int, gauge: int) -> State:
        low, x, y = GHOSTS + self.cells[gauge], self.weights[0, gauge], self.weights[-1, gauge]
        high = low + self.pitch
        cells = (
            load(model, rows, low),
            load(model, rows, low + 1),
            load(model, rows, high),
            load(model, rows, high + 1),
        )
        bilinear = (1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y
        weights = model.gauge_weights(cells, bilinear, self.ground[sample, gauge])
        mean, total = cells[0], 0.0
        for k in range(4):
            if weights[k] > 0:
                mean = between(cells[k], mean, total / (total + weights[k]))
                total += weights[k]
        return mean
