"""A small made-up site in UTM zone 56 south, and its files."""

import numpy as np
import rasterio
from rasterio.transform import from_origin

EAST, NORTH, UTM = 382_000.0, 6_354_000.0, "EPSG:32756"
X, Y = np.meshgrid(EAST + 1 + 2 * np.arange(20), NORTH + 1 + 2 * np.arange(15))


def ground(x, y):
    return 0.0625 * (x - EAST) + 0.03125 * (y - NORTH)


def raster(path, z=None, crs=UTM, driver="GTiff", corner=(EAST, NORTH + 30, 2, 2), **more):
    z = ground(X, Y) if z is None else z
    shape = {"width": z.shape[1], "height": len(z), "count": 1, "dtype": z.dtype}
    more = shape | {"crs": crs, "transform": from_origin(*corner)} | more
    with rasterio.open(path, "w", driver=driver, **more) as file:
        file.write(z[::-1], 1)
    return str(path)


def lake(terrain, **keys):
    return {
        "model": {"name": "shallow_water", "bed": "terrain(x, y)"},
        "data": {"terrain": terrain} | keys.pop("data", {}),
        "domain": "terrain",
        "final_time": 2,
        "uncertain": {"xi": "uniform"},
        "initial": {"surface": "1.5 + 0.1*xi", "velocity_x": 0, "velocity_y": 0},
        "scheme": {"cells": 20},
        "method": {"name": "collocation", "nodes": 3},
    } | keys
