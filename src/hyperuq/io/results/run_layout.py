"""The dataset of a forward model's runs: the inputs, a status and the outputs, over `sample`."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.results.conventions import length_of, place, units_of
from hyperuq.io.results.layout import attributes_of
from hyperuq.io.results.storage import Contents, Variable
from hyperuq.jit.rows import Array
from hyperuq.outputs import Output
from hyperuq.settings import Keys
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.evaluation import OK, Runs
from hyperuq.uq.method import Task


class RunLayout:
    """What the datasets of one forward model share, prepared once for many short calls."""

    def __init__(self, task: Task, settings: Keys, code_hash: str) -> None:
        self.flow = flow = flow_of(task)
        self.inputs, self.axes = tuple(task.inputs), tuple("yx"[-flow.dimensions :])
        coordinates: dict[str, tuple[Any, str]] = {
            **{name: (one.centres, name) for name, one in zip("xy", flow.grid.axes, strict=False)},
            "time": (sorted({*settings["output_times"], settings["final_time"]}), "time"),
            "gauge": (list(flow.records.gauges), "gauge"),
            "gauge_time": (flow.start + flow.records.gauge_times, "time of a gauge's reading"),
        }
        self.shared: dict[str, Variable] = {
            name: ((name,), np.asarray(values), {"long_name": title})
            for name, (values, title) in coordinates.items()
            if np.size(values)
        }
        place(self.shared, flow, settings["start_time"])
        self.units = cache(lambda subject: units_of(flow, subject))
        self.attributes = attributes_of(settings, code_hash, "at given inputs")
        self.attributes |= {"unit_of_length": length_of(flow)} if length_of(flow) else {}

    def contents(
        self, points: Array, outputs: Sequence[Output], runs: Runs, warnings: Sequence[str]
    ) -> Contents:
        """Return the dataset of these runs, with failed runs and solid cells masked."""
        failed = np.array([status != OK for status in runs.status], bool)
        variables: dict[str, Variable] = {}

        def add(name: str, dimensions: tuple[str, ...], values: Array, **attributes: str) -> None:
            if name in variables or name in self.shared or name == "sample":
                raise InputError(
                    f"a dataset of runs needs the name {name} twice; rename that input or quantity"
                )
            variables[name] = ("sample", *dimensions), values, attributes

        for name, values in zip(self.inputs, points, strict=True):
            given = values.copy() if np.isfinite(values).all() else np.ma.masked_invalid(values)
            add(name, (), given, long_name=f"input {name}")
        add("status", (), np.array(runs.status, str), long_name="ok, or why the run failed")
        for output in outputs:
            dimensions = output.dimensions[:-1] + self.axes if output.on_grid else output.dimensions
            attributes = self.units(output.subject)
            if output.on_grid and "crs" in self.shared:
                attributes = attributes | {"grid_mapping": "crs"}
            values = self._masked(output, runs.values[output.name], failed)
            add(output.name, dimensions, values, long_name=output.title, **attributes)
            if runs.errors:
                errors = self._masked(output, runs.errors[output.name], failed)
                title, name = f"numerical error of {output.title}", f"{output.name}_error"
                add(name, dimensions, errors, long_name=title, **attributes)
                variables[output.name][2]["ancillary_variables"] = name
        used = {name for dimensions, _, _ in variables.values() for name in dimensions}
        for name, (dimensions, values, own) in self.shared.items():
            if {*dimensions} <= used and (dimensions or "x" in used):
                variables[name] = dimensions, values.copy(), own
        lines = {"warnings": "\n".join(warnings)} if warnings else {}
        return Contents(variables, self.attributes | lines)

    def _masked(self, output: Output, values: Array, failed: Array) -> Array:
        """Return values[sample, ...] in the grid's shape, with failures and solid cells masked."""
        solids = self.flow.solids if output.on_grid else None
        if solids or failed.any():
            mask = failed.reshape(-1, *[1] * len(output.shape)) | (solids.mask if solids else False)
            values = np.ma.masked_array(values, np.broadcast_to(mask, values.shape))
        return (
            values.reshape(*values.shape[:-1], *self.flow.grid.shape) if output.on_grid else values
        )
