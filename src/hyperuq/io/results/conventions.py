"""A dataset's units, dates, coordinate system, bed and walls, following the CF conventions.

A variable is a tuple (dimensions, values, attributes). A field is a variable of the solution, such
as the depth, and a quantity is a formula of the fields. `flow` holds the model, grid and data of
the run.
"""

import ast
import re
from datetime import UTC, datetime

import numpy as np

from hyperuq.errors import InputError
from hyperuq.flows.flow import Flow
from hyperuq.io.results.storage import Attributes, Variable
from hyperuq.jit.process import no_warnings
from hyperuq.registry import flood

_TIME_ATTRIBUTES = {
    "standard_name": "time",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}
# CF has no time without a reference date. With this spelling, xarray does not decode it as dates.
_UNDATED_TIME_UNITS = "s Since 1970-01-01"


def length_of(flow: Flow) -> str:
    """Return the name of the flow's unit of length, or "" if it has none."""
    metres = flood("survey").metres_in(flow.crs) if flow.crs else flow.metres or flow.metres_implied
    if not metres:
        return ""
    names = {1: "m", 0.3048: "ft", round(1200 / 3937, 9): "US_survey_foot"}
    return names.get(round(metres, 9), f"({metres:.9g} m)")


def units_of(flow: Flow, subject: str) -> Attributes:
    """Return the `units` attribute of a field or a quantity, or none if its units are unknown.

    In a problem without a unit of length, everything is dimensionless.
    """
    if not (length := length_of(flow)):
        return {"units": "1"}
    if (powers := _dimension_powers(flow, subject)) is None:
        return {}
    length = "ft" if length == "US_survey_foot" else length
    parts = [f"{unit}{power:g}" for unit, power in zip((length, "s"), powers, strict=True) if power]
    return {"units": " ".join(re.sub(r"(?<!-)1$", "", part) for part in parts) or "1"}


def _dimension_powers(flow: Flow, subject: str) -> tuple[float, ...] | None:
    """Return the dimension of a field or a quantity as powers of (length, time), or None.

    A quantity's dimension follows from its formula, and from its integrals over space and time.
    """
    known = flow.powers | {"x": (1, 0), "y": (1, 0), "t": (0, 1)}
    if (quantity := flow.records.quantities.get(subject)) is None:
        return known.get(re.sub("_[xy]$", "", subject))

    def powers_of(node: ast.AST) -> tuple[float, ...] | None:
        match node:
            case ast.Name(name):
                return known.get(re.sub("_[xy]$", "", name))
            case ast.BinOp(_, ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()):
                return 0, 0
            case ast.BinOp(a, ast.Mult(), b) if (left := powers_of(a)) and (right := powers_of(b)):
                return tuple(np.add(left, right))
        return None  # a constant may have any dimension

    # `over_time: first` gives an arrival time, whatever the formula.
    if (powers := (0, 1) if quantity.over_time == "first" else powers_of(quantity.of.tree)) is None:
        return None
    space = flow.dimensions * (quantity.over_space == "integral")
    return powers[0] + space, powers[1] + (quantity.over_time == "integral")


def place(variables: dict[str, Variable], flow: Flow, start: object) -> None:
    """Georeference a dataset: add its coordinate metadata, gauge positions, bed, walls and CRS.

    It changes `variables` in place, and masks the solid cells in those on the grid. `start` is the
    problem's `start_time`.
    """

    def add(name: str, dimensions: tuple[str, ...], values: object, **attributes: object) -> None:
        if name in variables:
            raise InputError(f"a dataset needs the name {name}; rename that field or quantity")
        variables[name] = dimensions, np.asarray(values), attributes

    axes, unit = tuple("yx"[-flow.dimensions :]), length_of(flow) or "m"
    positions = np.reshape([*flow.records.gauges.values()], (-1, flow.dimensions)).T
    for axis, at in zip("xy", positions, strict=False):
        metadata = {"standard_name": f"projection_{axis}_coordinate", "units": unit}
        variables[axis][2].update(metadata, axis=axis.upper())
        if len(at):
            add(f"gauge_{axis}", ("gauge",), at, long_name=f"{axis} of the gauge", units=unit)
    variables["time"][2].update(_TIME_ATTRIBUTES, units=_UNDATED_TIME_UNITS)
    if "gauge_time" in variables:
        variables["gauge_time"][2].update(units_of(flow, "t"))
    if isinstance(start, str):
        date = datetime.fromisoformat(start)
        date = date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
        for name in variables.keys() & {"time", "gauge_time"}:
            variables[name][2].update(_TIME_ATTRIBUTES, units=f"seconds since {date}")
    # A parameter that is constant in time, as the bed is, is the difference of two fields.
    for name, fields in flow.fixed_maps().items():
        is_known = all(f"{field}_mean" in variables for field in fields)
        if (mean := f"{name}_mean") in variables or not is_known:  # a quantity may have this name
            continue
        minuend, subtrahend = (variables[f"{field}_mean"][1][-1] for field in fields)
        add(mean, axes, minuend - subtrahend, long_name=f"mean of {name}", **units_of(flow, name))
        if f"{fields[0]}_mean_error" in variables:
            error = np.add(*(variables[f"{field}_mean_error"][1] for field in fields)).min(axis=0)
            title = f"numerical error of the mean of {name}"
            add(f"{mean}_error", axes, error, long_name=title, **units_of(flow, name))
            variables[mean][2]["ancillary_variables"] = f"{mean}_error"
    on_grid = [
        name for name, (dimensions, *_) in variables.items() if dimensions[-len(axes) :] == axes
    ]
    on_grid = [name for name in on_grid if name != "x"]
    if flow.solids:
        solid = flow.solids.mask.reshape(flow.grid.shape)
        for name in on_grid:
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
        with no_warnings():  # pyproj warns if CF lacks a parameter, but crs_wkt keeps it
            mapping = flood("survey").system(flow.crs).to_cf()
        add("crs", (), np.int32(0), long_name="coordinate system", **mapping)
        for name in [*on_grid, *variables.keys() & {"solid", "no_data"}]:
            variables[name][2]["grid_mapping"] = "crs"
