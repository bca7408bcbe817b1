"""Nodata values in grids that are stored with a scale and an offset."""

import netCDF4
import numpy as np
import pytest
import rasterio
from sites import EAST, NORTH, X, raster

from hyperuq.io.tables.table import Table


@pytest.mark.parametrize(("kind", "mark"), [("i2", -32768), ("i2", -9999), ("u2", 65535)])
def test_a_nodata_value_is_detected_before_it_is_scaled(tmp_path, kind, mark):
    stored = np.where(X == EAST + 11, mark, 500).astype(kind)
    with rasterio.open(raster(tmp_path / "a.tif", stored), "r+") as file:
        file.scales, file.offsets = [0.01], [100]
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, at in (("y", NORTH + 1 + 2 * np.arange(15)), ("x", X[0])):
            file.createDimension(name, len(at))
            file.createVariable(name, "f8", name)[:] = at
        z = file.createVariable("z", kind, ("y", "x"), fill_value=7)
        z[:] = stored
        z.scale_factor, z.add_offset = 0.01, 100
    for name in ("a.tif", "a.nc"):
        surface = Table.read({"file": str(tmp_path / name)}).surface
        np.testing.assert_allclose(surface(EAST + np.array([3, 11]), NORTH + 5), [105, np.nan])


def test_a_scaled_bed_may_pass_through_a_nodata_value(tmp_path):
    stored = (X - EAST - 10010).astype("i2")
    with rasterio.open(raster(tmp_path / "a.tif", stored), "r+") as file:
        file.scales = [0.01]
    surface = Table.read({"file": str(tmp_path / "a.tif")}).surface
    assert surface(EAST + 11, NORTH + 5) == pytest.approx(-99.99)
