"""Reading of grids and scattered points from NetCDF files, by the CF conventions.

A "grid mapping" is the CF variable that describes the coordinate reference system (CRS), often as
well-known text (WKT). `axes` are the variables of x and y, and `site` gives the problem's domain
and unit of length.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset, Variable

from hyperuq.errors import InputError, unknown
from hyperuq.flood.survey.declared import Declared, are_alike, axis_factor, metres_per
from hyperuq.flood.survey.gridding import check_size, from_grid, from_points, is_among, window_of
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.flood.survey.systems import DEGREES, LOCAL, are_angles, canonical, metres_in
from hyperuq.io.tables.nodata import Array, nodata_before_scaling
from hyperuq.io.tables.options import FOOT, Edges, Options, Site
from hyperuq.io.tables.text.axis_names import axis_called
from hyperuq.jit.process import no_warnings
from hyperuq.settings import as_list


def read_netcdf(path: Path, options: Options, site: Site) -> tuple[Surface, Declared]:
    """Return a NetCDF file's surface and metadata. `columns` may name x, y and z, or z alone."""
    try:
        with Dataset(path.resolve()) as file:
            size = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
            if file.data_model.startswith("NETCDF3") and path.stat().st_size < size:
                raise InputError("is cut short")  # the library would read zeros
            return _surface_in(file, options, site)
    except (OSError, RuntimeError):
        raise InputError("not a NetCDF file, or a damaged one") from None


def _surface_in(file: Dataset, options: Options, site: Site) -> tuple[Surface, Declared]:
    """Read z as scattered points if x and y have its dimensions, and otherwise as a grid."""
    columns = as_list(options.columns) or ()
    variables = {n: v for n, v in file.variables.items() if np.dtype(v.dtype).kind in "iuf"}
    if len(columns) not in (0, 1, 3) or not all(isinstance(name, str) for name in columns):
        raise InputError("`columns` must name the variables [x, y, z], or z alone")
    for name in columns:
        if name not in variables:
            raise InputError(unknown("variable", name, variables))
    *axes, z = [variables[name] for name in columns or [_only_grid(variables)]]
    if axes and _dimensions(axes[0]) == _dimensions(axes[1]) == _dimensions(z):
        check_size(z.size)
        factors = _factors(file, z, axes, site)
        x, y = (_values(axis).ravel() * factors[axis.name] for axis in axes)
        values = _values(z, nodata=options.nodata).ravel()
        return from_points(x, y, values), _declared(file, z, axes, site, are_angles((x, y)))
    if len(_dimensions(z)) != 2 or not z.size:
        raise InputError(f"{z.name} is no grid: its dimensions are ({', '.join(z.dimensions)})")
    axes = axes or _axes_of(z, variables)
    order = _dimensions(axes[1]) + _dimensions(axes[0])
    if sorted(order) != sorted(_dimensions(z)) or len(_dimensions(axes[0])) != 1:
        raise InputError(f"{axes[0].name} and {axes[1].name} are not the axes of {z.name}")
    check_size(max(z.shape))
    factors = _factors(file, z, axes, site)
    x, y = (_values(axis, as_typed=True) * factors[axis.name] for axis in axes)
    slices = dict(zip(order[::-1], window_of(x, y, site.window, unless_small=True), strict=True))
    part = tuple(slices.get(name, slice(None)) for name in z.dimensions)
    values = _values(z, part=part, nodata=options.nodata)
    x, y = x[slices[order[1]]], y[slices[order[0]]]
    # Only a grid of cell values has outer edges: from its CF bounds, or half a cell out.
    outer_edges: Edges = None
    if all(getattr(axis, "bounds", "") in variables for axis in axes):
        bounds = [_values(variables[one.bounds], True) * factors[one.name] for one in axes]
        bounds = [one[cut] for one, cut in zip(bounds, slices.values(), strict=True)]
        outer_edges = [(one.min(), one.max()) for one in bounds]
    elif any(_is_cell_registered(one.__dict__) for one in (file, *file.variables.values())):
        outer_edges = [sorted(1.5 * at[[0, -1]] - 0.5 * at[[1, -2]]) for at in (x, y)]
    surface = from_grid(x, y, values if order == _dimensions(z) else values.T, outer_edges)
    return surface, _declared(file, z, axes, site, are_angles((x, y)))


def _units(variable: Variable) -> str:
    return str(getattr(variable, "units", "")).strip()


def _factors(file: Dataset, z: Variable, axes: Sequence[Variable], site: Site) -> dict[str, float]:
    """Return the factor that converts each axis to the problem's unit, by the axis's name."""
    is_overruled = _contradicts_its_crs(_grid_mapping(file, z, axes), axes[0])
    return {axis.name: 1 if is_overruled else axis_factor(_units(axis), site) for axis in axes}


def _contradicts_its_crs(mapping: Any, axis: Variable) -> bool:
    """Tell whether an axis says metres but the WKT says feet.

    Some programs label every axis as metres, so the WKT is believed.
    """
    wkt = _wkt_in(getattr(mapping, "__dict__", {}))
    is_projected = wkt and canonical(wkt) not in (LOCAL, DEGREES)
    return bool(is_projected and metres_per(_units(axis)) == 1 and are_alike(metres_in(wkt), FOOT))


def _declared(
    file: Dataset, z: Variable, axes: Sequence[Variable], site: Site, may_be_angles: bool
) -> Declared:
    """Return the metadata that the attributes of z, its axes and its grid mapping declare.

    `may_be_angles` tells whether x and y are within the range of longitude and latitude.
    """
    unit, mapping, note = _units(axes[0]), _grid_mapping(file, z, axes), ""
    metres = metres_per(unit)
    crs = "" if mapping is None else _system_of(mapping.__dict__, metres)
    name = canonical(crs) if crs else LOCAL
    if mapping is not None and not crs:
        note = f"has a grid_mapping, {mapping.name}, that cannot be read; give `crs`"
    elif _contradicts_its_crs(mapping, axes[0]):
        note = f"has its axes in {unit} but its coordinate system in feet, which is taken to count"
    elif name == DEGREES:
        if (metres or not may_be_angles) and not _wkt_in(mapping.__dict__):
            crs = ""  # the grid mapping gives only the datum of other coordinates
    elif name != LOCAL and metres and not (site.metres or are_alike(metres, metres_in(name))):
        crs = ""  # the coordinates are not converted, so they are not in the system's unit
    if not crs and may_be_angles and unit.lower().startswith("degree"):
        crs = DEGREES
    is_depth = str(getattr(z, "positive", "")).strip().lower() == "down"
    is_depth |= bool(re.match(r"depth|sea_floor_depth", str(getattr(z, "standard_name", ""))))
    selection = f"variable {z.name} over {axes[0].name} and {axes[1].name}"
    selection += f", converted from {unit}" * (_factors(file, z, axes, site)[axes[0].name] != 1)
    names = tuple(axis.name for axis in axes) * (not metres)
    return Declared(selection, crs, names, _units(z), is_depth, hasattr(z, "flag_values"), note)


def _grid_mapping(file: Dataset, z: Variable, axes: Sequence[Variable]) -> Any:
    """Return the grid mapping variable of z, or None.

    The attribute `grid_mapping` is one name, or a list such as `crs: x y wgs84: lat lon`.
    """
    first, *listed = re.split(r"(\S+?)\s*:", str(getattr(z, "grid_mapping", "")))
    pairs = list(zip(listed[::2], listed[1::2], strict=True))
    own = [name for name, coordinates in pairs if axes[0].name in coordinates.split()]
    return file.variables.get([*own, *listed[:1] * (len(pairs) == 1), first.strip()][0])


def _wkt_in(attributes: dict[str, Any]) -> str:
    """Return the WKT among a grid mapping's attributes, or ""."""
    return str(attributes.get("crs_wkt") or attributes.get("spatial_ref") or "")


def _system_of(attributes: dict[str, Any], metres: float | None) -> str:
    """Return a CF grid mapping as WKT, or "" if it cannot be read.

    `metres` is the size of the axes' unit, which is also that of the false easting and northing.
    """
    from pyproj import CRS
    from pyproj.crs.coordinate_system import Cartesian2DCS
    from pyproj.exceptions import ProjError

    if wkt := _wkt_in(attributes):
        return wkt
    with no_warnings(), suppress(ProjError, LookupError, TypeError, ValueError):
        origin = attributes.keys() & {"false_easting", "false_northing"}
        scaled = attributes | {key: float(attributes[key]) * (metres or 1) for key in origin}
        feet = (
            "EASTING_NORTHING_FT" if math.isclose(metres or 1, FOOT) else "EASTING_NORTHING_US_FT"
        )
        axes = Cartesian2DCS(feet) if are_alike(metres or 1, FOOT) else None
        return CRS.from_cf(scaled, cartesian_cs=axes).to_wkt()
    return ""


def _is_cell_registered(attributes: dict[str, object]) -> bool:
    """Tell whether GDAL's or GMT's attributes say that the values belong to cells, not nodes."""
    return "GeoTransform" in attributes or str(attributes.get("node_offset")) == "1"


def _dimensions(variable: Variable) -> list[str]:
    """Return the names of a variable's dimensions, without those of length 1."""
    return [name for name, n in zip(variable.dimensions, variable.shape, strict=True) if n != 1]


def _only_grid(variables: dict[str, Variable]) -> str:
    """Return the name of the only gridded variable, not counting bounds and coordinates."""
    keys = ("bounds", "coordinates")
    others = " ".join(str(getattr(v, key, "")) for v in variables.values() for key in keys).split()
    grids = [n for n, v in variables.items() if len(_dimensions(v)) > 1 and n not in others]
    if len(grids) != 1:
        cause = "is ambiguous: it has several grids" if grids else "has no grid"
        raise InputError(
            f"{cause}; name z or [x, y, z] with {{file: ..., columns: ...}}, "
            f"from {', '.join(variables) or 'no variables'}"
        )
    return grids[0]


def _axes_of(z: Variable, variables: dict[str, Variable]) -> list[Variable]:
    """Return the coordinate variables of z, in the order x, y."""
    axes, hints = [], []
    for dimension in _dimensions(z):
        along = [v for v in variables.values() if v.dimensions == (dimension,)]
        along = [v for v in along if v.name == dimension] or [v for v in along if _axis_hints(v)]
        if len(along) != 1:
            raise InputError(
                f"does not tell the coordinates along {dimension}; "
                f"name them with {{file: ..., columns: [x, y, {z.name}]}}"
            )
        axes.append(along[0])
        hints.append(_axis_hints(along[0]))
    x_first, y_first = ("x" in hints[0] or "y" in hints[1], "y" in hints[0] or "x" in hints[1])
    if x_first == y_first:
        raise InputError(
            f"is ambiguous: it does not tell which of {axes[0].name} and {axes[1].name} is x; "
            f"name x, then y with {{file: ..., columns: [..., ..., {z.name}]}}"
        )
    return axes if x_first else axes[::-1]


def _axis_hints(variable: Variable) -> set[str]:
    """Return which of "x" and "y" a variable's name and attributes indicate."""
    attributes = (getattr(variable, key, "") for key in ("axis", "standard_name", "units"))
    name = [variable.name] * (variable.name.lower() not in ("e", "n"))  # n is mostly an index
    return {axis_called(text) for text in (*name, *attributes)} - {""}


def _values(
    variable: Variable, as_typed: bool = False, part: Any = ..., nodata: Any = None
) -> Array:
    """Return a variable's values with scale and offset applied, and NaN for nodata values.

    `as_typed` converts through decimal text, so that a single-precision 0.1 becomes exactly the
    double-precision 0.1. `part` indexes the values to read, and `nodata` is the user's option.
    """
    with no_warnings():  # netCDF4 warns of a nodata value of another type, and ignores it
        found = variable[part]
        values = np.array(found.data.astype(str) if as_typed else found.data, float)
        values[np.ma.getmaskarray(found)] = np.nan
        if hasattr(variable, "missing_value"):
            variable.set_auto_maskandscale(False)
            missing = np.ravel(variable.missing_value).astype(str).astype(float)
            missing = missing.astype(variable.dtype) if variable.dtype.kind == "f" else missing
            values[np.isin(variable[part], missing)] = np.nan
            variable.set_auto_maskandscale(True)
        scaling = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
        values[is_among(values, nodata)] = np.nan
        if len(_dimensions(variable)) > 1 and scaling != (1, 0):
            variable.set_auto_scale(False)
            stored = variable[part]
            values[nodata_before_scaling(stored) | is_among(stored.data, nodata)] = np.nan
            variable.set_auto_scale(True)
    return values.squeeze()
