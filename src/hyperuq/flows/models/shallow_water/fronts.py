"""Gauges that a front on a dry bed may have reached, although it has on no grid.

Cell averages mix the thin, fast tip of such a front with the slower water behind it. So it lags by
several cells, and on a coarser grid by more.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from hyperuq.flows.data.walls import cell_of
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array

_LAG = 12  # cells: on Ritter's dam break, a thousandth of the depth lags by 6 to 14
_WET, _TIP = 3e-3, 2e-2  # of the deepest water: the edge of a front, and the end of its thin tip
_FAST = 1.5  # a Froude number; friction keeps a front slower, and it then hardly lags
_AHEAD = 0.7  # the cosine of the widest angle between the flow and the way to a place
Water = TypeVar("Water", bound=Flow)


def behind_fronts(flow: Water, mean: Array) -> Water | None:
    """With such gauges moved upstream by the lag. `mean` is [field, row, cell]."""
    records, grid = flow.records, flow.grid
    depth, discharge = mean[0, -1], mean[1 : 1 + flow.dimensions, -1]
    wet, centres = np.flatnonzero(depth > _WET * depth.max()), np.array(grid.places)
    if len(wet) in (0, grid.cells):
        return None
    widths = np.array([axis.width() for axis in grid.axes])
    ends = np.array([(axis.start, axis.end) for axis in grid.axes]).T

    def moved(given: object) -> object:
        place = np.ravel(given).astype(float)  # type: ignore[call-overload]
        nearest = wet[np.square(centres[:, wet] - place[:, None]).sum(axis=0).argmin()]
        way, velocity = place - centres[:, nearest], discharge[:, nearest] / depth[nearest]
        speed = np.linalg.norm(velocity)
        is_ahead = way @ velocity > _AHEAD * speed * np.linalg.norm(way)
        if nearest == cell_of(grid, list(place)):
            is_ahead = depth[nearest] < _TIP * depth.max()
        if not (is_ahead and speed**2 > _FAST**2 * flow.model.gravity * depth[nearest]):
            return given
        lag = min(_LAG * np.linalg.norm(widths * velocity) / speed, 0.5 * speed * flow.times[-1])
        if np.linalg.norm(way) > 2 * lag:
            return given
        return np.clip(place - lag * velocity / speed, *ends).squeeze().tolist()

    shifted = records.at(list(map(moved, records.places)))
    return replace(flow, records=shifted) if shifted.places != records.places else None
