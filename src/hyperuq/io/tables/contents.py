"""Recognition of a data file's format, and conversion of its contents to a Table's fields."""

from datetime import datetime
from pathlib import Path

from hyperuq.errors import InputError, within
from hyperuq.io.results.checksum import verify_checksum
from hyperuq.io.results.storage import is_netcdf
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.grids.declared import Declared, Site, axis_factor
from hyperuq.io.tables.grids.gridding import from_points
from hyperuq.io.tables.grids.netcdf import read_netcdf
from hyperuq.io.tables.grids.rasters import is_raster, read_raster
from hyperuq.io.tables.grids.text_grids import is_text_grid, read_text_grid
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.polygons import read_outlines
from hyperuq.io.tables.surfaces import Surface
from hyperuq.io.tables.systems import (
    DEGREES,
    check_stated,
    declared_system,
    seems_in_degrees,
    vertical_axis,
)
from hyperuq.io.tables.text.columns import (
    BAD_COLUMNS,
    CHOOSE_TWO,
    Choice,
    choose,
    described,
    unit_of,
)
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.series import read_series
from hyperuq.io.tables.text.sources import text_in
from hyperuq.io.tables.text.values import all_of, read
from hyperuq.settings import Keys, as_list

_TEXT_ONLY_KEYS = ("header_row", "decimal", "thousands", "date_format")


def read_contents(path: Path, options: Options, site: Site, start: datetime | None) -> Keys:
    """Read a data file of any supported format, and return the fields of its Table.

    `start` is the date of t = 0, if the problem has one.
    """
    if not isinstance(as_list(options.columns) or [], list | tuple):
        raise InputError(f"{path}: {BAD_COLUMNS}")
    if options.polygons or path.suffix.lower() == ".geojson":
        return read_outlines(path, options)
    with within(str(path)), unpacked(path, options.member) as file:
        found = _read_file(file, options, site, start)
        return found if isinstance(found, dict) else _surface_fields(*found, options, file, path)


def _read_file(
    path: Path, options: Options, site: Site, start: datetime | None
) -> Keys | tuple[Surface, Declared]:
    """Return the fields of a 1-D Table, or a 2-D surface with the metadata of its file."""
    if is_raster(path):
        _refuse_keys(options, "a raster", *_TEXT_ONLY_KEYS, "encoding")
        return read_raster(path, options, site)
    if is_netcdf(path):
        _refuse_keys(options, "NetCDF", *_TEXT_ONLY_KEYS, "encoding")
        verify_checksum(path)  # it may be an earlier result
        return read_netcdf(path, options, site)
    if is_text_grid(text := text_in(path, options)):
        _refuse_keys(options, "an ESRI grid", "columns", "header_row", "thousands", "date_format")
        return read_text_grid(text, options, site.window), Declared("an ESRI grid")
    choice = choose(table := RawTable(text, options), as_list(options.columns))
    if len(choice.columns) == 2:
        return read_series(table, choice, start)
    try:
        return _read_points(table, choice, site, start)
    except InputError as error:
        other = f". That is as x, y, z; in one coordinate it {CHOOSE_TWO}"
        raise InputError(f"{error}{'' if options.columns else other}") from None


def _refuse_keys(options: Options, kind: str, *keys: str) -> None:
    for key in (key for key in keys if getattr(options, key) is not None):
        raise InputError(f"is {kind}, which takes no `{key}`")


def _read_points(
    table: RawTable, choice: Choice, site: Site, start: datetime | None
) -> tuple[Surface, Declared]:
    """Read three columns as points (x, y, z), with x and y converted to the problem's unit."""
    found, units = read(table, choice, start), [unit_of(table, choice, i) for i in choice.columns]
    (x, y, z), factors = found.values, [axis_factor(unit, site) for unit in units[:2]]
    surface = from_points(x * factors[0], y * factors[1], z, found.lines)
    selection = described(choice, len(z)) + f", converted from {units[0]}" * (factors[0] != 1)
    return surface, Declared(selection, "", tuple(choice.names[:2]), units[2], note=found.note)


def _surface_fields(surface: Surface, declared: Declared, options: Options, *paths: Path) -> Keys:
    """Return the fields of a 2-D Table: its coordinate system, and the unit and sign of z."""
    crs, (x, y) = declared_system(declared.crs, options.crs, *paths), surface.lines()
    note = check_stated(options.crs, crs, x, y) if options.crs else ""
    unit, is_depth = vertical_axis(crs)
    return {
        "surface": surface,
        "crs": options.crs or crs or DEGREES * seems_in_degrees(x, y, declared.axis_names) or None,
        "unit": declared.unit or unit,
        "is_depth": declared.is_depth or is_depth or None,
        "interpolation": options.interpolation or ("nearest" if declared.has_classes else None),
        "selection": declared.selection,
        "note": all_of(declared.note, note),
    }
