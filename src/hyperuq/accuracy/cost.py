"""What runs will cost. Nothing is timed, so that no machine changes a plan or a warning."""

import numpy as np

from hyperuq.methods.interface import Method
from hyperuq.methods.on_nodes import OnNodes
from hyperuq.methods.sampling.divisible import Divisible
from hyperuq.methods.task import Task

# For each component, cell and sweep of a step, by the scheme's order; see docs/performance.md.
_NANOSECONDS = {1: 1.5, 2: 4.5}
_WITH_SOURCE, _IN_PLANE = 2.5, 1.5  # factors
_GUESSED_RUNS = 1000
WITH_ESTIMATE = 2.5  # a run and its error estimate, over the run alone


def run_count(method: Method, task: Task) -> int:
    """How many runs of the scheme a method makes, or is worth."""
    if isinstance(method, Divisible):
        return method.run_count(task)
    return method.total_nodes(task) if isinstance(method, OnNodes) else _GUESSED_RUNS


def steps_of_a_run(task: Task) -> int:
    """From a run at the inputs' medians, on a grid a quarter as fine."""
    coarse = task.on_grid(max(task.resolution // 4, 2))
    middle = task.points_at(np.full((len(task.inputs), 1), 0.5))
    return coarse.solve_samples(middle)[1] * task.resolution // coarse.resolution


def cpu_seconds_for(task: Task, cell_updates: float, order: int | None = None) -> float:
    """Within a factor of about three. `order` is that of another scheme than the task's."""
    nanoseconds = _NANOSECONDS[order or task.scheme.order] * len(task.system.conserved)
    if "source" in task.model.provides or "manning" in task.data.parameters:
        nanoseconds *= _WITH_SOURCE
    return 1e-9 * nanoseconds * cell_updates * (_IN_PLANE if task.dimensions > 1 else 1)
