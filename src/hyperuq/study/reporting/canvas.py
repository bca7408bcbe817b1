"""The size and layout that the study's figures share."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hyperuq.io.plotting.style import WIDTH


def new_figure(
    rows: int, columns: int, height: float = 2.4, **shared: Any
) -> tuple[Figure, np.ndarray]:
    """Return an empty figure and its 2-D array of axes. `height` is of one row, in inches."""
    figure = Figure((WIDTH, rows * height + 0.5), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)  # type: ignore[call-arg, union-attr]
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)
