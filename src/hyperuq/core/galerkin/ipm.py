"""The intrusive polynomial moment method, IPM (section 5.2).

It expands the entropy variables in polynomials, in place of the conserved fields.

An element is one part of the random space, with its own polynomials (modes) phi_k and quadrature
nodes. A `History` holds divided differences of the entropy variables in time, from which Newton's
first guess is extrapolated.
"""

import math

import numpy as np

from hyperuq.core.galerkin.dual_newton import DIFFERENCES, History, Work, solve_dual
from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS
from hyperuq.core.pointwise import pointwise
from hyperuq.errors import BreakdownError, NotApplicableError
from hyperuq.jit.rows import Array

_LARGEST_SVD = 1000  # rows or columns; a larger SVD would cost more than it saves


class MinimumEntropy(Closure):
    """The closure of IPM (5.11): the states at the nodes are u(sum_k v_k phi_k).

    Here u(v) is the model's `entropy_state`. The coefficients v_k of the entropy variables solve
    the dual problem, so that these states have the given moments; see dual_newton.py.
    """

    cost = 6.0
    remedy = (
        "The moments are too near the boundary of the admissible set for IPM: "
        "lower the order, or use hsg."
    )

    def __init__(self, expansion: Expansion, tolerance: float) -> None:
        super().__init__(expansion)
        self.tolerance, self.noise = tolerance, min(100 * tolerance, 1e-4)
        basis, model, inputs = expansion.basis, expansion.setup.model, len(expansion.basis.axes)
        too_large = np.abs(basis.values).max(axis=(0, 2)) > 1e16
        if too_large.any():
            raise NotApplicableError(
                f"with these inputs and nodes, ipm works up to order "
                f"{basis.degrees[too_large].sum(axis=1).min() - 1}: far out in a tail, higher "
                "polynomials are so large that round-off decides the states; use hsg"
            )
        _, modes, nodes = basis.values.shape
        weighted = basis.projection.swapaxes(1, 2)
        rank = math.comb(2 * basis.degrees.sum(axis=1).max() + inputs, inputs)
        products = products_of_modes(basis.values, weighted, rank)
        matrices = (basis.values.swapaxes(1, 2), weighted, *products)
        self.matrices = tuple(map(np.ascontiguousarray, matrices))
        components = len(model.conserved)
        threads = range(expansion.workers.threads)
        self.work = [Work.allocate(components, modes, nodes) for _ in threads]
        # The parts of a `History` are separate attributes, so that `fork` copies them.
        self.past: list[float] = []  # the times of the last solutions, the latest first
        cells = expansion.moments.shape[::2]
        self.differences = np.zeros((*cells, DIFFERENCES * components * modes))
        self.useful = np.zeros((*cells, 1))  # how many differences each cell extrapolates from
        self.variables = np.zeros_like(expansion.moments)  # the coefficients v_k
        means = expansion.moments[:, :, GHOSTS:-GHOSTS, 0].swapaxes(0, 1)
        first_guess = pointwise(model, "entropy_variables", means).swapaxes(0, 1)
        self.variables[:, :, GHOSTS:-GHOSTS, 0] = first_guess

    def close(self) -> float:
        """Solve the dual problem for the states at the nodes. Return their largest wave speed."""
        e = self.expansion
        history = History(self.differences, self.useful, step_ratios(self.past, e.time))
        if len(e.setup.scheme.traits.stages) == 1:  # stages are not smooth enough to extrapolate
            self.past = [e.time, *self.past[:DIFFERENCES]]
        arguments = (e.moments, self.variables, history, e.states, self.matrices)
        results = e.on_tiles(
            lambda thread, *cells: solve_dual(
                e.setup.model, (*arguments, self.work[thread], self.tolerance, *cells)
            )
        )
        for _, element, cell in results:
            if cell >= 0:  # -1 means that all cells converged
                raise BreakdownError(
                    f"Newton's method for ipm does not converge at {e.place(element, cell)}. "
                    + self.remedy,
                    e.steps + 1,
                )
        return float(np.max([speed for speed, _, _ in results]))


def step_ratios(past: list[float], time: float) -> Array:
    """Return the factors that rescale the differences of a `History` for a step to `time`.

    `past` holds the times of the earlier solutions, the latest first.
    """
    ratios, ratio = np.zeros(DIFFERENCES), 1.0
    for k in range(len(past) - 1):
        if past[0] > past[k + 1]:
            ratios[k] = ratio = ratio * (time - past[k]) / (past[0] - past[k + 1])
    return ratios


def products_of_modes(values: Array, weighted: Array, rank: int) -> tuple[Array, Array]:
    """Return the products w_q phi_i phi_j for the dual problem's Hessian, in two factors.

    Usually these are products[element, pair of modes, node] and an empty array. But as
    polynomials, the products span only `rank` dimensions. Where it saves work, the first factor
    has only that many rows, from an SVD, and the second is the mixing[element, pair of modes, row]
    that combines them into the products.
    """
    elements, modes, nodes = values.shape
    row, column = np.tril_indices(modes)
    products = weighted[:, row] * values[:, column]
    saves_work = rank * (nodes + len(row)) < 0.7 * nodes * len(row)
    if not saves_work or min(nodes, len(row)) > _LARGEST_SVD:
        return products, np.zeros((elements, 0, 0))
    sizes = np.abs(products).max(axis=1, keepdims=True) + 1e-300  # so tail nodes count in full
    mixing = np.linalg.svd(products / sizes, full_matrices=False).U[:, :, :rank]
    return mixing.swapaxes(1, 2) @ products, mixing
