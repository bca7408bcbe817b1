"""What schemes, ends and safeguards beyond the paper ask of a model, with answers that suit any."""

import math
from typing import TYPE_CHECKING, Any

from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State, between, componentwise, plus

REACH = 3  # times its wave speed: a bound on the speeds that a state gives rise to


@componentwise
def zeros(u: float) -> float:
    return 0.0


@inline
def weighted_mean(states: Any, weights: Any) -> State:
    """Of four states. A constant stays exactly what it is, and a negligible weight counts as 0."""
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
    """The local Lax-Friedrichs flux."""
    speed = model.speed_between(left, right)
    return _central_with_viscosity(left, right, left_flux, right_flux, speed)


@inline
def with_prescribed_flow(
    model: Any, flux: State, ghost: State, edge: State, asked: Any, ratio: float
) -> State:
    """If the given field is the flux of the first, as a momentum is, just that much crosses."""
    if not (ghost[0] > 0 and abs(model.flux(ghost)[0] - asked.flow) <= 1e-12 * abs(asked.flow)):
        return flux
    extra = (asked.flow - flux[0]) / ghost[0]
    enough = model.admissible(plus(edge, -4 * asked.outward * ratio * extra, ghost))
    return plus(flux, extra, ghost) if enough else flux


class Hooks:
    """A model gets each of these unless it has its own."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Its parameters, and what single methods need; see docs/extending.md."""

    def to_waves(self, w: State, change: State) -> State:
        """A small change of the primitive fields w, in the variables whose slopes are limited."""
        return change

    def from_waves(self, w: State, strengths: State) -> State:
        return strengths

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """The slope of the primitive fields w, from their backward and forward differences."""
        return self.from_waves(w, limiter.slope(self.to_waves(w, back), self.to_waves(w, forth)))

    def predicted_face(self, w: State, slope: State, side: float, ratio: float) -> State:
        """The state at w + side slope, after the time ratio dx. The faces are at sides -+1/2."""
        left, right = (
            self.to_conserved(plus(w, -0.5, slope)),
            self.to_conserved(plus(w, 0.5, slope)),
        )
        outflow = plus(self.flux(right), -1.0, self.flux(left))
        return self.pushed(plus(left if side < 0 else right, -ratio, outflow), left, right, ratio)

    def trusted(self, u: State, face: State, back: State, forth: State) -> State:
        """A face's state after half a step, or one nearer to its cell's."""
        return face

    def top_speed(self, u: State) -> float:
        """The wave speed along any axis."""
        return self.wave_speed(u)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Solve u' = source(u) + (moved - u) / dt over a step.

        `moved` is where transport alone takes u, at the rate that it has `age` steps from now.
        Unlike a split step, this keeps the balance of a stiff source with the flux.
        """
        return moved

    def stays_empty(self, u: State) -> bool:
        """Whether there is nothing to move, and no source. Steps in a plane skip such land."""
        return False

    def speed_after_source(self, u: State, dt: float) -> float:
        """The wave speed that the source alone brings about, or 0 if it never raises one."""
        return 0.0

    def explicit_source_error(self, dt: float, final_time: float) -> float:
        """The relative error that Euler steps of the source leave in a run, if that is known."""
        return math.inf

    def diffusion_limit(self, final_time: float) -> float:
        """The coefficient of a diffusion that the run tends to, or infinity."""
        return math.inf

    def speed_between(self, left: State, right: State) -> float:
        return max(self.wave_speed(left), self.wave_speed(right))

    def reachable_speed(self, u: State) -> float:
        """A bound on the speeds in solutions that start from this state."""
        return REACH * self.top_speed(u)

    def bounded_speed_squared(self, u: State) -> float:
        """What hSG holds below `reachable_speed` squared. The states below a value are convex."""
        return self.top_speed(u) ** 2

    def reflect(self, u: State) -> State:
        """The mirror image at a wall."""
        return u

    def turn(self, u: State) -> State:
        """With x and y exchanged; see flows/plane/swapped_axes.py."""
        return u

    def riemann_flux(self, left: State, right: State) -> State:
        return rusanov_flux(self, left, right, self.flux(left), self.flux(right))

    def sharp_flux(self, left: State, right: State, width: float) -> State:
        """Between cells of this width."""
        return self.riemann_flux(left, right)

    def safe_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        """A flux that keeps states admissible."""
        return rusanov_flux(self, left, right, left_flux, right_flux)

    def entering(self, flux: State) -> State:
        """A face's flux as the cell on its right sees it. A force there makes the two differ."""
        return flux

    def pushed(self, u: State, left: State, right: State, ratio: float) -> State:
        """After a force that depends on how a cell's two faces differ."""
        return u

    def anchored(self, moved: State, u: State) -> State:
        """With the parameters that u carries, which no transport moves."""
        return moved

    def rounded_in(self, u: State) -> State:
        """For a state that only round-off can have taken out of the admissible set."""
        return u

    def beyond(self, edge: State, inner: State, outward: float, cells: int) -> State:
        """The state so many cells beyond an open end. `outward` is the cell width, with a sign."""
        return edge

    def from_stand_in(self, value: float, edge: State, ghost: State) -> float:
        """The first field at an end, from the value of one of `Traits.stand_ins`."""
        return value

    def at_boundary(self, inside: State, wanted: State, asked: Any) -> State:
        """What can be imposed of a boundary's values. See `Asked` in flows/prescribed.py."""
        return wanted

    def end_flux(self, flux: State, ghost: State, edge: State, asked: Any, ratio: float) -> State:
        """What crosses an end that has values, where the scheme would take `flux`.

        A scalar that only flows in has its own flux, as in Godunov's scheme.
        """
        if len(ghost) > 1:
            return (
                flux if asked.first else with_prescribed_flow(self, flux, ghost, edge, asked, ratio)
            )
        own = plus(zeros(flux), 1.0, self.flux(ghost))
        for fraction in (0.125, 0.25, 0.5, 0.75, 1.0):
            change = self.flux(between(ghost, edge, fraction))[0] - own[0]
            if change * (edge[0] - ghost[0]) * asked.outward > 0:
                return flux
        return own

    def shock_strength(self, left: State, right: State) -> float:
        """Between primitive fields: from 0 to 1, as a shock gets strong enough to break up."""
        return 0.0

    def gauge_state(self, cells: Any, weights: Any, ground: float) -> State:
        """The state at a gauge, from the four around it. See `Flow.ground`."""
        return weighted_mean(cells, weights)
