"""The memory of a search's deterministic runs, so that none is solved twice.

A round's grid may be a coarser grid of the next round's estimate, and a nested rule or a Sobol
sequence contains the points of a smaller one. A run is looked up by its point, the values of the
uncertain inputs, and by its variant: the grid, the scheme and the outputs that it records.
"""

import json
import threading

import numpy as np

from hyperuq.flows.flow import Flow
from hyperuq.flows.samples import run_samples
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers

_MOST_VALUES = 2**24  # that are kept (128 MB); later runs are not


def variant_of(flow: Flow) -> str:
    """Return a flow's variant as JSON: what error estimates and accuracy searches may change."""
    records = flow.records
    recorded = [[*records.gauges.items()], records.gauge_times.tolist(), records.peaks]
    variant = {"axes": flow.grid.axes, "times": flow.times.tolist(), "averaged": flow.averaged}
    variant["places"] = records.places
    return json.dumps(
        variant | {"scheme": flow.scheme.name, "fields": flow.fields, "records": recorded}
    )


class ReusedRuns:
    """A replacement for `run_samples` that keeps its runs, and counts the cell updates it saves."""

    def __init__(self) -> None:
        self.saved_updates, self._values = 0, 0
        self._runs: dict[str, dict[bytes, tuple[Array, int]]] = {}  # by variant and point
        self._lock = threading.Lock()

    def __call__(self, flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
        """Return the values[field, sample, row, cell], and each run's number of time steps."""
        if flow.step_times is not None:
            return run_samples(flow, workers, points)
        kept = self._runs.setdefault(variant_of(flow), {})
        keys = [point.tobytes() for point in points.T]
        runs = {key: kept[key] for key in keys if key in kept}
        if missing := [i for i, key in enumerate(keys) if key not in runs]:
            values, steps = run_samples(flow, workers, points[:, missing])
            runs |= {keys[i]: (values[:, k], steps[k]) for k, i in enumerate(missing)}
        most_steps = int(max(steps for _, steps in runs.values()))
        with self._lock:
            self.saved_updates += flow.cell_updates(len(keys) - len(missing), most_steps)
            if missing and self._values + values.size <= _MOST_VALUES:
                self._values += values.size
                kept |= runs
        ordered = [runs[key] for key in keys]
        return np.stack([one for one, _ in ordered], axis=1), np.array([n for _, n in ordered])
