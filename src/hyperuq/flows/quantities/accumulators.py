"""The accumulators of a batch of samples, and the quantities that are computed from them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.flow import Flow
from hyperuq.flows.quantities import evaluator as op
from hyperuq.flows.quantities.program import Memory, Part
from hyperuq.flows.quantities.records import Quantity
from hyperuq.jit.rows import Array, Arrays

_OVER_TIME = {"last": op.LATEST, "integral": op.INTEGRAL, "first": op.FIRST}
_INITIAL_VALUES = {op.LARGEST: -math.inf, op.TOP: -math.inf, op.FIRST: math.inf}  # else 0
Reader = Callable[[], Array]  # returns values[sample, time, cell or gauge] after the run


class Accumulators:
    """Compiles a flow's quantities into a `QuantityEvaluator`, and reads them after the runs.

    An accumulator is a running maximum, sum, integral or the like, which the kernel updates.
    """

    def __init__(self, flow: Flow, points: Array) -> None:
        self.flow, self.points, self.given, self.kept = flow, points, Memory(), Memory()
        system, grid = flow.system, flow.grid
        state_names = [*system.conserved, *system.primitive]
        components = {name: state_names.index(name) for name in state_names}
        self.changing = frozenset({*components, *flow.fields, "t"})
        at = np.reshape(flow.records.places, (-1, flow.dimensions)).T
        draw, samples = Draw(flow.data.joint, points), np.arange(points.shape[1])
        on_cells = draw.at(samples, *flow.data.open_places(grid))
        at_gauges = draw.at(samples, *flow.gauge_places())
        self.parts = [
            Part(components, len(state_names), self.given, partial(self._constant, one))
            for one in (on_cells, at_gauges, on_cells, at_gauges, on_cells)
        ]
        self.readers = []
        for output, quantity, _ in flow.recorded:
            if quantity:
                with within(f"quantities.{output.name}"):
                    self.readers.append((output, self._compiled(quantity)))
        self.evaluator = op.QuantityEvaluator(
            np.array([step for part in self.parts for step in part.steps], int),
            np.cumsum([0, *(len(part.steps) for part in self.parts)]),
            grid.cells,
            self.given.whole(),
            np.tile(self.kept.whole(), (len(samples), 1)),
            np.zeros((max(part.registers for part in self.parts), op.BLOCK + 8)),
            flow.records.gauge_times,
            *_gauge_stencils(flow, at),
            np.ascontiguousarray(flow.ground(points)),
        )

    def in_front_of(self, fields: Array) -> Array:
        """Return values[field, sample, row, cell]: the rows of the quantities, then `fields`.

        Those are fields[field, sample, time, cell]. Raise an error if a user's quantity is not
        finite.
        """
        count, samples, times, cells = fields.shape
        values = np.zeros((count, samples, self.flow.rows, cells))
        values[:, :, -times:] = fields
        for output, read in self.readers:
            with np.errstate(all="ignore"):
                own = self.flow.filled(read()) if output.on_grid else read()
            own = (own.swapaxes(1, 2) if "gauge" in output.dimensions else own).reshape(samples, -1)
            if output.is_quantity and not (finite := np.isfinite(own).all(axis=1)).all():
                inputs = self.flow.described(self.points[:, finite.argmin()])
                raise InputError(
                    f"quantities.{output.name}: its formula is not finite, or asks a table for "
                    f"more than it covers{' with ' * bool(inputs)}{inputs}; `where` can leave out "
                    "such cells"
                )
            output.stretch(values[output.field])[:] = own
        return values

    def _constant(self, draw: Draw, formula: Any) -> Array:
        """Evaluate a formula that depends on neither the fields nor the time."""
        parameters = self.flow.model._asdict()  # type: ignore[attr-defined]
        known = {name: np.float64(value) for name, value in parameters.items()}
        return np.atleast_2d(formula(draw, **known | coordinates(draw.places)))

    def _compiled(self, quantity: Quantity) -> Reader:
        """Add a quantity's instructions to the program, and return the function that reads it.

        The kernel reduces over time, or else over space. If a quantity needs both, the reduction
        over space follows after the run.
        """
        of, where, at, over_time, over_space, otherwise = quantity
        kind = op.CELLS_AT_STEPS if over_time else op.CELLS_AT_READINGS
        kind = kind + bool(at) if at or over_time or over_space else op.CELLS_AT_OUTPUTS
        part, accumulate = self.parts[kind], partial(self._add_accumulator, kind, at)
        value = part.named(of) if isinstance(of, str) else part.value(of, self.changing)
        selected = None
        if where:
            selected = part.where(part.value(where, self.changing), part.number(1), 0)
        if over_space and self.flow.solids:
            is_open = part.held(1.0 - self.flow.solids.mask[None])
            selected = is_open if selected is None else part.where(is_open, selected, 0)
        in_kernel = over_time or over_space
        if in_kernel in ("max", "min"):
            signed = part.where(
                selected, part.negative(value) if in_kernel == "min" else value, -np.inf
            )
            read_values = accumulate(op.LARGEST if over_time else op.TOP, signed)
        else:
            code = _OVER_TIME[over_time] if over_time else op.SUM if over_space else op.LATEST
            other = part.number(1) if selected is None else selected
            other = part.margin(of, self.changing) if code == op.FIRST else other
            read_values = accumulate(code, part.where(selected, value, 0), other)
        read_count = None
        if selected is not None:
            read_count = accumulate(
                op.SUM if over_space and not over_time else op.LARGEST, selected
            )
        area, end = math.prod(axis.width() for axis in self.flow.grid.axes), self.flow.times[-1]

        def read() -> Array:
            values = 0.0 - read_values() if in_kernel == "min" else read_values()
            values = np.minimum(values, end) + self.flow.start if over_time == "first" else values
            count = read_count() if read_count else np.ones_like(values)
            if over_space and over_time:
                values, count = _over_cells(over_space, values, count)
            elif over_space and not read_count:
                count *= self.flow.grid.cells
            factor = {"integral": area, "mean": 1 / count}.get(over_space or "", 1)
            return np.where(count == 0, otherwise, factor * values + 0 * count)

        return read

    def _add_accumulator(
        self, kind: int, at: range | None, code: int, a: int, b: int = 0
    ) -> Reader:
        """Allocate an accumulator with the operation `code` on registers a and b.

        It is updated in the program's part `kind`. Return the function that reads it.
        """
        places = at or range(self.flow.grid.cells)
        readings = len(self.flow.records.gauge_times) if kind >= op.CELLS_AT_READINGS else 1
        readings = len(self.flow.times) if kind == op.CELLS_AT_OUTPUTS else readings
        width = 1 if code >= op.TOP else len(places)
        start = self.kept.add(np.full(size := readings * width, _INITIAL_VALUES.get(code, 0.0)))
        self.kept.add(np.zeros(size * (code in (op.INTEGRAL, op.FIRST))))
        self.parts[kind].steps.append((code, start, a, b, width, places.start, places.stop))
        return lambda: self.evaluator.kept[:, start : start + size].reshape(-1, readings, width)


def _over_cells(how: str, values: Array, count: Array) -> tuple[Array, Array]:
    """Reduce the values of the cells whose count is not 0, and return the total count too."""
    neutral = {"max": -np.inf, "min": np.inf}.get(how, 0.0)
    reduce: Any = {"max": np.max, "min": np.min}.get(how, np.sum)
    selected = np.where(count == 0, neutral, values)
    return reduce(selected, axis=-1, keepdims=True), count.sum(axis=-1, keepdims=True)


def _gauge_stencils(flow: Flow, at: Array) -> Arrays:
    """Return the cells[gauge, corner] around at[axis, gauge], and their bilinear weights.

    Only a cell behind a wall has a weight of exactly 0, so that a model can compute slopes at any
    gauge.
    """
    cells, weights, pitch = np.zeros((at.shape[1], 4), int), np.ones((at.shape[1], 4)), 1
    for i, axis in enumerate(flow.grid.axes):
        place, is_next = (at[i, :, None] - axis.start) / axis.width() - 0.5, np.arange(4) >> i & 1
        before = np.clip(place.astype(int), 0, axis.cells - 2)
        share = np.clip(place - before, 0, 1)
        cells += pitch * (before + is_next)
        weights, pitch = weights * np.where(is_next, share, 1 - share), pitch * axis.cells
    weights = np.maximum(weights, 1e-100)
    if flow.solids:
        flow.solids.for_gauges(at, cells, weights)
    return cells, weights
