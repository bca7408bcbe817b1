"""How long a step is."""

from typing import Any

import numpy as np

from hyperuq.core.grid import Grid1D, Pair, Span
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, from_bits, load, to_bits
from hyperuq.jit.team import Alone, Team

STALL_FRACTION = 1e-3  # see `Setup.stall_limits`


@inline
def stable_step(model: Model, grid: Grid1D, speed: float) -> float:
    """dt = cfl dx / speed. For (3.5), the speed is the larger of 1/b and the eigenvalues."""
    speed = max(speed, grid.least_speed)
    crossing = grid.cfl * grid.width() / speed if speed > 0 else np.inf
    return min(crossing, model.max_time_step())


@inline
def step_for_source(
    model: Model, grid: Grid1D, team: Alone | Team, rows: Array, spans: Any, part: Pair, dt: float
) -> Span:
    """Shorten the step until the waves that the source makes keep to it. Also gives their speed.

    It looks at a part of the indices, as far as they lie in the (first, stop) of open `spans`.
    """
    reach, top = grid.cfl * grid.width(), 0.0
    for _ in range(100):
        bits = 0
        for k in range(len(spans)):
            for i in range(max(spans[k][0], part[0]), min(spans[k][1], part[1])):
                bits = max(bits, to_bits(model.speed_after_source(load(model, rows, i), dt)))
        top = team.largest(from_bits(bits))
        if top * dt <= 1.05 * reach:
            break
        dt = max(0.25 * dt, reach / top)
    return dt, top


@inline
def reaches(time: float, dt: float, target: float) -> bool:
    """Round-off must not leave a sliver of a step."""
    return time + dt >= target * (1 - 1e-12)


@inline
def step_towards(time: float, dt: float, target: float) -> Span:
    """Return the step and the time after it."""
    return (target - time, target) if reaches(time, dt, target) else (dt, time + dt)
