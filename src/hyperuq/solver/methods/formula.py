"""The method `formula`: statistics of an exact or manufactured solution given by formulas."""

import ast
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from hyperuq.errors import InputError, NotApplicableError, unknown, within
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.flow import Flow
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers
from hyperuq.settings import Integer
from hyperuq.solver.simulator import WithoutSteps, flow_of, simulator_of
from hyperuq.uq.method import Method, Solution, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.simulator import Simulator

_Text = Annotated[str, BeforeValidator(lambda one: str(one) if type(one) in (int, float) else one)]
# (elements, nodes) by the number of inputs: exact to round-off if smooth, and fair at a jump.
_RULES = {1: (32, 8), 2: (4, 8), 3: (2, 6)}


class Formula(Collocation):
    """Quadrature of formulas in x, y, t and the inputs. It gives only the fields that it names."""

    fields: Annotated[dict[str, _Text], Field(min_length=1)]
    elements: Annotated[Integer, Field(ge=0, le=10**4)] = 0
    runs_the_scheme: ClassVar[bool] = False

    def with_defaults(self, task: Task) -> Method:
        if self.rule == "nested":  # which has no elements
            return Collocation.with_defaults(self.model_copy(update={"elements": 1}), task)
        elements, nodes = _RULES.get(len(task.inputs), (1, 4))
        chosen = {"elements": self.elements or elements, "nodes": self.nodes or nodes}
        return self.model_copy(update=chosen)

    def _formulas(self, task: Task) -> dict[str, Any]:
        """Return the parsed formulas, under the model's spelling of the fields' names."""
        known = {name.lower(): name for name in task.fields}
        for name in (name for name in self.fields if name.lower() not in known):
            raise InputError(f"fields: {unknown('field', name, task.fields)}")
        texts = {known[name.lower()]: text for name, text in self.fields.items()}
        return simulator_of(task).read_formulas("fields", texts, "t")

    def _simulator(self, task: Task) -> Simulator:
        simulator, runner = simulator_of(task), partial(_samples, self._formulas(task))
        return WithoutSteps(
            joint=simulator.joint, workers=simulator.workers, flow=simulator.flow, runner=runner
        )

    def check(self, task: Task) -> None:
        super().check(task)
        formulas = self._formulas(task)
        if flow_of(task).records:
            raise NotApplicableError("formula has no gauges, peaks or quantities")
        by_name = task.accuracy if isinstance(task.accuracy, Mapping) else {}
        for name in (name for name in (*task.exceedance, *by_name) if name not in formulas):
            raise NotApplicableError(f"formula has no field {name}, which the problem asks for")
        main_outputs = [
            one.name for one in task.simulator.outputs if task.simulator.is_main_output(one)
        ]
        if task.accuracy and not by_name and (derived := formulas.keys() - main_outputs):
            raise NotApplicableError(
                f"a relative accuracy is for conserved fields; give {{{min(derived)}: 0.001}}"
            )

    def solve(self, task: Task) -> Solution:
        solution = super().solve(task)
        solution.only_fields = tuple(self._formulas(task))
        return solution


def _samples(
    formulas: Mapping[str, Any], flow: Flow, workers: Workers, points: Array
) -> tuple[Array, Array]:
    """Return the formulas' cell averages for these points, in the layout of `run_samples`.

    For a scheme that works with point values, return the values at the cell centres.
    """
    grid, count = flow.grid, points.shape[1]
    values = np.zeros((len(flow.fields), count, len(flow.times), grid.cells))
    draw = Draw(flow.data.joint, points, *grid.shape[::-1])
    for name, formula in formulas.items():
        for row, time in enumerate(flow.times):
            at_time = formula if "t" in flow.data.joint.inputs else _at_time(formula, time)
            with within(f"method.fields.{name}"):
                if flow.scheme.traits.point_values:
                    found = at_time(draw.at(draw.samples, *grid.places), **coordinates(grid.places))
                else:
                    found = flow.data.average(at_time, draw, grid)
                if not np.isfinite(found).all():
                    raise InputError(f"is not finite everywhere at t = {flow.start + time:g}")
            values[flow.fields.index(name), :, row] = found
    return values, np.zeros(count, int)


def _at_time(formula: Any, time: float) -> Any:
    """Return the formula with this number in place of t."""

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Constant(np.float64(time)) if node.id == "t" else node

    return formula.part(Substitution().visit(deepcopy(formula.tree)))
