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
# Fractions of the largest depth: where a front begins, and where its thin tip ends.
_WET_FRACTION, _TIP_FRACTION = 3e-3, 2e-2
_MIN_FROUDE = 1.5  # friction keeps a front slower than this, and it then hardly lags
_MIN_COSINE = 0.7  # of the angle between the velocity and the direction of a gauge
Water = TypeVar("Water", bound=Flow)


def behind_fronts(flow: Water, mean: Array) -> Water | None:
    """Return the flow with such gauges moved upstream by the lag, or None if there are none.

    A gauge is a point at which the solution is recorded. `mean` is the mean solution, as
    [field, output row, cell], and its last row is the final time.
    """
    records, grid = flow.records, flow.grid
    depth, discharge = mean[0, -1], mean[1 : 1 + flow.dimensions, -1]
    wet, centres = np.flatnonzero(depth > _WET_FRACTION * depth.max()), np.array(grid.places)
    if len(wet) in (0, grid.cells):
        return None
    widths = np.array([axis.width() for axis in grid.axes])
    extents = np.array([(axis.start, axis.end) for axis in grid.axes]).T

    def shift_upstream(gauge: object) -> object:
        """Return a gauge's position, moved upstream if it lies just ahead of a fast front."""
        position = np.ravel(gauge).astype(float)  # type: ignore[call-overload]
        nearest = wet[np.square(centres[:, wet] - position[:, None]).sum(axis=0).argmin()]
        offset, velocity = position - centres[:, nearest], discharge[:, nearest] / depth[nearest]
        speed = np.linalg.norm(velocity)
        is_ahead = offset @ velocity > _MIN_COSINE * speed * np.linalg.norm(offset)
        if nearest == cell_of(grid, list(position)):
            is_ahead = depth[nearest] < _TIP_FRACTION * depth.max()
        if not (is_ahead and speed**2 > _MIN_FROUDE**2 * flow.model.gravity * depth[nearest]):
            return gauge
        lag = min(_LAG * np.linalg.norm(widths * velocity) / speed, 0.5 * speed * flow.times[-1])
        if np.linalg.norm(offset) > 2 * lag:
            return gauge
        return np.clip(position - lag * velocity / speed, *extents).squeeze().tolist()

    shifted = records.at(list(map(shift_upstream, records.places)))
    return replace(flow, records=shifted) if shifted.places != records.places else None
