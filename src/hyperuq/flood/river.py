"""The set-up and output of shallow water problems: units, beds, open boundaries and dry land.

A `Flow` is a problem that is ready to run; the classes here override its defaults. `points` are
the values [input, sample] of the random inputs. `side` numbers the boundaries: left, right,
bottom, top. Solid cells are those within walls. Results are [field, ..., row, cell], whose rows
hold the gauges, then the peaks over time, if any, and then the output times.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from hyperuq.core.basis import NO_WEIGHT, Basis
from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.grid import GHOSTS, OPEN, OUTFLOW, Grid1D, Mesh, grid_of
from hyperuq.errors import NotApplicableError
from hyperuq.flood.bed import Bed
from hyperuq.flood.friction import Friction, Rain
from hyperuq.flood.fronts import behind_fronts
from hyperuq.flood.gauges import Gauges
from hyperuq.flood.levees import lowered_levee
from hyperuq.flood.open_boundaries import FarField, OpenBoundaries
from hyperuq.flood.over_bed import OverBed
from hyperuq.flood.rain_forcing import RainProgram
from hyperuq.flood.roofs import rain_warnings
from hyperuq.flood.slopes import driving_slope, land_beyond
from hyperuq.flood.units import GRAVITY, manning_in_other_units
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.flow import Flow
from hyperuq.flows.prescribed import CONSERVED
from hyperuq.jit.kernel import small_kernel
from hyperuq.jit.rows import Array, Arrays
from hyperuq.jit.workers import Workers

FILM = 1e-6  # of the largest depth: less counts as dry, as a scheme leaves it ahead of a front


def _without_solids(states: Array, solid: Array, bed: int) -> Array:
    """Return states[component, sample, line, cell] in which solid cells are dry valley floor.

    Their own values are those of one of several nearest cells, which a mirror image would change.
    `bed` is the index of the bed among the components.
    """
    cells = np.flatnonzero(~solid.all(axis=0))
    lowest = np.where(solid, np.inf, states).min(axis=2, keepdims=True)[..., cells]
    floor = np.apply_along_axis(partial(np.interp, np.arange(solid.shape[1]), cells), -1, lowest)
    floor[:bed] = 0
    return np.where(solid, floor, states)


class Water(Flow):
    """A shallow water problem on a flat bed, without friction or rain."""

    # The physical dimensions of fields and parameters, as powers of (length, time).
    powers: ClassVar = Flow.powers | dict.fromkeys(("depth", "surface", "bed"), (1, 0))
    powers |= {"discharge": (2, -1), "rain": (1, -1), "gravity": (1, -2)}

    @classmethod
    def suited_to(cls, parameters: Mapping[str, Any], fields: Collection[str]) -> type[Flow]:
        """Return `River` if the problem needs a bed among its states, and otherwise `Water`."""
        on_bed = any(map(parameters.get, ("bed", "manning", "rain")))
        return River if on_bed or {"surface", "incoming", "inflows"} & {*fields} else Water

    @classmethod
    def defaults_in(cls, metres: float) -> dict[str, float]:
        """Return the Earth's gravity, for a unit of length of so many metres."""
        return {"gravity": GRAVITY / metres}

    @classmethod
    def factors_in(cls, metres: float) -> dict[str, float]:
        """Return the factor that converts Manning's n from SI units to that unit of length."""
        return {"manning": metres ** (1 / 3)}

    @property
    def metres_implied(self) -> float | None:
        """Return 1 if gravity shows that lengths are in metres, and otherwise None."""
        return 1.0 if abs(self.model.gravity / GRAVITY - 1) < 0.005 else None

    behind_fronts = behind_fronts

    def run_warnings(self, mean: Array) -> Iterator[str]:
        """Yield warnings about the units of Manning's n, about rain, and about `dry_depth`."""
        yield from manning_in_other_units(self.data, self.metres)
        if isinstance(self.data, OverBed):
            yield from rain_warnings(self.data, self.grid)
        deepest, dry = np.max(mean[0]), self.model.dry_depth
        if 0 < deepest < 100 * dry:
            yield (
                f"the mean depth is at most {deepest:.3g}, and water below dry_depth {dry:.3g} "
                "does not move; its default is meant for metres, so lower model.dry_depth"
            )


class River(Water):
    """A shallow water problem over a bed. It has the surface among its fields."""

    data: OverBed

    data_class, forcing_program = OverBed, RainProgram
    # A boundary may give the height of an `incoming` wave in place of the fields.
    needs_sharp_scheme, boundary_keys = True, ("incoming",)

    @classmethod
    def carries(
        cls, model: Any, parameters: Mapping[str, Any], has_inflows: bool
    ) -> tuple[list[str], tuple[type, ...]]:
        """Return the parameters that states carry, and the classes that add their terms."""
        if parameters["rain"] or has_inflows:
            return ["bed", "manning", "rain"], (OpenBoundaries, Bed, Gauges, Friction, Rain)
        if parameters["manning"]:
            return ["bed", "manning"], (OpenBoundaries, Bed, Gauges, Friction)
        return ["bed"], (OpenBoundaries, Bed, Gauges)

    def checked(self) -> Self:
        """Refuse a scheme that is not well-balanced, and return the flow with open boundaries.

        `outflow` and `incoming` boundaries get the far-field condition of open_boundaries.py.
        """
        if self.scheme.traits.averages_neighbours:
            raise NotApplicableError(
                f"scheme: {self.scheme.name} would level the water's depth over a bed, and not its "
                "surface; use muscl or rusanov"
            )
        if self.scheme.traits.point_values:
            raise NotApplicableError(
                f"scheme: the fluxes of {self.scheme.name} are not balanced with a bed, so a lake "
                "would not stay at rest; a bed, friction, rain, inflows, an incoming wave and "
                "`surface` need muscl or rusanov"
            )
        axes, data = list(self.grid.axes), self.data
        for i, axis in enumerate(axes):
            kinds = axis.left, axis.right
            varies = data.varies_along(i, data.initial, data.parameters, *data.boundary)
            if (
                varies or data.walls or data.inflows or kinds != (OUTFLOW, OUTFLOW)
            ):  # otherwise zero-order extrapolation is exact
                left, right = (
                    OPEN if kind == OUTFLOW or "incoming" in data.boundary[side] else kind
                    for side, kind in enumerate(kinds, 2 * i)
                )
                axes[i] = axis._replace(left=left, right=right)
        return replace(self, grid=grid_of(axes))

    def boundary_conditions(self, points: Array, grid: Mesh, initial: Array) -> Any:
        """Return the `Boundaries` of these samples, with far-field states at the open ones."""
        prescribed = super().boundary_conditions(points, grid, initial)
        is_open = [axis.kind(side) == OPEN for axis in grid.axes for side in range(2)]
        if not any(is_open):
            return prescribed
        land = np.zeros((3, len(is_open), points.shape[1]))
        for side in np.flatnonzero(is_open).tolist():
            land[:, side] = self._far_field_terrain(side, points, grid, initial)
        lines = 2 if isinstance(grid, Grid1D) else max(grid.shape) + 2
        return FarField(
            prescribed, np.zeros((len(is_open), len(initial), lines * points.shape[1])), *land
        )

    def _far_field_terrain(self, side: int, points: Array, grid: Mesh, initial: Array) -> Array:
        """Return three rows, by sample, that describe the land beyond one open boundary.

        They are its slope, the height of the last cells above that slope (the sill), and 1 if a
        river leaves there or else 0: the `slopes`, `sills` and `rivers` of `FarField`.
        """
        axis, outward, bed_row = side // 2, 2 * (side % 2) - 1, len(self.model.conserved)

        def by_line(values: Array) -> Array:
            """Reshape [..., cell] to [..., grid line, cell], with the boundary's cell last."""
            values = values.reshape(*values.shape[:-1], -1, grid.axes[0].cells)
            return (values.swapaxes(-2, -1) if axis else values)[..., ::outward]

        states = by_line(initial)
        if self.solids:
            states = _without_solids(states, by_line(self.solids.mask), bed_row)
        has_wave, width = bool(self.data.boundary[side]), grid.axes[axis].width()
        inflows = np.zeros(points.shape[1])  # the sea keeps its level, whatever flows into it
        # Find the discharge that is prescribed at the opposite boundary, side ^ 1.
        if not has_wave and self.boundary.kinds[side ^ 1, 1] == CONSERVED:
            times, lines = np.linspace(0, self.data.final_time, 65), self.boundary.lines()
            flows = outward * self.boundary.at(points, times, lines, averaged=True)[side ^ 1, 1]
            inflows = np.median(flows, axis=-1).reshape(max(lines), -1).max(axis=0, initial=0)
        by_sample = []
        for u, inflow in zip(states.swapaxes(0, 1), inflows, strict=True):
            model, outward_discharge = self.data.model_with(u), outward * u[1 + axis]
            conveyed = inflow * np.broadcast_to(model.manning, u[0].shape)[:, -1].mean()
            slope, sill = land_beyond(u[0], u[bed_row], width, conveyed)
            is_river = slope > 0
            if has_wave and outward_discharge[:, -1].any():
                slope, sill = (
                    driving_slope(model, u[: bed_row + 1], outward_discharge, width, slope),
                    0.0,
                )
            by_sample.append((slope, sill, is_river and slope > 0))
        return np.transpose(by_sample)

    def ground(self, points: Array) -> Array:
        """Return the bed[sample, gauge] at the exact position of each gauge."""
        ground, places = super().ground(points), self.gauge_places()
        if ground.size:
            draw = Draw(self.data.joint, points).at(np.arange(len(ground)), *places)
            ground[:] = self.data.parameters["bed"](draw, **coordinates(places))
        return ground

    def lowered_crest(
        self, given: Array, fine: Mesh, counts: list[int]
    ) -> tuple[str, int, float, float] | None:
        """Return a levee that the grid lowers, as (key, point, true height, height on the grid).

        Return None if there is none. given[row, sample, point] are the data on the finer grid
        `fine`, which subdivides `counts` cells along each axis.
        """
        levee = lowered_levee(self, given[len(self.data.initial)], fine, counts)
        return ("model.bed", *levee) if levee else None

    def fixed_maps(self) -> dict[str, tuple[str, str]]:
        """Declare that a dataset keeps the mean bed, as surface minus depth."""
        return {"bed": ("surface", "depth")}

    def finish(self, values: Array) -> None:
        """Replace the peak surface on dry land by the nearby water level, in place."""
        if self.records.peaks:
            peaks = values[:, :, -len(self.times) - 1]
            wet = _is_wet(peaks[0], self.model.dry_depth)
            surface = peaks[self.fields.index("surface")]
            surface[:] = _water_level(surface, wet, self.grid.shape)

    def exceeding(self, field: int, thresholds: Array, values: Array) -> Iterator[Arrays]:
        """Yield thresholds and the values to compare with them. A dry surface exceeds none."""
        if self.fields[field] != "surface":
            yield from super().exceeding(field, thresholds, values)
            return
        surface, depth, wet = values[field], values[0], _is_wet(values[0], self.model.dry_depth)
        level_above_bed = (
            _water_level(surface, wet, self.grid.shape) - (surface - depth)[..., -1:, :]
        )
        level_above_bed[..., : self.rows - len(self.times) - bool(self.records.peaks), :] = (
            0  # gauges
        )
        signed_depth = np.where(wet, depth, np.minimum(level_above_bed, 0))
        for threshold in thresholds:
            yield threshold[None], np.minimum(surface, threshold + signed_depth)

    def expansion(self, basis: Basis, workers: Workers) -> Expansion:
        """Return the initial Galerkin expansion, with the bed projected onto the basis.

        A lake stays at rest only over a bed that the basis can represent. The speed bound grows by
        sqrt(2 g dz), which water gains by falling through the bed's range dz.
        """
        e, bed_row = super().expansion(basis, workers), len(self.model.conserved)
        bed = e.states[:, bed_row : bed_row + 1, GHOSTS:-GHOSTS]
        fall = np.ptp(bed[:, 0], axis=1)[basis.weights > NO_WEIGHT].max()
        e.added_speed = math.sqrt(2 * self.model.gravity * fall)
        e.reachable_speed += e.added_speed
        bed[:] = basis.evaluate(basis.project(bed))
        return e


def _is_wet(depth: Array, dry_depth: float) -> Array:
    return depth > np.maximum(FILM * depth.max(axis=-1, keepdims=True), dry_depth)


# Dry land, whose `surface` is its bed, must not count as a flood however high it is.
def _water_level(surface: Array, wet: Array, shape: tuple[int, ...]) -> Array:
    """Return the water level[..., cell], extended to dry land.

    There it is the level of the nearest water, or the bed if that is lower. So it passes smoothly
    through the bed as an input floods the land.
    """
    if wet.all():
        return surface
    level = np.where(wet, surface, np.inf).reshape(-1, *(1, *shape)[-2:])
    distance = np.where(wet, 0.0, np.inf).reshape(level.shape)
    for _ in range(2):
        level, distance = (np.ascontiguousarray(one.swapaxes(1, 2)) for one in (level, distance))
        _extend_levels(level.reshape(-1, level.shape[2]), distance.reshape(-1, level.shape[2]))
    return np.minimum(level.reshape(surface.shape), surface)


@small_kernel
def _extend_levels(level: Array, distance: Array) -> None:
    """Give each cell the level of the nearest water in its row, in place.

    This is a distance transform, with a pass in each direction. Of two levels that are equally
    near, the higher counts.
    """
    cells = level.shape[1]
    for row in range(len(level)):
        for direction in (1, -1):
            for k in range(1, cells):
                i = k if direction > 0 else cells - 1 - k
                new_distance, new_level = (
                    distance[row, i - direction] + 1,
                    level[row, i - direction],
                )
                if (new_distance, -new_level) < (distance[row, i], -level[row, i]):
                    distance[row, i], level[row, i] = new_distance, new_level
