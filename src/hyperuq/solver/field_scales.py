"""Scales for a model's fields, which make a distance between states independent of the units.

A model's `project` finds the nearest admissible state in its own variables. It serves scaled ones
too, as long as the scaling maps the admissible set onto itself. For Euler, 2 rho E >= m^2, that
holds if the scale of m is the geometric mean of the other two.
"""

import numpy as np

from hyperuq.core.model import Model
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.jit.rows import Array

_TRIALS = 400  # random states


def field_scales(model: Model, states: Array) -> Array | None:
    """Return a scale for each field of states[component, state], or None if they are all empty.

    Of the scalings that keep the admissible set, it is the nearest to the fields' sizes, by least
    squares in their logarithms.
    """
    sizes = _sizes(model, states)
    if not sizes.any():
        return None
    names, is_known = model.conserved, sizes > 0
    # The components of a vector count once, so that 2-D agrees with 1-D.
    weights = np.sqrt([1.0 if partner(name, names) == name else 0.5 for name in names])[is_known]
    symmetries = _scaling_symmetries(model)
    fit = np.linalg.lstsq(
        weights[:, None] * symmetries[is_known], weights * np.log(sizes[is_known])
    )
    scales = np.exp(symmetries @ fit[0])
    trials = np.where(is_known, sizes, scales)[:, None] * _random_states(len(names))
    scaled = trials / scales[:, None]
    is_kept = np.isfinite(wave_speeds(model, trials)) == np.isfinite(wave_speeds(model, scaled))
    return scales if is_kept.all() else np.ones_like(scales)


def _sizes(model: Model, states: Array) -> Array:
    """Return the largest of |u| and |f(u)| / s for each field, along any axis.

    The flux f, over the wave speed s, gives a size to a field that starts at 0.
    """
    speeds = wave_speeds(model, states)
    u, speeds = states[:, np.isfinite(speeds)], speeds[np.isfinite(speeds)]
    swapped = [model.conserved.index(partner(name, model.conserved)) for name in model.conserved]
    sizes = np.zeros(len(u))
    for oriented in (u, u[swapped]):
        flux = pointwise(model, "flux", oriented) / np.where(speeds > 0, speeds, np.inf)
        sizes = np.maximum(sizes, np.abs(np.hstack([oriented, flux])).max(axis=1, initial=0))
    return np.maximum(sizes, sizes[swapped])


def _scaling_symmetries(model: Model) -> Array:
    """Return a basis[field, k] of the exponents d for which u -> exp(d) u keeps the admissible set.

    Such a scaling moves each boundary point b along the boundary: sum_i d_i b_i n_i = 0, where n
    is the normal. For a state z outside the set, b = P(z) and n = z - b.
    """
    outside = _random_states(len(model.conserved))
    boundary = pointwise(model, "project", outside)
    conditions = (boundary * (outside - boundary) / np.square(outside).sum(axis=0)).T
    _, singular_values, directions = np.linalg.svd(conditions, full_matrices=False)
    return directions[singular_values < 1e-7].T


def _random_states(components: int) -> Array:
    random = np.random.default_rng(0)
    return random.normal(size=(components, _TRIALS)) * 10 ** random.uniform(-1, 1, _TRIALS)
