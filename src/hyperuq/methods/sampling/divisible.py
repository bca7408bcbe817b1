"""Methods made of independent runs, which other jobs can solve beforehand."""

from collections.abc import Callable, Iterator
from typing import Self

from pydantic import PrivateAttr

from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task

Lookup = Callable[[Array], tuple[Array, int] | None]  # from points to their values and steps


class Divisible(Method):
    _solved: Lookup | None = PrivateAttr(None)

    def run_count(self, task: Task) -> int:
        raise NotImplementedError

    def batches_of_points(self, task: Task) -> Iterator[Array]:
        """What `solve` will pass to `solve_points`, in any order."""
        raise NotImplementedError

    def with_solved(self, solved: Lookup) -> Self:
        """A copy that solves only the batches for which `solved` has no answer."""
        twin = self.model_copy()
        twin._solved = solved
        return twin

    def solve_points(self, task: Task, points: Array) -> tuple[Array, int]:
        if self._solved and (found := self._solved(points)):
            task.workers.count(task.cell_updates(points.shape[1], found[1]))
            return found
        return task.solve_samples(points)

    def values_in_flight(self, task: Task) -> float:
        """In the batches that are being solved, or that wait for their turn."""
        batch = len(next(task.batches(range(self.run_count(task)))))
        return (2 + 6.0 * task.workers.threads) * batch * task.result_size
