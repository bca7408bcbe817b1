"""From checked settings to the task that a method is given."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hyperuq.chaos.joint import Draw, Joint, RandomField
from hyperuq.errors import InputError, NotApplicableError, unknown, within
from hyperuq.methods.data import Data
from hyperuq.methods.records import Records
from hyperuq.methods.task import Task
from hyperuq.models.river import Bed, Friction
from hyperuq.models.varying import carrying
from hyperuq.problem.formulas import Formula
from hyperuq.registry import MODELS, SCHEMES
from hyperuq.schemes.grid import BOUNDARIES, DRIVEN, Grid

MAX_GAUGE_VALUES = 10**6


def field_names(model: Any) -> dict[str, str]:
    """What data can be given for, by its name in lower case."""
    surface = ("surface",) if model.name == "shallow_water" else ()
    return {name.lower(): name for name in model.conserved + model.primitive + surface}


def by_field(model: Any, given: Mapping[str, Any], every: bool) -> dict[str, Any]:
    """In the model's order and spelling, with at most one for each conserved field."""
    names = field_names(model)
    ordered: dict[str, Any] = {}
    for key in given:
        if key.lower() not in names:
            raise InputError(unknown("field", key, names.values()))
    for pair in zip(model.conserved, model.primitive, strict=True):
        level = ("surface",) if model.name == "shallow_water" and pair[0] == "depth" else ()
        keys = [key for key in given if names[key.lower()] in pair + level]
        if every and not keys:
            raise InputError(f"the field {' or '.join(dict.fromkeys(pair[::-1]))} is missing")
        if len(keys) > 1:
            raise InputError(f"give only one of {' and '.join(keys)}")
        ordered |= {names[key.lower()]: given[key] for key in keys}
    return ordered


def needs_bed(problem: Any) -> bool:
    if problem.model.name != "shallow_water":
        return False
    sides = [
        side for side in (problem.boundary.left, problem.boundary.right) if isinstance(side, dict)
    ]
    named = [*problem.initial, *problem.peaks, *problem.exceedance, *(k for s in sides for k in s)]
    return bool(problem.model.bed or problem.model.manning or "surface" in map(str.lower, named))


def make_task(problem: Any) -> Task:
    sides = (problem.boundary.left, problem.boundary.right)
    kinds = [DRIVEN if isinstance(side, dict) else BOUNDARIES.index(side) for side in sides]
    data = _data(problem)
    if data.on_bed and problem.scheme.name == "lax_friedrichs":
        raise NotApplicableError(
            "scheme: lax_friedrichs would level the water's depth over a bed, and not its surface; "
            "use muscl or rusanov"
        )
    names = field_names(data.model)
    return Task(
        data,
        problem.scheme.build(SCHEMES),
        Grid(
            problem.domain[0],
            problem.domain[1],
            problem.scheme.cells,
            kinds[0],
            kinds[1],
            problem.scheme.cfl,
        ),
        np.array(sorted({*problem.output_times, problem.final_time})),
        problem.quantiles,
        problem.sobol,
        dict(
            zip(
                _known(names, problem.exceedance, "exceedance"),
                problem.exceedance.values(),
                strict=True,
            )
        ),
        Records(problem.gauges, _gauge_times(problem), _known(names, problem.peaks, "peaks")),
        averaged=problem.scheme.initial_data == "averages",
    )


def _known(names: Mapping[str, str], given: Iterable[str], key: str) -> tuple[str, ...]:
    for name in given:
        if name.lower() not in names:
            raise InputError(f"{key}: {unknown('field', name, names.values())}")
    return tuple(names[name.lower()] for name in given)


def _gauge_times(problem: Any) -> np.ndarray:
    if not problem.gauges:
        return np.zeros(0)
    for name, x in problem.gauges.items():
        if not problem.domain[0] <= x <= problem.domain[1]:
            raise InputError(f"gauges.{name}: {x:g} is outside the domain {list(problem.domain)}")
    end = problem.final_time
    interval = min(problem.gauge_interval or end / 200, end)
    if end / interval * len(problem.gauges) > MAX_GAUGE_VALUES:
        raise InputError(f"gauge_interval: more readings than the limit of {MAX_GAUGE_VALUES:,}")
    return np.append(interval * np.arange(np.ceil(end / interval - 1e-9)), end)


def _data(problem: Any) -> Data:
    cls, on_bed = MODELS[problem.model.name], needs_bed(problem)
    joint = Joint(problem.uncertain, problem.correlation, problem.domain)

    def formulas(place: str, given: Mapping[str, Any], *more: str) -> dict[str, Formula]:
        found = {}
        for key, text in given.items():
            try:
                found[key] = Formula(str(text), [*more, "x", *problem.uncertain], problem.data)
            except ValueError as error:
                raise InputError(f"{place}.{key}: {error}") from None
        return found

    values = {name: getattr(problem.model, name) for name in cls._fields}
    carried = ["bed", *(["manning"] if values["manning"] else [])] if on_bed else []
    carried += [name for name, v in values.items() if isinstance(v, str) and name not in carried]
    parameters = formulas("model", {name: values[name] for name in carried})
    check = _checker(problem.model)
    typical = _typical(parameters, joint, cls, check)
    model = problem.model.build(MODELS, **typical)
    special = (Bed, Friction)[: on_bed + (on_bed and "manning" in carried)]
    boundary = []
    for side in ("left", "right"):
        given = getattr(problem.boundary, side)
        with within(f"boundary.{side}"):
            given = by_field(cls, given, every=False) if isinstance(given, dict) else {}
        boundary.append(formulas(f"boundary.{side}", given, "t"))
        for name in (name for one in boundary[-1].values() for name in one.used):
            if name.lower() == "t" and name in problem.uncertain:
                raise InputError(
                    f"boundary.{side}: {name} is both an input and the time; rename it"
                )
    initial = formulas("initial", problem.initial, *["bed"] * on_bed)
    system = carrying(model, tuple(carried), special)
    return Data(
        model, system, joint, initial, parameters, tuple(boundary), problem.final_time, check
    )


def _typical(
    parameters: Mapping[str, Formula], joint: Joint, cls: Any, check: Any
) -> dict[str, float]:
    """At the inputs' medians, and averaged over x."""
    fields = {name for name, one in joint.inputs.items() if isinstance(one, RandomField)}
    x, typical = np.linspace(*joint.domain, 101), {}
    for name, formula in parameters.items():
        with within(f"model.{name}"):
            if formula.used & {"x", *fields} and name not in cls._spatial:
                raise InputError(
                    f"cannot vary in x; in {cls.name}, those that can are: "
                    f"{', '.join(cls._spatial) or 'none, as it declares no `spatial` ones'}"
                )
            medians = [one.quantile(np.array([0.5])) for one in joint.variables.values()]
            values = formula(Draw(joint, np.reshape(medians, (-1, 1))).at(np.zeros(1, int), x), x=x)
            check(name, values)
        typical[name] = float(np.mean(values))
    return typical


def _checker(choice: Any) -> Any:
    """Holds a formula's values to the bounds that the model puts on a number."""

    def check(name: str, values: np.ndarray) -> None:
        for value in (np.min(values), np.max(values)):
            try:
                type(choice).read(dict(choice) | {name: float(value)})
            except InputError as error:
                raise InputError(f"its formula {str(error).partition(': ')[2]}") from None

    return check
