"""Surveys: rasters, scattered points and polygons, with their coordinate systems.

These are the names that the rest of the library uses, through `registry.flood("survey")`.
"""

from hyperuq.flood.survey.nodata_regions import filled, nodata_regions, sampled
from hyperuq.flood.survey.polygons import Outlines, read_outlines
from hyperuq.flood.survey.reading import (
    netcdf_fields,
    point_fields,
    raster_fields,
    text_grid_fields,
)
from hyperuq.flood.survey.surfaces import Surface
from hyperuq.flood.survey.survey_warnings import projection_warnings, surface_warnings
from hyperuq.flood.survey.system_checks import check_coordinate_systems, system_of
from hyperuq.flood.survey.systems import canonical, may_be_degrees, metres_in, system, title_of

__all__ = [
    "Outlines",
    "Surface",
    "canonical",
    "check_coordinate_systems",
    "filled",
    "may_be_degrees",
    "metres_in",
    "netcdf_fields",
    "nodata_regions",
    "point_fields",
    "projection_warnings",
    "raster_fields",
    "read_outlines",
    "sampled",
    "surface_warnings",
    "system",
    "system_of",
    "text_grid_fields",
    "title_of",
]
