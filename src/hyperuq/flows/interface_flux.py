"""The numerical flux at an interface between two media, whose fluxes f_l and f_r differ.

Each medium has a numerical flux of its own, g_l or g_r. The interface gets the state u* at which
they agree, and that is its flux:

    F = g_l(u_l, u*) = g_r(u*, u_r).

This is the transmission condition of the vanishing viscosity limit (Andreianov and Cancès 2015).
Each cell sees an ordinary neighbour u* in its own medium, so it stays admissible. `left` and
`right` are the models of the two media, and states hold only the fields.
"""

import math

import numpy as np

from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model, checked_speed
from hyperuq.flows.linear_systems import solve_in_place
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.rows import State, between, load, plus, store, with_entry

_HALVINGS = 60  # steps of a search for u*, or of its bisection
_NEWTON_STEPS = 12
_ROUND_OFF = 1e-14  # relative
_INCREMENT = 1e-4  # relative, for finite differences; so large that a linear flux loses few digits


@subroutine
def godunov_flux(model: Model, left: float, right: float) -> float:
    """Return Godunov's flux for a scalar law: min f between left < right, and else max f.

    The extremum is that of five values and of the vertex of the parabola through the best three.
    That is exact for a flux that is monotone or quadratic.
    """
    sign, step = 1.0 if left > right else -1.0, 0.25 * (right - left)
    f = (
        sign * model.flux((left,))[0],
        sign * model.flux((left + step,))[0],
        sign * model.flux((left + 2 * step,))[0],
        sign * model.flux((left + 3 * step,))[0],
        sign * model.flux((right,))[0],
    )
    best = 0
    for k in range(1, 5):
        best = k if f[k] > f[best] else best
    middle, largest = min(max(best, 1), 3), f[best]
    curvature = f[middle - 1] - 2 * f[middle] + f[middle + 1]
    vertex = middle - 0.5 * (f[middle + 1] - f[middle - 1]) / curvature
    if curvature < 0 and 0 < vertex < 4:
        largest = max(largest, sign * model.flux((left + vertex * step,))[0])
    return sign * largest


@subroutine
def scalar_interface_flux(left: Model, right: Model, u_l: float, u_r: float) -> float:
    """Return the interface flux of a scalar law, with Godunov's flux on both sides.

    For traffic, this is the lesser of demand and supply. As u* grows, g_l falls and g_r rises, so
    u* is found by bisection. Usually one of them is constant near u*, which ends the search at
    once. Where no u* exists, as where waves from both sides run into the interface, F is the mean.
    """
    low, high = min(u_l, u_r), max(u_l, u_r)
    at_low, at_high = _both(left, right, u_l, u_r, low), _both(left, right, u_l, u_r, high)
    tolerance = _ROUND_OFF * max(abs(at_low[0]), abs(at_low[1]), abs(at_high[0]), abs(at_high[1]))
    speed = max(left.wave_speed((u_l,)), right.wave_speed((u_r,)))
    step, growth = max(high - low, 0.1 * abs(low), 0.1 * abs(high)), 2.0
    if step == 0:
        step = abs(at_low[0] - at_low[1]) / speed if speed > 0 else 1e-8
    for _ in range(_HALVINGS):  # widen the bracket, within the admissible set
        is_above = at_high[0] > at_high[1] + tolerance
        if not (is_above or at_low[0] < at_low[1] - tolerance):
            break
        trial = high + step if is_above else low - step
        if not (left.admissible((trial,)) or right.admissible((trial,))):
            step, growth = 0.5 * step, 1.0
            continue
        at_trial, step = _both(left, right, u_l, u_r, trial), growth * step
        if is_above:
            low, at_low, high, at_high = high, at_high, trial, at_trial
        else:
            low, at_low, high, at_high = trial, at_trial, low, at_low
    for _ in range(_HALVINGS):
        least, most = max(at_high[0], at_low[1]), min(at_low[0], at_high[1])
        if most - least <= tolerance:
            break
        middle = 0.5 * (low + high)
        at_middle = _both(left, right, u_l, u_r, middle)
        if at_middle[0] > at_middle[1]:
            low, at_low = middle, at_middle
        else:
            high, at_high = middle, at_middle
    return 0.5 * (least + most)


@inline
def _both(left: Model, right: Model, u_l: float, u_r: float, star: float) -> State:
    """Return g_l(u_l, u*) and g_r(u*, u_r)."""
    return godunov_flux(left, u_l, star), godunov_flux(right, star, u_r)


@subroutine
def system_interface_flux(left: Model, right: Model, u_l: State, u_r: State) -> State:
    """Return the interface flux of a system, with Rusanov's flux on both sides.

    With their wave speeds s_l and s_r, Newton's method solves

        (s_l + s_r) u* + f_r(u*) - f_l(u*) = s_l u_l + s_r u_r + f_l(u_l) - f_r(u_r).

    For linear acoustics and elasticity, F is the exact flux of the Riemann problem.
    """
    s_l, s_r = _speed(left, u_l, u_r), _speed(right, u_r, u_l)
    f_l, f_r = plus(zeros(u_l), 1.0, left.flux(u_l)), plus(zeros(u_r), 1.0, right.flux(u_r))
    size, speeds = len(u_l), s_l + s_r
    if not speeds > 0:
        return between(f_l, f_r, 0.5)
    mean = between(u_l, u_r, s_r / speeds)
    target, star = plus(mean, 1 / speeds, plus(f_l, -1.0, f_r)), mean
    system = np.empty((size, size + 1))
    for _ in range(_NEWTON_STEPS):
        jump = _jump(left, right, star, speeds)
        residual, is_solved = plus(plus(target, -1.0, star), -1.0, jump), True
        for c in range(size):
            scale = abs(star[c]) + (abs(f_l[c]) + abs(f_r[c])) / speeds + abs(jump[c])
            is_solved &= abs(residual[c]) <= 100 * _ROUND_OFF * scale
        if is_solved:
            break
        for c in range(size):
            increment = _INCREMENT * (abs(star[c]) + abs(target[c]) + abs(jump[c])) + 1e-150
            nearby = _jump(left, right, with_entry(star, c, star[c] + increment), speeds)
            store(system, c, between(0.0, plus(nearby, -1.0, jump), 1 / increment))
            system[c, c] += 1
        store(system, size, residual)
        solve_in_place(system)
        following = plus(star, 1.0, load(left, system, size))
        if not (
            checked_speed(left, following) + checked_speed(right, following) < math.inf
            and abs(sum(following)) < math.inf
        ):
            break
        star = following
    g_l = plus(between(f_l, left.flux(star), 0.5), -0.5 * s_l, plus(star, -1.0, u_l))
    g_r = plus(between(f_r, right.flux(star), 0.5), -0.5 * s_r, plus(u_r, -1.0, star))
    return between(g_l, g_r, 0.5)


@inline
def _speed(model: Model, own: State, other: State) -> float:
    """Return a medium's wave speed for its own state, or for the other's if that is larger."""
    return max(model.wave_speed(own), model.wave_speed(other) if model.admissible(other) else 0.0)


@inline
def _jump(left: Model, right: Model, u: State, speeds: float) -> State:
    """Return (f_r(u) - f_l(u)) / (s_l + s_r)."""
    return between(0.0, plus(right.flux(u), -1.0, left.flux(u)), 1 / speeds)
