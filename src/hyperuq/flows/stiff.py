"""Integration of any model's source term over a time step, however stiff it is."""

import math

import numpy as np

from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model
from hyperuq.flows.linear_systems import solve_in_place
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.rows import Array, State, between, componentwise, load, plus, store, with_entry

_TOLERANCE = 5e-4  # relative, for a first-order substep; the second-order result is far better
_CONTROLLED_ATTEMPTS, _MAX_ATTEMPTS = 400, 2000  # at substeps: with error control, and in all


@componentwise
def _component_error(coarse: float, fine: float, before: float, start: float) -> float:
    """Return the relative difference of two approximations, in units of the tolerance."""
    size = max(abs(fine), abs(before), 1e-6 * abs(start), 1e-300)
    return abs(fine - coarse) / (_TOLERANCE * size)


@inline
def _error(model: Model, coarse: State, fine: State, before: State, start: State) -> float:
    """Return the local error estimate in units of the tolerance; infinity if not admissible."""
    total = 0.0
    for part in _component_error(coarse, fine, before, start):
        total += part
    return total if total < math.inf and model.admissible(fine) else math.inf


def after_source(model: Model, u: State, moved: State, dt: float, age: float) -> State:
    """Solve u' = source(u) + (moved - u) / dt over a time step.

    `moved` is the result of transport alone; see `Hooks.after_source`. Heun's method is used where
    it is accurate, as judged by its difference from Euler's, and an implicit method elsewhere.
    """
    if len(u) == 1 and age == 0:  # a scalar's flux decays along with it, so transport comes first
        u = between(moved, moved, 0.0)
    euler = plus(moved, dt, model.source(u))
    heun = between(euler, plus(moved, dt, model.source(euler)), 0.5)
    if _error(model, euler, heun, u, u) <= 1:
        return heun
    return _integrate_implicitly(model, u, plus(plus(u, -1.0, u), 1 / dt, plus(moved, -1.0, u)), dt)


def speed_after_source(model: Model, u: State, dt: float) -> float:
    """Return the wave speed after the source alone has acted for dt; infinity if inadmissible."""
    later = model.after_source(u, u, dt, 0.0)
    return abs(model.top_speed(later)) if model.admissible(later) else math.inf


@inline
def fastest_rate_squared(model: Model, u: State, dt: float) -> float:
    """Estimate the square of the source's fastest rate, to tell whether it is stiff.

    It is the sum of |(J^2)_cc| over the components c, with the source's Jacobian J from finite
    differences. That does not depend on the units of the fields.
    """
    rate, total = plus(zeros(u), 1.0, model.source(u)), 0.0
    for c in range(len(u)):
        increment = 1e-4 * max(abs(u[c]), dt * abs(rate[c]), 1e-100)
        once = plus(model.source(with_entry(u, c, u[c] + increment)), -1.0, rate)
        twice = plus(model.source(plus(u, dt, once)), -1.0, rate)
        total += abs(twice[c]) / (increment * dt)
    return total


@subroutine
def _integrate_implicitly(model: Model, start: State, transport: State, dt: float) -> State:
    """Solve u' = source(u) + transport over dt, or return NaN if that fails.

    This is the linearly implicit Euler method with one Richardson extrapolation, in adaptive
    substeps.
    """
    size = len(start)
    jacobian, system = np.empty((size, size)), np.empty((size, size + 1))
    u, remaining, h = start, dt, dt
    for attempt in range(_MAX_ATTEMPTS):
        # A discontinuous source would chatter for ever, so late attempts accept any finite error.
        forced = attempt >= _CONTROLLED_ATTEMPTS
        h = min(max(h, dt / 256) if forced else h, remaining)
        _differentiate(model, u, h, jacobian)
        coarse = _substep(model, u, transport, h, jacobian, system)
        half = _substep(model, u, transport, h / 2, jacobian, system)
        fine = _substep(model, half, transport, h / 2, jacobian, system)
        error = _error(model, coarse, fine, u, start)
        if error <= 1 or (forced and error < math.inf):
            extrapolated = between(coarse, fine, 2.0)
            u, remaining = extrapolated if model.admissible(extrapolated) else fine, remaining - h
            if remaining <= 0:
                return u
        h *= min(max(0.9 / math.sqrt(error + 1e-300), 0.1), 5.0)
    return plus(u, math.nan, u)


@inline
def _differentiate(model: Model, u: State, h: float, jacobian: Array) -> None:
    """Set `jacobian` to the Jacobian of the source at u, by forward differences."""
    rate = plus(plus(u, -1.0, u), 1.0, model.source(u))
    for column in range(len(u)):
        increment = 1e-7 * max(abs(u[column]), 1e-3 * h * abs(rate[column]), 1e-100)
        store(jacobian, column, u)
        jacobian[column, column] += increment
        store(jacobian, column, plus(model.source(load(model, jacobian, column)), -1.0, rate))
        for row in range(len(u)):
            jacobian[row, column] /= increment


@inline
def _substep(
    model: Model, u: State, transport: State, h: float, jacobian: Array, system: Array
) -> State:
    """Return the linearly implicit Euler step u + h (I - h J)^-1 (source(u) + transport).

    The result is NaN unless the determinant is positive, as h would then step over a growing mode.
    """
    size = len(u)
    store(system, size, plus(transport, 1.0, model.source(u)))
    for row in range(size):
        for column in range(size):
            system[row, column] = (row == column) - h * jacobian[row, column]
    sign = solve_in_place(system)
    return plus(u, h if sign > 0 else math.nan, load(model, system, size))
