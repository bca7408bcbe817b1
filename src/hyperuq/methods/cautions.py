"""What can make a result wrong with any method, and is cheap to notice."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hyperuq.chaos.joint import RandomField
from hyperuq.methods.bounds import Bounds, bounds
from hyperuq.methods.interface import Solution
from hyperuq.methods.task import Task
from hyperuq.schemes.grid import cell_width, places_of

NO_DEVIATION = (
    "the deviation is 0 although the formulas use the inputs; use more nodes, samples or cells"
)
_CELLS_AT_ONCE = 2**15
_NOISE = 1e-7  # in a deviation, relative to the mean
_GRAVITY = 9.81
_METRES_IN = {
    "feet": 0.3048,
    "inches": 0.0254,
    "yards": 0.9144,
    "miles": 1609.344,
    "millimetres": 1e-3,
    "centimetres": 1e-2,
    "decimetres": 0.1,
    "kilometres": 1e3,
}


def cautions(task: Task, solution: Solution, on_the_grid: bool) -> Iterator[str]:
    """`on_the_grid` is false for a method that uses neither the scheme nor its initial data."""
    for name, distribution in task.inputs.items():
        if not distribution.has_variance():
            yield f"the input {name} has no finite variance, so the fields may have none either"
    if task.model.name == "shallow_water":
        yield from _manning_in_other_units(task)
        yield from _all_but_dry(task, solution)
    if not on_the_grid:
        return
    idle, inputs = _idle_inputs(task), task.data.joint.inputs
    if len(idle) == len(inputs) and np.max(solution.std) > _NOISE * np.abs(solution.mean).max():
        idle = []  # the method has seen more of the data than this grid does
    for name in idle[:10]:
        remedy = "" if task.averaged else " and scheme.initial_data: averages"
        yield (
            f"the input {name} changes nothing in the initial data on this grid; "
            f"if it should, check the formulas, or use more cells{remedy}"
        )
    if len(idle) < len(inputs) and not np.any(solution.std):
        yield NO_DEVIATION
    yield from _swamped_diffusion(task)


def _idle_inputs(task: Task) -> list[str]:
    """Those that provably change no datum, whatever values they and the others take."""
    data, joint, ends = task.data, task.data.joint, np.array([0.0, 1.0])
    parts = (data.initial, data.parameters, *data.boundary)
    used = {name for part in parts for formula in part.values() for name in formula.used}
    ranges = {
        name: Bounds() if isinstance(one, RandomField) else Bounds(*one.quantile(ends))
        for name, one in joint.inputs.items()
        if name in used
    }
    doubted = set(ranges)
    for formula, places in _where_formulas_count(task):
        if not doubted:
            break
        if doubted & formula.used:
            inputs = {
                name: ranges[name]._replace(causes={name: True} if name in doubted else {})
                for name in formula.used & ranges.keys()
            }
            causes = bounds(formula, places | inputs).causes
            doubted -= {name for name, where in causes.items() if np.any(where)}
    active = ranges.keys() - doubted
    active |= set(joint.correlated) if active & {*joint.correlated} else set()
    return [name for name in joint.inputs if name not in active]


def _where_formulas_count(task: Task) -> Iterator[tuple[Any, dict[str, Bounds]]]:
    """Some cells at a time, from all over the grid, as most inputs show in the first few."""
    data, blocks = task.data, 1 + task.grid.cells // _CELLS_AT_ONCE
    whole = {axis: Bounds(*ends) for axis, ends in zip("xy", data.joint.extents, strict=False)}
    for formula in (one for side in data.boundary for one in side.values()):
        yield formula, whole | {"t": Bounds(0, data.final_time)}
    axes = list(zip("xy", places_of(task.grid), map(cell_width, task.grid.axes), strict=False))
    for block in range(blocks):
        for formulas, averaged in ((data.initial, task.averaged), (data.parameters, True)):
            half = (0.5 - 1e-10) * averaged  # a jump on a face belongs to neither cell
            cells = {
                axis: Bounds(at[block::blocks] - half * width, at[block::blocks] + half * width)
                for axis, at, width in axes
            }
            yield from ((formula, cells) for formula in formulas.values())


def _manning_in_other_units(task: Task) -> Iterator[str]:
    """Manning's law has the constant 1 in metres and seconds, and only gravity tells the units."""
    data, gravity = task.data, task.model.gravity
    manning: Any = data.parameters.get("manning")
    if manning is None or not bounds(manning, {}).truth[1] or abs(gravity / _GRAVITY - 1) < 0.04:
        return
    units = [one for one in _METRES_IN.items() if abs(gravity * one[1] / _GRAVITY - 1) < 0.04]
    unit, metres = units[0] if units else (None, _GRAVITY / gravity)
    factor, typical = metres ** (-1 / 3), {}
    for name in data.parameters["gravity"].used if "gravity" in data.parameters else ():
        typical[name] = Bounds(*data.joint.inputs[name].quantile(np.array([0.5, 0.5])))
    if not _holds(1 / factor, manning, manning.tree, typical):
        what = f"is that of {unit} and seconds" if unit else "is not the Earth's in those units"
        yield (
            f"Manning's law has the constant 1, for metres and seconds, but gravity {gravity:.6g} "
            f"{what}: {'' if unit else 'if it is in another length per second squared, '}"
            f"divide n by {factor:.4g}, as in `manning: n/{factor:.4g}`"
        )


def _holds(factor: float, formula: Any, part: Any, known: Mapping[str, Bounds]) -> bool:
    """Whether a part of a formula is a multiple of the factor, as written."""
    low, high, _ = bounds(formula, known, part)
    if low == high and (low == 0 or abs(low / factor - 1) < 0.015):
        return True
    match part:
        case ast.BinOp(a, ast.Mult() | ast.Div() as op, b):
            other = factor if isinstance(op, ast.Mult) else 1 / factor
            return _holds(factor, formula, a, known) or _holds(other, formula, b, known)
        case ast.BinOp(a, ast.Add() | ast.Sub(), b) | ast.Call(args=[*_, a, b]):
            return _holds(factor, formula, a, known) and _holds(factor, formula, b, known)
    return False


def _all_but_dry(task: Task, solution: Solution) -> Iterator[str]:
    deepest, dry = np.max(solution.mean[0]), task.model.dry_depth
    if 0 < deepest < 100 * dry:
        yield (
            f"the mean depth is at most {deepest:.3g}, and water below dry_depth {dry:.3g} does "
            "not move; its default is meant for metres, so lower model.dry_depth"
        )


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
