"""Shallow water over a bed, and with friction. A state is (depth, *discharge, bed, ...)."""

import math
from typing import Any, ClassVar

from hyperuq.compiled.elementary import inverse_cube_root
from hyperuq.compiled.inlining import inline
from hyperuq.compiled.rows import State
from hyperuq.compiled.vectors import added, dot, length, scaled
from hyperuq.models.interface import Defaults, zeros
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

    def riemann_flux(self: Any, left: State, right: State) -> State:
        """Of the water above the higher bed."""
        model, step = local(self, left), _bed(self, right) - _bed(self, left)
        left_depth, right_depth = (
            max(left[0] - max(step, 0.0), 0.0),
            max(right[0] + min(step, 0.0), 0.0),
        )
        flux = model.riemann_flux(
            model.to_conserved((left_depth, *model.to_primitive(own(self, left))[1:])),
            model.to_conserved((right_depth, *model.to_primitive(own(self, right))[1:])),
        )
        on_left = 0.5 * model.gravity * (left[0] ** 2 - left_depth**2)
        on_right = 0.5 * model.gravity * (right[0] ** 2 - right_depth**2)
        return joined((flux[0], flux[1] + on_left, *flux[2:], on_right - on_left), zeros(left))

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


class Friction:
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
        stiffness = drag * length(discharge)  # the old discharge has the share 1 / (1 + stiffness)
        linear = 1 + stiffness + drag * length(own(self, u)[1:])
        root = math.sqrt(linear**2 + 4 * stiffness**2 * (1 + stiffness))
        left = scaled(discharge, 2 * (1 + stiffness) / (linear + root))
        if len(discharge) > 1:
            left = added(left, _sideways(own(self, u)[1:], left, drag))
        slowed = (moved[0], *left)
        return joined(model.after_source(slowed, slowed, dt, age), moved)

    def beyond(self: Any, edge: State, inner: State, outward: float, cells: int) -> State:
        """The bed goes on falling as far as friction needs: not at rest, fully in uniform flow."""
        model = local(self, edge)
        needed = self.source(edge)[1] * outward / (model.gravity * max(edge[0], model.dry_depth))
        rise = _bed(self, edge) - _bed(self, inner)
        rise = min(max(needed, min(rise, 0.0)), max(rise, 0.0))
        return joined((*own(self, edge), _bed(self, edge) + cells * rise), edge)
