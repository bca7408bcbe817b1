"""The resolution check for levees: crests of the bed that cell averages lower."""

from typing import Any

import numpy as np

from hyperuq.core.grid import PERIODIC, REFLECTING, Mesh
from hyperuq.flood.barriers import Levels, Lowered, lowered_barrier
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array


def lowered_levee(flow: Flow, beds: Array, fine: Mesh, counts: list[int]) -> Lowered | None:
    """Return a crest of beds[sample, point] that the grid lowers, or None.

    The points are those of the finer grid `fine`. `counts` are the numbers of cells that it
    subdivides along each axis, with 1 along an axis on which the data are constant. Only the first
    and the last sample are checked.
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
        fine_bed = bed.reshape(-1, fine.axes[0].cells)
        ky, kx = len(fine_bed) // ny, fine_bed.shape[1] // nx
        cell_bed = fine_bed[ky // 2 :: ky, kx // 2 :: kx]
        if flow.averaged:
            cell_bed = fine_bed.reshape(ny, ky, nx, kx).mean(axis=(1, 3))
        if barrier := lowered_barrier(fine_bed, np.where(solid, np.inf, cell_bed), closed, levels):
            return barrier
    return None


def _known_levels(flow: Flow) -> Levels:
    """Return the initial and the prescribed water levels, at the inputs' 2 % and 98 % quantiles."""
    data, bed_row = flow.data, len(flow.model.conserved)
    points = data.joint.at_quantiles(0.02, 0.98)
    for name in data.joint.random_fields:
        points[data.joint.groups[name]] = 0
    fields = data.as_fields(data.given(points, *data.open_places(flow.grid)))[1]
    depth, bed = fields[0], fields[bed_row]
    initial = np.where(depth > flow.model.dry_depth, bed + depth, -np.inf)
    highest_levels = [initial.max(axis=1)]
    nothing_else_raises = not (fields[1:bed_row].any() or "rain" in data.parameters)
    if any(data.boundary):
        values = flow.boundary.at(points, flow.boundary.timing.knots(points))[:, 0]
    for side, formulas in enumerate(data.boundary[: 2 * flow.dimensions]):
        kind = flow.grid.axes[side // 2].kind(side % 2)
        nothing_else_raises &= {*formulas} == {"surface"} or kind in (REFLECTING, PERIODIC)
        if formulas.keys() & {"surface", "depth"}:
            prescribed = values[side].reshape(-1, 2, values.shape[-1])[
                : flow.boundary.lines()[side]
            ]
            boundary_bed = bed.reshape(2, *flow.grid.shape).take(-(side % 2), -1 - side // 2)
            datum = boundary_bed.reshape(2, -1).min(axis=1) if "depth" in formulas else 0.0
            highest_levels.append(datum + prescribed.max(axis=(0, 2)))
    return Levels(
        np.sort(initial, axis=0), np.sort(np.transpose(highest_levels), axis=0), nothing_else_raises
    )
