"""Panels for what only some datasets have: a bed, gauges, peaks, exceedance and Sobol indices."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import InputError, unknown
from hyperuq.io.plotting.style import SPARE, plain
from hyperuq.io.results.norms import final
from hyperuq.io.results.storage import Contents
from hyperuq.io.results.summary import estimated
from hyperuq.io.tables.columns import read_columns

Line = dict[str, Any]
_MOST_GAUGES, _MOST_CURVES = 8, 7


def panels(
    results: Sequence[Contents], lines: Sequence[Line], field: str, measured: Mapping[str, Any]
) -> Iterator[Callable[[Any], None]]:
    """Each draws on the axes that it is given. Only gauges and peaks show several datasets."""
    first, both = results[0], list(zip(results, lines, strict=True))
    if "bed" in first.variables:
        yield partial(_river, result=first)
    if peaks := [pair for pair in both if f"{field}_peak_mean" in pair[0].variables]:
        yield partial(_peak, results=peaks, field=field)
    for name in (f"{field}_exceedance", f"{field}_peak_exceedance"):
        if name in first.variables:
            yield partial(_exceedance, result=first, field=field, name=name)
    if f"{field}_sobol_total" in first.variables:
        yield partial(_sobol, result=first, field=field)
    yield from gauge_panels(results, lines, field, measured)


def gauge_panels(
    results: Sequence[Contents], lines: Sequence[Line], field: str, measured: Mapping[str, Any]
) -> Iterator[Callable[[Any], None]]:
    both = list(zip(results, lines, strict=True))
    gauges = list(dict.fromkeys(name for result in results for name in _gauges(result)))
    for name in measured:
        if name not in gauges:
            raise InputError(f"measured: {unknown('gauge', name, gauges)}")
    shown = [*measured, *(name for name in gauges if name not in measured)]
    for name in sorted(shown[: max(_MOST_GAUGES, len(measured))], key=gauges.index):
        points = read_columns(Path(measured[name])) if name in measured else None
        yield partial(_gauge, results=both, field=field, name=name, points=points)


def band(axes: Any, at: Any, mean: Any, std: Any, colour: str) -> None:
    axes.fill_between(at, mean - std, mean + std, color=colour, alpha=0.15, linewidth=0)


def error_note(
    results: Sequence[Contents], lines: Sequence[Line], field: str, statistic: int
) -> str:
    notes = [
        f"{line['label']}: {text}" if len(results) > 1 else text
        for result, line in zip(results, lines, strict=True)
        if (text := estimated(result, field, statistic))
    ]
    return "\n".join(["estimated error", *notes]) if notes else ""


def _gauges(result: Contents) -> list[str]:
    return result.values("gauge").tolist() if "gauge" in result.variables else []


def _river(axes: Any, result: Contents) -> None:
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


def _peak(axes: Any, results: Sequence[tuple[Contents, Line]], field: str) -> None:
    for result, line in results:
        x, mean, std = map(result.values, ("x", f"{field}_peak_mean", f"{field}_peak_std"))
        axes.plot(x, mean, **line)
        band(axes, x, mean, std, line["color"])
    axes.set(xlabel="$x$", ylabel=f"peak of {plain(field)}", xlim=x[[0, -1]])


def _exceedance(axes: Any, result: Contents, field: str, name: str) -> None:
    peak, values = name == f"{field}_peak_exceedance", result.values(name)
    labels = [f"above {level:g}" for level in result.values(f"{field}_threshold")]
    _curves(axes, result.values("x"), values if peak else values[:, -1], labels)
    axes.set_ylabel(f"probability for {'the peak of ' * peak}{plain(field)}")


def _sobol(axes: Any, result: Contents, field: str) -> None:
    """The inputs with the most variance. Thin lines are first-order indices."""
    first, total = (result.values(f"{field}_sobol_{kind}")[:, -1] for kind in ("first", "total"))
    chosen = np.sort(np.argsort(-total @ final(result, field, "std") ** 2)[:_MOST_CURVES])
    x = result.values("x")
    for values, style in zip(first[chosen], SPARE, strict=False):
        axes.plot(x, values, color=style["color"], linewidth=0.5)
    _curves(axes, x, total[chosen], result.values("input")[chosen])
    axes.set_ylabel(f"Sobol index of {plain(field)}\ntotal; thin: first order")


def _curves(axes: Any, x: Any, rows: Any, labels: Any) -> None:
    """Between 0 and 1, with a legend of their own."""
    drawn = [
        axes.plot(x, values, **SPARE[i % len(SPARE)] | {"marker": ""})[0]
        for i, values in enumerate(rows)
    ]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "fontsize": 7}
    axes.legend(drawn, map(plain, labels), **place)
    axes.set(xlabel="$x$", ylim=(-0.03, 1.03))
    axes.margins(x=0)


def _gauge(
    axes: Any, results: Sequence[tuple[Contents, Line]], field: str, name: str, points: Any
) -> None:
    for result, line in results:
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
