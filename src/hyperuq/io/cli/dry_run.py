"""The report of `hyperuq run --dry-run`: a problem's settings, warnings and expected cost."""

from io import StringIO
from pathlib import Path

from ruamel.yaml import YAML

from hyperuq.core.time_step import stable_step
from hyperuq.errors import duration
from hyperuq.io.problem.description import Problem
from hyperuq.io.tables.table import FROM_THE_FILE
from hyperuq.solver.cost import WITH_ESTIMATE, estimated_steps, run_count
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.errors.search import MAX_UPDATES
from hyperuq.uq.method import Task

_FLOOD_SPEED = 3.0  # m/s: the wave speed |u| + sqrt(g h) for h = 0.4 m and u = 1 m/s


def plan_of(problem: Problem, output: Path) -> str:
    """Return the settings with their defaults, the warnings about the data, and the cost."""
    task, text, yaml = problem.task(), StringIO(), YAML(typ="safe", pure=True)
    settings = problem.model_dump(
        mode="json", exclude={"data": {"__all__": FROM_THE_FILE}}, exclude_none=True
    )
    search_sets_grid = bool(problem.accuracy) and not problem._goal().fixed.resolution
    if search_sets_grid:
        settings["scheme"]["cells"] = "left to the search"
    yaml.sort_base_mapping_type_on_output, yaml.width = False, 100  # type: ignore[assignment]
    yaml.dump({key: one for key, one in settings.items() if one not in ([], {})}, text)
    longest = duration(flow_of(task).cpu_seconds(MAX_UPDATES))
    cost = f"from a second to about {longest}" if search_sets_grid else _cost(problem, task)
    if problem.accuracy:
        cost += "; the search for the accuracy decides" if search_sets_grid else ", for each round"
    lines = [
        "settings:",
        *(f"  {line}" for line in text.getvalue().splitlines()),
        *(f"warning: {line}" for line in flow_of(task).notes),
        f"expected CPU time, without compiling: {cost}",
        f"dry run: nothing was solved, and {output} was not written",
    ]
    return "\n".join([*lines, ""])


def _cost(problem: Problem, task: Task) -> str:
    """Describe the expected CPU time, from the number of runs, cells and time steps.

    The time step follows from the initial wave speed, or from that of a typical flood if the water
    is yet to arrive through a boundary or a source.
    """
    flow, runs = flow_of(task), run_count(problem.method, task)
    steps, assumption = estimated_steps(flow), "at the initial wave speed"
    metres = flow.metres or flow.metres_implied
    if metres and (any(flow.data.boundary) or flow.system.traits.has_source):
        flood_steps = flow.times[-1] / stable_step(flow.model, flow.finest, _FLOOD_SPEED / metres)
        if steps < 0.1 * flood_steps:
            steps, assumption = flood_steps, f"if waves reach {_FLOOD_SPEED:g} m/s"
    if steps < 1 and any(flow.data.boundary):
        steps, assumption = 1000, "as a unit, since no wave moves at first"
    seconds = flow.cpu_seconds(flow.cell_updates(runs, round(steps) + 1))
    seconds *= WITH_ESTIMATE if problem.estimate_error else 1
    work = f"{runs:,} run{'s' * (runs > 1)} on {flow.cells_in_words}, of {steps:,.0f} steps"
    return f"about {duration(seconds)} ({work} {assumption})"
