"""Warnings about a problem or a run that can make the result wrong, whatever the method."""

from collections.abc import Iterator

import numpy as np

from hyperuq.core.grid import Grid1D
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Formula
from hyperuq.flows.flow import Flow
from hyperuq.registry import SHARP_SCHEME
from hyperuq.solver.simulator import FlowSimulator, flow_of, simulator_of
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.inputs.joint import Joint, RandomField
from hyperuq.uq.method import Method, Solution, Task

NO_DEVIATION = (
    "the standard deviation is 0 although the formulas use the inputs; "
    "use more nodes, samples or cells"
)
_CELLS_AT_ONCE = 2**15  # see `_formula_domains`
_NOISE = 1e-7  # a standard deviation below this, relative to the mean, is noise
_UNSEEN = 0.3  # of the data's standard deviation: a method that misses more gets a warning


def run_warnings(task: Task, solution: Solution, on_the_grid: bool) -> Iterator[str]:
    """Yield the warnings about a finished run.

    `on_the_grid` is false for a method that uses neither the scheme nor its initial data.
    """
    for name, distribution in task.inputs.items():
        if not distribution.has_variance():
            yield f"the input {name} has no finite variance, so the fields may have none either"
    flow, joint = flow_of(task), task.simulator.joint
    yield from flow.notes
    yield from flow.run_warnings(solution.mean)
    if not on_the_grid:
        return
    idle, inputs = _idle_inputs(flow, joint), joint.inputs
    if len(idle) == len(inputs) and np.max(solution.std) > _NOISE * np.abs(solution.mean).max():
        idle = []  # the method has seen more of the data than this grid does
    for name in idle[:10]:
        remedy = "" if flow.averaged else " and scheme.initial_data: averages"
        yield (
            f"the input {name} changes nothing in the initial data on this grid; "
            f"if it should, check the formulas, or use more cells{remedy}"
        )
    if len(idle) < len(inputs) and not np.any(solution.std):
        yield NO_DEVIATION
    yield from _diffusion_warning(flow)


def blind_spots(task: Task, method: Method, resolution_check: ResolutionCheck) -> Iterator[str]:
    """Yield warnings about features of the data that the nodes, samples or grid will miss."""
    if missed := resolution_check.missed_by(method, task, _UNSEEN):
        yield f"{missed}; use more nodes, elements or samples, or ask for an `accuracy`"
    if method.runs_the_scheme:
        yield from unresolved_warning(simulator_of(task), resolution_check)


def unresolved_warning(simulator: FlowSimulator, check: ResolutionCheck) -> Iterator[str]:
    """Yield a warning if the grid does not resolve a feature of the data."""
    if lost := check.unresolved(simulator):
        finer = check.first_resolving(simulator)
        yield f"{lost}; that takes {finer.flow.cells_in_words if finer else 'far more cells'}"


def _idle_inputs(flow: Flow, joint: Joint) -> list[str]:
    """Return the inputs that provably change no data, whatever values they and the others take.

    The proof is by interval arithmetic on the formulas.
    """
    data, ends = flow.data, np.array([0.0, 1.0])
    parts = (data.initial, data.parameters, data.in_run, *data.boundary)
    used = {name for part in parts for formula in part.values() for name in formula.used}
    ranges = {
        name: Bounds() if isinstance(one, RandomField) else Bounds(*one.quantile(ends))
        for name, one in joint.inputs.items()
        if name in used
    }
    maybe_idle = set(ranges)
    for formula, places in _formula_domains(flow):
        if not maybe_idle:
            break
        if maybe_idle & formula.used:
            inputs = {
                name: ranges[name]._replace(causes={name: True} if name in maybe_idle else {})
                for name in formula.used & ranges.keys()
            }
            causes = bounds(formula, places | inputs).causes
            maybe_idle -= {name for name, where in causes.items() if np.any(where)}
    active = ranges.keys() - maybe_idle
    active |= set(joint.correlated) if active & {*joint.correlated} else set()
    return [name for name in joint.inputs if name not in active]


def _formula_domains(flow: Flow) -> Iterator[tuple[Formula, dict[str, Bounds]]]:
    """Yield each formula with bounds on the places and times at which a run evaluates it.

    The cells come in blocks from all over the grid, as most inputs show an effect in the first.
    """
    data, blocks = flow.data, 1 + flow.grid.cells // _CELLS_AT_ONCE
    whole = {axis: Bounds(*ends) for axis, ends in zip("xy", data.joint.extents, strict=False)}
    for formula in (one for side in (*data.boundary, data.in_run) for one in side.values()):
        yield formula, whole | {"t": Bounds(0, data.final_time)}
    axes = list(zip("xy", flow.grid.places, map(Grid1D.width, flow.grid.axes), strict=False))
    for block in range(blocks):
        for formulas, averaged in ((data.initial, flow.averaged), (data.parameters, True)):
            half = (0.5 - 1e-10) * averaged  # a jump on a face belongs to neither cell
            cells = {
                axis: Bounds(at[block::blocks] - half * width, at[block::blocks] + half * width)
                for axis, at, width in axes
            }
            yield from ((formula, cells) for formula in formulas.values())


def _diffusion_warning(flow: Flow) -> Iterator[str]:
    """Yield a warning if a first-order scheme's numerical diffusion rivals the physical one."""
    if flow.scheme.traits.order > 1:
        return
    axis = max(flow.grid.axes, key=Grid1D.width)
    numerical = 0.5 * axis.width() / (axis.cfl if flow.scheme.traits.averages_neighbours else 1)
    ratio = numerical / flow.model.diffusion_limit(flow.times[-1])
    point = flow.data.joint.at_quantiles(0.37)
    if ratio > 0.25 and np.ptp(flow.data.given(point, *flow.grid.places), axis=-1).any():
        yield (
            f"the numerical diffusion of {flow.scheme.name} is {ratio:.3g} times the physical "
            f"diffusion of the scattering; use --set scheme.name={SHARP_SCHEME}, or more cells"
        )
