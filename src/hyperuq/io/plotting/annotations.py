"""The background and annotations of a map: walls, gauges and coordinates."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist, setp
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from hyperuq.io.plotting.fonts import plain
from hyperuq.io.results.norms import extents_of, settings_of
from hyperuq.io.results.storage import Contents
from hyperuq.registry import flood

_WALL = "#4A3B32"
# The candidate positions of a gauge's label: a distance in points, and one of eight directions.
_DISTANCES = np.reshape([3, 8, 14, 21, 29, 38, 50], (-1, 1, 1))
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])


def draw_ground(axes: Any, result: Contents, placing: dict[str, Any]) -> None:
    """Draw a hillshade of the bed under a map's values, and the walls over them.

    `placing` holds the keywords that position an image in `imshow`.
    """
    if "bed" in result.variables:
        flood("terrain").draw_hillshade(axes, result, _without_data(result), placing)
    if "solid" in result.variables:
        solid = np.ma.masked_equal(result.values("solid") * ~_without_data(result), 0)
        axes.imshow(solid, cmap=ListedColormap([_WALL]), interpolation="nearest", **placing)


def _without_data(result: Contents) -> Any:
    """Return the mask of the cells that lie outside the survey, and so stay blank."""
    return result.values("no_data") > 0 if "no_data" in result.variables else np.False_


def write_coordinates(axes: Any, result: Contents) -> None:
    """Format the ticks so that large coordinates, such as a survey's, show all their digits."""
    if np.abs(extents_of(result)).max() >= 1e4:
        axes.ticklabel_format(style="plain", useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            prune: Any = "lower" if axis is axes.yaxis else None  # or two labels meet in the corner
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4, 5, 10], prune=prune))
        axes.tick_params(labelsize=6.5)
        if np.divide(*np.diff(extents_of(result)).ravel()) < 2:
            axes.tick_params("y", labelrotation=90)
            setp(axes.get_yticklabels(), va="center")


def mark_gauges(axes: Any, result: Contents, named: bool) -> None:
    """Mark the gauges on a map, with their names if `named`."""
    if "gauge" not in result.variables:
        return
    places = {name: settings_of(result)["gauges"][name] for name in result.values("gauge").tolist()}
    dot = {"color": "white", "edgecolors": "black", "linewidths": 0.6, "clip_on": False}
    axes.scatter(*np.transpose([*places.values()]), s=10 if named else 5, zorder=2.5, **dot)
    if named:
        style = {
            "fontsize": 6,
            "path_effects": [withStroke(linewidth=1.5, foreground="white")],
            "va": "bottom",
            "xytext": (3, 3),
            "textcoords": "offset points",
            "arrowprops": {"arrowstyle": "-", "linewidth": 0.3, "shrinkA": 0, "shrinkB": 0},
            "in_layout": False,
        }
        labels = [axes.annotate(plain(name), place, **style) for name, place in places.items()]
        axes.add_artist(_LabelPlacer(labels))


class _LabelPlacer(Artist):
    """An artist that moves each label to the nearest free position, just before it is drawn.

    Only then is the size of the map known. A label that finds no position is hidden.
    """

    def __init__(self, labels: list[Annotation]) -> None:
        super().__init__()
        self.labels = labels
        self.set(zorder=-10, in_layout=False)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        point, frame = renderer.points_to_pixels(1), axes.get_window_extent(renderer)
        dots = axes.transData.transform([label.xy for label in self.labels])
        taken = [Bbox([dot - 1.5 * point, dot + 1.5 * point]) for dot in dots]
        for label, dot in zip(self.labels, dots, strict=True):
            label.set_visible(True)
            size = Text.get_window_extent(label, renderer).size
            corners = dot + _DISTANCES * point * _DIRECTIONS + (_DIRECTIONS - 1) / 2 * size
            boxes = (
                Bbox([corner, corner + size]).padded(point) for corner in corners.reshape(-1, 2)
            )
            inside = (
                one
                for one in boxes
                if all(frame.padded(4 * point).contains(*p) for p in one.get_points())
            )
            box = next((one for one in inside if not one.count_overlaps(taken)), None)
            label.set_visible(box is not None)
            if box is not None:
                taken.append(box)
                label.xyann = tuple((box.min + point - dot) / point)
                label.arrow_patch.set_visible(not box.padded(4 * point).contains(*dot))  # type: ignore[union-attr]
