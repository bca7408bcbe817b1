"""From checked settings to the task that a method is given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from hyperuq.core.grid import BOUNDARIES, DRIVEN, Grid, Mesh, grid_of
from hyperuq.errors import InputError, unknown, within
from hyperuq.flows.data.boundary import BoundaryValues
from hyperuq.flows.data.states import Data, Draw, coordinates
from hyperuq.flows.flow import Flow, flow_class, velocities
from hyperuq.flows.plane.turning import in_dimensions, partner
from hyperuq.flows.quantities.records import Records
from hyperuq.flows.varying import carrying
from hyperuq.io.problem.choices import MAX_CELLS, Choice, Domain, Entry, extents_of
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.problem.quantities import records_of, words_in
from hyperuq.jit.sources import is_ours
from hyperuq.registry import MODELS, SCHEMES
from hyperuq.settings import Keys, Raw, plain_errors
from hyperuq.solver.simulator import FlowSimulator
from hyperuq.uq.inputs.joint import Joint
from hyperuq.uq.method import Task

if TYPE_CHECKING:
    from hyperuq.io.problem.description import Problem


def model_class(choice: Choice, domain: Domain) -> Entry:
    return in_dimensions(MODELS[choice.name], len(extents_of(domain)))


def _spelt(kind: str, key: str, known: Sequence[str]) -> str:
    names = {name.lower(): name for name in known} | {name: name for name in known}
    if found := names.get(key) or names.get(key.lower()):
        return found
    raise InputError(unknown(kind, key, names.values()))


def by_field(model: Entry, given: Mapping[str, Raw], every: bool) -> Keys:
    """In the model's order and spelling, with at most one for each conserved field."""
    known = model.conserved + model.primitive + model.traits.stand_ins
    names = {key: _spelt("field", key, known) for key in given}
    ordered: Keys = {}
    for pair in zip(model.conserved, model.primitive, strict=True):
        stand_ins = model.traits.stand_ins if pair[0] == model.conserved[0] else ()
        keys = [key for key in given if names[key] in pair + stand_ins]
        if every and not keys:
            raise InputError(f"the field {' or '.join(dict.fromkeys(pair[::-1]))} is missing")
        if len(keys) > 1:
            raise InputError(f"give only one of {' and '.join(keys)}")
        ordered |= {names[key]: given[key] for key in keys}
    return ordered


def _grid(problem: "Problem") -> Mesh:
    extents = extents_of(problem.domain)
    cells: Raw = problem.scheme.cells  # a count along x, or a pair
    if isinstance(cells, int):
        lengths = [high - low for low, high in extents]
        cells = [max(round(min(cells * length / lengths[0], 1e18)), 2) for length in lengths]
    if len(cells) != len(extents):
        raise InputError("scheme.cells: is a pair, but the domain has one dimension")
    if math.prod(cells) > MAX_CELLS:
        raise InputError(
            f"scheme.cells: {cells[0]} x {cells[1]} are more than the limit of {MAX_CELLS:,}"
        )
    kinds = [
        DRIVEN if isinstance(side, dict) else BOUNDARIES.index(side) for _, side in problem.boundary
    ]
    axes = zip(extents, cells, kinds[::2], kinds[1::2], strict=True)
    cfl = problem.scheme.cfl
    return grid_of(Grid(*extent, count, left, right, cfl) for extent, count, left, right in axes)


def make_task(problem: "Problem") -> Task:
    cls = model_class(problem.model, problem.domain)
    values = {name: getattr(problem.model, name) for name in cls._fields}
    sides = [side for _, side in problem.boundary if isinstance(side, dict)]
    accuracy: Raw = problem.accuracy if isinstance(problem.accuracy, dict) else {}
    asked = chain(problem.peaks, problem.exceedance, accuracy, words_in(problem.quantities))
    named = {*map(str.lower, chain(problem.initial, asked, *sides))}
    kind = flow_class(cls, values, named)
    # Code of the user's may count on the fields that it knows.
    unasked = cls.traits.built_in and is_ours(type(problem.method).solve.__module__)
    joint = Joint(problem.uncertain, problem.correlation, *extents_of(problem.domain))
    data = _data(problem, cls, values, kind, joint)
    flow = kind(
        data.model,
        problem.scheme.build(SCHEMES[problem.scheme.name]),
        _grid(problem),
        np.array(sorted({*problem.output_times, problem.final_time})),
        data,
        BoundaryValues(data),
        Records(problem.gauges, peaks=problem.peaks),
        averaged=problem.scheme.initial_data == "averages",
        has_speed=bool(velocities(cls)) and (unasked or "speed" in named),
    )
    with within("peaks"):
        peaks = tuple(_spelt("field", name, flow.fields) for name in problem.peaks)
    flow = replace(flow, records=records_of(problem, flow, peaks)).checked()
    subjects, by_subject = (*flow.fields, *problem.quantities), list[Keys]()
    for key, given in (("exceedance", problem.exceedance), ("accuracy", accuracy)):
        with within(key):
            what = "field or quantity" if problem.quantities else "field"
            by_subject.append({_spelt(what, name, subjects): one for name, one in given.items()})
    simulator = FlowSimulator(joint=joint, flow=flow)
    asked_for = (problem.quantiles, problem.sobol, by_subject[0])
    return Task(simulator, *asked_for, accuracy=by_subject[1] or problem.accuracy)


def _data(problem: "Problem", cls: Entry, values: Keys, kind: type[Flow], joint: Joint) -> Data:
    axes = "xy"[: len(joint.extents)]

    def formulas(place: str, given: Mapping[str, Raw], *more: str) -> dict[str, Formula]:
        found = {}
        for key, text in given.items():
            with plain_errors(f"{place}.{key}"):
                found[key] = Formula(str(text), [*more, *axes, *problem.uncertain], problem.data)
        return found

    (carried, special), shown = kind.carries(values), kind.data_class.shown
    carried += [name for name, v in values.items() if isinstance(v, str) and name not in carried]
    if len(axes) > 1:
        carried = list(dict.fromkeys([*carried, *(partner(name, cls._fields) for name in carried)]))
    parameters = formulas("model", {name: values[name] for name in carried})
    model = Choice.build(problem.model, cls, **_typical(parameters, joint, cls, problem.model))
    boundary = []
    for side, given in problem.boundary:
        with within(f"boundary.{side}"):
            given = by_field(cls, given, every=False) if isinstance(given, dict) else {}
        boundary.append(formulas(f"boundary.{side}", given, "t"))
        for name in (name for one in boundary[-1].values() for name in one.used):
            if name.lower() == "t" and name in problem.uncertain:
                raise InputError(
                    f"boundary.{side}: {name} is both an input and the time; rename it"
                )
    initial = formulas("initial", problem.initial, *shown)
    for name in (name for one in initial.values() for name in one.used & {*problem.uncertain}):
        if (key := name.lower()) in shown and str(values[key]).lower() != key:
            raise InputError(f"initial: {name} is both an input and the model's {key}; rename it")
    system, check = carrying(model, tuple(carried), special), partial(_check_bounds, problem.model)
    return kind.data_class(
        model, system, joint, initial, parameters, tuple(boundary), problem.final_time, check
    )


def _typical(
    parameters: Mapping[str, Formula], joint: Joint, cls: Entry, choice: Choice
) -> dict[str, float]:
    """At the inputs' medians, and averaged over the domain."""
    lattice = np.meshgrid(*(np.linspace(*extent, 101) for extent in joint.extents))
    at, typical = coordinates([place.ravel() for place in lattice]), {}
    for name, formula in parameters.items():
        with within(f"model.{name}"):
            if formula.used & {*at, *joint.random_fields} and name not in cls.traits.spatial:
                raise InputError(
                    f"cannot vary in {' or '.join(at)}; in {cls.name}, those that can are: "
                    f"{', '.join(cls.traits.spatial) or 'none, as it declares no `spatial` ones'}"
                )
            draw = Draw(joint, joint.at_quantiles(0.5)).at(np.zeros(1, int), *at.values())
            values = formula(draw, **at)
            _check_bounds(choice, name, values)
        typical[name] = float(np.mean(values))
    return typical


def _check_bounds(choice: Choice, name: str, values: np.ndarray) -> None:
    """Holds a formula's values to the bounds that the model puts on a number."""
    for value in (np.min(values), np.max(values)):
        try:
            type(choice).read(vars(choice) | {name: float(value)})
        except InputError as error:
            raise InputError(f"its formula {str(error).partition(': ')[2]}") from None
