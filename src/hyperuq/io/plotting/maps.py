"""Maps of 2-D datasets: which there are, their colour scales, and how one is drawn."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from hyperuq.errors import InputError, unknown
from hyperuq.io.plotting.annotations import draw_ground, write_coordinates
from hyperuq.io.plotting.panels import labelled, unit_of
from hyperuq.io.results.norms import extents_of, fields_of, final, latest, subjects_of
from hyperuq.io.results.storage import Contents

Scale = dict[str, Any]  # Matplotlib's `cmap` and `norm`
SMALLEST_THETA = 1e-5  # where the logarithmic scale starts; a smaller one is drawn as this
_DARK, _FAINT = 1e-6, 1e-2  # relative to the largest value: negligible, and hard to see
_MAX_ASPECT_RATIO = 20  # the aspect ratio beyond which a map is not drawn to scale
_MOST_INPUTS = 4  # that get a map of their Sobol index
_WATER = LinearSegmentedColormap.from_list(  # a thin film of rain lets the ground show
    "water",
    [(0, "#9CD6F070"), (0.02, "#A8DAF0"), (0.33, "#3D9BD6"), (0.67, "#14509E"), (1, "#0A1650")],
)
_ON_TERRAIN = {"std": "YlOrRd", "share": "YlGnBu"}  # light for small values, and unlike walls


class Map(NamedTuple):
    """One map to draw: its variable in the dataset, its title, and its values [y, x]."""

    variable: str
    title: str
    kind: str  # see `colours`
    values: np.ndarray


def colours(kind: str, arrays: Sequence[np.ndarray]) -> Scale:
    """Return one colour scale for all the arrays.

    `kind` is "mean", "depth", "std", "theta", or "share" for values between 0 and 1, such as
    probabilities and Sobol indices.
    """
    shown = [one for one in arrays if np.ma.count(one)] or [np.zeros(1)]
    low, high = min(one.min() for one in shown), max(one.max() for one in shown)
    if kind == "theta":
        high = max(high, 10 * SMALLEST_THETA)
        return {"cmap": "viridis_r", "norm": LogNorm(SMALLEST_THETA, high)}
    if kind == "share":
        return {"cmap": "cividis", "norm": Normalize(0, 1)}
    if kind == "depth":
        return {"cmap": _WATER, "norm": Normalize(0, high or 1)}
    palette = "magma" if kind == "std" else "viridis"
    if low >= 0 and _mostly_faint(arrays, high):
        return {"cmap": palette, "norm": LogNorm(max(low, _DARK * high), high, clip=True)}
    if kind == "std":
        return {"cmap": palette, "norm": Normalize(0, high or 1)}
    size = max(-low, high)
    if min(-low, high) > 0.1 * size:  # both signs matter
        return {"cmap": "coolwarm", "norm": Normalize(-size, size)}
    margin = 0 if high - low > 1e-12 * size else 0.05 * size or 1  # hide round-off
    return {"cmap": palette, "norm": Normalize(low - margin, high + margin)}


def _mostly_faint(arrays: Sequence[np.ndarray], high: float) -> bool:
    """Tell whether a linear scale would hide most nonzero values, as around a source of light."""
    lit, bright = (
        sum(np.mean(np.ma.filled(one > level * high, False)) for one in arrays) / len(arrays)
        for level in (_DARK, _FAINT)
    )
    return lit > 0.5 and bright < lit / 2


def draw_map(axes: Any, result: Contents, values: np.ndarray, kind: str, scale: Scale) -> None:
    """Draw values[y, x] with a colour bar. Maps to be compared share a `scale` from `colours`."""
    if kind == "theta":
        values = np.ma.masked_where(values == 0, np.maximum(values, SMALLEST_THETA))
    extent, stretch = np.ravel(extents_of(result)), drawn_shape(result)[1]
    placing = {"origin": "lower", "extent": extent, "aspect": stretch}
    if "bed" in result.variables and kind in _ON_TERRAIN:
        scale = scale | {"cmap": _ON_TERRAIN[kind]}
    image = axes.imshow(values, **placing, **scale)
    draw_ground(axes, result, placing)
    x, y = (labelled(f"${axis}$", unit_of(result, axis)) for axis in "xy")
    axes.set(xlabel=x + " (not to scale)" * (stretch != 1), ylabel=y)
    write_coordinates(axes, result)
    axes.spines[:].set_visible(True)
    inches = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
    beside = blended_transform_factory(inches, axes.transAxes)  # as tall as the map, of any shape
    axes.figure.colorbar(image, cax=axes.inset_axes([0.08, 0, 0.09, 1], transform=beside))


def drawn_shape(result: Contents) -> tuple[float, float]:
    """Return a map's height over its width as drawn, and the factor by which y is stretched.

    That factor is 1, except for a very narrow domain.
    """
    width, height = np.diff(extents_of(result)).ravel().tolist()
    shape = min(max(height / width, 1 / _MAX_ASPECT_RATIO), _MAX_ASPECT_RATIO)
    return shape, shape / (height / width)


def _without_dry_zeros(result: Contents, values: np.ndarray) -> np.ndarray:
    """Mask the values that are zero in dry cells, so that the terrain shows there."""
    if "bed" not in result.variables or "depth_mean" not in result.variables:
        return values
    dry = np.ma.getmaskarray(latest(result, "depth_mean"))
    return np.ma.masked_where(dry & np.ma.filled(values == 0, True), values)


def maps_of(result: Contents, field: str, beside: list[str]) -> Iterator[Map]:
    """Yield the maps of a field or a quantity, and the means of the quantities `beside` it."""
    variables, std = result.variables, final(result, field, "std")
    mean_kind = "depth" if field == "depth" else "mean"
    wanted = [
        (f"mean of {field}", mean_kind, f"{field}_mean"),
        (f"standard deviation of {field}", "std", f"{field}_std"),
        (f"mean of the peak of {field}", mean_kind, f"{field}_peak_mean"),
        (f"standard deviation of the peak of {field}", "std", f"{field}_peak_std"),
        (f"numerical error of the mean of {field}", "std", f"{field}_mean_error"),
        (f"numerical error of the peak of {field}", "std", f"{field}_peak_mean_error"),
        *((f"mean of {name}", "mean", f"{name}_mean") for name in beside),
    ]
    if "bed" in variables and field != "surface" and field in fields_of(result):
        wanted.append(("mean of surface", "mean", "surface_mean"))
    for title, kind, name in wanted:
        if "y" in variables.get(name, [()])[0]:
            values = _without_dry_zeros(result, latest(result, name))
            yield Map(name, labelled(title, unit_of(result, name)), kind, values)
    for prefix, subject in ((field, field), (f"{field}_peak", f"peak of {field}")):
        if (name := f"{prefix}_exceedance") in variables:
            thresholds = result.values(f"{field}_threshold")
            for threshold, values in zip(thresholds, latest(result, name), strict=True):
                title = f"probability of {subject} above {threshold:.12g}"
                yield Map(name, title, "share", _without_dry_zeros(result, values))
    if (name := f"{field}_sobol_total") in variables:
        total = latest(result, name)
        for i in np.sort(np.argsort(-(total * std**2).sum(axis=(1, 2)))[:_MOST_INPUTS]):
            title = f"total Sobol index of {result.values('input')[i]}"
            yield Map(name, title, "share", _without_dry_zeros(result, total[i]))
    if "theta" in variables:
        largest = np.ma.filled(result.values("theta")[1:], 0).max(axis=0, initial=0)
        yield Map("theta", "largest θ after the first step\n(white: not limited)", "theta", largest)


def maps_named(result: Contents, name: str) -> list[Map]:
    """Return the maps of one variable, such as depth_peak_std. `_mean` may be left out."""
    mapped = [one for one in subjects_of(result) if "y" in result.variables[f"{one}_mean"][0]]
    every = {
        (one.variable, one.title): one for field in mapped for one in maps_of(result, field, [])
    }
    if found := [one for one in every.values() if one.variable in (name, f"{name}_mean")]:
        return found
    known = {variable.removesuffix("_mean") for variable, _ in every}
    raise InputError(unknown("field", name, {*subjects_of(result), *known}))
