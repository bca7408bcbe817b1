"""Panels for quantities: the distribution and Sobol indices of a scalar, and curves for others."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hyperuq.io.plotting.panels import Layers, Panel, curve, labelled, unit_of
from hyperuq.io.plotting.style import Line, hatched, plain
from hyperuq.io.results.norms import last_dimension, quantities_of
from hyperuq.io.results.numbers import ScalarOutput, rounded
from hyperuq.io.results.ranges import clipped

# The most quantities that are drawn beside a field, and the most inputs in a Sobol bar chart.
MOST_QUANTITIES, _MOST_INPUTS = 6, 10


def quantity_panels(layers: Layers, names: Sequence[str]) -> Iterator[Panel]:
    """Yield the panels of the named quantities, except for those that are 2-D maps."""
    for name in names:
        having_it = [pair for pair in layers if name in quantities_of(pair[0])]
        if not last_dimension(having_it[0][0], name):
            singles = [(ScalarOutput(result, name, name, name), line) for result, line in having_it]
            yield partial(_distribution, singles=singles)
            if singles[0][0].pairs("sobol_total"):
                yield partial(_sobol_bars, one=singles[0][0])
        elif "y" not in having_it[0][0].variables[f"{name}_mean"][0]:
            yield partial(curve, layers=having_it, prefix=name, title=name)


def _distribution(axes: Axes, singles: Sequence[tuple[ScalarOutput, Line]]) -> None:
    """Draw the cumulative distribution function of a scalar, with its error estimates.

    For a method that gives no distribution, only the mean and the standard deviation are drawn.
    """
    for scalar, line in singles:
        ((mean, mean_error),), ((std, std_error),) = scalar.pairs("mean"), scalar.pairs("std")
        clip = partial(clipped, scalar.contents, f"{scalar.prefix}_mean")
        axes.axvspan(*clip(mean - std, mean + std), color=line["color"], alpha=0.15, linewidth=0)
        if (values := scalar.get("distribution")) is None:
            axes.axvline(mean, **line)
            if mean_error is not None:
                axes.axvspan(*clip(mean - mean_error, mean + mean_error), **hatched(line["color"]))
        else:
            axes.axvline(mean, color=line["color"], linewidth=0.5)
            axes.plot(values, levels := scalar.contents.values("probability"), **line)
            if (error := scalar.get("distribution_error")) is not None:
                name = f"{scalar.prefix}_distribution"
                limits = clipped(scalar.contents, name, values - error, values + error)
                axes.fill_betweenx(levels, *limits, **hatched(line["color"]))
        for i, (above, above_error) in enumerate(scalar.pairs("exceedance")):
            threshold = scalar.contents.values(f"{scalar.subject}_threshold")[i]
            yerr = None if above_error is None else _within_0_and_1([1 - above], [above_error])
            axes.errorbar(threshold, 1 - above, yerr, fmt="o", color=line["color"], markersize=3)
        if len(singles) == 1:
            texts = (
                " ± ".join(rounded(*pair)[: 1 + (pair[1] is not None)])
                for pair in ((mean, mean_error), (std, std_error))
            )
            axes.set_title("mean {}, standard deviation {}".format(*texts), fontsize=7)
    axes.set(
        xlabel=labelled(plain(scalar.title), unit_of(scalar.contents, f"{scalar.prefix}_mean")),
        ylabel="probability of a lower value",
        ylim=(-0.03, 1.03),
    )
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-2, 6))  # as long labels would run together


def _within_0_and_1(shares: Any, errors: Any) -> np.ndarray:
    """Return the lengths of error bars below and above probabilities or indices."""
    return np.minimum(errors, np.clip([shares, np.subtract(1, shares)], 0, 1))


def _sobol_bars(axes: Axes, one: ScalarOutput) -> None:
    """Draw a bar chart of a scalar's largest total Sobol indices, and their first-order ones."""
    chosen = np.argsort([value for value, _ in one.pairs("sobol_total")])[-_MOST_INPUTS:]
    bars, places = [], np.arange(len(chosen))
    for shift, kind, colour in ((0.2, "total", "#0072B2"), (-0.2, "first", "#E69F00")):
        values, errors = zip(*(one.pairs(f"sobol_{kind}")[i] for i in chosen), strict=True)
        xerr = None if errors[0] is None else _within_0_and_1(values, errors)
        bars.append(axes.barh(places + shift, values, 0.4, xerr=xerr, color=colour, capsize=2))
    axes.set_yticks(places, map(plain, one.contents.values("input")[chosen]))
    axes.legend(
        bars, ["total", "first order"], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
    )
    axes.set(xlabel=f"Sobol index of {plain(one.title)}", xlim=(0, 1.03))
