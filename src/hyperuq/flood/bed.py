"""The bed-slope source -g h dz/dx, well-balanced for a lake at rest and accurate for thin films.

A state u is (depth, *discharge, bed, ...), and its primitive form w is (depth, *velocity, surface,
...). `back` and `forth` are the backward and forward differences of w. `own_fields` drops the
parameters from a state, `with_fields` puts them back, and `model_at` gives the model that has them.

A slope is the limited difference of w across a cell, in the MUSCL reconstruction. A step is the
jump in the bed at a face. `system` is the model whose states include the parameters.
"""

from typing import Any, ClassVar

from hyperuq.core.hooks import Hooks, rusanov_flux, zeros
from hyperuq.flows.extensions import HighOrder
from hyperuq.flows.varying import model_at, own_fields, with_fields
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between

_FLATNESS_LIMIT = 0.03  # the bed's change over the depth's, at which `_flatness` reaches 0


@inline
def bed_of(system: Hooks, u: State) -> float:
    """Return the component that follows the model's fields: in a conserved state, the bed.

    In a primitive state it is the surface. In a flux it is the correction that
    `flux_for_right_cell` adds.
    """
    return u[len(own_fields(system, u))]


@inline
def _with_depth(system: Hooks, u: State, depth: float) -> State:
    """Return the state with another depth and the same velocity."""
    model = model_at(system, u)
    return with_fields(
        model.to_conserved((depth, *model.to_primitive(own_fields(system, u))[1:])), u
    )


@inline
def _flatness(system: Hooks, back: State, forth: State) -> float:
    """Return 1 on a flat bed, falling to 0 as the bed's change reaches a share of the depth's."""
    bed_change = max(abs(bed_of(system, back) - back[0]), abs(bed_of(system, forth) - forth[0]))
    return max(1 - bed_change / (_FLATNESS_LIMIT * (abs(back[0]) + abs(forth[0])) + 1e-300), 0.0)


@inline
def _without_dams(system: Hooks, w: State, slope: State, back: State, forth: State) -> State:
    """Limit the slope of the surface further, so that the reconstruction dams no thin film.

    With a compressive limiter, the reconstructions of two cells can cross at their face, and the
    step would hold back water that is thinner than it. With minmod they never cross. So the slopes
    of the surface and of the bed may exceed minmod's by no more than a share of the depth.
    """
    surface_back, surface_forth = bed_of(system, back), bed_of(system, forth)
    bed_bound = min(abs(surface_back - back[0]), abs(surface_forth - forth[0])) + abs(slope[0])
    allowance = 0.5 * (w[0] + min(0.0, -back[0], forth[0]))
    max_slope = min(abs(surface_back), abs(surface_forth), bed_bound) + allowance
    return with_fields(
        (*own_fields(system, slope), min(max(bed_of(system, slope), -max_slope), max_slope)), slope
    )


class Bed(Hooks):
    """The hydrostatic reconstruction (Audusse, Bouchut, Bristeau, Klein and Perthame 2004).

    Among the primitive fields the surface replaces the bed, so that the limiter acts on its slope.
    """

    renamed: ClassVar[dict[str, str]] = {"bed": "surface"}  # among the primitive fields
    predicted_face = HighOrder.predicted_face  # the general one includes the bed-slope source

    def to_primitive(self, u: State) -> State:
        return with_fields(
            (*model_at(self, u).to_primitive(own_fields(self, u)), u[0] + bed_of(self, u)), u
        )

    def to_conserved(self, w: State) -> State:
        return with_fields(
            (*model_at(self, w).to_conserved(own_fields(self, w)), bed_of(self, w) - w[0]), w
        )

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """Return the limited slope of w: as on a flat bed at a bore, else field by field.

        Only limiting depth and surface separately preserves a lake at rest and a steady flow over
        a hump.
        """
        slope = _without_dams(self, w, limiter.slope(back, forth), back, forth)
        flatness = _flatness(self, back, forth)
        flat_back = (flatness * back[0], *own_fields(self, back)[1:])
        flat_forth = (flatness * forth[0], *own_fields(self, forth)[1:])
        characteristic = model_at(self, w).limited_slope(
            own_fields(self, w), flat_back, flat_forth, limiter
        )
        change = characteristic[0] - limiter.slope(flat_back, flat_forth)[0]
        depth_slope = min(max(slope[0] + change, -2 * w[0]), 2 * w[0])
        return with_fields(
            (depth_slope, *characteristic[1:], bed_of(self, slope) + (depth_slope - slope[0])),
            slope,
        )

    def high_order_flux(self, left: State, right: State, width: float) -> State:
        """Return Rusanov's flux of the hydrostatically reconstructed states, for the left cell.

        The states keep only the water above the step in the bed. The bed's component of the result
        is the correction that `flux_for_right_cell` adds for the right cell.

        A step that the lower water does not cover, or whose fall is needed to balance friction, is
        treated as a ramp as far as the surface falls with it. The ramp accelerates the water in
        the lower cell, however thin it is. Still water must see the whole step, or nothing would
        damp its ripples.
        """
        gravity, rise = model_at(self, left).gravity, bed_of(self, right) - bed_of(self, left)
        rise_sign, lower_depth, upper_depth = (
            (1.0, left[0], right[0]) if rise > 0 else (-1.0, right[0], left[0])
        )
        # The lower cell's water above the upper one's bed.
        above_step = lower_depth - rise_sign * rise
        friction_rise = rise_sign * width * self.friction_slope(between(left, right, 0.5))
        longest_ramp = min(2 * max(-above_step, friction_rise, 0.0), rise_sign * rise)
        depth = min(max(upper_depth, above_step), above_step + longest_ramp)
        ramp_force = rise_sign * gravity * min(lower_depth, upper_depth) * (depth - above_step)
        left_star = _with_depth(self, left, max(depth, 0.0) if rise > 0 else upper_depth)
        right_star = _with_depth(self, right, upper_depth if rise > 0 else max(depth, 0.0))
        flux = own_fields(
            self,
            rusanov_flux(self, left_star, right_star, self.flux(left_star), self.flux(right_star)),
        )
        left_correction = 0.5 * gravity * (left[0] ** 2 - left_star[0] ** 2) + max(ramp_force, 0.0)
        right_correction = 0.5 * gravity * (right[0] ** 2 - right_star[0] ** 2) - min(
            ramp_force, 0.0
        )
        return with_fields(
            (flux[0], flux[1] + left_correction, *flux[2:], right_correction - left_correction),
            zeros(left),
        )

    def stays_empty(self, u: State) -> bool:
        """Tell whether a cell is dry and gets no rain, so that a 2-D step may skip it."""
        empty = model_at(self, u).rain <= 0
        for value in own_fields(self, u):
            empty &= value == 0
        return empty

    def friction_slope(self, u: State) -> float:
        """Return the surface slope along x that friction would balance; here there is none."""
        return 0.0

    def first_order_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        """Return the flux that keeps depths non-negative, which `high_order_flux` already does."""
        return self.high_order_flux(left, right, width)

    def flux_for_right_cell(self, flux: State) -> State:
        """Return a face's flux for the cell on its right: with the force of the step in the bed."""
        return with_fields((flux[0], flux[1] + bed_of(self, flux)), flux)

    def add_bed_slope_source(self, u: State, left: State, right: State, ratio: float) -> State:
        """Add the bed-slope source within a cell, discretised so that a lake stays at rest.

        With the states at the cell's two faces and ratio = dt / dx, the discharge gains

            ratio g (h_left + h_right) / 2 (z_left - z_right).
        """
        drop = bed_of(self, left) - bed_of(self, right)
        force = 0.5 * model_at(self, u).gravity * (left[0] + right[0]) * drop
        return with_fields((u[0], u[1] + ratio * force), u)

    def convert_substitute(self, value: float, edge: State, ghost: State) -> float:
        """Convert a prescribed surface elevation to the depth at the boundary face.

        The bed there is the mean of those of the last cell, `edge`, and of the ghost cell.
        """
        return max(value - 0.5 * (bed_of(self, edge) + bed_of(self, ghost)), 0.0)
