"""Hyperbolicity-preserving stochastic Galerkin (section 3): SG, limited before each step."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hyperuq.compiled.rows import Array
from hyperuq.errors import NotApplicableError
from hyperuq.methods.interface import Solution, register_method
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.hsg.galerkin_jacobian import largest_radius
from hyperuq.methods.intrusive.hsg.limiter import evaluate_and_limit
from hyperuq.methods.intrusive.loop import Closure
from hyperuq.methods.intrusive.sg import SG, Galerkin
from hyperuq.methods.task import Task
from hyperuq.models.pointwise import pointwise, wave_speeds
from hyperuq.schemes.grid import GHOSTS
from hyperuq.settings import Number, Word

_GRACE_STEPS, _SLOWDOWN = 50, 5


@register_method("hsg")
class HSG(SG):
    wave_speed: Annotated[Literal["nodes", "jacobian"], Word] = "nodes"
    limiter_resolution: Annotated[Number, Field(ge=0, le=1)] = 0.0
    record_theta: bool = False

    def check(self, task: Task) -> None:
        super().check(task)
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
        return values + (3.0 * task.grid.cells**2 if self.record_theta else 0)

    def closure(self, expansion: Expansion) -> Closure:
        return Limited(expansion, self)


class Limited(Galerkin):
    remedy = (
        "The cell's mean is not admissible: try a smaller cfl, and check the model's wave_speed."
    )

    def __init__(self, expansion: Expansion, options: HSG) -> None:
        super().__init__(expansion, options.filter)
        self.options = options
        self.theta = np.zeros(expansion.states.shape[::2])
        self.limited, self.theta_at_start, self.theta_after_start = 0, 0.0, 0.0
        self.capped_from: int | None = None
        self.history: list[tuple[float, Array]] = []

    def evaluate(self) -> float:
        e = self.expansion
        self.theta.fill(0)
        arguments = (e.task.model, e.moments, e.states, e.basis.values, self.theta)
        numbers = (self.options.limiter_resolution, self.usual_speed(), e.tile)
        speeds = e.on_tiles(lambda _, *cells: evaluate_and_limit(*arguments, *numbers, *cells))
        return speeds[0] if len(speeds) == 1 else float(np.max(speeds))

    def usual_speed(self) -> float:
        """A node at the edge of a vacuum or a dry bed is admissible at any speed.

        The limiter is the paper's until that makes the run fall far behind; then it caps speeds.
        """
        e = self.expansion
        if self.capped_from is None and e.steps > _GRACE_STEPS + _SLOWDOWN * e.time / e.first_step:
            self.capped_from = e.steps + 1
        return 1e100 if self.capped_from is None else e.initial_speed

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
        if limited := np.count_nonzero(self.theta):
            self.limited += int(limited)
            if self.expansion.steps == 0:
                self.theta_at_start = float(self.theta.max())
            else:
                self.theta_after_start = max(self.theta_after_start, float(self.theta.max()))
        if self.options.record_theta:
            self.history.append((self.expansion.time, self.theta[:, GHOSTS:-GHOSTS].max(axis=0)))
        super().advance(dt)

    def annotate(self, solution: Solution) -> None:
        visits = solution.steps * self.theta[:, GHOSTS:-GHOSTS].size
        solution.attributes |= {
            "limited_percent": 100 * self.limited / visits,
            "theta_max": max(self.theta_at_start, self.theta_after_start),
            "theta_max_after_start": self.theta_after_start,
        }
        if self.capped_from is not None:
            solution.attributes["speed_capped_from_step"] = self.capped_from
        if self.history:
            solution.step_times, solution.theta = map(np.array, zip(*self.history, strict=True))
