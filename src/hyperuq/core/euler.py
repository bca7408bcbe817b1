"""The Euler equations of an ideal gas (section 4.2 of the paper).

Momentum and velocity are the components [1:-1] of a state, with the one along x first.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from hyperuq.core.hooks import with_prescribed_flow
from hyperuq.core.model import Traits, define_model, increasing_root, project_on_cone, theta_on_cone
from hyperuq.jit.arithmetic import dot, exp, if_planar, length, log, scaled
from hyperuq.jit.rows import Array, State, plus


@define_model(
    "euler",
    conserved=("density", "momentum", "energy"),
    primitive=("density", "velocity", "pressure"),
    traits=Traits(reflects=True, vectors=("momentum", "velocity"), has_waves=True, in_paper=True),
)
class Euler(NamedTuple):
    """The Euler equations (4.6), in 1-D or 2-D.

    For the optional methods, see hooks.py and flows/extensions.py.
    """

    gamma: Annotated[float, Field(gt=1)] = 1.4

    def to_primitive(self, u: State) -> State:
        velocity = scaled(u[1:-1], 1 / u[0])
        return u[0], *velocity, (self.gamma - 1) * (u[-1] - dot(scaled(u[1:-1], 0.5), velocity))

    def to_conserved(self, w: State) -> State:
        momentum = scaled(w[1:-1], w[0])
        kinetic = dot(scaled(momentum, 0.5), w[1:-1])
        return w[0], *momentum, w[-1] * (1 / (self.gamma - 1)) + kinetic

    def flux(self, u: State) -> State:
        """Return (m, m^2/rho + p, (E + p) m/rho) (4.6), with p = (gamma - 1)(E - m^2/(2 rho))."""
        w = self.to_primitive(u)
        v, pressure = w[1], w[-1]
        return u[1], u[1] * v + pressure, *scaled(u[2:-1], v), (u[-1] + pressure) * v

    def sound_speed(self, u: State) -> float:
        return math.sqrt(self.gamma * self.to_primitive(u)[-1] * (1 / u[0]))

    def wave_speed(self, u: State) -> float:
        """Return |v| + c, the largest size of the eigenvalues v - c, v and v + c (4.7)."""
        return abs(self.to_primitive(u)[1]) + self.sound_speed(u)

    def admissible(self, u: State) -> bool:
        """density > 0 and pressure > 0"""
        return u[0] > 0 and self.to_primitive(u)[-1] > 0

    def inverse_b(self, u: State) -> float:
        """Return 1/b = |v| + sqrt((gamma - 1) p / (2 rho)).

        The paper's formula (4.9) is wrong for negative momentum; this one holds for either sign.
        """
        density, velocity, pressure = self.to_primitive(u)
        return abs(velocity) + math.sqrt((self.gamma - 1) * pressure / (2 * density))

    def limit(self, mean: State, u: State) -> float:
        """Return the least theta that makes theta mean + (1 - theta) u admissible.

        At mean + s (u - mean), 2 rho E - m^2 is a quadratic a s^2 + 2 b s + c. Its first root
        comes before that of the density, and theta is 1 - s.
        """
        change = plus(u, -1.0, mean)
        return theta_on_cone(
            2 * change[0] * change[-1] - dot(change[1:-1], change[1:-1]),
            mean[0] * change[-1] + mean[-1] * change[0] - dot(mean[1:-1], change[1:-1]),
            2 * mean[0] * mean[-1] - dot(mean[1:-1], mean[1:-1]),
        )

    def jacobian(self, u: State) -> State:
        """Return the 1-D flux Jacobian f'(u), row by row."""
        gamma = self.gamma
        density, v, pressure = self.to_primitive(u)
        enthalpy = (u[2] + pressure) / density
        return (
            0.0, 1.0, 0.0,
            0.5 * (gamma - 3) * v * v, (3 - gamma) * v, gamma - 1,
            v * (0.5 * (gamma - 1) * v * v - enthalpy), enthalpy - (gamma - 1) * v * v, gamma * v,
        )  # fmt: skip

    def split_flux(self, u: State, part: int, a: float) -> State:
        """Return the flux of subsystem `part`, (5.1) to (5.3), of Chertock, Jin and Kurganov."""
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
        """Return the wave speeds of the second and the third subsystem, for a = 0."""
        velocity = self.to_primitive(u)[1]
        return (3 - self.gamma) * velocity, self.gamma * velocity

    def entropy_variables(self, u: State) -> State:
        """Return the gradient of the entropy -rho log(e / rho^gamma), with e = p/(gamma - 1)."""
        w = self.to_primitive(u)
        internal, velocity = w[-1] / (self.gamma - 1), w[1:-1]
        beta = u[0] / internal
        specific = math.log(internal) - self.gamma * math.log(u[0])
        first = self.gamma - specific - 0.5 * beta * dot(velocity, velocity)
        return first, *scaled(velocity, beta), -beta

    def entropy_state(self, variables: State) -> State:
        """Return the state that has these entropy variables: the inverse of `entropy_variables`."""
        internal = -1 / variables[-1]
        velocity = scaled(variables[1:-1], internal)
        exponent = variables[0] - log(-variables[-1]) - self.gamma
        exponent += 0.5 * dot(variables[1:-1], velocity)
        density = exp(exponent * (1 / (self.gamma - 1)))
        return scaled((1.0, *velocity, internal + 0.5 * dot(velocity, velocity)), density)

    def entropy_hessian(self, u: State) -> State:
        """Return the Jacobian of `entropy_state` at the state u, row by row (Harten 1983)."""
        w, scale = self.to_primitive(u), 1 / (self.gamma - 1)
        velocity, pressure, energy = w[1:-1], w[-1], u[-1]
        along_y = (u[-2], u[-2] * w[1], u[-2] * w[-2] + pressure, (energy + pressure) * w[-2])
        last = (energy**2 + scale * pressure**2) * (1 / u[0]) + pressure * dot(velocity, velocity)
        rows = (*u, *self.flux(u), *if_planar(velocity, along_y))
        return scaled((*rows, energy, *scaled(velocity, energy + pressure), last), scale)

    # The rest is for schemes, boundary conditions and methods beyond the paper.

    def project(self, u: State) -> State:
        """Return the nearest state with rho >= 0 and 2 rho E >= m^2.

        With t, a = (rho +- E) / sqrt(2), that set is the cone t >= |(a, m)|.
        """
        if u[0] >= 0 and u[-1] >= 0 and 2 * u[0] * u[-1] >= dot(u[1:-1], u[1:-1]):
            return u
        half = math.sqrt(0.5)
        v = project_on_cone(half * (u[0] + u[-1]), (half * (u[0] - u[-1]), *u[1:-1]), 1.0)
        return half * (v[0] + v[1]), *v[2:], half * (v[0] - v[1])

    def project_within(self, u: State, speed: float) -> State:
        """Return the nearest admissible state with 2 E / rho <= speed^2.

        If `project` exceeds that, the nearest one lies in the plane 2 E = speed^2 rho. There the
        admissible states are the cone |m| <= speed rho.
        """
        nearest, slope = self.project(u), 0.5 * speed**2
        if nearest[-1] <= slope * nearest[0]:
            return nearest
        cosine = 1 / math.sqrt(1 + slope**2)
        v = project_on_cone(cosine * (u[0] + slope * u[-1]), u[1:-1], cosine * speed)
        return cosine * v[0], *v[1:], cosine * slope * v[0]

    def inverse_scales(self, w: State) -> State:
        """Return 1/rho, 1/c and 1/(gamma p), at the cost of one division and one square root."""
        inverse = 1 / (self.gamma * w[-1] * w[0])
        return (
            self.gamma * w[-1] * inverse,
            w[0] * math.sqrt(self.gamma * w[-1] * w[0]) * inverse,
            w[0] * inverse,
        )

    def to_waves(self, w: State, change: State) -> State:
        """Return the characteristic variables of a small change of w, without dimensions.

        They are the strengths of the contact, the backward sound wave, the shear wave (in 2-D) and
        the forward sound wave.
        """
        by_density, by_speed, by_pressure = self.inverse_scales(w)
        dp, dv = change[-1] * by_pressure, scaled(change[1:-1], by_speed)
        return change[0] * by_density - dp, dp - dv[0], *dv[1:], dp + dv[0]

    def from_waves(self, w: State, strengths: State) -> State:
        dp, dv = 0.5 * (strengths[-1] + strengths[1]), 0.5 * (strengths[-1] - strengths[1])
        sound = math.sqrt(self.gamma * w[-1] * w[0]) * self.inverse_scales(w)[0]
        velocity = scaled((dv, *strengths[2:-1]), sound)
        return (strengths[0] + dp) * w[0], *velocity, dp * (self.gamma * w[-1])

    def predicted_face(self, w: State, slope: State, side: float, ratio: float) -> State:
        """Return the MUSCL-Hancock predictor at a face, from the equations in primitive form.

        The conservative form would keep a fast, cold rarefaction from spreading.
        """
        face = plus(w, side - ratio * w[1], slope)
        div_v, grad_p = ratio * slope[1], ratio * slope[-1] * self.inverse_scales(w)[0]
        pressure = face[-1] - div_v * (self.gamma * w[-1])
        return self.to_conserved((face[0] - div_v * w[0], face[1] - grad_p, *face[2:-1], pressure))

    def reachable_speed(self, u: State) -> float:
        """Return the speed of the gas at the edge of a vacuum, |v| + 2 c / min(gamma - 1, 1)."""
        speed = length(self.to_primitive(u)[1:-1])
        return speed + 2 * self.sound_speed(u) / min(self.gamma - 1, 1.0)

    def bounded_speed_squared(self, u: State) -> float:
        """Return 2 E / rho, which bounds both the velocity and the sound speed."""
        return 2 * u[-1] * (1 / u[0])

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the ghost state. A supersonic outflow ignores a prescribed pressure or density.

        No signal travels upstream there. The values do apply if the velocity is prescribed too.
        """
        outward_speed = self.to_primitive(inside)[1] * prescribed.outward
        return (
            inside if outward_speed > self.sound_speed(inside) and not prescribed.second else wanted
        )

    def boundary_flux(
        self, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
    ) -> State:
        """Return the flux through a prescribed boundary.

        A supersonic inflow has the flux of the ghost state, unless the gas inside drives a shock
        out through the boundary.
        """
        if not (prescribed.first and prescribed.last):
            return with_prescribed_flow(self, flux, ghost, edge, prescribed, ratio)
        outer, inner = self.to_primitive(ghost), self.to_primitive(edge)
        speed, sound, gamma = -prescribed.outward * outer[1], self.sound_speed(ghost), self.gamma
        if not speed > sound:
            return flux
        # The Rankine-Hugoniot state behind a shock that stands still in the inflow. The shock
        # moves inwards if the gas inside, at that pressure, recedes faster than this state flows.
        pressure = outer[-1] + 2 * outer[0] * (speed**2 - sound**2) / (gamma + 1)
        behind = ((gamma - 1) * speed + 2 * sound**2 / speed) / (gamma + 1)
        receding = -prescribed.outward * inner[1] + (pressure - inner[-1]) / math.sqrt(
            0.5 * inner[0] * ((gamma + 1) * pressure + (gamma - 1) * inner[-1])
        )
        return self.flux(ghost) if receding > behind else flux

    def reflect(self, u: State) -> State:
        return u[0], -u[1], *u[2:]

    def riemann_flux(self, left: State, right: State) -> State:
        """Return the HLLC flux (Toro, Spruce and Speares 1994), with Davis's wave speeds."""
        on_left, on_right = self.to_primitive(left), self.to_primitive(right)
        left_v, left_p, right_v, right_p = on_left[1], on_left[-1], on_right[1], on_right[-1]
        left_c, right_c = self.sound_speed(left), self.sound_speed(right)
        slowest = min(left_v - left_c, right_v - right_c)
        fastest = max(left_v + left_c, right_v + right_c)
        left_mass, right_mass = left[0] * (slowest - left_v), right[0] * (fastest - right_v)
        # The contact's speed stays a fraction, so that neither division waits for the other.
        numer = left_p - right_p + right_mass * right_v - left_mass * left_v
        denom = right_mass - left_mass
        if numer >= 0:
            u, v, p, mass, speed = left, left_v, left_p, left_mass, slowest
        else:
            u, v, p, mass, speed = right, right_v, right_p, right_mass, fastest
        # F* = F(u) + S (u* - u), where the jump to the star state is left out in supersonic flow.
        contact, jump = numer / denom, speed * (numer - v * denom) / (speed * denom - numer)
        jump = jump if slowest < 0 < fastest else 0.0
        advected = scaled(u, v + jump)
        work = p * v + jump * (p + mass * contact)
        return advected[0], advected[1] + p + jump * mass, *advected[2:-1], advected[-1] + work

    def shock_strength(self, left: State, right: State) -> float:
        """Return 0 to 1 as the pressure ratio rises from 1.5 to 3, where the flow converges."""
        low, high = min(left[-1], right[-1]), max(left[-1], right[-1])
        strong = high > 1.5 * low and left[1] > right[1]
        return min(2 - 3 * low / high, 1.0) if strong else 0.0

    def exact_riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """Return the exact solution of the Riemann problem at x/t = speed (Toro, chapter 4).

        The data and the result are primitive fields.
        """
        gamma = self.gamma
        power = (gamma - 1) / (2 * gamma)
        mu = (gamma - 1) / (gamma + 1)

        def velocity_drop(side: Array, p: Array) -> Array:
            """Return Toro's pressure function f_K(p), for a shock or a rarefaction."""
            density, _, pressure = side
            shock = (p - pressure) * np.sqrt((1 - mu) / (density * (p + mu * pressure)))
            sound = np.sqrt(gamma * pressure / density)
            fan = 2 * sound / (gamma - 1) * ((p / pressure) ** power - 1)
            return np.where(p > pressure, shock, fan)

        star_p = increasing_root(
            lambda p: velocity_drop(left, p) + velocity_drop(right, p) + right[1] - left[1]
        )

        def half(side: Array, sign: int) -> tuple[Array, Array]:
            """Return the solution left of the contact, and the star velocity.

            With sign -1, it is the solution on the right, computed as the mirror image.
            """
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
            ahead = density, v, pressure
            shock = [np.where(behind, *pair) for pair in zip(star, ahead, strict=True)]
            w = np.where(ratio > 1, shock, fan)
            w[1] *= sign
            return w, sign * star_v

        (from_left, left_v), (from_right, right_v) = half(left, 1), half(right, -1)
        w = np.where(speed < 0.5 * (left_v + right_v), from_left, from_right)
        w[1] *= w[0] > 0  # a vacuum has no velocity
        return w
