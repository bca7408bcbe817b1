"""The options of hSG, and its safeguards beyond the paper: near a vacuum, and far out in a tail.

The paper's limiter lets a node near a vacuum be arbitrarily fast, which stalls the time step. It
also lets a node of negligible weight decide theta, which destroys the variance. So speeds get a
bound, and nodes in a tail are limited one by one.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, cast

import numpy as np
from pydantic import Field

from hyperuq.core.basis import Basis
from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.hsg import Limited
from hyperuq.core.galerkin.limiter import Speeds, limit
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS, Pair
from hyperuq.core.model import Model, checked_top_speed, derived_fields
from hyperuq.core.time_step import stable_step
from hyperuq.errors import NotApplicableError
from hyperuq.flows.flow import Flow
from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array, State, between, load, plus, store
from hyperuq.registry import PAPERS_SCHEME
from hyperuq.settings import Number, Word
from hyperuq.solver.intrusive import check_one_admissible_set
from hyperuq.solver.methods.sg import SG
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Solution, Task

_ABOVE_MEAN = 1.25  # a bound is at least this multiple of the speed of a cell's mean state
_GRACE_STEPS = 50  # extra time steps that the paper's limiter may cause
_TOLERATED_LOSS = 0.01  # the share of the variance that the paper's limiter may remove
_SAFETY = 4.0  # times its truncation error: a node with less density or depth is nearly empty


class HSG(SG):
    """The paper's hyperbolicity-preserving stochastic Galerkin method."""

    wave_speed: Annotated[Literal["nodes", "jacobian"], Word] = "nodes"
    limiter_resolution: Annotated[Number, Field(ge=0, le=1)] = 0.0
    record_theta: bool = False
    bound_speed: bool | None = None

    def check(self, task: Task) -> None:
        super().check(task)
        check_one_admissible_set(task, self.name)
        if self.wave_speed == "jacobian" and (obstacle := _against_jacobian(flow_of(task))):
            raise NotApplicableError(f"wave_speed: jacobian {obstacle}")

    def stored_values(self, task: Task) -> float:
        flow, values, modes = flow_of(task), super().stored_values(task), self.modes(task)
        if self.wave_speed == "jacobian":
            matrices = 256 * len(flow.model.conserved) ** 2
            values += modes**2 * (self.nodes ** len(task.inputs) + matrices)
        return values + (3.0 * flow.grid.cells * flow.resolution if self.record_theta else 0)

    def closure(self, expansion: Expansion) -> Closure:
        """Return the paper's limiter if `bound_speed` is false, and otherwise the guarded one.

        By default, a problem of the paper's kind starts without the bound.
        """
        options = self.limiter_resolution, self.wave_speed == "jacobian", self.record_theta
        if self.bound_speed is False:
            return Limited(expansion, *options)
        flow, guarded = cast(Flow, expansion.setup), SpeedBounded(expansion, *options)
        as_in_paper = flow.model.traits.in_paper and flow.scheme.name == PAPERS_SCHEME
        guarded.tries_papers_limiter = (
            as_in_paper and flow.has_only_initial_data and self.bound_speed is None
        )
        return guarded

    def solve(self, task: Task) -> Solution:
        """Solve, and start again with the speed bound if the paper's limiter needs it."""
        try:
            return super().solve(task)
        except NeedsBound:
            return self.model_copy(update={"bound_speed": True}).solve(task)


def _against_jacobian(flow: Flow) -> str:
    """Return why `wave_speed: jacobian` does not apply to this flow, or "" if it does."""
    if flow.dimensions > 1:
        return "bounds no speed between two sweeps; two dimensions need wave_speed: nodes"
    if not flow.has_only_initial_data:
        return "takes no formulas for parameters or boundaries, and no walls"
    if "jacobian" not in flow.model.provides:
        return f"needs a method `jacobian` in the model {flow.model.name}"
    if (name := flow.scheme.name) != PAPERS_SCHEME:
        return f"is admissible only with {PAPERS_SCHEME}; {name} needs wave_speed: nodes"
    return ""


class NeedsBound(Exception):
    """Raised when the paper's limiter stalls the time step or removes too much variance."""


class SpeedBounded(Limited):
    """The hyperbolicity-preserving limiter with bounds on the speeds.

    While `tries_papers_limiter`, it limits as the paper does, and raises NeedsBound if that does
    harm.
    """

    tries_papers_limiter, variance_lost = False, 0.0

    def constraint(self) -> Any:
        """Return the constraint on the nodes. For the paper's limiter its bounds are huge."""
        e = self.expansion
        in_tail = e.basis.far_out & (not self.tries_papers_limiter)
        bound = 1e150 if self.tries_papers_limiter else e.reachable_speed
        tail_speed = 2 * e.initial_speed + bound - e.initial_reach + 1e-300
        return BoundedSpeed(
            (bound**2, tail_speed if in_tail.any() else math.inf), in_tail, e.basis.projection
        )

    def close(self) -> float:
        """Limit the states, and return their largest wave speed.

        While `tries_papers_limiter`, also add up the share of the variance that limiting removes.
        """
        if not (self.tries_papers_limiter and self.expansion.basis.far_out.any()):
            return super().close()
        before, speed = self._variance(), super().close()
        self.variance_lost += float(np.max(1 - self._variance() / before))
        return speed

    def _variance(self) -> Array:
        return np.square(self.expansion.moments[..., 1:]).sum(axis=(0, 2, 3)) + 1e-300

    def advance(self, dt: float) -> None:
        """Take a time step, unless the trial of the paper's limiter has failed."""
        if self.tries_papers_limiter:
            e = self.expansion
            bounded_dt = stable_step(e.setup.model, e.setup.finest, e.reachable_speed)
            stalls = e.steps > _GRACE_STEPS + 1.1 * e.time / bounded_dt
            if stalls or self.variance_lost > _TOLERATED_LOSS:
                raise NeedsBound
        super().advance(dt)

    def fields(self) -> Array:
        """Return the fields at the nodes.

        Derived fields come from bounded states, even where the run keeps the paper's limiter.
        """
        e = self.expansion
        if self.tries_papers_limiter:
            twin = self.fork()
            twin.tries_papers_limiter = False
            twin.close()
            return Closure.fields(twin)
        values, model = super().fields(), e.setup.model
        if self.has_acted() or e.basis.far_out.any():
            model_fields = values[: len(model.conserved) + len(derived_fields(model))]
            _clip_nearly_empty(e.basis, e.moments[:, :, GHOSTS:-GHOSTS], model_fields)
        return values

    def has_acted(self) -> bool:
        """Tell whether a polynomial has left the admissible set so far."""
        return bool(self.limited or self.theta.any())

    def report(self) -> dict[str, Any]:
        return super().report() | (
            {} if self.tries_papers_limiter else {"speed_capped_from_step": 1}
        )


class BoundedSpeed(NamedTuple):
    """The constraint `Admissible`, with bounds on the speeds.

    The first bound is on the model's `bounded_speed_squared`. The second is on the wave speed, and
    holds only for the `far` nodes, which lie in a tail of the distribution.
    """

    bounds: Speeds
    far: Array  # [element, node]
    projection: Array  # [element, node, mode]

    def speed(self, model: Model, u: State, bounds: Speeds) -> float:
        """Return the wave speed of u, or infinity if u is inadmissible or over the first bound."""
        speed = checked_top_speed(model, u)
        return speed if model.bounded_speed_squared(u) <= bounds[0] else math.inf

    def bounds_around(self, model: Model, mean: State) -> Speeds:
        """Return the bounds, raised if need be so that a cell's mean lies well within them."""
        return (
            max(self.bounds[0], _ABOVE_MEAN**2 * model.bounded_speed_squared(mean)),
            max(self.bounds[1], _ABOVE_MEAN * model.top_speed(mean)),
        )

    def prepare(
        self, model: Model, nodes: Array, moments: Array, place: Pair, mean: State
    ) -> Speeds:
        """Limit each node in a tail separately, and return the bounds that hold in the cell.

        A common theta would remove the cell's variance for the sake of such a node. The other
        nodes make up for the change in the mean, and the higher moments follow the nodes.
        """
        far, projection = self.far[place[0]], self.projection[place[0]]
        bounds = self.bounds_around(model, mean)
        mean_deficit, near_weight, any_limited = plus(mean, -1.0, mean), 0.0, False
        for i in range(len(far)):
            u = load(model, nodes, i)
            if not far[i]:
                near_weight += projection[i, 0]
            elif not self.speed(model, u, bounds) < bounds[1]:
                limit(model, self, bounds, nodes[:, i : i + 1], mean, 0.0)
                change, any_limited = plus(load(model, nodes, i), -1.0, u), True
                mean_deficit = plus(mean_deficit, -projection[i, 0], change)
                _project(moments, projection[i], change)
        for i in range(len(far) if any_limited else 0):
            if not far[i]:
                change = between(0.0, mean_deficit, 1 / near_weight)
                store(nodes, i, plus(load(model, nodes, i), 1.0, change))
                _project(moments, projection[i], change)
        return bounds[0], math.inf


@inline
def _project(moments: Array, projection: Array, change: State) -> None:
    """Add the projection of one node's change to all moments but the mean."""
    for mode in range(1, len(projection)):
        for c in range(len(change)):
            moments[c, mode] += projection[mode] * change[c]


def _clip_nearly_empty(basis: Basis, moments: Array, values: Array) -> None:
    """Clip the derived fields of values[field, cell, element, node] near a vacuum, in place.

    They divide by the first field, the density or depth. Where that is no larger than its
    truncation error, they are clipped to the range that they have elsewhere for the same node, and
    in the same cell. Beside a dry bed or a vacuum, such a node counts as part of it.
    """
    degree = basis.degrees.sum(axis=1)
    last = degree >= max(degree.max() - 1, 1)
    size = np.maximum(np.abs(basis.evaluation[:, last]), 1)
    error = (np.abs(moments[:, 0][..., last]) @ size).swapaxes(0, 1)
    reliable = values[0] >= _SAFETY * error
    if (moments[:, 0, :, 0] < 0).any():  # a first field that can be negative is no density
        return
    emptiest = np.where(reliable, values[0], np.inf).argmin(axis=0, keepdims=True)
    dry = np.take_along_axis(values, emptiest[None], axis=1)
    empty = (values[0] < error / _SAFETY) & (dry[0] < 1e-6 * error)
    for field, when_dry in list(zip(values, dry, strict=True))[moments.shape[1] :]:
        np.copyto(field, when_dry, where=empty)
        limits = []
        for extreme, start in ((np.minimum, np.inf), (np.maximum, -np.inf)):
            along = extreme.reduce(field, axis=0, where=reliable, initial=start, keepdims=True)
            across = extreme.reduce(field, axis=2, where=reliable, initial=start, keepdims=True)
            limits.append(extreme(along, across))
        np.clip(field, *limits, out=field, where=limits[0] <= limits[1])
