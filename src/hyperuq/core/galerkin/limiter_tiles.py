"""The limiter of limiter.py applied to a whole grid, arranged for speed.

The polynomials are evaluated by matrix products, on tiles of cells that fit the cache. Few cells
need the limiter, so the nodes of a group of cells are first tested together. That test takes the
maximum of the speeds' bit patterns, which vectorises and is largest for infinity and NaN.
"""

import math

import numpy as np

from hyperuq.core.galerkin.expansion import rows_of
from hyperuq.core.galerkin.limiter import Admissible, limit
from hyperuq.core.model import Model, checked_top_speed, faster, top_speed
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, from_bits, load, to_bits

_NODES_AT_ONCE = 64  # in a group of cells


@kernel
def evaluate_and_limit(
    model: Model,
    constraint: Admissible,
    moments: Array,
    states: Array,
    values: Array,  # [element, mode, node]
    theta: Array,
    resolution: float,
    tile: int,
    first: int,
    stop: int,
) -> float:
    """Set the states and theta of cells `first` to `stop`, and scale their moments.

    Returns the largest wave speed.
    """
    modes, count = values.shape[1:]
    group, max_speed = max(1, _NODES_AT_ONCE // count), 0.0
    for element in range(len(states)):
        rows, own_states = rows_of(states[element]), states[element]
        for start in range(first, stop, tile):
            end = min(start + tile, stop)
            for c in range(moments.shape[1]):
                np.dot(moments[element, c, start:end], values[element], own_states[c, start:end])
            for group_start in range(start, end, group):
                group_stop, bits = min(group_start + group, end), 0
                for i in range(group_start * count, group_stop * count):
                    speed = constraint.speed(model, load(model, rows, i), constraint.bounds)
                    bits = max(bits, to_bits(speed))
                if from_bits(bits) < constraint.bounds[1]:
                    max_speed = faster(max_speed, from_bits(bits))
                    continue
                for cell in range(group_start, group_stop):
                    mean = load(model, rows_of(moments[element]), cell * modes)
                    nodes, cell_moments = states[element, :, cell], moments[element, :, cell]
                    if checked_top_speed(model, mean) < math.inf:
                        place = element, cell
                        bounds = constraint.prepare(model, nodes, cell_moments, place, mean)
                        cell_theta = limit(model, constraint, bounds, nodes, mean, resolution)
                        theta[element, cell] = cell_theta
                        for c in range(len(cell_moments)):
                            for mode in range(1, modes):
                                cell_moments[c, mode] *= 1 - cell_theta
                    max_speed = faster(max_speed, top_speed(model, nodes, 0, count))
    return max_speed
