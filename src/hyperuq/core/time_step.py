"""Time step control: the CFL condition, the source's limit, and landing on a given time."""

from typing import Any

import numpy as np

from hyperuq.core.grid import Grid1D, Pair, Span
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, from_bits, load, to_bits
from hyperuq.jit.team import SingleThread, Team

STALL_FRACTION = 1e-3  # of the first time step: a run with shorter steps may have stalled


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

    Returns dt and the speed of those waves. Each thread of the team examines its range `part` of
    rows[component, index]. `spans` holds the (first, stop) of each open segment, which is a range
    of cells between walls; indices outside these are skipped.
    """
    max_distance, max_speed = grid.cfl * grid.width(), 0.0
    for _ in range(100):
        max_bits = 0
        for k in range(len(spans)):
            for i in range(max(spans[k][0], part[0]), min(spans[k][1], part[1])):
                max_bits = max(
                    max_bits, to_bits(model.speed_after_source(load(model, rows, i), dt))
                )
        max_speed = team.maximum_over_threads(from_bits(max_bits))
        if max_speed * dt <= 1.05 * max_distance:  # a 5 % margin ends the iteration early
            break
        dt = max(0.25 * dt, max_distance / max_speed)  # a shorter step raises slower waves
    return dt, max_speed


@inline
def reaches(time: float, dt: float, target: float) -> bool:
    """Tell whether the step reaches the target time, so that round-off leaves no tiny last step."""
    return time + dt >= target * (1 - 1e-12)


@inline
def step_towards(time: float, dt: float, target: float) -> Span:
    """Return the time step, cut to end at the target if it reaches it, and the time after it."""
    return (target - time, target) if reaches(time, dt, target) else (dt, time + dt)
