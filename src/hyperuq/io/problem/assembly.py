"""Assembly of the `Task` that a method solves, from a problem's validated settings."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from hyperuq.core.grid import BOUNDARIES, PRESCRIBED, Grid1D, Mesh, grid_of
from hyperuq.errors import InputError, within
from hyperuq.flows.data.boundary import BoundaryValues
from hyperuq.flows.extensions import extended
from hyperuq.flows.flow import flow_class, velocities
from hyperuq.flows.quantities.records import Records
from hyperuq.flows.two_dimensions.swapped_axes import in_dimensions
from hyperuq.io.problem.choices import Choice, Domain, Entry, extents_of
from hyperuq.io.problem.data import data_of, formula_reader, tables_and_walls
from hyperuq.io.problem.keys import ProblemKeys
from hyperuq.io.problem.quantities import records_of, words_in
from hyperuq.io.problem.site import METRES_IN
from hyperuq.jit.sources import is_ours
from hyperuq.registry import MODELS, SCHEMES, flood
from hyperuq.settings import MAX_CELLS, Keys, Raw, known_name
from hyperuq.solver.simulator import FlowSimulator, FlowTask
from hyperuq.uq.design import is_built_in_divisible
from hyperuq.uq.inputs.joint import Joint
from hyperuq.uq.method import Task


def model_class(choice: Choice, domain: Domain) -> Entry:
    """Return the class of the selected model, in the dimension of the domain."""
    return in_dimensions(extended(MODELS[choice.name]), len(extents_of(domain)))


def _grid(problem: ProblemKeys) -> Mesh:
    """Return the grid. In 2-D, a single cell count is along x, and gives nearly square cells."""
    extents = extents_of(problem.domain)
    cells: Raw = problem.scheme.cells  # a count along x, or a pair
    if isinstance(cells, int):
        lengths = [high - low for low, high in extents]
        cells = [max(round(min(cells * length / lengths[0], 1e18)), 2) for length in lengths]
    if len(cells) != len(extents):
        raise InputError("scheme.cells: is a pair, but the domain has one dimension")
    if math.prod(cells) > MAX_CELLS:
        raise InputError(
            f"scheme.cells: {cells[0]} x {cells[1]} are more than the limit of {MAX_CELLS:,}"
        )
    kinds = [
        PRESCRIBED if isinstance(side, dict) else BOUNDARIES.index(side)
        for _, side in problem.boundary
    ]
    axes = zip(extents, cells, kinds[::2], kinds[1::2], strict=True)
    cfl = problem.scheme.cfl
    return grid_of(Grid1D(*extent, count, left, right, cfl) for extent, count, left, right in axes)


def make_task(problem: ProblemKeys) -> Task:
    """Return a problem's task: the simulator of its flow, and the statistics that are asked for."""
    cls = model_class(problem.model, problem.domain)
    values = {name: getattr(problem.model, name) for name in cls._fields}
    prescribed = [side for _, side in problem.boundary if isinstance(side, dict)]
    accuracy: Raw = problem.accuracy if isinstance(problem.accuracy, dict) else {}
    asked = chain(problem.peaks, problem.exceedance, accuracy, words_in(problem.quantities))
    named = {*map(str.lower, chain(problem.initial, asked, *prescribed))}
    named |= {"inflows"} if problem.inflows else set()
    flow_type = flow_class(cls, values, named)
    # A user's model or method may rely on the list of fields, so it gets `speed` only on request.
    speed_by_default = cls.traits.built_in and is_ours(type(problem.method).solve.__module__)
    joint = Joint(problem._random_inputs(), _correlation(problem), *extents_of(problem.domain))
    grid = _grid(problem)
    tables, walls, no_data, warnings = tables_and_walls(
        problem, cls, values, flow_type, joint, grid
    )
    data = data_of(problem, cls, values, flow_type, joint, formula_reader(problem, tables), walls)
    data = replace(data, no_data=no_data)
    flow = flow_type(
        data.model,
        problem.scheme.build(SCHEMES[problem.scheme.name]),
        grid,
        np.array(sorted({*problem.output_times, problem.final_time})) - problem.start,
        data,
        BoundaryValues(data),
        Records(problem.gauges, peaks=problem.peaks),
        averaged=problem.scheme.initial_data == "averages",
        has_speed=bool(velocities(cls)) and (speed_by_default or "speed" in named),
        start=problem.start,
        metres=METRES_IN.get(problem.units or ""),
        crs=_coordinate_system(problem),
        notes=tuple(warnings),
    )
    with within("peaks"):
        peaks = tuple(known_name("field", name, flow.fields) for name in problem.peaks)
    flow = replace(flow, records=records_of(problem, flow, tables, peaks)).checked()
    subjects, by_subject = (*flow.fields, *problem.quantities), list[Keys]()
    for key, given in (("exceedance", problem.exceedance), ("accuracy", accuracy)):
        with within(key):
            what = "field or quantity" if problem.quantities else "field"
            by_subject.append(
                {known_name(what, name, subjects): one for name, one in given.items()}
            )
    simulator = FlowSimulator(joint=joint, flow=flow, read_formulas=formula_reader(problem, tables))
    asked_for = (problem.quantiles, problem.sobol and bool(joint.inputs), by_subject[0])
    return FlowTask(
        simulator,
        *asked_for,
        accuracy=by_subject[1] or problem.accuracy,
        extrapolate=_extrapolates(problem),
    )


def _extrapolates(problem: ProblemKeys) -> bool:
    """Tell whether to extrapolate the statistics: if asked to, and by default in a search.

    That default is not for results that hold coefficients or nodal values, which would no longer
    match their statistics, nor for a user's method.
    """
    if problem.extrapolate is not None:
        return problem.extrapolate
    keeps_nodes = getattr(problem.method, "record_nodes", False)
    is_search = problem.accuracy is not None
    return is_search and is_built_in_divisible(problem.method) and not keeps_nodes


def _correlation(problem: ProblemKeys) -> list[tuple[str, str, float]]:
    """Return the pairs of correlated inputs, without those of which both are fixed."""
    fixed = problem._fixed_inputs()
    for one, other, _ in problem.correlation:
        if (one in fixed) != (other in fixed):
            raise InputError(
                f"correlation: only one of {one} and {other} is fixed, which changes the other's "
                "distribution; give that distribution, and remove the pair"
            )
    return [pair for pair in problem.correlation if pair[0] not in fixed]


def _coordinate_system(problem: ProblemKeys) -> str | None:
    if not any(table.map for table in problem.data.values()):
        return None
    return flood("survey").system_of(problem.data, {k: v for k, v in problem if k != "uncertain"})
