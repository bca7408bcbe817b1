"""Samples in one dimension that are their own mirror image, of which half is enough to solve."""

from typing import Any

import numpy as np

from hyperuq.compiled.rows import Array
from hyperuq.methods.data import Data
from hyperuq.models.interface import is_built_in
from hyperuq.models.pointwise import pointwise
from hyperuq.schemes.grid import DRIVEN, PERIODIC, Grid, Plane

_ROUND_OFF, _FEWEST_CELLS, _TRIALS = 1e-12, 64, 40


def symmetric_samples(data: Data, grid: Grid | Plane, initial: Array) -> Array:
    """For initial[component, sample, cell], whether data, boundary and model all are."""
    none = np.zeros(initial.shape[1], bool)
    if not isinstance(grid, Grid) or grid.cells % 2 or grid.cells < _FEWEST_CELLS:
        return none
    if grid.left != grid.right or grid.left == PERIODIC or grid.left >= DRIVEN:
        return none
    if "reflect" not in data.model.provides:
        return none
    left, right = initial[..., grid.cells // 2 - 1 :: -1], initial[..., grid.cells // 2 :]
    if not _close(np.abs(left[0]), np.abs(right[0])).all(axis=-1).any():  # without compiling
        return none
    if not (is_built_in(data.model) or _has_no_direction(data, initial[:, 0])):
        return none
    return np.asarray(_close(left, mirrored(data, right)).all(axis=(0, 2)))


def mirrored(data: Data, states: Array) -> Array:
    return pointwise(data.system, "reflect", states)


def _close(one: Any, other: Any) -> Array:
    return np.abs(one - other) <= _ROUND_OFF * np.abs(other)


def _has_no_direction(data: Data, states: Array) -> bool:
    """A model may have walls and yet gravity or a wind. Try it on states around the data."""
    random, count, tried = np.random.default_rng(0), len(data.model.conserved), 0
    size = np.abs(states[:count]).max()
    for _ in range(_TRIALS):
        state = states[:, random.integers(states.shape[1])]
        model = data.model_with(state)
        u = tuple(state[:count] + size * 10 ** random.uniform(-4, 0) * random.normal(size=count))
        try:
            if model.admissible(u):
                image, tried = model.reflect(u), tried + 1
                pairs = [(model.flux(image), -np.array(model.reflect(model.flux(u))))]
                if "source" in model.provides:
                    pairs += [(model.source(image), np.array(model.reflect(model.source(u))))]
                if not all(_close(*pair).all() for pair in pairs):
                    return False
        except (ArithmeticError, ValueError):
            return False
    return (
        tried > _TRIALS // 4 and data.system is data.model and "after_source" not in model.provides
    )
