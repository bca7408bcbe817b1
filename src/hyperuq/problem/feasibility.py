"""Checks that a run can start and end, made quickly and without compiling anything."""

from typing import Any

import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task
from hyperuq.models.interface import Model, is_built_in
from hyperuq.models.user_code import call, try_out
from hyperuq.schemes.grid import cell_width, finest_axis, stable_step

MAX_GIGABYTES, MAX_STEPS = 8, 10**8
_PROBED_CELLS, _PROBED_PROBABILITIES = {1: 512, 2: 64}, (0.5, 0.01, 0.99)


def check_feasible(task: Task, method: Method) -> None:
    with within("method"):
        method.check(task)
    gigabytes = 8e-9 * method.stored_values(task)
    if gigabytes > MAX_GIGABYTES:
        raise InputError(
            f"method: the run needs about {gigabytes:.3g} GB of memory, more than the limit of "
            f"{MAX_GIGABYTES} GB; use fewer cells, nodes, elements or output times"
        )
    if (steps := estimated_steps(task)) > MAX_STEPS:
        raise InputError(f"final_time: about {steps:.1e} steps away; the limit is {MAX_STEPS:.0e}")


def estimated_steps(task: Task) -> float:
    return task.times[-1] / stable_step(
        task.model, finest_axis(task.grid), _probe_initial_data(task)
    )


def _probe_initial_data(task: Task) -> float:
    """Try the model on some telling initial states, and return their largest wave speed.

    A run checks every state that it starts from; this finds most mistakes before any run.
    """
    count, most, centres = len(task.model.conserved), _PROBED_CELLS[task.dimensions], []
    for axis in task.grid.axes:
        cells = np.linspace(0, axis.cells - 1, min(axis.cells, most)).round()
        centres.append(axis.start + (cells + 0.5) * cell_width(axis))
    places = np.reshape(np.meshgrid(*centres), (task.dimensions, -1))
    points = task.points_at(np.tile(_PROBED_PROBABILITIES, (len(task.inputs), 1)))
    given = task.data.given(points, *places).reshape(len(task.system.conserved), -1)
    if any(task.data.boundary):
        task.boundary.at(points, task.boundary.typical_knots)
    speeds = []
    with np.errstate(all="ignore"):
        for index in dict.fromkeys([*given.argmin(axis=1), *given.argmax(axis=1)]):
            fields = given[:, index]
            model = task.data.model_with(fields)

            def convert(name: str, state: np.ndarray, model: Model = model) -> Any:
                return call(getattr(model, name), tuple(state[:count]))

            u = tuple(task.data.to_conserved(fields, convert)[:count])
            if not np.isfinite(u).all() or np.array_equal(call(model.admissible, u), False):
                sample, cell = divmod(index, places.shape[1])
                raise task.data.refusal(fields, places[:, cell].tolist(), points[:, sample])
            if not is_built_in(model):
                try_out(model, tuple(map(np.float64, u)))
            speeds.append(model.wave_speed(u))
    return max(speeds)
