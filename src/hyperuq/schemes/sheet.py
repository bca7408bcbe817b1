"""Where a sample's run in two dimensions keeps its states. A team of threads may share it."""

from typing import Any, NamedTuple

from hyperuq.compiled.rows import Array, from_bits, load, store
from hyperuq.compiled.team import Team, team_of
from hyperuq.models.interface import Model
from hyperuq.runtime.workers import CANCEL
from hyperuq.schemes.grid import GHOSTS, Plane, cell_width, stable_step, step_for_source
from hyperuq.schemes.interface import Stepper, allocate_rows
from hyperuq.schemes.sweeps import Lanes, Sweeper, speed_bits, step_for_sides, sweep, sweepers_for

_AT_START = 2


class _Now(NamedTuple):
    current: int  # which of the first two fields; also the axis that is swept first
    speed: float  # along x; not finite if a state is not admissible
    speed_y: float


class Sheet(NamedTuple):
    """See `march.Space`."""

    sweeper: Sweeper
    team: Team
    states: Array  # [field, component, index]

    def share(self) -> tuple[int, int]:
        plane = self.sweeper.plane
        return self.team.share(0, plane.x.cells * plane.y.cells)

    def cancelled(self, signals: Array) -> bool:
        return self.team.largest(signals[CANCEL]) > 0

    def start(self, model: Model, scheme: Stepper, initial: Array) -> _Now:
        self.team.largest(0.0)  # all have left the last sample
        along_x = along_y = 0
        for cell in range(*self.share()):
            u = load(model, initial, cell)
            store(self.states[0], GHOSTS + cell, u)
            store(self.states[_AT_START], GHOSTS + cell, u)
            bits = speed_bits(model, u)
            along_x, along_y = max(along_x, bits[0]), max(along_y, bits[1])
        return _Now(0, self.team.largest(from_bits(along_x)), self.team.largest(from_bits(along_y)))

    def longest_step(
        self, model: Model, ends: Any, now: _Now, sample: int, time: float, most: float
    ) -> tuple[float, float]:
        (x, y), field, (first, stop) = self.sweeper.plane, self.states[now.current], self.share()
        dt = min(stable_step(model, x, now.speed), stable_step(model, y, now.speed_y), most)
        finest = x if cell_width(x) < cell_width(y) else y
        dt = step_for_source(model, finest, self.team, field, GHOSTS + first, GHOSTS + stop, dt)[0]
        lanes = Lanes(sample, 1, self.states[_AT_START])
        return dt, step_for_sides(model, ends, self.sweeper, lanes, field, time, dt)[0]

    def inform(
        self, model: Model, scheme: Stepper, ends: Any, now: _Now, sample: int, step: Any
    ) -> None:
        place = self.sweeper, Lanes(sample, 1, self.states[_AT_START]), self.states[now.current]
        ends.follow_sides(model, scheme, place, *step)

    def step(
        self,
        model: Model,
        scheme: Stepper,
        ends: Any,
        now: _Now,
        sample: int,
        time: float,
        dt: float,
    ) -> _Now:
        """The source acts once, along with the transport of both sweeps."""
        team, old, new = self.team, self.states[now.current], self.states[1 - now.current]
        lanes, part = Lanes(sample, 1, self.states[_AT_START]), (team.member, len(team.slots))
        for second in range(2):
            axis, source = now.current ^ second, new if second else old
            sweep(
                model, scheme, ends, self.sweeper, lanes, axis, source, new, time, dt, False, part
            )
            team.largest(0.0)
        along_x = along_y = 0
        first, stop = self.share()
        for i in range(GHOSTS + first, GHOSTS + stop):
            u = scheme.with_source(model, load(model, old, i), load(model, new, i), dt)
            store(new, i, u)
            bits = speed_bits(model, u)
            along_x, along_y = max(along_x, bits[0]), max(along_y, bits[1])
        speed_x, speed_y = team.largest(from_bits(along_x)), team.largest(from_bits(along_y))
        return _Now(1 - now.current, speed_x + 0 * speed_y, speed_y)

    def settle(self, model: Model, scheme: Stepper, now: _Now) -> _Now:
        return now


def sheets_for(model: Model, plane: Plane, work_arrays: int, threads: int) -> list[Sheet]:
    """One for each thread, on the same fields."""
    fields = allocate_rows(model, 3, plane.cells, 1)
    sweepers = sweepers_for(model, plane, work_arrays, (1, 1), threads)
    return [Sheet(*pair, fields) for pair in zip(sweepers, team_of(threads), strict=True)]
