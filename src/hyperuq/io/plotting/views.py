"""A dataset as it is drawn: without dry land, whose `surface` is its bed, and along a cut."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.results.norms import extents_of, settings_of
from hyperuq.io.results.storage import Contents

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


def ends_of(cut: Sequence[Any]) -> np.ndarray:
    try:
        return np.array(cut, float).reshape(2, 2)
    except (TypeError, ValueError):
        raise InputError(f"cut: expected two points, [(x0, y0), (x1, y1)], not {cut!r}") from None


def along(result: Contents, cut: Sequence[Any]) -> Contents:
    """Bilinear between cell centres, a point for each cell. `x` is the distance from the start."""
    ends, extents = ends_of(cut), extents_of(result)
    if len(extents) == 1:
        raise InputError("cut: the dataset is 1-D, and only a 2-D one can be cut")
    low, high = np.transpose(extents)
    for point in ends:
        if not ((low <= point) & (point <= high)).all():
            raise InputError(
                f"cut: ({point[0]:g}, {point[1]:g}) is outside the domain, "
                f"which has x in {extents[0]} and y in {extents[1]}"
            )
    length = float(np.hypot(*(ends[1] - ends[0])))
    if length == 0:
        raise InputError("cut: its two points are the same, so it has no length")
    cells = np.array([len(result.values(axis)) for axis in "xy"])
    start, end = (ends - low) / (high - low) * cells
    count = max(2, round(np.abs(end - start).max()))
    shares = (np.arange(count) + 0.5) / count
    places = np.clip(start + np.outer(shares, end - start) - 0.5, 0, cells - 1)
    (i, j), (a, b) = places.astype(int).T, (places % 1).T
    right, above = np.minimum(i + 1, cells[0] - 1), np.minimum(j + 1, cells[1] - 1)
    variables = {name: one for name, one in result.variables.items() if name != "y"}
    for name, (dimensions, values, attributes) in result.variables.items():
        if dimensions[-2:] == ("y", "x"):
            rows = [(1 - a) * values[..., k, i] + a * values[..., k, right] for k in (j, above)]
            variables[name] = ((*dimensions[:-2], "x"), (1 - b) * rows[0] + b * rows[1], attributes)
    variables["x"] = (("x",), shares * length, {})
    variables.pop("error_estimate", None)  # it is of the whole area
    settings = settings_of(result) | {"domain": [0, length]}
    return Contents(variables, result.attrs | {"settings": json.dumps(settings)})
