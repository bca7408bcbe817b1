"""The figures that a config asks for: profiles, the limiter's theta, errors and costs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hyperuq.io.plotting.overlay import draw_profile, draw_theta
from hyperuq.io.plotting.style import INCH, add_legend, line_of, plain, save, styled, title_of
from hyperuq.io.results.norms import final, settings_of
from hyperuq.io.results.storage import Contents, read_any
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.convergence import draw_errors, grid_figure, in_words, order_figure
from hyperuq.study.reporting.maps import study_maps
from hyperuq.study.reporting.observed_orders import sequences_of
from hyperuq.study.reporting.records import distinct, of_panel, read_records, select

Description = Mapping[str, Any]  # of a figure or a panel, from `Study.exhibit` or `Study.panel`


@styled
def plot_figure(figure: Description, outputs: Sequence[str]) -> None:
    """Draw one of the config's `figures`, and save it to each output."""
    kinds = {"profiles": _profiles, "theta": _theta, "errors": _errors, "cost": _cost}
    drawn = (kinds | {"convergence": _convergence})[figure["kind"]](figure)
    if figure.get("width"):  # the labels keep their size, so the height shrinks less
        scale = figure["width"] / INCH / drawn.get_figwidth()
        drawn.set_size_inches(
            figure["width"] / INCH, drawn.get_figheight() * max(scale, scale**0.3)
        )
    save(drawn, outputs)


@styled
def plot_sweep(table: str, panel: Description, outputs: Mapping[str, Sequence[str]]) -> None:
    """Draw those of a sweep's plots that `outputs` has files for: profiles, orders and grids."""
    rows = read_records(table)
    if "profiles" in outputs:
        save(_profiles({"panels": [panel], "zoom": None}), outputs["profiles"])
    if "orders" in outputs:
        save(order_figure(rows, panel), outputs["orders"])
    if "grids" in outputs:
        save(grid_figure(rows, panel), outputs["grids"])


def _heading(panel: Description) -> str:
    case = ", ".join([plain(panel["title"]), *in_words(panel["vary"])])
    return f"{case}, $K$ = {panel['order']}, {panel['cells']} cells"


def _wrapped(title: str) -> str:
    """Break a title that is wider than a panel, after the name of its case."""
    return title.replace(", ", ",\n", 1) if len(title.replace("$", "")) > 48 else title


def _remarks(description: Description) -> list[str]:
    return [plain(remark) for panel in description["panels"] for remark in panel["remarks"]]


def _profiles(description: Description) -> Figure:
    """Plot the mean and standard deviation at the final time, with a row for each panel.

    With `zoom`, each statistic has a row of its own: the whole domain, and the zoomed range.
    """
    panels, zooms = description["panels"], description["zoom"]
    if panels[0].get("plane"):
        return study_maps(panels, ("mean", "std"), _remarks(description))
    figure, grid = new_figure(len(panels) * (2 if zooms else 1), 2)
    notes = _remarks(description)
    for panel, panel_axes in zip(panels, grid.reshape(len(panels), 2, -1), strict=True):
        results = {label: read_any(Path(path)) for label, path in panel["files"].items()}
        notes += [
            f"{title_of(k)}: {r.attrs['status']}" for k, r in results.items() if not r.variables
        ]
        results = {label: result for label, result in results.items() if result.variables}
        for i, statistic in enumerate(("mean", "std")):
            for axes in panel_axes[i]:
                for label, result in results.items():
                    on_top = {"zorder": 3} if label == panel["reference"] else {}
                    draw_profile(axes, result, panel["field"], statistic, line_of(label) | on_top)
                    time = settings_of(result)["final_time"]
                    axes.set_title(_wrapped(f"{_heading(panel)}, $t$ = {time:g}"))
            if zooms:
                _zoom(
                    panel_axes[i, 0],
                    panel_axes[i, 1],
                    zooms[i],
                    list(results.values()),
                    panel["field"],
                    statistic,
                )
    add_legend(figure, notes)
    return figure


def _zoom(
    whole: Any,
    detail: Any,
    span: Sequence[float],
    results: list[Contents],
    field: str,
    statistic: str,
) -> None:
    """Restrict the axes `detail` to the x range `span`, and shade that range in `whole`."""
    inside = [
        value
        for result in results
        for x, value in zip(result.values("x"), final(result, field, statistic), strict=True)
        if min(span) <= x <= max(span)
    ]
    detail.set(xlim=sorted(span), title="zoom into the shaded range")
    if inside and max(inside) > min(inside):
        margin = 0.05 * (max(inside) - min(inside))
        detail.set_ylim(min(inside) - margin, max(inside) + margin)
    whole.axvspan(*span, color="0.93", zorder=0)


def _theta(description: Description) -> Figure:
    """Plot the limiter's theta for each panel: over x and t in 1-D, and its maximum in 2-D."""
    panels = description["panels"]
    if panels[0].get("plane"):
        return study_maps(panels, ("theta",), _remarks(description))
    figure, grid = new_figure((len(panels) + 1) // 2, min(len(panels), 2))
    results = [read_any(Path(path)) for panel in panels for path in panel["files"].values()]
    thetas = [dataset.values("theta")[1:] for dataset in results if "theta" in dataset.variables]
    for axes, panel, result in zip(grid.flat, panels, results, strict=False):
        title = f"{title_of(*panel['files'])}: {_heading(panel)}"
        if "theta" in result.variables:
            draw_theta(axes, result, _wrapped(title), thetas)
        else:
            axes.set_title(f"{title}: {result.attrs.get('status', 'it records no θ')}")
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    add_legend(figure, _remarks(description))
    return figure


def _errors(description: Description) -> Figure:
    """Plot the L1 and Linf errors of the mean and standard deviation against the order K."""
    panels, notes = description["panels"], _remarks(description)
    figure, grid = new_figure(2 * len(panels), 2, 2.2)
    for panel, panel_axes in zip(panels, grid.reshape(-1, 4), strict=True):
        against = title_of(panel["reference"] or "nothing")
        on_grid = select(of_panel(panel), cells=panel["cells"])
        rows = select(on_grid, reference=panel["reference"])
        rows = [row for row in rows if row["method"] not in description["without"]]
        sampled = [] if "monte_carlo" in description["without"] else on_grid
        for axes, quantity in zip(
            panel_axes, ("mean_l1", "std_l1", "mean_linf", "std_linf"), strict=True
        ):
            notes += draw_errors(axes, rows, "order", quantity, sampled, varied=panel["varied"])
            title = f"{plain(panel['title'])}, {panel['cells']} cells, against {against}"
            axes.set_title(_wrapped(title))
    add_legend(figure, notes)
    return figure


def _convergence(description: Description) -> Figure:
    """Plot L1 errors against the key `over`, with a reference slope and a row for each panel."""
    panels, over, notes = description["panels"], description["over"], _remarks(description)
    figure, grid = new_figure(len(panels), 2)
    for panel, pair in zip(panels, grid, strict=True):
        rows = [run for runs in sequences_of(panel, over, ("order", "cells")) for run in runs]
        rows = [row for row in rows if row["method"] not in description["without"]]
        fixed = {"order": f"$K$ = {panel['order']}", "cells": f"{panel['cells']} cells"}
        words = [plain(panel["title"]), plain(panel["field"]), *in_words(panel["vary"])]
        words += [text for key, text in fixed.items() if key != over and distinct(rows, key)]
        for axes, quantity in zip(pair, ("mean_l1", "std_l1"), strict=True):
            notes += draw_errors(axes, rows, over, quantity, varied=panel["varied"])
            against = title_of(panel["reference"] or "nothing")
            axes.set_title(f"{', '.join(words)}\nagainst {against}", wrap=True)
    add_legend(figure, notes)
    return figure


def _cost(description: Description) -> Figure:
    """Plot L1 errors against CPU time, with a row for each sweep. Its grids share the axes."""
    sweeps, notes = distinct(description["panels"], "sweep"), _remarks(description)
    figure, grid = new_figure(len(sweeps), 2, 2.6)
    for sweep, pair in zip(sweeps, grid, strict=True):
        panels = select(description["panels"], sweep=sweep)
        first, grids = panels[0], distinct(panels, "cells")
        rows = select(of_panel(first), reference=first["reference"])
        rows = [
            r for r in rows if r["cells"] in grids and r["method"] not in description["without"]
        ]
        for axes, quantity in zip(pair, ("mean_l1", "std_l1"), strict=True):
            missing = draw_errors(
                axes, rows, "solve_seconds", quantity, apart="cells", varied=first["varied"]
            )
            notes += [f"{plain(sweep)}: {note}" for note in missing]
            axes.set_title(
                f"{plain(first['title'])}, {', '.join(map(str, grids))} cells\n"
                f"against {title_of(first['reference'] or 'nothing')}"
            )
    add_legend(figure, notes)
    return figure
