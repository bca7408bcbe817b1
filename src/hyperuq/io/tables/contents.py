"""Recognition of a data file's format, and the choice of its reader."""

from datetime import datetime
from pathlib import Path

from hyperuq.errors import InputError, within
from hyperuq.io.results.storage import is_netcdf
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.formats import is_raster, is_text_grid
from hyperuq.io.tables.options import Options, Site
from hyperuq.io.tables.text.columns import BAD_COLUMNS, choose
from hyperuq.io.tables.text.raw_tables import RawTable
from hyperuq.io.tables.text.series import read_series
from hyperuq.io.tables.text.sources import text_in
from hyperuq.registry import flood
from hyperuq.settings import Keys, as_list


def read_contents(path: Path, options: Options, site: Site, start: datetime | None) -> Keys:
    """Read a data file of any supported format, and return the attributes of its Table.

    `site` gives the problem's domain and unit of length. `start` is the date of t = 0, if the
    problem has one.
    """
    if not isinstance(as_list(options.columns) or [], list | tuple):
        raise InputError(f"{path}: {BAD_COLUMNS}")
    if options.polygons or path.suffix.lower() == ".geojson":
        return flood("survey").read_outlines(path, options)
    with within(str(path)), unpacked(path, options.member) as file:
        # The second path is that of the archive, beside which sidecar files may lie.
        source = (file, path), options, site
        if is_raster(file):
            return flood("survey").raster_fields(*source)
        if is_netcdf(file):
            return flood("survey").netcdf_fields(*source)
        if is_text_grid(text := text_in(file, options)):
            return flood("survey").text_grid_fields(*source, text)
        choice = choose(table := RawTable(text, options), as_list(options.columns))
        if len(choice.columns) == 2:  # a coordinate and a value; three are x, y and z
            return read_series(table, choice, start)
        return flood("survey").point_fields(*source, table, choice, start)
