"""The layout of maps, gauges and quantities in one figure.

Sizes are in inches. `shape` is always the aspect ratio of a map: its height over its width.
"""

from collections.abc import Sequence
from textwrap import fill
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hyperuq.io.plotting.annotations import mark_gauges
from hyperuq.io.plotting.maps import Map, colours, draw_map, drawn_shape, maps_named, maps_of
from hyperuq.io.plotting.panels import (
    MOST_GAUGES,
    Layers,
    Measured,
    Panel,
    error_note,
    gauge_panels,
)
from hyperuq.io.plotting.quantities import quantity_panels
from hyperuq.io.plotting.style import WIDTH, Line, ShownFigure, add_legend, plain
from hyperuq.io.results.norms import fields_of, subjects_of
from hyperuq.io.results.storage import Contents

PAGE = WIDTH, 9.2  # the text of an A4 or a letter page, with room for a caption
# The extra width for a map's labels and colour bar, and the extra height for its title and labels.
_MAP_MARGIN_X, _MAP_MARGIN_Y = 1.25, 0.75
# The greatest height of a map among others, and its least area on a page, in square inches.
_TALLEST_MAP, _SMALLEST_AREA = 4.5, 2.4
# The heights of a panel, of a small gauge panel, and of the title, notes and legend together.
_PANEL, _SMALL_PANEL, _TITLES = 2.4, 0.85, 0.8
FEW_GAUGES = 4  # up to this many gauges get panels of the full size

Size = tuple[float, float]
Alike = list[tuple[Contents, Line, Map]]  # one map of each dataset, which share a colour scale


class Layout(NamedTuple):
    """The parts of a figure from top to bottom: maps, small gauge panels, and other panels."""

    maps: list[Alike]
    columns: int
    row_height: float
    width: float
    gauges: list[Panel]
    others: list[Panel]
    note: str = ""
    lead_height: float = 0  # of the first map, if it has a row to itself

    @property
    def rows(self) -> int:
        """Return the number of rows of maps, not counting a first map with a row to itself."""
        return -(-(sum(map(len, self.maps)) - bool(self.lead_height)) // self.columns)


def map_figure(
    layers: Layers,
    field: str,
    measured: Measured,
    beside: list[str],
    is_overview: bool,
    size: Size | None,
) -> Figure:
    """Return the figure of 2-D datasets: the maps of a field, its gauges, and quantities.

    `beside` names the quantities to add. An overview of a site is cut down to one page, or to the
    given `size`.
    """
    first, is_one_map = layers[0][0], field not in subjects_of(layers[0][0])
    by_title: dict[str, Alike] = {}
    for result, line in layers:
        for one in maps_named(result, field) if is_one_map else maps_of(result, field, beside):
            by_title.setdefault(one.title, []).append((result, line, one))
    gauges = list(gauge_panels(layers, field, measured)) if field in fields_of(first) else []
    shape = max(drawn_shape(result)[0] for result, _ in layers)
    layout = _full_layout(
        layers, [*by_title.values()], gauges, [*quantity_panels(layers, beside)], shape
    )
    is_site = "bed" in first.variables or len(gauges) > FEW_GAUGES
    if is_one_map:
        layout = _with_largest_maps(layout, shape, *(size or PAGE))
    elif is_overview and is_site and sum(_heights(layout)) + _TITLES > (size or PAGE)[1]:
        layout = _on_one_page(layout, shape, *(size or PAGE))
    elif size:
        layout = _with_largest_maps(layout, shape, size[0], size[1] - sum(_heights(layout)[1:]))
    return _draw_layout(layout, layers, field, size)


def _full_layout(
    layers: Layers, maps: list[Alike], gauges: list[Panel], others: list[Panel], shape: float
) -> Layout:
    """Return the layout that shows everything, however tall the figure gets."""
    columns = 1 if shape < 0.45 else 2 if shape < 1.8 else min(sum(map(len, maps)), 4)
    if columns > 1 and len(layers) > 2:
        columns = min(len(layers), 4)
    width = WIDTH * max(1, columns / (2 if shape < 1.8 else 2.8))
    has_error_notes = any("error_estimate" in result.variables for result, _ in layers)
    height = min((width / columns - 1.3) * shape, _TALLEST_MAP) + 0.7 + 0.15 * has_error_notes
    if len(gauges) <= FEW_GAUGES:
        gauges, others = [], [*gauges, *others]
    return Layout(maps, columns, height, width, gauges, others)


def _gauge_columns(count: int) -> int:
    return 3 if count <= 6 else 4 if count <= 12 else 5 if count <= 15 else 6


def height_of_small(count: int) -> float:
    """Return the height of `count` gauge panels, as `draw_small` arranges them."""
    return _SMALL_PANEL * -(-count // _gauge_columns(count)) + 0.2 * bool(count)


def _heights(layout: Layout) -> list[float]:
    """Return the heights of the maps, of the small gauge panels, and of the other panels."""
    maps = layout.lead_height + layout.rows * layout.row_height
    return [maps, height_of_small(len(layout.gauges)), _PANEL * -(-len(layout.others) // 2)]


def _with_largest_maps(layout: Layout, shape: float, width: float, height: float) -> Layout:
    """Return the layout with the number of columns that makes the maps largest in this size."""

    def with_columns(columns: int) -> Layout:
        candidate = layout._replace(columns=columns, width=width)
        row_height = min(
            (width / columns - _MAP_MARGIN_X) * shape + _MAP_MARGIN_Y,
            (height - _TITLES - candidate.lead_height) / max(candidate.rows, 1),
        )
        return candidate._replace(row_height=max(row_height, _MAP_MARGIN_Y))

    counts = range(1, sum(map(len, layout.maps)) + 1)
    return max(map(with_columns, counts), key=lambda one: one.row_height)


def _on_one_page(layout: Layout, shape: float, width: float, height: float) -> Layout:
    """Return a layout for one page, with the gauges and as many maps as stay legible.

    Maps of peaks come first. A note lists what is left out.
    """
    ranked = sorted(layout.maps, key=lambda alike: _rank(alike[0][2].variable))
    few = len(layout.others) * (not layout.gauges)
    page = layout._replace(gauges=layout.gauges[:MOST_GAUGES], others=layout.others[: min(few, 4)])
    room = height - sum(_heights(page)[1:])
    if page.gauges and shape < 0.8 and len(ranked[0]) == 1:  # the gauges' names need room
        widest = (width - _MAP_MARGIN_X) * shape + _MAP_MARGIN_Y
        page = page._replace(lead_height=min(widest, 0.62 * (room - _TITLES)))
    for count in range(len(ranked), 0, -1):
        page = _with_largest_maps(page._replace(maps=ranked[:count]), shape, width, room)
        if (page.row_height - _MAP_MARGIN_Y) ** 2 / shape >= _SMALLEST_AREA * min(1, 6 * shape):
            break
    names = dict.fromkeys(alike[0][2].variable for alike in ranked[len(page.maps) :])
    left_out = [plain(name) for name in names]
    if missing := len(layout.gauges) - len(page.gauges):
        left_out.append(f"{missing} more gauges")
    if len(layout.others) > len(page.others):
        left_out.append("panels of quantities")
    return page._replace(
        note=f"--field draws what is not shown: {', '.join(left_out)}" * bool(left_out)
    )


def _rank(variable: str) -> tuple[bool, ...]:
    """Return a map's sort key: peaks first, and probabilities and Sobol indices after the rest."""
    return "_peak" not in variable, "exceedance" in variable or "sobol" in variable


def _draw_layout(layout: Layout, layers: Layers, field: str, size: Size | None) -> Figure:
    """Draw a layout, and return its figure."""
    heights = _heights(layout)
    titles = _TITLES if layout.note or layout.gauges else 0.4
    figure = ShownFigure(size or (layout.width, titles + sum(heights)), layout="constrained")
    ratios = [one for one in heights if one]
    parts = iter(figure.add_gridspec(len(ratios), 1, height_ratios=ratios))  # type: ignore[call-overload]
    rows = [layout.lead_height] * bool(layout.lead_height) + [layout.row_height] * layout.rows
    grid = next(parts).subgridspec(len(rows), 1, height_ratios=rows)
    lead = [grid[0]] * bool(layout.lead_height)
    rest: Any = grid[len(lead) :].subgridspec(layout.rows, layout.columns) if layout.rows else []
    slots = iter([*lead, *rest])
    for order, alike in enumerate(layout.maps):
        scale = colours(alike[0][2].kind, [one.values for *_, one in alike])
        for result, line, one in alike:
            axes = figure.add_subplot(next(slots))
            draw_map(axes, result, one.values, one.kind, scale)
            statistics = [f"{field}_mean", f"{field}_std"]
            is_noted = one.variable in statistics
            note = (
                error_note([(result, line)], field, statistics.index(one.variable))
                if is_noted
                else ""
            )
            note = note.replace("\n", " ") if layout.columns == 1 else note.partition(" (")[0]
            heading = [line["label"]] * (len(layers) > 1) + [plain(one.title)]
            text = (": " if layout.columns == 1 else "\n").join(heading)
            axes.set_title(f"{text}\n{' '.join(note.split())}".rstrip(), fontsize=7.5)
            mark_gauges(axes, result, named=order == 0)
    if layout.gauges:
        draw_small(figure, next(parts), layout.gauges)
    if layout.others:
        below = next(parts).subgridspec(-(-len(layout.others) // 2), min(2, len(layout.others)))
        for place, panel in enumerate(layout.others):
            panel(figure.add_subplot(below[place]))
    add_legend(figure, [fill(layout.note, round(19 * layout.width))] * bool(layout.note), 6)
    return figure


def draw_small(figure: Figure, part: Any, panels: Sequence[Panel]) -> None:
    """Draw gauge panels in a grid, with axis labels only along the edges of that grid."""
    columns = _gauge_columns(len(panels))
    grid = part.subgridspec(rows := -(-len(panels) // columns), columns)
    for index, panel in enumerate(panels):
        panel(axes := figure.add_subplot(grid[index]))
        is_lowest = index >= len(panels) - columns
        axes.set_title(axes.get_title().removeprefix("gauge "), fontsize=6.5, pad=2)
        axes.set_xlabel(
            axes.get_xlabel().partition(" since")[0] * (index >= columns * (rows - 1)), fontsize=6.5
        )
        axes.set_ylabel(axes.get_ylabel() * (index == columns * (rows // 2)), fontsize=6.5)
        axes.tick_params(labelsize=5.5, pad=1, length=2, labelbottom=is_lowest)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(3))
