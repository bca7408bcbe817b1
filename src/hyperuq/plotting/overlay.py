"""Datasets drawn over each other."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hyperuq.errors import InputError
from hyperuq.plotting.panels import band, panels
from hyperuq.plotting.style import SPARE, WIDTH, add_legend, line_of, plain, styled
from hyperuq.results.estimates import estimated
from hyperuq.results.norms import fields_of, final, settings_of
from hyperuq.results.storage import Contents

if TYPE_CHECKING:
    import xarray

_SMALLEST_THETA, _THETA_PIXELS = 1e-5, 1000


@styled
def plot(
    *datasets: "xarray.Dataset",
    field: str | None = None,
    time: float | None = None,
    labels: Sequence[str] | None = None,
    measured: Mapping[str, Any] | None = None,
) -> Figure:
    """The mean with a band of one standard deviation, the deviation, and what else there is.

    `measured` names a file of times and values for any of the gauges.
    """
    if not datasets or len(labels or datasets) != len(datasets):
        raise InputError("give at least one dataset, and as many labels as datasets or none")
    results = [Contents.of(_until(dataset, time)) for dataset in datasets]
    field = field or fields_of(results[0])[0]
    methods = [settings_of(result)["method"]["name"] for result in results]
    lines = []
    for i, method in enumerate(methods):
        line = line_of(method)
        if method in methods[:i]:
            line |= SPARE[i % len(SPARE)] | {"marker": "", "label": f"{line['label']} ({i + 1})"}
        lines.append(line | ({"label": plain(labels[i])} if labels else {}))
    further = list(panels(results, lines, field, measured or {}))
    further += [
        partial(draw_theta, result=result, title=line["label"])
        for result, line in zip(results, lines, strict=True)
        if "theta" in result.variables
    ]
    rows = 1 + (len(further) + 1) // 2
    figure = Figure((WIDTH, 0.6 + 2.4 * rows), layout="constrained")
    mean_axes, std_axes = (figure.add_subplot(rows, 2, column) for column in (1, 2))
    for result, line in zip(results, lines, strict=True):
        draw_profile(mean_axes, result, field, "mean", line)
        draw_profile(std_axes, result, field, "std", line)
        mean, std = final(result, field, "mean"), final(result, field, "std")
        band(mean_axes, result.values("x"), mean, std, line["color"])
    for statistic, axes in enumerate((mean_axes, std_axes)):
        notes = [
            f"{line['label']}: {text}" if len(results) > 1 else text
            for result, line in zip(results, lines, strict=True)
            if (text := estimated(result, field, statistic))
        ]
        axes.set_title("\n".join(["estimated error", *notes]) if notes else "", fontsize=7)
    for place, draw in enumerate(further):
        draw(figure.add_subplot(rows, 2, 3 + place))
    times = dict.fromkeys(f"{result.values('time')[-1]:g}" for result in results)
    figure.suptitle(f"t = {', '.join(times)}; the band is one standard deviation")
    add_legend(figure)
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
    shown = np.ma.masked_where(theta == 0, np.maximum(theta, _SMALLEST_THETA))
    scale = LogNorm(_SMALLEST_THETA, max(theta.max(), 10 * _SMALLEST_THETA))
    mesh = axes.pcolormesh(*edges[::-1], shown, norm=scale, cmap="viridis_r", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=r"$\theta$ (white: not limited)")
