"""Panels for what only some datasets have: a bed, gauges, peaks, exceedance and Sobol indices."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hyperuq.errors import InputError, unknown
from hyperuq.io.plotting.style import SPARE, Line, plain
from hyperuq.io.results.norms import final
from hyperuq.io.results.storage import Contents
from hyperuq.io.results.summary import estimated
from hyperuq.io.tables.columns import read_columns

Layers = Sequence[tuple[Contents, Line]]  # the datasets of a figure, and how each is drawn
Measured = Mapping[str, str | Path]  # by gauge, a file of times and values
Panel = Callable[[Axes], None]
_MOST_GAUGES, _MOST_CURVES = 8, 7  # a gauge takes a panel, and a curve one of the SPARE styles


def panels(layers: Layers, field: str, measured: Measured) -> Iterator[Panel]:
    """Each draws on the axes that it is given. Only gauges and peaks show several datasets."""
    first = layers[0][0]
    if "bed" in first.variables:
        yield partial(_river, result=first)
    if peaks := [pair for pair in layers if f"{field}_peak_mean" in pair[0].variables]:
        yield partial(_peak, layers=peaks, field=field)
    for name in (f"{field}_exceedance", f"{field}_peak_exceedance"):
        if name in first.variables:
            yield partial(_exceedance, result=first, field=field, name=name)
    if f"{field}_sobol_total" in first.variables:
        yield partial(_sobol, result=first, field=field)
    yield from gauge_panels(layers, field, measured)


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


def _peak(axes: Axes, layers: Layers, field: str) -> None:
    for result, line in layers:
        x, mean, std = map(result.values, ("x", f"{field}_peak_mean", f"{field}_peak_std"))
        axes.plot(x, mean, **line)
        band(axes, x, mean, std, line["color"])
    axes.set(xlabel="$x$", ylabel=f"peak of {plain(field)}", xlim=x[[0, -1]])


def _exceedance(axes: Axes, result: Contents, field: str, name: str) -> None:
    peak, values = name == f"{field}_peak_exceedance", result.values(name)
    labels = [f"above {level:g}" for level in result.values(f"{field}_threshold")]
    _curves(axes, result.values("x"), values if peak else values[:, -1], labels)
    axes.set_ylabel(f"probability for {'the peak of ' * peak}{plain(field)}")


def _sobol(axes: Axes, result: Contents, field: str) -> None:
    """The inputs with the most variance. Thin lines are first-order indices."""
    first, total = (result.values(f"{field}_sobol_{kind}")[:, -1] for kind in ("first", "total"))
    chosen = np.sort(np.argsort(-total @ final(result, field, "std") ** 2)[:_MOST_CURVES])
    x = result.values("x")
    for values, style in zip(first[chosen], SPARE, strict=False):
        axes.plot(x, values, color=style["color"], linewidth=0.5)
    _curves(axes, x, total[chosen], result.values("input")[chosen])
    axes.set_ylabel(f"Sobol index of {plain(field)}\ntotal; thin: first order")


def _curves(axes: Axes, x: np.ndarray, rows: np.ndarray, labels: Iterable[str]) -> None:
    """Between 0 and 1, with a legend of their own."""
    styles: list[Line] = [style | {"marker": ""} for style in SPARE]
    drawn = [axes.plot(x, values, **style)[0] for values, style in zip(rows, cycle(styles))]
    texts = map(plain, labels)
    axes.legend(drawn, texts, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=7)
    axes.set(xlabel="$x$", ylim=(-0.03, 1.03))
    axes.margins(x=0)


def _gauge(axes: Axes, layers: Layers, field: str, name: str, points: Sequence[np.ndarray]) -> None:
    for result, line in layers:
        if name in _gauges(result):
            row, times = _gauges(result).index(name), result.values("gauge_time")
            mean, std = (result.values(f"{field}_gauge_{key}")[row] for key in ("mean", "std"))
            axes.plot(times, mean, **line)
            band(axes, times, mean, std, line["color"])
            axes.update_datalim([(times[0], 0), (times[-1], 0)], updatey=False)  # also while dry
    if points:
        axes.plot(*points, ".", color="black", markersize=2, label="measured")
    axes.set(xlabel="$t$", ylabel=plain(field), title=f"gauge {plain(name)}")
    axes.margins(x=0)
