"""The hyperbolicity limiter (section 3.2): pull a cell's polynomial towards its mean."""

import math

import numpy as np

from hyperuq.compiled.inlining import inline, subroutine
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, State, between, from_bits, load, plus, store, to_bits
from hyperuq.methods.intrusive.expansion import rows_of
from hyperuq.models.interface import Model, checked_top_speed, faster
from hyperuq.schemes.line import top_speed

EPSILON = 1e-10  # keeps limited nodes off the boundary of the admissible set
_ABOVE_MEAN = 1.25  # the bound leaves this much room above a cell's own mean


@inline
def _speed_within(model: Model, u: State, bound: float) -> float:
    """The wave speed; infinite outside the admissible set, or with a squared speed above bound."""
    speed = checked_top_speed(model, u)
    return speed if model.bounded_speed_squared(u) <= bound else math.inf


@inline
def _blended_speed(
    model: Model, nodes: Array, count: int, mean: State, theta: float, bound: float
) -> float:
    top = 0
    for i in range(count):
        blended = between(mean, load(model, nodes, i), 1 - theta)
        top = max(top, to_bits(_speed_within(model, blended, bound)))
    return from_bits(top)


@subroutine
def _limit(
    model: Model, nodes: Array, count: int, mean: State, resolution: float, bound: float, cap: float
) -> float:
    """Pull the nodes towards the mean by the smallest theta that will do, and return it.

    They end up admissible, within the bound on squared speeds, and with wave speeds below `cap`.
    """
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
        if _blended_speed(model, nodes, count, mean, trial, bound) < cap:
            high = trial
            if attempt == 0:
                break
        else:
            low = trial
        trial = 0.5 * (low + high)
    if high > 0:
        for i in range(count):
            store(nodes, i, between(mean, load(model, nodes, i), 1 - high))
    return high


@inline
def _pull_in_far_nodes(
    model: Model,
    nodes: Array,
    moments: Array,  # [component, mode]
    projection: Array,  # [node, mode]
    far: Array,
    mean: State,
    bound: float,
    cap: float,
) -> None:
    """Limit each alone, as one theta would take a cell's variance for a node of no weight.

    The other nodes make up for the change in the mean, and the higher moments follow the nodes.
    """
    lost, near_weight, pulled = plus(mean, -1.0, mean), 0.0, False
    for i in range(len(far)):
        u = load(model, nodes, i)
        if not far[i]:
            near_weight += projection[i, 0]
        elif not _speed_within(model, u, bound) < cap:
            _limit(model, nodes[:, i:], 1, mean, 0.0, bound, cap)
            change, pulled = plus(load(model, nodes, i), -1.0, u), True
            lost = plus(lost, -projection[i, 0], change)
            _project(moments, projection[i], change)
    for i in range(len(far) if pulled else 0):
        if not far[i]:
            change = between(0.0, lost, 1 / near_weight)
            store(nodes, i, plus(load(model, nodes, i), 1.0, change))
            _project(moments, projection[i], change)


@inline
def _project(moments: Array, projection: Array, change: State) -> None:
    for mode in range(1, len(projection)):
        for c in range(len(change)):
            moments[c, mode] += projection[mode] * change[c]


@kernel
def evaluate_and_limit(
    model: Model,
    moments: Array,
    states: Array,
    values: Array,
    projection: Array,
    far: Array,  # [element, node]
    theta: Array,  # [element, cell]
    resolution: float,
    speed_bound: float,
    far_speed: float,  # bounds the wave speed of far nodes, where polynomials are huge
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
            for c in range(moments.shape[1]):
                np.dot(
                    moments[element, c, start:end], values[element], states[element, c, start:end]
                )
            # Few cells need the limiter, so look at many at once before looking at each.
            group = max(1, 64 // count)
            for leader in range(start, end, group):
                last, bits = min(leader + group, end), 0
                for i in range(leader * count, last * count):
                    speed = _speed_within(model, load(model, rows, i), speed_bound**2)
                    bits = max(bits, to_bits(speed))
                if from_bits(bits) < far_speed:
                    top = faster(top, from_bits(bits))
                    continue
                for cell in range(leader, last):
                    mean = load(model, rows_of(moments[element]), cell * modes)
                    nodes, own = rows[:, cell * count :], moments[element, :, cell]
                    if checked_top_speed(model, mean) < math.inf:
                        cap = max(far_speed, _ABOVE_MEAN * model.top_speed(mean))
                        bound = max(
                            speed_bound**2, _ABOVE_MEAN**2 * model.bounded_speed_squared(mean)
                        )
                        _pull_in_far_nodes(
                            model, nodes, own, projection[element], far[element], mean, bound, cap
                        )
                        theta[element, cell] = _limit(
                            model, nodes, count, mean, resolution, bound, math.inf
                        )
                        for c in range(moments.shape[1]):
                            for mode in range(1, modes):
                                own[c, mode] *= 1 - theta[element, cell]
                    top = faster(top, top_speed(model, nodes, 0, count))
    return top
