"""Readers for a problem's data files: text tables, workbooks, rasters, NetCDF and polygons."""
