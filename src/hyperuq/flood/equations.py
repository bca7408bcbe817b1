"""The shallow water equations on a flat bed, which may be dry.

    h_t + (h v)_x = 0,    (h v)_t + (h v^2 + g h^2 / 2)_x = 0.

A state u is (depth, *discharge), and its primitive form w is (depth, *velocity). The bed slope is
added in bed.py, and friction and rain in friction.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from hyperuq.core.model import Traits, define_model, increasing_root, project_on_cone
from hyperuq.flood.river import Water
from hyperuq.jit.arithmetic import dot, if_planar, length, scaled
from hyperuq.jit.rows import Array, State


@define_model(
    "shallow_water",
    conserved=("depth", "discharge"),
    primitive=("depth", "velocity"),
    traits=Traits(
        reflects=True,
        vectors=("discharge", "velocity"),
        spatial=("bed", "manning", "rain"),
        imposes_flow=True,
        substitutes=("surface",),
        flow=Water,
    ),
)
class ShallowWater(NamedTuple):
    """The shallow water model, in 1-D or 2-D."""

    gravity: PositiveFloat = 9.81
    dry_depth: PositiveFloat = 1e-10
    bed: float = 0.0
    manning: NonNegativeFloat = 0.0
    rain: float = 0.0

    def to_primitive(self, u: State) -> State:
        """Return depth and velocity.

        Below `dry_depth` the velocity fades to zero, as discharge / depth is only round-off there.
        """
        return u[0], *scaled(u[1:], u[0] / max(u[0], self.dry_depth) ** 2)

    def to_conserved(self, w: State) -> State:
        return w[0], *scaled(w[1:], w[0])

    def flux(self, u: State) -> State:
        w = self.to_primitive(u)
        discharge = w[0] * w[1]
        return (
            discharge,
            discharge * w[1] + 0.5 * self.gravity * w[0] ** 2,
            *scaled(w[2:], discharge),
        )

    def wave_speed(self, u: State) -> float:
        return abs(self.to_primitive(u)[1]) + math.sqrt(self.gravity * u[0])

    def admissible(self, u: State) -> bool:
        """depth >= 0"""
        return u[0] >= 0

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """Return the slope of w, limited in the Riemann invariants v -+ 2 sqrt(g h).

        `back` and `forth` are the backward and forward differences of w. Limiting depth and
        velocity separately overshoots on any grid where bores meet, as at a wall. As square roots
        are slow, 2 sqrt(h + d) - 2 sqrt(h) is replaced by its Padé approximant sqrt(h) d / (h +
        d/4).
        """
        gravity, depth = self.gravity, w[0]
        celerity = math.sqrt(gravity * depth)
        before, after = depth - 0.25 * back[0], depth + 0.25 * forth[0]
        factor = celerity / (before * after + 1e-300)
        behind, ahead = factor * (after * back[0]), factor * (before * forth[0])
        slope = limiter.slope(
            (back[1] - behind, back[1] + behind, *back[2:]),
            (forth[1] - ahead, forth[1] + ahead, *forth[2:]),
        )
        depth_slope = (slope[1] - slope[0]) * celerity * (0.5 / gravity)
        return min(max(depth_slope, -2 * depth), 2 * depth), 0.5 * (slope[0] + slope[1]), *slope[2:]

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Return the transported state `moved`, with the discharge of a thin film damped.

        Below `dry_depth` only the discharge of the faded velocity is kept, as the rest would pile
        up.
        """
        wetness = min(moved[0] * (1 / self.dry_depth), 1.0)
        return moved[0], *scaled(moved[1:], wetness**2)

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the ghost state at a prescribed boundary, with the wanted tangential velocity."""
        depth, discharge = self.across_boundary(inside, wanted, prescribed)
        return depth, discharge, *scaled(self.to_primitive(wanted)[2:], depth)

    def across_boundary(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the depth and normal discharge that a prescribed boundary can impose.

        `inside` is the interior state and `wanted` has the prescribed values. `prescribed` tells
        whether the depth (`first`) and the discharge or velocity (`second`) are prescribed. A
        discharge or a depth alone drives at most critical flow.
        """
        if prescribed.first and prescribed.second:
            return wanted[:2]
        if prescribed.second and not math.isnan(
            prescribed.flow
        ):  # only the discharge is prescribed
            if prescribed.flow * prescribed.outward < 0:
                return max(
                    inside[0], (prescribed.flow**2 / self.gravity) ** (1 / 3)
                ), prescribed.flow
            max_outflow = max(
                math.sqrt(self.gravity * inside[0] ** 3), inside[1] * prescribed.outward
            )
            return inside[0], min(abs(prescribed.flow), max_outflow) * prescribed.outward
        if prescribed.second:
            return wanted[:2]
        outward_speed = self.to_primitive(inside)[1] * prescribed.outward
        if outward_speed > math.sqrt(self.gravity * inside[0]):
            # Supercritical outflow: only a depth above the sequent depth sends a jump upstream.
            froude_squared = outward_speed**2 / (self.gravity * inside[0])
            sequent = 0.5 * inside[0] * (math.sqrt(1 + 8 * froude_squared) - 1)
            return inside[0] if wanted[0] <= sequent else wanted[0], inside[1]
        critical = math.sqrt(self.gravity * wanted[0])
        return wanted[0], wanted[0] * max(outward_speed, -critical) * prescribed.outward

    def boundary_flux(
        self, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
    ) -> State:
        """Replace the mass flux at a boundary face by the prescribed discharge.

        The numerical flux stays if the outflow would take over a quarter of the water in the last
        cell, `edge`, in one step. `ratio` is dt / dx.
        """
        flow = prescribed.flow
        supercritical_inflow = -prescribed.outward * ghost[1] > math.sqrt(
            self.gravity * ghost[0] ** 3
        )
        if math.isnan(flow) and prescribed.first and prescribed.second and supercritical_inflow:
            flow = ghost[1]
        return flow if prescribed.outward * flow * ratio <= 0.25 * edge[0] else flux[0], *flux[1:]

    def reachable_speed(self, u: State) -> float:
        """Return |v| + 2 sqrt(g h), the speed of a front running from u onto a dry bed."""
        return length(self.to_primitive(u)[1:]) + 2 * math.sqrt(self.gravity * u[0])

    def bounded_speed_squared(self, u: State) -> float:
        """Return the squared velocity, which hSG keeps below `reachable_speed` squared."""
        velocity = scaled(u[1:], 1 / (u[0] + self.dry_depth))
        return dot(velocity, velocity)

    def reflect(self, u: State) -> State:
        return u[0], -u[1], *u[2:]

    def jacobian(self, u: State) -> State:
        depth, velocity = self.to_primitive(u)
        return 0.0, 1.0, self.gravity * depth - velocity**2, 2 * velocity

    def limit(self, mean: State, u: State) -> float:
        """Return the theta at which theta mean + (1 - theta) u has zero depth."""
        return u[0] / (u[0] - mean[0])

    def project(self, u: State) -> State:
        """Return the nearest state whose depth is not negative."""
        return max(u[0], 0.0), *u[1:]

    def project_within(self, u: State, speed: float) -> State:
        """Return the nearest state of the cone |discharge| <= speed depth."""
        return project_on_cone(u[0], u[1:], speed)

    def entropy_variables(self, u: State) -> State:
        """Return the gradient of the entropy, which is the energy h v^2 / 2 + g h^2 / 2."""
        velocity = self.to_primitive(u)[1:]
        return self.gravity * u[0] - 0.5 * dot(velocity, velocity), *velocity

    def entropy_state(self, variables: State) -> State:
        """Return the state that has these entropy variables, with a depth of at least 0."""
        velocity = variables[1:]
        depth = max(variables[0] + 0.5 * dot(velocity, velocity), 0.0) / self.gravity
        return self.to_conserved((depth, *velocity))

    def entropy_hessian(self, u: State) -> State:
        """Return the derivative of the state by the entropy variables, row by row.

        It is zero on a dry bed. A tiny multiple is kept there, so that Newton's matrix stays
        regular.
        """
        v, diagonal = self.to_primitive(u)[1:], self.gravity * (u[0] + self.dry_depth)
        along_x = (v[0], v[0] ** 2 + diagonal, *scaled(v[1:], v[0]))
        along_y = if_planar(v, (v[-1], v[-1] * v[0], v[-1] ** 2 + diagonal))
        return scaled((1.0, *v, *along_x, *along_y), (1.0 if u[0] > 0 else 1e-8) / self.gravity)

    def exact_riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """Return the exact depth and velocity at x/t = speed (Toro 2001, chapters 5 and 6)."""
        gravity = self.gravity

        def velocity_drop(side: Array, h: Array) -> Array:
            """Return Toro's f_K(h), the change in velocity across a shock or a rarefaction."""
            depth = side[0]
            shock = (h - depth) * np.sqrt(0.5 * gravity * (1 / h + 1 / depth))
            return np.where(h > depth, shock, 2 * (np.sqrt(gravity * h) - np.sqrt(gravity * depth)))

        star_h = increasing_root(
            lambda h: velocity_drop(left, h) + velocity_drop(right, h) + right[1] - left[1]
        )

        def sample_wave(side: Array, sign: int) -> tuple[Array, Array]:
            """Sample the left wave, or for sign -1 the right one as its mirror image.

            Return the primitive state, and the velocity in the star region.
            """
            depth, v, s = side[0], sign * side[1], sign * speed
            celerity = np.sqrt(gravity * depth)
            star_v = v - velocity_drop(side, star_h)
            c = np.clip((v + 2 * celerity - s) / 3, np.sqrt(gravity * star_h), celerity)
            behind = s > v - np.sqrt(0.5 * gravity * star_h * (star_h + depth) / depth)
            shock = [np.where(behind, star_h, depth), np.where(behind, star_v, v)]
            w = np.where(star_h > depth, shock, [c**2 / gravity, v + 2 * (celerity - c)])
            w[1] *= sign * (w[0] > 0)
            return w, sign * np.where(depth > 0, star_v, -np.inf)

        (from_left, left_v), (from_right, right_v) = sample_wave(left, 1), sample_wave(right, -1)
        return np.where(speed < 0.5 * (left_v + right_v), from_left, from_right)
