"""Integrating any model's source over a step, however stiff it is."""

import math

import numpy as np

from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.rows import Array, State, between, componentwise, load, plus, store, with_entry

_TOLERANCE = 5e-4  # of a first-order substep; the second-order result is far better
_FREE_ATTEMPTS, _MAX_ATTEMPTS = 400, 2000  # substeps; see `_implicitly`


@componentwise
def _excess(rough: float, fine: float, before: float, start: float) -> float:
    size = max(abs(fine), abs(before), 1e-6 * abs(start), 1e-300)
    return abs(fine - rough) / (_TOLERANCE * size)


@inline
def _error(model: Model, rough: State, fine: State, before: State, start: State) -> float:
    """In units of the tolerance; infinite for a result that is not admissible."""
    total = 0.0
    for part in _excess(rough, fine, before, start):
        total += part
    return total if total < math.inf and model.admissible(fine) else math.inf


def after_source(model: Model, u: State, moved: State, dt: float, age: float) -> State:
    """By Heun's method where that is accurate, and else implicitly."""
    if len(u) == 1 and age == 0:  # what moves a lone field decays with it, so that comes first
        u = between(moved, moved, 0.0)
    euler = plus(moved, dt, model.source(u))
    heun = between(euler, plus(moved, dt, model.source(euler)), 0.5)
    if _error(model, euler, heun, u, u) <= 1:
        return heun
    return _implicitly(model, u, plus(plus(u, -1.0, u), 1 / dt, plus(moved, -1.0, u)), dt)


def speed_after_source(model: Model, u: State, dt: float) -> float:
    later = model.after_source(u, u, dt, 0.0)
    return abs(model.top_speed(later)) if model.admissible(later) else math.inf


@inline
def fastest_rate_squared(model: Model, u: State, dt: float) -> float:
    """The sum of the sizes on the diagonal of the source's Jacobian squared, which has no unit."""
    rate, total = plus(zeros(u), 1.0, model.source(u)), 0.0
    for c in range(len(u)):
        nudge = 1e-4 * max(abs(u[c]), dt * abs(rate[c]), 1e-100)
        once = plus(model.source(with_entry(u, c, u[c] + nudge)), -1.0, rate)
        twice = plus(model.source(plus(u, dt, once)), -1.0, rate)
        total += abs(twice[c]) / (nudge * dt)
    return total


@subroutine
def _implicitly(model: Model, start: State, drive: State, dt: float) -> State:
    """The linearly implicit Euler method, extrapolated once, with adaptive substeps."""
    size = len(start)
    jacobian, system = np.empty((size, size)), np.empty((size, size + 1))
    u, left, h = start, dt, dt
    for attempt in range(_MAX_ATTEMPTS):
        # A source with a jump would chatter for ever, so late attempts take what they get.
        forced = attempt >= _FREE_ATTEMPTS
        h = min(max(h, dt / 256) if forced else h, left)
        _differentiate(model, u, h, jacobian)
        rough = _substep(model, u, drive, h, jacobian, system)
        half = _substep(model, u, drive, h / 2, jacobian, system)
        fine = _substep(model, half, drive, h / 2, jacobian, system)
        error = _error(model, rough, fine, u, start)
        if error <= 1 or (forced and error < math.inf):
            better = between(rough, fine, 2.0)
            u, left = better if model.admissible(better) else fine, left - h
            if left <= 0:
                return u
        h *= min(max(0.9 / math.sqrt(error + 1e-300), 0.1), 5.0)
    return plus(u, math.nan, u)


@inline
def _differentiate(model: Model, u: State, h: float, jacobian: Array) -> None:
    rate = plus(plus(u, -1.0, u), 1.0, model.source(u))
    for column in range(len(u)):
        nudge = 1e-7 * max(abs(u[column]), 1e-3 * h * abs(rate[column]), 1e-100)
        store(jacobian, column, u)
        jacobian[column, column] += nudge
        store(jacobian, column, plus(model.source(load(model, jacobian, column)), -1.0, rate))
        for row in range(len(u)):
            jacobian[row, column] /= nudge


@inline
def _substep(
    model: Model, u: State, drive: State, h: float, jacobian: Array, system: Array
) -> State:
    """u + h (1 - h jacobian)^-1 (source + drive), or NaN if h would step over a growing mode."""
    size, determinant = len(u), 1.0
    store(system, size, plus(drive, 1.0, model.source(u)))
    for row in range(size):
        for column in range(size):
            system[row, column] = (row == column) - h * jacobian[row, column]
    for pivot in range(size):
        determinant *= system[pivot, pivot]
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
            for row in range(size):
                if row != pivot:
                    system[row, column] -= system[row, pivot] * system[pivot, column]
    return plus(u, h if determinant > 0 else math.nan, load(model, system, size))
