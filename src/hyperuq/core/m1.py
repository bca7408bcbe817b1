"""The M1 model of radiative transfer, with the minimum-entropy closure (section 4.1)."""

import math
from typing import Any, NamedTuple

from pydantic import NonNegativeFloat

from hyperuq.core.model import Traits, define_model, project_on_cone, theta_on_cone
from hyperuq.jit.arithmetic import added, divided, dot, exp, if_planar, length, polynomial, scaled
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import State

# Fitted by tools/fit_m1_closure.py. The error in the Eddington factor is at most 1.1e-9.
NUMERATOR = (
    0.3333333333333333, -1.8769472388393766, 4.496606760791086, -5.828983139314993,
    4.290038647358211, -1.6805071221709291, 0.25766673553624914, 0.011487410274527213,
)  # fmt: skip
DENOMINATOR = (
    1.0, -5.830842106611074, 14.844576606527367, -21.225355660379865,
    18.298916497392284, -9.424085110072113, 2.6317074575735515, -0.2841361365577246,
)  # fmt: skip
_SINH_SERIES = tuple(1 / math.factorial(2 * n + 1) for n in range(9))
_SINH_SLOPE_SERIES = tuple(2 * n / math.factorial(2 * n + 1) for n in range(1, 10))
_ROUND_OFF = 1e-12  # a beam lies on the boundary of the admissible set, and must stay in
_MAX_DRIFT = 1e-9  # a state further outside the admissible set did not get there by round-off
_TINY = 1e-100  # absorption stops at this density, before squares underflow


@inline
def eddington_factor(ratio: float) -> float:
    """Return the Eddington factor chi = u2/u0 (4.5), for the flux ratio f = u1/u0."""
    return _eddington_factor(ratio * ratio)


@inline
def _eddington_factor(square: float) -> float:
    """Return chi = f^2 + (1 - f^2)^2 g(f^2) from f^2, where g is a rational fit.

    This form is realizable whatever the error in g.
    """
    square = square if square < 1 else 1.0
    g = polynomial(NUMERATOR, square) / polynomial(DENOMINATOR, square)
    return square + (1 - square) ** 2 * g


@inline
def _flux_ratio(u: State) -> State:
    return divided(u[1:], u[0] if u[0] != 0 else math.inf)


@inline
def _eddington_slope(ratio: float) -> float:
    """Return the derivative of chi with respect to f, by a central difference."""
    low, high = max(ratio - 1e-6, -1.0), min(ratio + 1e-6, 1.0)
    return (eddington_factor(high) - eddington_factor(low)) / (high - low)


@inline
def _mean_decay(z: float) -> float:
    """Return (1 - exp(-z)) / z, the mean of exp(-s) between 0 and z."""
    return (1 - exp(-z)) / z if z > 1e-4 else 1 - z / 2 + z * z / 6


@define_model(
    "m1",
    conserved=("density", "flux"),
    primitive=None,
    traits=Traits(
        has_source=True,
        reflects=True,
        vectors=("flux",),
        spatial=("absorption", "scattering", "emission"),
        in_paper=True,
    ),
)
class M1(NamedTuple):
    """The M1 equations (4.2), in 1-D or 2-D. For the optional methods, see hooks.py."""

    absorption: NonNegativeFloat = 0.0
    scattering: NonNegativeFloat = 0.0
    emission: NonNegativeFloat = 0.0

    def flux(self, u: State) -> State:
        """Return (u1, chi u0) (4.2), where chi is the Eddington factor (4.5).

        In 2-D, the pressure tensor is u0 ((1 - chi)/2 I + (3 chi - 1)/2 n n'), where n is the unit
        vector along u1.
        """
        ratio = _flux_ratio(u)
        square = dot(ratio, ratio)
        chi = _eddington_factor(square)
        across = scaled(u[2:], (1.5 * chi - 0.5) / max(square, 1e-100))
        return u[1], u[0] * chi - dot(across, ratio[1:]), *scaled(across, ratio[0])

    def source(self, u: State) -> State:
        extinction = self.absorption + self.scattering
        return self.emission - self.absorption * u[0], *scaled(u[1:], -extinction)

    def wave_speed(self, u: State) -> float:
        """Return 1: the eigenvalues are at most 1 in size, and b = 1."""
        return 1.0

    def admissible(self, u: State) -> bool:
        """|flux| <= density"""
        return length(u[1:]) <= u[0] * (1 + _ROUND_OFF) + 1e-40 * _TINY  # squares lose digits

    def limit(self, mean: State, u: State) -> float:
        """Return the least theta that makes theta mean + (1 - theta) u admissible.

        In 1-D, density + flux and density - flux are linear in theta, and must not be negative. In
        2-D, the condition is that the quadratic density^2 - |flux|^2 is not negative.
        """
        if len(u) > 2:
            start, change = divided(mean, mean[0]), divided(added(u, scaled(mean, -1.0)), mean[0])
            return theta_on_cone(
                change[0] ** 2 - dot(change[1:], change[1:]),
                change[0] - dot(start[1:], change[1:]),
                max(1 - dot(start[1:], start[1:]), 0.0),
            )
        theta = 0.0
        for sign in (1.0, -1.0):
            deficit = -(u[0] + sign * u[1])
            if deficit > 0:
                theta = max(theta, deficit / (deficit + max(mean[0] + sign * mean[1], 0.0)))
        return theta

    def jacobian(self, u: State) -> State:
        """Return the 1-D flux Jacobian, row by row."""
        ratio = _flux_ratio(u)[0]
        slope = _eddington_slope(ratio)
        return 0.0, 1.0, eddington_factor(ratio) - ratio * slope, slope

    def split_flux(self, u: State, part: int, a: float) -> State:
        """Return the flux of subsystem `part`, (5.7) to (5.9). A flux ratio above 1 counts as 1."""
        if part == 0:
            return u[1] + a * u[0], -a * u[1]
        if part == 1:
            return -a * u[0], 0.0
        return 0.0, self.flux(u)[1] + a * u[1]

    def split_speeds(self, u: State) -> State:
        """Return the wave speeds of the second and the third subsystem, for a = 0."""
        return 0.0, _eddington_slope(_flux_ratio(u)[0])

    def entropy_variables(self, u: State) -> State:
        """Return the Lagrange multipliers of the minimum-entropy ansatz exp(first + second v).

        The second follows from chi = 1 - 2 f / second, and the first from the density.
        """
        ratio = _flux_ratio(u)
        second = divided(scaled(ratio, 2.0), 1 - _eddington_factor(dot(ratio, ratio)))
        size = length(second)
        return math.log(u[0] / self.entropy_state((-size, *second))[0]) - size, *second

    def entropy_state(self, variables: State) -> State:
        """Return the moments of exp(first + second v): its integrals against 1 and v.

        They are taken over -1 < v < 1, where v is the direction's component along `second`.
        """
        first, size = variables[0], length(variables[1:])
        small = size < 1  # the closed form would lose digits to cancellation
        forward = exp(first if small else first + size)
        backward, inverse = exp(first - size), 1 / size
        if small:
            density = 2 * forward * polynomial(_SINH_SERIES, size**2)
            slope = 2 * forward * polynomial(_SINH_SLOPE_SERIES, size**2)
        else:
            density = (forward - backward) * inverse
            slope = (forward + backward - density) * inverse**2
        return density, *scaled(variables[1:], slope)

    def entropy_hessian(self, u: State) -> State:
        """Return the Jacobian of `entropy_state` at the state u, row by row."""
        along_y = self.flux((u[0], u[-1], *u[1:-1]))
        return *u, *self.flux(u), *if_planar(u[1:], (along_y[0], along_y[-1], along_y[1]))

    # The rest is for schemes, boundary conditions and methods beyond the paper.

    def project(self, u: State) -> State:
        """Return the nearest state of the cone |flux| <= density."""
        return project_on_cone(u[0], u[1:], 1.0)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Return the state after a step with the source, which is integrated exactly.

        Absorption commutes with transport, and scattering relaxes the flux.
        """
        before, after = exp(-self.absorption * dt * age), exp(-self.absorption * dt * (1 - age))
        if abs(moved[0]) < _TINY:
            before = after = 1.0
        decay, mean_decay = exp(-self.scattering * dt), _mean_decay(self.scattering * dt)
        density = after * (moved[0] + (before - 1) * u[0])
        density += self.emission * dt * _mean_decay(self.absorption * dt)
        flux = added(scaled(moved[1:], mean_decay), scaled(u[1:], before * decay - mean_decay))
        result = density, *scaled(flux, after)
        # Round-off would carry a beam out of the admissible set, a little in each step.
        within_round_off = after * length(flux) <= density + _MAX_DRIFT * max(u[0], density)
        return self.clip_round_off(result) if within_round_off else result

    def clip_round_off(self, u: State) -> State:
        """Clip the density at 0, and scale the flux down to |flux| <= density."""
        density, size = 0.0 if u[0] < 0 else u[0], length(u[1:])
        factor = density / size if size > density else 1.0
        return density, *scaled(u[1:], factor)

    def max_time_step(self) -> float:
        """Return the time step in which absorption reduces the state by the factor exp(-4).

        Intrusive methods add increments, which would cancel all digits of a faster decay.
        """
        return 4 / self.absorption if self.absorption > 0 else math.inf

    def explicit_source_error(self, dt: float, final_time: float) -> float:
        """Return a run's relative error from forward Euler steps of the source, to first order."""
        total = self.absorption + self.scattering
        rate = max(self.absorption**2 * final_time, total * min(total * final_time, 5))
        return 0.5 * min(dt, final_time) * rate if total * dt <= 1 else math.inf

    def diffusion_limit(self, final_time: float) -> float:
        """Return 1 / (3 (absorption + scattering)), or infinity for a run too short to diffuse."""
        scatters = self.scattering * final_time > 2
        return 1 / (3 * (self.absorption + self.scattering)) if scatters else math.inf

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return an admissible ghost state, by adjusting the fields that are not prescribed."""
        if not prescribed.first:
            return max(wanted[0], length(wanted[1:])), *wanted[1:]
        given = (
            1.0 * prescribed.second,
            *scaled(if_planar(wanted[1:], (1.0,)), 1.0 * prescribed.third),
        )
        kept = (given[0] * wanted[1], *scaled(wanted[2:], given[-1]))
        rest = added(wanted[1:], scaled(kept, -1.0))
        room = math.sqrt(max(wanted[0] ** 2 - dot(kept, kept), 0.0))
        return wanted[0], *added(kept, scaled(rest, min(room / (length(rest) + 1e-300), 1.0)))

    def reflect(self, u: State) -> State:
        return u[0], -u[1], *u[2:]
