"""Local Lagrange interpolation from quadrature nodes to many points, without overshoots at jumps.

Here a row is one output value at all nodes, such as the depth in one cell at one time. A germ is
the variable in which an input's polynomials are built, and an element is one of the equally
probable parts of its range.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.basis import Axis, Basis
from hyperuq.jit.inlining import inline
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers

_ROWS_AT_ONCE, _ROWS_IN_A_BATCH = 64, 4096  # for the kernel's vectorised loops; for a thread
# An interpolant may leave the range of its nearest nodes only by more than 20 times its error.
_MAX_ERROR_TO_OVERSHOOT = 0.05


class Points(NamedTuple):
    """The interpolation points: their weights, and their stencils.

    A stencil is a pair of arrays [point, term]: node indices, and their Lagrange coefficients.
    """

    weights: Array
    interpolants: tuple[Arrays, ...]  # the widest first
    linear: Arrays  # the stencil of the nearest nodes, which bound the value
    outside: Array  # whether each point lies outside the range of the nodes


def points_at(basis: Basis, germs: Sequence[Array], weights: Array, widest: int) -> Points:
    """Build the stencils, of up to `widest` nodes along each input, at germs[input][point]."""
    count = len(weights)

    def stencil(width: int) -> Arrays:
        """Return the tensor product of the inputs' Lagrange stencils of this width."""
        columns, factors = np.zeros((count, 1), int), np.ones((count, 1))
        for axis, germ in zip(basis.axes, germs, strict=True):
            column, factor = _lagrange(axis, germ, width)
            columns = (columns[:, :, None] * axis.germs.size + column[:, None]).reshape(count, -1)
            factors = (factors[:, :, None] * factor[:, None]).reshape(count, -1)
        return columns.view(np.uint64), factors

    widths = (widest, max(widest - 1, 1), max(widest - 2, min(widest - 1, 2), 1))
    linear = stencil(min(widest, 2))
    outside = np.logical_or((linear[1] < 0).any(axis=1), widest == 1)
    return Points(
        weights, tuple(_padded_to_threes(*stencil(one)) for one in widths), linear, outside
    )


def interpolate_varying(
    points: Points, workers: Workers, flat: Array, use: Callable[[Array, Array, Array], None]
) -> None:
    """Interpolate the rows of flat[row, node] that are not constant, a few at a time.

    Each block is passed to use(rows, values[row, point], extrapolation errors[point, row]).
    """

    def refine(batch: range) -> None:
        count = len(points.weights)
        # Rows whose length is a power of two would evict each other from the cache.
        fine, point_errors = (
            np.empty((_ROWS_AT_ONCE, count + 8)),
            np.zeros((count, _ROWS_AT_ONCE)),
        )
        for rows, wide in _varying_rows(flat, batch):
            nodal = np.ascontiguousarray(flat[rows].T)
            logs = np.log(np.abs(nodal)) if wide else nodal[:0]
            _refine(nodal, logs, *points[1:], fine, point_errors)
            use(rows, fine[: len(rows), :count], point_errors)

    all_rows, size = range(len(flat)), _ROWS_IN_A_BATCH
    list(workers.in_order(refine, (all_rows[i : i + size] for i in all_rows[::size]), len(flat)))


def _padded_to_threes(columns: Array, factors: Array) -> tuple[Array, Array]:
    """Pad a stencil with zero terms, as the kernel sums three terms at a time."""
    padding = ((0, 0), (0, -columns.shape[1] % 3))
    return np.pad(columns, padding), np.pad(factors, padding)


def is_wide(low: Array, high: Array) -> Array:
    """Tell whether values keep one sign and span more than a factor of ten."""
    return ((low > 0) & (high > 10 * low)) | ((high < 0) & (low < 10 * high))


def _varying_rows(flat: Array, batch: range) -> Iterator[tuple[Array, bool]]:
    """Yield blocks of non-constant rows, and whether to try them in logarithms (`is_wide`)."""
    part = flat[batch.start : batch.stop]
    low, high = part.min(axis=1), part.max(axis=1)
    wide = is_wide(low, high)
    for in_logs in (False, True):
        rows = batch.start + np.flatnonzero((high - low > 1e-14 * np.abs(high)) & (wide == in_logs))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            yield rows[start : start + _ROWS_AT_ONCE], in_logs


@kernel
def _refine(
    nodal: Array,
    logs: Array,
    interpolants: tuple[tuple[Array, Array], ...],
    linear: tuple[Array, Array],
    outside: Array,
    fine: Array,
    point_errors: Array,
) -> None:
    """Interpolate nodal[node, row] to fine[row, point], without overshooting at a jump.

    Three stencil widths give a value and its error. If `logs` is not empty, the interpolant of the
    logarithms is used where its error is smaller. A value is clipped to the range of the nearest
    nodes, unless its error is far smaller than its distance from that range. Points outside the
    nodes get their error in point_errors[point, row]. Inner loops run along the rows, to vectorise.
    """
    rows = nodal.shape[1]
    interpolated, scratch = np.empty((3, rows)), np.empty((5, rows))
    value, error, low, high, linear_value = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    for point in range(len(outside)):
        for in_logs in range(2 if len(logs) else 1):
            source = logs if in_logs else nodal
            for i in range(3):
                columns, factors = interpolants[i]
                for row in range(rows):
                    interpolated[i, row] = 0.0
                for term in range(0, columns.shape[1], 3):
                    a, b, c = _three(columns, point, term)
                    p, q, r = _three(factors, point, term)
                    for row in range(rows):
                        interpolated[i, row] += (
                            p * source[a, row] + q * source[b, row] + r * source[c, row]
                        )
            if in_logs:
                for row in range(rows):
                    size = np.exp(min(interpolated[0, row], 600.0))
                    if size * _interpolation_error(interpolated, row) < error[row]:
                        value[row] = np.copysign(size, nodal[0, row])
                        error[row] = size * _interpolation_error(interpolated, row)
            else:
                for row in range(rows):
                    value[row], error[row] = (
                        interpolated[0, row],
                        _interpolation_error(interpolated, row),
                    )
        for row in range(rows):
            low[row], high[row], linear_value[row] = np.inf, -np.inf, 0.0
        for term in range(linear[0].shape[1]):
            node, factor = linear[0][point, term], linear[1][point, term]
            for row in range(rows):
                near = nodal[node, row]
                low[row], high[row] = min(low[row], near), max(high[row], near)
                linear_value[row] += factor * near
        for row in range(rows):
            clipped = min(max(value[row], low[row]), high[row])
            is_accurate = error[row] < _MAX_ERROR_TO_OVERSHOOT * abs(value[row] - clipped)
            value[row] = value[row] if is_accurate else clipped
            error[row] = error[row] if is_accurate else abs(linear_value[row] - clipped)
        for row in range(rows):
            fine[row, point] = value[row]
        for row in range(rows if outside[point] else 0):
            point_errors[point, row] = error[row]


@inline
def _three(array: Array, row: int, first: int) -> tuple[Any, Any, Any]:
    """Return three successive entries of a row."""
    return array[row, first], array[row, first + 1], array[row, first + 2]


@inline
def _interpolation_error(sums: Array, row: int) -> float:
    """Estimate the interpolation error from the differences between the three stencil widths."""
    return abs(sums[0, row] - sums[1, row]) + abs(sums[1, row] - sums[2, row])


def _lagrange(axis: Axis, germ: Array, width: int) -> tuple[Array, Array]:
    """Return the indices of the `width` nodes nearest each point, and their Lagrange weights."""
    nodes = axis.germs.ravel()
    first = np.clip(np.searchsorted(nodes, germ) - width // 2, 0, len(nodes) - width)
    column = first[:, None] + np.arange(width)
    stencil, factor = nodes[column], np.ones(column.shape)
    for i in range(width):
        for j in set(range(width)) - {i}:
            factor[:, i] *= (germ - stencil[:, j]) / (stencil[:, i] - stencil[:, j])
    return column, factor


def on_tensor_grid(basis: Basis, values: Array) -> Array:
    """Reshape values[..., element, node] to [flattened rest, first input, second input, ...].

    Along each input, the nodes of successive elements follow one another.
    """
    count, (elements, nodes) = len(basis.axes), basis.axes[0].germs.shape
    split = values.reshape(-1, *[elements] * count, *[nodes] * count)
    paired = split.transpose(0, *(1 + i + count * j for i in range(count) for j in (0, 1)))
    return paired.reshape(-1, *[elements * nodes] * count)
