"""Burgers' equation, u_t + (u^2 / 2)_x = 0, with the same flux along y."""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.model import Traits, define_model
from hyperuq.jit.rows import Array, State


@define_model("burgers", ("u",), None, Traits(turns=True))
class Burgers(NamedTuple):
    """The inviscid Burgers equation, which has no parameters."""

    def flux(self, u: State) -> State:
        return (0.5 * u[0] ** 2,)

    def wave_speed(self, u: State) -> float:
        return abs(u[0])

    def admissible(self, u: State) -> bool:
        """a finite u"""
        return abs(u[0]) < math.inf

    def turn(self, u: State) -> State:
        """Return the state with the axes swapped, which leaves a scalar unchanged."""
        return u

    def jacobian(self, u: State) -> State:
        return u

    def riemann_flux(self, left: State, right: State) -> State:
        """Return Godunov's flux, f(max(u_left, -u_right, 0))."""
        return self.flux((max(left[0], -right[0], 0.0),))

    def entropy_variables(self, u: State) -> State:
        """Return u, the derivative of the entropy u^2 / 2. That makes IPM the same as plain SG."""
        return u

    def entropy_state(self, variables: State) -> State:
        return variables

    def entropy_hessian(self, u: State) -> State:
        return (1.0,)

    def exact_riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """Return the exact Riemann solution at x/t = speed: a shock or a rarefaction wave."""
        shock = np.where(speed < 0.5 * (left + right), left, right)
        return np.where(left > right, shock, np.clip(speed, left, right))
