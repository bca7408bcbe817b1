"""Whole deterministic runs, one for each sample."""

import math
from typing import Any, Protocol

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.kernel import kernel
from hyperuq.compiled.rows import Array, load, store
from hyperuq.models.interface import Model, checked_speed
from hyperuq.runtime.workers import SAMPLES_DONE
from hyperuq.schemes.grid import GHOSTS, reaches, step_towards
from hyperuq.schemes.interface import Stepper

FINISHED, INADMISSIBLE, STALLED, CANCELLED, BAD_BOUNDARY = range(5)


class Space(Protocol):
    """Holds the states before and after a step. `now` has `current` and `speed`, and its own."""

    @property
    def states(self) -> Array:
        """[current, component, index]"""

    def share(self) -> tuple[int, int]:
        """The cells that are this thread's to record."""

    def cancelled(self, signals: Array) -> bool: ...

    def start(self, model: Model, scheme: Stepper, initial: Array) -> Any: ...

    def longest_step(
        self, model: Model, ends: Any, now: Any, sample: int, time: float, most: float
    ) -> tuple[float, float]:
        """For the cells, and for the ends too. That is NaN if their values are not admissible."""

    def inform(
        self, model: Model, scheme: Stepper, ends: Any, now: Any, sample: int, step: Any
    ) -> None:
        """Let the ends follow the last step, given by its start and its length."""

    def step(
        self,
        model: Model,
        scheme: Stepper,
        ends: Any,
        now: Any,
        sample: int,
        time: float,
        dt: float,
    ) -> Any:
        """It leaves the current states as they are."""

    def settle(self, model: Model, scheme: Stepper, now: Any) -> Any:
        """Make a step's result the start of the next."""


@inline
def _first_inadmissible(model: Model, rows: Array, cells: int) -> int:
    for cell in range(cells):
        if not checked_speed(model, load(model, rows, GHOSTS + cell)) < math.inf:
            return cell
    return 0


@kernel
def march(
    model: Model, scheme: Stepper, ends: Any, watch: Any, space: Space, arguments: tuple[Any, ...]
) -> tuple[int, int, int, int]:
    """The work is `inline`, so that no step counts references to the arrays."""
    return _march(model, scheme, ends, watch, space, *arguments)


@inline
def _march(
    model: Model,
    scheme: Stepper,
    ends: Any,  # see ends/
    watch: Any,  # see watch.py
    space: Space,
    initial: Array,  # [component, sample, cell]
    times: Array,
    step_times: Array,  # when the steps of another run began, if no step may be longer than its
    stall: tuple[float, float],  # see `stall_limits`
    results: Array,  # [component, sample, time, cell]
    steps_taken: Array,  # by each sample
    signals: Array,
) -> tuple[int, int, int, int]:
    """Return how it ended, and the sample, step and cell at fault."""
    share = space.share()
    for sample in range(initial.shape[1]):
        now = shown = space.start(model, scheme, initial[:, sample])
        time, steps, output, other, shortest = 0.0, 0, 0, 0, 0.0
        later = 0.0  # the time of the states shown, which are the last step's, kept or not
        last, informed = (0.0, 0.0), -1
        while output < len(times):
            states = space.states[shown.current]
            if not shown.speed < math.inf:
                cell = _first_inadmissible(model, states, initial.shape[2])
                return INADMISSIBLE, sample, steps, cell
            if later >= times[output]:
                for cell in range(share[0], share[1]):
                    store(results[:, sample, output], cell, load(model, states, GHOSTS + cell))
                output += 1
                continue
            if informed < steps:
                space.inform(model, scheme, ends, now, sample, last)
                informed = steps
            most = times[-1] / scheme.eased(1.0, steps)
            stable, dt = space.longest_step(model, ends, now, sample, time, most)
            if math.isnan(dt):
                return BAD_BOUNDARY, sample, steps, 0
            if steps == 0:
                shortest = min(stall[0] * stable, stall[1])
            if stable < shortest or space.cancelled(signals):
                return STALLED if stable < shortest else CANCELLED, sample, steps, 0
            dt = scheme.eased(dt, steps)
            while other < len(step_times) - 1 and reaches(time, 0.0, step_times[other + 1]):
                other += 1
            if other < len(step_times) - 1:
                dt = min(dt, step_times[other + 1] - step_times[other])
            dt, later = step_towards(time, dt, times[-1])
            # An output time is reached by a side step, so that asking for it changes nothing.
            aside = output < len(times) - 1 and reaches(time, dt, times[output])
            if aside:
                dt, later = times[output] - time, times[output]
            shown = space.step(model, scheme, ends, now, sample, time, dt)
            if aside:
                continue
            old, new = space.states[now.current], space.states[shown.current]
            watch.see(model, old, new, share, sample, time, later)
            last = time, dt
            now, time, steps = space.settle(model, scheme, shown), later, steps + 1
            signals[SAMPLES_DONE] = sample + time / times[-1]
        steps_taken[sample] = steps
    return FINISHED, initial.shape[1], 0, 0
