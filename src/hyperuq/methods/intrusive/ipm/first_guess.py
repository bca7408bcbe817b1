"""Newton's first guess: the entropy variables of the last steps, extrapolated in time.

A cell keeps modified divided differences, as Adams methods do. Difference k + 1 is what a guess
from k differences missed in the last step, so the smallest one tells how many to use.
"""

from typing import Any, NamedTuple

import numpy as np

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.pack import LANES, gather, get, put, reciprocal, scatter, spread
from hyperuq.compiled.rows import Array

DIFFERENCES = 4


class History(NamedTuple):
    differences: Array  # [element, cell, difference and unknown]
    useful: Array  # [element, cell, 1], how many of them
    ratios: Array  # [difference], which rescale them to this step


def step_ratios(past: list[float], time: float) -> Array:
    """For a step to this time, after solutions at the past ones, of which the latest is first."""
    ratios, ratio = np.zeros(DIFFERENCES), 1.0
    for k in range(len(past) - 1):
        if past[0] > past[k + 1]:
            ratios[k] = ratio = ratio * (time - past[k]) / (past[0] - past[k + 1])
    return ratios


@inline
def extrapolate(history: History, element: int, start: int, cells: int, work: Any) -> None:
    """Add the expected change to the variables. `work` is that of Newton's method."""
    unknowns, stored = work.variables.size // LANES, history.differences[element, start:]
    used = work.length
    put(work.useful, 0, gather(history.useful[element, start:], 0, cells))
    for k in range(DIFFERENCES):
        for lane in range(LANES):
            used[lane] = k < work.useful[lane]
        ratio = spread(history.ratios[k])
        for i in range(unknowns):
            difference = ratio * gather(stored, k * unknowns + i, cells)
            put(work.differences, k * unknowns + i, difference)
            put(work.variables, i, get(work.variables, i) + get(used, 0) * difference)


@inline
def record(history: History, element: int, start: int, cells: int, work: Any) -> None:
    """Take in the change from the last variables to the present ones."""
    components, modes, _ = work.variables.shape
    unknowns, stored = components * modes, history.differences[element, start:]
    missed, size, least = work.direction, work.error, work.previous_error
    for i in range(unknowns):
        put(missed, i, get(work.variables, i) - get(work.last, i))
    for k in range(DIFFERENCES + 1):
        squares = spread(0.0)
        for c in range(components):
            unit = reciprocal(get(work.weight, c))
            for i in range(c * modes, (c + 1) * modes):
                difference = get(missed, i)
                squares = squares + (unit * difference) * (unit * difference)
                if k < DIFFERENCES:
                    scatter(stored, k * unknowns + i, cells, difference)
                    put(missed, i, difference - get(work.differences, k * unknowns + i))
        put(size, 0, squares)
        for lane in range(LANES):
            if k == 0 or size[lane] < least[lane]:
                least[lane], work.useful[lane] = size[lane], k
    scatter(history.useful[element, start:], 0, cells, get(work.useful, 0))
