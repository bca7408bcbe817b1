"""Panels for quantities: a single number's distribution and Sobol indices, and curves."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hyperuq.io.plotting.panels import Layers, Panel, curve, labelled, unit_of
from hyperuq.io.plotting.style import Line, hatched, plain
from hyperuq.io.results.norms import last_dimension, quantities_of
from hyperuq.io.results.numbers import Single, rounded
from hyperuq.io.results.ranges import clipped

MOST_QUANTITIES, _MOST_INPUTS = 6, 10  # beside a field; that get a bar


def quantity_panels(layers: Layers, names: Sequence[str]) -> Iterator[Panel]:
    """Of those that are no maps in a plane."""
    for name in names:
        own = [pair for pair in layers if name in quantities_of(pair[0])]
        if not last_dimension(own[0][0], name):
            singles = [(Single(result, name, name, name), line) for result, line in own]
            yield partial(_distribution, singles=singles)
            if singles[0][0].pairs("sobol_total"):
                yield partial(_indices, one=singles[0][0])
        elif "y" not in own[0][0].variables[f"{name}_mean"][0]:
            yield partial(curve, layers=own, prefix=name, title=name)


def _distribution(axes: Axes, singles: Sequence[tuple[Single, Line]]) -> None:
    """Of a method that gives none, the mean and the spread alone."""
    for one, line in singles:
        ((mean, of_mean),), ((std, of_std),) = one.pairs("mean"), one.pairs("std")
        within = partial(clipped, one.contents, f"{one.prefix}_mean")
        axes.axvspan(*within(mean - std, mean + std), color=line["color"], alpha=0.15, linewidth=0)
        if (values := one.get("distribution")) is None:
            axes.axvline(mean, **line)
            if of_mean is not None:
                axes.axvspan(*within(mean - of_mean, mean + of_mean), **hatched(line["color"]))
        else:
            axes.axvline(mean, color=line["color"], linewidth=0.5)
            axes.plot(values, levels := one.contents.values("probability"), **line)
            if (error := one.get("distribution_error")) is not None:
                name = f"{one.prefix}_distribution"
                ends = clipped(one.contents, name, values - error, values + error)
                axes.fill_betweenx(levels, *ends, **hatched(line["color"]))
        for i, (above, of_it) in enumerate(one.pairs("exceedance")):
            threshold = one.contents.values(f"{one.subject}_threshold")[i]
            bar = None if of_it is None else _within_0_and_1([1 - above], [of_it])
            axes.errorbar(threshold, 1 - above, bar, fmt="o", color=line["color"], markersize=3)
        if len(singles) == 1:
            texts = (
                " ± ".join(rounded(*pair)[: 1 + (pair[1] is not None)])
                for pair in ((mean, of_mean), (std, of_std))
            )
            axes.set_title("mean {}, spread {}".format(*texts), fontsize=7)
    axes.set(
        xlabel=labelled(plain(one.title), unit_of(one.contents, f"{one.prefix}_mean")),
        ylabel="probability of a lower value",
        ylim=(-0.03, 1.03),
    )
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-2, 6))  # as long labels would run together


def _within_0_and_1(shares: Any, errors: Any) -> np.ndarray:
    """Return the lengths of error bars below and above probabilities or indices."""
    return np.minimum(errors, np.clip([shares, np.subtract(1, shares)], 0, 1))


def _indices(axes: Axes, one: Single) -> None:
    chosen = np.argsort([value for value, _ in one.pairs("sobol_total")])[-_MOST_INPUTS:]
    bars, places = [], np.arange(len(chosen))
    for shift, kind, colour in ((0.2, "total", "#0072B2"), (-0.2, "first", "#E69F00")):
        values, errors = zip(*(one.pairs(f"sobol_{kind}")[i] for i in chosen), strict=True)
        known = None if errors[0] is None else _within_0_and_1(values, errors)
        bars.append(axes.barh(places + shift, values, 0.4, xerr=known, color=colour, capsize=2))
    axes.set_yticks(places, map(plain, one.contents.values("input")[chosen]))
    axes.legend(
        bars, ["total", "first order"], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
    )
    axes.set(xlabel=f"Sobol index of {plain(one.title)}", xlim=(0, 1.03))
