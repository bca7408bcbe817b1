"""Exact cell averages of a Riemann problem's solution, integrated over the inputs."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.compiled.rows import Array
from hyperuq.errors import NotApplicableError
from hyperuq.methods.interface import Method, register_method
from hyperuq.methods.sampling.collocation import Collocation
from hyperuq.methods.task import Task
from hyperuq.models.interface import carried_by
from hyperuq.models.pointwise import all_fields, pointwise, wave_speeds
from hyperuq.schemes.grid import FIXED, OUTFLOW, Grid, cell_width
from hyperuq.settings import Integer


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
        _find_jump(task, task.points_at(np.full((len(task.inputs), 1), 0.5)))

    def solve_points(self, task: Task, points: Array) -> tuple[Array, int]:
        model, grid, count = task.system, task.grid.axes[0], len(task.model.conserved)
        ends = task.data.states_at(points, grid.centres[[0, -1]])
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
                average = np.diff(integral) / cell_width(grid)
                # In the last cell before a dry bed or a vacuum, the difference is mostly error.
                sound = np.isfinite(wave_speeds(model, average)) & ~constant
                averages.append(np.where(sound, average, 0.5 * (u[..., 1:] + u[..., :-1])))
        return np.nan_to_num(all_fields(model, np.stack(averages, axis=2))), 0  # 0 in a vacuum


def _find_jump(task: Task, points: Array) -> Array:
    """The place [sample, 1] of the one jump in the initial data."""
    centres = task.grid.axes[0].centres
    given = task.data.given(points, centres)
    is_left, is_right = ((given == given[..., [end]]).all(axis=0) for end in (0, -1))
    if not (is_left | is_right).all() or (np.diff(is_left).sum(axis=1) > 1).any():
        raise NotApplicableError("exact needs initial data of two constant states with one jump")
    last = np.minimum(is_left.sum(axis=1, keepdims=True), len(centres) - 1) - 1
    low, high = centres[last], centres[last + 1]
    for _ in range(50):
        middle = 0.5 * (low + high)
        on_left = (task.data.given(points, middle) == given[..., :1]).all(axis=0)
        low, high = np.where(on_left, middle, low), np.where(on_left, high, middle)
    return high
