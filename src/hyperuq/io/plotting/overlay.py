"""Datasets drawn over each other."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from hyperuq.errors import InputError
from hyperuq.io.plotting.maps import SMALLEST_THETA, colours, map_figure
from hyperuq.io.plotting.panels import Line, band, error_note, panels
from hyperuq.io.plotting.style import SPARE, WIDTH, ShownFigure, add_legend, line_of, plain, styled
from hyperuq.io.plotting.views import along, ends_of, without_dry_land
from hyperuq.io.results.norms import extents_of, fields_of, final, settings_of
from hyperuq.io.results.storage import Contents

if TYPE_CHECKING:
    import xarray

_THETA_PIXELS = 1000


@styled
def plot(
    *datasets: "xarray.Dataset",
    field: str | None = None,
    time: float | None = None,
    labels: Sequence[str] | None = None,
    measured: Mapping[str, Any] | None = None,
    cut: Sequence[Any] | None = None,
) -> Figure:
    """The mean with a band of one standard deviation, the deviation, and what else there is.

    `measured` names a file of times and values for any of the gauges. Two dimensions are drawn
    as maps, or along a `cut` between two points, `[(x0, y0), (x1, y1)]`.
    """
    results = contents_of([_until(dataset, time) for dataset in datasets], cut)
    return draw(results, field, labels, measured or {}, cut)


def contents_of(datasets: Sequence["xarray.Dataset"], cut: Sequence[Any] | None) -> list[Contents]:
    results = [without_dry_land(Contents.of(dataset)) for dataset in datasets]
    if len({len(extents_of(result)) for result in results}) > 1:
        raise InputError("1-D and 2-D datasets cannot be drawn together")
    return results if cut is None else [along(result, cut) for result in results]


def draw(
    results: Sequence[Contents],
    field: str | None,
    labels: Sequence[str] | None,
    measured: Mapping[str, Any],
    cut: Sequence[Any] | None,
) -> Figure:
    """With a `cut`, the results are those along it."""
    if not results or len(labels or results) != len(results):
        raise InputError("give at least one dataset, and as many labels as datasets or none")
    field, lines = field or fields_of(results[0])[0], _lines(results, labels)
    flat = len(extents_of(results[0])) == 1
    figure = (_profile_figure if flat else map_figure)(results, lines, field, measured)
    times = dict.fromkeys(f"{result.values('time')[-1]:g}" for result in results)
    title = f"t = {', '.join(times)}"
    if cut is not None:
        title += "; from ({:g}, {:g}) to ({:g}, {:g})".format(*ends_of(cut).flat)
        for axes in figure.axes:
            if axes.get_xlabel() == "$x$":
                axes.set_xlabel("distance along the cut")
    banded = flat or any("gauge" in result.variables for result in results)
    figure.suptitle(title + "; the band is one standard deviation" * banded)
    add_legend(figure)
    return figure


def _lines(results: Sequence[Contents], labels: Sequence[str] | None) -> list[Line]:
    methods = [settings_of(result)["method"]["name"] for result in results]
    lines = []
    for i, method in enumerate(methods):
        line = line_of(method)
        if method in methods[:i]:
            line |= SPARE[i % len(SPARE)] | {"marker": "", "label": f"{line['label']} ({i + 1})"}
        lines.append(line | ({"label": plain(labels[i])} if labels else {}))
    return lines


def _profile_figure(
    results: Sequence[Contents], lines: Sequence[Line], field: str, measured: Mapping[str, Any]
) -> Figure:
    further = list(panels(results, lines, field, measured))
    further += [
        partial(draw_theta, result=result, title=line["label"])
        for result, line in zip(results, lines, strict=True)
        if "theta" in result.variables
    ]
    rows = 1 + (len(further) + 1) // 2
    figure = ShownFigure((WIDTH, 0.6 + 2.4 * rows), layout="constrained")
    mean_axes, std_axes = (figure.add_subplot(rows, 2, column) for column in (1, 2))
    for result, line in zip(results, lines, strict=True):
        draw_profile(mean_axes, result, field, "mean", line)
        draw_profile(std_axes, result, field, "std", line)
        mean, std = final(result, field, "mean"), final(result, field, "std")
        band(mean_axes, result.values("x"), mean, std, line["color"])
    for statistic, axes in enumerate((mean_axes, std_axes)):
        axes.set_title(error_note(results, lines, field, statistic), fontsize=7)
    for place, panel in enumerate(further):
        panel(figure.add_subplot(rows, 2, 3 + place))
    return figure


def _until(dataset: "xarray.Dataset", time: float | None) -> "xarray.Dataset":
    if time is None:
        return dataset
    times = dataset["time"].values
    if not np.isclose(times, time, rtol=1e-9, atol=0).any():
        raise InputError(f"no output at time {time:g}; there is at {', '.join(map(str, times))}")
    index = int(np.abs(times - time).argmin())
    if index < len(times) - 1:  # the estimate is of the final time
        dataset = dataset.drop_vars("error_estimate", errors="ignore")
    return dataset.isel(time=[index])


def draw_profile(
    axes: Any, result: Contents, field: str, statistic: str, line: dict[str, Any]
) -> None:
    axes.plot(result.values("x"), final(result, field, statistic), **line)
    name = "mean" if statistic == "mean" else "standard deviation"
    axes.set(xlabel="$x$", ylabel=f"{name} of {plain(field)}", xlim=settings_of(result)["domain"])


def draw_theta(axes: Any, result: Contents, title: str) -> None:
    """Over space and time, without the first step, whose theta is far larger."""
    settings, theta = settings_of(result), result.values("theta")[1:]
    edges = [
        np.append(result.values("step_time")[1:], settings["final_time"]),
        np.linspace(settings["domain"][0], settings["domain"][1], theta.shape[1] + 1),
    ]
    axes.set(
        xlabel="$x$", ylabel="$t$, without the first step", title=title, xlim=settings["domain"]
    )
    axes.set_ylim(0, settings["final_time"])
    axes.spines[:].set_visible(True)
    if not theta.any():
        axes.text(
            0.5, 0.5, "no limiting after the first step", ha="center", transform=axes.transAxes
        )
        return
    for axis, size in enumerate(theta.shape):  # a pixel shows the largest theta that it covers
        starts = np.arange(0, size, -(-size // _THETA_PIXELS))
        theta = np.maximum.reduceat(theta, starts, axis)
        edges[axis] = edges[axis][[*starts, size]]
    shown = np.ma.masked_where(theta == 0, np.maximum(theta, SMALLEST_THETA))
    mesh = axes.pcolormesh(*edges[::-1], shown, **colours("theta", [theta]), rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=r"$\theta$ (white: not limited)")
