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
from hyperuq.methods.boundary.knots import breaks_of, has_one_shape, knots_of, merged
from hyperuq.methods.boundary.reach import land_beyond
from hyperuq.methods.bounds import Bounds, bounds
from hyperuq.methods.data import Data, Formula, coordinates
from hyperuq.models.planar import partner
from hyperuq.models.user_code import call
from hyperuq.schemes.ends.driven import CONSERVED, PRIMITIVE, SURFACE, Driven, Undriven
from hyperuq.schemes.ends.open import Open
from hyperuq.schemes.grid import OPEN, SIDES, Grid, Plane, cell_width, end_kind, shape_of

_PROBED_LINES, _PIECES_AT_ONCE = 17, 2**15
_PIECES_OF_A_SIDE, _PIECES_OF_A_FACE = 256, 4  # at least, so that a narrow inlet is found


@dataclass(frozen=True)
class BoundaryValues:
    data: Data

    def ends(self, points: Array, grid: Grid | Plane, initial: Array) -> Any:
        """For samples that start from initial[component, sample, cell]."""
        given = self._driven(points, grid) if any(self.data.boundary) else Undriven()
        sides = [end_kind(axis, side) == OPEN for axis in grid.axes for side in range(2)]
        if not any(sides):
            return given
        land = np.zeros((2, len(sides), points.shape[1]))
        for side in np.flatnonzero(sides).tolist():
            land[:, side] = self._land(side, points, grid, initial)
        lines = 1 if isinstance(grid, Grid) else max(shape_of(grid)) + 2
        return Open(given, np.zeros((len(sides), len(initial), lines * points.shape[1])), *land)

    def _land(self, side: int, points: Array, grid: Grid | Plane, initial: Array) -> Array:
        axis, outward, count = side // 2, 2 * (side % 2) - 1, len(self.data.model.conserved)
        states = initial.reshape(*initial.shape[:2], -1, grid.axes[0].cells)
        states = (states.swapaxes(2, 3) if axis else states)[..., ::outward]
        conveyed = np.zeros(points.shape[1])
        if len(states) > count + 1 and self._kinds[side ^ 1, 1] == CONSERVED:
            times, lines = np.linspace(0, self.data.final_time, 65), self.lines()
            flows = outward * self.at(points, times, lines, averaged=True)[side ^ 1, 1]
            inflow = np.median(flows, axis=-1).reshape(max(lines), -1).max(axis=0, initial=0)
            conveyed = inflow * states[count + 1, ..., -1].mean(axis=-1)
        width = cell_width(grid.axes[axis])
        samples = zip(states[0], states[count], conveyed, strict=True)
        return np.transpose([land_beyond(depth, bed, width, flow) for depth, bed, flow in samples])

    @cached_property
    def _kinds(self) -> Array:
        model = self.data.model
        kinds = np.zeros((len(self.data.boundary), len(model.conserved)), int)
        for side, name, place, _ in self._fields():
            kind = PRIMITIVE if name in model.primitive else SURFACE
            kinds[side, place] = CONSERVED if name in model.conserved else kind
        return kinds

    def _driven(self, points: Array, grid: Grid | Plane) -> Driven:
        knots, lines, count = self.knots(points), self.lines(grid), points.shape[1]
        values, moves = self.at(points, knots, lines, averaged=True), np.zeros(knots.shape)
        for side, name, place, _ in self._fields():
            own = values[side, place, : lines[side] * count].reshape(-1, *knots.shape)
            if not self._mean_is_enough(name, place, own):
                size = np.ptp(own, axis=2) + 1e-9 * np.abs(own).max(axis=2) + 1e-300
                change = np.abs(np.diff(own, prepend=own[..., :1])).sum(axis=0)
                moves = np.maximum(moves, change / size.sum(axis=0)[:, None])
        return Driven(knots, moves.cumsum(axis=1), values, self._kinds, count * (max(lines) > 1))

    def _mean_is_enough(self, name: str, place: int, values: Array) -> bool:
        """Whether what crosses an end is linear in a field, so that steps need not follow it."""
        model = self.data.model
        if model.name == "shallow_water":
            return place == 1 and name in model.conserved
        if model.conserved != (name,) or self.data.system is not model:
            return False
        turned = model._replace(
            **{k: getattr(model, partner(k, model._fields)) for k in model._fields}
        )
        tried = np.linspace(values.min(), values.max(), 18)
        fluxes = np.array([[call(one.flux, (u,))[0] for u in tried] for one in (model, turned)])
        return bool(np.abs(np.diff(fluxes, 2)).max() <= 1e-13 * np.abs(fluxes).max())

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
        """[side, field, line and sample, time], at the middle of each line or averaged over it.

        The times are the same for all samples, or [sample, time].
        """
        data, lines, draw = self.data, lines or self.lines(), Draw(self.data.joint, points)
        times = np.broadcast_to(times, (points.shape[1], times.shape[-1])).clip(0, data.final_time)
        values = np.zeros((len(lines), len(data.model.conserved), max(lines), *times.shape))
        for side, name, place, sign in self._fields():
            formula, found = data.boundary[side][name], values[side, place, : lines[side]]
            needed = times if "t" in formula.used else times[:, :1]
            samples = np.repeat(draw.samples, needed.shape[1])
            with within(f"boundary.{SIDES[side]}.{name}"):
                own = self._values(
                    formula, side, draw, lines[side], averaged, samples, needed.ravel()
                )
                found[:] = sign * own.T.reshape(-1, *needed.shape)
                if not np.isfinite(found).all():
                    _, sample, knot = np.argwhere(~np.isfinite(found))[0]
                    when = f"t = {times[sample, knot]:g}, {data.described(points[:, sample])}"
                    raise InputError(f"is not finite at {when}".strip(", "))
        return values.reshape(*values.shape[:2], -1, times.shape[1])

    def _places(self, side: int, along: Array) -> list[Array]:
        """`along` runs from 0 to 1."""
        return [
            low + (high - low) * (along * 0 + side % 2 if axis == side // 2 else along)
            for axis, (low, high) in enumerate(self.data.joint.extents)
        ]

    def _values(
        self,
        formula: Formula,
        side: int,
        draw: Draw,
        lines: int,
        averaged: bool,
        samples: Array,
        times: Array,
    ) -> Array:
        """[i, line], at samples[i] and times[i]. An inlet keeps its width, wherever it ends."""

        def on_side(some: Array, rows: Any, along: Array) -> Array:
            places, chosen = self._places(side, along), some[rows]
            at = draw.at(samples[chosen], *places)
            values = formula(at, **coordinates(places), t=times[chosen, None])
            return np.broadcast_to(values, (1, len(chosen), along.shape[1]))

        every, lines = np.arange(len(samples)), lines if self._varies(formula) else 1
        if not (averaged and self._varies(formula)):
            return on_side(every, slice(None), (np.arange(lines)[None] + 0.5) / lines)[0]
        pieces = lines * max(_PIECES_OF_A_FACE, -(-_PIECES_OF_A_SIDE // lines))
        starts, found = np.arange(pieces) / pieces, []
        for some in np.array_split(every, 1 + len(every) * pieces // _PIECES_AT_ONCE):
            with np.errstate(invalid="ignore"):
                fine = cell_averages(partial(on_side, some), len(some), starts, 1 / pieces)
            found.append(fine.reshape(len(some), lines, -1).mean(axis=-1))
        return np.concatenate(found)

    def _bounds(
        self, formula: Formula, side: int, draw: Draw, samples: Array, start: Array, stop: Array
    ) -> Array:
        """[low or high, i, stretch of the side]"""
        lines = _PROBED_LINES if self._varies(formula) else 1
        known = self._known(formula, side, draw, samples, lines)
        found = bounds(formula, known | {"t": Bounds(start[:, None], stop[:, None])})
        return np.array([np.broadcast_to(one, (len(samples), lines)) for one in found[:2]])

    def _known(
        self, formula: Formula, side: int, draw: Draw, samples: Array, lines: int
    ) -> dict[str, Bounds]:
        """The inputs and the coordinates, on so many stretches of a side."""
        low, middle, high = (
            self._places(side, (np.arange(lines)[None] + share) / lines) for share in (0, 0.5, 1)
        )
        at = draw.at(samples, *middle)
        inputs = {name: Bounds(at[name], at[name]) for name in formula.used if name in at}
        return coordinates(map(Bounds, low, high)) | inputs

    def knots(self, points: Array) -> Array:
        """[sample, knot]: times between which the values are linear."""
        count, parts = points.shape[1], []
        for (side, name), times in self._typical_knots.items():
            formula: Any = self.data.boundary[side][name]
            shown = times[1:-1].any()  # the typical sample has not scaled it away
            if shown and has_one_shape(formula.tree, self.data.joint.inputs):
                parts += [(np.repeat(np.arange(count), len(times)), np.tile(times, count))]
            else:
                parts += [self._search(side, name, points)]
        return merged(parts, count, self.data.final_time)

    def _search(self, side: int, name: str, points: Array) -> tuple[Array, Array]:
        formula, end = self.data.boundary[side][name], self.data.final_time
        draw, span = Draw(self.data.joint, points), np.tile([0, end], (points.shape[1], 1))
        values = partial(self._values, formula, side, draw, _PROBED_LINES, True)
        with within(f"boundary.{SIDES[side]}.{name}"), np.errstate(all="ignore"):
            breaks = breaks_of(formula, self._known(formula, side, draw, draw.samples, 1), span)
            return knots_of(values, partial(self._bounds, formula, side, draw), breaks, end)

    @cached_property
    def _typical_knots(self) -> dict[tuple[int, str], Array]:
        """Of each formula in time, at the inputs' medians."""
        medians = [one.quantile(np.array([0.5])) for one in self.data.joint.variables.values()]
        return {
            (side, name): self._search(side, name, np.reshape(medians, (-1, 1)))[1]
            for side, name, _, _ in self._fields()
            if "t" in self.data.boundary[side][name].used
        }

    @property
    def typical_knots(self) -> Array:
        return np.unique(np.concatenate([[0, self.data.final_time], *self._typical_knots.values()]))

    def size(self, grid: Grid | Plane) -> int:
        """About the numbers of one sample's table, and of the search for its knots."""
        return len(self.typical_knots) * max(self.lines(grid)) + 1000 * any(self.data.boundary)
