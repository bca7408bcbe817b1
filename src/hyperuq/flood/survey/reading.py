"""Reading of the files that hold a function of x and y.

Each reader returns the "fields" of a Table, which are its attributes as a dict. `paths` are the
file itself, and the archive that it was unpacked from or else the file again. `site` gives the
problem's domain and unit of length.
"""

from datetime import datetime
from pathlib import Path

from hyperuq.errors import InputError, all_of
from hyperuq.flood.survey.declared import Declared, axis_factor
from hyperuq.flood.survey.gridding import from_points
from hyperuq.flood.survey.netcdf import read_netcdf
from hyperuq.flood.survey.rasters import read_raster
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.flood.survey.systems import (
    DEGREES,
    check_stated,
    declared_system,
    seems_in_degrees,
    vertical_axis,
)
from hyperuq.flood.survey.text_grids import read_text_grid
from hyperuq.io.results.checksum import verify_checksum
from hyperuq.io.tables.options import CHOOSE_TWO, Options, Site
from hyperuq.io.tables.text.columns import Choice, described, unit_of
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.values import read
from hyperuq.settings import Keys

_TEXT_ONLY_KEYS = ("header_row", "decimal", "thousands", "date_format")
Paths = tuple[Path, Path]


def raster_fields(paths: Paths, options: Options, site: Site) -> Keys:
    """Read a raster through GDAL, and return its Table's fields."""
    _refuse_keys(options, "a raster", *_TEXT_ONLY_KEYS, "encoding")
    return _surface_fields(*read_raster(paths[0], options, site), options, *paths)


def netcdf_fields(paths: Paths, options: Options, site: Site) -> Keys:
    """Read a grid or points from a NetCDF file, and return its Table's fields."""
    _refuse_keys(options, "NetCDF", *_TEXT_ONLY_KEYS, "encoding")
    verify_checksum(paths[0])  # it may be an earlier result
    return _surface_fields(*read_netcdf(paths[0], options, site), options, *paths)


def text_grid_fields(paths: Paths, options: Options, site: Site, text: str) -> Keys:
    """Read the text of an ESRI or GeoClaw ASCII grid, and return its Table's fields."""
    _refuse_keys(options, "an ESRI grid", "columns", "header_row", "thousands", "date_format")
    surface = read_text_grid(text, options, site.window)
    return _surface_fields(surface, Declared("an ESRI grid"), options, *paths)


def point_fields(
    paths: Paths,
    options: Options,
    site: Site,
    table: RawTable,
    choice: Choice,
    start: datetime | None,
) -> Keys:
    """Read three columns of a text table as points (x, y, z), and return its Table's fields."""
    try:
        found = _read_points(table, choice, site, start)
    except InputError as error:
        other = f". That is as x, y, z; in one coordinate it {CHOOSE_TWO}"
        raise InputError(f"{error}{'' if options.columns else other}") from None
    return _surface_fields(*found, options, *paths)


def _refuse_keys(options: Options, kind: str, *keys: str) -> None:
    """Refuse any of these options that the user gives, as they do not apply to this `kind`."""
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
