"""The time loop of all intrusive methods.

Each step computes the states at the nodes from the moments (the closure), chooses dt, applies the
scheme at the nodes, and adds the projected increments to the moments.

The nodes are the quadrature nodes in each element, or part, of the random space. The window is the
range of cells that can change in a step. Equation numbers are those of Schlachter and Schneider's
paper.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.grid import GHOSTS
from hyperuq.core.pointwise import all_fields
from hyperuq.core.time_step import STALL_FRACTION, reaches, stable_step, step_towards
from hyperuq.jit.rows import Array


class Closure:
    """The rule that gives the states at the quadrature nodes from the moments.

    This base class is plain stochastic Galerkin (2.6), which evaluates the polynomials.
    """

    # The advice that ends the error message if the method breaks down.
    remedy = "Use hsg, whose limiter keeps every node admissible."
    stall_fraction = STALL_FRACTION  # of the first time step; shorter ones suggest a stall
    cost = 1.5  # of a step at one node, relative to a step of one sample
    noise = 0.0  # the states' error beyond round-off, relative to the scale of a field

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion

    def close(self) -> float:
        """Set the states in the window, and return their largest wave speed."""
        self.expansion.evaluate()
        return float(self.expansion.node_speeds().max())

    def signal_speed(self, node_speed: float) -> float:
        """Return the speed that limits the time step. The ghost cells are filled by then."""
        return node_speed

    def advance(self, dt: float) -> None:
        """Advance the moments by one time step, or by one stage of it."""
        self.expansion.add_increments(self.expansion.setup.system, dt)

    def fields(self) -> Array:
        """Return the states' conserved and derived fields, as [field, cell, element, node]."""
        states = self.expansion.states[:, :, GHOSTS:-GHOSTS].transpose(1, 2, 0, 3)
        return all_fields(self.expansion.setup.system, states.copy())

    def report(self) -> dict[str, Any]:
        """Return the method's diagnostics, with any record of the limiter under "theta"."""
        return {}

    def fork(self) -> Self:
        """Return a copy that can take steps without changing this run."""
        duplicate = _copied(self)
        duplicate.expansion = _copied(self.expansion)
        return duplicate


def galerkin_steps(
    closure: Closure, name: str = "sg", smooth: Callable[[Expansion], None] | None = None
) -> Iterator[Closure]:
    """Run the time loop. Yield the closure at the start, after each step and at each output time.

    The states are up to date at each yield. An output time is reached by a shorter step of a copy
    of the run, so that asking for an output does not change the solution. `smooth` may change the
    moments before each step. The closure is also applied between a scheme's stages. `name` is the
    method's name in error messages.
    """
    e, setup = closure.expansion, closure.expansion.setup
    final_time, outputs = (
        float(setup.times[-1]),
        [t for t in setup.times[-2::-1].tolist() if t > 0],
    )
    fraction, grid_limit = setup.stall_limits(closure.stall_fraction)
    shortest = min(fraction * stable_step(setup.system, setup.finest, e.initial_speed), grid_limit)
    short_steps_left = 100 + setup.resolution  # a limited node may force some, and then recover

    def apply_closure(one: Closure) -> float:
        """Set the states at the nodes, and return their largest wave speed, or raise an error."""
        if smooth and one.expansion.stage == 0:
            smooth(one.expansion)
        speed = one.close()
        if setup.system is not setup.model:  # the closure used only typical parameter values
            speed = float(one.expansion.node_speeds().max())
        if not speed < math.inf:
            raise one.expansion.breakdown(f"{name} leaves the admissible set", one.remedy)
        return speed

    def take_step(one: Closure, dt: float, new_time: float) -> float:
        """Take all stages of one time step, and return the largest wave speed after it."""
        current = one.expansion
        one.advance(dt)
        for current.stage in range(1, len(setup.scheme.traits.stages)):
            apply_closure(one)
            one.advance(dt)
        current.step_times.append(current.time)
        current.steps, current.stage, current.time = current.steps + 1, 0, new_time
        return apply_closure(one)

    speed = apply_closure(closure)
    yield closure
    while e.time < final_time:
        speed = closure.signal_speed(max(speed, e.space.update_ghosts(e, e.steps == 0)))
        stable_dt, dt = e.stable_step(speed)
        short_steps_left -= stable_dt < shortest
        if short_steps_left < 0:
            raise e.breakdown(f"the time step of {name} stalls", closure.remedy)
        dt = setup.stepper.startup_step(dt, e.steps)
        while outputs and reaches(e.time, dt, outputs[-1]):
            branch = closure.fork()
            take_step(branch, outputs[-1] - e.time, outputs.pop())
            yield branch
        speed = take_step(closure, *step_towards(e.time, dt, final_time))
        e.workers.progress(e.time / final_time)
        yield closure


def _copied(owner: Any) -> Any:
    """Return a shallow copy that has its own arrays and lists."""
    duplicate = copy(owner)
    for name, value in vars(owner).items():
        if isinstance(value, np.ndarray | list):
            setattr(duplicate, name, value.copy())
    return duplicate
