"""The Euler equations of an ideal gas (section 4.2 of the paper)."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from hyperuq.compiled.elementary import exp, log
from hyperuq.compiled.rows import Array, State, plus
from hyperuq.models.interface import register_model
from hyperuq.models.riemann import increasing_root


@register_model(
    "euler",
    conserved=("density", "momentum", "energy"),
    primitive=("density", "velocity", "pressure"),
)
class Euler(NamedTuple):
    gamma: Annotated[float, Field(gt=1)] = 1.4

    def to_primitive(self, u: State) -> State:
        density, momentum, energy = u
        velocity = momentum * (1 / density)
        return density, velocity, (self.gamma - 1) * (energy - 0.5 * momentum * velocity)

    def to_conserved(self, w: State) -> State:
        density, velocity, pressure = w
        momentum = density * velocity
        return density, momentum, pressure * (1 / (self.gamma - 1)) + 0.5 * momentum * velocity

    def flux(self, u: State) -> State:
        _, momentum, energy = u
        _, velocity, pressure = self.to_primitive(u)
        return momentum, momentum * velocity + pressure, (energy + pressure) * velocity

    def sound_speed(self, u: State) -> float:
        density, _, pressure = self.to_primitive(u)
        return math.sqrt(self.gamma * pressure * (1 / density))

    def wave_speed(self, u: State) -> float:
        return abs(self.to_primitive(u)[1]) + self.sound_speed(u)

    def admissible(self, u: State) -> bool:
        """density > 0 and pressure > 0"""
        return u[0] > 0 and self.to_primitive(u)[2] > 0

    def reachable_speed(self, u: State) -> float:
        """That of the gas at the edge of a vacuum."""
        return abs(self.to_primitive(u)[1]) + 2 * self.sound_speed(u) / min(self.gamma - 1, 1.0)

    def bounded_speed_squared(self, u: State) -> float:
        """Twice the energy of a unit mass, which bounds both velocity and sound speed."""
        return 2 * u[2] * (1 / u[0])

    def at_boundary(self, inside: State, wanted: State, asked: Any) -> State:
        """No pressure gets upstream in a supersonic outflow."""
        leaving = self.to_primitive(inside)[1] * asked.outward
        return inside if leaving > self.sound_speed(inside) and not asked.second else wanted

    def reflect(self, u: State) -> State:
        return u[0], -u[1], u[2]

    def inverse_b(self, u: State) -> float:
        """1/b. The paper's formula for b is wrong for negative momentum; this one is not."""
        density, velocity, pressure = self.to_primitive(u)
        return abs(velocity) + math.sqrt((self.gamma - 1) * pressure / (2 * density))

    def jacobian(self, u: State) -> State:
        gamma = self.gamma
        density, v, pressure = self.to_primitive(u)
        enthalpy = (u[2] + pressure) / density
        return (
            0.0, 1.0, 0.0,
            0.5 * (gamma - 3) * v * v, (3 - gamma) * v, gamma - 1,
            v * (0.5 * (gamma - 1) * v * v - enthalpy), enthalpy - (gamma - 1) * v * v, gamma * v,
        )  # fmt: skip

    def limit(self, mean: State, u: State) -> float:
        """From the mean towards u, 2 density energy - momentum^2 is a s^2 + 2 b s + c.

        Its first root comes before that of the density, and theta is 1 - s.
        """
        density, momentum, energy = plus(u, -1.0, mean)
        a = 2 * density * energy - momentum**2
        b = mean[0] * energy + mean[2] * density - mean[1] * momentum
        c = 2 * mean[0] * mean[2] - mean[1] ** 2
        root = math.sqrt(max(b * b - a * c, 0.0))
        return 1 - (c / (root - b) if b <= 0 else -(root + b) / a)

    def riemann_flux(self, left: State, right: State) -> State:
        """HLLC (Toro, Spruce and Speares 1994), with Davis's wave speeds."""
        left_density, left_v, left_p = self.to_primitive(left)
        right_density, right_v, right_p = self.to_primitive(right)
        left_c, right_c = self.sound_speed(left), self.sound_speed(right)
        slowest = min(left_v - left_c, right_v - right_c)
        fastest = max(left_v + left_c, right_v + right_c)
        left_mass = left_density * (slowest - left_v)
        right_mass = right_density * (fastest - right_v)
        contact = (right_p - left_p + left_mass * left_v - right_mass * right_v) / (
            left_mass - right_mass
        )
        if contact >= 0:
            u, v, p, mass, speed = left, left_v, left_p, left_mass, slowest
        else:
            u, v, p, mass, speed = right, right_v, right_p, right_mass, fastest
        star_p = p + mass * (contact - v)
        # The jump to the star state, written so that it is exactly zero between equal states.
        squeeze, slip = contact - v, 1 / (speed - contact)
        jump = (
            u[0] * squeeze,
            u[1] * squeeze + star_p - p,
            u[2] * squeeze + star_p * contact - p * v,
        )
        crossed = slowest < 0 < fastest and (left != right)
        return plus(self.flux(u), speed * slip if crossed else 0.0, jump)

    def entropy_variables(self, u: State) -> State:
        """The gradient of the entropy -density log(internal energy / density^gamma)."""
        density, velocity, pressure = self.to_primitive(u)
        internal = pressure / (self.gamma - 1)
        beta = density / internal
        specific = math.log(internal) - self.gamma * math.log(density)
        return self.gamma - specific - 0.5 * beta * velocity**2, beta * velocity, -beta

    def entropy_state(self, variables: State) -> State:
        first, second, third = variables
        internal = -1 / third
        velocity = second * internal
        exponent = first - log(-third) - self.gamma + 0.5 * second * velocity
        density = exp(exponent * (1 / (self.gamma - 1)))
        return density, density * velocity, density * (internal + 0.5 * velocity**2)

    def entropy_hessian(self, u: State) -> State:
        """The derivative of `entropy_state`, in terms of the state (Harten 1983)."""
        density, momentum, energy = u
        _, momentum_flux, energy_flux = self.flux(u)
        _, velocity, pressure = self.to_primitive(u)
        scale = 1 / (self.gamma - 1)
        last = (energy**2 + scale * pressure**2) * (1 / density) + pressure * velocity**2
        return (
            scale * density, scale * momentum, scale * energy,
            scale * momentum, scale * momentum_flux, scale * energy_flux,
            scale * energy, scale * energy_flux, scale * last,
        )  # fmt: skip

    def split_flux(self, u: State, part: int, a: float) -> State:
        """The three subsystems of Chertock, Jin and Kurganov (section 5.1.1)."""
        gamma = self.gamma
        density, momentum, energy = u
        velocity = momentum / density
        if part == 0:
            return momentum, (gamma - 1) * energy + a * momentum, -a * energy
        if part == 1:
            return 0.0, 0.5 * (3 - gamma) * momentum * velocity - a * momentum, 0.0
        convected = gamma * energy - 0.5 * (gamma - 1) * momentum * velocity
        return 0.0, 0.0, velocity * convected + a * energy

    def split_speeds(self, u: State) -> State:
        """The derivatives of the second and third split flux, at a = 0."""
        velocity = self.to_primitive(u)[1]
        return (3 - self.gamma) * velocity, self.gamma * velocity

    def exact_riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """Primitive fields along x/t = speed, from primitive data (Toro, chapter 4)."""
        gamma = self.gamma
        power = (gamma - 1) / (2 * gamma)
        mu = (gamma - 1) / (gamma + 1)

        def velocity_drop(side: Array, p: Array) -> Array:
            density, _, pressure = side
            shock = (p - pressure) * np.sqrt((1 - mu) / (density * (p + mu * pressure)))
            sound = np.sqrt(gamma * pressure / density)
            fan = 2 * sound / (gamma - 1) * ((p / pressure) ** power - 1)
            return np.where(p > pressure, shock, fan)

        star_p = increasing_root(
            lambda p: velocity_drop(left, p) + velocity_drop(right, p) + right[1] - left[1]
        )

        def half(side: Array, sign: int) -> tuple[Array, Array]:
            """The left wave; for sign -1 the right one, as its mirror image."""
            density, v, pressure = side[0], sign * side[1], side[2]
            s, ratio = sign * speed, star_p / pressure
            sound = np.sqrt(gamma * pressure / density)
            star_v = v - velocity_drop(side, star_p)
            c = np.clip(mu * (v - s) + (1 - mu) * sound, sound * ratio**power, sound) / sound
            fan = (
                density * c ** (2 / (gamma - 1)),
                v + 2 * sound * (1 - c) / (gamma - 1),
                pressure * c ** (1 / power),
            )
            behind = s > v - sound * np.sqrt((1 - power) * ratio + power)
            star = (density * (ratio + mu) / (mu * ratio + 1), star_v, star_p)
            shock = [
                np.where(behind, *pair) for pair in zip(star, (density, v, pressure), strict=True)
            ]
            w = np.where(ratio > 1, shock, fan)
            w[1] *= sign
            return w, sign * star_v

        (from_left, left_v), (from_right, right_v) = half(left, 1), half(right, -1)
        w = np.where(speed < 0.5 * (left_v + right_v), from_left, from_right)
        w[1] *= w[0] > 0  # a vacuum has no velocity
        return w
