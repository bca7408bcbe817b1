"""The style of all figures.

Each method always has the same colour, line and marker, which can be told apart in grey too.
"""

import zlib
from collections.abc import Iterable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.text import Text

from hyperuq.errors import InputError
from hyperuq.io.files import replacing
from hyperuq.io.plotting.fonts import FALLBACKS, plain

styled = matplotlib.rc_context(
    {
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "hatch.linewidth": 0.4,
        "legend.frameon": False,
        "legend.handlelength": 3.2,
        "lines.linewidth": 1.2,
        "lines.markersize": 4,
        "pdf.fonttype": 42,
    }
)
Line = dict[str, Any]  # keywords of Matplotlib's `plot`
INCH = 2.54  # cm
WIDTH = 6.8  # inches: the text width of a journal page
_DOTTED, _LONG, _DASH_DOT_DOT = (0, (1, 1.2)), (0, (7, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2))
# Title, colour (Okabe and Ito's palette), line and marker.
_METHODS: dict[str, tuple[str, str, object, str]] = {
    "hsg": ("hSG", "#0072B2", "-", "o"),
    "ipm": ("IPM", "#D55E00", "--", "s"),
    "positive": ("positive", "#117733", _LONG, "p"),
    "splitting": ("splitting", "#009E73", "-.", "^"),
    "sg": ("SG", "#56B4E9", _LONG, "v"),
    "collocation": ("collocation", "#CC79A7", _DASH_DOT_DOT, "D"),
    "monte_carlo": ("Monte Carlo", "#000000", _DOTTED, "x"),
    "quasi_monte_carlo": ("quasi-Monte Carlo", "#777777", _LONG, "+"),
    "multilevel_monte_carlo": ("multilevel Monte Carlo", "#E69F00", _DOTTED, "*"),
    "exact": ("exact", "#999999", "-", "."),
    "hsg_elements": ("hSG, elements", "#332288", _LONG, "P"),
    "hsg_lasso": ("hSG, Lasso filter", "#56B4E9", _DASH_DOT_DOT, "<"),
    "hsg_exponential": ("hSG, exponential filter", "#44AA99", _DOTTED, ">"),
    "ipm_elements": ("IPM, elements", "#882255", "-.", "h"),
}
# Line styles for other methods, and for further curves.
SPARE: list[Line] = [
    {"color": colour, "linestyle": line, "marker": marker}
    for colour, line, marker in zip(
        ["#882255", "#E69F00", "#332288", "#44AA99", "#999933", "#AA4499", "#661100"],
        [_LONG, "--", _DASH_DOT_DOT, "-.", _DOTTED, (0, (3, 3)), (0, (9, 2, 1, 2))],
        "pXd1h23",
        strict=True,
    )
]


class ShownFigure(Figure):
    """A figure that uses the fallback fonts, and that a notebook shows without pyplot.

    A notebook shows Matplotlib's own figures only after pyplot has been used, which we avoid.
    """

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text) if FALLBACKS else ():
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *FALLBACKS])])
        super().draw(renderer)

    @styled
    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def hatched(colour: str) -> Line:
    """Return the style of an error estimate's band. A standard deviation is never hatched."""
    return {
        "facecolor": "none",
        "edgecolor": to_rgba(colour, 0.6),
        "hatch": "/////",
        "linewidth": 0.3,
    }


def title_of(method: str) -> str:
    """Return a method's name for a legend."""
    return _METHODS[method][0] if method in _METHODS else plain(method)


def line_of(method: str, markers: bool = False) -> Line:
    """Return a method's line style and label. An unlisted method's style follows from its name."""
    line = SPARE[zlib.crc32(method.encode()) % len(SPARE)]
    if method in _METHODS:
        line = dict(zip(("color", "linestyle", "marker"), _METHODS[method][1:], strict=True))
    marker = {"markerfacecolor": "none"} if markers else {"marker": ""}
    return {**line, **marker, "label": title_of(method)}


def _legend_inches(labels: Iterable[str], columns: int) -> float:
    """Return the approximate width of a legend, in which each column has a line and its labels."""
    parts = np.array_split([*map(len, labels)], columns)
    return sum(0.65 + 0.058 * part.max(initial=0) for part in parts)


def add_legend(figure: Figure, notes: Iterable[str] = (), points: float | None = None) -> None:
    """Add one legend for all panels, with `notes` on what they leave out, in font size `points`."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    lines = {
        label: line
        for label, line in lines.items()
        if not label.startswith(("_child", "_nolegend_"))
    }
    title = "\n".join(dict.fromkeys(notes)) or None
    if lines or title:
        columns = 4 if len(lines) > 5 else max(len(lines), 1)
        while columns > 1 and _legend_inches(lines, columns) > figure.get_figwidth():
            columns -= 1
        titled: Any = {"title": title, "title_fontsize": points}
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, **titled)


@styled
def save(figure: Figure, outputs: Sequence[str | Path]) -> None:
    """Write a figure as PNG, PDF or SVG to each path, without a creation date."""
    for path in map(Path, outputs):
        kind = path.suffix.lower().lstrip(".")
        if kind not in ("png", "pdf", "svg"):
            raise InputError(
                f"{path}: a figure's name must end in .png, .pdf or .svg, an animation's in .gif"
            )
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        with replacing(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=160, metadata=undated)
        figure.set_layout_engine("none")  # reuse this layout for the other formats
