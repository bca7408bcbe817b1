"""Two-dimensional datasets as maps, side by side on shared colour scales."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from hyperuq.io.plotting.panels import Layers, Measured, error_note, gauge_panels, labelled, unit_of
from hyperuq.io.plotting.quantities import quantity_panels
from hyperuq.io.plotting.style import WIDTH, Line, ShownFigure, plain
from hyperuq.io.plotting.terrain import draw_ground, mark_gauges, write_coordinates
from hyperuq.io.results.norms import extents_of, fields_of, final, latest
from hyperuq.io.results.storage import Contents

Scale = dict[str, Any]  # Matplotlib's `cmap` and `norm`
SMALLEST_THETA = 1e-5  # where the logarithmic scale starts; a smaller one is drawn as this
_DARK, _FAINT = 1e-6, 1e-2  # of the largest value: what counts as unlit, and as hard to see
_THINNEST = 20  # the ratio of the sides beyond which a map is not to scale
_TALLEST_INCHES, _MOST_INPUTS = 4.5, 4  # of one map; that get a map of their Sobol index
_WATER = LinearSegmentedColormap.from_list(  # a film of rain lets the ground show
    "water",
    [(0, "#9CD6F070"), (0.02, "#A8DAF0"), (0.33, "#3D9BD6"), (0.67, "#14509E"), (1, "#0A1650")],
)
_ON_TERRAIN = {"std": "YlOrRd", "share": "YlGnBu"}  # light where little, and unlike walls


def colours(kind: str, arrays: Sequence[np.ndarray]) -> Scale:
    """One scale for all the arrays, of the kind mean, depth, std, share or theta."""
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
    margin = 0 if high - low > 1e-12 * size else 0.05 * size or 1  # rounding is no pattern
    return {"cmap": palette, "norm": Normalize(low - margin, high + margin)}


def _mostly_faint(arrays: Sequence[np.ndarray], high: float) -> bool:
    """Whether a linear scale would hide most of what there is, as around a source of light."""
    lit, bright = (
        sum(np.mean(np.ma.filled(one > level * high, False)) for one in arrays) / len(arrays)
        for level in (_DARK, _FAINT)
    )
    return lit > 0.5 and bright < lit / 2


def draw_map(axes: Any, result: Contents, values: np.ndarray, kind: str, scale: Scale) -> None:
    """Values [y, x] with a colour bar. Maps to be compared share a `scale` of `colours`."""
    if kind == "theta":
        values = np.ma.masked_where(values == 0, np.maximum(values, SMALLEST_THETA))
    extent, stretch = np.ravel(extents_of(result)), _shape(result)[1]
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


def _shape(result: Contents) -> tuple[float, float]:
    """Height over width as drawn, and the stretch of y, which only a sliver of a domain gets."""
    width, height = np.diff(extents_of(result)).ravel().tolist()
    shape = min(max(height / width, 1 / _THINNEST), _THINNEST)
    return shape, shape / (height / width)


def map_figure(layers: Layers, field: str, measured: Measured, beside: list[str]) -> Figure:
    alike: dict[tuple[str, str], list[tuple[Contents, Line, np.ndarray]]] = {}
    for result, line in layers:
        for title, kind, values in _maps(result, field, beside):
            alike.setdefault((title, kind), []).append((result, line, values))
    gauges = list(gauge_panels(layers, field, measured)) if field in fields_of(layers[0][0]) else []
    gauges += quantity_panels(layers, beside)
    count, shape = sum(map(len, alike.values())), max(_shape(result)[0] for result, _ in layers)
    columns = 1 if shape < 0.45 else 2 if shape < 1.8 else min(count, 4)
    if columns > 1 and len(layers) > 2:
        columns = min(len(layers), 4)
    rows, gauge_rows = -(-count // columns), -(-len(gauges) // 2)
    width = WIDTH * max(1, columns / (2 if shape < 1.8 else 2.8))
    notes = any("error_estimate" in result.variables for result, _ in layers)
    height = min((width / columns - 1.3) * shape, _TALLEST_INCHES) + 0.7 + 0.15 * notes
    figure = ShownFigure((width, 0.4 + rows * height + 2.4 * gauge_rows), layout="constrained")
    heights = [height] * rows + [2.2] * gauge_rows
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    places = iter(grid[:rows].subgridspec(rows, columns))  # type: ignore[call-overload]
    for order, ((title, kind), maps) in enumerate(alike.items()):
        scale = colours(kind, [values for *_, values in maps])
        for result, line, values in maps:
            axes = figure.add_subplot(next(places))
            draw_map(axes, result, values, kind, scale)
            heading = [line["label"]] * (len(layers) > 1) + [plain(title)]
            note = error_note([(result, line)], field, order) if order < 2 else ""
            note = note.replace("\n", " ") if columns == 1 else note.partition(" (")[0]
            text = (": " if columns == 1 else "\n").join(heading)
            axes.set_title(f"{text}\n{' '.join(note.split())}".rstrip(), fontsize=7.5)
            mark_gauges(axes, result, named=order == 0)
    if gauges:
        below = grid[rows:].subgridspec(gauge_rows, min(2, len(gauges)))
        for place, panel in enumerate(gauges):
            panel(figure.add_subplot(below[place]))
    return figure


def _on_land(result: Contents, values: np.ndarray) -> np.ndarray:
    """Over a bed, nothing is drawn where it is dry and there is nothing to show."""
    if "bed" not in result.variables or "depth_mean" not in result.variables:
        return values
    dry = np.ma.getmaskarray(latest(result, "depth_mean"))
    return np.ma.masked_where(dry & np.ma.filled(values == 0, True), values)


def _maps(result: Contents, field: str, beside: list[str]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Title, kind and values."""
    has, std = result.variables, final(result, field, "std")
    usual = "depth" if field == "depth" else "mean"
    wanted = [
        (f"mean of {field}", usual, f"{field}_mean"),
        (f"standard deviation of {field}", "std", f"{field}_std"),
        (f"mean of the peak of {field}", usual, f"{field}_peak_mean"),
        (f"deviation of the peak of {field}", "std", f"{field}_peak_std"),
        (f"numerical error of the mean of {field}", "std", f"{field}_mean_error"),
        (f"numerical error of the peak of {field}", "std", f"{field}_peak_mean_error"),
        *((f"mean of {name}", "mean", f"{name}_mean") for name in beside),
    ]
    if "bed" in has and field != "surface" and field in fields_of(result):
        wanted.append(("mean of surface", "mean", "surface_mean"))
    for title, kind, name in wanted:
        if "y" in has.get(name, [()])[0]:
            yield (
                labelled(title, unit_of(result, name)),
                kind,
                _on_land(result, latest(result, name)),
            )
    for name, subject in ((field, field), (f"{field}_peak", f"peak of {field}")):
        if f"{name}_exceedance" in has:
            levels = result.values(f"{field}_threshold")
            for level, values in zip(levels, latest(result, f"{name}_exceedance"), strict=True):
                title = f"probability of {subject} above {level:.12g}"
                yield title, "share", _on_land(result, values)
    if f"{field}_sobol_total" in has:
        total = latest(result, f"{field}_sobol_total")
        for i in np.sort(np.argsort(-(total * std**2).sum(axis=(1, 2)))[:_MOST_INPUTS]):
            yield (
                f"total Sobol index of {result.values('input')[i]}",
                "share",
                _on_land(result, total[i]),
            )
    if "theta" in has:
        largest = np.ma.filled(result.values("theta")[1:], 0).max(axis=0, initial=0)
        yield "largest θ after the first step\n(white: not limited)", "theta", largest
