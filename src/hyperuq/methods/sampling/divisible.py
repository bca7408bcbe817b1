"""Methods made of independent runs, whose points are known beforehand."""

from collections.abc import Iterator

from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task


class Divisible(Method):
    def run_count(self, task: Task) -> int:
        raise NotImplementedError

    def batches_of_points(self, task: Task) -> Iterator[Array]:
        """What `solve` will pass to `solve_points`, in any order."""
        raise NotImplementedError

    def values_in_flight(self, task: Task) -> float:
        """In the batches that are being solved, or that wait for their turn."""
        batch = len(next(task.batches(range(self.run_count(task)))))
        return (2 + 6.0 * task.workers.threads) * batch * task.result_size
