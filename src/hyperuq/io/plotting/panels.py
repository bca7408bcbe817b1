"""Panels for what only some datasets have: a bed, gauges, peaks, exceedance and Sobol indices."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hyperuq.io.plotting.measured import Measured, read_measured
from hyperuq.io.plotting.style import SPARE, Line, hatched, plain
from hyperuq.io.results.norms import date_of, fields_of, final, last_dimension, latest
from hyperuq.io.results.ranges import clipped
from hyperuq.io.results.storage import Contents
from hyperuq.io.results.summary import estimated

Layers = Sequence[tuple[Contents, Line]]  # the datasets of a figure, and how each is drawn
Panel = Callable[[Axes], None]
_MOST_CURVES = len(SPARE)
MOST_GAUGES = 24  # on one page


def panels(layers: Layers, field: str) -> Iterator[Panel]:
    """Yield the extra panels of a 1-D figure, each as a function that draws on given axes.

    Only the panel of peaks shows several datasets; the others show the first.
    """
    first, is_field = layers[0][0], field in fields_of(layers[0][0])
    if "bed" in first.variables and is_field:
        yield partial(_surface_and_bed, result=first)
    if peaks := [pair for pair in layers if f"{field}_peak_mean" in pair[0].variables]:
        yield partial(curve, layers=peaks, prefix=f"{field}_peak", title=f"peak of {field}")
    for name in (f"{field}_exceedance", f"{field}_peak_exceedance"):
        if name in first.variables:
            yield partial(_exceedance, result=first, field=field, name=name)
    if f"{field}_sobol_total" in first.variables:
        yield partial(_sobol, result=first, field=field)


def abscissa(result: Contents, prefix: str) -> tuple[np.ndarray, str]:
    """Return the positions of a profile or the times of a series, and the label of that axis."""
    dimension = last_dimension(result, prefix)
    label = labelled("$x$" if dimension == "x" else "$t$", unit_of(result, dimension))
    start = date_of(result) if dimension != "x" else None
    return result.values(dimension), f"{label} since {start}" if start else label


def unit_of(result: Contents, variable: str) -> str:
    """Return a variable's unit for a label.

    It is "" in a problem without units, though CF makes the dataset's coordinates claim some.
    """
    if not (length := result.attrs.get("unit_of_length", "").replace("US_survey_foot", "ft")):
        return ""
    units = {"time": "s", "gauge_time": "s", "x": length, "y": length}
    unit = units.get(variable) or result.variables[variable][2].get("units", "1")
    superscripts = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    return "" if unit == "1" else unit.translate(superscripts) if "." not in unit else unit


def labelled(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def with_error(
    axes: Axes, at: np.ndarray, result: Contents, variable: str, colour: str, row: Any = ...
) -> np.ndarray:
    """Hatch the band of a variable's error estimate, if any, and return the variable's values."""
    values = latest(result, variable)[row]
    if f"{variable}_error" in result.variables:
        error = latest(result, f"{variable}_error")[row]
        limits = clipped(result, variable, values - error, values + error, row)
        axes.fill_between(at, *limits, **hatched(colour))
    return values


def gauge_panels(layers: Layers, field: str, measured: Measured) -> Iterator[Panel]:
    """Yield a panel for each gauge.

    If one page cannot hold all, those with measurements come first, so that it keeps them.
    """
    gauges = list(dict.fromkeys(name for result, _ in layers for name in _gauges(result)))
    first = layers[0][0]
    points = read_measured(measured, gauges, date_of(first), unit_of(first, f"{field}_mean"))
    for name in sorted(gauges, key=lambda name: len(gauges) > MOST_GAUGES and name not in points):
        yield partial(_gauge, layers=layers, field=field, name=name, points=points.get(name))


def band(
    axes: Axes, at: np.ndarray, result: Contents, prefix: str, colour: str, row: Any = ...
) -> None:
    """Shade the band of one standard deviation above and below a mean."""
    mean, std = (latest(result, f"{prefix}_{statistic}")[row] for statistic in ("mean", "std"))
    limits = clipped(result, f"{prefix}_mean", mean - std, mean + std, row)
    axes.fill_between(at, *limits, color=colour, alpha=0.15, linewidth=0)


def error_note(layers: Layers, field: str, statistic: int) -> str:
    """Return the note on the estimated error of a field's mean (0) or standard deviation (1)."""
    notes = [
        f"{line['label']}: {text}" if len(layers) > 1 else text
        for result, line in layers
        if (text := estimated(result, field, statistic))
    ]
    return "\n".join(["estimated error", *notes]) if notes else ""


def _gauges(result: Contents) -> list[str]:
    return result.values("gauge").tolist() if "gauge" in result.variables else []


def _surface_and_bed(axes: Axes, result: Contents) -> None:
    """Draw the bed and the mean water surface along x, with a band of one standard deviation."""
    x, surface = result.values("x"), final(result, "surface", "mean")
    bed = result.values("bed")[-1]
    heights = np.ma.compressed(np.ma.concatenate([bed, surface]))
    if not heights.size:  # a cut within a wall
        return
    floor = heights.min() - 0.1 * np.ptp(heights)
    axes.fill_between(x, bed, surface, color="#CFE6F5", linewidth=0)
    band(axes, x, result, "surface", "#003A5C")
    axes.plot(x, surface, color="#0072B2")
    axes.fill_between(x, floor, bed, color="#8C7A64", linewidth=0, zorder=3)
    title = labelled("mean surface and bed", unit_of(result, "surface_mean"))
    axes.set(xlabel=abscissa(result, "surface")[1], ylabel=title)
    axes.margins(x=0)
    axes.set_ylim(bottom=floor)


def curve(axes: Axes, layers: Layers, prefix: str, title: str, row: Any = ...) -> None:
    """Draw each dataset's mean, with bands for its standard deviation and its error estimate."""
    for result, line in layers:
        at, label = abscissa(result, prefix)
        mean = with_error(axes, at, result, f"{prefix}_mean", line["color"], row)
        axes.plot(at, mean, **line)
        band(axes, at, result, prefix, line["color"], row)
        axes.update_datalim([(at[0], 0), (at[-1], 0)], updatey=False)  # also while dry
        axes.set(xlabel=label, ylabel=labelled(plain(title), unit_of(result, f"{prefix}_mean")))
    axes.margins(x=0)


def _exceedance(axes: Axes, result: Contents, field: str, name: str) -> None:
    """Draw the probability that a field, or its peak, exceeds each threshold."""
    peak = name == f"{field}_peak_exceedance"
    labels = [f"above {level:g}" for level in result.values(f"{field}_threshold")]
    _fraction_curves(axes, result, field, name, dict(enumerate(labels)))
    axes.set_ylabel(f"probability for {'the peak of ' * peak}{plain(field)}")


def _sobol(axes: Axes, result: Contents, field: str) -> None:
    """Draw the total Sobol indices of the inputs that contribute the most variance.

    Thin lines are their first-order indices.
    """
    first, total = (latest(result, f"{field}_sobol_{kind}") for kind in ("first", "total"))
    chosen = np.sort(
        np.argsort(-(total * final(result, field, "std") ** 2).sum(axis=1))[:_MOST_CURVES]
    )
    x = abscissa(result, field)[0]
    for values, style in zip(first[chosen], SPARE, strict=False):
        axes.plot(x, values, color=style["color"], linewidth=0.5)
    _fraction_curves(
        axes, result, field, f"{field}_sobol_total", {i: result.values("input")[i] for i in chosen}
    )
    axes.set_ylabel(f"Sobol index of {plain(field)}\ntotal; thin: first order")


def _fraction_curves(
    axes: Axes, result: Contents, field: str, name: str, rows: Mapping[int, str]
) -> None:
    """Draw rows of a variable that lies between 0 and 1, with a legend of their own."""
    styles: list[Line] = [style | {"marker": ""} for style in SPARE]
    (x, label), drawn, texts = abscissa(result, field), [], map(plain, rows.values())
    for row, style in zip(rows, cycle(styles)):
        drawn += axes.plot(x, with_error(axes, x, result, name, style["color"], row), **style)
    axes.legend(drawn, texts, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=7)
    axes.set(xlabel=label, ylim=(-0.03, 1.03))
    axes.margins(x=0)


def _gauge(axes: Axes, layers: Layers, field: str, name: str, points: np.ndarray | None) -> None:
    """Draw the time series at one gauge, with the measured `points` if there are any."""
    for result, line in layers:
        if name in _gauges(result):
            curve(axes, [(result, line)], f"{field}_gauge", field, _gauges(result).index(name))
    if points is not None:  # a record may be far longer than the run
        limits = axes.dataLim.intervalx
        during = (limits[0] <= points[0]) & (points[0] <= limits[1])
        axes.plot(
            *(points[:, during] if during.any() else points),
            ".",
            color="black",
            markersize=2,
            label="measured",
        )
    axes.set(title=f"gauge {plain(name)}")
    axes.margins(x=0)
