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
    group, top = max(1, _NODES_AT_ONCE // count), 0.0
    for element in range(len(states)):
        rows, own_states = rows_of(states[element]), states[element]
        for start in range(first, stop, tile):
            end = min(start + tile, stop)
            for c in range(moments.shape[1]):
                np.dot(moments[element, c, start:end], values[element], own_states[c, start:end])
            for leader in range(start, end, group):
                last, bits = min(leader + group, end), 0
                for i in range(leader * count, last * count):
                    speed = constraint.speed(model, load(model, rows, i), constraint.bounds)
                    bits = max(bits, to_bits(speed))
                if from_bits(bits) < constraint.bounds[1]:
                    top = faster(top, from_bits(bits))
                    continue
                for cell in range(leader, last):
                    mean = load(model, rows_of(moments[element]), cell * modes)
                    nodes, own = states[element, :, cell], moments[element, :, cell]
                    if checked_top_speed(model, mean) < math.inf:
                        bounds = constraint.prepare(model, nodes, own, element, mean)
                        found = limit(model, constraint, bounds, nodes, mean, resolution)
                        theta[element, cell] = found
                        for c in range(len(own)):
                            for mode in range(1, modes):
                                own[c, mode] *= 1 - found
                    top = faster(top, top_speed(model, nodes, 0, count))
    return top
