"""Cell averages of data that may jump anywhere, and the transfer of values between grids.

The data are functions of space, such as the initial values, given for several samples of the
uncertain inputs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyperuq.core.grid import Grid2D, Mesh
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy

# Boole's rule. Its end nodes lie just inside, so that a jump on a face belongs to neither cell.
_NODES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_WEIGHTS = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_PIECES, _DEPTH = 32, 5  # pieces in a subdivision, and its depth; they locate a jump to 1e-8 cells
_MAX_POINTS, _MAX_POINTS_2D = 2**21, 2**16  # evaluated at once, which bounds the memory
_SIMPSON = np.array([1, 4, 1]) / 6
# Along x and along y, of a lattice of 3 x 3 points.
_SECOND_DIFFERENCES = np.vstack([np.kron(np.eye(3), [1, -2, 1]), np.kron([1, -2, 1], np.eye(3))])
# The fourth difference over the change in a cell is 1 at a jump. It stays below this for a wave
# that is four cells long.
_ROUGH = 0.1
_FINEST_LATTICE = 32  # points along a side of a cell that is not smooth


def cell_averages(
    data: Callable[[Array, Array], Array], samples: int, starts: Array, width: float
) -> Array:
    """Return the 1-D cell averages[component, sample, cell], by adaptive quadrature.

    data(sample[i], x[i, j]) must return [component, i, j], and `starts` are the left faces.
    Boole's rule is applied to each cell, and recursively to pieces of it where the data are not
    smooth.
    """
    chunk_size = max(1, _MAX_POINTS // (16 * samples))
    parts = [
        _averages(data, np.arange(samples), starts[None, first : first + chunk_size], width, _DEPTH)
        for first in range(0, len(starts), chunk_size)
    ]
    return np.concatenate(parts, axis=-1)


def _averages(
    data: Callable[[Array, Array], Array], sample: Array, starts: Array, width: float, depth: int
) -> Array:
    """Apply Boole's rule, and subdivide up to `depth` times where the data are not smooth."""
    x = starts[:, None] + width * _NODES[:, None]
    values = data(sample, x.reshape(len(x), -1))
    values = values.reshape(*values.shape[:2], *x.shape[1:])
    middle = values[:, :, 2]
    change = values - middle[:, :, None]  # so that a constant stays exactly what it is
    averages = middle + _WEIGHTS @ change
    tolerance = 1e-3 * np.abs(change).max(axis=2) + 1e-13 * np.abs(middle)
    row, column = np.nonzero((np.abs(_FOURTH_DIFFERENCE @ change) > tolerance).any(axis=0))
    if depth and len(row):
        # Data that are rough throughout a piece are noise at this scale: stop subdividing.
        isolated = np.bincount(row)[row] < (_PIECES // 2 if depth < _DEPTH - 1 else np.inf)
        row, column, piece = row[isolated], column[isolated], width / _PIECES
        pieces = np.broadcast_to(starts, middle.shape[1:])[row, column, None]
        pieces = pieces + piece * np.arange(_PIECES)
        for first in range(0, len(row), chunk_size := _MAX_POINTS // (16 * _PIECES)):
            chunk = slice(first, first + chunk_size)
            finer = _averages(data, sample[row[chunk]], pieces[chunk], piece, depth - 1)
            averages[:, row[chunk], column[chunk]] = finer.mean(axis=-1)
    return averages


def planar_averages(
    data: Callable[..., Array], samples: int, plane: Grid2D, is_constant: Array
) -> Array:
    """Return the 2-D cell averages[component, sample, cell], by Simpson's rule.

    data(sample[i], x[i, j], y[i, j]) must return [component, i, j]. A cell in which the data are
    not smooth takes the composite midpoint rule instead, on a lattice as fine as the number of
    such cells in its sample allows. The cells of the mask `is_constant` need only their centres.
    """
    centres, widths = plane.places, [axis.width() for axis in plane]
    inset = max(_NODES[0], *(8 * np.spacing(max(-x.start, x.end)) / x.width() for x in plane))

    def on_lattice(sample: Array, cells: Any, offsets: Array) -> Array:
        """Return the data on a square lattice in each cell: [component, sample, point, cell]."""
        x, y = (
            (centre[cells][..., None, :] + width * offset.reshape(-1, 1)).reshape(len(cells), -1)
            for centre, width, offset in zip(
                centres, widths, np.meshgrid(offsets, offsets), strict=True
            )
        )
        values = data(sample, x, y)
        return values.reshape(*values.shape[:2], len(offsets) ** 2, -1)

    every_sample, parts, rough = np.arange(samples), [], []
    constant, varying = np.flatnonzero(is_constant), np.flatnonzero(~is_constant)
    for cells in _in_chunks(constant, _MAX_POINTS_2D // samples):
        parts.append(on_lattice(every_sample, cells[None], np.zeros(1))[:, :, 0])
        rough.append(np.zeros((samples, len(cells)), bool))
    for cells in _in_chunks(varying, _MAX_POINTS_2D // (9 * samples)):
        values = on_lattice(every_sample, cells[None], (0.5 - inset) * np.array([-1, 0, 1]))
        change = values - values[:, :, 4:5]  # so that a constant stays exactly what it is
        parts.append(values[:, :, 4] + np.outer(_SIMPSON, _SIMPSON).ravel() @ change)
        second_differences = _SECOND_DIFFERENCES @ change
        tolerance = 0.5 * np.abs(change).max(axis=2) + 1e-13 * np.abs(values[:, :, 4])
        rough.append((np.abs(second_differences).max(axis=2) > tolerance).any(axis=0))
    order = np.concatenate([constant, varying]).argsort(kind="stable")
    averages, is_rough = (np.concatenate(one, -1).take(order, -1) for one in (parts, rough))
    sample, cell = np.nonzero(is_rough)
    affordable = np.sqrt((8 * plane.cells + _MAX_POINTS_2D) / np.bincount(sample)[sample])
    lattice_size = np.minimum(2 ** np.floor(np.log2(affordable)), _FINEST_LATTICE).astype(int)
    for count in np.unique(lattice_size[lattice_size > 2]):
        chosen = np.flatnonzero(lattice_size == count)
        for chunk in _in_chunks(chosen, _MAX_POINTS_2D // count**2):
            values = on_lattice(
                sample[chunk], cell[chunk, None], (np.arange(count) + 0.5) / count - 0.5
            )
            change = values[..., 0] - values[..., :1, 0]
            averages[:, sample[chunk], cell[chunk]] = values[..., 0, 0] + change.mean(axis=-1)
    return averages


def _in_chunks(indices: Array, size: int) -> list[Array]:
    size = max(size, 1)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def are_smooth(data: Callable[..., Array], grid: Mesh) -> Array:
    """Return a mask[sample, cell] of the cells in which data(*places) are smooth.

    The data are [component, sample, cell]. The test is a fourth difference along the cell's
    diagonals, since a jump that crosses a cell crosses one of them.
    """
    smooth = np.array(True)
    for signs in [(1, 1), (1, -1)][: len(grid.axes)]:
        steps = [sign * axis.width() for sign, axis in zip(signs, grid.axes, strict=False)]
        middle, fourth_difference, change = data(*grid.places), 0.0, 0.0
        for fraction, weight in zip(_NODES - 0.5, _FOURTH_DIFFERENCE, strict=True):
            places = (at + fraction * step for at, step in zip(grid.places, steps, strict=True))
            offset = data(*places) - middle if fraction else 0.0
            fourth_difference, change = (
                fourth_difference + weight * offset,
                np.maximum(change, np.abs(offset)),
            )
        smooth = smooth & (
            np.abs(fourth_difference) <= _ROUGH * change + 1e-13 * np.abs(middle)
        ).all(axis=0)
    return smooth


def transferred(
    values: Array, shape: tuple[int, ...], wanted: tuple[int, ...], finer: bool, at_points: bool
) -> Array:
    """Transfer values[..., cell] from a grid of `shape` to one of the shape `wanted`.

    `finer` tells whether the wanted grid is the finer one, and `at_points` whether the values are
    point values rather than cell averages.
    """
    values = values.reshape(*values.shape[:-1], *shape)
    transfer = _refined if finer else interpolated if at_points else _coarsened
    for axis, cells in enumerate(wanted, -len(wanted)):
        values = transfer(values.swapaxes(axis, -1), cells).swapaxes(axis, -1)
    return values.reshape(*values.shape[: -len(wanted)], -1)


def _refined(coarse: Array, cells: int) -> Array:
    """Interpolate linearly between the cell centres, to a finer grid of so many cells."""
    count = coarse.shape[-1]
    position = np.clip((np.arange(cells) + 0.5) * count / cells - 0.5, 0, count - 1)
    left = np.minimum(position.astype(int), count - 2)
    return coarse[..., left] + (position - left) * np.diff(coarse)[..., left]


def interpolated(values: Array, cells: int) -> Array:
    """Interpolate to the centres of so many cells, by Lagrange's polynomial through six values."""
    count = values.shape[-1]
    position, width = (np.arange(cells) + 0.5) * count / cells - 0.5, min(count, 6)
    first = np.clip(np.floor(position).astype(int) - 2, 0, count - width)
    result = offset = values[..., first]  # so that a constant stays exactly what it is
    for k in range(1, width):
        factors = [(position - first - j) / (k - j) for j in range(width) if j != k]
        result = result + np.prod(factors, axis=0) * (values[..., first + k] - offset)
    return result


def _coarsened(fine: Array, cells: int) -> Array:
    """Return the averages over coarser cells, from a cubic spline of the antiderivative."""
    count, offset = fine.shape[-1], fine[..., :1]
    if count == 2 * cells:
        return 0.5 * (fine[..., ::2] + fine[..., 1::2])
    integral = np.concatenate([0 * offset, (fine - offset).cumsum(axis=-1)], axis=-1) / count
    spline = from_scipy("interpolate").CubicSpline(np.linspace(0, 1, count + 1), integral, axis=-1)
    return offset + np.diff(spline(np.linspace(0, 1, cells + 1))) * cells
