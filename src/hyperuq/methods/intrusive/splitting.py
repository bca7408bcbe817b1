"""Operator splitting with stochastic Galerkin (section 5.1; Chertock, Jin and Kurganov).

Each of three subsystems takes a whole Lax-Friedrichs step on all components, with one dt.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hyperuq.chaos.basis import Basis
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, State, between, from_bits, load, store, to_bits
from hyperuq.errors import NotApplicableError
from hyperuq.methods.interface import Solution, register_method
from hyperuq.methods.intrusive.expansion import Expansion, rows_of
from hyperuq.methods.intrusive.loop import Closure, Intrusive
from hyperuq.methods.task import Task
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import GHOSTS


class Subsystem(NamedTuple):
    """One part of a model, as a scheme sees it. The source belongs to the first."""

    model: Any
    part: int
    a: float

    def flux(self, u: State) -> State:
        return self.model.split_flux(u, self.part, self.a)

    def source(self, u: State) -> State:
        return between(self.model.source(u), 0.0, self.part > 0)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        return between(self.model.after_source(moved, moved, dt, age), moved, self.part > 0)

    def anchored(self, moved: State, u: State) -> State:
        return moved

    def admissible(self, u: State) -> bool:
        return True


@kernel
def _survey(model: Model, states: Array, slopes: Array) -> tuple[float, int]:
    """Set slopes[element, subsystem, cell, node]. Return |a|, and the nodes left out of it."""
    size = left_out = 0
    for element in range(len(states)):
        rows, found = rows_of(states[element]), rows_of(slopes[element])
        for i in range(GHOSTS * states.shape[3], rows.shape[1] - GHOSTS * states.shape[3]):
            u = load(model, rows, i)
            second, third = model.split_speeds(u)
            store(found, i, (second, third))
            bound = max(model.wave_speed(u), abs(second), abs(third))
            counts = model.admissible(u)
            size = max(size, to_bits(bound) if counts else 0)
            left_out += not counts
    return from_bits(size), left_out


def _largest_eigenvalue(basis: Basis, element: int, speeds: Array, floor: float) -> float:
    """Of the Galerkin Jacobians of a scalar equation. No cell's exceeds its speeds[cell, node]."""
    bounds = np.abs(speeds).max(axis=1)
    for cells in np.split(np.argsort(-bounds, kind="stable"), [4]):
        chosen = speeds[cells[bounds[cells] > floor]]
        matrices = (basis.values[element] * chosen[:, None]) @ basis.projection[element]
        floor = float(np.abs(np.linalg.eigvalsh(matrices)).max(initial=floor))
    return floor


class Split(Closure):
    remedy = "Splitting does not preserve admissibility; use hsg or ipm."
    stall_fraction = 0.05  # with steps this short, the scheme's viscosity leaves no solution

    def __init__(self, expansion: Expansion) -> None:
        super().__init__(expansion)
        elements, _, cells, nodes = expansion.states.shape
        self.slopes = np.zeros((elements, 2, cells, nodes))
        self.a = self.speed = 0.0
        self.inadmissible_steps: list[int] = []

    def close(self) -> float:
        """The subsystems' speeds are a, second - a and third + a."""
        e = self.expansion
        e.evaluate()
        self.speed, left_out = _survey(e.task.model, e.states, self.slopes)
        if not (self.speed > 0 and np.isfinite(e.moments).all() and np.isfinite(self.slopes).all()):
            return math.inf
        self.a = -self.speed if e.steps % 2 else self.speed
        self.inadmissible_steps += [e.steps] if left_out else []
        for element, (second, third) in enumerate(self.slopes):
            for speeds in (second - self.a, third + self.a):
                self.speed = _largest_eigenvalue(e.basis, element, speeds, self.speed)
        return self.speed

    def signal_speed(self, node_speed: float) -> float:
        return self.speed

    def advance(self, dt: float) -> None:
        e = self.expansion
        for part in range(3):
            if part > 0:
                e.evaluate()
                e.settle()
            e.add_increments(Subsystem(e.task.model, part, self.a), dt)

    def annotate(self, solution: Solution) -> None:
        after_start = [step for step in self.inadmissible_steps if step > 0]
        solution.attributes["inadmissible_steps"] = len(after_start)


@register_method("splitting")
class Splitting(Intrusive):
    needs: ClassVar[tuple[str, ...]] = ("split_flux", "split_speeds")
    skips_constant_ends: ClassVar[bool] = False  # they take part in choosing a

    def check(self, task: Task) -> None:
        super().check(task)
        if task.dimensions > 1:
            raise NotApplicableError(
                "splitting is defined by three subsystems in one dimension; in two, use hsg or ipm"
            )
        if not task.plain:
            raise NotApplicableError("splitting takes no formulas for parameters or boundaries")
        if task.scheme.name != "lax_friedrichs":
            raise NotApplicableError(
                f"splitting needs lax_friedrichs: its states need not be admissible, "
                f"so they have no wave speed for {task.scheme.name}"
            )

    def closure(self, expansion: Expansion) -> Closure:
        return Split(expansion)
