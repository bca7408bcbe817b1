"""What a map shows beside its values: dry land, walls, gauges and coordinates."""

from typing import Any

import numpy as np
from matplotlib.artist import setp
from matplotlib.colors import LightSource, ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from hyperuq.io.plotting.fonts import plain
from hyperuq.io.results.norms import extents_of, fields_of, settings_of
from hyperuq.io.results.storage import Contents

_FILM = 1e-6  # of the deepest water; less counts as dry
_MASKED = ("mean", "std", "mean_error", "std_error")
_WALL, _LIGHTEST, _DARKEST = "#4A3B32", 0.97, 0.6


def without_dry_land(result: Contents, in_maps: bool = False) -> Contents:
    """There `surface` is the bed, so it is masked, as all fields are in maps. It adds `bed`."""
    if "depth_mean" not in result.variables:
        return result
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
    film = _FILM * max(depth.max() for depth in depths.values())
    for kind, depth in depths.items():
        fields = fields_of(result) if in_maps and kind != "_gauge" else ["surface"]
        for name in variables.keys() & {f"{f}{kind}_{one}" for f in fields for one in _MASKED}:
            dimensions, values, attributes = variables[name]
            dry = np.ma.filled(depth <= film, True)
            variables[name] = dimensions, np.ma.masked_where(dry, values), attributes
    return Contents(variables, result.attrs)


def draw_ground(axes: Any, result: Contents, placing: dict[str, Any]) -> None:
    """Shaded terrain under the values, and walls over them. `placing` is for `imshow`."""
    if "bed" in result.variables:
        bed = result.values("bed")[-1]
        dx, dy = np.diff(extents_of(result)).ravel() / bed.shape[::-1]
        slopes = _slope(bed, dy), _slope(bed.T, dx).T
        steep = np.quantile(np.hypot(*slopes), 0.9) or 1.0  # so that a plain has relief too
        normals = np.dstack([-slopes[1] / steep, -slopes[0] / steep, np.full(bed.shape, 2.0)])
        light = normals @ LightSource().direction / np.linalg.norm(normals, axis=-1)
        grey = _DARKEST + (_LIGHTEST - _DARKEST) * light.clip(0, 0.9) / 0.9
        axes.imshow(grey, cmap="gray", vmin=0, vmax=1, zorder=-1, **placing)
    if "solid" in result.variables:
        solid = np.ma.masked_equal(result.values("solid"), 0)
        axes.imshow(solid, cmap=ListedColormap([_WALL]), interpolation="nearest", **placing)


def _slope(bed: np.ndarray, step: float) -> np.ndarray:
    return np.nan_to_num(np.gradient(np.ma.filled(bed, np.nan), step, axis=0))


def write_coordinates(axes: Any, result: Contents) -> None:
    """Those of a survey have many digits, which are all shown."""
    if np.abs(extents_of(result)).max() >= 1e4:
        axes.ticklabel_format(style="plain", useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4, 5, 10]))
        axes.tick_params(labelsize=6.5)
        if np.divide(*np.diff(extents_of(result)).ravel()) < 2:
            axes.tick_params("y", labelrotation=90)
            setp(axes.get_yticklabels(), va="center")


def mark_gauges(axes: Any, result: Contents, named: bool) -> None:
    if "gauge" not in result.variables:
        return
    halo = [withStroke(linewidth=1.5, foreground="white")]
    for name, place in settings_of(result)["gauges"].items():
        dot = {"color": "white", "edgecolors": "black", "linewidths": 0.6, "clip_on": False}
        axes.scatter(*place, s=10 if named else 5, **dot)
        beside = {"xytext": (3, 3), "textcoords": "offset points", "in_layout": False}
        if named:
            axes.annotate(plain(name), place, fontsize=6, path_effects=halo, **beside)
