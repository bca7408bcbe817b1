"""Estimate what runs will cost, and refuse those that could not start or finish.

Nothing is timed, so that plans and warnings are the same on every machine. Nothing is compiled.
"""

import numpy as np

from hyperuq.core.time_step import stable_step
from hyperuq.errors import InputError, NotApplicableError, within
from hyperuq.flows.flow import Flow
from hyperuq.flows.user_calls import call
from hyperuq.flows.user_models import try_out
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.design import Divisible
from hyperuq.uq.method import Method, OnNodes, Task

_GUESSED_RUNS = 1000  # for a method that does not tell its number of runs
WITH_ESTIMATE = 2.5  # the cost of a run with its error estimate, over that of the run alone


def run_count(method: Method, task: Task) -> int:
    """Return how many deterministic runs a method makes, or is equivalent to in cost."""
    if isinstance(method, Divisible):
        return method.run_count(task)
    return method.total_nodes(task) if isinstance(method, OnNodes) else _GUESSED_RUNS


def free_updates(flow: Flow) -> int:
    """Return a number of cell updates that takes well under a second."""
    return round(0.2 / flow.cpu_seconds(1))


MAX_GIGABYTES, MAX_STEPS = 8, 10**8  # a run that needs more is probably a mistake
_PROBED_CELLS, _PROBED_PROBABILITIES = {1: 512, 2: 64}, (0.5, 0.01, 0.99)


def check_feasible(task: Task, method: Method) -> None:
    """Refuse a method that does not apply, invalid data, or too much memory or too many steps."""
    flow = flow_of(task)
    task.simulator.joint.variance_kept()  # a random field may have more terms than can be found
    with within("method"):
        if missing := [name for name in method.needs if name not in flow.model.provides]:
            raise NotApplicableError(
                f"{method.name} does not apply to the model {flow.model.name}, "
                f"which does not define {', '.join(missing)}"
            )
        method.check(task)
    gigabytes = 8e-9 * method.stored_values(task)
    if gigabytes > MAX_GIGABYTES:
        raise InputError(
            f"method: the run needs about {gigabytes:.3g} GB of memory, more than the limit of "
            f"{MAX_GIGABYTES} GB; use fewer cells, nodes, elements or output times"
        )
    if (steps := estimated_steps(flow)) > MAX_STEPS:
        raise InputError(f"final_time: about {steps:.1e} steps away; the limit is {MAX_STEPS:.0e}")


def estimated_steps(flow: Flow) -> float:
    """Estimate the number of time steps from the CFL condition of the initial data."""
    return flow.times[-1] / stable_step(flow.model, flow.finest, _probe_initial_data(flow))


def _probe_initial_data(flow: Flow) -> float:
    """Try the model on the extreme initial states, and return their largest wave speed.

    A run checks every state that it starts from; this finds most mistakes before any run. Boundary
    values and inflows are evaluated too, for the errors that they may raise.
    """
    count, max_cells, centres = len(flow.model.conserved), _PROBED_CELLS[flow.dimensions], []
    for axis in flow.grid.axes:
        cells = np.linspace(0, axis.cells - 1, min(axis.cells, max_cells)).round()
        centres.append(axis.start + (cells + 0.5) * axis.width())
    places = np.reshape(np.meshgrid(*centres), (flow.dimensions, -1))
    points = flow.data.joint.at_quantiles(*_PROBED_PROBABILITIES)
    given = flow.data.given(points, *places).reshape(len(flow.system.conserved), -1)
    if any(flow.data.boundary):
        flow.boundary.at(points, flow.boundary.timing.typical)
    flow.data.check_on(flow.grid)
    times = np.tile(flow.data.timing.typical, (points.shape[1], 1))
    list(flow.data.timing.values(points, times))
    speeds = []
    with np.errstate(all="ignore"):
        deepest = flow.data.as_fields(given)[1][0].argmax()  # a given surface hides the depth
        for index in dict.fromkeys([*given.argmin(axis=1), *given.argmax(axis=1), deepest]):
            fields = given[:, index]
            model = flow.data.model_with(fields)
            u = tuple(flow.data.to_conserved(fields)[:count])
            if not np.isfinite(u).all() or np.array_equal(call(model.admissible, u), False):
                sample, cell = divmod(index, places.shape[1])
                raise flow.data.refusal(fields, places[:, cell].tolist(), points[:, sample])
            if not model.traits.built_in:
                try_out(model, tuple(map(np.float64, u)))
            speeds.append(model.wave_speed(u))
    return max(speeds)
