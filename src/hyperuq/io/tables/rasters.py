"""Grids in the formats of maps: ESRI ASCII and NetCDF."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from netCDF4 import Dataset, Variable

from hyperuq.errors import InputError, unknown
from hyperuq.io.tables.marks import Array
from hyperuq.io.tables.surfaces import Edges, Packed, check_size, from_grid, from_points
from hyperuq.jit.process import no_warnings
from hyperuq.settings import Raw

ESRI_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?)[ \t]+(\S+)",
    re.IGNORECASE,
)
_AXES = {
    "x": r"x|e|east(ings?)?|lon(g|gitude)?|rechtswert|(projection_)?x_?coord(inate)?|degrees?_east",
    "y": r"y|n|north(ings?)?|lat(itude)?|hochwert|(projection_)?y_?coord(inate)?|degrees?_north",
}


def axis_called(name: object) -> str:
    """x, y or nothing."""
    text = str(name).strip().lower()
    return next((axis for axis, names in _AXES.items() if re.fullmatch(names, text)), "")


def is_esri(text: str) -> bool:
    first = ESRI_LINE.match(text)
    return bool(first and ESRI_LINE.match(text, first.end()))


def read_esri(text: str) -> Packed:
    text = text if "." in text else text.replace(",", ".")
    header, end = dict[str, float](), 0
    while line := ESRI_LINE.match(text, end):
        key = line[1].lower().replace("centre", "center").removesuffix("_value")
        if key in header:
            raise InputError(f"its header gives {line[1]} twice")
        header[key], end = _numbers([line[2]])[0], line.end()

    def one_of(*keys: str) -> float:
        given = [header[key] for key in keys if key in header]
        if len(given) != 1 or not np.isfinite(given[0]):
            raise InputError(f"its header needs one number for {' or '.join(keys)}")
        return given[0]

    counts = [one_of("ncols"), one_of("nrows")]
    steps = [one_of("cellsize", "dx"), one_of("cellsize", "dy")]
    if min(*counts, *steps) <= 0 or any(count % 1 for count in counts):
        raise InputError("its header needs whole ncols and nrows and a cell size, all above 0")
    check_size(counts[0] * counts[1])
    centres, edges = [], []
    for axis, count, step in zip("xy", counts, steps, strict=True):
        low = one_of(f"{axis}llcorner", f"{axis}llcenter")
        low -= step / 2 if f"{axis}llcenter" in header else 0
        centres.append(low + step * (np.arange(count) + 0.5))
        edges.append((low, low + step * count))
    z, (columns, rows) = _numbers(text[end:].split()), map(int, counts)
    if len(z) != columns * rows:
        raise InputError(f"has {len(z):,} values, but its header says {columns} x {rows}")
    lines = text[end:].strip().split("\n")
    counts_in_lines = [len(line.split()) for line in lines]
    if rows != columns == len(lines) and set(counts_in_lines) == {rows}:
        raise InputError(f"has {columns} rows of {rows} values; are ncols and nrows swapped?")
    z[np.isclose(z, header.get("nodata", np.nan), rtol=1e-7, atol=0)] = np.nan
    first = 1 + text.count("\n", 0, len(text) - len(text[end:].lstrip()))
    numbers = np.repeat(first + np.arange(len(lines)), counts_in_lines)
    grid, numbers = (one.reshape(rows, columns)[::-1] for one in (z, numbers))
    return from_grid(centres[0], centres[1], grid, edges, numbers)


def _numbers(words: list[str]) -> Array:
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"{str(error).partition(': ')[2][:40]} is not a number") from None


def read_netcdf(path: Path, columns: Sequence[Raw] | None) -> Packed:
    """`columns` name the variables x, y and z, or z alone; a file of one grid may need none."""
    try:
        with Dataset(path.resolve()) as file:
            size = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
            if file.data_model.startswith("NETCDF3") and path.stat().st_size < size:
                raise InputError("is cut short")  # the library would read zeros
            return _surface_in(file, columns or ())
    except (OSError, RuntimeError):
        raise InputError("not a NetCDF file, or a damaged one") from None


def _surface_in(file: Dataset, columns: Sequence[Raw]) -> Packed:
    variables = {n: v for n, v in file.variables.items() if np.dtype(v.dtype).kind in "iuf"}
    if len(columns) not in (0, 1, 3) or not all(isinstance(name, str) for name in columns):
        raise InputError("`columns` must name the variables [x, y, z], or z alone")
    for name in columns:
        if name not in variables:
            raise InputError(unknown("variable", name, variables))
    *axes, z = [variables[name] for name in columns or [_only_grid(variables)]]
    check_size(z.size)
    if axes and _dimensions(axes[0]) == _dimensions(axes[1]) == _dimensions(z):
        return from_points(*(_values(one).ravel() for one in (*axes, z)))
    if len(_dimensions(z)) != 2 or not z.size:
        raise InputError(f"{z.name} is no grid: its dimensions are ({', '.join(z.dimensions)})")
    axes = axes or _axes_of(z, variables)
    order = _dimensions(axes[1]) + _dimensions(axes[0])
    if sorted(order) != sorted(_dimensions(z)) or len(_dimensions(axes[0])) != 1:
        raise InputError(f"{axes[0].name} and {axes[1].name} are not the axes of {z.name}")
    x, y = (_values(axis, as_typed=True) for axis in axes)
    edges: Edges = None
    if all(getattr(axis, "bounds", "") in variables for axis in axes):
        bounds = [_values(variables[axis.bounds], as_typed=True) for axis in axes]
        edges = [(one.min(), one.max()) for one in bounds]
    elif any(_says_cells(one.__dict__) for one in (file, *file.variables.values())):
        edges = [sorted(1.5 * at[[0, -1]] - 0.5 * at[[1, -2]]) for at in (x, y)]
    return from_grid(x, y, _values(z) if order == _dimensions(z) else _values(z).T, edges)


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


def _values(variable: Variable, as_typed: bool = False) -> Array:
    """Unpacked, with NaN for no data. `as_typed` takes single precision's 0.1 for 0.1."""
    with no_warnings():  # about a mark of another type, which the library skips
        found = variable[...]
        values = np.array(found.data.astype(str) if as_typed else found.data, float)
        values[np.ma.getmaskarray(found)] = np.nan
        if hasattr(variable, "missing_value"):
            variable.set_auto_maskandscale(False)
            marks = _numbers([str(mark) for mark in np.ravel(variable.missing_value)])
            marks = marks.astype(variable.dtype) if variable.dtype.kind == "f" else marks
            values[np.isin(variable[...], marks)] = np.nan
            variable.set_auto_maskandscale(True)
    return values.squeeze()
