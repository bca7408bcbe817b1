"""Parts of a 2-D dataset: the 1-D profile along a cut, and the cells within a box."""

import json
from collections.abc import Sequence

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.results.norms import extents_of, settings_of
from hyperuq.io.results.storage import Contents

Cut = Sequence[float] | Sequence[Sequence[float]]  # two points, or their four coordinates


def ends_of(cut: Cut, key: str = "cut") -> np.ndarray:
    """Return the two points as a 2 x 2 array. `key` names the option in an error message."""
    try:
        return np.array(cut, float).reshape(2, 2)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected two points, [(x0, y0), (x1, y1)], not {cut!r}") from None


def along(result: Contents, cut: Cut) -> Contents:
    """Return the 1-D dataset along a cut, with `x` as the distance from its start.

    Values are interpolated bilinearly between cell centres, at about one point for each cell.
    """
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
    fractions = (np.arange(count) + 0.5) / count
    positions = np.clip(start + np.outer(fractions, end - start) - 0.5, 0, cells - 1)
    (i, j), (a, b) = positions.astype(int).T, (positions % 1).T
    right, above = np.minimum(i + 1, cells[0] - 1), np.minimum(j + 1, cells[1] - 1)
    variables = {name: one for name, one in result.variables.items() if name != "y"}
    for name, (dimensions, values, attributes) in result.variables.items():
        if dimensions[-2:] == ("y", "x"):
            rows = [(1 - a) * values[..., k, i] + a * values[..., k, right] for k in (j, above)]
            variables[name] = ((*dimensions[:-2], "x"), (1 - b) * rows[0] + b * rows[1], attributes)
    variables["x"] = (("x",), fractions * length, result.variables["x"][2])
    variables.pop("error_estimate", None)  # it holds only for the whole domain
    settings = settings_of(result) | {"domain": [0, length]}
    return Contents(variables, result.attrs | {"settings": json.dumps(settings)})


def within_box(result: Contents, corners: Cut) -> Contents:
    """Return the dataset restricted to the cells that a box meets, and to the gauges in them."""
    box, extents = np.sort(ends_of(corners, "extent"), axis=0).T, extents_of(result)
    if len(extents) == 1:
        raise InputError("extent: the dataset is 1-D, and only a map has an extent")
    indices, domain = dict[str, np.ndarray](), {}
    for axis, (low, high), (start, end) in zip("xy", box, extents, strict=True):
        faces = np.linspace(start, end, len(result.values(axis)) + 1)
        indices[axis] = cells = np.flatnonzero((faces[1:] > low) & (faces[:-1] < high))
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
        indices["gauge"] = np.flatnonzero(((low <= places) & (places <= high)).all(axis=1))
    variables = {}
    for name, (dimensions, values, attributes) in result.variables.items():
        for axis in indices.keys() & {*dimensions}:
            values = values.take(indices[axis], dimensions.index(axis))
        if values.size and name != "error_estimate":  # which holds only for the whole domain
            variables[name] = dimensions, values, attributes
    return Contents(variables, result.attrs | {"settings": json.dumps(settings)})
