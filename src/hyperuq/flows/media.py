"""Fluxes f(u, a) whose parameters a vary in space or time: layered media, roads, porous rock.

A state carries its parameters; see varying.py. A medium is the model with one value of them. Faces
between two media get the flux of interface_flux.py.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hyperuq.core.grid import grid_of
from hyperuq.core.hooks import Hooks, rusanov_flux, zeros
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.errors import NotApplicableError
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.extensions import HighOrder
from hyperuq.flows.flow import Flow
from hyperuq.flows.interface_flux import scalar_interface_flux, system_interface_flux
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.flows.varying import System, model_at, own_fields, with_fields
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, plus

_SMOOTH = 0.2  # a parameter that changes by less than this share between two cells has no jump
_LINEAR = 0.05  # the share of its change in a cell by which a flux may differ from its tangent
_MEDIA = 64  # that are tried, for each parameter, in the search for the fastest wave

_separate_slopes: Any = inline(System.limited_slope)


@inline
def _in_one_medium(system: Hooks, left: State, right: State) -> bool:
    is_same = True
    for c in range(len(own_fields(system, left)), len(left)):
        is_same &= left[c] == right[c]
    return is_same


class Media(Hooks):
    """The methods of a system whose flux varies. The mixins below add `interface_flux`."""

    predicted_face = HighOrder.predicted_face  # which sees each face's own parameters

    def high_order_flux(self, left: State, right: State, width: float) -> State:
        if _in_one_medium(self, left, right):
            return self.riemann_flux(left, right)
        return self.interface_flux(left, right)

    def first_order_flux(
        self, left: State, right: State, left_flux: State, right_flux: State, width: float
    ) -> State:
        if _in_one_medium(self, left, right):
            return rusanov_flux(self, left, right, left_flux, right_flux)
        return self.interface_flux(left, right)

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        """Return the model's ghost state, with smooth parameters extrapolated to the boundary."""
        change = plus(zeros(inside), prescribed.width, prescribed.trend)
        is_smooth = True
        for c in range(len(own_fields(self, inside)), len(inside)):
            is_smooth &= abs(change[c]) <= _SMOOTH * abs(inside[c])
        ghost = model_at(self, inside).ghost_state(
            own_fields(self, inside), own_fields(self, wanted), prescribed
        )
        return with_fields(ghost, plus(inside, 0.5 if is_smooth else 0.0, change))

    def boundary_flux(
        self, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
    ) -> State:
        """Return the model's boundary flux, in the medium at the boundary, which is the ghost's."""
        states = own_fields(self, flux), own_fields(self, ghost), own_fields(self, edge)
        return with_fields(model_at(self, ghost).boundary_flux(*states, prescribed, ratio), flux)


class SystemInMedia(Hooks):
    """What `Media` needs for a system of equations."""

    def interface_flux(self, left: State, right: State) -> State:
        media = model_at(self, left), model_at(self, right)
        flux = system_interface_flux(*media, own_fields(self, left), own_fields(self, right))
        return with_fields(flux, zeros(left))


class ScalarInMedia(Hooks):
    """What `Media` needs for a scalar law, and a reconstruction that keeps its steady states."""

    def interface_flux(self, left: State, right: State) -> State:
        media = model_at(self, left), model_at(self, right)
        return with_fields((scalar_interface_flux(*media, left[0], right[0]),), zeros(left))

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        """Return the slope that gives the flux its limited slope, in the cell's own medium.

        As in the f-wave method (Bale, LeVeque, Mitran and Rossmanith 2002), a constant flux then
        has no slope, and stays. Near a sonic point no such slope exists, so there the field and the
        parameters each get their own.
        """
        separate, behind, ahead = (
            _separate_slopes(self, w, back, forth, limiter),
            plus(w, -1.0, back),
            plus(w, 1.0, forth),
        )
        if _in_one_medium(self, behind, w) and _in_one_medium(self, w, ahead):
            return separate
        flux = self.flux_of(w)
        change = limiter.slope((flux - self.flux_of(behind),), (self.flux_of(ahead) - flux,))[0]
        size = max(abs(back[0]), abs(forth[0]), 0.1 * abs(w[0]))
        unit = with_fields((1.0,), zeros(w))
        rise = self.flux_of(plus(w, 1e-3 * size, unit)) - self.flux_of(plus(w, -1e-3 * size, unit))
        slope = change * 2e-3 * size / rise if change else 0.0
        right, left = (
            self.flux_of(plus(w, 0.5 * slope, unit)),
            self.flux_of(plus(w, -0.5 * slope, unit)),
        )
        miss = max(abs(right - flux - 0.5 * change), abs(flux - left - 0.5 * change))
        is_linear = miss <= _LINEAR * abs(change) + 1e-14 * abs(flux) and abs(slope) <= 4 * size
        return plus(zeros(w), slope, unit) if is_linear else separate

    def flux_of(self, w: State) -> float:
        return self.flux(self.to_conserved(w))[0]


class InMedium(Flow):
    """A problem for a model whose flux reads a parameter that may vary."""

    @classmethod
    def carries(
        cls, model: Any, parameters: Mapping[str, Any], has_inflows: bool
    ) -> tuple[list[str], tuple[type, ...]]:
        if not any(isinstance(parameters[name], str) for name in model.traits.in_flux):
            return [], ()
        return [], (Media, ScalarInMedia if len(model.conserved) == 1 else SystemInMedia)

    @property
    def _formulas(self) -> dict[str, Any]:
        """Return the formulas of the parameters that the flux reads."""
        return {k: v for k, v in self.data.parameters.items() if k in self.model.traits.in_flux}

    def checked(self) -> Self:
        """Refuse a scheme that cannot keep a steady state, if the flux varies in space."""
        traits = self.scheme.traits
        for name, formula in self._formulas.items():
            if formula.used & self.data.spatial and (
                traits.averages_neighbours or traits.point_values
            ):
                cause = "averages u" if traits.averages_neighbours else "interpolates u"
                raise NotApplicableError(
                    f"scheme: model.{name} makes the flux vary in space, but {self.scheme.name} "
                    f"{cause} across media, where it is the flux that is continuous; use muscl or "
                    "rusanov"
                )
        return self

    def sampling(self) -> dict[str, str]:
        """Take the flux's parameters at the cell centres if the initial data are taken there."""
        return super().sampling() | (
            {} if self.averaged else dict.fromkeys(self._formulas, "points")
        )

    def with_least_speed(self, points: Array | None = None) -> Self:
        """Return the flow with a lower bound on the wave speed, for a nonlinear scalar law.

        An interface makes states that no cell has yet, such as the queue before a bottleneck. Their
        flux lies in the range that the data have in all media. The bound is their largest speed.
        """
        if len(self.model.conserved) > 1 or not self._formulas:
            return super().with_least_speed(points)
        if points is None:
            joint = self.data.joint
            levels = (0.2, 0.5, 0.8) if joint.random_fields else (0.001, 0.5, 0.999)
            points = joint.at_quantiles(*levels)
        given = self.scalar_data(points)
        inside = np.linspace(given.min(), given.max(), 65)
        beyond = (np.ptp(given) or np.abs(given).max() or 1.0) * np.geomspace(1e-3, 1e3, 256)
        values = np.concatenate([inside[0] - beyond[::-1], inside, inside[-1] + beyond])
        states = np.array(np.broadcast_arrays(values, *self._media(points)[:, :, None]))
        flux, speeds = pointwise(self.system, "flux", states)[0], wave_speeds(self.system, states)
        of_data = np.s_[:, len(beyond) : -len(beyond)]
        known = flux[of_data][np.isfinite(speeds[of_data])]
        is_reached = np.isfinite(speeds) & (flux >= known.min()) & (flux <= known.max())
        for outward in (is_reached[:, len(beyond) - 1 :: -1], is_reached[:, -len(beyond) :]):
            outward[:] = np.logical_and.accumulate(outward, axis=1)
        fastest = np.max(speeds, axis=1, where=is_reached, initial=0)
        is_nonlinear = fastest > np.min(speeds, axis=1, where=is_reached, initial=np.inf)
        least = float(fastest.max(where=is_nonlinear, initial=0))
        return replace(self, grid=grid_of(self.grid.axes, least_speed=least))

    def _media(self, points: Array) -> Array:
        """Return parameters[parameter, medium] that span those of the run, along every axis."""
        data, places = self.data, self.data.open_places(self.grid)
        draw = Draw(data.joint, points).at(np.arange(points.shape[1]), *places)
        times = data.timing.typical.clip(0, data.final_time) if data.in_time else np.zeros(1)
        found = []
        for time in times[:: 1 + len(times) // 64]:
            values = [one(draw, **coordinates(places), t=time) for one in data.parameters.values()]
            found.append(_spanning(np.reshape(np.broadcast_arrays(*values), (len(values), -1))))
        media, names = _spanning(np.hstack(found)), list(data.parameters)
        swapped = media[[names.index(partner(name, names)) for name in names]]
        return np.hstack([media, swapped]) if self.dimensions > 1 else media


def _spanning(parameters: Array) -> Array:
    """Return a few columns of parameters[parameter, medium] that span each row's range."""
    ranks = np.linspace(0, parameters.shape[1] - 1, _MEDIA).astype(int)
    return parameters[:, np.unique(parameters.argsort(axis=1)[:, ranks])]
