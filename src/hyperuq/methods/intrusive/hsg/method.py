"""Hyperbolicity-preserving stochastic Galerkin (section 3): SG, limited before each step."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hyperuq.compiled.rows import Array
from hyperuq.errors import NotApplicableError
from hyperuq.methods.interface import Solution, register_method
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.hsg.empty_nodes import clip_nearly_empty
from hyperuq.methods.intrusive.hsg.galerkin_jacobian import largest_radius
from hyperuq.methods.intrusive.hsg.limiter import evaluate_and_limit
from hyperuq.methods.intrusive.loop import Closure, check_one_admissible_set
from hyperuq.methods.intrusive.sg import SG, Galerkin
from hyperuq.methods.task import Task
from hyperuq.models.pointwise import pointwise, wave_speeds
from hyperuq.schemes.grid import GHOSTS, finest_axis, stable_step
from hyperuq.settings import Number, Word

_GRACE_STEPS, _TOLERATED_LOSS = 50, 0.01


class _NeedsBound(Exception):
    """The paper's limiter is spoiling the run."""


@register_method("hsg")
class HSG(SG):
    wave_speed: Annotated[Literal["nodes", "jacobian"], Word] = "nodes"
    limiter_resolution: Annotated[Number, Field(ge=0, le=1)] = 0.0
    record_theta: bool = False
    bound_speed: bool | None = None

    def check(self, task: Task) -> None:
        super().check(task)
        check_one_admissible_set(task, self.name)
        if self.wave_speed == "jacobian" and task.dimensions > 1:
            raise NotApplicableError(
                "wave_speed: jacobian bounds no speed between two sweeps; "
                "two dimensions need wave_speed: nodes"
            )
        if self.wave_speed == "jacobian" and not task.plain:
            raise NotApplicableError(
                "wave_speed: jacobian takes no formulas for parameters or boundaries"
            )
        if self.wave_speed == "jacobian" and "jacobian" not in task.model.provides:
            raise NotApplicableError(
                f"wave_speed: jacobian needs a method `jacobian` in the model {task.model.name}"
            )
        if self.wave_speed == "jacobian" and task.scheme.name != "lax_friedrichs":
            raise NotApplicableError(
                f"wave_speed: jacobian is admissible only with lax_friedrichs; "
                f"{task.scheme.name} needs wave_speed: nodes"
            )

    def stored_values(self, task: Task) -> float:
        values, modes = super().stored_values(task), self.modes(task)
        if self.wave_speed == "jacobian":
            values += modes**2 * (
                self.nodes ** len(task.inputs) + 256 * len(task.model.conserved) ** 2
            )
        return values + (3.0 * task.grid.cells * task.resolution if self.record_theta else 0)

    def closure(self, expansion: Expansion) -> Closure:
        return Limited(expansion, self)

    def solve(self, task: Task) -> Solution:
        try:
            return super().solve(task)
        except _NeedsBound:
            return self.model_copy(update={"bound_speed": True}).solve(task)


class Limited(Galerkin):
    remedy = ""  # only a mean that is not admissible stops it

    def __init__(self, expansion: Expansion, options: HSG) -> None:
        super().__init__(expansion, options.filter)
        self.options = options
        self.theta = np.zeros(expansion.states.shape[::2])
        self.limited, self.theta_at_start, self.theta_after_start = 0, 0.0, 0.0
        self.history: list[Array] = []
        task = expansion.task
        as_in_paper = task.scheme.name == "lax_friedrichs" and task.model.name in ("euler", "m1")
        as_in_paper &= task.plain
        self.bounded = not as_in_paper if options.bound_speed is None else options.bound_speed
        self.on_trial = options.bound_speed is None and as_in_paper
        self.variance_lost = 0.0

    def evaluate(self) -> float:
        e = self.expansion
        self.theta.fill(0)
        far = e.basis.far_out & self.bounded
        arrays = (e.moments, e.states, e.basis.evaluation, e.basis.projection, far, self.theta)
        bound = e.reachable_speed if self.bounded else 1e150
        far_speed = (
            2 * e.initial_speed + bound - e.initial_reach + 1e-300 if far.any() else math.inf
        )
        numbers = (self.options.limiter_resolution, bound, far_speed, e.tile)
        arguments = (e.task.model, *arrays, *numbers)
        before = self._variance() if self.on_trial and e.basis.far_out.any() else None
        speeds = e.on_tiles(lambda _, *cells: evaluate_and_limit(*arguments, *cells))
        if before is not None:
            self.variance_lost += float(np.max(1 - self._variance() / before))
        return speeds[0] if len(speeds) == 1 else float(np.max(speeds))

    def _variance(self) -> Array:
        return np.square(self.expansion.moments[..., 1:]).sum(axis=(0, 2, 3)) + 1e-300

    def _judge(self) -> None:
        """The paper's limiter lets a nearly empty node be arbitrarily fast, and a node of no weight
        decide theta. It serves unless the one holds the run back or the other costs variance.
        """
        e = self.expansion
        slowest = stable_step(e.task.model, finest_axis(e.task.grid), e.reachable_speed)
        if e.steps > _GRACE_STEPS + 1.1 * e.time / slowest or self.variance_lost > _TOLERATED_LOSS:
            raise _NeedsBound

    def fields(self) -> Array:
        """Derived fields come from bounded states even where the run keeps the paper's limiter."""
        e, twin = self.expansion, self.fork()
        if self.on_trial:
            twin.bounded, twin.on_trial = True, False
            twin.evaluate()
        values = Closure.fields(twin)
        if self.bounded and (self.limited or self.theta.any() or e.basis.far_out.any()):
            clip_nearly_empty(
                e.basis, e.moments[:, :, GHOSTS:-GHOSTS], values[: len(values) - e.task.data.on_bed]
            )
        return values

    def signal_speed(self, node_speed: float) -> float:
        if self.options.wave_speed == "nodes":
            return node_speed
        e, model = self.expansion, self.expansion.task.model
        states = e.states[:, :, e.first - 1 : e.stop + 1]
        inverse_b = float(pointwise(model, "inverse_b", states.swapaxes(0, 1), 1).max())
        guess = wave_speeds(model, states.swapaxes(0, 1)).max(axis=-1)
        return largest_radius(model, e.basis, states, guess, inverse_b)

    def advance(self, dt: float) -> None:
        """Limiting counts only when a step follows, so not at the final time."""
        if self.on_trial:
            self._judge()
        if limited := np.count_nonzero(self.theta):
            self.limited += int(limited)
            if self.expansion.steps == 0:
                self.theta_at_start = float(self.theta.max())
            else:
                self.theta_after_start = max(self.theta_after_start, float(self.theta.max()))
        if self.options.record_theta:
            self.history.append(self.theta[:, GHOSTS:-GHOSTS].max(axis=0))
        super().advance(dt)

    def annotate(self, solution: Solution) -> None:
        visits = solution.steps * self.theta[:, GHOSTS:-GHOSTS].size
        solution.attributes |= {
            "limited_percent": 100 * self.limited / visits,
            "theta_max": max(self.theta_at_start, self.theta_after_start),
            "theta_max_after_start": self.theta_after_start,
        }
        if self.bounded:
            solution.attributes["speed_capped_from_step"] = 1
        if self.history:
            solution.theta = np.array(self.history)
