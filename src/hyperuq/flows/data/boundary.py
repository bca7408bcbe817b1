"""Tabulate the formulas of prescribed boundaries as piecewise linear functions of time.

The boundaries (`side`) are numbered 0 to 3: left, right, bottom and top.

A field is one component of the state. Knots are the times between which the values are linear. A
2-D boundary is divided into parts (`lines`), one for each grid line that ends on it. `points` are
the values of the random variables, as [variable, sample].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hyperuq.core.grid import SIDES, Mesh
from hyperuq.core.scheme import Boundaries
from hyperuq.errors import InputError, within
from hyperuq.flows.data.draws import Draw
from hyperuq.flows.data.knots import PROBED_LINES, OnSide, Timing, moves_of, varies_on_side
from hyperuq.flows.data.states import Data
from hyperuq.flows.prescribed import CONSERVED, PRIMITIVE, SUBSTITUTE, PrescribedBoundaries
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.flows.user_calls import call
from hyperuq.jit.rows import Array


@dataclass(frozen=True)
class BoundaryValues:
    """The values that a problem prescribes at its boundaries, for any samples and grid."""

    data: Data

    @cached_property
    def kinds(self) -> Array:
        """Return how each [side, field] is prescribed.

        That is as a conserved field, a primitive one or a substitute such as the surface. It is 0
        for a field that is taken from the interior.
        """
        model = self.data.model
        kinds = np.zeros((len(self.data.boundary), len(model.conserved)), int)
        for side, name, component, _ in self._fields():
            kind = PRIMITIVE if name in model.primitive else SUBSTITUTE
            kinds[side, component] = CONSERVED if name in model.conserved else kind
        return kinds

    def boundary_conditions(self, points: Array, grid: Mesh) -> Any:
        """Return the `Boundaries` with which the solver imposes the values for these samples."""
        if not any(self.data.boundary):
            return Boundaries()
        knots, lines, samples = self.timing.knots(points), self.lines(grid), points.shape[1]
        values, changes = self.at(points, knots, lines, averaged=True), np.zeros(knots.shape)
        for side, name, component, _ in self._fields():
            field_values = values[side, component, : lines[side] * samples].reshape(
                -1, *knots.shape
            )
            if not self._mean_is_enough(name, component, field_values):
                changes = np.maximum(changes, moves_of(field_values))
        return PrescribedBoundaries(
            knots, changes.cumsum(axis=1), values, self.kinds, samples * (max(lines) > 1)
        )

    def _mean_is_enough(self, name: str, place: int, values: Array) -> bool:
        """Tell whether the boundary flux is linear in a field.

        Its mean over a time step then gives the mean flux, so steps need not resolve its changes.
        """
        model = self.data.model
        if model.traits.imposes_flow:
            return place == 1 and name in model.conserved
        if model.conserved != (name,) or self.data.system is not model:
            return False
        swapped = model._make(getattr(model, partner(key, model._fields)) for key in model._fields)
        trial_values = np.linspace(values.min(), values.max(), 18)
        fluxes = np.array(
            [[call(one.flux, (u,))[0] for u in trial_values] for one in (model, swapped)]
        )
        return bool(np.abs(np.diff(fluxes, 2)).max() <= 1e-13 * np.abs(fluxes).max())

    def lines(self, grid: Mesh | None = None) -> list[int]:
        """Return for each boundary the number of its parts that have values of their own.

        That is 1 if no formula varies along a boundary, and otherwise one for each face of the
        grid.
        """
        sides = self.data.boundary
        if not any(varies_on_side(one, self.data.joint) for side in sides for one in side.values()):
            return [1] * len(sides)
        return [grid.axes[1 - side // 2].cells if grid else PROBED_LINES for side in range(4)]

    def _fields(self) -> Iterator[tuple[int, str, int, float]]:
        """Yield the boundary, name, component index and sign of each prescribed field.

        At the bottom and the top, index and sign refer to the state with its axes swapped.
        """
        model = self.data.model
        names, count = model.conserved + model.primitive, len(model.conserved)
        for side, formulas in enumerate(self.data.boundary):
            for name in formulas:
                unit = np.eye(count)[names.index(name) % count if name in names else 0]
                unit = np.array(model.turn(tuple(unit))) if side > 1 else unit
                yield side, name, int(np.abs(unit).argmax()), unit.sum()

    def at(
        self, points: Array, times: Array, lines: list[int] | None = None, averaged: bool = False
    ) -> Array:
        """Return the prescribed values[side, field, part of the boundary and sample, time].

        They are taken at the midpoint of each part, or averaged over it. The times are the same
        for all samples, or are [sample, time].
        """
        data, lines, draw = self.data, lines or self.lines(), Draw(self.data.joint, points)
        times = np.broadcast_to(times, (points.shape[1], times.shape[-1])).clip(0, data.final_time)
        values = np.zeros((len(lines), len(data.model.conserved), max(lines), *times.shape))
        for side, name, component, sign in self._fields():
            formula, field_values = (
                data.boundary[side][name],
                values[side, component, : lines[side]],
            )
            evaluation_times = times if "t" in formula.used else times[:, :1]
            samples, flat = (
                np.repeat(draw.samples, evaluation_times.shape[1]),
                evaluation_times.ravel(),
            )
            with within(f"boundary.{SIDES[side]}.{name}"):
                evaluated = OnSide(formula, side, draw).values(lines[side], averaged, samples, flat)
                field_values[:] = sign * evaluated.T.reshape(-1, *evaluation_times.shape)
                if not np.isfinite(field_values).all():
                    _, sample, knot = np.argwhere(~np.isfinite(field_values))[0]
                    when = f"t = {times[sample, knot]:g}, {data.described(points[:, sample])}"
                    raise InputError(f"is not finite at {when}".strip(", "))
        return values.reshape(*values.shape[:2], -1, times.shape[1])

    @cached_property
    def timing(self) -> Timing:
        """Return the boundary formulas that depend on time, with the search for their knots."""
        data = self.data
        in_time = [
            (f"boundary.{SIDES[side]}.{name}", formula, side)
            for side, formulas in enumerate(data.boundary)
            for name, formula in formulas.items()
            if "t" in formula.used
        ]
        return Timing(in_time, data.joint, data.final_time)

    def size(self, grid: Mesh) -> int:
        """Estimate how many numbers one sample's table and the search for its knots take."""
        knots = len(self.timing.typical) * max(self.lines(grid)) + len(self.data.timing.typical)
        return knots + 1000 * any([*self.data.boundary, self.data.in_run])
