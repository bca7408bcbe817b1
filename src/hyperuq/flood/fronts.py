"""Find the gauges that a wet-dry front may in truth have reached, although it has on no grid.

Cell averages mix the thin, fast tip of such a front with the slower water behind it. So the
computed front lags by several cells, and on a coarser grid by a longer distance.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from hyperuq.flows.data.walls import cell_of
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array

_LAG = 12  # cells: on Ritter's dam break, a thousandth of the depth lags by 6 to 14
_WET, _TIP = 3e-3, 2e-2  # of the largest depth: the edge of a front, and the end of its thin tip
_FAST = 1.5  # a Froude number; friction keeps a front slower, and it then hardly lags
_AHEAD = 0.7  # the cosine of the widest angle between the velocity and the direction of a gauge
Water = TypeVar("Water", bound=Flow)


def behind_fronts(flow: Water, mean: Array) -> Water | None:
    """Return the flow with such gauges moved upstream by the lag, or None if there are none.

    `mean` is [field, row, cell], and its last row is the final time.
    """
    records, grid = flow.records, flow.grid
    depth, discharge = mean[0, -1], mean[1 : 1 + flow.dimensions, -1]
    wet, centres = np.flatnonzero(depth > _WET * depth.max()), np.array(grid.places)
    if len(wet) in (0, grid.cells):
        return None
    widths = np.array([axis.width() for axis in grid.axes])
    extents = np.array([(axis.start, axis.end) for axis in grid.axes]).T

    def moved(given: object) -> object:
        place = np.ravel(given).astype(float)  # type: ignore[call-overload]
        nearest = wet[np.square(centres[:, wet] - place[:, None]).sum(axis=0).argmin()]
        offset, velocity = place - centres[:, nearest], discharge[:, nearest] / depth[nearest]
        speed = np.linalg.norm(velocity)
        is_ahead = offset @ velocity > _AHEAD * speed * np.linalg.norm(offset)
        if nearest == cell_of(grid, list(place)):
            is_ahead = depth[nearest] < _TIP * depth.max()
        if not (is_ahead and speed**2 > _FAST**2 * flow.model.gravity * depth[nearest]):
            return given
        lag = min(_LAG * np.linalg.norm(widths * velocity) / speed, 0.5 * speed * flow.times[-1])
        if np.linalg.norm(offset) > 2 * lag:
            return given
        return np.clip(place - lag * velocity / speed, *extents).squeeze().tolist()

    shifted = records.at(list(map(moved, records.places)))
    return replace(flow, records=shifted) if shifted.places != records.places else None
