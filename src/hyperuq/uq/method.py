"""What a method is, what it is given, and what it returns."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

from pydantic import Field

from hyperuq.core.basis import Basis
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.jit.inlining import Class
from hyperuq.jit.rows import Array, Arrays
from hyperuq.registry import METHODS
from hyperuq.settings import Integer, Settings
from hyperuq.uq.inputs.distributions import Distribution
from hyperuq.uq.prediction import Prediction
from hyperuq.uq.simulator import Simulator

Made = TypeVar("Made")
Key = tuple[str, str]  # the names of an output and of a statistic


@dataclass(frozen=True)
class Task:
    """A simulator, and the statistics that are asked of it beyond mean and deviation."""

    simulator: Simulator
    quantiles: tuple[float, ...] = ()
    sobol: bool = False
    exceedance: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    accuracy: float | Mapping[str, float] | None = None
    with_errors: bool = False  # whether a method that can tell its `own_errors` shall
    is_check: bool = False  # of another result, so that rougher quantiles serve
    shared: dict[Hashable, Any] | None = None  # by the levels of an estimate; see `once`

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        """The independent variables: a random field has one for each term."""
        return self.simulator.joint.variables

    @property
    def fields(self) -> tuple[str, ...]:
        return self.simulator.fields

    @property
    def times(self) -> Array:
        return self.simulator.times  # type: ignore[attr-defined]

    def points_at(self, probabilities: Array) -> Array:
        """Turn probabilities[input, sample] into values of the inputs."""
        return self.simulator.joint.points_at(probabilities)

    def solve_samples(self, points: Array) -> tuple[Array, int]:
        """Run for each of points[input, sample].

        Returns values[field, sample, time, cell] and the most steps that a sample took.
        """
        return self.simulator.run(points)

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What is the same on every level is made for the first."""
        if self.shared is None:
            return make()
        if key not in self.shared:
            self.shared[key] = make()
        return self.shared[key]

    def using(self, **changes: Any) -> "Task":
        """With these members of its simulator replaced."""
        return replace(self, simulator=replace(self.simulator, **changes))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """For users' methods, which may read more of a flow than is documented."""
            return getattr(object.__getattribute__(self, "simulator"), name)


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
    distribution: Array | None = None  # [level, single number]
    own_errors: dict[Key, Array] = field(default_factory=dict)  # the stochastic ones
    errors: dict[Key, Array] = field(default_factory=dict)  # of all causes
    tail_errors: dict[Key, Array] = field(default_factory=dict)  # the tails' part of `own_errors`
    prediction: Prediction | None = None  # of runs that the method has not made
    only_fields: tuple[str, ...] | None = None  # if it knows nothing of the others


class Method(Settings):
    """The fields of a subclass are its options. It needs only `solve`."""

    name: str
    needs: ClassVar[tuple[str, ...]] = ()  # optional methods of the model
    gives: ClassVar[tuple[str, ...]] = ()  # of "quantiles", "sobol" and "exceedance"
    runs_the_scheme: ClassVar[bool] = True

    def solve(self, task: Task) -> Solution:
        raise NotImplementedError

    def _simulator(self, task: Task) -> Simulator:
        """The one whose statistics the method approximates."""
        return task.simulator

    def _rule(self, task: Task) -> Arrays | None:
        """Its points[variable, point] and their weights, if they are known, and few."""
        return None

    def with_defaults(self, task: Task) -> "Method":
        """Fill in the options whose defaults depend on the problem."""
        return self

    def check(self, task: Task) -> None:
        """Refuse a task that the method cannot do, before any work."""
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
        return 40.0 * task.simulator.size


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


MAX_TOTAL_NODES = 10**6  # all their values are held at once
_MOST_LOOKED_AT = 4096  # nodes, whose data take about as long as the look itself


class OnNodes(Method):
    nodes: Annotated[Integer, Field(ge=0, le=2048)] = 0  # 0 chooses; both count each input
    elements: Annotated[Integer, Field(ge=1, le=10**4)] = 1
    gives: ClassVar[tuple[str, ...]] = ("quantiles", "sobol", "exceedance")

    def _basis(self, task: Task) -> Basis:
        return task.simulator.joint.basis(0, self.nodes, self.elements)

    def _rule(self, task: Task) -> Arrays | None:
        if self.total_nodes(task) > _MOST_LOOKED_AT:
            return None
        basis = self._basis(task)
        return basis.nodes, basis.weights.ravel() / len(basis.weights)

    def total_nodes(self, task: Task) -> int:
        return (self.nodes * self.elements) ** len(task.inputs)

    def check(self, task: Task) -> None:
        super().check(task)
        if self.total_nodes(task) > MAX_TOTAL_NODES:
            raise InputError(
                f"{self.nodes} nodes and {self.elements} elements for each of {len(task.inputs)} "
                f"inputs are more than the limit of {MAX_TOTAL_NODES:,} nodes in all; "
                "quasi_monte_carlo takes any number of inputs"
            )
