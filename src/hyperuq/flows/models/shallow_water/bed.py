"""A bed, which keeps a lake at rest and pulls on a sheet."""

from typing import Any, ClassVar

from hyperuq.core.hooks import Hooks, rusanov_flux, zeros
from hyperuq.flows.varying import joined, local, own
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between

_SLOPING = 0.03  # see `_flatness`


@inline
def bed_of(system: Hooks, u: State) -> float:
    """Among the primitive fields it is the surface, and in a flux what `entering` adds."""
    return u[len(own(system, u))]


@inline
def _with_depth(system: Hooks, u: State, depth: float) -> State:
    model = local(system, u)
    return joined(model.to_conserved((depth, *model.to_primitive(own(system, u))[1:])), u)


@inline
def _flatness(system: Hooks, back: State, forth: State) -> float:
    """From 1 on a flat bed to 0 where it changes by more than a small share of the depth's jump."""
    of_bed = max(abs(bed_of(system, back) - back[0]), abs(bed_of(system, forth) - forth[0]))
    return max(1 - of_bed / (_SLOPING * (abs(back[0]) + abs(forth[0])) + 1e-300), 0.0)


@inline
def _without_dams(system: Hooks, w: State, slope: State, back: State, forth: State) -> State:
    """Sharp slopes of two cells cross at their face, which would dam water that is thinner.

    Minmod's never do. So the slopes of the surface and of the bed exceed theirs by no more than a
    share of the depth.
    """
    behind, ahead = bed_of(system, back), bed_of(system, forth)
    of_bed = min(abs(behind - back[0]), abs(ahead - forth[0])) + abs(slope[0])
    room = 0.5 * (w[0] + min(0.0, -back[0], forth[0]))
    most = min(abs(behind), abs(ahead), of_bed) + room
    return joined((*own(system, slope), min(max(bed_of(system, slope), -most), most)), slope)


class Bed(Hooks):
    """Hydrostatic reconstruction (Audusse, Bouchut, Bristeau, Klein and Perthame 2004).

    Among the primitive fields the surface stands for the bed, so that its slope is what is limited.
    """

    renamed: ClassVar[dict[str, str]] = {"bed": "surface"}
    predicted_face = Hooks.predicted_face  # of the whole system, on which the bed pushes

    def to_primitive(self, u: State) -> State:
        return joined((*local(self, u).to_primitive(own(self, u)), u[0] + bed_of(self, u)), u)

    def to_conserved(self, w: State) -> State:
        return joined((*local(self, w).to_conserved(own(self, w)), bed_of(self, w) - w[0]), w)

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """Limit a bore as on a flat bed, and elsewhere depth and surface each on its own.

        Only that keeps a lake at rest and a steady flow over a hump as they are.
        """
        slope = _without_dams(self, w, limiter.slope(back, forth), back, forth)
        flatness = _flatness(self, back, forth)
        behind = (flatness * back[0], *own(self, back)[1:])
        ahead = (flatness * forth[0], *own(self, forth)[1:])
        of_wave = local(self, w).limited_slope(own(self, w), behind, ahead, limiter)
        change = of_wave[0] - limiter.slope(behind, ahead)[0]
        depth = min(max(slope[0] + change, -2 * w[0]), 2 * w[0])
        return joined((depth, *of_wave[1:], bed_of(self, slope) + (depth - slope[0])), slope)

    def sharp_flux(self, left: State, right: State, width: float) -> State:
        """Rusanov's, of the water above a step in the bed.

        A step that the water cannot bridge, or that friction needs, stands for a ramp as far as
        the surface falls with it. That pulls on the water in the lower cell, however thin it is.
        Still water must see a whole step, or nothing would damp its ripples.
        """
        gravity, rise = local(self, left).gravity, bed_of(self, right) - bed_of(self, left)
        up, lower, upper = (1.0, left[0], right[0]) if rise > 0 else (-1.0, right[0], left[0])
        bridging = lower - up * rise  # the lower cell's water above the upper one's bed
        needed = up * width * self.friction_slope(between(left, right, 0.5))
        longest_ramp = min(2 * max(-bridging, needed, 0.0), up * rise)
        depth = min(max(upper, bridging), bridging + longest_ramp)
        pull = up * gravity * min(lower, upper) * (depth - bridging)
        one = _with_depth(self, left, max(depth, 0.0) if rise > 0 else upper)
        other = _with_depth(self, right, upper if rise > 0 else max(depth, 0.0))
        flux = own(self, rusanov_flux(self, one, other, self.flux(one), self.flux(other)))
        on_left = 0.5 * gravity * (left[0] ** 2 - one[0] ** 2) + max(pull, 0.0)
        on_right = 0.5 * gravity * (right[0] ** 2 - other[0] ** 2) - min(pull, 0.0)
        return joined((flux[0], flux[1] + on_left, *flux[2:], on_right - on_left), zeros(left))

    def stays_empty(self, u: State) -> bool:
        empty = local(self, u).rain <= 0
        for value in own(self, u):
            empty &= value == 0
        return empty

    def friction_slope(self, u: State) -> float:
        """The rise of a surface along x that friction would balance."""
        return 0.0

    def safe_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        return self.sharp_flux(left, right, width)

    def entering(self, flux: State) -> State:
        return joined((flux[0], flux[1] + bed_of(self, flux)), flux)

    def pushed(self, u: State, left: State, right: State, ratio: float) -> State:
        drop = bed_of(self, left) - bed_of(self, right)
        force = 0.5 * local(self, u).gravity * (left[0] + right[0]) * drop
        return joined((u[0], u[1] + ratio * force), u)

    def from_stand_in(self, value: float, edge: State, ghost: State) -> float:
        """The depth below a surface, at the face between the two."""
        return max(value - 0.5 * (bed_of(self, edge) + bed_of(self, ghost)), 0.0)
