"""The options of operator splitting, and where it applies."""

from typing import ClassVar

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.galerkin.splitting import Split
from hyperuq.errors import NotApplicableError
from hyperuq.registry import PAPERS_SCHEME
from hyperuq.solver.intrusive import Intrusive
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Task


class Splitting(Intrusive):
    """Stochastic Galerkin on the subsystems of the paper's section 5, one after another."""

    needs: ClassVar[tuple[str, ...]] = ("split_flux", "split_speeds")

    def check(self, task: Task) -> None:
        super().check(task)
        flow = flow_of(task)
        if flow.dimensions > 1:
            raise NotApplicableError(
                "splitting is defined by three subsystems in one dimension; in two, use hsg or ipm"
            )
        if not flow.has_only_initial_data:
            raise NotApplicableError(
                "splitting takes no formulas for parameters or boundaries, and no walls"
            )
        if flow.scheme.name != PAPERS_SCHEME:
            raise NotApplicableError(
                f"splitting needs {PAPERS_SCHEME}: its states need not be admissible, "
                f"so they have no wave speed for {flow.scheme.name}"
            )

    def closure(self, expansion: Expansion) -> Closure:
        return Split(expansion)
