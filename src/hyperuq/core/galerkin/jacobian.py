"""The Jacobian of the Galerkin system, and its largest spectral radius over the cells.

An element is one part of the random space, with its own polynomials phi_k and quadrature nodes
xi_q.
"""

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.core.model import Model
from hyperuq.core.pointwise import pointwise
from hyperuq.jit.rows import Array

_CELLS_AT_ONCE = 64  # so that a large radius, once found, rules out the rest


def galerkin_jacobians(model: Model, basis: Basis, element: int, states: Array) -> Array:
    """Return the Jacobian of the Galerkin system for each cell of states[component, cell, node].

    Its blocks are F_ji = sum_q w_q f'(u(xi_q)) phi_j(xi_q) phi_i(xi_q) (2.7).
    """
    components, cells, _ = states.shape
    values, modes = basis.values[element], len(basis.degrees)
    products = (values[:, None] * values * basis.weights[element]).reshape(modes**2, -1)
    blocks = pointwise(model, "jacobian", states, components**2) @ products.T
    blocks = blocks.reshape(components, components, cells, modes, modes).transpose(2, 0, 3, 1, 4)
    return blocks.reshape(cells, components * modes, components * modes)


def largest_radius(model: Model, basis: Basis, states: Array, speeds: Array, floor: float) -> float:
    """Return the largest spectral radius of the cells' Jacobians, or `floor` if that is larger.

    The states are [element, component, cell, node]. `speeds[element, cell]` is a guess at the
    radii, which sets the order of the search: a large radius found early rules out more cells.
    """
    for element, guess in enumerate(speeds):
        ranked = np.argsort(-guess, kind="stable")
        for start in range(0, len(ranked), _CELLS_AT_ONCE):
            chosen = states[element][:, ranked[start : start + _CELLS_AT_ONCE]]
            floor = _radius_above(galerkin_jacobians(model, basis, element, chosen), floor)
    return floor


def _radius_above(matrices: Array, floor: float) -> float:
    """Return the largest spectral radius of the matrices, or `floor` if that is larger.

    By Gelfand's formula, ||A^n||^(1/n) bounds the radius of A from above, and tends to it.
    Repeated squaring thus rules out most matrices, and only a few need their eigenvalues computed.
    """
    power, exponent = matrices, 1.0
    candidates, log_bound = np.arange(len(matrices)), np.zeros(len(matrices))
    for iteration in range(16):
        norm = np.sqrt(np.einsum("cij,cij->c", power, power)) + 1e-300
        log_bound += np.log(norm) / exponent
        bound = np.exp(log_bound)
        best = int(bound.argmax())
        # Now and then compute the likeliest radius exactly, which may raise the floor.
        if bound[best] > floor and (iteration in (4, 8, 15) or (iteration > 4 and len(bound) < 3)):
            radius = np.abs(np.linalg.eigvals(matrices[candidates[best]])).max()
            floor, bound[best] = max(floor, float(radius)), 0.0
        keep = bound > floor * (1 + 1e-13)
        if not keep.any():
            break
        candidates, log_bound = candidates[keep], log_bound[keep]
        power = power[keep] / norm[keep, None, None]
        for _ in range(3):
            power, exponent = power @ power, 2 * exponent
    return floor
