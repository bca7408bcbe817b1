"""The hyperbolicity-preserving limiter of section 3.2, for one cell.

It pulls the cell's polynomial towards its mean u_0, until it is admissible at every node xi_q:

    u(xi_q) <- theta u_0 + (1 - theta) u(xi_q),  so  u_k <- (1 - theta) u_k  for k > 0.

A model's `limit` gives the theta of one node, in closed form for M1 and Euler.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.grid import Pair
from hyperuq.core.model import Model, checked_top_speed
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.rows import Array, State, between, load, store

Speeds = tuple[float, float]  # bounds on `bounded_speed_squared`, and on the wave speed
EPSILON = 1e-10  # keeps limited nodes off the boundary of the admissible set
_BISECTIONS = 15  # for a theta where that of the formula does not meet the constraint


@subroutine
def limit(
    model: Model, constraint: Any, bounds: Speeds, nodes: Array, mean: State, resolution: float
) -> float:
    """Pull nodes[component, node] towards the mean until all meet the constraint. Returns theta.

    The paper's theta does that, unless a node stays outside by round-off or exceeds `bounds`.
    """
    theta = smallest_theta(model, nodes, mean, resolution)
    if not meets(model, constraint, bounds, nodes, mean, theta):
        too_small, theta = theta, 1.0
        for _ in range(_BISECTIONS):
            middle = 0.5 * (too_small + theta)
            if meets(model, constraint, bounds, nodes, mean, middle):
                theta = middle
            else:
                too_small = middle
    if theta > 0:
        for q in range(nodes.shape[1]):
            store(nodes, q, between(mean, load(model, nodes, q), 1 - theta))
    return theta


@inline
def smallest_theta(model: Model, nodes: Array, mean: State, resolution: float) -> float:
    """Return the least theta that makes all nodes admissible, plus EPSILON unless that is 0.

    With a `resolution`, it is first rounded up to a multiple of that.
    """
    theta = 0.0
    for q in range(nodes.shape[1]):
        u = load(model, nodes, q)
        if not model.admissible(u):
            theta = max(theta, model.limit(mean, u), 1e-300)
    rounded = np.ceil(theta / resolution) * resolution if resolution > 0 else theta
    return min(rounded + EPSILON, 1.0) if theta > 0 else 0.0


@subroutine
def meets(
    model: Model, constraint: Any, bounds: Speeds, nodes: Array, mean: State, theta: float
) -> bool:
    """Tell whether every node meets the constraint, once it is limited with this theta."""
    met = 0  # a count vectorises, which an early return would not
    for q in range(nodes.shape[1]):
        u = between(mean, load(model, nodes, q), 1 - theta)
        met += constraint.speed(model, u, bounds) < bounds[1]
    return met == nodes.shape[1]


class Admissible(NamedTuple):
    """The paper's constraint on a node: it lies in the admissible set (2.11).

    A constraint is tested through the wave speed, which the time step needs anyway. Another one,
    in solver/methods/hsg.py, bounds that speed too.
    """

    bounds: Speeds = (math.inf, math.inf)

    def speed(self, model: Model, u: State, bounds: Speeds) -> float:
        """Return the wave speed of u, or infinity if u violates the constraint."""
        return checked_top_speed(model, u)

    def prepare(
        self, model: Model, nodes: Array, moments: Array, place: Pair, mean: State
    ) -> Speeds:
        """Return the bounds that hold at `place`, an (element, cell), before it is limited."""
        return self.bounds
