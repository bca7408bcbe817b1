"""What can make a result wrong with any method, and is cheap to notice."""

from collections.abc import Iterator

import numpy as np

from hyperuq.methods.interface import Solution
from hyperuq.methods.task import Task
from hyperuq.schemes.grid import cell_width, places_of

_PROBES = np.concatenate([[0.999, 0.001], np.linspace(0.01, 0.99, 31)])


def cautions(task: Task, solution: Solution, on_the_grid: bool) -> Iterator[str]:
    """`on_the_grid` is false for a method that uses neither the scheme nor its initial data."""
    for name, distribution in task.inputs.items():
        if not distribution.has_variance():
            yield f"the input {name} has no finite variance, so the fields may have none either"
    if not on_the_grid:
        return
    idle = [name for name in task.data.joint.inputs if not _changes_data(task, name)]
    for name in idle[:10]:
        remedy = "" if task.averaged else " and scheme.initial_data: averages"
        yield (
            f"the input {name} changes nothing in the initial data on this grid; "
            f"if it should, check the formulas, or use more cells{remedy}"
        )
    if len(idle) < len(task.data.joint.inputs) and not solution.std.any():
        yield "the deviation is 0 although the inputs change the data; use more nodes or samples"
    yield from _swamped_diffusion(task)


def _changes_data(task: Task, name: str) -> bool:
    data, index = task.data, task.data.joint.groups[name]
    if any(name in formula.used for side in data.boundary for formula in side.values()):
        return True
    if not any(name in one.used for one in (*data.initial.values(), *data.parameters.values())):
        return False
    for others in (0.37, 0.81, 0.08):  # at one value, another input may switch this one off
        for probe in _PROBES:
            probabilities = np.full((len(task.inputs), 2), others)
            probabilities[index] = 0.5, probe
            points = task.points_at(probabilities)

            def rows(
                samples: np.ndarray, *at: np.ndarray, points: np.ndarray = points
            ) -> np.ndarray:
                return np.nan_to_num(data.given(points[:, samples], *at))

            given = rows(np.arange(2), *places_of(task.grid))
            if task.averaged and not (given[:, 0] != given[:, 1]).any():
                given = data.averaged(rows, 2, task.grid)
            if (given[:, 0] != given[:, 1]).any():
                return True
    return False


def _swamped_diffusion(task: Task) -> Iterator[str]:
    if task.scheme.order > 1 or task.model.name != "m1":
        return
    axis = max(task.grid.axes, key=cell_width)
    own = 0.5 * cell_width(axis) / (axis.cfl if task.scheme.name == "lax_friedrichs" else 1)
    ratio = own / task.model.diffusion_limit(task.times[-1])
    point = task.points_at(np.full((len(task.inputs), 1), 0.37))
    if ratio > 0.25 and np.ptp(task.data.given(point, *places_of(task.grid)), axis=-1).any():
        yield (
            f"the numerical diffusion of {task.scheme.name} is {ratio:.3g} times the physical "
            "diffusion of the scattering; use --set scheme.name=muscl, or more cells"
        )
