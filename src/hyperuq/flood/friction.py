"""The source terms of Manning's friction, -g n^2 q |q| / h^(7/3), and of rain.

A state u is (depth h, *discharge q, bed, Manning's n, ...). `moved` is u after a time step of
transport alone, and `age` is the fraction of that step at which its fluxes were evaluated.
`own_fields` drops the parameters, from the bed on, `with_fields` puts them back, and `model_at`
gives the model that has them.
"""

import math
from typing import Any

from hyperuq.core.hooks import Hooks, zeros
from hyperuq.core.model import Model
from hyperuq.flood.bed import bed_of
from hyperuq.flows.varying import model_at, own_fields, with_fields
from hyperuq.jit.arithmetic import added, dot, inverse_cube_root, length, scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between


@inline
def _drag(model: Model, depth: float) -> float:
    """Return g n^2 / h^(7/3), the factor of q |q| in Manning's friction."""
    root = inverse_cube_root(max(depth, model.dry_depth))
    return model.gravity * model.manning**2 * root * (root * root * root) ** 2


@inline
def _turning_correction(old: State, new: State, size: float, drag: float) -> State:
    """Return the correction, normal to the new discharge, for a flow that changes direction.

    Friction has acted along the old direction too, for half of the step. However stiff it is, the
    correction stays below a quarter of `size`, the magnitude of the new discharge. `drag` is
    dt g n^2 / h^(7/3).
    """
    normal, stiffness = added(scaled(old, size**2), scaled(new, -dot(old, new))), drag * length(old)
    return scaled(normal, -drag / ((size + 1e-150) * (2 + stiffness * (2 + stiffness))))


class Friction(Hooks):
    """Manning's friction, integrated semi-implicitly, and its effect on speeds and boundaries."""

    speed_between = Hooks.speed_between  # the general one uses `wave_speed` below

    def source(self, u: State) -> State:
        """Return the source: rain for the depth, and friction for the discharge."""
        model, discharge = model_at(self, u), own_fields(self, u)[1:]
        rate = _drag(model, u[0]) * length(discharge)
        return with_fields((model.rain, *scaled(discharge, -rate)), zeros(u))

    def apply_friction(self, u: State, moved: State, dt: float, age: float) -> State:
        """Apply friction to the transported state over a time step, semi-implicitly.

        The term q |q| is taken as q_new |q_old|, which is of second order, or where friction is
        stiff as q_new |q_new|. Either preserves a steady flow, whatever the time step.
        """
        model, discharge = model_at(self, moved), own_fields(self, moved)[1:]
        drag = dt * _drag(model, 0.5 * (u[0] + moved[0]))
        # Stiff friction must leave the discharge of the new depth. If it lagged, waves would grow.
        stiff_weight, depth_ratio = (
            (drag * length(discharge)) ** 2,
            min(abs(u[0] / (moved[0] + 1e-300)), 2.0),
        )
        mean_ratio, ratio_at_flux_time = (
            0.5 + 0.5 * depth_ratio,
            max(depth_ratio + age * (1 - depth_ratio), 0.25),
        )
        drag *= (
            1 + stiff_weight * mean_ratio**2 * (2 + mean_ratio) * (1 / 3) * ratio_at_flux_time
        ) / (1 + stiff_weight)
        stiffness = drag * length(discharge)  # the old discharge has the share 1 / (1 + stiffness)
        linear = 1 + stiffness + drag * length(own_fields(self, u)[1:])
        root = math.sqrt(linear**2 + 4 * stiffness**2 * (1 + stiffness))
        damping = 2 * (1 + stiffness) / (linear + root)
        damped_discharge = scaled(discharge, damping)
        if len(discharge) > 1:
            damped_discharge = added(
                damped_discharge,
                _turning_correction(
                    own_fields(self, u)[1:], damped_discharge, damping * length(discharge), drag
                ),
            )
        damped = (moved[0], *damped_discharge)
        return with_fields(model.after_source(damped, damped, dt, age), moved)

    after_source = apply_friction

    def limit_face_state(self, u: State, face: State, back: State, forth: State) -> State:
        """Blend a face's state after the half step towards the cell's state, in a thin film.

        The half step includes friction, but not the force of the steps in the bed at the faces. In
        a thin film these two outweigh all else. So the scheme is of first order once the bed falls
        by four times the depth within a cell, which also keeps the film's front from overshooting.

        The half step is the MUSCL-Hancock predictor. `back` and `forth` are the backward and
        forward differences of (depth, *velocity, surface).
        """
        fall = min(abs(bed_of(self, back) - back[0]), abs(bed_of(self, forth) - forth[0]))
        blend = between(face, u, min(max(0.5 * fall / (u[0] + 1e-300) - 1, 0.0), 1.0))
        return blend if face[0] >= 0 else face  # a negative depth makes the scheme drop the slope

    def friction_slope(self, u: State) -> float:
        """Return the surface slope along x that friction would balance: -n^2 q_x |q| / h^(10/3)."""
        model, discharge = model_at(self, u), own_fields(self, u)[1:]
        root = inverse_cube_root(max(u[0], model.dry_depth))
        return -((model.manning * root**5) ** 2) * length(discharge) * discharge[0]

    def wave_speed(self, u: State) -> float:
        """Return the larger of |v| + sqrt(g h) and the kinematic wave speed 5/3 |v|.

        With friction a flood travels at the latter, which can outrun the gravity waves.
        """
        model, state = model_at(self, u), own_fields(self, u)
        return max(model.wave_speed(state), 5 / 3 * abs(model.to_primitive(state)[1]))

    def top_speed(self, u: State) -> float:
        """Return the largest wave speed along any axis."""
        return max(self.wave_speed(u), self.wave_speed(self.turn(u)))

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the ghost state at a prescribed boundary.

        A discharge that enters down a steep slope gets its normal depth, which is below the
        critical depth. `inside` is the last cell's state, and `wanted` has the prescribed values.
        Of `prescribed`, `first` tells whether the depth is given, `flow` is the discharge,
        `outward` the normal's sign, and `trend` the outward derivative of the state.
        """
        model = model_at(self, inside)
        u = model.ghost_state(own_fields(self, inside), own_fields(self, wanted), prescribed)
        depth, slope = u[0], bed_of(self, prescribed.trend)
        if (
            not prescribed.first
            and prescribed.flow * prescribed.outward < 0 < slope * model.manning
        ):
            depth = min(
                depth, max(inside[0], (model.manning**2 * prescribed.flow**2 / slope) ** 0.3)
            )
        return with_fields((depth, u[1], *scaled(model.to_primitive(u)[2:], depth)), inside)

    def extrapolate_ghost(self, edge: State, inner: State, outward: float, cells: int) -> State:
        """Extrapolate the last cell's state so many cells beyond the boundary.

        The bed keeps its slope as far as is needed to balance friction: not at all at rest, and
        fully in uniform flow. `edge` is the last cell's state, and `inner` its interior neighbour.
        `outward` is the cell width, negative at the left boundary.
        """
        model = model_at(self, edge)
        balancing_rise = self.friction_slope(edge) * outward
        rise = bed_of(self, edge) - bed_of(self, inner)
        # A thin film follows the bed.
        balancing_rise *= 1 + abs(rise) / max(edge[0], model.dry_depth)
        rise = min(max(balancing_rise, min(rise, 0.0)), max(rise, 0.0))
        return with_fields((*own_fields(self, edge), bed_of(self, edge) + cells * rise), edge)


class Rain(Hooks):
    """Rain as a source of depth, or a sink if it is negative. It is used on top of `Friction`."""

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Add the rain of a time step, and then apply friction.

        Rain brings no momentum, but water that is lost takes its momentum along.
        """
        depth = max(moved[0] + dt * model_at(self, moved).rain, min(moved[0], 0.0))
        discharge = scaled(
            own_fields(self, moved)[1:], depth / moved[0] if depth < moved[0] else 1.0
        )
        return self.apply_friction(u, with_fields((depth, *discharge), moved), dt, age)

    def speed_after_source(self, u: State, dt: float) -> float:
        """Return the celerity sqrt(g h) after the rain of a time step, or 0 without rain."""
        model = model_at(self, u)
        return math.sqrt(model.gravity * (u[0] + dt * model.rain)) if model.rain > 0 else 0.0
