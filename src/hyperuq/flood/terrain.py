"""Terrain in plots: dry land is masked, and the bed is drawn as a hillshade."""

from typing import Any

import numpy as np
from matplotlib.colors import LightSource

from hyperuq.io.results.norms import extents_of, fields_of
from hyperuq.io.results.storage import Contents

_DRY_FRACTION = 1e-6  # relative to the greatest depth; a thinner film counts as dry
_MASKED = ("mean", "std", "mean_error", "std_error")  # the statistics that are masked
_LIGHTEST, _DARKEST = 0.97, 0.6  # grey levels of the hillshade


def without_dry_land(result: Contents, in_maps: bool = False) -> Contents:
    """Return the dataset with dry cells masked, and with the variable `bed` added.

    `surface` is masked because it equals the bed there. With `in_maps`, all fields are masked.
    """
    # Depths are keyed by the suffix of the variables that they mask; "" is for plain fields.
    variables, depths = dict(result.variables), {"": result.values("depth_mean")}
    if "surface_mean" in variables:
        dimensions, surface, _ = variables["surface_mean"]
        variables["bed"] = dimensions, (bed := surface - depths[""]), {}
        if "surface_peak_mean" in variables:
            depths["_peak"] = result.values("surface_peak_mean") - bed[-1]
    if "depth_peak_mean" in variables:
        depths["_peak"] = result.values("depth_peak_mean")
    if "depth_gauge_mean" in variables:
        depths["_gauge"] = result.values("depth_gauge_mean")
    dry_depth = _DRY_FRACTION * max(depth.max() for depth in depths.values())
    for suffix, depth in depths.items():
        fields = fields_of(result) if in_maps and suffix != "_gauge" else ["surface"]
        for name in variables.keys() & {f"{f}{suffix}_{one}" for f in fields for one in _MASKED}:
            dimensions, values, attributes = variables[name]
            dry = np.ma.filled(depth <= dry_depth, True)
            variables[name] = dimensions, np.ma.masked_where(dry, values), attributes
    return Contents(variables, result.attrs)


def draw_hillshade(axes: Any, result: Contents, blank: Any, placing: dict[str, Any]) -> None:
    """Draw the bed in shades of grey under a map, except in the cells of the mask `blank`.

    `placing` holds the arguments of `imshow` that position the image.
    """
    bed = result.values("bed")[-1]
    dx, dy = np.diff(extents_of(result)).ravel() / bed.shape[::-1]
    slopes = _slope(bed, dy), _slope(bed.T, dx).T
    scale = np.quantile(np.hypot(*slopes), 0.9) or 1.0  # so that a plain has relief too
    normals = np.dstack([-slopes[1] / scale, -slopes[0] / scale, np.full(bed.shape, 2.0)])
    light = normals @ LightSource().direction / np.linalg.norm(normals, axis=-1)
    grey = _DARKEST + (_LIGHTEST - _DARKEST) * light.clip(0, 0.9) / 0.9
    axes.imshow(np.ma.masked_where(blank, grey), cmap="gray", vmin=0, vmax=1, zorder=-1, **placing)


def _slope(bed: np.ndarray, step: float) -> np.ndarray:
    """Return the bed's derivative along the first axis, or 0 where masked cells hide it."""
    return np.nan_to_num(np.gradient(np.ma.filled(bed, np.nan), step, axis=0))
