"""Where each output of a run is stored in the array values[field, row, cell].

A row holds a field at one output time. Other outputs, such as gauges, peaks and quantities, are
packed into further rows, so that all statistics are computed on a single array.
"""

import math
from typing import NamedTuple

import numpy as np


class Output(NamedTuple):
    """One output, such as a field or its gauges: a contiguous slice of one field's rows.

    Every statistic that is asked for is computed for every output.
    """

    name: str  # the prefix of its dataset variables
    subject: str  # the field or quantity, as `exceedance` and `accuracy` name it
    title: str
    dimensions: tuple[str, ...]  # from "time", "gauge", "gauge_time" and, last, "cell"
    shape: tuple[int, ...]
    field: int
    start: int
    unit: int | None  # the field whose unit it has, if any
    is_quantity: bool = False  # a quantity is only stored in the rows of `field`
    extreme: int = 0  # 1 for a maximum over time or space, and -1 for a minimum
    follows_front: bool = False  # whether it depends on where or when a condition on fields holds
    is_stepwise: bool = False  # whether it therefore changes in whole cells or time steps

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def on_grid(self) -> bool:
        return "cell" in self.dimensions

    @property
    def is_scalar(self) -> bool:
        """Tell whether the output is scalar: one number, or one for each gauge."""
        return self.dimensions in ((), ("gauge",))

    def stretch(self, rows: np.ndarray) -> np.ndarray:
        """Return the output's flat slice of rows[..., row, cell], a view if they are contiguous."""
        return rows.reshape(*rows.shape[:-2], -1)[..., self.start : self.start + self.size]

    def within(self, rows: np.ndarray) -> np.ndarray:
        """Return the output in its own shape, from its field's rows[..., row, cell]."""
        return self.stretch(rows).reshape(rows.shape[:-2] + self.shape)

    def of(self, statistic: np.ndarray) -> np.ndarray:
        """Return the output in its own shape, from statistic[..., field, row, cell]."""
        return self.within(np.asarray(statistic)[..., self.field, :, :])
