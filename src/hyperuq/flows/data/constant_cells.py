"""The cells of a 2-D grid in which formulas are provably constant, by interval arithmetic.

The data of a shock problem are constant nearly everywhere, and need no quadrature there.
"""

from collections.abc import Iterable

import numpy as np

from hyperuq.core.grid import Grid2D
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Draw, Formula
from hyperuq.jit.rows import Array

_BLOCK = 4  # cells along each side of the blocks that are tested, as a test costs a few evaluations


def constant_cells(formulas: Iterable[Formula], draw: Draw, grid: Grid2D) -> Array:
    """Return a mask[cell] of the cells in which each formula is constant, for every sample."""
    numbers = {name: draw[name][..., None] for name in draw if name not in draw.joint.random_fields}
    variables = {name: Bounds(value, value) for name, value in numbers.items()}  # [sample, y, x]
    for name, axis, shape in zip("xy", grid, ((1, -1), (-1, 1)), strict=True):
        faces = np.arange(0, axis.cells + _BLOCK, _BLOCK).clip(max=axis.cells)
        at = axis.start + axis.width() * faces
        variables[name] = Bounds(at[:-1].reshape(shape), at[1:].reshape(shape))
    is_constant = np.ones(np.broadcast(variables["x"].low, variables["y"].low).shape, bool)
    for formula in formulas:
        low, high, _ = bounds(formula, variables)
        is_constant = (
            (is_constant & np.equal(low, high)).reshape(-1, *is_constant.shape).all(axis=0)
        )
    by_cell = is_constant.repeat(_BLOCK, axis=0).repeat(_BLOCK, axis=1)
    return by_cell[: grid.y.cells, : grid.x.cells].ravel()
