"""The variables and attributes of a dataset, following the CF conventions."""

import json
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from hyperuq import __version__
from hyperuq.errors import BreakdownError, InputError
from hyperuq.io.results.conventions import length_of, place, units_of
from hyperuq.io.results.storage import FORMAT_VERSION, Attributes, Contents, Variable
from hyperuq.jit.sources import versions_of
from hyperuq.outputs import Output
from hyperuq.settings import Keys
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.method import Solution, Task
from hyperuq.uq.statistics import LEVELS, SOBOL, named

Names = tuple[str, ...]
# For each statistic, its leading dimensions and its long name.
_STATISTICS = {
    "mean": ((), "mean of {}"),
    "std": ((), "standard deviation of {}"),
    "stderr": ((), "standard error of the mean of {}"),
    "quantile": (("quantile",), "quantile of {}"),
    "sobol_first": (("input",), "first-order Sobol index of {}"),
    "sobol_total": (("input",), "total Sobol index of {}"),
    "exceedance": (("{}_threshold",), "probability of {} above the threshold"),
    "distribution": (("probability",), "distribution of {}, as quantiles"),
}
_EXTRAPOLATED = "Richardson extrapolation over three grids"  # the comment on such a variable
_PARTS_OF_AN_ERROR = {"statistic": ("mean", "std"), "cause": ("grid", "stochastic")}


def is_extrapolated(variable: Variable) -> bool:
    """Tell whether extrapolation has changed a dataset's variable."""
    return variable[2].get("comment") == _EXTRAPOLATED


def lay_out(
    task: Task, solution: Solution, settings: Keys, code_hash: str, seconds: float, with_steps: bool
) -> Contents:
    """Return the dataset of a solution: coordinates, statistics, error estimates and attributes."""
    flow, joint, variables = flow_of(task), task.simulator.joint, dict[str, Variable]()

    def add(
        name: str, dimensions: Names, values: ArrayLike | None, long_name: str, units_as: str = ""
    ) -> None:
        """Add a variable. `units_as` names the field or the quantity whose units it has."""
        if name in variables:
            first = variables[name][2]["long_name"]
            raise InputError(f"the {first} and the {long_name} are both {name}; rename a field")
        values = np.asarray(values)
        if "cell" in dimensions:
            dimensions = (*dimensions[:-1], *"yx"[-flow.dimensions :])
            values = values.reshape(*values.shape[:-1], *flow.grid.shape)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise BreakdownError(f"the {long_name} is not finite everywhere")
        values = values.astype(np.int32) if values.dtype.kind == "i" else values
        units = (
            {}
            if values.dtype.kind == "U"
            else units_of(flow, units_as)
            if units_as
            else {"units": "1"}
        )
        variables[name] = (dimensions, values, {"long_name": long_name, **units})

    for name, axis in zip("xy", flow.grid.axes, strict=False):
        add(name, (name,), axis.centres, name)
    add("time", ("time",), sorted({*settings["output_times"], settings["final_time"]}), "time")
    _check_shapes(task, solution)
    for subject in solution.exceedance:
        name = f"{subject}_threshold"
        add(name, (name,), task.exceedance[subject], f"threshold of {subject}", subject)
    statistics, outputs = list(named(task, solution)), task.simulator.outputs
    if solution.stderr is not None:
        statistics += [(output, "stderr", output.of(solution.stderr)) for output in outputs]
    omitted = {*task.fields} - {*(solution.only_fields or task.fields)}
    statistics = [one for one in statistics if one[0].subject not in omitted]
    for output, statistic, values in sorted(statistics, key=_sort_key):
        (leading, title), name = _STATISTICS[statistic], f"{output.name}_{statistic}"
        dimensions = (*(one.format(output.subject) for one in leading), *output.dimensions)
        units_as = "" if statistic.startswith(("sobol", "exceedance")) else output.subject
        add(name, dimensions, values, title := title.format(output.title), units_as)
        is_a_field = output.name in task.fields
        if solution.borrowed_from and not (is_a_field and statistic in ("mean", "std", *SOBOL)):
            variables[name][2]["source"] = solution.borrowed_from
        if (output.name, statistic) in solution.extrapolated:
            variables[name][2]["comment"] = _EXTRAPOLATED
        if (error := solution.errors.get((output.name, statistic))) is not None:
            add(f"{name}_error", dimensions, error, f"numerical error of the {title}", units_as)
            variables[name][2]["ancillary_variables"] = f"{name}_error"
    if (coefficients := solution.coefficients) is not None:
        leading = ("element", "mode")[len(coefficients) == 1 :]
        for field, values in zip(
            flow.model.conserved, np.moveaxis(coefficients, 2, 0), strict=True
        ):
            per_element, title = (
                values if len(values) > 1 else values[0],
                "polynomial chaos coefficient",
            )
            add(
                f"{field}_coefficients",
                (*leading, "time", "cell"),
                per_element,
                f"{title} of {field}",
                field,
            )
    if solution.at_nodes is not None:
        points, values = solution.at_nodes
        for name in (name for name in joint.inputs if name not in joint.random_fields):
            add(f"{name}_node", ("node",), joint.values(name, points)[:, 0], f"{name} at the node")
        for field, one in zip(
            task.fields, values[:, :, -len(flow.times) :].swapaxes(0, 1), strict=True
        ):
            if field not in omitted:
                add(f"{field}_nodes", ("node", "time", "cell"), one, f"{field} at the node", field)
    if flow.records.gauges:
        add("gauge", ("gauge",), list(flow.records.gauges), "gauge")
    if len(readings := flow.start + flow.records.gauge_times):
        add("gauge_time", ("gauge_time",), readings, "time of a gauge's reading")
    if solution.distribution is not None:
        add("probability", ("probability",), LEVELS, "probability of a value below")
    if solution.quantile is not None:
        add("quantile", ("quantile",), task.quantiles, "probability")
    if task.inputs and (solution.degrees is not None or solution.sobol_first is not None):
        add("input", ("input",), list(joint.inputs), "uncertain input")
    if task.inputs and solution.degrees is not None:
        groups = joint.groups.values()
        degrees = np.stack([solution.degrees[:, group].sum(axis=1) for group in groups], axis=1)
        add("degree", ("mode", "input"), degrees, "degree of the mode in the input")
    if solution.theta is not None:
        add("theta", ("step", "cell"), solution.theta, "limiter variable theta")
    if (solution.theta is not None or with_steps) and solution.step_times is not None:
        add(
            "step_time",
            ("step",),
            flow.start + solution.step_times,
            "time at the start of the step",
            "t",
        )
    if solution.error_estimate is not None:
        included = np.array([name not in omitted for name in task.fields])
        labels = {"field": tuple(compress(task.fields, included)), **_PARTS_OF_AN_ERROR}
        for name, words in labels.items():
            add(name, (name,), words, name)
        title = "estimated relative L1 error at the final time"
        add("error_estimate", tuple(labels), solution.error_estimate[included], title)
    place(variables, flow, settings["start_time"])
    attributes = {
        **attributes_of(settings, code_hash, f"solved by {settings['method']['name']}"),
        "steps": solution.steps,
        "solve_seconds": seconds,
        **{f"variance_kept_{name}": kept for name, kept in joint.variance_kept().items()},
        **solution.attributes,
    }
    if length := length_of(flow):
        attributes["unit_of_length"] = length
    if solution.warnings:
        attributes["warnings"] = "\n".join(solution.warnings)
    return Contents(variables, attributes)


def attributes_of(settings: Keys, code_hash: str, what: str) -> Attributes:
    """Return the attributes of every dataset. `what` follows the model's name in its title."""
    return {
        "Conventions": "CF-1.11",
        "title": f"{settings['model']['name']} {what}",
        "history": f"created by hyperuq {__version__}",
        "format_version": FORMAT_VERSION,
        "hyperuq_version": __version__,
        "package_versions": versions_of(),
        "code_hash": code_hash,
        "settings": json.dumps(settings),
    }


def _sort_key(found: tuple[Output, str, object]) -> tuple[bool, int]:
    """Return the sort key that puts fields before quantities, and then orders by statistic."""
    return found[0].is_quantity, [*_STATISTICS].index(found[1])


def _check_shapes(task: Task, solution: Solution) -> None:
    """Refuse a method's statistics unless their last axes are [field, time, cell]."""
    for statistic, (leading, _) in _STATISTICS.items():
        array, shape = getattr(solution, statistic), task.simulator.shape
        if statistic in ("exceedance", "distribution") or array is None:
            continue
        if np.shape(array)[len(leading) :] != shape:
            raise InputError(
                f"the method's {statistic} must end in [field, time, cell] = {shape}, "
                f"but has the shape {np.shape(array)}"
            )
