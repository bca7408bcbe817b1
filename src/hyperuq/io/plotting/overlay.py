"""Datasets drawn over each other: without dry land, and perhaps along a cut."""

import json
from collections.abc import Sequence
from datetime import timedelta
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperuq.errors import InputError
from hyperuq.io.plotting.maps import SMALLEST_THETA, colours, map_figure
from hyperuq.io.plotting.panels import (
    Layers,
    Measured,
    abscissa,
    band,
    error_note,
    labelled,
    panels,
    unit_of,
    with_error,
)
from hyperuq.io.plotting.quantities import MOST_QUANTITIES, quantity_panels
from hyperuq.io.plotting.style import (
    SPARE,
    WIDTH,
    Line,
    ShownFigure,
    add_legend,
    line_of,
    plain,
    styled,
)
from hyperuq.io.plotting.terrain import without_dry_land
from hyperuq.io.results.export import index_of_time
from hyperuq.io.results.norms import (
    date_of,
    extents_of,
    fields_of,
    final,
    last_dimension,
    quantities_of,
    settings_of,
)
from hyperuq.io.results.storage import Contents, Dataset

Cut = Sequence[float] | Sequence[Sequence[float]]  # two points, or their four coordinates
_THETA_PIXELS = 1000  # along each axis; with more, drawing could drop a lone limited cell


@styled
def plot(
    *datasets: Dataset,
    field: str | None = None,
    time: float | None = None,
    labels: Sequence[str] | None = None,
    measured: Measured | None = None,
    cut: Cut | None = None,
) -> Figure:
    """The mean with a band of one standard deviation, the deviation, and what else there is.

    `field` may name a quantity.
    `measured` names a file of times and values for any of the gauges, or is one file with
    columns that are named as they are. Two dimensions are drawn as maps,
    or along a `cut` between two points, `[(x0, y0), (x1, y1)]`.
    """
    results = contents_of([_until(dataset, time) for dataset in datasets], cut)
    return draw(results, field, labels, measured or {}, cut)


def contents_of(datasets: Sequence[Dataset], cut: Cut | None) -> list[Contents]:
    results = [
        without_dry_land(Contents.of(one), cut is None and "y" in one.dims) for one in datasets
    ]
    if len({len(extents_of(result)) for result in results}) > 1:
        raise InputError("1-D and 2-D datasets cannot be drawn together")
    return results if cut is None else [along(result, cut) for result in results]


def draw(
    results: Sequence[Contents],
    field: str | None,
    labels: Sequence[str] | None,
    measured: Measured,
    cut: Cut | None,
) -> Figure:
    """With a `cut`, the results are those along it."""
    if not results or len(labels or results) != len(results):
        raise InputError("give at least one dataset, and as many labels as datasets or none")
    beside = [] if field else quantities_of(results[0])[:MOST_QUANTITIES]
    field, layers = field or fields_of(results[0])[0], _layers(results, labels)
    flat = final(results[0], field, "mean").ndim < 2
    figure = (_profile_figure if flat else map_figure)(layers, field, measured, beside)
    times = dict.fromkeys(moment(result, result.values("time")[-1]) for result in results)
    is_moment = "time" in results[0].variables[f"{field}_mean"][0]
    title = f"{'t' if is_moment else 'until t'} = {', '.join(times)}"
    if cut is not None:
        title += "; from ({:g}, {:g}) to ({:g}, {:g})".format(*ends_of(cut).flat)
        for axes in figure.axes:
            axes.set_xlabel(axes.get_xlabel().replace("$x$", "distance along the cut"))
    if flat or any(axes.lines for axes in figure.axes):
        title += "; the band is one standard deviation"
        if any(f"{field}_mean_error" in result.variables for result in results):
            title += "; hatched: the numerical error"
    figure.suptitle(title, wrap=True)
    add_legend(figure)
    return figure


def moment(result: Contents, time: float) -> str:
    if start := date_of(result):
        return f"{time:g} s ({start + timedelta(seconds=round(time))})"
    return f"{time:g}{' s' * bool(unit_of(result, 'time'))}"


def _layers(results: Sequence[Contents], labels: Sequence[str] | None) -> Layers:
    methods = [settings_of(result)["method"]["name"] for result in results]
    layers = []
    for i, method in enumerate(methods):
        line = line_of(method)
        if method in methods[:i]:
            line |= SPARE[i % len(SPARE)] | {"marker": "", "label": f"{line['label']} ({i + 1})"}
        layers.append((results[i], line | ({"label": plain(labels[i])} if labels else {})))
    return layers


def _profile_figure(layers: Layers, field: str, measured: Measured, beside: list[str]) -> Figure:
    if not last_dimension(layers[0][0], field):
        own = list(quantity_panels(layers, [field]))
        figure = ShownFigure((WIDTH, 3.0), layout="constrained")
        for place, panel in enumerate(own, 1):
            panel(figure.add_subplot(1, len(own), place))
        return figure
    further = [*panels(layers, field, measured), *quantity_panels(layers, beside)]
    further += [
        partial(draw_theta, result=result, title=line["label"])
        for result, line in layers
        if "theta" in result.variables
    ]
    rows = 1 + (len(further) + 1) // 2
    figure = ShownFigure((WIDTH, 0.6 + 2.4 * rows), layout="constrained")
    mean_axes, std_axes = (figure.add_subplot(rows, 2, column) for column in (1, 2))
    for result, line in layers:
        draw_profile(mean_axes, result, field, "mean", line)
        draw_profile(std_axes, result, field, "std", line)
        mean, std = final(result, field, "mean"), final(result, field, "std")
        band(mean_axes, abscissa(result, field)[0], mean, std, line["color"])
    for statistic, axes in enumerate((mean_axes, std_axes)):
        axes.set_title(error_note(layers, field, statistic), fontsize=7)
    for place, panel in enumerate(further):
        panel(figure.add_subplot(rows, 2, 3 + place))
    return figure


def _until(dataset: Dataset, time: float | None) -> Dataset:
    if time is None:
        return dataset
    times = dataset["time"].values
    index = index_of_time(times, time)
    if index < len(times) - 1:  # the estimate is of the final time
        dataset = dataset.drop_vars("error_estimate", errors="ignore")
    return dataset.isel(time=[index])


def draw_profile(axes: Axes, result: Contents, field: str, statistic: str, line: Line) -> None:
    values = final(result, field, statistic)
    name = "mean" if statistic == "mean" else "standard deviation"
    axes.set_ylabel(labelled(f"{name} of {plain(field)}", unit_of(result, f"{field}_mean")))
    if not values.ndim:
        axes.axhline(float(values), **line)
        return
    at, label = abscissa(result, field)
    axes.plot(at, with_error(axes, at, result, f"{field}_{statistic}", line["color"]), **line)
    axes.set(xlabel=label, xlim=extents_of(result)[0] if "$x$" in label else at[[0, -1]])


def draw_theta(axes: Axes, result: Contents, title: str) -> None:
    """Over space and time, without the first step, whose theta is far larger."""
    settings, theta = settings_of(result), np.ma.filled(result.values("theta")[1:], 0)
    edges = [
        np.append(result.values("step_time")[1:], settings["final_time"]),
        np.linspace(settings["domain"][0], settings["domain"][1], theta.shape[1] + 1),
    ]
    axes.set(xlabel="$x$", ylabel="$t$, without the first step", title=title)
    axes.set(xlim=settings["domain"], ylim=(result.values("step_time")[0], settings["final_time"]))
    axes.spines[:].set_visible(True)
    if not theta.any():
        note = "no limiting after the first step"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        return
    for axis, size in enumerate(theta.shape):  # a pixel shows the largest theta that it covers
        starts = np.arange(0, size, -(-size // _THETA_PIXELS))
        theta = np.maximum.reduceat(theta, starts, axis)
        edges[axis] = edges[axis][[*starts, size]]
    shown = np.ma.masked_where(theta == 0, np.maximum(theta, SMALLEST_THETA))
    mesh = axes.pcolormesh(*edges[::-1], shown, **colours("theta", [theta]), rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=r"$\theta$ (white: not limited)")


def ends_of(cut: Cut) -> np.ndarray:
    try:
        return np.array(cut, float).reshape(2, 2)
    except (TypeError, ValueError):
        raise InputError(f"cut: expected two points, [(x0, y0), (x1, y1)], not {cut!r}") from None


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
