"""Gauges and peaks. They ride in front of the output times, as further rows of cells.

So whatever a method does with a field at a time, it does with them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyperuq.chaos.joint import Draw
from hyperuq.compiled.rows import Array
from hyperuq.methods.data import Data, coordinates
from hyperuq.methods.shores import is_wet, water_level
from hyperuq.models.interface import carried_by, derived_fields
from hyperuq.models.pointwise import all_fields, pointwise
from hyperuq.schemes.grid import Grid, Plane, cell_width, shape_of
from hyperuq.schemes.watch import Unwatched, Watch


@dataclass(frozen=True)
class Records:
    gauges: Mapping[str, Any] = field(default_factory=dict)
    gauge_times: Array = field(default_factory=lambda: np.zeros(0))
    peaks: tuple[str, ...] = ()

    def rows(self, cells: int) -> int:
        return bool(self.peaks) - (-len(self.gauges) * len(self.gauge_times) // cells)

    def watch(self, data: Data, grid: Grid | Plane, points: Array, initial: Array) -> Any:
        """For samples that start from initial[component, sample, cell]."""
        if not self.rows(grid.cells):
            return Unwatched()
        at = np.reshape([*self.gauges.values()], (-1, len(grid.axes))).T
        cells, weights, pitch = np.zeros(len(self.gauges), int), np.zeros(at.shape), 1
        for i, axis in enumerate(grid.axes):
            place = (at[i] - axis.start) / cell_width(axis) - 0.5
            before = np.clip(place.astype(int), 0, axis.cells - 2)
            weights[i] = np.clip(place - before, 0, 1)
            cells, pitch = cells + pitch * before, pitch * axis.cells
        gauges = np.tile(initial, self.rows(grid.cells) - bool(self.peaks))
        start = initial if self.peaks else initial[..., :0]
        peaks = np.stack(
            [start, pointwise(data.system, "to_primitive", initial)[..., : start.shape[-1]]]
        )
        pitch = grid.x.cells if isinstance(grid, Plane) else 0
        ground = np.zeros((points.shape[1], len(self.gauges)))
        if data.on_bed and self.gauges:
            draw = Draw(data.joint, points).at(np.arange(len(ground)), *at)
            ground[:] = data.parameters["bed"](draw, **coordinates(at))
        arrays = map(np.ascontiguousarray, (ground, gauges, peaks))
        return Watch(self.gauge_times, cells, weights, pitch, *arrays)

    def joined(self, data: Data, grid: Grid | Plane, watch: Any, values: Array) -> Array:
        """Put the records in front of values[field, sample, time, cell]."""
        rows, system = [], data.system
        if self.gauges:
            rows += [
                all_fields(system, watch.gauges).reshape(*values.shape[:2], -1, values.shape[3])
            ]
        if self.peaks:
            conserved, primitive = watch.peaks
            derived = [system.primitive.index(name) for name in derived_fields(system)]
            own = conserved[: len(conserved) - len(carried_by(system))]
            peaks = np.concatenate([own, primitive[derived]])[:, :, None]
            if data.on_bed:
                wet = is_wet(peaks[0], data.model.dry_depth)
                peaks[-1] = water_level(peaks[-1], wet, shape_of(grid))
            rows += [peaks]
        return np.concatenate([*rows, values], axis=2) if rows else values

    def split(self, statistic: Array) -> tuple[Array, Array, Array]:
        """[..., row, cell] into [..., gauge, gauge time], [..., cell] and [..., time, cell]."""
        rows, shape = self.rows(statistic.shape[-1]), (len(self.gauges), len(self.gauge_times))
        flat = statistic.reshape(*statistic.shape[:-2], -1)[..., : shape[0] * shape[1]]
        gauges = flat.reshape(*flat.shape[:-1], *shape)
        return gauges, statistic[..., rows - 1, :], statistic[..., rows:, :]
