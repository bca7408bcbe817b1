"""Derived fields at nodes that are empty to within the error of the expansion."""

import numpy as np

from hyperuq.chaos.basis import Basis
from hyperuq.compiled.rows import Array

_SAFETY = 4.0


def clip_nearly_empty(basis: Basis, moments: Array, values: Array) -> None:
    """Change the derived ones of values[field, cell, element, node] in place.

    They divide by the first field. Where that is no larger than its truncation error, they are
    held to the range that they have elsewhere for the same node, and in the same cell. Beside a
    dry bed or a vacuum, such a node counts as part of it.
    """
    degree = basis.degrees.sum(axis=1)
    last = degree >= max(degree.max() - 1, 1)
    size = np.maximum(np.abs(basis.evaluation[:, last]), 1)
    error = (np.abs(moments[:, 0][..., last]) @ size).swapaxes(0, 1)
    sound = values[0] >= _SAFETY * error
    if (moments[:, 0, :, 0] < 0).any():  # not an amount of anything
        return
    emptiest = np.where(sound, values[0], np.inf).argmin(axis=0, keepdims=True)
    dry = np.take_along_axis(values, emptiest[None], axis=1)
    empty = (values[0] < error / _SAFETY) & (dry[0] < 1e-6 * error)
    for field, when_dry in list(zip(values, dry, strict=True))[moments.shape[1] :]:
        np.copyto(field, when_dry, where=empty)
        ends = []
        for extreme, start in ((np.minimum, np.inf), (np.maximum, -np.inf)):
            along = extreme.reduce(field, axis=0, where=sound, initial=start, keepdims=True)
            across = extreme.reduce(field, axis=2, where=sound, initial=start, keepdims=True)
            ends.append(extreme(along, across))
        np.clip(field, *ends, out=field, where=ends[0] <= ends[1])
