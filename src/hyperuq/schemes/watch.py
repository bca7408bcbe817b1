"""What a sample's run records at every step: states at gauges, and the peaks of each cell."""

from typing import NamedTuple

from hyperuq.compiled.rows import Array, State, between, componentwise, load, store
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import GHOSTS, reaches


@componentwise
def _larger(one: float, other: float) -> float:
    return max(one, other)


class Unwatched(NamedTuple):
    def see(
        self,
        model: Model,
        old: Array,
        new: Array,
        share: tuple[int, int],
        sample: int,
        start: float,
        end: float,
    ) -> None:
        pass


class Watch(NamedTuple):
    times: Array  # evenly spaced, but for the last
    cells: Array  # the one to the left of each gauge, and in a plane below it
    weights: Array  # [axis, gauge], of the next cell
    pitch: int  # from a cell to the next along y, or 0
    ground: Array  # [sample, gauge], the bed at its very place
    gauges: Array  # [component, sample, gauge and time]
    peaks: Array  # [conserved or primitive, component, sample, cell]

    def see(
        self,
        model: Model,
        old: Array,
        new: Array,
        share: tuple[int, int],
        sample: int,
        start: float,
        end: float,
    ) -> None:
        """A step has led from the old rows to the new. A thread sees its share of the cells."""
        conserved, primitive = self.peaks[0, :, sample], self.peaks[1, :, sample]
        for cell in range(share[0], min(share[1], self.peaks.shape[3])):
            u = load(model, new, GHOSTS + cell)
            store(conserved, cell, _larger(load(model, conserved, cell), u))
            store(primitive, cell, _larger(load(model, primitive, cell), model.to_primitive(u)))
        count = len(self.times) if share[0] == 0 else 0
        k = int(start / self.times[1]) if count else 0
        while k < count and reaches(end, 0.0, self.times[k]):
            later = min((self.times[k] - start) / (end - start), 1.0)
            for gauge in range(len(self.cells) if later >= 0 else 0):
                before = self.at_gauge(model, old, sample, gauge)
                after = self.at_gauge(model, new, sample, gauge)
                store(self.gauges[:, sample], gauge * count + k, between(before, after, later))
            k += 1

    def at_gauge(self, model: Model, rows: Array, sample: int, gauge: int) -> State:
        low, x, y = GHOSTS + self.cells[gauge], self.weights[0, gauge], self.weights[-1, gauge]
        high = low + self.pitch
        cells = (
            load(model, rows, low),
            load(model, rows, low + 1),
            load(model, rows, high),
            load(model, rows, high + 1),
        )
        bilinear = (1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y
        weights = model.gauge_weights(cells, bilinear, self.ground[sample, gauge])
        mean, total = cells[0], 0.0
        for k in range(4):
            if weights[k] > 0:
                mean = between(cells[k], mean, total / (total + weights[k]))
                total += weights[k]
        return mean
