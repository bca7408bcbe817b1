"""The optional methods of a model that the core calls, with defaults that suit any model.

The paper's method needs none of them changed. They let the core's time step serve what goes beyond
it: stiff sources, two dimensions, more boundary conditions, and parameters that vary. Those that
only other schemes and boundary conditions call are in flows/extensions.py.

Throughout, u is a conserved state and `ratio` is dt/dx. At a boundary, `edge` is the state of the
last interior cell, and `ghost` that of the ghost cell next to it. `moved` is u after a time step
of transport alone, without the source.
"""

import math
from typing import TYPE_CHECKING, Any

from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, componentwise, plus

REACH = 3  # a state is taken to give rise to at most this multiple of its wave speed


@componentwise
def zeros(u: float) -> float:
    """Return a state of zeros, with as many components as u."""
    return 0.0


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
    model: Any, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
) -> State:
    """Return the boundary flux, corrected so that its first component is the prescribed flow.

    This applies if the prescribed field is the flux of the first field, as momentum is of density.
    The correction is a multiple of the ghost state. It is left out if it would endanger the
    admissibility of the interior cell.

    `prescribed.outward` is the sign of the outward normal. The test of admissibility applies four
    times the correction, as a margin.
    """
    if not (
        ghost[0] > 0 and abs(model.flux(ghost)[0] - prescribed.flow) <= 1e-12 * abs(prescribed.flow)
    ):
        return flux
    ghost_factor = (prescribed.flow - flux[0]) / ghost[0]
    stays_admissible = model.admissible(
        plus(edge, -4 * prescribed.outward * ratio * ghost_factor, ghost)
    )
    return plus(flux, ghost_factor, ghost) if stays_admissible else flux


class Hooks:
    """The default methods, which a model gets unless it defines its own."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Allow a model's parameters, and what only some methods need (docs/extending.md)."""

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Return the state after a step with the source, from u' = source(u) + (moved - u) / dt.

        `age` is the fraction of the step at which the scheme evaluated the transport term
        (moved - u) / dt: 0 for forward Euler, 0.5 for a midpoint rule. The default has no source.
        Unlike operator splitting, this keeps the balance between a stiff source and the flux.
        """
        return moved

    def speed_after_source(self, u: State, dt: float) -> float:
        """Return the wave speed after the source alone acts for dt, or 0 if it never raises it."""
        return 0.0

    def explicit_source_error(self, dt: float, final_time: float) -> float:
        """Return a run's relative error from forward Euler steps of the source; inf if unknown."""
        return math.inf

    def top_speed(self, u: State) -> float:
        """Return the largest wave speed along any axis."""
        return self.wave_speed(u)

    def reachable_speed(self, u: State) -> float:
        """Return a bound on the wave speeds in solutions that start from this state."""
        return REACH * self.top_speed(u)

    def speed_between(self, left: State, right: State) -> float:
        """Return the wave speed s of Rusanov's flux between two states."""
        return max(self.wave_speed(left), self.wave_speed(right))

    def first_order_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        """Return a numerical flux that keeps states admissible, by default Rusanov's."""
        return rusanov_flux(self, left, right, left_flux, right_flux)

    def reflect(self, u: State) -> State:
        """Return the mirror image of a state at a wall that is normal to x."""
        return u

    def extrapolate_ghost(self, edge: State, inner: State, outward: float, cells: int) -> State:
        """Extrapolate the state to the ghost cell that lies `cells` cells beyond a boundary.

        `inner` is the interior neighbour of `edge`. `outward` is the cell width, negative at the
        left boundary. The default is zero-order extrapolation.
        """
        return edge

    def restore_parameters(self, moved: State, u: State) -> State:
        """Return the transported state `moved`, with the parameters stored in u restored.

        Parameters that vary in space are stored in the state, but transport must not move them.
        """
        return moved
