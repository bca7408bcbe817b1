"""The positive closure: the analogue of positive P_N (Hauck and McClarren 2010).

Of all admissible states at the nodes that have a cell's moments, it takes those nearest to the
polynomial in L2. This is IPM with a quadratic entropy on the admissible set:

    u(xi_q) = margin u_0 + (1 - margin) P(sum_k lambda_k phi_k(xi_q)),

where u_0 is the mean, P is the model's `project`, and nearest_states.py finds the lambda. A cell
whose polynomial is admissible keeps it. A cell whose moments no admissible states have gets hSG's
limiter. As in hSG, admissible includes a bound on the speed, which no exact solution exceeds.
"""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.limiter import Speeds, meets
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS, Pair
from hyperuq.core.model import Model
from hyperuq.errors import InputError
from hyperuq.flows.user_calls import call
from hyperuq.jit.inlining import subroutine
from hyperuq.jit.rows import Array, State
from hyperuq.settings import Number
from hyperuq.solver.field_scales import field_scales
from hyperuq.solver.intrusive import Intrusive, check_one_admissible_set
from hyperuq.solver.methods.hsg import BoundedSpeed, SpeedBounded
from hyperuq.solver.nearest_states import DualProblem, nearest_states
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Method, Task

# The default margins, by model; docs/methods.md has the measurements.
_MARGINS, _USERS_MARGIN = {"euler": 1e-4, "m1": 1e-8, "shallow_water": 1e-4}, 1e-3
_LEAST_MARGIN = 1e-8  # which is tried before the limiter, if the margin leaves no states
_LOOSER = 10  # a `project` that knows no bound on the speed may exceed hSG's by this factor


class Positive(Intrusive):
    """The closure that takes the admissible states nearest to the polynomial."""

    margin: Annotated[Number, Field(ge=0, lt=1)] | None = None
    record_theta: bool = False
    needs: ClassVar[tuple[str, ...]] = ("project",)

    def with_defaults(self, task: Task) -> Method:
        default = _MARGINS.get(flow_of(task).model.name, _USERS_MARGIN)
        margin = default if self.margin is None else self.margin
        return super().with_defaults(task).model_copy(update={"margin": margin})

    def check(self, task: Task) -> None:
        super().check(task)
        check_one_admissible_set(task, self.name)
        if not (model := flow_of(task).model).traits.built_in:
            _check_projection(model)

    def stored_values(self, task: Task) -> float:
        jacobian = (task.simulator.primary * self.modes(task)) ** 2
        return super().stored_values(task) + jacobian * task.simulator.workers.threads

    def closure(self, expansion: Expansion) -> Closure:
        assert self.margin is not None
        return NearestAdmissible(expansion, self.margin, self.record_theta)


def _check_projection(model: Model) -> None:
    """Refuse a user's `project` unless it looks like the projection onto the admissible set.

    A projection P onto a convex set has (z - P(z)) . (P(y) - P(z)) <= 0 for all y and z.
    """
    random, count = np.random.default_rng(0), len(model.conserved)
    trials = random.normal(size=(60, count)) * 10 ** random.uniform(-1, 1, (60, 1))
    found = [call(model.project, tuple(z)) for z in trials]
    if not all(isinstance(one, tuple) and len(one) == count for one in found):
        raise InputError(f"model {model.name}: project must return a tuple of {count} numbers")
    nearest = np.array(found, float)
    inside = 1e-6 * nearest.mean(axis=0) + (1 - 1e-6) * nearest
    for z, v, u in zip(trials, nearest, inside, strict=True):
        is_nearest = ((nearest - v) @ (z - v) <= 1e-9 * (1 + np.abs(nearest).max()) ** 2).all()
        is_kept = np.allclose(z, v) or not model.admissible(tuple(z))
        if not (is_nearest and is_kept and model.admissible(tuple(u))):
            raise InputError(
                f"model {model.name}: project must return the nearest admissible state, but gave "
                f"{tuple(v.tolist())} for {tuple(z.tolist())}"
            )


class NearestAdmissible(SpeedBounded):
    """The positive closure. It acts through hSG's constraint, just before the limiter would."""

    cost = 2.0

    def __init__(self, e: Expansion, margin: float, record: bool) -> None:
        super().__init__(e, record=record)
        self.margin = margin
        self.scales: Array | None = None
        self.is_projected, self.projected = np.zeros(self.theta.shape, bool), 0

    def constraint(self) -> "_Projecting":
        e, bounded = self.expansion, super().constraint()
        model = e.setup.model
        if self.scales is None:  # they come from the initial data, unless those are empty
            means = e.moments[:, :, GHOSTS:-GHOSTS, 0].swapaxes(0, 1)
            self.scales = field_scales(model, means.reshape(len(means), -1))
        scales = np.ones(len(model.conserved)) if self.scales is None else self.scales
        if "project_within" not in model.provides:
            bound = (_LOOSER * e.reachable_speed) ** 2
            bounded = bounded._replace(bounds=(bound, bounded.bounds[1]))
        arrays = scales, e.basis.evaluation, e.basis.weights, self.is_projected
        return _Projecting(bounded, (bounded.bounds[0], math.inf), self.margin, *arrays)

    def close(self) -> float:
        self.is_projected.fill(False)
        return super().close()

    def advance(self, dt: float) -> None:
        self.projected += int(np.count_nonzero(self.is_projected))
        super().advance(dt)

    def has_acted(self) -> bool:
        return bool(self.projected or self.is_projected.any()) or super().has_acted()

    def report(self) -> dict[str, Any]:
        return super().report() | {
            "projected_percent": self.percent_of_visits(self.projected),
            "fallback_cells": self.limited,
        }


class _Projecting(NamedTuple):
    """A constraint for the limiter, which first replaces a cell's polynomial by admissible states.

    Where that succeeds, the limiter finds theta = 0. See `Admissible` for the methods.
    """

    fallback: BoundedSpeed
    bounds: Speeds
    margin: float
    scales: Array  # [component]
    values: Array  # [element, mode, node]
    weights: Array  # [element, node]
    is_projected: Array  # [element, cell]

    def speed(self, model: Model, u: State, bounds: Speeds) -> float:
        return self.fallback.speed(model, u, bounds)

    def prepare(
        self, model: Model, nodes: Array, moments: Array, place: Pair, mean: State
    ) -> Speeds:
        bounds = self.fallback.bounds_around(model, mean)[0], math.inf
        if meets(model, self.fallback, bounds, nodes, mean, 0.0):
            return bounds
        margin, speed = self.margin, math.sqrt(bounds[0])
        while not _project_cell(model, self, place[0], moments, nodes, margin, speed):
            if margin <= _LEAST_MARGIN:
                return self.fallback.prepare(model, nodes, moments, place, mean)
            margin = _LEAST_MARGIN
        self.is_projected[place] = True
        return bounds


@subroutine
def _project_cell(
    model: Model,
    closure: _Projecting,
    element: int,
    moments: Array,  # [component, mode]
    nodes: Array,  # [component, node]
    margin: float,
    speed: float,
) -> bool:
    """Set `nodes` to the closure's states, and return True; or leave them, if there are none."""
    scales, weights = closure.scales, closure.weights[element]
    scaled, states = np.empty(moments.shape), np.empty((len(moments), len(weights)))
    for c in range(len(moments)):
        for k in range(moments.shape[1]):
            scaled[c, k] = moments[c, k] / (scales[c] * (1 - margin if k else 1.0))
    speed *= scales[0] / scales[min(1, len(scales) - 1)]
    if not nearest_states(
        model, DualProblem(scaled, closure.values[element], weights, speed), states
    ):
        return False
    for c in range(len(moments)):
        mean = 0.0  # taken from the states, so that Newton's residual leaves the cell's mean exact
        for q in range(len(weights)):
            mean += weights[q] * states[c, q]
        for q in range(len(weights)):
            nodes[c, q] = moments[c, 0] + (1 - margin) * scales[c] * (states[c, q] - mean)
    return True
