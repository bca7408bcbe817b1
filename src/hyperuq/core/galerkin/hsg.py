"""Hyperbolicity-preserving stochastic Galerkin (section 3): SG, limited before each step.

The limiter pulls a cell's polynomial towards its mean u_0, until it is admissible at every node:

    u(xi_q) <- theta u_0 + (1 - theta) u(xi_q),  so  u_k <- (1 - theta) u_k  for k > 0.

Under the CFL condition (3.5), the step then leaves u_0 admissible.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion, rows_of
from hyperuq.core.galerkin.jacobian import largest_radius
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS
from hyperuq.core.model import Model, checked_top_speed, faster, top_speed
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, State, between, from_bits, load, store, to_bits

Speeds = tuple[float, float]  # bounds on `bounded_speed_squared`, and on the wave speed
EPSILON = 1e-10  # keeps limited nodes off the boundary of the admissible set
_HALVINGS = 16  # of the range of theta, where that of the formula will not do
_NODES_AT_ONCE = 64  # few cells need the limiter, so many are looked at before each is


@inline
def smallest_theta(model: Model, nodes: Array, mean: State, resolution: float) -> float:
    """Section 3.2: the least that makes all nodes admissible, and unless that is 0, EPSILON more.

    With a `resolution`, it is first rounded up to a multiple of that.
    """
    theta = 0.0
    for i in range(nodes.shape[1]):
        u = load(model, nodes, i)
        if not model.admissible(u):
            theta = max(theta, model.limit(mean, u), 1e-300)
    rounded = np.ceil(theta / resolution) * resolution if resolution > 0 else theta
    return min(rounded + EPSILON, 1.0) if theta > 0 else 0.0


class Admissible(NamedTuple):
    """What the paper demands of a node (2.11). Other demands may bound its speeds too."""

    bounds: Speeds = (math.inf, math.inf)

    def speed(self, model: Model, u: State, bounds: Speeds) -> float:
        """The wave speed, or infinity for a state that will not do."""
        return checked_top_speed(model, u)

    def prepare(
        self, model: Model, nodes: Array, moments: Array, element: int, mean: State
    ) -> Speeds:
        """Before a cell is limited. Returns the bounds that hold in it."""
        return self.bounds


@subroutine
def limit(
    model: Model, demand: Any, bounds: Speeds, nodes: Array, mean: State, resolution: float
) -> float:
    """Pull the nodes towards the mean, and return theta."""
    low = trial = smallest_theta(model, nodes, mean, resolution)
    theta, count = 1.0, nodes.shape[1]
    for halving in range(_HALVINGS):  # if a node is outside by round-off, or is too fast
        top = 0
        for i in range(count):
            u = between(mean, load(model, nodes, i), 1 - trial)
            top = max(top, to_bits(demand.speed(model, u, bounds)))
        if from_bits(top) < bounds[1]:
            theta = trial
            if halving == 0:
                break
        else:
            low = trial
        trial = 0.5 * (low + theta)
    for i in range(count if theta > 0 else 0):
        store(nodes, i, between(mean, load(model, nodes, i), 1 - theta))
    return theta


class Limited(Closure):
    """With `by_jacobian`, the step is the paper's, from b (3.3) and the Galerkin Jacobian.

    Else it is from the wave speeds at the nodes, which bound 1/b and cost far less.
    """

    remedy = ""  # only a mean that is not admissible stops it

    def __init__(
        self, e: Expansion, resolution: float = 0.0, by_jacobian: bool = False, record: bool = False
    ) -> None:
        super().__init__(e)
        self.resolution, self.by_jacobian, self.record = resolution, by_jacobian, record
        self.theta = np.zeros(e.states.shape[::2])  # [element, cell]
        self.limited, self.theta_at_start, self.theta_after_start = 0, 0.0, 0.0
        self.history: list[Array] = []

    def demand(self) -> Any:
        return Admissible()

    def close(self) -> float:
        e = self.expansion
        self.theta.fill(0)
        arrays = (e.moments, e.states, e.basis.evaluation, self.theta)
        arguments = (e.setup.model, self.demand(), *arrays, self.resolution, e.tile)
        speeds = e.on_tiles(lambda _, *cells: _evaluate_and_limit(*arguments, *cells))
        return speeds[0] if len(speeds) == 1 else float(np.max(speeds))

    def signal_speed(self, node_speed: float) -> float:
        """The larger of 1/b and lambda_max, for (3.5)."""
        if not self.by_jacobian:
            return node_speed
        e, model = self.expansion, self.expansion.setup.model
        states = e.states[:, :, e.first - 1 : e.stop + 1]
        inverse_b = float(pointwise(model, "inverse_b", states.swapaxes(0, 1), 1).max())
        guess = wave_speeds(model, states.swapaxes(0, 1)).max(axis=-1)
        return largest_radius(model, e.basis, states, guess, inverse_b)

    def advance(self, dt: float) -> None:
        """Limiting counts only when a step follows, so not at the final time."""
        e = self.expansion
        if limited := np.count_nonzero(self.theta):
            self.limited += int(limited)
            if e.steps == e.stage == 0:
                self.theta_at_start = float(self.theta.max())
            else:
                self.theta_after_start = max(self.theta_after_start, float(self.theta.max()))
        if self.record:
            before = self.history.pop() if e.stage else 0.0
            self.history.append(np.maximum(self.theta[:, GHOSTS:-GHOSTS].max(axis=0), before))
        super().advance(dt)

    def report(self) -> dict[str, Any]:
        stages = self.expansion.steps * len(self.expansion.setup.scheme.traits.stages)
        visits = stages * self.theta[:, GHOSTS:-GHOSTS].size
        return {
            "limited_percent": 100 * self.limited / visits,
            "theta_max": max(self.theta_at_start, self.theta_after_start),
            "theta_max_after_start": self.theta_after_start,
            "theta": np.array(self.history) if self.history else None,
        }


@kernel
def _evaluate_and_limit(
    model: Model,
    demand: Admissible,
    moments: Array,
    states: Array,
    values: Array,  # [element, mode, node]
    theta: Array,
    resolution: float,
    tile: int,
    first: int,
    stop: int,
) -> float:
    """Set states and theta, and scale the moments. Returns the largest wave speed."""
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
                    speed = demand.speed(model, load(model, rows, i), demand.bounds)
                    bits = max(bits, to_bits(speed))
                if from_bits(bits) < demand.bounds[1]:
                    top = faster(top, from_bits(bits))
                    continue
                for cell in range(leader, last):
                    mean = load(model, rows_of(moments[element]), cell * modes)
                    nodes, own = states[element, :, cell], moments[element, :, cell]
                    if checked_top_speed(model, mean) < math.inf:
                        bounds = demand.prepare(model, nodes, own, element, mean)
                        found = limit(model, demand, bounds, nodes, mean, resolution)
                        theta[element, cell] = found
                        for c in range(len(own)):
                            for mode in range(1, modes):
                                own[c, mode] *= 1 - found
                    top = faster(top, top_speed(model, nodes, 0, count))
    return top
