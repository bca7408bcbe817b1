"""Colour maps of 2-D results, which take the place of the profiles of 1-D ones."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hyperuq.io.plotting.maps import colours, draw_map
from hyperuq.io.plotting.style import WIDTH, add_legend, plain, title_of
from hyperuq.io.results.norms import extents_of, final, settings_of
from hyperuq.io.results.storage import Contents, read_any
from hyperuq.study.reporting.canvas import new_figure

_TITLES = {
    "mean": "mean of {}",
    "std": "standard deviation of {}",
    "theta": "largest θ after the first step",
}


class _Map(NamedTuple):
    title: str
    result: Contents
    values: np.ndarray
    scale: tuple[str, str, str]  # maps of one kind, case and field share a colour scale


def study_maps(
    panels: Sequence[Mapping[str, Any]], kinds: Sequence[str], notes: list[str]
) -> Figure:
    """Return a figure of maps of the `kinds` mean, std or theta.

    A single panel has a row for each method and a column for each kind. Several panels have a
    column each, and a row for each method and kind.
    """
    rows: dict[Any, dict[Any, _Map]] = {}
    for i, panel in enumerate(panels):
        for label, path in panel["files"].items():
            result = read_any(Path(path))
            if not result.variables or ("theta" in kinds and "theta" not in result.variables):
                notes = [*notes, f"{title_of(label)}: {result.attrs.get('status', 'no θ')}"]
                continue
            for kind in kinds:
                new_map = _map(panel, label, result, kind)
                if len(panels) == 1:
                    rows.setdefault(label, {})[kind] = new_map
                elif kind != "std" or new_map.values.any():  # it is 0 for a single sample
                    rows.setdefault((label, kind), {})[i] = new_map
    maps = [new_map for row in rows.values() for new_map in row.values()]
    columns = list(kinds if len(panels) == 1 else range(len(panels)))
    lengths = np.diff(extents_of(maps[0].result)).ravel() if maps else (1, 1)
    height = max(WIDTH / max(len(columns), 2) - 1.1, 1) * np.clip(lengths[1] / lengths[0], 0.1, 2)
    figure, grid = new_figure(len(rows) or 1, len(columns), height + 0.85)
    figure.set_figwidth(max(WIDTH, 2.2 * len(columns)))
    for row, row_axes in zip([*rows.values()] or [{}], grid, strict=True):
        for column, axes in zip(columns, row_axes, strict=True):
            if shown := row.get(column):
                kind, alike = (shown.scale[0], [m.values for m in maps if m.scale == shown.scale])
                draw_map(axes, shown.result, shown.values, kind, colours(kind, alike))
                axes.set_title(shown.title, fontsize=7)
            else:
                axes.set_axis_off()
    figure.suptitle(", ".join(dict.fromkeys(plain(panel["title"]) for panel in panels)))
    add_legend(figure, notes)
    return figure


def _map(panel: Mapping[str, Any], label: str, result: Contents, kind: str) -> _Map:
    if kind == "theta":
        values = result.values("theta")[1:].max(axis=0, initial=0)
    else:
        values = final(result, panel["field"], kind)
    order = f", $K$ = {panel['order']}" * ("_K" in Path(panel["files"][label]).stem)
    run = f"{title_of(label)}{order}, {values.shape[1]} $\\times$ {values.shape[0]}"
    single = kind == "mean" and settings_of(result)["method"].get("samples") == 1
    title = f"{run}\n{('{}' if single else _TITLES[kind]).format(plain(panel['field']))}"
    return _Map(title, result, values, (kind, panel["case"], panel["field"]))
