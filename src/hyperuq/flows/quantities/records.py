"""The definitions of quantities, gauges and peaks, and their layout in a run's results.

Their values are stored as further rows of cells, in front of the rows of the output times. So
whatever a method does with a field at an output time, it does with them too. The rows of
quantities come first, then those of gauges, then those of peaks.

A gauge is a point at which the fields are recorded as time series. A peak is a field's maximum
over time. A place is the position of a gauge, or of a quantity that is taken at a point.
"""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.outputs import Output


class Quantity(NamedTuple):
    """A formula of the fields, which may be reduced over time and space; see docs/quantities.md."""

    of: Any  # a formula, or the name of a field
    where: Any = None  # a condition that selects the cells and times that count; None for all
    at: range | None = None  # indices in `Records.places`; None for all cells
    over_time: str | None = None  # a reduction such as "max", "integral" or "first"
    over_space: str | None = None
    otherwise: float = 0.0  # the value where nothing is selected

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Return the dimensions that remain after the reductions."""
        if self.at or self.over_space:
            return () if self.over_time else ("gauge_time",)
        return ("cell",) if self.over_time else ("time", "cell")

    @property
    def unit(self) -> str | None:
        """Return the name of the variable whose unit the quantity has, if there is one."""
        same = not {self.over_time, self.over_space} & {"integral", "first"}
        return getattr(self.of.tree, "id", None) if same else None

    def properties(self, fields: Collection[str]) -> dict[str, Any]:
        """Return the attributes of its `Output` that tell an error estimate how it converges."""
        nodes = [] if isinstance(self.of, str) else list(ast.walk(self.of.tree))
        discontinuities = [
            one for one in nodes if _is_discontinuous(one) and self.of.part(one).used & {*fields}
        ]
        is_selective = bool(self.where and self.where.used & {*fields})
        is_interpolated = self.over_time == "first" and discontinuities == nodes[:1]
        is_stepwise = is_selective or (bool(discontinuities) and not is_interpolated)
        reductions = {self.over_time, self.over_space}
        if (
            is_selective or discontinuities
        ):  # schemes smear a front differently, which is no overshoot
            return {"follows_front": True, "is_stepwise": is_stepwise}
        return {"extreme": ("max" in reductions) - ("min" in reductions)}


def _is_discontinuous(node: ast.AST) -> bool:
    """Tell whether a node of a formula is discontinuous: a comparison, `floor` or `sign`."""
    called = getattr(getattr(node, "func", None), "id", "")
    return called in ("floor", "sign") or isinstance(getattr(node, "op", None), ast.cmpop)


class Recorded(NamedTuple):
    """An output of a run, with the quantity that defines it."""

    output: Output
    quantity: Quantity | None  # None for a field at the output times
    is_shown: bool = True  # whether the result includes it; otherwise it only serves other outputs


@dataclass(frozen=True)
class Records:
    """What a problem asks to be recorded besides the fields: gauges, peaks and quantities."""

    gauges: Mapping[str, Any] = field(default_factory=dict)
    gauge_times: Array = field(default_factory=lambda: np.zeros(0))
    peaks: tuple[str, ...] = ()
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    other_places: tuple[Any, ...] = ()  # the points of quantities that are not at a gauge

    def __bool__(self) -> bool:
        return bool(self.gauges or self.peaks or self.quantities)

    @property
    def places(self) -> list[Any]:
        return [*self.gauges.values(), *self.other_places]

    def at(self, places: Sequence[Any]) -> Self:
        """Return the same records, at other `places`."""
        gauges = dict(zip(self.gauges, places, strict=False))
        return replace(self, gauges=gauges, other_places=tuple(places[len(gauges) :]))

    def layout(self, fields: Sequence[str], level: str, times: int, cells: int) -> list[Recorded]:
        """Return all outputs of a run, each with its position in the rows of a field.

        Gauges and peaks are recorded for all fields, as a model may need one field to interpret
        another. The peak at each gauge is shown only for the field `level`, and for those in
        `peaks`.
        """
        gauges, used, recorded = range(len(self.gauges)), [0] * len(fields), []
        sizes = {
            "time": times,
            "cell": cells,
            "gauge": len(gauges),
            "gauge_time": len(self.gauge_times),
        }

        def add(field: int, names: tuple[str, str, str], dimensions: tuple[str, ...]) -> Output:
            """Allocate an output in a field's rows. `names` are its name, subject and title."""
            shape = tuple(sizes[one] for one in dimensions)
            output = Output(*names, dimensions, shape, field, used[field], field)
            used[field] += output.size
            return output

        def of_fields(*kinds: tuple[str, str, tuple[str, ...], dict[str, Any] | None, Any]) -> None:
            """Start a new row, and add outputs of these kinds for every field.

            A kind is (suffix of the name, title, dimensions, arguments of its `Quantity` or None,
            names of the fields for which it is shown).
            """
            used[:] = [-(-max(used) // cells) * cells] * len(fields)
            for suffix, title, dimensions, definition, shown in kinds:
                for i, name in enumerate(fields):
                    output = add(i, (name + suffix, name, title.format(name)), dimensions)
                    quantity = None if definition is None else Quantity(name, **definition)
                    output = output._replace(**quantity.properties(fields)) if quantity else output
                    recorded.append(Recorded(output, quantity, name in shown))

        for name, one in self.quantities.items():
            output = add(used.index(min(used)), (name,) * 3, one.dimensions)
            unit = fields.index(one.unit) if one.unit in fields else None
            output = output._replace(unit=unit, is_quantity=True, **one.properties(fields))
            recorded.append(Recorded(output, one))
        if gauges:
            peak_at_gauges = {"at": gauges, "over_time": "max"}
            of_fields(
                ("_gauge", "{}", ("gauge", "gauge_time"), {"at": gauges}, fields),
                ("_gauge_peak", "the peak of {}", ("gauge",), peak_at_gauges, (level, *self.peaks)),
            )
        if self.peaks:
            of_fields(("_peak", "the peak of {}", ("cell",), {"over_time": "max"}, self.peaks))
        of_fields(("", "{}", ("time", "cell"), None, fields))
        return recorded
