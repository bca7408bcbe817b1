"""The interface of a UQ method: a `Method` takes a `Task` and returns a `Solution`.

An output is a field, its gauge series or peaks, or a user's quantity. An element is one of the
parts of equal probability into which a multi-element method divides the random space.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, TypeVar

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
    """A simulator, and the statistics wanted from it besides the mean and standard deviation."""

    simulator: Simulator
    quantiles: tuple[float, ...] = ()
    sobol: bool = False
    exceedance: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # thresholds by name
    # A relative tolerance, or absolute ones by name; None if no accuracy is sought.
    accuracy: float | Mapping[str, float] | None = None
    with_errors: bool = False  # whether a method that can estimate its `own_errors` should do so
    is_check: bool = False  # it only checks another result, so rougher quantiles suffice
    # A cache for all grids of an extrapolation or an error estimate; see `once`.
    shared: dict[Hashable, Any] | None = None
    extrapolate: bool = False  # whether the statistics are extrapolated over three grids

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        """Return the independent variables. A random field has one for each of its terms."""
        return self.simulator.joint.variables

    @property
    def fields(self) -> tuple[str, ...]:
        return self.simulator.fields

    @property
    def times(self) -> Array:
        return self.simulator.times  # type: ignore[attr-defined]

    def points_at(self, probabilities: Array) -> Array:
        """Map probabilities[input, sample] to values of the inputs, by their inverse CDFs."""
        return self.simulator.joint.points_at(probabilities)

    def solve_samples(self, points: Array) -> tuple[Array, int]:
        """Run the simulator at each of points[input, sample].

        Returns values[field, sample, time, cell] and the largest number of time steps of any
        sample.
        """
        return self.simulator.run(points)

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Return `make()`, computed only once for all the grids of an error estimate."""
        if self.shared is None:
            return make()
        if key not in self.shared:
            self.shared[key] = make()
        return self.shared[key]

    def sharing(self) -> "Task":
        """Return the task with a cache for `once`, so that all its grids take the same nodes."""
        return replace(self, shared={}) if self.shared is None else self

    def using(self, **changes: Any) -> "Task":
        """Return a copy of the task, with these attributes of its simulator replaced."""
        return replace(self, simulator=replace(self.simulator, **changes))


@dataclass
class Solution:
    """The statistics of `task.fields`. Arrays end in [field, time, cell] unless noted."""

    mean: Array
    std: Array
    steps: int = 0  # the largest number of time steps of any run
    stderr: Array | None = None
    quantile: Array | None = None  # [quantile, ...]
    sobol_first: Array | None = None  # [input, ...]
    sobol_total: Array | None = None
    coefficients: Array | None = None  # [element, mode, conserved field, time, cell]
    degrees: Array | None = None  # [mode, input]
    theta: Array | None = None  # the hyperbolicity limiter's parameter, as [step, cell]
    step_times: Array | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    error_estimate: Array | None = None  # [field, statistic, cause]
    exceedance: dict[str, Array] = field(default_factory=dict)  # [threshold, time, cell]
    warnings: list[str] = field(default_factory=list)
    # Quantiles of the scalar outputs, as [probability level, scalar output].
    distribution: Array | None = None
    # The method's own estimates of its stochastic error.
    own_errors: dict[Key, Array] = field(default_factory=dict)
    errors: dict[Key, Array] = field(default_factory=dict)  # error estimates for all causes
    # The part of `own_errors` that is due to the tails of the inputs.
    tail_errors: dict[Key, Array] = field(default_factory=dict)
    # Interpolated values between the nodes, to detect aliasing.
    prediction: Prediction | None = None
    only_fields: tuple[str, ...] | None = None  # set if the method computes only these fields
    # Another method that gave all but the moments of the fields at the output times, in words.
    borrowed_from: str = ""
    # The points[variable, node] of a quadrature rule, and values[node, field, row, cell] there, of
    # which the last rows are the output times.
    at_nodes: Arrays | None = None
    extrapolated: frozenset[Key] = frozenset()  # the statistics that extrapolation has changed


class Method(Settings):
    """The base class of UQ methods. A subclass defines `solve`, and its fields are its options."""

    name: str
    needs: ClassVar[tuple[str, ...]] = ()  # the optional model methods that it requires
    # Which of "quantiles", "sobol" and "exceedance" it computes.
    gives: ClassVar[tuple[str, ...]] = ()
    runs_the_scheme: ClassVar[bool] = True  # if not, no grid error is estimated

    def solve(self, task: Task) -> Solution:
        """Compute the statistics that the task asks for."""
        raise NotImplementedError

    def _simulator(self, task: Task) -> Simulator:
        """Return the simulator whose statistics the method approximates."""
        return task.simulator

    def _rule(self, task: Task) -> Arrays | None:
        """Return the points[variable, point] and weights, for the resolution check.

        Return None if they are unknown or too many.
        """
        return None

    def with_defaults(self, task: Task) -> "Method":
        """Fill in the options whose defaults depend on the problem."""
        return self

    def check(self, task: Task) -> None:
        """Raise an InputError, before any work is done, if the method cannot do the task."""
        for statistic in ("quantiles", "sobol", "exceedance"):
            if getattr(task, statistic) and statistic not in self.gives:
                raise NotApplicableError(f"{self.name} cannot give `{statistic}`; collocation can")

    def check_solution(self, task: Task, solution: Any) -> None:
        """Raise an InputError unless a user's `solve` has returned every requested statistic."""
        if not isinstance(solution, Solution):
            raise InputError(f"the method {self.name} must return a hyperuq.Solution")
        lacking = {
            "quantiles": task.quantiles and solution.quantile is None,
            "sobol": task.sobol and (solution.sobol_first is None or solution.sobol_total is None),
            "exceedance": task.exceedance.keys() - solution.exceedance.keys(),
        }
        for statistic in filter(lacking.get, lacking):
            raise NotApplicableError(f"{self.name} has not given `{statistic}`; collocation can")

    def stored_values(self, task: Task) -> float:
        """Estimate how many numbers the method holds in memory."""
        return 40.0 * task.simulator.size


def register_method(name: str) -> Callable[[Class], Class]:
    """Return a class decorator that makes a Method available as `method: {name: ...}`."""

    def register(cls: Any) -> Any:
        if not (isinstance(cls, type) and issubclass(cls, Method)) or cls.solve is Method.solve:
            raise InputError(
                f"method {name!r} must derive from Method and define solve(self, task)"
            )
        METHODS.add(name, cls)
        return cls

    return register


MAX_TOTAL_NODES = 10**6  # all their values are held at once
# Evaluating the data at so many nodes takes about as long as the resolution check itself.
_MAX_CHECKED_NODES = 4096


class OnNodes(Method):
    """A method on a tensor grid of quadrature nodes, in one or more stochastic elements."""

    # `nodes` and `elements` are counted along each input; 0 selects the default.
    nodes: Annotated[Integer, Field(ge=0, le=2048)] = 0
    elements: Annotated[Integer, Field(ge=1, le=10**4)] = 1
    record_nodes: bool = False  # whether the result keeps the fields at each node
    gives: ClassVar[tuple[str, ...]] = ("quantiles", "sobol", "exceedance")

    def _basis(self, task: Task) -> Basis:
        return task.simulator.joint.basis(0, self.nodes, self.elements)

    def _rule(self, task: Task) -> Arrays | None:
        if self.total_nodes(task) > _MAX_CHECKED_NODES:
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
