"""The resolution check for levees: crests of the bed that cell averages lower."""

from typing import Any

import numpy as np

from hyperuq.core.grid import PERIODIC, REFLECTING, Mesh
from hyperuq.flood.barriers import Levels, Lowered, lowered_barrier
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array


def lowered_levee(flow: Flow, beds: Array, fine: Mesh, counts: list[int]) -> Lowered | None:
    """Return a crest of beds[sample, point] that the grid lowers, or None.

    See `Flow.lowered_crest` for the finer grid and the counts.
    """
    if not (np.isfinite(beds).all() and np.ptp(beds, axis=1).any()):
        return None
    (nx, ny), shape, levels = (*counts, 1)[:2], (1, *flow.grid.shape)[-2:], _known_levels(flow)
    constant_axes = tuple(axis for axis, count in ((-1, nx), (-2, ny)) if count == 1)
    levels = levels._replace(
        initial=levels.initial.reshape(2, *shape).max(constant_axes, keepdims=True)
    )
    solid: Any = np.zeros(shape, bool)
    closed: Any = np.zeros((2, *shape), bool)
    if solids := flow.solids:
        solid, closed[: flow.dimensions] = solids.mask.reshape(shape), solids.closed[:, 1]
    closed, solid = (
        (closed | solid).all(constant_axes, keepdims=True),
        solid.all(constant_axes, keepdims=True),
    )
    for bed in beds[: 1 + (beds[0] != beds[-1]).any()]:
        points = bed.reshape(-1, fine.axes[0].cells)
        ky, kx = len(points) // ny, points.shape[1] // nx
        cells = points[ky // 2 :: ky, kx // 2 :: kx]
        if flow.averaged:
            cells = points.reshape(ny, ky, nx, kx).mean(axis=(1, 3))
        if found := lowered_barrier(points, np.where(solid, np.inf, cells), closed, levels):
            return found
    return None


def _known_levels(flow: Flow) -> Levels:
    """Return the initial and the prescribed water levels, at the inputs' 2 % and 98 % quantiles."""
    data, count = flow.data, len(flow.model.conserved)
    points = data.joint.at_quantiles(0.02, 0.98)
    for name in data.joint.random_fields:
        points[data.joint.groups[name]] = 0
    fields = data.as_fields(data.given(points, *data.open_places(flow.grid)))[1]
    depth, bed = fields[0], fields[count]
    initial = np.where(depth > flow.model.dry_depth, bed + depth, -np.inf)
    given = [initial.max(axis=1)]
    are_all = not (fields[1:count].any() or "rain" in data.parameters)
    if any(data.boundary):
        values = flow.boundary.at(points, flow.boundary.timing.knots(points))[:, 0]
    for side, formulas in enumerate(data.boundary[: 2 * flow.dimensions]):
        kind = flow.grid.axes[side // 2].kind(side % 2)
        are_all &= {*formulas} == {"surface"} or kind in (REFLECTING, PERIODIC)
        if formulas.keys() & {"surface", "depth"}:
            lines = values[side].reshape(-1, 2, values.shape[-1])[: flow.boundary.lines()[side]]
            boundary_bed = bed.reshape(2, *flow.grid.shape).take(-(side % 2), -1 - side // 2)
            floor = boundary_bed.reshape(2, -1).min(axis=1) if "depth" in formulas else 0.0
            given.append(floor + lines.max(axis=(0, 2)))
    return Levels(np.sort(initial, axis=0), np.sort(np.transpose(given), axis=0), are_all)
