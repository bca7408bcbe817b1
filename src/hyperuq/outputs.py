"""Where each result of a run lies among its values[field, row, place]."""

import math
from typing import NamedTuple

import numpy as np


class Output(NamedTuple):
    """A stretch of one field's rows, such as its gauges. Each gets all statistics."""

    name: str  # with which its variables begin
    subject: str  # the field or quantity, as thresholds and an accuracy name it
    title: str
    dimensions: tuple[str, ...]  # of "time", "gauge", "gauge_time" and, last, "cell"
    shape: tuple[int, ...]
    field: int
    start: int
    unit: int | None  # the field whose unit it has, if any
    is_quantity: bool = False  # which only lodges in the rows of its field
    extreme: int = 0  # 1 for a maximum over time or space, and -1 for a minimum
    follows_front: bool = False  # whether it depends on where or when a condition on fields holds
    is_stepwise: bool = False  # whether it then moves in whole cells or time steps

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def on_grid(self) -> bool:
        return "cell" in self.dimensions

    @property
    def is_single(self) -> bool:
        """Whether it is one number, or one for each gauge."""
        return self.dimensions in ((), ("gauge",))

    def stretch(self, rows: np.ndarray) -> np.ndarray:
        """Of its field's rows[..., row, place]: a flat view, if they are contiguous."""
        return rows.reshape(*rows.shape[:-2], -1)[..., self.start : self.start + self.size]

    def within(self, rows: np.ndarray) -> np.ndarray:
        return self.stretch(rows).reshape(rows.shape[:-2] + self.shape)

    def of(self, statistic: np.ndarray) -> np.ndarray:
        """From statistic[..., field, row, place]."""
        return self.within(np.asarray(statistic)[..., self.field, :, :])
