"""The loop of all intrusive methods: close, choose the step, project the increment and add it."""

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
    """Turns moments into states at the nodes. This one is plain SG (2.6)."""

    remedy = "Use hsg, whose limiter keeps every node admissible."
    stall_fraction = STALL_FRACTION
    cost = 1.5  # of a step at a node, over that of a sample
    noise = 0.0  # in the states, beyond round-off, relative to the scale of a field

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion

    def close(self) -> float:
        """Set the states in the window, and return their largest wave speed."""
        self.expansion.evaluate()
        return float(self.expansion.node_speeds().max())

    def signal_speed(self, node_speed: float) -> float:
        """The speed that limits the step, once the ghosts are filled."""
        return node_speed

    def advance(self, dt: float) -> None:
        self.expansion.add_increments(self.expansion.setup.system, dt)

    def fields(self) -> Array:
        """Conserved and derived fields of the states, as [field, cell, element, node]."""
        states = self.expansion.states[:, :, GHOSTS:-GHOSTS].transpose(1, 2, 0, 3)
        return all_fields(self.expansion.setup.system, states.copy())

    def report(self) -> dict[str, Any]:
        """What it has counted, and under "theta" what it has recorded."""
        return {}

    def fork(self) -> Self:
        """A copy whose steps leave this run as it is."""
        twin = _copied(self)
        twin.expansion = _copied(self.expansion)
        return twin


def galerkin_steps(
    closure: Closure, name: str = "sg", smooth: Callable[[Expansion], None] | None = None
) -> Iterator[Closure]:
    """Run, and pause with closed states at the start, after each step, and at each output time.

    An output time is reached by a side step, so that asking for it changes nothing. `smooth` may
    change the moments before each step. A scheme's stages are closed like steps.
    """
    e, setup = closure.expansion, closure.expansion.setup
    final_time, outputs = float(setup.times[-1]), [t for t in setup.times[-2::-1].tolist() if t > 0]
    share, least = setup.stall_limits(closure.stall_fraction)
    shortest = min(share * stable_step(setup.system, setup.finest, e.initial_speed), least)
    short_steps_left = 100 + setup.resolution  # a limited node may take a few, and recover

    def closed(one: Closure) -> float:
        if smooth and one.expansion.stage == 0:
            smooth(one.expansion)
        speed = one.close()
        if setup.system is not setup.model:  # a closure knows only the typical parameters
            speed = float(one.expansion.node_speeds().max())
        if not speed < math.inf:
            raise one.expansion.breakdown(f"{name} leaves the admissible set", one.remedy)
        return speed

    def stepped(one: Closure, dt: float, later: float) -> float:
        own = one.expansion
        one.advance(dt)
        for own.stage in range(1, len(setup.scheme.traits.stages)):
            closed(one)
            one.advance(dt)
        own.step_times.append(own.time)
        own.steps, own.stage, own.time = own.steps + 1, 0, later
        return closed(one)

    speed = closed(closure)
    yield closure
    while e.time < final_time:
        speed = closure.signal_speed(max(speed, e.space.settle(e, e.steps == 0)))
        stable, dt = e.stable_step(speed)
        short_steps_left -= stable < shortest
        if short_steps_left < 0:
            raise e.breakdown(f"the time step of {name} stalls", closure.remedy)
        dt = setup.stepper.eased(dt, e.steps)
        while outputs and reaches(e.time, dt, outputs[-1]):
            side = closure.fork()
            stepped(side, outputs[-1] - e.time, outputs.pop())
            yield side
        speed = stepped(closure, *step_towards(e.time, dt, final_time))
        e.workers.progress(e.time / final_time)
        yield closure


def _copied(owner: Any) -> Any:
    twin = copy(owner)
    for name, value in vars(owner).items():
        if isinstance(value, np.ndarray | list):
            setattr(twin, name, value.copy())
    return twin
