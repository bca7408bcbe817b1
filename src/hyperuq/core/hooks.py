"""The optional methods of a model, with defaults that suit any model.

They serve the schemes, boundary conditions and safeguards that go beyond the paper. Throughout, u
is a conserved state, w a primitive one, and `ratio` is dt/dx. At a boundary, `edge` is the state
of the last interior cell, and `ghost` that of the ghost cell next to it.
"""

import math
from typing import TYPE_CHECKING, Any

from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between, componentwise, plus

REACH = 3  # a state is taken to give rise to at most this multiple of its wave speed


@componentwise
def zeros(u: float) -> float:
    return 0.0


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


@componentwise
def _central_with_viscosity(
    left: float, right: float, left_flux: float, right_flux: float, speed: float
) -> float:
    return 0.5 * (left_flux + right_flux - speed * (right - left))


@inline
def rusanov_flux(
    model: "Hooks", left: State, right: State, left_flux: State, right_flux: State
) -> State:
    """Return Rusanov's (local Lax-Friedrichs) flux (f_l + f_r)/2 - s (u_r - u_l)/2."""
    speed = model.speed_between(left, right)
    return _central_with_viscosity(left, right, left_flux, right_flux, speed)


@inline
def with_prescribed_flow(
    model: Any, flux: State, ghost: State, edge: State, asked: Any, ratio: float
) -> State:
    """Return the boundary flux, corrected so that its first component is the prescribed flow.

    This applies if the prescribed field is the flux of the first field, as momentum is of density.
    The correction is a multiple of the ghost state. It is left out if it would endanger the
    admissibility of the interior cell.
    """
    if not (ghost[0] > 0 and abs(model.flux(ghost)[0] - asked.flow) <= 1e-12 * abs(asked.flow)):
        return flux
    extra = (asked.flow - flux[0]) / ghost[0]
    stays_admissible = model.admissible(plus(edge, -4 * asked.outward * ratio * extra, ghost))
    return plus(flux, extra, ghost) if stays_admissible else flux


class Hooks:
    """The default methods, which a model gets unless it defines its own."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Allow a model's parameters, and what only some methods need (docs/extending.md)."""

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
        return self.pushed(plus(left if side < 0 else right, -ratio, outflow), left, right, ratio)

    def trusted(self, u: State, face: State, back: State, forth: State) -> State:
        """Return a predicted face state, moved towards its cell's state u where it is unreliable.

        `face` is the state after half a step. `back` and `forth` are the cell's backward and
        forward differences.
        """
        return face

    def top_speed(self, u: State) -> float:
        """Return the largest wave speed along any axis."""
        return self.wave_speed(u)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Return the state after a step with the source, from u' = source(u) + (moved - u) / dt.

        `moved` is where transport alone takes u, at the rate that it has `age` steps from now.
        Unlike operator splitting, this keeps the balance between a stiff source and the flux.
        """
        return moved

    def stays_empty(self, u: State) -> bool:
        """Tell whether a cell has nothing to move and no source, so that 2-D steps may skip it."""
        return False

    def speed_after_source(self, u: State, dt: float) -> float:
        """Return the wave speed after the source alone acts for dt, or 0 if it never raises it."""
        return 0.0

    def explicit_source_error(self, dt: float, final_time: float) -> float:
        """Return a run's relative error from forward Euler steps of the source; inf if unknown."""
        return math.inf

    def diffusion_limit(self, final_time: float) -> float:
        """Return the diffusion coefficient if the run tends to a diffusion limit, else infinity."""
        return math.inf

    def speed_between(self, left: State, right: State) -> float:
        """Return the wave speed s of Rusanov's flux between two states."""
        return max(self.wave_speed(left), self.wave_speed(right))

    def reachable_speed(self, u: State) -> float:
        """Return a bound on the wave speeds in solutions that start from this state."""
        return REACH * self.top_speed(u)

    def bounded_speed_squared(self, u: State) -> float:
        """Return the squared speed that hSG keeps below the square of `reachable_speed`.

        The states for which it lies below a given value must form a convex set.
        """
        return self.top_speed(u) ** 2

    def reflect(self, u: State) -> State:
        """Return the mirror image of a state at a wall that is normal to x."""
        return u

    def turn(self, u: State) -> State:
        """Return the state with the x and y axes swapped; see flows/plane/swapped_axes.py."""
        return u

    def riemann_flux(self, left: State, right: State) -> State:
        """Return the flux of the model's approximate Riemann solver, by default Rusanov's."""
        return rusanov_flux(self, left, right, self.flux(left), self.flux(right))

    def sharp_flux(self, left: State, right: State, width: float) -> State:
        """Return the numerical flux that high-order schemes use, between cells of this width."""
        return self.riemann_flux(left, right)

    def safe_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        """Return a numerical flux that keeps states admissible, by default Rusanov's."""
        return rusanov_flux(self, left, right, left_flux, right_flux)

    def entering(self, flux: State) -> State:
        """Apply the interface flux correction: return a face's flux for the cell on its right.

        It differs from the flux for the left cell if a force acts at the face, as at a step in the
        bed.
        """
        return flux

    def pushed(self, u: State, left: State, right: State, ratio: float) -> State:
        """Add to u a source that depends on the states at the cell's left and right faces.

        In shallow water this is the well-balanced bed-slope source -g h dz/dx.
        """
        return u

    def anchored(self, moved: State, u: State) -> State:
        """Return the transported state `moved`, with the parameters stored in u restored.

        Parameters that vary in space are stored in the state, but transport must not move them.
        """
        return moved

    def rounded_in(self, u: State) -> State:
        """Move a state that is inadmissible only by round-off back into the admissible set."""
        return u

    def beyond(self, edge: State, inner: State, outward: float, cells: int) -> State:
        """Extrapolate the state to the ghost cell that lies `cells` cells beyond a boundary.

        `inner` is the interior neighbour of `edge`. `outward` is the cell width, negative at the
        left boundary. The default is zero-order extrapolation.
        """
        return edge

    def from_stand_in(self, value: float, edge: State, ghost: State) -> float:
        """Return the first field at a boundary, from a value that is prescribed in its place.

        `Traits.stand_ins` names such values: the water's surface for its depth, for example.
        """
        return value

    def at_boundary(self, inside: State, wanted: State, asked: Any) -> State:
        """Return the ghost state at a prescribed boundary: as much of `wanted` as can be imposed.

        `asked` tells which fields are prescribed; see `Asked` in flows/prescribed.py.
        """
        return wanted

    def end_flux(self, flux: State, ghost: State, edge: State, asked: Any, ratio: float) -> State:
        """Return the flux through a prescribed boundary, where the scheme's own would be `flux`.

        For a scalar law whose waves all enter the domain, it is f(ghost), as in Godunov's scheme.
        """
        if len(ghost) > 1:
            return (
                flux if asked.first else with_prescribed_flow(self, flux, ghost, edge, asked, ratio)
            )
        ghost_flux = plus(zeros(flux), 1.0, self.flux(ghost))
        for fraction in (0.125, 0.25, 0.5, 0.75, 1.0):
            change = self.flux(between(ghost, edge, fraction))[0] - ghost_flux[0]
            if change * (edge[0] - ghost[0]) * asked.outward > 0:
                return flux
        return ghost_flux

    def shock_strength(self, left: State, right: State) -> float:
        """Return the strength of a shock between two primitive states, for the carbuncle fix.

        It rises from 0 to 1 as the shock gets strong enough to break up.
        """
        return 0.0

    def gauge_state(self, cells: Any, weights: Any, ground: float) -> State:
        """Return the state at a gauge, interpolated from the four cells around it.

        For `ground`, see `Flow.ground`.
        """
        return weighted_mean(cells, weights)
