"""The formulas of a problem's boundary, as tables that are linear between their knots in time."""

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
from hyperuq.flows.plane.swapped_axes import partner
from hyperuq.flows.prescribed import CONSERVED, PRIMITIVE, STAND_IN, PrescribedBoundaries
from hyperuq.flows.user_models import call
from hyperuq.jit.rows import Array


@dataclass(frozen=True)
class BoundaryValues:
    data: Data

    @cached_property
    def kinds(self) -> Array:
        """[side, field]: where each comes from."""
        model = self.data.model
        kinds = np.zeros((len(self.data.boundary), len(model.conserved)), int)
        for side, name, place, _ in self._fields():
            kind = PRIMITIVE if name in model.primitive else STAND_IN
            kinds[side, place] = CONSERVED if name in model.conserved else kind
        return kinds

    def ends(self, points: Array, grid: Mesh) -> Any:
        if not any(self.data.boundary):
            return Boundaries()
        knots, lines, count = self.timing.knots(points), self.lines(grid), points.shape[1]
        values, moves = self.at(points, knots, lines, averaged=True), np.zeros(knots.shape)
        for side, name, place, _ in self._fields():
            own = values[side, place, : lines[side] * count].reshape(-1, *knots.shape)
            if not self._mean_is_enough(name, place, own):
                moves = np.maximum(moves, moves_of(own))
        return PrescribedBoundaries(
            knots, moves.cumsum(axis=1), values, self.kinds, count * (max(lines) > 1)
        )

    def _mean_is_enough(self, name: str, place: int, values: Array) -> bool:
        """Whether what crosses an end is linear in a field, so that steps need not follow it."""
        model = self.data.model
        if model.traits.imposes_flow:
            return place == 1 and name in model.conserved
        if model.conserved != (name,) or self.data.system is not model:
            return False
        turned = model._make(getattr(model, partner(key, model._fields)) for key in model._fields)
        tried = np.linspace(values.min(), values.max(), 18)
        fluxes = np.array([[call(one.flux, (u,))[0] for u in tried] for one in (model, turned)])
        return bool(np.abs(np.diff(fluxes, 2)).max() <= 1e-13 * np.abs(fluxes).max())

    def lines(self, grid: Mesh | None = None) -> list[int]:
        """For each side, how many stretches of it have values of their own."""
        sides = self.data.boundary
        if not any(varies_on_side(one, self.data.joint) for side in sides for one in side.values()):
            return [1] * len(sides)
        return [grid.axes[1 - side // 2].cells if grid else PROBED_LINES for side in range(4)]

    def _fields(self) -> Iterator[tuple[int, str, int, float]]:
        """With their places and signs in a state, which is turned at the bottom and the top."""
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
        """[side, field, line and sample, time], at the middle of each line or averaged over it.

        The times are the same for all samples, or [sample, time].
        """
        data, lines, draw = self.data, lines or self.lines(), Draw(self.data.joint, points)
        times = np.broadcast_to(times, (points.shape[1], times.shape[-1])).clip(0, data.final_time)
        values = np.zeros((len(lines), len(data.model.conserved), max(lines), *times.shape))
        for side, name, place, sign in self._fields():
            formula, found = data.boundary[side][name], values[side, place, : lines[side]]
            needed = times if "t" in formula.used else times[:, :1]
            samples, flat = np.repeat(draw.samples, needed.shape[1]), needed.ravel()
            with within(f"boundary.{SIDES[side]}.{name}"):
                own = OnSide(formula, side, draw).values(lines[side], averaged, samples, flat)
                found[:] = sign * own.T.reshape(-1, *needed.shape)
                if not np.isfinite(found).all():
                    _, sample, knot = np.argwhere(~np.isfinite(found))[0]
                    when = f"t = {times[sample, knot]:g}, {data.described(points[:, sample])}"
                    raise InputError(f"is not finite at {when}".strip(", "))
        return values.reshape(*values.shape[:2], -1, times.shape[1])

    @cached_property
    def timing(self) -> Timing:
        data = self.data
        every = [
            (f"boundary.{SIDES[side]}.{name}", formula, side)
            for side, formulas in enumerate(data.boundary)
            for name, formula in formulas.items()
            if "t" in formula.used
        ]
        return Timing(every, data.joint, data.final_time)

    def size(self, grid: Mesh) -> int:
        """About the numbers of one sample's table, and of the search for its knots."""
        knots = len(self.timing.typical) * max(self.lines(grid)) + len(self.data.timing.typical)
        return knots + 1000 * any([*self.data.boundary, self.data.in_run])
