"""Gauges, peaks and quantities of an intrusive run, from its own states at the nodes.

Each node counts as one sample, whose accumulators see the closure's states after every time step.
"""

from collections.abc import Sequence

import numpy as np

from hyperuq.core.basis import Basis
from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.grid import Span
from hyperuq.core.model import Model
from hyperuq.flows.flow import Flow
from hyperuq.flows.quantities.accumulators import Accumulators
from hyperuq.flows.quantities.evaluator import Moment, QuantityEvaluator
from hyperuq.jit.kernel import kernel
from hyperuq.jit.rows import Array


class NodeRecorder:
    """An observer of `galerkin_steps`, which ends with the outputs of every node."""

    def __init__(self, flow: Flow, basis: Basis) -> None:
        self.flow, self.shape = flow, basis.weights.shape
        self.accumulators = Accumulators(flow, basis.nodes) if flow.records else None
        self.run: Expansion | None = None
        self.states, self.time = np.zeros(0), 0.0

    def observe(self, e: Expansion, output: int | None) -> None:
        """Take in the states after a step. `output` is the index of their output time, if any."""
        if not self.accumulators:
            return
        evaluator, model = self.accumulators.evaluator, self.flow.system
        states = np.ascontiguousarray(e.states.transpose(0, 3, 1, 2))
        states = states.reshape(-1, *states.shape[2:])  # [sample, component, cell]
        if self.run is None:
            self.run, self.states = e, states
        if e is self.run:  # and not a copy of it, which only reaches an output time
            _accumulate(model, evaluator, self.states, states, (self.time, e.time))
            self.states, self.time = states.copy(), e.time
        if output is not None:
            _record_output(model, evaluator, states, output, e.time)

    def values(self, at_outputs: Sequence[Array]) -> Array:
        """Return values[row, field, cell, element, node], as `at_nodes` takes them.

        `at_outputs` holds the fields[field, cell, element, node] of each output time.
        """
        by_time = np.stack(at_outputs, axis=1)
        values = np.moveaxis(by_time.reshape(*by_time.shape[:3], -1), 3, 1).copy()
        if self.accumulators:
            values = self.accumulators.in_front_of(values)
        self.flow.finish(values)
        by_row = values.transpose(2, 0, 3, 1)
        return by_row.reshape(*by_row.shape[:3], *self.shape)


@kernel
def _accumulate(
    model: Model, evaluator: QuantityEvaluator, old: Array, new: Array, times: Span
) -> None:
    for sample in range(len(new)):
        evaluator.accumulate(model, (old[sample], new[sample]), (0, evaluator.size), sample, times)


@kernel
def _record_output(
    model: Model, evaluator: QuantityEvaluator, states: Array, output: int, time: float
) -> None:
    for sample in range(len(states)):
        moment = Moment(sample, output, time, time, 0.0)
        evaluator.record_output(model, states[sample], (0, evaluator.size), moment)
