"""Quantities, and where their values lie.

They ride in front of the output times, as further rows of cells. So whatever a method does with a
field at a time, it does with them. The rows are those of quantities, of gauges, and of peaks.
"""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hyperuq.jit.rows import Array
from hyperuq.outputs import Output


class Quantity(NamedTuple):
    """See docs/quantities.md."""

    of: Any  # a formula, or the name of a field
    where: Any = None
    at: range | None = None  # among the `places`; else all cells
    over_time: str | None = None
    over_space: str | None = None
    otherwise: float = 0.0

    @property
    def dimensions(self) -> tuple[str, ...]:
        if self.at or self.over_space:
            return () if self.over_time else ("gauge_time",)
        return ("cell",) if self.over_time else ("time", "cell")

    @property
    def unit(self) -> str | None:
        """The name of what it has the unit of."""
        same = not {self.over_time, self.over_space} & {"integral", "first"}
        return getattr(self.of.tree, "id", None) if same else None

    def properties(self, fields: Collection[str]) -> dict[str, Any]:
        """Those of its `Output` that tell an error estimate how it converges."""
        nodes = [] if isinstance(self.of, str) else list(ast.walk(self.of.tree))
        switches = [one for one in nodes if _switches(one) and self.of.part(one).used & {*fields}]
        is_selective = bool(self.where and self.where.used & {*fields})
        is_interpolated = self.over_time == "first" and switches == nodes[:1]
        is_stepwise = is_selective or (bool(switches) and not is_interpolated)
        reductions = {self.over_time, self.over_space}
        if is_selective or switches:  # two schemes round it differently, which is no overshoot
            return {"follows_front": True, "is_stepwise": is_stepwise}
        return {"extreme": ("max" in reductions) - ("min" in reductions)}


def _switches(node: ast.AST) -> bool:
    called = getattr(getattr(node, "func", None), "id", "")
    return called in ("floor", "sign") or isinstance(getattr(node, "op", None), ast.cmpop)


class Recorded(NamedTuple):
    output: Output
    quantity: Quantity | None  # none for a field at the output times
    is_shown: bool = True


@dataclass(frozen=True)
class Records:
    gauges: Mapping[str, Any] = field(default_factory=dict)
    gauge_times: Array = field(default_factory=lambda: np.zeros(0))
    peaks: tuple[str, ...] = ()
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    other_places: tuple[Any, ...] = ()  # of quantities that are at no gauge

    def __bool__(self) -> bool:
        return bool(self.gauges or self.peaks or self.quantities)

    @property
    def places(self) -> list[Any]:
        return [*self.gauges.values(), *self.other_places]

    def at(self, places: Sequence[Any]) -> Self:
        """The same records of other `places`."""
        gauges = dict(zip(self.gauges, places, strict=False))
        return replace(self, gauges=gauges, other_places=tuple(places[len(gauges) :]))

    def layout(self, fields: Sequence[str], level: str, times: int, cells: int) -> list[Recorded]:
        """Gauges and peaks are kept of all fields, as a model may need one to judge another.

        The peak at each gauge is shown of the field `level`, and of those that have `peaks`.
        """
        gauges, ends, found = range(len(self.gauges)), [0] * len(fields), []
        sizes = {
            "time": times,
            "cell": cells,
            "gauge": len(gauges),
            "gauge_time": len(self.gauge_times),
        }

        def add(field: int, names: tuple[str, str, str], dimensions: tuple[str, ...]) -> Output:
            shape = tuple(sizes[one] for one in dimensions)
            output = Output(*names, dimensions, shape, field, ends[field], field)
            ends[field] += output.size
            return output

        def of_fields(*kinds: tuple[str, str, tuple[str, ...], dict[str, Any] | None, Any]) -> None:
            ends[:] = [-(-max(ends) // cells) * cells] * len(fields)
            for suffix, title, dimensions, how, shown in kinds:
                for i, name in enumerate(fields):
                    output = add(i, (name + suffix, name, title.format(name)), dimensions)
                    own = None if how is None else Quantity(name, **how)
                    output = output._replace(**own.properties(fields)) if own else output
                    found.append(Recorded(output, own, name in shown))

        for name, one in self.quantities.items():
            output = add(ends.index(min(ends)), (name,) * 3, one.dimensions)
            unit = fields.index(one.unit) if one.unit in fields else None
            output = output._replace(unit=unit, is_quantity=True, **one.properties(fields))
            found.append(Recorded(output, one))
        if gauges:
            highest = {"at": gauges, "over_time": "max"}
            of_fields(
                ("_gauge", "{}", ("gauge", "gauge_time"), {"at": gauges}, fields),
                ("_gauge_peak", "the peak of {}", ("gauge",), highest, (level, *self.peaks)),
            )
        if self.peaks:
            of_fields(("_peak", "the peak of {}", ("cell",), {"over_time": "max"}, self.peaks))
        of_fields(("", "{}", ("time", "cell"), None, fields))
        return found
