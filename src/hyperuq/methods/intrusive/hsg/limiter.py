"""The hyperbolicity limiter (section 3.2): pull a cell's polynomial towards its mean."""

import math

import numpy as np

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, State, between, from_bits, load, store, to_bits
from hyperuq.methods.intrusive.expansion import rows_of
from hyperuq.models.interface import Model, checked_speed, faster
from hyperuq.schemes.march import top_speed

EPSILON = 1e-10  # keeps limited nodes off the boundary of the admissible set
SPEED_CAP = 4.0  # how many times faster than its cell's mean and `usual_speed` a node may be


@inline
def _blended_speed(model: Model, nodes: Array, count: int, mean: State, theta: float) -> float:
    top = 0
    for i in range(count):
        top = max(
            top, to_bits(checked_speed(model, between(mean, load(model, nodes, i), 1 - theta)))
        )
    return from_bits(top)


@inline
def _cell_theta(
    model: Model, nodes: Array, count: int, mean: State, resolution: float, cap: float
) -> float:
    theta = 0.0
    for i in range(count):
        u = load(model, nodes, i)
        if not model.admissible(u):
            theta = max(theta, model.limit(mean, u), 1e-300)
    if theta > 0:
        rounded = np.ceil(theta / resolution) * resolution if resolution > 0 else theta
        theta = min(rounded + EPSILON, 1.0)
    low, high, trial = theta, 1.0, theta
    for attempt in range(16):  # bisect, if a node is still too fast or, by round-off, outside
        if _blended_speed(model, nodes, count, mean, trial) <= cap:
            high = trial
            if attempt == 0:
                break
        else:
            low = trial
        trial = 0.5 * (low + high)
    return high


@kernel
def evaluate_and_limit(
    model: Model,
    moments: Array,
    states: Array,
    values: Array,
    theta: Array,  # [element, cell]
    resolution: float,
    usual_speed: float,
    tile: int,
    first: int,
    stop: int,
) -> float:
    """Set states and theta, and scale the moments. Returns the largest wave speed."""
    modes, count = values.shape[1:]
    top = 0.0
    for element in range(len(states)):
        rows = rows_of(states[element])
        for start in range(first, stop, tile):
            end = min(start + tile, stop)
            for c in range(len(rows)):
                np.dot(
                    moments[element, c, start:end], values[element], states[element, c, start:end]
                )
            # Few cells need the limiter, so look at many at once before looking at each.
            group = max(1, 64 // count)
            for leader in range(start, end, group):
                last = min(leader + group, end)
                speed = top_speed(model, rows, leader * count, last * count)
                if speed <= SPEED_CAP * usual_speed:
                    top = faster(top, speed)
                    continue
                for cell in range(leader, last):
                    mean = load(model, rows_of(moments[element]), cell * modes)
                    cap = SPEED_CAP * faster(checked_speed(model, mean), usual_speed)
                    nodes = rows[:, cell * count :]
                    found = _cell_theta(model, nodes, count, mean, resolution, cap)
                    if found > 0 and cap < math.inf:
                        theta[element, cell] = found
                        for i in range(count):
                            store(nodes, i, between(mean, load(model, nodes, i), 1 - found))
                        for c in range(len(rows)):
                            for mode in range(1, modes):
                                moments[element, c, cell, mode] *= 1 - found
                    top = faster(top, top_speed(model, nodes, 0, count))
    return top
