"""Panels for what only some datasets have: a bed, gauges, peaks, exceedance and Sobol indices."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hyperuq.errors import InputError, unknown
from hyperuq.io.plotting.style import SPARE, Line, hatched, plain
from hyperuq.io.results.norms import fields_of, final, last_dimension, latest
from hyperuq.io.results.storage import Contents
from hyperuq.io.results.summary import estimated
from hyperuq.io.tables.columns import read_columns

Layers = Sequence[tuple[Contents, Line]]  # the datasets of a figure, and how each is drawn
Measured = Mapping[str, str | Path]  # by gauge, a file of times and values
Panel = Callable[[Axes], None]
_MOST_GAUGES, _MOST_CURVES = 8, 7  # a gauge takes a panel, and a curve one of the SPARE styles


def panels(layers: Layers, field: str, measured: Measured) -> Iterator[Panel]:
    """Each draws on the axes that it is given. Only gauges and peaks show several datasets."""
    first, is_field = layers[0][0], field in fields_of(layers[0][0])
    if "bed" in first.variables and is_field:
        yield partial(_river, result=first)
    if peaks := [pair for pair in layers if f"{field}_peak_mean" in pair[0].variables]:
        yield partial(curve, layers=peaks, prefix=f"{field}_peak", title=f"peak of {field}")
    for name in (f"{field}_exceedance", f"{field}_peak_exceedance"):
        if name in first.variables:
            yield partial(_exceedance, result=first, field=field, name=name)
    if f"{field}_sobol_total" in first.variables:
        yield partial(_sobol, result=first, field=field)
    if is_field:
        yield from gauge_panels(layers, field, measured)


def abscissa(result: Contents, prefix: str) -> tuple[np.ndarray, str]:
    """Of a profile or a series, with its label."""
    along = last_dimension(result, prefix)
    return result.values(along), "$x$" if along == "x" else "$t$"


def with_error(
    axes: Axes, at: np.ndarray, result: Contents, variable: str, colour: str, row: Any = ...
) -> np.ndarray:
    """Hatch the numerical error around a variable, and return that."""
    values = latest(result, variable)[row]
    if f"{variable}_error" in result.variables:
        error = latest(result, f"{variable}_error")[row]
        axes.fill_between(at, values - error, values + error, **hatched(colour))
    return values


def gauge_panels(layers: Layers, field: str, measured: Measured) -> Iterator[Panel]:
    gauges = list(dict.fromkeys(name for result, _ in layers for name in _gauges(result)))
    for name in measured:
        if name not in gauges:
            raise InputError(f"measured: {unknown('gauge', name, gauges)}")
    shown = [*measured, *(name for name in gauges if name not in measured)]
    for name in sorted(shown[: max(_MOST_GAUGES, len(measured))], key=gauges.index):
        points = read_columns(Path(measured[name])) if name in measured else ()
        yield partial(_gauge, layers=layers, field=field, name=name, points=points)


def band(axes: Axes, at: np.ndarray, mean: np.ndarray, std: np.ndarray, colour: str) -> None:
    axes.fill_between(at, mean - std, mean + std, color=colour, alpha=0.15, linewidth=0)


def error_note(layers: Layers, field: str, statistic: int) -> str:
    notes = [
        f"{line['label']}: {text}" if len(layers) > 1 else text
        for result, line in layers
        if (text := estimated(result, field, statistic))
    ]
    return "\n".join(["estimated error", *notes]) if notes else ""


def _gauges(result: Contents) -> list[str]:
    return result.values("gauge").tolist() if "gauge" in result.variables else []


def _river(axes: Axes, result: Contents) -> None:
    x, surface = result.values("x"), final(result, "surface", "mean")
    bed = result.values("bed")[-1]
    floor = bed.min() - 0.1 * np.ptp([*bed, *surface.compressed()])  # type: ignore[attr-defined]
    axes.fill_between(x, bed, surface, color="#CFE6F5", linewidth=0)
    band(axes, x, surface, final(result, "surface", "std"), "#003A5C")
    axes.plot(x, surface, color="#0072B2")
    axes.fill_between(x, floor, bed, color="#8C7A64", linewidth=0, zorder=3)
    axes.set(xlabel="$x$", ylabel="mean surface and bed")
    axes.margins(x=0)
    axes.set_ylim(bottom=floor)


def curve(axes: Axes, layers: Layers, prefix: str, title: str, row: Any = ...) -> None:
    """The mean, with its spread and its error."""
    for result, line in layers:
        at, label = abscissa(result, prefix)
        mean = with_error(axes, at, result, f"{prefix}_mean", line["color"], row)
        axes.plot(at, mean, **line)
        band(axes, at, mean, latest(result, f"{prefix}_std")[row], line["color"])
        axes.update_datalim([(at[0], 0), (at[-1], 0)], updatey=False)  # also while dry
        axes.set(xlabel=label, ylabel=plain(title))
    axes.margins(x=0)


def _exceedance(axes: Axes, result: Contents, field: str, name: str) -> None:
    peak = name == f"{field}_peak_exceedance"
    labels = [f"above {level:g}" for level in result.values(f"{field}_threshold")]
    _curves(axes, result, field, name, dict(enumerate(labels)))
    axes.set_ylabel(f"probability for {'the peak of ' * peak}{plain(field)}")


def _sobol(axes: Axes, result: Contents, field: str) -> None:
    """The inputs with the most variance. Thin lines are first-order indices."""
    first, total = (latest(result, f"{field}_sobol_{kind}") for kind in ("first", "total"))
    chosen = np.sort(np.argsort(-total @ final(result, field, "std") ** 2)[:_MOST_CURVES])
    x = abscissa(result, field)[0]
    for values, style in zip(first[chosen], SPARE, strict=False):
        axes.plot(x, values, color=style["color"], linewidth=0.5)
    _curves(
        axes, result, field, f"{field}_sobol_total", {i: result.values("input")[i] for i in chosen}
    )
    axes.set_ylabel(f"Sobol index of {plain(field)}\ntotal; thin: first order")


def _curves(axes: Axes, result: Contents, field: str, name: str, rows: Mapping[int, str]) -> None:
    """Between 0 and 1, with a legend of their own."""
    styles: list[Line] = [style | {"marker": ""} for style in SPARE]
    (x, label), drawn, texts = abscissa(result, field), [], map(plain, rows.values())
    for row, style in zip(rows, cycle(styles)):
        drawn += axes.plot(x, with_error(axes, x, result, name, style["color"], row), **style)
    axes.legend(drawn, texts, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=7)
    axes.set(xlabel=label, ylim=(-0.03, 1.03))
    axes.margins(x=0)


def _gauge(axes: Axes, layers: Layers, field: str, name: str, points: Sequence[np.ndarray]) -> None:
    for result, line in layers:
        if name in _gauges(result):
            curve(axes, [(result, line)], f"{field}_gauge", field, _gauges(result).index(name))
    if points:
        axes.plot(*points, ".", color="black", markersize=2, label="measured")
    axes.set(xlabel="$t$", ylabel=plain(field), title=f"gauge {plain(name)}")
    axes.margins(x=0)
