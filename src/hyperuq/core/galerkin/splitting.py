"""Operator splitting with stochastic Galerkin (section 5.1; Chertock, Jin and Kurganov).

Each of three subsystems takes a whole Lax-Friedrichs step on all components, with one dt.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.core.galerkin.expansion import Expansion, rows_of
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS
from hyperuq.core.model import Model
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array, State, between, from_bits, load, store, to_bits


class Subsystem(NamedTuple):
    """One of the three subsystems, with the methods that the scheme needs of a model.

    The source belongs to the first subsystem.
    """

    model: Model
    part: int
    a: float

    def flux(self, u: State) -> State:
        return self.model.split_flux(u, self.part, self.a)

    def source(self, u: State) -> State:
        return between(self.model.source(u), 0.0, self.part > 0)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        return between(self.model.after_source(moved, moved, dt, age), moved, self.part > 0)

    def restore_parameters(self, moved: State, u: State) -> State:
        return moved

    def admissible(self, u: State) -> bool:
        return True


@kernel
def _survey(model: Model, states: Array, slopes: Array) -> tuple[float, int]:
    """Return the size |a| of the splitting parameter, and the number of inadmissible nodes.

    Those nodes are left out of |a|. It also sets slopes[element, subsystem, cell, node] to the
    model's `split_speeds`.
    """
    max_bits = left_out = 0
    for element in range(len(states)):
        rows, slope_rows = rows_of(states[element]), rows_of(slopes[element])
        for i in range(GHOSTS * states.shape[3], rows.shape[1] - GHOSTS * states.shape[3]):
            u = load(model, rows, i)
            second, third = model.split_speeds(u)
            store(slope_rows, i, (second, third))
            bound = max(model.wave_speed(u), abs(second), abs(third))
            admissible = model.admissible(u)
            max_bits = max(max_bits, to_bits(bound) if admissible else 0)
            left_out += not admissible
    return from_bits(max_bits), left_out


def _largest_eigenvalue(basis: Basis, element: int, speeds: Array, floor: float) -> float:
    """Return the largest spectral radius of a scalar law's Galerkin Jacobians, at least `floor`.

    speeds[cell, node] holds f'(u). No cell's radius exceeds its largest |f'(u)|, which rules out
    most cells.
    """
    bounds = np.abs(speeds).max(axis=1)
    for cells in np.split(np.argsort(-bounds, kind="stable"), [4]):
        chosen = speeds[cells[bounds[cells] > floor]]
        matrices = (basis.values[element] * chosen[:, None]) @ basis.projection[element]
        floor = float(np.abs(np.linalg.eigvalsh(matrices)).max(initial=floor))
    return floor


class Split(Closure):
    """The splitting method: plain SG, applied to the three subsystems in turn."""

    remedy = "Splitting does not preserve admissibility; use hsg or ipm."
    stall_fraction = 0.05  # with steps this short, the scheme's viscosity leaves no solution

    def __init__(self, expansion: Expansion) -> None:
        super().__init__(expansion)
        elements, _, cells, nodes = expansion.states.shape
        self.slopes = np.zeros((elements, 2, cells, nodes))
        self.a = self.speed = 0.0
        expansion.skip_constant_regions = False  # constant regions take part in choosing a
        self.inadmissible_steps: list[int] = []

    def close(self) -> float:
        """Set the states and the splitting parameter a, and return the subsystems' top speed.

        a is from (5.5) or (5.10), and changes its sign with each step. The subsystems' wave speeds
        are a, second - a and third + a, where second and third are the model's `split_speeds`.
        """
        e = self.expansion
        e.evaluate()
        self.speed, left_out = _survey(e.setup.model, e.states, self.slopes)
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
                e.space.update_ghosts(e, False)
            e.add_increments(cast(Model, Subsystem(e.setup.model, part, self.a)), dt)

    def report(self) -> dict[str, Any]:
        return {"inadmissible_steps": sum(step > 0 for step in self.inadmissible_steps)}
