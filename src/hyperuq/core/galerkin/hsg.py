"""Hyperbolicity-preserving stochastic Galerkin (section 3): SG, limited before each step.

The limiter is in limiter.py. Under the CFL condition (3.5), a step from limited polynomials leaves
each cell's mean admissible, so that the limiter can be applied again.
"""

from typing import Any

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.jacobian import largest_radius
from hyperuq.core.galerkin.limiter import Admissible
from hyperuq.core.galerkin.limiter_tiles import evaluate_and_limit
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.jit.rows import Array


class Limited(Closure):
    """The closure of hSG: the states at the nodes are those of the limited polynomial.

    With `by_jacobian`, the time step is the paper's, from b (3.3) and the Galerkin Jacobian.
    Otherwise it follows from the wave speeds at the nodes, which bound 1/b and cost far less.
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

    def constraint(self) -> Any:
        """Return the admissibility constraint that the limiter enforces at each node."""
        return Admissible()

    def close(self) -> float:
        e = self.expansion
        self.theta.fill(0)
        arrays = (e.moments, e.states, e.basis.evaluation, self.theta)
        arguments = (e.setup.model, self.constraint(), *arrays, self.resolution, e.tile)
        speeds = e.on_tiles(lambda _, *cells: evaluate_and_limit(*arguments, *cells))
        return speeds[0] if len(speeds) == 1 else float(np.max(speeds))

    def signal_speed(self, node_speed: float) -> float:
        """Return the speed of the CFL condition (3.5), the larger of 1/b and lambda_max."""
        if not self.by_jacobian:
            return node_speed
        e, model = self.expansion, self.expansion.setup.model
        states = e.states[:, :, e.first - 1 : e.stop + 1]
        inverse_b = float(pointwise(model, "inverse_b", states.swapaxes(0, 1), 1).max())
        guess = wave_speeds(model, states.swapaxes(0, 1)).max(axis=-1)
        return largest_radius(model, e.basis, states, guess, inverse_b)

    def advance(self, dt: float) -> None:
        """Take a step, and add the limiting before it to the diagnostics.

        The limiting at the final time is therefore not counted.
        """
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

    def percent_of_visits(self, count: int) -> float:
        """Return a count as a percentage of all cells, in all elements, steps and stages."""
        stages = self.expansion.steps * len(self.expansion.setup.scheme.traits.stages)
        return 100 * count / (stages * self.theta[:, GHOSTS:-GHOSTS].size)

    def report(self) -> dict[str, Any]:
        return {
            "limited_percent": self.percent_of_visits(self.limited),
            "theta_max": max(self.theta_at_start, self.theta_after_start),
            "theta_max_after_start": self.theta_after_start,
            "theta": np.array(self.history) if self.history else None,
        }
