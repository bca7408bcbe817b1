"""Statistics of values[..., element, node] at the nodes of a basis."""

from collections.abc import Sequence

import numpy as np

from hyperuq.chaos.basis import Basis
from hyperuq.chaos.quadrature import Array


def mean_and_std(basis: Basis, values: Array) -> tuple[Array, Array]:
    weights = basis.weights.ravel() / len(basis.weights)
    flat = values.reshape(*values.shape[:-2], -1)
    level = flat[..., int(weights.argmax())]  # so that a constant has a deviation of exactly 0
    deviation = flat - level[..., None]
    shift = deviation @ weights
    deviation -= shift[..., None]
    return level + shift, np.sqrt(np.square(deviation, out=deviation) @ weights)


def on_tensor_grid(basis: Basis, values: Array) -> Array:
    """[anything, first input, second input, ...], with each input's elements side by side."""
    count, (elements, nodes) = len(basis.axes), basis.axes[0].germs.shape
    split = values.reshape(-1, *[elements] * count, *[nodes] * count)
    paired = split.transpose(0, *(1 + i + count * j for i in range(count) for j in (0, 1)))
    return paired.reshape(-1, *[elements * nodes] * count)


def sobol_indices(
    basis: Basis, values: Array, noise: Array, groups: Sequence[range]
) -> tuple[Array, Array]:
    """First-order and total indices [input, ...]; 0 where the deviation is below `noise`.

    For an expansion, these are exactly the sums of squared coefficients over the modes that
    involve only, or at all, the input. Quadrature extends that to elements and derived fields.
    """
    mean, std = mean_and_std(basis, values)
    centred = on_tensor_grid(basis, values - mean[..., None, None])
    weights = [axis.weights.ravel() / len(axis.weights) for axis in basis.axes]

    def average(array: Array, inputs: Sequence[int]) -> Array:
        for i in inputs:
            array = np.expand_dims(np.moveaxis(array, 1 + i, -1) @ weights[i], 1 + i)
        return array

    every = range(len(weights))
    first = [average(average(centred, [j for j in every if j not in g]) ** 2, g) for g in groups]
    total = [average((centred - average(centred, group)) ** 2, every) for group in groups]
    variance = np.where(std > noise, std**2, np.inf)
    return tuple(np.reshape(part, (-1, *std.shape)) / variance for part in (first, total))  # type: ignore
