"""What a sample's run records at every step: states at gauges, and the peaks of each cell."""

from typing import NamedTuple

from hyperuq.compiled.rows import Array, between, componentwise, load, store
from hyperuq.models.interface import Model
from hyperuq.schemes.grid import GHOSTS, reaches


@componentwise
def _larger(one: float, other: float) -> float:
    return max(one, other)


class Unwatched(NamedTuple):
    def see(
        self, model: Model, old: Array, new: Array, sample: int, start: float, end: float
    ) -> None:
        pass


class Watch(NamedTuple):
    times: Array  # evenly spaced, but for the last
    cells: Array  # the one to the left of each gauge
    shares: Array  # of the one to its right
    gauges: Array  # [component, sample, gauge and time]
    peaks: Array  # [conserved or primitive, component, sample, cell]

    def see(
        self, model: Model, old: Array, new: Array, sample: int, start: float, end: float
    ) -> None:
        """A step has led from the old rows to the new."""
        conserved, primitive = self.peaks[0, :, sample], self.peaks[1, :, sample]
        for cell in range(self.peaks.shape[3]):
            u = load(model, new, GHOSTS + cell)
            store(conserved, cell, _larger(load(model, conserved, cell), u))
            store(primitive, cell, _larger(load(model, primitive, cell), model.to_primitive(u)))
        count = len(self.times)
        k = int(start / self.times[1]) if count else 0
        while k < count and reaches(end, 0.0, self.times[k]):
            later = min((self.times[k] - start) / (end - start), 1.0)
            for gauge in range(len(self.cells) if later >= 0 else 0):
                left, share = GHOSTS + self.cells[gauge], self.shares[gauge]
                before = between(load(model, old, left), load(model, old, left + 1), share)
                after = between(load(model, new, left), load(model, new, left + 1), share)
                store(self.gauges[:, sample], gauge * count + k, between(before, after, later))
            k += 1
