"""What the methods with quadrature nodes share."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hyperuq.chaos.basis import Basis
from hyperuq.chaos.statistics import mean_and_std, sobol_indices
from hyperuq.compiled.rows import Array
from hyperuq.errors import InputError
from hyperuq.methods.interface import Method
from hyperuq.methods.task import ROUND_OFF, Task
from hyperuq.settings import Integer

MAX_TOTAL_NODES = 10**6


class OnNodes(Method):
    nodes: Annotated[Integer, Field(ge=0, le=2048)] = 0  # 0 chooses; both count each input
    elements: Annotated[Integer, Field(ge=1, le=10**4)] = 1
    gives: ClassVar[tuple[str, ...]] = ("quantiles", "sobol", "exceedance")

    def total_nodes(self, task: Task) -> int:
        return (self.nodes * self.elements) ** len(task.inputs)

    def check(self, task: Task) -> None:
        super().check(task)
        if self.total_nodes(task) > MAX_TOTAL_NODES:
            raise InputError(
                f"{self.nodes} nodes and {self.elements} elements for each of {len(task.inputs)} "
                f"inputs are more than the limit of {MAX_TOTAL_NODES:,} nodes in all; "
                "quasi_monte_carlo takes any number of inputs"
            )


def nodal_statistics(
    task: Task, basis: Basis, values: Array, noise: float = ROUND_OFF
) -> dict[str, Array]:
    """From values[field, cell, element, node] at one time, by their names in a Solution."""
    mean, std = mean_and_std(basis, values)
    found = {"mean": mean, "std": std}
    if task.sobol:
        size = np.maximum(task.scales(mean[: len(task.model.conserved)]), std.max(axis=1))
        indices = sobol_indices(
            basis, values, noise * size[:, None], [*task.data.joint.groups.values()]
        )
        found["sobol_first"], found["sobol_total"] = indices
    return found


def over_time(snapshots: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.stack([one[key] for one in snapshots], axis=-2) for key in snapshots[0]}
