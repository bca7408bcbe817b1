"""The sources over a bed: Manning's friction, and rain."""

import math
from typing import Any

from hyperuq.core.hooks import Hooks, zeros
from hyperuq.core.model import Model
from hyperuq.flows.models.shallow_water.bed import bed_of
from hyperuq.flows.varying import joined, local, own
from hyperuq.jit.arithmetic import added, dot, inverse_cube_root, length, scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between


@inline
def _drag(model: Model, depth: float) -> float:
    """Manning's friction is this times discharge |discharge|."""
    root = inverse_cube_root(max(depth, model.dry_depth))
    return model.gravity * model.manning**2 * root * (root * root * root) ** 2


@inline
def _sideways(old: State, new: State, size: float, drag: float) -> State:
    """A flow that turns has felt friction along its old direction too, for half of the step.

    However stiff the friction is, this stays below a quarter of the new discharge's size.
    """
    across, stiffness = added(scaled(old, size**2), scaled(new, -dot(old, new))), drag * length(old)
    return scaled(across, -drag / ((size + 1e-150) * (2 + stiffness * (2 + stiffness))))


class Friction(Hooks):
    speed_between = Hooks.speed_between  # by the wave speed below

    def source(self, u: State) -> State:
        model, discharge = local(self, u), own(self, u)[1:]
        rate = _drag(model, u[0]) * length(discharge)
        return joined((model.rain, *scaled(discharge, -rate)), zeros(u))

    def slowed(self, u: State, moved: State, dt: float, age: float) -> State:
        """Friction takes the old discharge times the new, which is of second order, or where it is
        stiff the new one squared. Either keeps a steady flow as it is, whatever the step.
        """
        model, discharge = local(self, moved), own(self, moved)[1:]
        drag = dt * _drag(model, 0.5 * (u[0] + moved[0]))
        # Stiff friction must leave the discharge of the new depth. If it lagged, waves would grow.
        rough, old = (drag * length(discharge)) ** 2, min(abs(u[0] / (moved[0] + 1e-300)), 2.0)
        middle, pulled = 0.5 + 0.5 * old, max(old + age * (1 - old), 0.25)
        drag *= (1 + rough * middle**2 * (2 + middle) * (1 / 3) * pulled) / (1 + rough)
        stiffness = drag * length(discharge)  # the old discharge has the share 1 / (1 + stiffness)
        linear = 1 + stiffness + drag * length(own(self, u)[1:])
        root = math.sqrt(linear**2 + 4 * stiffness**2 * (1 + stiffness))
        share = 2 * (1 + stiffness) / (linear + root)
        left = scaled(discharge, share)
        if len(discharge) > 1:
            left = added(left, _sideways(own(self, u)[1:], left, share * length(discharge), drag))
        slowed = (moved[0], *left)
        return joined(model.after_source(slowed, slowed, dt, age), moved)

    after_source = slowed

    def trusted(self, u: State, face: State, back: State, forth: State) -> State:
        """The half step knows friction, but not the pull of the steps at the faces.

        On a sheet both outweigh all else. So it is of first order, which also keeps its front from
        overshooting, once the bed falls by four times its depth in a cell.
        """
        fall = min(abs(bed_of(self, back) - back[0]), abs(bed_of(self, forth) - forth[0]))
        blend = between(face, u, min(max(0.5 * fall / (u[0] + 1e-300) - 1, 0.0), 1.0))
        return blend if face[0] >= 0 else face  # which then costs its cell the slope

    def friction_slope(self, u: State) -> float:
        model, discharge = local(self, u), own(self, u)[1:]
        root = inverse_cube_root(max(u[0], model.dry_depth))
        return -((model.manning * root**5) ** 2) * length(discharge) * discharge[0]

    def wave_speed(self, u: State) -> float:
        """Friction makes a flood travel at 5/3 of the velocity, which can outrun the waves."""
        model, state = local(self, u), own(self, u)
        return max(model.wave_speed(state), 5 / 3 * abs(model.to_primitive(state)[1]))

    def top_speed(self, u: State) -> float:
        return max(self.wave_speed(u), self.wave_speed(self.turn(u)))

    def at_boundary(self, inside: State, wanted: State, asked: Any) -> State:
        """A discharge that comes down a steep slope has its normal depth, below the critical."""
        model = local(self, inside)
        u = model.at_boundary(own(self, inside), own(self, wanted), asked)
        depth, slope = u[0], bed_of(self, asked.trend)
        if not asked.first and asked.flow * asked.outward < 0 < slope * model.manning:
            depth = min(depth, max(inside[0], (model.manning**2 * asked.flow**2 / slope) ** 0.3))
        return joined((depth, u[1], *scaled(model.to_primitive(u)[2:], depth)), inside)

    def beyond(self, edge: State, inner: State, outward: float, cells: int) -> State:
        """The bed goes on falling as far as friction needs: not at rest, fully in uniform flow."""
        model = local(self, edge)
        needed = self.friction_slope(edge) * outward
        rise = bed_of(self, edge) - bed_of(self, inner)
        needed *= 1 + abs(rise) / max(edge[0], model.dry_depth)  # a sheet has the bed's slope
        rise = min(max(needed, min(rise, 0.0)), max(rise, 0.0))
        return joined((*own(self, edge), bed_of(self, edge) + cells * rise), edge)


class Rain(Hooks):
    """It adds to `Friction`."""

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Rain brings no momentum. Water that is lost takes its own along."""
        depth = max(moved[0] + dt * local(self, moved).rain, min(moved[0], 0.0))
        discharge = scaled(own(self, moved)[1:], depth / moved[0] if depth < moved[0] else 1.0)
        return self.slowed(u, joined((depth, *discharge), moved), dt, age)

    def speed_after_source(self, u: State, dt: float) -> float:
        model = local(self, u)
        return math.sqrt(model.gravity * (u[0] + dt * model.rain)) if model.rain > 0 else 0.0
