"""Grids and points in NetCDF files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset, Variable

from hyperuq.errors import InputError, unknown
from hyperuq.io.tables.marks import Array, marks_before_scaling
from hyperuq.io.tables.surfaces import Edges, Packed, check_size, from_grid, from_points, window_of
from hyperuq.io.tables.systems import DEGREES, are_angles, axis_called
from hyperuq.jit.process import no_warnings
from hyperuq.settings import Raw


def read_netcdf(path: Path, columns: Sequence[Raw] | None, window: Edges) -> tuple[Packed, str]:
    """With its coordinate system, if it has one. `columns` may name x, y and z, or z alone."""
    try:
        with Dataset(path.resolve()) as file:
            size = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
            if file.data_model.startswith("NETCDF3") and path.stat().st_size < size:
                raise InputError("is cut short")  # the library would read zeros
            return _surface_in(file, columns or (), window)
    except (OSError, RuntimeError):
        raise InputError("not a NetCDF file, or a damaged one") from None


def _surface_in(file: Dataset, columns: Sequence[Raw], window: Edges) -> tuple[Packed, str]:
    variables = {n: v for n, v in file.variables.items() if np.dtype(v.dtype).kind in "iuf"}
    if len(columns) not in (0, 1, 3) or not all(isinstance(name, str) for name in columns):
        raise InputError("`columns` must name the variables [x, y, z], or z alone")
    for name in columns:
        if name not in variables:
            raise InputError(unknown("variable", name, variables))
    *axes, z = [variables[name] for name in columns or [_only_grid(variables)]]
    if axes and _dimensions(axes[0]) == _dimensions(axes[1]) == _dimensions(z):
        check_size(z.size)
        x, y, values = (_values(one).ravel() for one in (*axes, z))
        return from_points(x, y, values), _system(file, z, axes, x, y)
    if len(_dimensions(z)) != 2 or not z.size:
        raise InputError(f"{z.name} is no grid: its dimensions are ({', '.join(z.dimensions)})")
    axes = axes or _axes_of(z, variables)
    order = _dimensions(axes[1]) + _dimensions(axes[0])
    if sorted(order) != sorted(_dimensions(z)) or len(_dimensions(axes[0])) != 1:
        raise InputError(f"{axes[0].name} and {axes[1].name} are not the axes of {z.name}")
    check_size(max(z.shape))
    x, y = (_values(axis, as_typed=True) for axis in axes)
    cuts = dict(zip(order[::-1], window_of(x, y, window, unless_small=True), strict=True))
    values = _values(z, part=tuple(cuts.get(name, slice(None)) for name in z.dimensions))
    x, y = x[cuts[order[1]]], y[cuts[order[0]]]
    edges: Edges = None
    if all(getattr(axis, "bounds", "") in variables for axis in axes):
        bounds = [_values(variables[axis.bounds], as_typed=True) for axis in axes]
        bounds = [one[cut] for one, cut in zip(bounds, cuts.values(), strict=True)]
        edges = [(one.min(), one.max()) for one in bounds]
    elif any(_says_cells(one.__dict__) for one in (file, *file.variables.values())):
        edges = [sorted(1.5 * at[[0, -1]] - 0.5 * at[[1, -2]]) for at in (x, y)]
    surface = from_grid(x, y, values if order == _dimensions(z) else values.T, edges)
    return surface, _system(file, z, axes, x, y)


def _system(file: Dataset, z: Variable, axes: list[Variable], x: Array, y: Array) -> str:
    mapping = file.variables.get(getattr(z, "grid_mapping", ""))
    if text := getattr(mapping, "crs_wkt", "") or getattr(mapping, "spatial_ref", ""):
        return str(text)
    names = [(axis.name, getattr(axis, "units", "")) for axis in axes]
    return DEGREES * are_angles((x, y), names)


def _says_cells(attributes: dict[str, object]) -> bool:
    """As GDAL and GMT mark a raster."""
    return "GeoTransform" in attributes or str(attributes.get("node_offset")) == "1"


def _dimensions(variable: Variable) -> list[str]:
    return [name for name, n in zip(variable.dimensions, variable.shape, strict=True) if n != 1]


def _only_grid(variables: dict[str, Variable]) -> str:
    keys = ("bounds", "coordinates")
    helpers = " ".join(str(getattr(v, key, "")) for v in variables.values() for key in keys).split()
    grids = [n for n, v in variables.items() if len(_dimensions(v)) > 1 and n not in helpers]
    if len(grids) != 1:
        cause = "is ambiguous: it has several grids" if grids else "has no grid"
        raise InputError(
            f"{cause}; name z or [x, y, z] with {{file: ..., columns: ...}}, "
            f"from {', '.join(variables) or 'no variables'}"
        )
    return grids[0]


def _axes_of(z: Variable, variables: dict[str, Variable]) -> list[Variable]:
    axes, told = [], []
    for dimension in _dimensions(z):
        along = [v for v in variables.values() if v.dimensions == (dimension,)]
        along = [v for v in along if v.name == dimension] or [v for v in along if _axes_told(v)]
        if len(along) != 1:
            raise InputError(
                f"does not tell the coordinates along {dimension}; "
                f"name them with {{file: ..., columns: [x, y, {z.name}]}}"
            )
        axes.append(along[0])
        told.append(_axes_told(along[0]))
    x_first, y_first = "x" in told[0] or "y" in told[1], "y" in told[0] or "x" in told[1]
    if x_first == y_first:
        raise InputError(
            f"is ambiguous: it does not tell which of {axes[0].name} and {axes[1].name} is x; "
            f"name x, then y with {{file: ..., columns: [..., ..., {z.name}]}}"
        )
    return axes if x_first else axes[::-1]


def _axes_told(variable: Variable) -> set[str]:
    attributes = (getattr(variable, key, "") for key in ("axis", "standard_name", "units"))
    name = [variable.name] * (variable.name.lower() not in ("e", "n"))  # n is mostly an index
    return {axis_called(text) for text in (*name, *attributes)} - {""}


def _values(variable: Variable, as_typed: bool = False, part: Any = ...) -> Array:
    """Unpacked, with NaN for no data. `as_typed` takes single precision's 0.1 for 0.1."""
    with no_warnings():  # about a mark of another type, which the library skips
        found = variable[part]
        values = np.array(found.data.astype(str) if as_typed else found.data, float)
        values[np.ma.getmaskarray(found)] = np.nan
        if hasattr(variable, "missing_value"):
            variable.set_auto_maskandscale(False)
            marks = np.ravel(variable.missing_value).astype(str).astype(float)
            marks = marks.astype(variable.dtype) if variable.dtype.kind == "f" else marks
            values[np.isin(variable[part], marks)] = np.nan
            variable.set_auto_maskandscale(True)
        scaling = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
        if len(_dimensions(variable)) > 1 and scaling != (1, 0):
            variable.set_auto_scale(False)
            values[marks_before_scaling(variable[part])] = np.nan
            variable.set_auto_scale(True)
    return values.squeeze()
