"""The intrusive polynomial moment method (section 5.2): expand the entropy variables."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.compiled.pack import LANES
from hyperuq.errors import BreakdownError, NotApplicableError
from hyperuq.methods.interface import register_method
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.ipm.dual_newton import Work, products_of_modes, solve_dual
from hyperuq.methods.intrusive.ipm.first_guess import DIFFERENCES, History, step_ratios
from hyperuq.methods.intrusive.loop import Closure, Intrusive, check_one_admissible_set
from hyperuq.methods.task import Task
from hyperuq.models.pointwise import pointwise
from hyperuq.schemes.grid import GHOSTS
from hyperuq.settings import Number


@register_method("ipm")
class IPM(Intrusive):
    tolerance: Annotated[Number, Field(ge=1e-14, le=1e-2)] = 1e-9  # of the moments, relative
    needs: ClassVar[tuple[str, ...]] = ("entropy_variables", "entropy_state", "entropy_hessian")

    def check(self, task: Task) -> None:
        super().check(task)
        check_one_admissible_set(task, self.name)

    def stored_values(self, task: Task) -> float:
        newton = self.total_nodes(task) + LANES * len(task.model.conserved) ** 2
        cells = task.grid.cells * self.elements ** len(task.inputs)
        history = DIFFERENCES * len(task.model.conserved) * self.modes(task) * cells
        return super().stored_values(task) + self.modes(task) ** 2 * newton + history

    def closure(self, expansion: Expansion) -> Closure:
        return MinimumEntropy(expansion, self.tolerance)


class MinimumEntropy(Closure):
    cost = 6.0
    remedy = (
        "The moments are too near the boundary of the admissible set for IPM: "
        "lower the order, or use hsg."
    )

    def __init__(self, expansion: Expansion, tolerance: float) -> None:
        super().__init__(expansion)
        self.tolerance, self.noise = tolerance, max(self.noise, min(100 * tolerance, 1e-4))
        basis, task = expansion.basis, expansion.task
        too_large = np.abs(basis.values).max(axis=(0, 2)) > 1e16
        if too_large.any():
            raise NotApplicableError(
                f"with these inputs and nodes, ipm works up to order "
                f"{basis.degrees[too_large].sum(axis=1).min() - 1}: far out in a tail, higher "
                "polynomials are so large that round-off decides the states; use hsg"
            )
        _, modes, nodes = basis.values.shape
        weighted = basis.projection.swapaxes(1, 2)
        rank = math.comb(2 * basis.degrees.sum(axis=1).max() + len(task.inputs), len(task.inputs))
        products = products_of_modes(basis.values, weighted, rank)
        matrices = (basis.values.swapaxes(1, 2), weighted, *products)
        self.matrices = [np.ascontiguousarray(matrix) for matrix in matrices]
        components = len(task.model.conserved)
        self.work = [Work.allocate(components, modes, nodes) for _ in range(task.workers.threads)]
        self.past: list[float] = []  # with the next two, the History; a fork copies them
        cells = expansion.moments.shape[::2]
        self.differences = np.zeros((*cells, DIFFERENCES * components * modes))
        self.useful = np.zeros((*cells, 1))
        self.variables = np.zeros_like(expansion.moments)
        means = expansion.moments[:, :, GHOSTS:-GHOSTS, 0].swapaxes(0, 1)
        first_guess = pointwise(task.model, "entropy_variables", means).swapaxes(0, 1)
        self.variables[:, :, GHOSTS:-GHOSTS, 0] = first_guess

    def close(self) -> float:
        e = self.expansion
        history = History(self.differences, self.useful, step_ratios(self.past, e.time))
        self.past = [e.time, *self.past[:DIFFERENCES]]
        arguments = (e.moments, self.variables, history, e.states, *self.matrices)
        results = e.on_tiles(
            lambda thread, *cells: solve_dual(
                e.task.model, (*arguments, self.work[thread], self.tolerance, *cells)
            )
        )
        for _, element, cell in results:
            if cell >= 0:
                raise BreakdownError(
                    f"Newton's method for ipm does not converge at {e.place(element, cell)}. "
                    + self.remedy,
                    e.steps + 1,
                )
        return float(np.max([speed for speed, _, _ in results]))
