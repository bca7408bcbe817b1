"""The options of the intrusive polynomial moment method (IPM), and where it applies."""

from typing import Annotated, ClassVar

from pydantic import Field

from hyperuq.core.galerkin.dual_newton import DIFFERENCES
from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.ipm import MinimumEntropy
from hyperuq.core.galerkin.loop import Closure
from hyperuq.jit.pack import LANES
from hyperuq.settings import Number
from hyperuq.solver.intrusive import Intrusive, check_one_admissible_set
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Task


class IPM(Intrusive):
    """The closure that minimises the entropy, among the states that have the given moments."""

    tolerance: Annotated[Number, Field(ge=1e-14, le=1e-2)] = 1e-9  # of the moments, relative
    needs: ClassVar[tuple[str, ...]] = ("entropy_variables", "entropy_state", "entropy_hessian")

    def check(self, task: Task) -> None:
        super().check(task)
        check_one_admissible_set(task, self.name)

    def stored_values(self, task: Task) -> float:
        newton = self.total_nodes(task) + LANES * task.simulator.primary**2
        cells = flow_of(task).grid.cells * self.elements ** len(task.inputs)
        history = DIFFERENCES * task.simulator.primary * self.modes(task) * cells
        return super().stored_values(task) + self.modes(task) ** 2 * newton + history

    def closure(self, expansion: Expansion) -> Closure:
        return MinimumEntropy(expansion, self.tolerance)
