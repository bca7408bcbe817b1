"""The formulas of a problem's boundary, as the tables that kernels read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from hyperuq.chaos.joint import Draw
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, within
from hyperuq.methods.averaging import cell_averages
from hyperuq.methods.data import Data, Formula, coordinates
from hyperuq.schemes import ends
from hyperuq.schemes.grid import SIDES, Grid, Plane

_FIRST_KNOTS, _MOST_KNOTS = 1025, 30_000
_PROBED_LINES, _PIECES_AT_ONCE = 17, 2**15
_PIECES_OF_A_SIDE, _PIECES_OF_A_FACE = 256, 4  # at least, so that a narrow inlet is found


@dataclass(frozen=True)
class BoundaryValues:
    data: Data

    def ends(self, points: Array, grid: Grid | Plane, faces: int) -> Any:
        """`faces` is the scheme's work array of fluxes, or -1."""
        if not any(self.data.boundary):
            return ends.Undriven()
        model = self.data.model
        kinds = np.zeros((len(self.data.boundary), len(model.conserved)), int)
        for side, name, place, _ in self._fields():
            kind = ends.PRIMITIVE if name in model.primitive else ends.CONSERVED
            kinds[side, place] = kind if name in model.primitive + model.conserved else ends.SURFACE
        values, varying = self.table(points, grid), max(self.lines(grid)) > 1
        faces = faces if model.name == "shallow_water" else -1
        return ends.Driven(self.knots, values, kinds, faces, points.shape[1] * varying)

    def table(self, points: Array, grid: Grid | Plane) -> Array:
        return self.at(points, self.knots, self.lines(grid), averaged=True)

    def lines(self, grid: Grid | Plane | None = None) -> list[int]:
        """For each side, how many stretches of it have values of their own."""
        sides = self.data.boundary
        if not any(self._varies(formula) for side in sides for formula in side.values()):
            return [1] * len(sides)
        return [grid.axes[1 - side // 2].cells if grid else _PROBED_LINES for side in range(4)]

    def _varies(self, formula: Formula) -> bool:
        """Along a side."""
        joint = self.data.joint
        return len(joint.extents) > 1 and bool(formula.used & {"x", "y", *joint.variance_kept()})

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
        """[side, field, line and sample, time], at the middle of each line or averaged over it."""
        data, lines = self.data, lines or self.lines()
        shape = (len(lines), len(data.model.conserved), max(lines), points.shape[1], len(times))
        values, draw = np.zeros(shape), Draw(data.joint, points)
        for side, name, place, sign in self._fields():
            formula, found = data.boundary[side][name], values[side, place, : lines[side]]
            with within(f"boundary.{SIDES[side]}.{name}"), np.errstate(invalid="ignore"):
                if averaged and self._varies(formula):
                    found[:] = sign * self._averages(formula, side, draw, times, lines[side])
                else:
                    count = lines[side] if self._varies(formula) else 1
                    along = np.repeat((np.arange(count) + 0.5) / count, points.shape[1])[:, None]
                    samples = np.tile(draw.samples, count)
                    one = self._on_side(formula, side, draw, samples, along, times)
                    found[:] = sign * one.reshape(count, *shape[3:])
                if not np.isfinite(found).all():
                    _, sample, knot = np.argwhere(~np.isfinite(found))[0]
                    when = f"t = {times[knot]:g}, {data.described(points[:, sample])}"
                    raise InputError(f"is not finite at {when}".strip(", "))
        return values.reshape(*shape[:2], -1, len(times))

    def _on_side(
        self, formula: Formula, side: int, draw: Draw, samples: Array, along: Array, times: Array
    ) -> Array:
        """[sample, point], where `along` runs from 0 to 1."""
        places = [
            low + (high - low) * (along * 0 + side % 2 if axis == side // 2 else along)
            for axis, (low, high) in enumerate(self.data.joint.extents)
        ]
        values = formula(draw.at(samples, *places), **coordinates(places), t=times)
        shape = np.broadcast_shapes((len(samples), 1), along.shape, times.shape)
        return np.broadcast_to(values, shape)

    def _averages(self, formula: Formula, side: int, draw: Draw, times: Array, lines: int) -> Array:
        """[line, sample, time]. An inlet keeps its width, wherever in a face it ends."""
        count = len(times) if "t" in formula.used else 1

        def values(pairs: Array, rows: Array, along: Array) -> Array:
            samples, knots = np.divmod(pairs[rows], count)
            return self._on_side(formula, side, draw, samples, along, times[knots, None])[None]

        pieces = lines * max(_PIECES_OF_A_FACE, -(-_PIECES_OF_A_SIDE // lines))
        starts, pairs = np.arange(pieces) / pieces, np.arange(len(draw.samples) * count)
        found = []
        for some in np.array_split(pairs, 1 + len(pairs) * pieces // _PIECES_AT_ONCE):
            fine = cell_averages(partial(values, some), len(some), starts, 1 / pieces)
            found.append(fine.reshape(len(some), lines, -1).mean(axis=-1))
        return np.concatenate(found).T.reshape(lines, -1, count)

    @cached_property
    def knots(self) -> Array:
        """Times between which the values are linear to 1e-5 of their range."""
        joint, end = self.data.joint, self.data.final_time
        formulas = [formula for side in self.data.boundary for formula in side.values()]
        if "t" in joint.inputs or not any("t" in formula.used for formula in formulas):
            return np.array([0, end])
        rows = np.concatenate([formula.breaks for formula in formulas]).clip(0, end)
        knots = np.union1d(np.linspace(0, end, _FIRST_KNOTS), rows)
        probes = np.array([0.5, 0.05, 0.95])
        points = np.reshape([one.quantile(probes) for one in joint.variables.values()], (-1, 3))
        at = partial(self.at, points, averaged=True)
        values, doubted = at(knots), np.arange(len(knots) - 1)
        for _ in range(12):
            start, stop = knots[doubted], knots[doubted + 1]
            middles = start + 0.382 * (stop - start)  # off centre, to be in step with no wave
            linear = values[..., doubted] + 0.382 * np.diff(values)[..., doubted]
            allowed = 1e-5 * np.ptp(values, axis=-1) + 1e-13 * np.abs(values).max(axis=-1)
            rough = (np.abs(at(middles) - linear) > allowed[..., None]).any(axis=(0, 1, 2))
            if not rough.any() or len(knots) > _MOST_KNOTS:
                break
            added = 0.5 * (start + stop)[rough]
            knots, order = np.unique(np.append(knots, added), return_index=True)
            values = np.concatenate([values, at(added)], axis=-1)[..., order]
            doubted = np.flatnonzero(np.isin(knots[:-1], added) | np.isin(knots[1:], added))
        return knots

    def size(self, grid: Grid | Plane) -> int:
        """The numbers of one sample's table."""
        return len(self.knots) * max(self.lines(grid))
