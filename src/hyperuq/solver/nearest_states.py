"""The admissible states at the nodes that have given moments, and are nearest to the polynomial.

With the projection P onto the admissible set, they are v_q = P(sum_k lambda_k phi_k(xi_q)). The
multipliers lambda solve the dual problem

    sum_q w_q phi_k(xi_q) v_q = u_k,

which is the gradient of a convex function. P is only piecewise smooth, so this is a semismooth
Newton method, with a line search. Its Jacobian is the identity, less a term for each node that P
moves. Those are few, which is why IPM's solver, which treats all nodes and cells alike, is not
used.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperuq.core.model import Model
from hyperuq.flows.linear_systems import solve_in_place
from hyperuq.jit.arithmetic import length
from hyperuq.jit.inlining import inline, subroutine
from hyperuq.jit.rows import Array, load, plus, store, with_entry

_TOLERANCE = 1e-11  # of the residual, relative to the moments
_MAX_ITERATIONS, _MAX_HALVINGS = 40, 30
_INCREMENT = 1e-7  # relative, for the Jacobian of P by finite differences
# The Jacobian's diagonal gains the first, and the second times the residual (Levenberg-Marquardt).
_LEAST_DAMPING, _DAMPING = 1e-9, 1e-3
_UNBOUNDED = 1e6  # multipliers this far beyond the moments show that no states have those moments


class DualProblem(NamedTuple):
    """One cell's dual problem, in scaled fields."""

    moments: Array  # [component, mode]
    values: Array  # [mode, node]: phi_k(xi_q)
    weights: Array  # [node]
    speed: float  # see the model's `project_within`


@subroutine
def nearest_states(model: Model, problem: DualProblem, states: Array) -> bool:
    """Set states[component, node], and tell whether they have the problem's moments."""
    unknowns, size = problem.moments.size, _norm(problem.moments)
    multipliers, residual = problem.moments.copy(), np.empty_like(problem.moments)
    direction, trial = np.empty_like(residual), np.empty_like(residual)
    polynomial, system = np.empty_like(states), np.empty((unknowns, unknowns + 1))
    _evaluate(model, problem, multipliers, polynomial, states, residual)
    for _ in range(_MAX_ITERATIONS):
        error = _norm(residual) / size
        if error <= _TOLERANCE:
            return True
        if not _norm(multipliers) < _UNBOUNDED * size:
            return False
        _set_jacobian(model, problem, polynomial, states, system)
        for i in range(unknowns):
            system[i, i] += _LEAST_DAMPING + _DAMPING * error
            system[i, unknowns] = residual.flat[i]
        solve_in_place(system)
        for i in range(unknowns):
            direction.flat[i] = system[i, unknowns]
        first_slope, step = _dot(residual, direction), 1.0
        for _ in range(_MAX_HALVINGS):
            for i in range(unknowns):
                trial.flat[i] = multipliers.flat[i] + step * direction.flat[i]
            _evaluate(model, problem, trial, polynomial, states, residual)
            # The dual function is convex: a step is good unless it climbs steeply at its end.
            if _dot(residual, direction) >= -0.5 * abs(first_slope):
                break
            step *= 0.5
        multipliers, trial = trial, multipliers
    return False


@inline
def _evaluate(
    model: Model,
    problem: DualProblem,
    multipliers: Array,
    polynomial: Array,
    states: Array,
    residual: Array,
) -> None:
    """Set the multipliers' polynomial at the nodes, its projections, and the moments they lack."""
    (components, modes), nodes = multipliers.shape, len(problem.weights)
    for c in range(components):
        for q in range(nodes):
            polynomial[c, q] = 0.0
        for k in range(modes):
            for q in range(nodes):
                polynomial[c, q] += multipliers[c, k] * problem.values[k, q]
            residual[c, k] = problem.moments[c, k] - multipliers[c, k]
    for q in range(nodes):
        store(states, q, model.project_within(load(model, polynomial, q), problem.speed))
    for c in range(components):
        for q in range(nodes):
            moved = problem.weights[q] * (states[c, q] - polynomial[c, q])
            if moved != 0:
                for k in range(modes):
                    residual[c, k] -= moved * problem.values[k, q]


@inline
def _set_jacobian(
    model: Model, problem: DualProblem, polynomial: Array, states: Array, system: Array
) -> None:
    """Set `system` to I + sum_q w_q phi_k(xi_q) phi_m(xi_q) (P'(z_q) - I), z_q the polynomial."""
    (components, modes), values = problem.moments.shape, problem.values
    for i in range(len(system)):
        for j in range(len(system)):
            system[i, j] = i == j
    for q in range(len(problem.weights)):
        z, v = load(model, polynomial, q), load(model, states, q)
        if z == v:
            continue
        increment = _INCREMENT * max(length(z), length(v))
        for d in range(components):
            nearby = model.project_within(with_entry(z, d, z[d] + increment), problem.speed)
            change = plus(nearby, -1.0, v)
            for c in range(components):
                derivative = problem.weights[q] * (change[c] / increment - (c == d))
                for k in range(modes):
                    row, factor = system[c * modes + k, d * modes :], derivative * values[k, q]
                    for m in range(modes):
                        row[m] += factor * values[m, q]


@inline
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for c in range(len(one)):
        for k in range(one.shape[1]):
            total += one[c, k] * other[c, k]
    return total


@inline
def _norm(moments: Array) -> float:
    return math.sqrt(_dot(moments, moments))
