"""Time step control: the CFL condition, the source's limit, and landing on a given time."""

from typing import Any

import numpy as np

from hyperuq.core.grid import Grid1D, Pair, Span
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, from_bits, load, to_bits
from hyperuq.jit.team import SingleThread, Team

STALL_FRACTION = 1e-3  # see `Setup.stall_limits`


@inline
def stable_step(model: Model, grid: Grid1D, speed: float) -> float:
    """Return dt = cfl dx / speed, or the model's `max_time_step` if that is shorter.

    For the CFL condition (3.5), the speed is the larger of 1/b and the size of the eigenvalues.
    """
    speed = max(speed, grid.least_speed)
    cfl_step = grid.cfl * grid.width() / speed if speed > 0 else np.inf
    return min(cfl_step, model.max_time_step())


@inline
def step_for_source(
    model: Model,
    grid: Grid1D,
    team: SingleThread | Team,
    rows: Array,
    spans: Any,
    part: Pair,
    dt: float,
) -> Span:
    """Shorten dt until the waves that the source raises in it meet the CFL condition.

    Returns dt and the speed of those waves. This thread examines the indices in `part` that lie in
    an open segment; `spans` holds the (first, stop) of each segment.
    """
    max_distance, max_speed = grid.cfl * grid.width(), 0.0
    for _ in range(100):
        bits = 0
        for k in range(len(spans)):
            for i in range(max(spans[k][0], part[0]), min(spans[k][1], part[1])):
                bits = max(bits, to_bits(model.speed_after_source(load(model, rows, i), dt)))
        max_speed = team.maximum_over_threads(from_bits(bits))
        if max_speed * dt <= 1.05 * max_distance:
            break
        dt = max(0.25 * dt, max_distance / max_speed)
    return dt, max_speed


@inline
def reaches(time: float, dt: float, target: float) -> bool:
    """Tell whether the step reaches the target time, so that round-off leaves no tiny last step."""
    return time + dt >= target * (1 - 1e-12)


@inline
def step_towards(time: float, dt: float, target: float) -> Span:
    """Return the time step, cut to end at the target if it reaches it, and the time after it."""
    return (target - time, target) if reaches(time, dt, target) else (dt, time + dt)
