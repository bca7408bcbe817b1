"""The method `exact`: cell averages of a Riemann problem's solution, integrated over the inputs."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.core.grid import FIXED, OUTFLOW, Grid1D
from hyperuq.core.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.errors import InputError, NotApplicableError, listed
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Draw
from hyperuq.flows.flow import Flow
from hyperuq.flows.user_calls import call
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers
from hyperuq.settings import Integer
from hyperuq.solver.simulator import WithoutSteps, flow_of, simulator_of
from hyperuq.uq.method import Method, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.simulator import Simulator

_SLIVER = 1e-9  # of the domain: data this near a boundary or the jump are ignored
_PIECES, _MAX_PIECES = 8, 2**15  # of an interval that may not be constant; of all at once


class Exact(Collocation):
    """Collocation with the model's exact Riemann solver in place of the scheme."""

    elements: Annotated[Integer, Field(ge=0, le=10**4)] = 0
    needs: ClassVar[tuple[str, ...]] = ("exact_riemann",)
    runs_the_scheme: ClassVar[bool] = False

    def with_defaults(self, task: Task) -> Method:
        if self.rule == "nested":  # which has no elements
            return Collocation.with_defaults(self.model_copy(update={"elements": 1}), task)
        elements = self.elements or {1: 512, 2: 24, 3: 8}.get(len(task.inputs), 3)
        return self.model_copy(update={"nodes": self.nodes or 3, "elements": elements})

    def _simulator(self, task: Task) -> Simulator:
        simulator = simulator_of(task)
        return WithoutSteps(
            joint=simulator.joint,
            workers=simulator.workers,
            flow=simulator.flow,
            runner=_exact_samples,
        )

    def check(self, task: Task) -> None:
        super().check(task)
        flow = flow_of(task)
        if not isinstance(flow.grid, Grid1D):
            raise NotApplicableError(
                "exact knows Riemann problems in one dimension, not in two dimensions"
            )
        if not {flow.grid.left, flow.grid.right} <= {OUTFLOW, FIXED} or flow.data.walls:
            raise NotApplicableError(
                "exact solves on the whole line: it has no walls, period or inflow"
            )
        if flow.records or {*flow.system.traits.carried} & {*flow.model.traits.spatial}:
            raise NotApplicableError(
                "exact has no bed, varying source, gauges, peaks or quantities"
            )
        _check_data(flow, flow.data.joint.at_quantiles(0.5))
        for points in _probes(task):
            try:
                _check_data(flow, points)
            except NotApplicableError:
                raise
            except InputError:  # data that are not admissible, further out than any node may lie
                continue


def _probes(task: Task) -> Iterator[Array]:
    """Yield points all over the inputs' ranges, then in the tails, which nodes may not reach."""
    count = len(task.inputs)
    yield task.points_at(np.random.default_rng(0).random((count, 64 if count else 1)))
    for tail in (1e-3, 1e-7) if count else ():
        shifts = (0.5 - tail) * np.column_stack([np.eye(count), np.ones(count)])
        yield task.points_at(0.5 + np.column_stack([shifts, -shifts]))


def _exact_samples(flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
    """Return the exact cell averages for these points, in the layout of `run_samples`.

    For a self-similar solution, (x - x_0) u - t f(u) is an antiderivative of u in x, so no
    quadrature is needed.
    """
    model, grid, count = flow.system, flow.grid.axes[0], len(flow.model.conserved)
    outer_states = flow.data.states_at(points, _outer_places(flow))
    left, right = np.split(pointwise(model, "to_primitive", outer_states), 2, axis=-1)
    offset = np.linspace(grid.start, grid.end, grid.cells + 1) - _find_jump(flow, points)
    averages, solver = [], flow.data.model_with(left)
    with np.errstate(all="ignore"):
        for time in flow.times:
            w = solver.exact_riemann(left[:count], right[:count], offset / time)
            carried = np.broadcast_to(left[count:], (len(left) - count, *offset.shape))
            u = pointwise(model, "to_conserved", np.concatenate([w, carried]))
            # The antiderivative at the faces. A vacuum has no flux.
            integral = offset * u - time * np.nan_to_num(pointwise(model, "flux", u))
            constant = (u[..., 1:] == u[..., :-1]).all(axis=0)
            if _may_have_source(flow):  # also for the states that the waves bring about
                wave_states = u[..., 1:][:, ~constant]
                _refuse_source(
                    flow, wave_states[:, :: 1 + wave_states.shape[1] // (8 * len(offset))]
                )
                _refuse_source(flow, outer_states.reshape(len(outer_states), -1))
            average = np.diff(integral) / grid.width()
            # In the last cell before a dry bed or a vacuum, the difference is mostly error.
            usable = np.isfinite(wave_speeds(model, average)) & ~constant
            averages.append(np.where(usable, average, 0.5 * (u[..., 1:] + u[..., :-1])))
    values = np.nan_to_num(all_fields(model, np.stack(averages, axis=2)))  # 0 in a vacuum
    return flow.with_speed(values), np.zeros(points.shape[1], int)


def _outer_places(flow: Flow) -> Array:
    """Return the two places just inside the left and the right boundary."""
    start, end = flow.data.joint.extents[0]
    return start + (end - start) * np.array([_SLIVER, 1 - _SLIVER])


def _check_data(flow: Flow, points: Array) -> None:
    """Refuse data that are no Riemann problem, or on which the model's source acts.

    It runs in plain Python, because checking a problem must compile nothing.
    """
    data = flow.data
    given = data.given(points, _outer_places(flow))
    finite = np.isfinite(given).all(axis=(0, 2))  # the others are refused where they are met
    if finite.any():
        _find_jump(flow, points[:, finite])
    if not _may_have_source(flow):
        return
    for sides in given[:, finite].transpose(1, 2, 0):
        with np.errstate(all="ignore"):
            left, right = map(data.to_conserved, sides)
        _refuse_source(flow, np.linspace(left, right, 8).T)


def _may_have_source(flow: Flow) -> bool:
    return not flow.model.traits.built_in and bool(flow.model.provides & {"source", "after_source"})


def _refuse_source(flow: Flow, states: Array) -> None:
    """Refuse the problem unless the source vanishes in all of states[component, state]."""
    count, step = len(flow.model.conserved), float(flow.times[-1])
    for state in states.T[np.isfinite(states).all(axis=0)]:
        model, u = flow.data.model_with(state), tuple(state[:count])
        with np.errstate(all="ignore"):
            if not call(model.admissible, u):
                continue
            acts = np.abs(call(model.source, u) if model.traits.has_source else [0] * count) > 0
            if "after_source" in model.provides:
                after = call(model.after_source, u, u, step, 0.0)
                acts |= np.abs(np.subtract(after, u)) > 1e-14 * np.abs(u)
        if acts.any():
            raise NotApplicableError(
                f"exact knows no source, but that of {model.name} is not 0 at "
                f"{listed(flow.system.conserved, state)}; use collocation"
            )


def _find_jump(flow: Flow, points: Array) -> Array:
    """Return the position[sample, 1] of the one jump in the initial data, by bisection.

    Data that are not constant on both sides of it are refused.
    """
    ends, count = _outer_places(flow), points.shape[1]
    sides = flow.data.given(points, ends)
    low, high = (np.full((count, 1), end) for end in ends)
    for _ in range(60):
        middle = 0.5 * (low + high)
        on_left = (flow.data.given(points, middle) == sides[..., :1]).all(axis=0)
        low, high = np.where(on_left, middle, low), np.where(on_left, high, middle)
    sliver = _SLIVER * (ends[1] - ends[0])
    intervals = (ends[0], (low - sliver).clip(*ends)), ((high + sliver).clip(*ends), ends[1])
    for side, interval in enumerate(intervals):
        _check_constant(flow, points, sides[..., side], *np.broadcast_arrays(*interval))
    return high


def _check_constant(flow: Flow, points: Array, states: Array, start: Array, stop: Array) -> None:
    """Refuse initial data that differ from `states` between `start` and `stop`.

    Intervals that interval arithmetic cannot prove constant are subdivided, until another state is
    found or none is left to try.
    """
    data, draw = flow.data, Draw(flow.data.joint, points)
    samples = np.arange(points.shape[1])
    numbers = [name for name in data.joint.inputs if name not in data.joint.random_fields]
    for _ in range(10):
        view = draw.at(samples, start)
        known = {name: Bounds(view[name], view[name]) for name in numbers}
        known["x"] = Bounds(start, stop)
        undecided = np.zeros(start.shape, bool)
        for formula in data.initial.values():
            low, high, _ = bounds(formula, known)
            undecided |= (low != high) & bool(formula.used - {*numbers})
        rows = np.flatnonzero(undecided & (start < stop))
        if not len(rows):
            return
        rows = rows[:: 1 + _PIECES * len(rows) // _MAX_PIECES]
        samples, cuts = samples[rows], np.linspace(start[rows, 0], stop[rows, 0], _PIECES + 1).T
        differs = (data.given(points[:, samples], cuts) != states[:, samples, None]).any(axis=0)
        if differs.any():
            row, cut = np.argwhere(differs)[0]
            place = [f"x = {cuts[row, cut]:.6g}", data.described(points[:, samples[row]])]
            raise NotApplicableError(
                "exact needs initial data of two constant states with one jump, "
                f"but they change again near {', '.join(filter(None, place))}"
            )
        start, stop = cuts[:, :-1].reshape(-1, 1), cuts[:, 1:].reshape(-1, 1)
        samples = np.repeat(samples, _PIECES)
