"""Reading of ESRI ASCII grids and GeoClaw topography files. GDAL would read a typo in them as 0.

A `window` is the bounding box in which values are needed, or None for the whole grid.
"""

import re

import numpy as np

from hyperuq.errors import InputError
from hyperuq.flood.survey.gridding import check_size, from_grid, is_among, window_of
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.io.tables.archives import MAX_BYTES
from hyperuq.io.tables.formats import HEADER_LINE, keys_first
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Edges, Options

# GeoClaw's header keys, and ESRI's for the same.
_SYNONYMS = {"mx": "ncols", "my": "nrows", "xlower": "xllcenter", "ylower": "yllcenter"}
_SYNONYMS |= {"xll": "xllcenter", "yll": "yllcenter"}


def read_text_grid(text: str, options: Options, window: Edges) -> Surface:
    """Return an ASCII grid as a raster, cropped to the window if it exceeds the size limit."""
    if re.search(r"\dD[-+]\d", text[:5000]):  # as Fortran writes
        text = text.replace("D+", "E+").replace("D-", "E-")
    text = keys_first(text if "." in text else text.replace(",", "."))
    header, header_end = dict[str, Array](), 0
    while line := HEADER_LINE.match(text, header_end):
        key = re.sub("_?(val|value)?$", "", line[1].lower()).replace("centre", "center")
        if (key := _SYNONYMS.get(key, key)) in header:
            raise InputError(f"its header gives {line[1]} twice")
        header[key], header_end = _numbers(line[2].split()), line.end()

    def one_of(*keys: str, which: int = 0) -> float:
        """Return the header's value for whichever of these alternative keys it has.

        `cellsize` may have two values, for x and y, and `which` is the index of the one to take.
        """
        given = [header[key] for key in keys if key in header]
        most = 1 + (keys[0] == "cellsize")
        if len(given) != 1 or len(given[0]) > most or not np.isfinite(given[0]).all():
            raise InputError(f"its header needs one number for {' or '.join(keys)}")
        return given[0][which]

    counts = [one_of("ncols"), one_of("nrows")]
    cell_sizes = [one_of("cellsize", "dx"), one_of("cellsize", "dy", which=-1)]
    if min(*counts, *cell_sizes) <= 0 or any(count % 1 for count in counts):
        raise InputError("its header needs whole ncols and nrows and a cell size, all above 0")
    # A grid that will be cropped may be larger, if its values can fit into a text file.
    if not window or counts[0] * counts[1] > MAX_BYTES / 2:
        check_size(counts[0] * counts[1])
    faces_and_centres = []  # for each axis, the cells' faces and centres in turn
    for axis, count, cell_size in zip("xy", counts, cell_sizes, strict=True):
        low = one_of(f"{axis}llcorner", f"{axis}llcenter")
        low -= cell_size / 2 if f"{axis}llcenter" in header else 0
        faces_and_centres.append(low + cell_size * np.arange(0, count + 0.1, 0.5))
    lines, (columns, rows) = text[header_end:].strip().split("\n"), map(int, counts)
    parts = [_numbers(line.split()) for line in lines]
    z, lengths = np.concatenate(parts), [*map(len, parts)]
    if len(z) != columns * rows:
        raise InputError(f"has {len(z):,} values, but its header says {columns} x {rows}")
    if rows != columns == len(lines) and set(lengths) == {rows} != {1}:
        raise InputError(f"has {columns} rows of {rows} values; are ncols and nrows swapped?")
    z[np.isclose(z, header.get("nodata", [np.nan])[0], rtol=1e-7, atol=0)] = np.nan
    z[is_among(z, options.nodata)] = np.nan
    first_line = 1 + text.count("\n", 0, len(text) - len(text[header_end:].lstrip()))
    line_numbers = np.repeat(first_line + np.arange(len(lines), dtype=np.int32), lengths)
    x, y = (one[1::2] for one in faces_and_centres)
    cuts = x_cut, y_cut = window_of(x, y, window, unless_small=True)
    grid, line_numbers = (
        one.reshape(rows, columns)[::-1][y_cut, x_cut] for one in (z, line_numbers)
    )
    edges = [
        (f[2 * cut.start], f[2 * cut.stop]) for f, cut in zip(faces_and_centres, cuts, strict=True)
    ]
    return from_grid(x[x_cut], y[y_cut], grid, edges, line_numbers)


def _numbers(words: list[str]) -> Array:
    """Convert words to floats, and name the first that is not a number."""
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"{str(error).partition(': ')[2][:40]} is not a number") from None
