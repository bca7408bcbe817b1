"""Exact cell averages of a Riemann problem's solution, integrated over the inputs."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.chaos.joint import Draw, RandomField
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError, NotApplicableError
from hyperuq.methods.bounds import Bounds, bounds
from hyperuq.methods.data import listed
from hyperuq.methods.interface import Method, register_method
from hyperuq.methods.sampling.collocation import Collocation
from hyperuq.methods.task import Task
from hyperuq.models.interface import carried_by, is_built_in
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.models.user_code import call
from hyperuq.schemes.grid import FIXED, OUTFLOW, Grid, cell_width
from hyperuq.settings import Integer

_SLIVER = 1e-9  # of the domain: what lies so near an end or the jump does not count
_PIECES, _MOST_PIECES = 8, 2**15  # of a stretch that may not be constant; of all at once


@register_method("exact")
class Exact(Collocation):
    elements: Annotated[Integer, Field(ge=0, le=10**4)] = 0
    needs: ClassVar[tuple[str, ...]] = ("exact_riemann",)
    runs_the_scheme: ClassVar[bool] = False

    def with_defaults(self, task: Task) -> Method:
        elements = {1: 512, 2: 24, 3: 8}.get(len(task.inputs), 3)
        defaults = {"nodes": self.nodes or 3, "elements": self.elements or elements}
        return self.model_copy(update=defaults)

    def check(self, task: Task) -> None:
        super().check(task)
        if not isinstance(task.grid, Grid):
            raise NotApplicableError(
                "exact knows Riemann problems on a line, not in two dimensions"
            )
        if not {task.grid.left, task.grid.right} <= {OUTFLOW, FIXED}:
            raise NotApplicableError(
                "exact solves on the whole line: it has no walls, period or inflow"
            )
        if (
            task.data.on_bed
            or task.records.rows(1)
            or set(carried_by(task.system)) & {*task.model._spatial}
        ):
            raise NotApplicableError("exact has no bed, varying source, gauges or peaks")
        _check_data(task, task.points_at(np.full((len(task.inputs), 1), 0.5)))
        for points in _probes(task):
            try:
                _check_data(task, points)
            except NotApplicableError:
                raise
            except InputError:  # data that are not admissible, further out than any node may lie
                continue

    def solve_points(self, task: Task, points: Array) -> tuple[Array, int]:
        model, grid, count = task.system, task.grid.axes[0], len(task.model.conserved)
        ends = task.data.states_at(points, _ends(task))
        left, right = np.split(pointwise(model, "to_primitive", ends), 2, axis=-1)
        offset = np.linspace(grid.start, grid.end, grid.cells + 1) - _find_jump(task, points)
        task.workers.count(task.cell_updates(points.shape[1], 0))
        averages, solver = [], task.data.model_with(left)
        with np.errstate(all="ignore"):
            for time in task.times:
                w = solver.exact_riemann(left[:count], right[:count], offset / time)
                carried = np.broadcast_to(left[count:], (len(left) - count, *offset.shape))
                u = pointwise(model, "to_conserved", np.concatenate([w, carried]))
                # For a self-similar solution, this is an antiderivative of u in x.
                integral = offset * u - time * np.nan_to_num(pointwise(model, "flux", u))
                constant = (u[..., 1:] == u[..., :-1]).all(axis=0)
                if _may_have_source(task):  # also for the states that the waves bring about
                    met = u[..., 1:][:, ~constant]
                    _refuse_source(task, met[:, :: 1 + met.shape[1] // (8 * len(offset))])
                    _refuse_source(task, ends.reshape(len(ends), -1))
                average = np.diff(integral) / cell_width(grid)
                # In the last cell before a dry bed or a vacuum, the difference is mostly error.
                sound = np.isfinite(wave_speeds(model, average)) & ~constant
                averages.append(np.where(sound, average, 0.5 * (u[..., 1:] + u[..., :-1])))
        return np.nan_to_num(all_fields(model, np.stack(averages, axis=2))), 0  # 0 in a vacuum


def _probes(task: Task) -> Iterator[Array]:
    """Inputs all over their ranges, and then in the tails, which the nodes may not reach."""
    count = len(task.inputs)
    yield task.points_at(np.random.default_rng(0).random((count, 64 if count else 1)))
    for tail in (1e-3, 1e-7) if count else ():
        shifts = (0.5 - tail) * np.column_stack([np.eye(count), np.ones(count)])
        yield task.points_at(0.5 + np.column_stack([shifts, -shifts]))


def _ends(task: Task) -> Array:
    start, end = task.data.joint.extents[0]
    return start + (end - start) * np.array([_SLIVER, 1 - _SLIVER])


def _check_data(task: Task, points: Array) -> None:
    """In plain Python, as a check must not compile."""
    data, count = task.data, len(task.model.conserved)
    given = data.given(points, _ends(task))
    finite = np.isfinite(given).all(axis=(0, 2))  # the others are refused where they are met
    if finite.any():
        _find_jump(task, points[:, finite])
    if not _may_have_source(task):
        return

    def convert(model: Any, name: str, state: Array) -> Any:
        return call(getattr(model, name), tuple(state[:count]))

    for sides in given[:, finite].transpose(1, 2, 0):
        with np.errstate(all="ignore"):
            converter = partial(convert, data.model_with(sides[0]))
            left, right = (data.to_conserved(side, converter) for side in sides)
        _refuse_source(task, np.linspace(left, right, 8).T)


def _may_have_source(task: Task) -> bool:
    return not is_built_in(task.model) and bool(task.model.provides & {"source", "after_source"})


def _refuse_source(task: Task, states: Array) -> None:
    """Unless it is 0 in all of states[component, state]."""
    count, step = len(task.model.conserved), float(task.times[-1])
    for state in states.T[np.isfinite(states).all(axis=0)]:
        model, u = task.data.model_with(state), tuple(state[:count])
        with np.errstate(all="ignore"):
            if not call(model.admissible, u):
                continue
            acts = np.abs(call(model.source, u) if "source" in model.provides else [0] * count) > 0
            if "after_source" in model.provides:
                after = call(model.after_source, u, u, step, 0.0)
                acts |= np.abs(np.subtract(after, u)) > 1e-14 * np.abs(u)
        if acts.any():
            raise NotApplicableError(
                f"exact knows no source, but that of {model.name} is not 0 at "
                f"{listed(task.system.conserved, state)}; use collocation"
            )


def _find_jump(task: Task, points: Array) -> Array:
    """The place [sample, 1] of the one jump in the initial data."""
    ends, count = _ends(task), points.shape[1]
    sides = task.data.given(points, ends)
    low, high = (np.full((count, 1), end) for end in ends)
    for _ in range(60):
        middle = 0.5 * (low + high)
        on_left = (task.data.given(points, middle) == sides[..., :1]).all(axis=0)
        low, high = np.where(on_left, middle, low), np.where(on_left, high, middle)
    sliver = _SLIVER * (ends[1] - ends[0])
    stretches = (ends[0], (low - sliver).clip(*ends)), ((high + sliver).clip(*ends), ends[1])
    for side, stretch in enumerate(stretches):
        _check_constant(task, points, sides[..., side], *np.broadcast_arrays(*stretch))
    return high


def _check_constant(task: Task, points: Array, states: Array, start: Array, stop: Array) -> None:
    """Cut up the stretches whose bounds leave a doubt, until another state is found or none is."""
    data, draw = task.data, Draw(task.data.joint, points)
    samples = np.arange(points.shape[1])
    numbers = [name for name, one in data.joint.inputs.items() if not isinstance(one, RandomField)]
    for _ in range(10):
        view = draw.at(samples, start)
        known = {"x": Bounds(start, stop)} | {
            name: Bounds(view[name], view[name]) for name in numbers
        }
        doubted = np.zeros(start.shape, bool)
        for formula in data.initial.values():
            low, high, _ = bounds(formula, known)
            doubted |= (low != high) & bool(formula.used - {*numbers})
        rows = np.flatnonzero(doubted & (start < stop))
        if not len(rows):
            return
        rows = rows[:: 1 + _PIECES * len(rows) // _MOST_PIECES]
        samples, cuts = samples[rows], np.linspace(start[rows, 0], stop[rows, 0], _PIECES + 1).T
        other = (data.given(points[:, samples], cuts) != states[:, samples, None]).any(axis=0)
        if other.any():
            row, cut = np.argwhere(other)[0]
            place = [f"x = {cuts[row, cut]:.6g}", data.described(points[:, samples[row]])]
            raise NotApplicableError(
                "exact needs initial data of two constant states with one jump, "
                f"but they change again near {', '.join(filter(None, place))}"
            )
        start, stop = cuts[:, :-1].reshape(-1, 1), cuts[:, 1:].reshape(-1, 1)
        samples = np.repeat(samples, _PIECES)
