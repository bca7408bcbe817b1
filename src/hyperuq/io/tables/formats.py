"""Recognition of the file formats that hold a grid of values in x and y."""

import re
from pathlib import Path

from hyperuq.io.tables.archives import first_bytes

TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # magic bytes of TIFF and BigTIFF
_TEXT = (".csv", ".tsv", ".txt", ".asc", ".xyz")
# The header of an ESRI or GeoClaw ASCII grid.
_KEY = r"ncols|nrows|m[xy]|[xy]ll(?:corner|center|centre)?|[xy]lower|cellsize|d[xy]"
_KEY += r"|nodata_?(?:value|val)?"
HEADER_LINE = re.compile(rf"\s*({_KEY})[ \t]+(\S+(?:[ \t]+[\d.]\S*(?=[ \t]*\n))?)", re.IGNORECASE)
_VALUE_FIRST = re.compile(rf"^[ \t]*([-+.\d]\S*(?:[ \t]+[\d.]\S*)?)[ \t]+({_KEY})\b.*", re.I | re.M)


def is_raster(path: Path) -> bool:
    """Tell whether GDAL should read a file, from its first bytes and its extension.

    ESRI and GeoClaw ASCII grids do not count, as text_grids.py checks them more strictly.
    """
    head, suffix = first_bytes(path), path.suffix.lower()
    if head.startswith(b"\x89HDF"):
        return suffix == ".bag"  # any other is NetCDF
    # TIFF, Surfer's and GRASS's ASCII grids, or the XML of a VRT mosaic.
    if head.startswith((*TIFF, b"DSAA", b"north:")) or head.lstrip().startswith(b"<"):
        return True
    if re.match(rb"\[general\]|(!.*\n)*@.*, *GRID *,", head):  # R's raster, and ZMap
        return True
    # Text, perhaps with the byte order mark of UTF-16, a zip archive or classic NetCDF.
    if suffix in (*_TEXT, ".nc") or head.startswith((b"\xff\xfe", b"\xfe\xff", b"PK", b"CDF")):
        return False
    if suffix in (".tif", ".tiff", ".gxf", ".zmap") or (suffix == ".dem" and b"\n" not in head):
        return True
    is_utf16 = re.fullmatch(rb"\0?([\t-~]\0)*[\t-~]?", head)
    is_binary = bool(re.search(rb"[\0-\x08]", head))
    return is_binary and (path.with_suffix(".hdr").exists() or not is_utf16)


def keys_first(text: str) -> str:
    """Rewrite GeoClaw's header lines `value key` in ESRI's order, `key value`."""
    return _VALUE_FIRST.sub(r"\2 \1", text[:1000]) + text[1000:]


def is_text_grid(text: str) -> bool:
    """Tell whether a text begins with two header lines of an ASCII grid."""
    first = HEADER_LINE.match(start := keys_first(text[:1000]))
    return bool(first and HEADER_LINE.match(start, first.end()))
