"""Reading of rasters through GDAL: only the part that is needed, and never from a network.

A VRT is GDAL's XML format for a mosaic of other files. The `window` is the bounding box in which
values are needed, or None for the whole raster.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.flood.survey.declared import Declared
from hyperuq.flood.survey.gridding import from_grid, is_among, window_of
from hyperuq.flood.survey.packing import MAX_GRID_POINTS
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.io.problem.reading import read_text
from hyperuq.io.tables.archives import first_bytes
from hyperuq.io.tables.formats import TIFF
from hyperuq.io.tables.nodata import nodata_before_scaling
from hyperuq.io.tables.options import Edges, Options, Site
from hyperuq.jit.process import no_warnings
from hyperuq.settings import as_list

# Formats that hold their own values. Others refer to files or services, which may be remote.
_DRIVERS = """GTiff HFA EHdr ENVI AIG GPKG GSAG GSBG GS7BG USGSDEM SRTMHGT DTED SAGA RST RRASTER BT
GRASSASCIIGrid ZMap PCRaster GXF HF2 SIGDEM NWT_GRD Terragen Leveller GRIB JP2OpenJPEG PNG BAG"""
# GDAL's options that forbid network access, and Python code in a VRT.
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "GDAL_VRT_ENABLE_PYTHON": "NO"}
# The only elements that a VRT mosaic may have.
_VRT_TAGS = """VRTDataset SRS GeoTransform Metadata MDI VRTRasterBand NoDataValue ColorInterp
UnitType Offset Scale Description SimpleSource ComplexSource SourceFilename SourceBand NODATA
SourceProperties SrcRect DstRect ScaleOffset ScaleRatio UseMaskBand OverviewList HideNoDataValue"""


def read_raster(path: Path, options: Options, site: Site) -> tuple[Surface, Declared]:
    """Return the surface and the metadata of one band of a raster."""
    import rasterio
    from rasterio.io import DatasetReader

    drivers = ["VRT"] if _is_local_mosaic(path := path.absolute()) else _DRIVERS.split()
    try:
        with no_warnings(), rasterio.Env(**_OFFLINE), DatasetReader(path, drivers) as raster:
            band = _band(raster, options)
            return _surface(raster, band, options, site.window), _declared(raster, band)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = str(error.__cause__ or error).replace(str(path), path.name)
        raise InputError(f"is no raster that GDAL reads from a local file: {cause}") from None


def _band(raster: Any, options: Options) -> int:
    """Return the number of the band that `columns` chooses, or of the only one."""
    usual = [1] if raster.driver == "BAG" else raster.indexes  # BAG's band 2 is the uncertainty
    bands = as_list(options.columns) or usual
    if len(bands) != 1 or bands[0] not in raster.indexes:
        raise InputError(f"has {raster.count} bands; choose one by its number, as `columns: 1`")
    return bands[0]


def _declared(raster: Any, band: int) -> Declared:
    """Return a band's metadata. A colour table means that its values are categories."""
    tags = raster.tags(band)  # CF attributes, if it was converted from NetCDF
    return Declared(
        f"band {band}",
        raster.crs.to_wkt() if raster.crs else "",
        unit=raster.units[band - 1] or tags.get("units", ""),
        is_depth=tags.get("positive", "").lower() == "down",
        has_classes=raster.colorinterp[band - 1].name == "palette" or "flag_values" in tags,
    )


def _is_local_mosaic(path: Path, depth: int = 0) -> bool:
    """Tell whether a file is a VRT mosaic of local GeoTIFFs.

    Refuse any other VRT, and any sidecar file that could lead GDAL to another file or a network.
    """
    for one in path.parent.iterdir():
        extra_suffix = one.name.lower().removeprefix(path.name.lower())
        if extra_suffix in (".ovr", ".msk") and not first_bytes(one).startswith(TIFF):
            raise InputError(f"{one.name} beside it is no TIFF, and may refer to a network")
        if extra_suffix == ".aux.xml" and re.search(
            r"overview_file|&#", read_text(one, 10**7), re.I
        ):
            raise InputError(f"{one.name} beside it refers to another file; remove it")
    if not first_bytes(path).lstrip().startswith(b"<"):
        return False
    refusal = "only a plain mosaic (VRT) of local GeoTIFFs is read, and nothing from a network"
    try:
        root = ElementTree.fromstring(text := read_text(path, 10**7, named=False))
    except ElementTree.ParseError as error:
        raise InputError(f"{error}; {refusal}") from None
    if found := re.search(r"://|/vsi|<!|xmlns", text, re.IGNORECASE):
        raise InputError(f"holds {found[0]!r}; {refusal}")
    for node in root.iter():
        keys = {key.lower() for key in node.attrib} & {"subclass", "sourcefilename", "domain"}
        if node.tag not in _VRT_TAGS.split() or keys - {"domain"} or depth > 3:
            raise InputError(f"holds {node.tag} {' '.join(keys)}; {refusal}")
        if node.tag == "SourceFilename":
            name = node.text or ""
            source = (path.parent if node.get("relativeToVRT") == "1" else Path()) / name
            with within(name):
                if re.search(r"[<>]|^\w\w+:|^\s", name) or not (
                    _is_local_mosaic(source, depth + 1) or first_bytes(source).startswith(TIFF)
                ):
                    raise InputError(refusal)
    return True


def _surface(raster: Any, band: int, options: Options, window: Edges) -> Surface:
    """Read the cells of a band that the window needs, and apply its scale and offset."""
    affine = raster.transform
    if affine.is_identity:
        raise InputError("does not say where it lies: it has no origin and no cell size")
    if affine.b or affine.d:
        raise InputError("is rotated; make it north-up, as with `gdalwarp`")
    if max(raster.shape) > MAX_GRID_POINTS or np.prod(raster.block_shapes[0]) > 5 * MAX_GRID_POINTS:
        raise InputError("is stored in blocks beyond the limit of a grid's size; save it in tiles")
    x = affine.c + affine.a * (np.arange(raster.width) + 0.5)
    y = affine.f + affine.e * (np.arange(raster.height) + 0.5)
    columns, rows = window_of(x, y, window)
    part = ((rows.start, rows.stop), (columns.start, columns.stop))
    stored = raster.read(band, window=part, masked=True)
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    x, y, z = x[columns], y[rows], stored.astype(float).filled(np.nan) * scale + offset
    z[is_among(z, options.nodata) | is_among(stored.data, options.nodata)] = np.nan
    if (scale, offset) != (1, 0):
        z[nodata_before_scaling(stored)] = np.nan
    halves = abs(affine.a) / 2, abs(affine.e) / 2
    edges = [(at.min() - half, at.max() + half) for at, half in zip((x, y), halves, strict=True)]
    return from_grid(x, y, z, edges)
