"""The resolution check for the data: features, such as a pulse or a levee, that a grid loses.

Comparing grids cannot reveal such a loss, because all coarser grids lose the feature too.

The data are the initial values and the parameters, such as the bed. The loss at a crest is the
height by which it exceeds the values of all nearby cells. A trough is a crest of the negated data.
"""

import ast
from contextlib import suppress
from typing import Any

import numpy as np

from hyperuq.core.grid import Mesh, grid_of
from hyperuq.errors import InputError, listed
from hyperuq.flows.data.draws import Formula
from hyperuq.flows.data.gaps import rim_of, unresolved_walls
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array

_POINTS = {1: (2**12, 2**15), 2: (2**14, 2**18)}  # by dimension: quick and thorough check
_MAX_CELLS = 2**19  # a larger grid is assumed to resolve everything
# The fractions of the range nearby that a loss must exceed; a kink loses up to a quarter.
_LOST, _LOST_OF_A_PLATEAU = 0.3, 0.05
# A loss must exceed _RARE times the 90 % quantile of the cells' losses. That threshold is kept
# between the shares _SMALL and _LARGE of the whole range.
_LARGE, _SMALL, _RARE = 0.1, 0.005, 5


def unresolved(flow: Flow, thorough: bool = False) -> str:
    """Return a warning about a feature of the data that the grid does not resolve, or "".

    That is a wall or a gap, a crest or trough that no nearby cell comes close to, or a levee that
    the cells lower. The data on the grid are compared with those on a much finer one.
    """
    data, grid, joint = flow.data, flow.grid, flow.data.joint
    if grid.cells > _MAX_CELLS:
        return ""
    if flow.solids and (lost := unresolved_walls(flow.solids, thorough)):
        return f"{flow.cells_in_words} {lost}"
    varies = [data.varies_along(i, data.initial, data.parameters) for i in range(flow.dimensions)]
    if not any(varies):
        return ""
    cells = [axis.cells if v else 1 for axis, v in zip(grid.axes, varies, strict=True)]
    wanted = (_POINTS[sum(varies)][thorough] / np.prod(cells)) ** (1 / sum(varies))
    per_cell = [max(int(wanted) | 1, 3) if v else 1 for v in varies]  # odd, to hit the centre
    fine = grid_of(
        x._replace(cells=n * k) for x, n, k in zip(grid.axes, cells, per_cell, strict=True)
    )
    # Off the medians, at which a feature's height may be 0. Random fields are averaged exactly.
    points = joint.at_quantiles(0.8, 0.2)[:, : 1 + (thorough and bool(joint.inputs))]
    for name in joint.random_fields:
        points[joint.groups[name]] = 0
    worst, warning, places = 0.0, "", fine.places
    # Outlines that end just short of the domain's edge leave slivers there.
    has_map_data = (
        min(cells) > 8 and flow.dimensions > 1 and any(one.maps for one in data.parameters.values())
    )
    outermost = rim_of(grid.shape)
    with suppress(InputError):  # a run reports invalid data, if it meets them
        formulas = *data.initial.values(), *data.parameters.values()
        given = data.given(points, *places)
        for key, formula, samples in zip(data.keys, formulas, given, strict=True):
            if _has_a_cell_for_each_value(formula, grid):
                continue
            for values in samples[np.isfinite(samples).all(axis=1) & (np.ptp(samples, axis=1) > 0)]:
                blocks = _by_cell(values, cells, per_cell)
                if has_map_data:
                    blocks[:, outermost] = blocks[:, outermost].mean(axis=0)
                for sign in (1, -1):
                    relative_loss, cell, on_grid = _largest_loss(sign * blocks, flow.averaged)
                    if relative_loss > worst:
                        fine_indices = _by_cell(np.arange(fine.cells), cells, per_cell)[
                            :, cell[0], cell[1]
                        ]
                        crest_points = fine_indices[
                            sign * values[fine_indices] == (sign * values[fine_indices]).max()
                        ]
                        crest, worst = crest_points[len(crest_points) // 2], relative_loss
                        warning = _warning(flow, fine, key, crest, values[crest], sign * on_grid)
        if not warning and (lowered := flow.lowered_crest(given, fine, cells)):
            warning = _warning(flow, fine, *lowered)
    return warning


def _warning(flow: Flow, fine: Mesh, key: str, point: int, value: float, cell_value: float) -> str:
    """Return the warning that the data reach `value` at a point of `fine`, unlike the cells."""
    at = listed("xy"[: flow.dimensions], [float(f"{x[point]:.7g}") for x in fine.places])
    digits = 3 + int(np.log10(1 + abs(cell_value / (value - cell_value))))
    return (
        f"{flow.cells_in_words} do not hold {key} near {at}: it reaches "
        f"{value:.{digits}g}, but the cells only {cell_value:.{digits}g}"
    )


def _has_a_cell_for_each_value(formula: Formula, grid: Mesh) -> bool:
    """Tell whether a formula varies only through rasters that are no finer than the grid.

    Such rasters have no detail that the grid could lose.
    """
    nodes: list[Any] = list(ast.walk(formula.tree))
    calls = [one.args for one in nodes if getattr(getattr(one, "func", 0), "id", 0) in formula.maps]
    places = [one for one in nodes if getattr(one, "id", "") in ("x", "y")]
    are_plain = all([getattr(one, "id", "") for one in call] == ["x", "y"] for call in calls)
    if not (calls and are_plain and len(places) == 2 * len(calls)):
        return False
    widths = np.array([axis.width() for axis in grid.axes])
    return all((0.99 * widths < one.spacing()).all() for one in formula.maps.values())


def _by_cell(values: Array, cells: list[int], per_cell: list[int]) -> Array:
    """Reshape values on the finer grid to [point in the cell, y, x]."""
    (nx, ny), (kx, ky) = (*cells, 1)[:2], (*per_cell, 1)[:2]
    return values.reshape(ny, ky, nx, kx).transpose(1, 3, 0, 2).reshape(-1, ny, nx)


def _largest_loss(blocks: Array, averaged: bool) -> tuple[float, tuple[int, ...], float]:
    """Find the crest of blocks[point in the cell, y, x] of which the grid loses most.

    Return the loss relative to the whole range, its cell, and the highest cell value near it.
    """
    high, low = blocks.max(axis=0), blocks.min(axis=0)
    coarse = blocks.mean(axis=0) if averaged else blocks[len(blocks) // 2]
    on_grid = _largest_nearby(coarse)
    # In 2-D the neighbourhood is wider, because the tip of a corner is no feature.
    on_grid = _largest_nearby(on_grid) if min(coarse.shape) > 1 else on_grid
    loss, whole_range = high - on_grid, high.max() - low.min()
    if loss.max() <= max(_SMALL * whole_range, 1e-12 * np.abs(high).max()):
        return 0.0, (), 0.0
    ridge = np.sqrt(len(blocks)) if min(coarse.shape) > 1 else 1  # points across a cell
    is_plateau = (blocks == high).sum(axis=0) > ridge
    range_nearby = _largest_nearby(high) + _largest_nearby(-low)
    steep = loss > np.where(is_plateau, _LOST_OF_A_PLATEAU, _LOST) * range_nearby
    # Ground that is rough all over loses a little everywhere, which the error estimate sees.
    threshold = np.clip(_RARE * np.quantile(loss, 0.9), _SMALL * whole_range, _LARGE * whole_range)
    loss = np.where(steep & (loss > threshold), loss, 0)
    cell = tuple(map(int, np.unravel_index(loss.argmax(), loss.shape)))
    return loss[cell] / whole_range, cell, on_grid[cell]


def _largest_nearby(values: Array) -> Array:
    """Return the maximum over the 3 x 3 cells around each cell."""
    for _ in range(2):
        original, values = values, values.copy()
        values[1:] = np.maximum(values[1:], original[:-1])
        values[:-1] = np.maximum(values[:-1], original[1:])
        values = values.T
    return values
