"""What a method is, and how one is registered."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.methods.task import Task
from hyperuq.models.interface import Class
from hyperuq.registry import METHODS
from hyperuq.settings import Settings


@dataclass
class Solution:
    """Statistics of `task.fields`. Each array ends in [field, time, cell]."""

    mean: Array
    std: Array
    steps: int = 0
    stderr: Array | None = None
    quantile: Array | None = None  # [quantile, ...]
    sobol_first: Array | None = None  # [input, ...]
    sobol_total: Array | None = None
    coefficients: Array | None = None  # [element, mode, conserved field, time, cell]
    degrees: Array | None = None  # [mode, input]
    theta: Array | None = None  # [step, cell]
    step_times: Array | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    error_estimate: Array | None = None  # [field, statistic, cause]
    exceedance: dict[str, Array] = field(default_factory=dict)  # [threshold, time, cell]
    warnings: list[str] = field(default_factory=list)


class Method(Settings):
    """The fields of a subclass are its options. It needs only `solve`."""

    name: str
    needs: ClassVar[tuple[str, ...]] = ()  # optional methods of the model
    gives: ClassVar[tuple[str, ...]] = ()  # of "quantiles", "sobol" and "exceedance"
    runs_the_scheme: ClassVar[bool] = True

    def solve(self, task: Task) -> Solution:
        raise NotImplementedError

    def solve_points(self, task: Task, points: Array) -> tuple[Array, int]:
        """The solutions whose statistics the method approximates."""
        return task.solve_samples(points)

    def with_defaults(self, task: Task) -> "Method":
        """Fill in the options whose defaults depend on the problem."""
        return self

    def check(self, task: Task) -> None:
        """Refuse a task that the method cannot do, before any work."""
        if missing := [name for name in self.needs if name not in task.model.provides]:
            raise NotApplicableError(
                f"{self.name} does not apply to the model {task.model.name}, "
                f"which does not define {', '.join(missing)}"
            )
        for wish in ("quantiles", "sobol", "exceedance"):
            if getattr(task, wish) and wish not in self.gives:
                raise NotApplicableError(f"{self.name} cannot give `{wish}`; collocation can")

    def check_solution(self, task: Task, solution: Any) -> None:
        """Refuse what a user's `solve` returns, unless it has all that the problem asks for."""
        if not isinstance(solution, Solution):
            raise InputError(f"the method {self.name} must return a hyperuq.Solution")
        lacking = {
            "quantiles": task.quantiles and solution.quantile is None,
            "sobol": task.sobol and (solution.sobol_first is None or solution.sobol_total is None),
            "exceedance": task.exceedance.keys() - solution.exceedance.keys(),
        }
        for wish in filter(lacking.get, lacking):
            raise NotApplicableError(f"{self.name} has not given `{wish}`; collocation can")

    def stored_values(self, task: Task) -> float:
        """Roughly how many numbers a run holds in memory."""
        return 40.0 * task.result_size


def register_method(name: str) -> Callable[[Class], Class]:
    """Class decorator that makes a Method available as `method: {name: ...}`."""

    def register(cls: Any) -> Any:
        if not (isinstance(cls, type) and issubclass(cls, Method)) or cls.solve is Method.solve:
            raise InputError(
                f"method {name!r} must derive from Method and define solve(self, task)"
            )
        METHODS.add(name, cls)
        return cls

    return register
