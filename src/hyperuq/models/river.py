"""Shallow water over a bed, and with friction. A state is (depth, *discharge, bed, ...)."""

import math
from typing import Any, ClassVar

from hyperuq.compiled.elementary import inverse_cube_root
from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import State, between
from hyperuq.compiled.vectors import added, dot, if_planar, length, scaled
from hyperuq.models.interface import Defaults, rusanov_flux, zeros
from hyperuq.models.varying import joined, local, own


@inline
def _bed(system: Any, u: State) -> float:
    """Among the primitive fields it is the surface, and in a flux what `entering` adds."""
    return u[len(own(system, u))]


@inline
def _drag(model: Any, depth: float) -> float:
    """Manning's friction is this times discharge |discharge|."""
    root = inverse_cube_root(max(depth, model.dry_depth))
    return model.gravity * model.manning**2 * root * (root * root * root) ** 2


@inline
def _sideways(old: State, new: State, drag: float) -> State:
    """A flow that turns has felt friction along its old direction too, for half of the step.

    However stiff the friction is, this stays below a quarter of the new discharge.
    """
    across = added(old, scaled(new, -dot(old, new) / (dot(new, new) + 1e-300)))
    stiffness = drag * length(old)
    return scaled(across, -drag * length(new) / (2 + stiffness * (2 + stiffness)))


@inline
def _hydrostatic_flux(system: Any, left: State, right: State, loss: float) -> State:
    """Rusanov's, of the water above a step in the bed. `loss` is the head that friction takes.

    A step that the water cannot bridge, or that friction needs, stands for a slope as far as the
    surface falls with it. That pulls on the water in the lower cell, however thin it is. Still
    water must see a whole step, or nothing would damp its ripples.
    """
    model, rise = local(system, left), _bed(system, right) - _bed(system, left)
    lower = left[0] if rise > 0 else right[0]
    most = min(max(2 * (abs(rise) - lower), 2 * loss, 0.0), abs(rise))
    ramp = math.copysign(
        min(max(math.copysign(1.0, rise) * (rise + (right[0] - left[0])), 0.0), most), rise
    )
    step, pull = rise - ramp, model.gravity * min(left[0], right[0]) * ramp
    left_depth, right_depth = (
        max(left[0] - max(step, 0.0), 0.0),
        max(right[0] + min(step, 0.0), 0.0),
    )
    one, other = _with_depth(system, left, left_depth), _with_depth(system, right, right_depth)
    flux = own(system, rusanov_flux(system, one, other, system.flux(one), system.flux(other)))
    on_left = 0.5 * model.gravity * (left[0] ** 2 - left_depth**2) + max(pull, 0.0)
    on_right = 0.5 * model.gravity * (right[0] ** 2 - right_depth**2) - min(pull, 0.0)
    return joined((flux[0], flux[1] + on_left, *flux[2:], on_right - on_left), zeros(left))


@inline
def _with_depth(system: Any, u: State, depth: float) -> State:
    model = local(system, u)
    return joined(model.to_conserved((depth, *model.to_primitive(own(system, u))[1:])), u)


@inline
def _terrace(system: Any, u: State, water: State) -> int:
    """1 or -1 for a cell that is drier than the water, and out of its reach above or below."""
    rise = _bed(system, u) - _bed(system, water)
    return (1 if rise > 0 else -1) if u[0] < 0.5 * water[0] and abs(rise) > water[0] else 0


class Bed:
    """Hydrostatic reconstruction (Audusse, Bouchut, Bristeau, Klein and Perthame 2004).

    Among the primitive fields the surface stands for the bed, so that its slope is what is limited.
    """

    renamed: ClassVar[dict[str, str]] = {"bed": "surface"}
    predicted_face = Defaults.predicted_face  # of the whole system, on which the bed pushes

    def to_primitive(self: Any, u: State) -> State:
        return joined((*local(self, u).to_primitive(own(self, u)), u[0] + _bed(self, u)), u)

    def to_conserved(self: Any, w: State) -> State:
        return joined((*local(self, w).to_conserved(own(self, w)), _bed(self, w) - w[0]), w)

    def tamed(self: Any, w: State, slope: State, back: State, forth: State) -> State:
        """Sharp slopes of two cells cross at their face, which would dam water that is thinner.

        Minmod's never do. So the slopes of the surface and of the bed exceed theirs by no more
        than a share of the depth.
        """
        behind, ahead = _bed(self, back), _bed(self, forth)
        of_bed = min(abs(behind - back[0]), abs(ahead - forth[0])) + abs(slope[0])
        room = 0.5 * (w[0] + min(0.0, -back[0], forth[0]))
        most = min(abs(behind), abs(ahead), of_bed) + room
        return joined((*own(self, slope), min(max(_bed(self, slope), -most), most)), slope)

    def riemann_flux(self: Any, left: State, right: State) -> State:
        return _hydrostatic_flux(self, left, right, 0.0)

    def safe_flux(
        self: Any, left: State, right: State, left_flux: State, right_flux: State
    ) -> State:
        return self.riemann_flux(left, right)

    def entering(self: Any, flux: State) -> State:
        return joined((flux[0], flux[1] + _bed(self, flux)), flux)

    def pushed(self: Any, u: State, left: State, right: State, ratio: float) -> State:
        drop = _bed(self, left) - _bed(self, right)
        force = 0.5 * local(self, u).gravity * (left[0] + right[0]) * drop
        return joined((u[0], u[1] + ratio * force), u)

    def gauge_weights(self: Any, cells: Any, weights: Any, ground: float) -> Any:
        """A gauge reads the water, or the land above or below it, and never a mix of them."""
        water = cells[0] if weights[0] > 0 else (-1.0, *cells[0][1:])
        for k in range(1, 4):
            water = cells[k] if weights[k] > 0 and cells[k][0] > water[0] else water
        kinds = (
            _terrace(self, cells[0], water),
            _terrace(self, cells[1], water),
            _terrace(self, cells[2], water),
            _terrace(self, cells[3], water),
        )
        chosen = 0
        for k in range(4):
            brink = _bed(self, water) + water[0]
            if kinds[k] < 0:
                brink = 0.5 * (_bed(self, water) + _bed(self, cells[k]))
            if weights[k] > 0 and kinds[k] * (ground - brink) > 0:
                chosen = kinds[k]
        return (
            weights[0] * (kinds[0] == chosen),
            weights[1] * (kinds[1] == chosen),
            weights[2] * (kinds[2] == chosen),
            weights[3] * (kinds[3] == chosen),
        )

    def facing(self: Any, edge: State, far: State, outward: int) -> State:
        """The state at an open end: waves that leave are the edge's, and the others the far one's.

        Outwards, velocity + 2 celerity leaves and velocity - 2 celerity enters. Across a bore the
        latter jumps, which is allowed for, so that a bore leaves too.
        """
        model, depth = local(self, edge), edge[0]
        g, w = model.gravity, model.to_primitive(own(self, edge))
        v, c = outward * w[1], math.sqrt(g * depth)
        far_v, far_c = outward * model.to_primitive(own(self, far))[1], math.sqrt(g * far[0])
        if far_v < -far_c:
            return joined(model.to_conserved((far[0], outward * far_v, *w[2:])), edge)
        rise = 2 * (c - far_c)
        if depth > far[0]:
            rise = (depth - far[0]) * math.sqrt(0.5 * g * (1 / depth + 1 / (far[0] + 1e-300)))
        # However low the far state is, it draws no more than a critical flow.
        change = min(0.25 * (far_v + rise - v), (c - v) / 3, c)
        if v > c and (c - change) ** 2 < 0.5 * c * (math.sqrt(c * c + 8 * v * v) - c):
            change = 0.0  # below the sequent depth, nothing gets upstream
        depth = max(depth - change * (2 * c - change) / g, 0.0)
        return joined(model.to_conserved((depth, outward * (v + 2 * change), *w[2:])), edge)

    def over_sill(self: Any, u: State, slope: float, sill: float) -> float:
        """The slope at which u is uniform flow, if that of a river so much deeper is `slope`."""
        return slope * (1 + min(sill / (u[0] + 1e-300), 1.0)) ** (10 / 3) if sill > 0 else slope

    def lowered(self: Any, u: State, drop: float) -> State:
        return joined((*own(self, u), _bed(self, u) - drop), u)

    def downhill(
        self: Any, u: State, moved: State, along: float, across: float, dt: float
    ) -> State:
        """`after_source`, on land that falls by these slopes."""
        discharge = own(self, moved)[1:]
        slopes = (along, *if_planar(discharge, (across,)))
        pulled = added(discharge, scaled(slopes, dt * local(self, u).gravity * moved[0]))
        return self.after_source(u, joined((moved[0], *pulled), moved), dt, 0.0)


class Friction:
    speed_between = Defaults.speed_between  # by the wave speed below

    def source(self: Any, u: State) -> State:
        discharge = own(self, u)[1:]
        rate = _drag(local(self, u), u[0]) * length(discharge)
        return joined((0.0, *scaled(discharge, -rate)), zeros(u))

    def after_source(self: Any, u: State, moved: State, dt: float, age: float) -> State:
        """Friction takes the old discharge times the new, which is of second order, or where it is
        stiff the new one squared. Either keeps a steady flow as it is, whatever the step.
        """
        model, discharge = local(self, moved), own(self, moved)[1:]
        drag = dt * _drag(model, 0.5 * (u[0] + moved[0]))
        # Stiff friction must leave the discharge of the new depth. If it lagged, waves would grow.
        rough, old = (drag * length(discharge)) ** 2, min(u[0] / (moved[0] + 1e-300), 2.0)
        middle, pulled = 0.5 + 0.5 * old, max(old + age * (1 - old), 0.25)
        drag *= (1 + rough * middle**2 * (2 + middle) / 3 * pulled) / (1 + rough)
        stiffness = drag * length(discharge)  # the old discharge has the share 1 / (1 + stiffness)
        linear = 1 + stiffness + drag * length(own(self, u)[1:])
        root = math.sqrt(linear**2 + 4 * stiffness**2 * (1 + stiffness))
        left = scaled(discharge, 2 * (1 + stiffness) / (linear + root))
        if len(discharge) > 1:
            left = added(left, _sideways(own(self, u)[1:], left, drag))
        slowed = (moved[0], *left)
        return joined(model.after_source(slowed, slowed, dt, age), moved)

    def cell_flux(
        self: Any, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        middle = between(left, right, 0.5)
        model = local(self, middle)
        slope = self.source(middle)[1] / (model.gravity * max(middle[0], model.dry_depth))
        rises = _bed(self, right) > _bed(self, left)
        return _hydrostatic_flux(self, left, right, width * (slope if rises else -slope))

    def wave_speed(self: Any, u: State) -> float:
        """Friction makes a flood travel at 5/3 of the velocity, which can outrun the waves."""
        model, state = local(self, u), own(self, u)
        return max(model.wave_speed(state), 5 / 3 * abs(model.to_primitive(state)[1]))

    def top_speed(self: Any, u: State) -> float:
        return max(self.wave_speed(u), self.wave_speed(self.turn(u)))

    def at_boundary(self: Any, inside: State, wanted: State, asked: Any) -> State:
        """A discharge that comes down a steep slope has its normal depth, below the critical."""
        model = local(self, inside)
        u = model.at_boundary(own(self, inside), own(self, wanted), asked)
        depth, slope = u[0], _bed(self, asked.trend)
        if not asked.first and asked.flow * asked.outward < 0 < slope * model.manning:
            depth = min(depth, max(inside[0], (model.manning**2 * asked.flow**2 / slope) ** 0.3))
        return joined((depth, u[1], *scaled(model.to_primitive(u)[2:], depth)), inside)

    def beyond(self: Any, edge: State, inner: State, outward: float, cells: int) -> State:
        """The bed goes on falling as far as friction needs: not at rest, fully in uniform flow."""
        model = local(self, edge)
        needed = self.source(edge)[1] * outward / (model.gravity * max(edge[0], model.dry_depth))
        rise = _bed(self, edge) - _bed(self, inner)
        needed *= 1 + abs(rise) / max(edge[0], model.dry_depth)  # a sheet has the bed's slope
        rise = min(max(needed, min(rise, 0.0)), max(rise, 0.0))
        return joined((*own(self, edge), _bed(self, edge) + cells * rise), edge)
