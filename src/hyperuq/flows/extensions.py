"""The optional methods of a model that serve what lies outside the core, with their defaults.

Throughout, u is a conserved state, w a primitive one, and `ratio` is dt/dx. At a boundary, `edge`
is the state of the last interior cell, and `ghost` that of the ghost cell next to it.
"""

import math
from typing import Any

from hyperuq.core.hooks import Hooks, rusanov_flux, with_prescribed_flow, zeros
from hyperuq.core.model import Model, methods_of
from hyperuq.jit.inlining import Class, inline
from hyperuq.jit.rows import State, between, plus


@inline
def weighted_mean(states: Any, weights: Any) -> State:
    """Return the weighted mean of four states.

    The mean of equal states is exactly that state, and a negligible weight counts as 0.
    """
    mean, total, least = states[0], 0.0, 1e-30 * (weights[0] + weights[1] + weights[2] + weights[3])
    for k in range(4):
        if weights[k] > least:
            mean = between(states[k], mean, total / (total + weights[k]))
            total += weights[k]
    return mean


class HighOrder(Hooks):
    """What the high-order schemes ask of a model: its reconstruction and its Riemann solver."""

    def to_waves(self, w: State, change: State) -> State:
        """Return a small change of w in the variables whose slopes are limited.

        These are usually the characteristic variables, that is, the strengths of the waves.
        """
        return change

    def from_waves(self, w: State, strengths: State) -> State:
        """Return the change of w that has these wave strengths: the inverse of `to_waves`."""
        return strengths

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """Return the limited slope of w, from its backward and forward differences."""
        return self.from_waves(w, limiter.slope(self.to_waves(w, back), self.to_waves(w, forth)))

    def predicted_face(self, w: State, slope: State, side: float, ratio: float) -> State:
        """Return the state at a face after the time ratio dx: the MUSCL-Hancock predictor.

        It starts from w + side slope, where `side` is -1/2 at the left face and 1/2 at the right.
        """
        left, right = (
            self.to_conserved(plus(w, -0.5, slope)),
            self.to_conserved(plus(w, 0.5, slope)),
        )
        outflow = plus(self.flux(right), -1.0, self.flux(left))
        return self.add_bed_slope_source(
            plus(left if side < 0 else right, -ratio, outflow), left, right, ratio
        )

    def riemann_flux(self, left: State, right: State) -> State:
        """Return the flux of the model's approximate Riemann solver, by default Rusanov's."""
        return rusanov_flux(self, left, right, self.flux(left), self.flux(right))

    def high_order_flux(self, left: State, right: State, width: float) -> State:
        """Return the numerical flux that high-order schemes use, between cells of this width."""
        return self.riemann_flux(left, right)

    def shock_strength(self, left: State, right: State) -> float:
        """Return the strength of a shock between two primitive states, for the carbuncle fix.

        It rises from 0 to 1 as the shock gets strong enough to break up.
        """
        return 0.0


class Safeguards(Hooks):
    """What keeps a run admissible and fast near the edge of the admissible set, or warns of it."""

    def bounded_speed_squared(self, u: State) -> float:
        """Return the squared speed that hSG keeps below the square of `reachable_speed`.

        The states for which it lies below a given value must form a convex set.
        """
        return self.top_speed(u) ** 2

    def project_within(self, u: State, speed: float) -> State:
        """Return the nearest admissible state whose `bounded_speed_squared` is at most speed^2.

        The default is the model's `project`, which ignores the speed. A model that defines this
        must have a density and its flux as its first two fields, as their ratio scales `speed`.
        """
        return self.project(u)

    def clip_round_off(self, u: State) -> State:
        """Move a state that is inadmissible only by round-off back into the admissible set."""
        return u

    def stays_empty(self, u: State) -> bool:
        """Tell whether a cell has nothing to move and no source, so that 2-D steps may skip it."""
        return False

    def diffusion_limit(self, final_time: float) -> float:
        """Return the diffusion coefficient if the run tends to a diffusion limit, else infinity."""
        return math.inf


class PrescribedBoundary(Hooks):
    """What a model makes of the values that are prescribed at a boundary."""

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the ghost state at a prescribed boundary: as much of `wanted` as can be imposed.

        `prescribed` tells which fields are prescribed; see `Prescription` in flows/prescribed.py.
        """
        return wanted

    def boundary_flux(
        self, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
    ) -> State:
        """Return the flux through a prescribed boundary, where the scheme's own would be `flux`.

        For a scalar law whose waves all enter the domain, it is f(ghost), as in Godunov's scheme.
        """
        if len(ghost) > 1:
            return (
                flux
                if prescribed.first
                else with_prescribed_flow(self, flux, ghost, edge, prescribed, ratio)
            )
        ghost_flux = plus(zeros(flux), 1.0, self.flux(ghost))
        for fraction in (0.125, 0.25, 0.5, 0.75, 1.0):
            change = self.flux(between(ghost, edge, fraction))[0] - ghost_flux[0]
            if change * (edge[0] - ghost[0]) * prescribed.outward > 0:
                return flux
        return ghost_flux

    def convert_substitute(self, value: float, edge: State, ghost: State) -> float:
        """Return the first field at a boundary, from a value that is prescribed in its place.

        `Traits.substitutes` names such values: the water's surface for its depth, for example.
        """
        return value


class WellBalancing(Hooks):
    """The terms of a force that must balance the flux exactly, such as that of a sloping bed.

    The defaults add nothing. flood/bed.py has those of shallow water.
    """

    def flux_for_right_cell(self, flux: State) -> State:
        """Apply the interface flux correction: return a face's flux for the cell on its right.

        It differs from the flux for the left cell if a force acts at the face, as at a step in the
        bed.
        """
        return flux

    def add_bed_slope_source(self, u: State, left: State, right: State, ratio: float) -> State:
        """Add to u a source that depends on the states at the cell's left and right faces.

        In shallow water this is the well-balanced bed-slope source -g h dz/dx.
        """
        return u

    def limit_face_state(self, u: State, face: State, back: State, forth: State) -> State:
        """Return a predicted face state, moved towards its cell's state u where it is unreliable.

        `face` is the state after half a step. `back` and `forth` are the cell's backward and
        forward differences.
        """
        return face


class ExtendedModel(HighOrder, Safeguards, PrescribedBoundary, WellBalancing, Model):
    """A model with every optional method."""

    def turn(self, u: State) -> State:
        """Return the state with the x and y axes swapped, as swapped_axes.py explains."""
        return u

    def gauge_state(self, cells: Any, weights: Any, ground: float) -> State:
        """Return the state at a gauge, interpolated from the four cells around it.

        For `ground`, see `Flow.ground`.
        """
        return weighted_mean(cells, weights)


def extended(cls: Class) -> Class:
    """Give a model's class those methods of `ExtendedModel` that it lacks, and return it."""
    for name, default in methods_of(ExtendedModel).items():
        if not hasattr(cls, name):
            setattr(cls, name, default)
    return cls
