"""The resolution check for the data: features, such as a pulse or a levee, that a grid loses.

Comparing grids cannot reveal such a loss, because all coarser grids lose the feature too.

The data are the initial values and the parameters, such as the bed. The loss at a crest is the
height by which it exceeds the values of all nearby cells. A trough is a crest of the negated data.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.grid import Mesh, grid_of
from hyperuq.errors import InputError, listed
from hyperuq.flows.data.draws import Formula
from hyperuq.flows.data.gaps import rim_of, unresolved_walls
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers

_POINTS = {1: (2**12, 2**15), 2: (2**14, 2**18)}  # by dimension: quick and thorough check
_POINTS_AT_ONCE = 2**15  # so that a formula's intermediate arrays stay in the cache
_MAX_CELLS = 2**19  # a larger grid is assumed to resolve everything
# The fractions of the range nearby that a loss must exceed; a kink loses up to a quarter.
_LOST, _LOST_OF_A_PLATEAU = 0.3, 0.05
# A loss must exceed _RARE times the 90 % quantile of the cells' losses. That threshold is kept
# between the shares _SMALL and _LARGE of the whole range.
_LARGE, _SMALL, _RARE = 0.1, 0.005, 5


class _Loss(NamedTuple):
    """What a grid loses of one crest or trough."""

    relative: float  # to the whole range of the data
    sign: int  # 1 for a crest, and -1 for a trough
    cell: tuple[int, ...]  # (y, x)
    on_grid: float  # the value that comes nearest to it, of the cells nearby


def unresolved(flow: Flow, thorough: bool = False, workers: Workers | None = None) -> str:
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
    worst, warning = 0.0, ""
    # Outlines that end just short of the domain's edge leave slivers there.
    has_map_data = (
        min(cells) > 8 and flow.dimensions > 1 and any(one.maps for one in data.parameters.values())
    )
    evened_out = rim_of(grid.shape) if has_map_data else None
    with suppress(InputError):  # a run reports invalid data, if it meets them
        formulas = *data.initial.values(), *data.parameters.values()
        given = _given_on(fine, flow, points, workers or Workers())
        for key, formula, samples in zip(data.keys, formulas, given, strict=True):
            if _has_a_cell_for_each_value(formula, grid):
                continue
            for values in samples:
                blocks = _by_cell(values, cells, per_cell)
                for loss in _largest_losses(blocks, flow.averaged, evened_out):
                    if loss.relative > worst:
                        indices = _by_cell(np.arange(fine.cells), cells, per_cell)
                        in_cell = indices[..., loss.cell[0], loss.cell[1]].ravel()
                        heights = loss.sign * values[in_cell]
                        crest_points = in_cell[heights == heights.max()]
                        crest, worst = crest_points[len(crest_points) // 2], loss.relative
                        warning = _warning(flow, fine, key, crest, values[crest], loss.on_grid)
        if not warning and (lowered := flow.lowered_crest(given, fine, cells)):
            warning = _warning(flow, fine, *lowered)
    return warning


def _given_on(fine: Mesh, flow: Flow, points: Array, workers: Workers) -> Array:
    """Return the data[row, sample, point] at the centres of a grid, evaluated by all threads."""
    given = np.empty((len(flow.data.keys), points.shape[1], fine.cells))
    *across, along = (axis.centres for axis in fine.axes)
    row = fine.cells // len(along)
    rows_at_once = max(_POINTS_AT_ONCE // row, 1)

    def evaluate(thread: int, first: int) -> None:
        places = np.meshgrid(*across, along[first : first + rows_at_once])
        values = flow.data.given(points, *map(np.ravel, places))
        given[..., first * row : (first + rows_at_once) * row] = values

    workers.together(evaluate, [(first,) for first in range(0, len(along), rows_at_once)])
    return given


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
    """Return a view of values on the finer grid, as [row in the cell, column in it, y, x]."""
    (nx, ny), (kx, ky) = (*cells, 1)[:2], (*per_cell, 1)[:2]
    return values.reshape(ny, ky, nx, kx).transpose(1, 3, 0, 2)


def _over_each_cell(operation: np.ufunc, blocks: Array) -> Array:
    """Reduce the blocks of `_by_cell` to [y, x], in the order that is fast for their layout."""
    rows = operation.reduce(blocks)
    return operation.reduce(np.ascontiguousarray(rows))


def _largest_losses(blocks: Array, averaged: bool, evened_out: Array | None) -> Iterator[_Loss]:
    """Yield the crest and the trough of which the grid loses most, if it loses any.

    `blocks` are from `_by_cell`. The cells of the mask `evened_out` count as constant.
    """
    if evened_out is not None:
        blocks = np.where(evened_out, blocks.mean(axis=(0, 1)), blocks)
    high, low = (_over_each_cell(one, blocks) for one in (np.maximum, np.minimum))
    if not 0 < (whole_range := high.max() - low.min()) < np.inf:
        return
    (rows, columns), is_2d = blocks.shape[:2], min(high.shape) > 1
    centre = blocks[rows // 2, columns // 2]
    coarse = _over_each_cell(np.add, blocks) / (rows * columns) if averaged else centre
    for sign, crest in ((1, high), (-1, low)):
        on_grid = _largest_nearby(sign * coarse)
        # In 2-D the neighbourhood is wider, because the tip of a corner is no feature.
        on_grid = _largest_nearby(on_grid) if is_2d else on_grid
        loss = sign * crest - on_grid
        if loss.max() <= max(_SMALL * whole_range, 1e-12 * np.abs(crest).max()):
            continue
        ridge = np.sqrt(rows * columns) if is_2d else 1  # points across a cell
        is_plateau = (blocks == crest).sum(axis=(0, 1)) > ridge
        range_nearby = _largest_nearby(high) + _largest_nearby(-low)
        steep = loss > np.where(is_plateau, _LOST_OF_A_PLATEAU, _LOST) * range_nearby
        # Ground that is rough all over loses a little everywhere, which the error estimate sees.
        usual = _RARE * np.quantile(loss, 0.9)
        threshold = np.clip(usual, _SMALL * whole_range, _LARGE * whole_range)
        loss = np.where(steep & (loss > threshold), loss, 0)
        cell = tuple(map(int, np.unravel_index(loss.argmax(), loss.shape)))
        yield _Loss(loss[cell] / whole_range, sign, cell, sign * on_grid[cell])


def _largest_nearby(values: Array) -> Array:
    """Return the maximum over the 3 x 3 cells around each cell."""
    for _ in range(2):
        original, values = values, values.copy()
        values[1:] = np.maximum(values[1:], original[:-1])
        values[:-1] = np.maximum(values[:-1], original[1:])
        values = values.T
    return values
