"""Dry land, whose `surface` is its bed, is left out wherever a surface is drawn."""

import numpy as np

from hyperuq.results.storage import Contents

_FILM = 1e-6  # of the deepest water


def without_dry_land(result: Contents) -> Contents:
    """With the surface's means and deviations masked there, and with `bed` beside them."""
    if not {"surface_mean", "depth_mean"} <= result.variables.keys():
        return result
    dimensions, surface, _ = result.variables["surface_mean"]
    bed = surface - result.values("depth_mean")
    depths = {"": result.values("depth_mean")}
    if "surface_peak_mean" in result.variables:
        depths["_peak"] = result.values("surface_peak_mean") - bed[-1]
    if "depth_gauge_mean" in result.variables:
        depths["_gauge"] = result.values("depth_gauge_mean")
    variables = dict(result.variables, bed=(dimensions, bed, {}))
    film = _FILM * max(depth.max() for depth in depths.values())
    for kind, depth in depths.items():
        for name in variables.keys() & {f"surface{kind}_mean", f"surface{kind}_std"}:
            dimensions, values, attributes = variables[name]
            variables[name] = dimensions, np.ma.masked_where(depth <= film, values), attributes
    return Contents(variables, result.attrs)
