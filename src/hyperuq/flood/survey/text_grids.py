"""Reading of ESRI ASCII grids and GeoClaw topography files. GDAL would read a typo in them as 0."""

import re

import numpy as np

from hyperuq.errors import InputError
from hyperuq.flood.survey.gridding import check_size, from_grid, is_among, window_of
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.io.tables.archives import MAX_BYTES
from hyperuq.io.tables.formats import HEADER_LINE, keys_first
from hyperuq.io.tables.nodata import Array
from hyperuq.io.tables.options import Edges, Options

_SYNONYMS = {"mx": "ncols", "my": "nrows", "xlower": "xllcenter", "ylower": "yllcenter"}
_SYNONYMS |= {"xll": "xllcenter", "yll": "yllcenter"}


def read_text_grid(text: str, options: Options, window: Edges) -> Surface:
    """Return an ASCII grid as a raster, cropped to the window if it exceeds the size limit."""
    if re.search(r"\dD[-+]\d", text[:5000]):  # as Fortran writes
        text = text.replace("D+", "E+").replace("D-", "E-")
    text = keys_first(text if "." in text else text.replace(",", "."))
    header, end = dict[str, Array](), 0
    while line := HEADER_LINE.match(text, end):
        key = re.sub("_?(val|value)?$", "", line[1].lower()).replace("centre", "center")
        if (key := _SYNONYMS.get(key, key)) in header:
            raise InputError(f"its header gives {line[1]} twice")
        header[key], end = _numbers(line[2].split()), line.end()

    def one_of(*keys: str, which: int = 0) -> float:
        """Return the header's value for whichever of these alternative keys it has."""
        given = [header[key] for key in keys if key in header]
        most = 1 + (keys[0] == "cellsize")
        if len(given) != 1 or len(given[0]) > most or not np.isfinite(given[0]).all():
            raise InputError(f"its header needs one number for {' or '.join(keys)}")
        return given[0][which]

    counts = [one_of("ncols"), one_of("nrows")]
    steps = [one_of("cellsize", "dx"), one_of("cellsize", "dy", which=-1)]
    if min(*counts, *steps) <= 0 or any(count % 1 for count in counts):
        raise InputError("its header needs whole ncols and nrows and a cell size, all above 0")
    if not window or counts[0] * counts[1] > MAX_BYTES / 2:
        check_size(counts[0] * counts[1])
    half_steps = []  # for each axis, the cells' faces and centres in turn
    for axis, count, step in zip("xy", counts, steps, strict=True):
        low = one_of(f"{axis}llcorner", f"{axis}llcenter")
        low -= step / 2 if f"{axis}llcenter" in header else 0
        half_steps.append(low + step * np.arange(0, count + 0.1, 0.5))
    lines, (columns, rows) = text[end:].strip().split("\n"), map(int, counts)
    parts = [_numbers(line.split()) for line in lines]
    z, lengths = np.concatenate(parts), [*map(len, parts)]
    if len(z) != columns * rows:
        raise InputError(f"has {len(z):,} values, but its header says {columns} x {rows}")
    if rows != columns == len(lines) and set(lengths) == {rows} != {1}:
        raise InputError(f"has {columns} rows of {rows} values; are ncols and nrows swapped?")
    z[np.isclose(z, header.get("nodata", [np.nan])[0], rtol=1e-7, atol=0)] = np.nan
    z[is_among(z, options.nodata)] = np.nan
    first = 1 + text.count("\n", 0, len(text) - len(text[end:].lstrip()))
    numbers = np.repeat(first + np.arange(len(lines), dtype=np.int32), lengths)
    x, y = (one[1::2] for one in half_steps)
    cuts = x_cut, y_cut = window_of(x, y, window, unless_small=True)
    grid, numbers = (one.reshape(rows, columns)[::-1][y_cut, x_cut] for one in (z, numbers))
    edges = [(f[2 * cut.start], f[2 * cut.stop]) for f, cut in zip(half_steps, cuts, strict=True)]
    return from_grid(x[x_cut], y[y_cut], grid, edges, numbers)


def _numbers(words: list[str]) -> Array:
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"{str(error).partition(': ')[2][:40]} is not a number") from None
