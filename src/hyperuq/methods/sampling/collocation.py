"""Stochastic collocation: a deterministic run at each Gauss node."""

from collections.abc import Iterator

import numpy as np

from hyperuq.chaos.basis import Basis, make_basis
from hyperuq.chaos.quantiles import Quantiles
from hyperuq.compiled.rows import Array
from hyperuq.methods.interface import Method, Solution, register_method
from hyperuq.methods.on_nodes import OnNodes, nodal_statistics, over_time
from hyperuq.methods.sampling.divisible import Divisible
from hyperuq.methods.task import ROUND_OFF, Task


@register_method("collocation")
class Collocation(OnNodes, Divisible):
    def with_defaults(self, task: Task) -> Method:
        nodes = max(2, (20 if len(task.inputs) < 3 else 6) // self.elements)
        return self.model_copy(update={"nodes": self.nodes or nodes})

    def stored_values(self, task: Task) -> float:
        snapshots = task.rows + (4 if task.sobol else 1)
        at_nodes = snapshots * self.total_nodes(task) * len(task.fields) * task.grid.cells
        results = 4 + 5 * len(task.quantiles) + 4 * len(task.data.joint.groups) * task.sobol
        chances = 2 * sum(map(len, task.exceedance.values())) / len(task.fields)
        return at_nodes + (results + chances) * task.result_size + self.values_in_flight(task)

    def run_count(self, task: Task) -> int:
        return self.total_nodes(task)

    def batches_of_points(self, task: Task) -> Iterator[Array]:
        basis = make_basis(task.inputs, 0, self.nodes, self.elements)
        points = basis.points.reshape(len(task.inputs), basis.weights.size)
        return (points[:, batch] for batch in task.batches(range(basis.weights.size)))

    def solve(self, task: Task) -> Solution:
        basis = make_basis(task.inputs, 0, self.nodes, self.elements)
        count = basis.weights.size
        points = basis.points.reshape(len(task.inputs), count)
        for batch in list(task.batches(range(count)))[1:]:
            task.initial_states(points[:, batch])  # refuse bad data before the first batch has run
        values = np.empty((task.rows, len(task.fields), task.grid.cells, count))

        def solve_batch(batch: range) -> int:
            solved, steps = self.solve_points(task, points[:, batch])
            values[..., batch.start : batch.stop] = solved.transpose(2, 0, 3, 1)
            return steps

        steps = max(task.workers.in_order(solve_batch, task.batches(range(count)), count))
        by_element = values.reshape(*values.shape[:-1], *basis.weights.shape)
        snapshots = [nodal_statistics(task, basis, snapshot) for snapshot in by_element]
        solution = Solution(steps=steps, **over_time(snapshots))  # type: ignore[arg-type]
        if task.quantiles:
            _add_quantiles(task, basis, by_element, solution)
        for name in task.exceedance:
            pairs = task.held_against(name, by_element.transpose(1, 3, 4, 0, 2))
            found = [_exceedance(task, basis, own.transpose(2, 3, 0, 1), at) for at, own in pairs]
            solution.exceedance[name] = np.concatenate(found)
        return solution


def _exceedance(task: Task, basis: Basis, values: Array, thresholds: Array) -> Array:
    if not task.inputs:
        return 1.0 * (values[..., 0, 0] > thresholds[:, None, None])
    return Quantiles(basis, (), task.workers.in_order).exceedance(values, thresholds)


def _add_quantiles(task: Task, basis: Basis, values: Array, solution: Solution) -> None:
    if not task.inputs:
        solution.quantile = np.array([solution.mean] * len(task.quantiles))
        return
    quantiles = Quantiles(basis, task.quantiles, task.workers.in_order)
    solution.quantile, doubt = np.stack([quantiles.of(snapshot) for snapshot in values], axis=-2)
    noise = ROUND_OFF * task.scales(solution.mean[: len(task.model.conserved)])[:, None, None]
    spread = (np.abs(solution.quantile - solution.mean) + solution.std + noise).sum(axis=-1)
    guessed = (doubt.sum(axis=-1) > 0.02 * spread).any(axis=(1, 2)) | (basis.weights.size == 1)
    solution.warnings += [
        f"the quantile {level:.12g} lies beyond what the nodes resolve; raise method.nodes"
        for level in np.array(task.quantiles)[guessed]
    ]
