"""Parts of a two-dimensional dataset: a cut along a line, and a box."""

import json
from collections.abc import Sequence

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.results.norms import extents_of, settings_of
from hyperuq.io.results.storage import Contents

Cut = Sequence[float] | Sequence[Sequence[float]]  # two points, or their four coordinates


def ends_of(cut: Cut, key: str = "cut") -> np.ndarray:
    try:
        return np.array(cut, float).reshape(2, 2)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected two points, [(x0, y0), (x1, y1)], not {cut!r}") from None


def along(result: Contents, cut: Cut) -> Contents:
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
    variables["x"] = (("x",), shares * length, result.variables["x"][2])
    variables.pop("error_estimate", None)  # it is of the whole area
    settings = settings_of(result) | {"domain": [0, length]}
    return Contents(variables, result.attrs | {"settings": json.dumps(settings)})


def within_box(result: Contents, corners: Cut) -> Contents:
    """Return the cells that a box meets, and the gauges among them."""
    box, extents = np.sort(ends_of(corners, "extent"), axis=0).T, extents_of(result)
    if len(extents) == 1:
        raise InputError("extent: the dataset is 1-D, and only a map has an extent")
    parts, domain = dict[str, np.ndarray](), {}
    for axis, (low, high), (start, end) in zip("xy", box, extents, strict=True):
        faces = np.linspace(start, end, len(result.values(axis)) + 1)
        parts[axis] = cells = np.flatnonzero((faces[1:] > low) & (faces[:-1] < high))
        if len(cells) < 2:
            raise InputError(
                f"extent: {axis} from {low:.10g} to {high:.10g} meets under two cells; the domain "
                f"has x in {extents[0]} and y in {extents[1]}, and the order is X0 Y0 X1 Y1"
            )
        domain[axis] = [faces[cells[0]], faces[cells[-1] + 1]]
    settings = settings_of(result) | {"domain": domain}
    if "gauge" in result.variables:
        places = np.array([settings["gauges"][name] for name in result.values("gauge").tolist()])
        low, high = np.transpose([*domain.values()])
        parts["gauge"] = np.flatnonzero(((low <= places) & (places <= high)).all(axis=1))
    variables = {}
    for name, (dimensions, values, attributes) in result.variables.items():
        for axis in parts.keys() & {*dimensions}:
            values = values.take(parts[axis], dimensions.index(axis))
        if values.size and name != "error_estimate":  # which is of the whole area
            variables[name] = dimensions, values, attributes
    return Contents(variables, result.attrs | {"settings": json.dumps(settings)})
