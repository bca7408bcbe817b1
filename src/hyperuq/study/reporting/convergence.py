"""Plots of the error against the order K, the number of cells or the CPU time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from hyperuq.io.plotting.style import SPARE, add_legend, line_of, plain, save, styled, title_of
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.observed_orders import observed_order
from hyperuq.study.reporting.records import (
    Record,
    distinct,
    grouped,
    of_first_field,
    on_finest_grid,
    read_records,
    select,
)

_AXES = {"order": "order $K$", "cells": "cells", "solve_seconds": "CPU time (s)"}
_NORMS = {"l1": "$L^1$", "linf": r"$L^\infty$"}
_STATISTICS = {"mean": "mean", "std": "std. dev."}


def draw_errors(
    axes: Any,
    rows: Sequence[Record],
    over: str,
    quantity: str,
    sampled: Sequence[Record] = (),
    apart: str = "",
    varied: Sequence[str] = (),
) -> list[str]:
    """Plot the error `quantity` against the column `over`, with a line for each method.

    Runs that differ in the column `apart` are not joined. Those that differ in a `varied` column
    get lines of their own. The Monte Carlo standard error in the rows `sampled` is a horizontal
    line. Returns notes for the legend on the runs that have no result.
    """
    statistic, norm = quantity.split("_")
    notes = []
    varied = [key for key in varied if key != over and len(distinct(rows, key)) > 1]
    groups = grouped(rows, ["method", *varied])
    for runs, line in zip(groups, _lines_of([runs[0] for runs in groups], varied), strict=True):
        shown = [
            r for r in runs if r.get(quantity) and (statistic == "mean" or r.get("order") != 0)
        ]
        if shown and shown[0][over] is None:
            axes.axhline(shown[0][quantity], **line | {"marker": ""})
        elif shown:  # NaN breaks the line at a run without a result
            for value in distinct(runs, apart) or [None]:
                drawn = [run for run in runs if run[over] is not None and run.get(apart) == value]
                errors = [run[quantity] if run in shown else float("nan") for run in drawn]
                axes.plot([run[over] for run in drawn], errors, **line)
        for status in set(distinct(runs, "status")) - {"ok"}:
            where = ", ".join(map(str, distinct(select(runs, status=status), over)))
            at = (
                f" at {_AXES.get(over, plain(over))} = {where}"
                if where and status == "breakdown"
                else ""
            )
            notes.append(f"{line['label']}: {status}{at}")
    x_values = distinct(rows, over)
    is_numeric = all(isinstance(x, int | float) and x > 0 for x in x_values)
    if over not in ("order", "solve_seconds") and is_numeric:
        _draw_slope(axes, groups, over, quantity)
    if axes.lines:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    noise = distinct(select(sampled, reference="monte_carlo"), f"noise_{norm}")
    if axes.lines and statistic == "mean" and noise and noise[0] > 0:
        axes.axhline(noise[0], **line_of("monte_carlo") | {"label": "Monte Carlo standard error"})
    axes.set(
        xlabel=_AXES.get(over, plain(over)),
        ylabel=f"{_NORMS[norm]} error, {_STATISTICS[statistic]}",
    )
    axes.grid(color="0.92")
    if axes.lines and len(axes.get_shared_y_axes().get_siblings(axes)) == 1:
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))  # so that two ticks have labels
    if over == "order":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif axes.lines and (is_numeric or over == "solve_seconds"):
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if over not in ("order", "solve_seconds") and is_numeric:
        axes.set_xticks(x_values, [f"{x:g}" for x in x_values])
        axes.set_xticks([], minor=True)
    return notes


def _draw_slope(axes: Any, groups: Sequence[Sequence[Record]], over: str, quantity: str) -> None:
    """Draw a reference slope below the lowest line, at its last observed order, rounded."""
    last_two = [[run for run in runs if run.get(quantity) and run[over]][-2:] for runs in groups]
    if not (pairs := [pair for pair in last_two if len(pair) == 2]):
        return
    coarse, fine = min(pairs, key=lambda pair: pair[1][quantity])
    observed = observed_order(coarse, fine, over, quantity) or 0
    if (order := round(observed) if observed > 1.75 else round(2 * observed) / 2) > 0:
        x = np.array([coarse[over], fine[over]])
        errors = (
            (x / x[1]) ** -order
            * min(fine[quantity], coarse[quantity] * (x[0] / x[1]) ** order)
            / 1.6
        )
        axes.plot(x, errors, color="0.4", linewidth=0.6)
        beside = {"xytext": (-1, -1), "textcoords": "offset points", "ha": "right", "va": "top"}
        middle = np.sqrt([x.prod(), errors.prod()])
        axes.annotate(f"order {order:g}", middle, fontsize=6.5, color="0.3", **beside)


def _lines_of(first_runs: Sequence[Record], varied: Sequence[str]) -> list[dict[str, Any]]:
    """Return a line style for each run. If its marker is already taken, it gets a spare style."""
    lines: list[dict[str, Any]] = []
    for run in first_runs:
        line, taken = line_of(run["method"], markers=True), [style["marker"] for style in lines]
        free = [style for style in (line, *SPARE) if style["marker"] not in taken]
        values = {key: run[key] for key in varied if run[key] is not None}
        label = ", ".join([line["label"], *in_words(values)])
        lines.append(line | next(iter(free), SPARE[len(lines) % len(SPARE)]) | {"label": label})
    return lines


def in_words(values: Mapping[str, Any]) -> list[str]:
    """Return values of `vary` as text for a legend or a title, such as "elements 4"."""
    return [plain(f"{key.rpartition('.')[2]} {value}") for key, value in values.items()]


def order_figure(rows: list[Record], panel: Mapping[str, Any]) -> Figure:
    """Return the figure of a sweep's errors against the order K, on its finest grid.

    With a single order, they are plotted against the first key of `vary`, if there is one.
    """
    finest = on_finest_grid(rows)
    over = "order" if len(distinct(rows, "order")) > 1 else [*panel["varied"], "order"][0]
    return _for_each_reference(finest, panel, over, f"{finest[0]['cells']} cells")


def grid_figure(rows: list[Record], panel: Mapping[str, Any]) -> Figure:
    """Return the figure of a sweep's errors against the number of cells, at its highest order."""
    order = max(distinct(rows, "order"), default=None)
    highest = [row for row in of_first_field(rows) if row["order"] in (order, None)]
    return _for_each_reference(highest, panel, "cells", "" if order is None else f"$K$ = {order}")


def _for_each_reference(
    rows: list[Record], panel: Mapping[str, Any], over: str, fixed: str
) -> Figure:
    """Return a figure with a row for each reference: L1 errors of mean and standard deviation.

    `fixed` is text for the title, which says what all the runs share.
    """
    references, notes = distinct(rows, "reference") or [None], []
    figure, grid = new_figure(len(references), 2, 2.1)
    for reference, pair in zip(references, grid, strict=True):
        own = select(rows, reference=reference)
        for axes, quantity in zip(pair, ("mean_l1", "std_l1"), strict=True):
            notes += draw_errors(
                axes, own, over, quantity, own if over == "order" else (), varied=panel["varied"]
            )
            axes.set_title(f"against {title_of(reference)}" if reference else "no reference")
    name = panel["title"] if panel["sweep"] == panel["case"] else panel["sweep"]
    figure.suptitle(", ".join(filter(None, [plain(name), rows[0]["field"], fixed])))
    # Drop a list of breakdowns that another note extends: against the next grid, it lacks the
    # last entry.
    add_legend(figure, [one for one in notes if not any(n.startswith(f"{one},") for n in notes)])
    return figure


@styled
def plot_comparison(tables: Sequence[str], outputs: Sequence[str], merged: Sequence[str]) -> None:
    """Plot error against CPU time for one case, and write its joined `tables` to `merged`.

    The figure has a column for each scheme, and rows for the mean and the standard deviation.
    """
    rows = read_records(*tables)
    write_table(rows, merged, "The whole error, and the CPU time of each run.")
    schemes, notes = distinct(rows, "scheme"), []
    figure, grid = new_figure(2, len(schemes), 2.7, sharex=True, sharey="row")
    for scheme, column in zip(schemes, grid.T, strict=True):
        scheme_rows = [{"solve_seconds": None} | row for row in select(rows, scheme=scheme)]
        for axes, quantity in zip(column, ("mean_l1", "std_l1"), strict=True):
            draw_errors(axes, scheme_rows, "solve_seconds", quantity)
            axes.label_outer()
        column[0].set_title(plain(scheme))
    for method in distinct(rows, "method"):
        runs = select(rows, method=method)
        if broken_down := select(runs, status="breakdown"):
            notes.append(f"{title_of(method)}: breakdown in {len(broken_down)} of {len(runs)} runs")
    cells = distinct(rows, "cells")
    figure.suptitle(
        f"{plain(rows[0]['case'])}: each line runs from {cells[0]} to {cells[-1]} cells"
    )
    add_legend(figure, notes)
    save(figure, outputs)
