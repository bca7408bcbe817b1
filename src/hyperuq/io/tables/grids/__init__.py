"""Readers and interpolation for 2-D data: rasters, NetCDF, ASCII grids and scattered points."""
