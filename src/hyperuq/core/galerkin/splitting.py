"""Operator splitting with stochastic Galerkin (section 5.1; Chertock, Jin and Kurganov).

Each of three subsystems takes a whole Lax-Friedrichs step on all components, with one dt.

The flux is split into three parts that depend on a splitting parameter a. The first subsystem is
linear. The other two are scalar laws, whose wave speeds for a = 0 are the model's `split_speeds`.
A node is a quadrature node, and an element is one part of the random space.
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
    part: int  # which subsystem: 0, 1 or 2
    a: float  # the splitting parameter

    def flux(self, u: State) -> State:
        return self.model.split_flux(u, self.part, self.a)

    def source(self, u: State) -> State:
        """Return the model's source in the first subsystem, and zero in the others."""
        return between(self.model.source(u), 0.0, self.part > 0)  # selects without a branch

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        """Integrate the source over dt in the first subsystem; in the others, return `moved`.

        `moved` is u after the transport step. The source starts from it, as a split step of its
        own. `age` is passed on to `Hooks.after_source`.
        """
        return between(self.model.after_source(moved, moved, dt, age), moved, self.part > 0)

    def restore_parameters(self, moved: State, u: State) -> State:
        """Return the transported state as it is: it holds no parameters that vary in space."""
        return moved

    def admissible(self, u: State) -> bool:
        """Accept every state, since a single subsystem need not preserve admissibility."""
        return True


@kernel
def _survey(model: Model, states: Array, split_speeds: Array) -> tuple[float, int]:
    """Return the size |a| of the splitting parameter, and the number of inadmissible nodes.

    |a| is the largest size of the wave speed and the two `split_speeds`, over the admissible
    nodes. The latter two are also stored, for all nodes, in split_speeds[element, subsystem, cell,
    node].
    """
    max_bits = inadmissible = 0
    for element in range(len(states)):
        rows, speed_rows = rows_of(states[element]), rows_of(split_speeds[element])
        for i in range(GHOSTS * states.shape[3], rows.shape[1] - GHOSTS * states.shape[3]):
            u = load(model, rows, i)
            second, third = model.split_speeds(u)
            store(speed_rows, i, (second, third))
            bound = max(model.wave_speed(u), abs(second), abs(third))
            admissible = model.admissible(u)
            max_bits = max(max_bits, to_bits(bound) if admissible else 0)
            inadmissible += not admissible
    return from_bits(max_bits), inadmissible


def _largest_spectral_radius(basis: Basis, element: int, speeds: Array, floor: float) -> float:
    """Return the largest spectral radius of a scalar law's Galerkin Jacobians, at least `floor`.

    speeds[cell, node] holds f'(u). No cell's radius exceeds its largest |f'(u)|, which rules out
    most cells.
    """
    bounds = np.abs(speeds).max(axis=1)
    # The four cells with the largest bounds go first, to raise the floor for the rest.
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
        # The flux derivatives f'(u) of the two scalar subsystems for a = 0: their `split_speeds`.
        self.slopes = np.zeros((elements, 2, cells, nodes))
        self.a = self.speed = 0.0
        expansion.skip_constant_regions = False  # constant regions take part in choosing a
        self.inadmissible_steps: list[int] = []

    def close(self) -> float:
        """Set the states and the splitting parameter a, and return the subsystems' top speed.

        a is from (5.5) or (5.10), and changes its sign with each step. The subsystems' wave speeds
        are a, second - a and third + a, where second and third are the model's `split_speeds`.
        An infinite result tells the time loop that the method has broken down.
        """
        e = self.expansion
        e.evaluate()
        self.speed, inadmissible = _survey(e.setup.model, e.states, self.slopes)
        if not (self.speed > 0 and np.isfinite(e.moments).all() and np.isfinite(self.slopes).all()):
            return math.inf
        self.a = -self.speed if e.steps % 2 else self.speed
        self.inadmissible_steps += [e.steps] if inadmissible else []
        for element, (second, third) in enumerate(self.slopes):
            for speeds in (second - self.a, third + self.a):
                self.speed = _largest_spectral_radius(e.basis, element, speeds, self.speed)
        return self.speed

    def signal_speed(self, node_speed: float) -> float:
        """Return the speed for the CFL condition: the subsystems', and not the full system's."""
        return self.speed

    def advance(self, dt: float) -> None:
        """Advance the moments by dt in each subsystem in turn."""
        e = self.expansion
        for part in range(3):
            if part > 0:
                e.evaluate()
                e.space.update_ghosts(e, False)
            e.add_increments(cast(Model, Subsystem(e.setup.model, part, self.a)), dt)

    def report(self) -> dict[str, Any]:
        """Return the number of time steps after which some node was inadmissible."""
        return {"inadmissible_steps": sum(step > 0 for step in self.inadmissible_steps)}
