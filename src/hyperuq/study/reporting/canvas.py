"""An empty figure of the study."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hyperuq.io.plotting.style import WIDTH


def new_figure(
    rows: int, columns: int, height: float = 2.4, **shared: Any
) -> tuple[Figure, np.ndarray]:
    figure = Figure((WIDTH, rows * height + 0.5), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)  # type: ignore[call-arg, union-attr]
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)
