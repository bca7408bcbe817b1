"""What puts a dataset in the world: units, dates, the coordinate system, the bed and the walls."""

import ast
import re
from datetime import UTC, datetime

import numpy as np

from hyperuq.errors import InputError
from hyperuq.flows.flow import Flow
from hyperuq.io.results.storage import Attributes, Variable
from hyperuq.io.tables.systems import metres_in, system
from hyperuq.jit.process import no_warnings

_CLOCK = {"standard_name": "time", "calendar": "standard", "units_metadata": "leap_seconds: none"}
_NOMINAL = "s Since 1970-01-01"  # as CF knows no time without a date; xarray leaves this one alone


def length_of(flow: Flow) -> str:
    """The name of its unit, if it has one."""
    metres = metres_in(flow.crs) if flow.crs else flow.metres or flow.metres_implied
    if not metres:
        return ""
    names = {1: "m", 0.3048: "ft", round(1200 / 3937, 9): "US_survey_foot"}
    return names.get(round(metres, 9), f"({metres:.9g} m)")


def units_of(flow: Flow, subject: str) -> Attributes:
    """Of a field or a quantity. Without a unit of length, all are pure numbers."""
    if not (length := length_of(flow)):
        return {"units": "1"}
    if (powers := _powers(flow, subject)) is None:
        return {}
    length = "ft" if length == "US_survey_foot" else length
    parts = [f"{unit}{power:g}" for unit, power in zip((length, "s"), powers, strict=True) if power]
    return {"units": " ".join(re.sub(r"(?<!-)1$", "", part) for part in parts) or "1"}


def _powers(flow: Flow, subject: str) -> tuple[float, ...] | None:
    known = flow.powers | {"x": (1, 0), "y": (1, 0), "t": (0, 1)}
    if (quantity := flow.records.quantities.get(subject)) is None:
        return known.get(re.sub("_[xy]$", "", subject))

    def of(node: ast.AST) -> tuple[float, ...] | None:
        match node:
            case ast.Name(name):
                return known.get(re.sub("_[xy]$", "", name))
            case ast.BinOp(_, ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()):
                return 0, 0
            case ast.BinOp(a, ast.Mult(), b) if (left := of(a)) and (right := of(b)):
                return tuple(np.add(left, right))
        return None  # a constant may have any

    if (own := (0, 1) if quantity.over_time == "first" else of(quantity.of.tree)) is None:
        return None
    space = flow.dimensions * (quantity.over_space == "integral")
    return own[0] + space, own[1] + (quantity.over_time == "integral")


def place(variables: dict[str, Variable], flow: Flow, start: object) -> None:
    """Add to the variables, and mask those on the grid. `start` is the problem's start_time."""

    def add(name: str, dimensions: tuple[str, ...], values: object, **attributes: object) -> None:
        if name in variables:
            raise InputError(f"a dataset needs the name {name}; rename that field or quantity")
        variables[name] = dimensions, np.asarray(values), attributes

    axes, length = tuple("yx"[-flow.dimensions :]), length_of(flow) or "m"
    places = np.reshape([*flow.records.gauges.values()], (-1, flow.dimensions)).T
    for axis, at in zip("xy", places, strict=False):
        own = {"standard_name": f"projection_{axis}_coordinate", "units": length}
        variables[axis][2].update(own, axis=axis.upper())
        if len(at):
            add(f"gauge_{axis}", ("gauge",), at, long_name=f"{axis} of the gauge", units=length)
    variables["time"][2].update(_CLOCK, units=_NOMINAL)
    if "gauge_time" in variables:
        variables["gauge_time"][2].update(units_of(flow, "t"))
    if isinstance(start, str):
        date = datetime.fromisoformat(start)
        date = date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
        for name in variables.keys() & {"time", "gauge_time"}:
            variables[name][2].update(_CLOCK, units=f"seconds since {date}")
    for name, fields in flow.fixed_maps().items():
        is_known = all(f"{field}_mean" in variables for field in fields)
        if (mean := f"{name}_mean") in variables or not is_known:  # a quantity may have its name
            continue
        upper, lower = (variables[f"{field}_mean"][1][-1] for field in fields)
        add(mean, axes, upper - lower, long_name=f"mean of {name}", **units_of(flow, name))
        if f"{fields[0]}_mean_error" in variables:
            bar = np.add(*(variables[f"{field}_mean_error"][1] for field in fields)).min(axis=0)
            title = f"numerical error of the mean of {name}"
            add(f"{mean}_error", axes, bar, long_name=title, **units_of(flow, name))
            variables[mean][2]["ancillary_variables"] = f"{mean}_error"
    maps = [
        name for name, (dimensions, *_) in variables.items() if dimensions[-len(axes) :] == axes
    ]
    maps = [name for name in maps if name != "x"]
    if flow.solids:
        solid = flow.solids.mask.reshape(flow.grid.shape)
        for name in maps:
            dimensions, values, attributes = variables[name]
            mask = np.broadcast_to(solid, values.shape)
            variables[name] = dimensions, np.ma.masked_array(values, mask), attributes
        flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "open solid"}  # type: ignore[arg-type]
        add("solid", axes, solid.astype(np.int8), long_name="solid cell", **flags)
        if flow.data.no_data:
            outside = flow.data.no_data.on(flow.grid).mask.reshape(flow.grid.shape) & solid
            flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "surveyed no_data"}  # type: ignore[arg-type]
            add("no_data", axes, outside.astype(np.int8), long_name="cell without data", **flags)
    if flow.crs and flow.dimensions == 2:
        with no_warnings():  # that CF lacks a parameter, which crs_wkt has
            mapping = system(flow.crs).to_cf()
        add("crs", (), np.int32(0), long_name="coordinate system", **mapping)
        for name in [*maps, *variables.keys() & {"solid", "no_data"}]:
            variables[name][2]["grid_mapping"] = "crs"
