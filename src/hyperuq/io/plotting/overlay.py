"""The `plot` function, which draws one or several datasets as 1-D profiles or 2-D maps."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperuq.errors import InputError
from hyperuq.io.plotting.cuts import Cut, along, ends_of, within_box
from hyperuq.io.plotting.maps import SMALLEST_THETA, colours
from hyperuq.io.plotting.over_input import over_input_figure
from hyperuq.io.plotting.pages import FEW_GAUGES, draw_small, height_of_small, map_figure
from hyperuq.io.plotting.panels import (
    Layers,
    Measured,
    abscissa,
    band,
    error_note,
    gauge_panels,
    labelled,
    panels,
    unit_of,
    with_error,
)
from hyperuq.io.plotting.quantities import MOST_QUANTITIES, quantity_panels
from hyperuq.io.plotting.style import (
    INCH,
    SPARE,
    WIDTH,
    Line,
    ShownFigure,
    add_legend,
    line_of,
    plain,
    styled,
)
from hyperuq.io.results.export import index_of_time
from hyperuq.io.results.norms import (
    date_of,
    extents_of,
    fields_of,
    final,
    last_dimension,
    quantities_of,
    settings_of,
    subjects_of,
)
from hyperuq.io.results.ranges import without_missed_arrivals
from hyperuq.io.results.storage import Contents, Dataset
from hyperuq.registry import flood

_SIZES = 5, 200  # in cm: the least and greatest side of a figure
_THETA_PIXELS = 1000  # along each axis; with more, drawing could drop a lone limited cell


@styled
def plot(
    *datasets: Dataset,
    field: str | None = None,
    time: float | None = None,
    labels: Sequence[str] | None = None,
    measured: Measured | None = None,
    cut: Cut | None = None,
    extent: Cut | None = None,
    size: Sequence[float] | None = None,
    over: str | None = None,
) -> Figure:
    """Return a figure of the mean, the standard deviation and whatever else the datasets hold.

    A profile of the mean has a band of one standard deviation. `field` may name a quantity, or a
    single map such as `depth_peak`. `measured` names a file of times and values for any of the
    gauges, or is one file whose columns are named after the gauges.

    A 2-D dataset is drawn as maps, or along a `cut` between two points, `[(x0, y0), (x1, y1)]`.
    `extent` limits the maps to the box between two such corners. `size` is the figure's width and
    height in cm. `over` names an input, and draws the solution over x and that input instead.
    """
    results = contents_of([_at_time(dataset, time) for dataset in datasets], cut, extent)
    return draw(results, field, labels, measured or {}, cut, size, over)


def contents_of(datasets: Sequence[Dataset], cut: Cut | None, extent: Cut | None) -> list[Contents]:
    """Return the datasets ready to draw, restricted to the `cut` or the `extent` if there is one.

    Dry land is masked, and so are arrival times where nothing arrives.
    """
    results = [Contents.of(one) for one in datasets]
    for i, one in enumerate(results):
        if "depth_mean" in one.variables:
            results[i] = flood("terrain").without_dry_land(
                one, cut is None and "y" in one.variables
            )
    if len({len(extents_of(result)) for result in results}) > 1:
        raise InputError("1-D and 2-D datasets cannot be drawn together")
    if cut is not None and extent is not None:
        raise InputError("give either a cut or an extent")
    results = [without_missed_arrivals(result, ("x",)) for result in results]
    if extent is not None:
        return [within_box(result, extent) for result in results]
    return results if cut is None else [along(result, cut) for result in results]


def draw(
    results: Sequence[Contents],
    field: str | None,
    labels: Sequence[str] | None,
    measured: Measured,
    cut: Cut | None,
    size: Sequence[float] | None,
    over: str | None = None,
) -> Figure:
    """Return the figure of results from `contents_of`. `cut` is used only for the labels."""
    if not results or len(labels or results) != len(results):
        raise InputError("give at least one dataset, and as many labels as datasets or none")
    if size is not None and not (len(size) == 2 and all(_SIZES[0] <= s <= _SIZES[1] for s in size)):
        raise InputError("size: expected a width and a height in cm, from {} to {}".format(*_SIZES))
    first, inches = results[0], None if size is None else (size[0] / INCH, size[1] / INCH)
    beside, is_overview = [] if field else quantities_of(first)[:MOST_QUANTITIES], not field
    field, layers = field or fields_of(first)[0], _layers(results, labels)
    is_one_map = "y" in first.variables and field not in subjects_of(first)
    is_profile = not (is_one_map or over) and final(first, field, "mean").ndim < 2
    if over:
        figure = over_input_figure(layers, field, over)
        figure.set_size_inches(inches or (WIDTH, figure.get_figheight()))
    elif is_profile:
        figure = _profile_figure(layers, field, measured, beside)
        figure.set_size_inches(inches or (WIDTH, figure.get_figheight()))
        add_legend(figure)
    else:
        figure = map_figure(layers, field, measured, beside, is_overview, inches)
    times = dict.fromkeys(moment(result, result.values("time")[-1]) for result in results)
    has_times = "time" in (first.variables.get(f"{field}_mean") or first.variables[field])[0]
    title = f"{'t' if has_times else 'until t'} = {', '.join(times)}"
    if cut is not None:
        title += "; from ({:g}, {:g}) to ({:g}, {:g})".format(*ends_of(cut).flat)
        for axes in figure.axes:
            axes.set_xlabel(axes.get_xlabel().replace("$x$", "distance along the cut"))
    if not over and (is_profile or any(axes.lines for axes in figure.axes)):
        title += "; the band is one standard deviation"
        if any(f"{field}_mean_error" in result.variables for result in results):
            title += "; hatched: the numerical error"
    figure.suptitle(title, wrap=True)
    return figure


def moment(result: Contents, time: float) -> str:
    """Return a time as text for a title, with its unit and its date if it has them."""
    if start := date_of(result):
        return f"{time:g} s ({start + timedelta(seconds=round(time))})"
    return f"{time:g}{' s' * bool(unit_of(result, 'time'))}"


def _layers(results: Sequence[Contents], labels: Sequence[str] | None) -> Layers:
    """Pair each dataset with its method's line style, or with a spare one if the method repeats."""
    methods = [settings_of(result)["method"]["name"] for result in results]
    layers = []
    for i, method in enumerate(methods):
        line = line_of(method)
        if method in methods[:i]:
            line |= SPARE[i % len(SPARE)] | {"marker": "", "label": f"{line['label']} ({i + 1})"}
        layers.append((results[i], line | ({"label": plain(labels[i])} if labels else {})))
    return layers


def _profile_figure(layers: Layers, field: str, measured: Measured, beside: list[str]) -> Figure:
    """Return the figure of a 1-D profile, a time series or a scalar quantity."""
    if not last_dimension(layers[0][0], field):
        scalar_panels = list(quantity_panels(layers, [field]))
        figure = ShownFigure((WIDTH, 3.0), layout="constrained")
        for index, panel in enumerate(scalar_panels, 1):
            panel(figure.add_subplot(1, len(scalar_panels), index))
        return figure
    gauges = [*gauge_panels(layers, field, measured)] if field in fields_of(layers[0][0]) else []
    large_gauges, small_gauges = (gauges, []) if len(gauges) <= FEW_GAUGES else ([], gauges)
    further = [*panels(layers, field), *large_gauges, *quantity_panels(layers, beside)]
    further += [
        partial(draw_theta, result=result, title=line["label"])
        for result, line in layers
        if "theta" in result.variables
    ]
    rows = 1 + (len(further) + 1) // 2
    heights = [2.4] * rows + [height_of_small(len(small_gauges))] * bool(small_gauges)
    figure = ShownFigure((WIDTH, 0.6 + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    slots = grid[:rows].subgridspec(rows, 2)
    mean_axes, std_axes = figure.add_subplot(slots[0]), figure.add_subplot(slots[1])
    for result, line in layers:
        draw_profile(mean_axes, result, field, "mean", line)
        draw_profile(std_axes, result, field, "std", line)
        band(mean_axes, abscissa(result, field)[0], result, field, line["color"])
    for statistic, axes in enumerate((mean_axes, std_axes)):
        axes.set_title(error_note(layers, field, statistic), fontsize=7)
    for index, panel in enumerate(further):
        panel(figure.add_subplot(slots[2 + index]))
    if small_gauges:
        draw_small(figure, grid[-1], small_gauges)
    return figure


def _at_time(dataset: Dataset, time: float | None) -> Dataset:
    """Return the dataset at one output time, or all of it if `time` is None."""
    if time is None:
        return dataset
    times = dataset["time"].values
    index = index_of_time(times, time)
    if index < len(times) - 1:  # the estimate is of the final time
        dataset = dataset.drop_vars("error_estimate", errors="ignore")
    return dataset.isel(time=[index])


def draw_profile(axes: Axes, result: Contents, field: str, statistic: str, line: Line) -> None:
    """Draw the mean or the standard deviation of a field or a quantity, with its error estimate."""
    values = final(result, field, statistic)
    name = "mean" if statistic == "mean" else "standard deviation"
    axes.set_ylabel(labelled(f"{name} of {plain(field)}", unit_of(result, f"{field}_mean")))
    if not values.ndim:
        axes.axhline(float(values), **line)
        return
    at, label = abscissa(result, field)
    axes.plot(at, with_error(axes, at, result, f"{field}_{statistic}", line["color"]), **line)
    axes.set(xlabel=label, xlim=extents_of(result)[0] if "$x$" in label else at[[0, -1]])


def draw_theta(axes: Axes, result: Contents, title: str, beside: Sequence[np.ndarray] = ()) -> None:
    """Draw the limiter's theta over x and t, without the first step, whose theta is far larger.

    The colour scale also covers the arrays `beside` it.
    """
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
    mesh = axes.pcolormesh(
        *edges[::-1], shown, **colours("theta", [theta, *beside]), rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=r"$\theta$ (white: not limited)")
