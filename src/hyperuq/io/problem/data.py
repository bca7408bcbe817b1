"""A flow's data from a problem's formulas: parameters, initial and boundary values, and walls."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hyperuq.core.grid import Mesh
from hyperuq.errors import InputError, NotApplicableError, within
from hyperuq.flows.data.draws import Draw, coordinates
from hyperuq.flows.data.states import Data
from hyperuq.flows.data.walls import Walls
from hyperuq.flows.flow import Flow
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.flows.varying import carrying
from hyperuq.io.problem.choices import Choice, Entry, InflowKeys, extents_of
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.problem.keys import ProblemKeys
from hyperuq.io.problem.site import METRES_IN, is_only_called_at_xy
from hyperuq.io.problem.table_warnings import table_warnings
from hyperuq.io.problem.walls import walls_of
from hyperuq.registry import flood
from hyperuq.settings import Keys, Raw, known_name, plain_errors
from hyperuq.uq.inputs.joint import Joint

_Reader = Callable[..., dict[str, Formula]]  # see `formula_reader`


def by_field(model: Entry, given: Mapping[str, Raw], every: bool) -> Keys:
    """Return the entries of `given` by field, in the model's order and spelling.

    Each conserved field may be given once: itself, by its primitive field, or for the first by an
    alternative such as `surface`. With `every`, none may be missing.
    """
    known = model.conserved + model.primitive + model.traits.substitutes
    names = {key: known_name("field", key, known) for key in given}
    ordered: Keys = {}
    for pair in zip(model.conserved, model.primitive, strict=True):
        alternatives = model.traits.substitutes if pair[0] == model.conserved[0] else ()
        keys = [key for key in given if names[key] in pair + alternatives]
        if every and not keys:
            raise InputError(f"the field {' or '.join(dict.fromkeys(pair[::-1]))} is missing")
        if len(keys) > 1:
            raise InputError(f"give only one of {' and '.join(keys)}")
        ordered |= {names[key]: given[key] for key in keys}
    return ordered


def formula_reader(problem: ProblemKeys, tables: Keys) -> _Reader:
    """Return a function that parses a section's formulas, given its key and any extra variables.

    All formulas may use the coordinates, the uncertain inputs and the tables.
    """
    axes = "xy"[: len(extents_of(problem.domain))]
    start = 0.0 if "t" in problem.uncertain else problem.start

    def read(place: str, given: Mapping[str, Raw], *more: str) -> dict[str, Formula]:
        found, names = {}, [*more, *axes, *problem.uncertain]
        for key, text in given.items():
            with plain_errors(f"{place}.{key}".strip(".")):
                found[key] = Formula(
                    str(text),
                    names,
                    tables,
                    converted={"t": (1, start)},
                    constants=problem._fixed_inputs(more),
                )
        return found

    return read


def _deterministic(formula: Formula, place: str, joint: Joint) -> Formula:
    """Return the formula, after checking that it depends on no uncertain input."""
    if names := formula.used & {*joint.inputs}:
        raise InputError(f"{place}: cannot depend on an input, as it does on {min(names)}")
    return formula


def tables_and_walls(
    problem: ProblemKeys, cls: Entry, values: Keys, kind: type[Flow], joint: Joint, grid: Mesh
) -> tuple[Keys, Walls | None, Walls | None, list[str]]:
    """Return the tables with nodata values filled, the walls, their nodata part, and warnings.

    Where a formula needs a value that a raster lacks, there is a wall.
    """

    def wall_formula() -> dict[str, Formula]:
        given = {} if problem.walls is None else {"walls": problem.walls}
        return formula_reader(problem, tables)("", given)

    tables = {
        k: t if t.fill is None else flood("survey").filled(t, t.fill)
        for k, t in problem.data.items()
    }
    warnings = [line for one in tables.values() for line in one.warnings(problem.final_time)]
    holes, keys = {}, {k: v for k, v in problem if k not in ("data", "uncertain")}
    warnings += table_warnings(problem.data, keys, joint.extents)
    if problem.walls is not None and not cls.traits.reflects:
        raise NotApplicableError(f"walls: the model {cls.name} does not define reflect")
    rasters = {k: t for k, t in tables.items() if t.surface and is_only_called_at_xy(k, keys)}
    if rasters and cls.traits.reflects and len(grid.axes) == 2:
        read, texts = (
            formula_reader(problem, tables),
            {k: v for k, v in values.items() if isinstance(v, str)},
        )
        groups = read("model", texts, "t"), read("initial", problem.initial, *kind.data_class.shown)
        formulas = [one for group in (*groups, wall_formula()) for one in group.values()]
        holes = flood("survey").nodata_regions(rasters, formulas, joint)
    for name, (_, count) in holes.items():
        tables[name] = flood("survey").filled(
            tables[name], None
        )  # for cells that are only partly solid
        warnings.append(
            f"{count:,} cells of {tables[name].file} in the domain have no data, and are walls; "
            "`fill` would give them a value"
        )
    formula = next((_deterministic(one, "walls", joint) for one in wall_formula().values()), None)
    missing = [hole for hole, _ in holes.values()]
    return tables, walls_of(formula, missing, grid), walls_of(None, missing, grid), warnings


def data_of(
    problem: ProblemKeys,
    cls: Entry,
    values: Keys,
    kind: type[Flow],
    joint: Joint,
    formulas: _Reader,
    walls: Walls | None,
) -> Data:
    """Return the flow's data: the model, its parameters, initial and boundary data, and inflows.

    A parameter that is a formula is carried in the state, as a further component.
    """
    usable_in_initial, duration = kind.data_class.shown, problem.final_time - problem.start
    carried, mixins = kind.carries(cls, values, has_inflows=bool(problem.inflows))
    carried += [name for name, v in values.items() if isinstance(v, str) and name not in carried]
    if len(joint.extents) > 1:
        carried = list(dict.fromkeys([*carried, *(partner(name, cls._fields) for name in carried)]))
    texts = {name: values[name] for name in carried}
    for name, factor in kind.factors_in(METRES_IN.get(problem.units or "", 1.0)).items():
        texts |= {name: f"({texts[name]}) * {factor}"} if name in texts and factor != 1 else {}
    parameters = formulas("model", texts, "t")
    for name in parameters.keys() & usable_in_initial:
        if "t" in parameters[name].used - {*joint.inputs}:
            raise InputError(f"model.{name}: cannot vary in time")
    typical = _typical(parameters, joint, cls, problem.model, walls, duration)
    model = Choice.build(problem.model, cls, **typical)
    boundary = [
        _boundary_formulas(f"boundary.{k}", one, cls, kind, formulas) for k, one in problem.boundary
    ]
    inflows = {
        name: _inflow_formulas(f"inflows.{name}", keys, joint, formulas)
        for name, keys in problem.inflows.items()
    }
    time_dependent = {
        f"boundary.{key}": [*section.values()]
        for (key, _), section in zip(problem.boundary, boundary, strict=True)
    }
    time_dependent |= {f"inflows.{name}": [flow] for name, (flow, _) in inflows.items()}
    time_dependent |= {"model": [*parameters.values()]} if inflows else {}
    for place, section in time_dependent.items():
        for name in (name for one in section for name in one.used):
            if name.lower() == "t" and name in problem.uncertain:
                raise InputError(f"{place}: {name} is both an input and the time; rename it")
    initial = formulas("initial", problem.initial, *usable_in_initial)
    for name in (name for one in initial.values() for name in one.used & {*problem.uncertain}):
        if (key := name.lower()) in usable_in_initial and str(values[key]).lower() != key:
            raise InputError(f"initial: {name} is both an input and the model's {key}; rename it")
    system, check = carrying(model, tuple(carried), mixins), partial(_check_bounds, problem.model)
    data = kind.data_class(
        model, system, joint, initial, parameters, tuple(boundary), duration, check, walls
    )
    return data.with_inflows(inflows) if inflows else data


def _inflow_formulas(
    place: str, keys: InflowKeys, joint: Joint, read: _Reader
) -> tuple[Formula, Formula]:
    """Return the formulas of an inflow's rate and of its region."""
    flow = read(place, {"flow": keys.flow}, "t")["flow"]
    if flow.used & {*"xy"[: len(joint.extents)], *joint.random_fields}:
        raise InputError(f"{place}.flow: is that of the whole region, so it cannot vary in space")
    region = read(place, {"where": keys.where})["where"]
    return flow, _deterministic(region, f"{place}.where", joint)


def _boundary_formulas(
    place: str, given: Raw, cls: Entry, kind: type[Flow], read: _Reader
) -> dict[str, Formula]:
    """Return the formulas of one boundary by field. They are empty unless it is prescribed."""
    given = given if isinstance(given, dict) else {}
    with within(place):
        if not (
            fields := {k.lower(): v for k, v in given.items() if k.lower() in kind.boundary_keys}
        ):
            fields = by_field(cls, given, every=False)
        elif len(given) > 1:
            raise InputError(f"{next(iter(fields))} cannot be given with anything else")
    return read(place, fields, "t")


def _typical(
    parameters: Mapping[str, Formula],
    joint: Joint,
    cls: Entry,
    choice: Choice,
    walls: Walls | None,
    duration: float,
) -> dict[str, float]:
    """Return a typical value of each parameter that is a formula, and check its range.

    It is taken at the medians of the inputs, and averaged over the domain and the run's duration.
    """
    lattice = [one.ravel() for one in np.meshgrid(*(np.linspace(*x, 101) for x in joint.extents))]
    at, typical = coordinates(walls.outside(lattice) if walls and parameters else lattice), {}
    for name, formula in parameters.items():
        with within(f"model.{name}"):
            varies = formula.used & {*at, *joint.random_fields, *{"t"} - {*joint.inputs}}
            if varies and name not in cls.traits.spatial:
                raise InputError(
                    f"cannot vary in {'time' if varies == {'t'} else ' or '.join(at)}; "
                    f"in {cls.name}, those that can are: "
                    f"{', '.join(cls.traits.spatial) or 'none, as it declares no `spatial` ones'}"
                )
            draw = Draw(joint, joint.at_quantiles(0.5)).at(np.zeros(1, int), *at.values())
            values = formula(draw, **at, t=np.linspace(0, duration, 17)[:, None])
            _check_bounds(choice, name, values)
        typical[name] = float(np.mean(values))
    return typical


def _check_bounds(choice: Choice, name: str, values: np.ndarray) -> None:
    """Refuse a formula's values unless they lie within the model's bounds on that parameter."""
    for value in (np.min(values), np.max(values)):
        try:
            type(choice).read(vars(choice) | {name: float(value)})
        except InputError as error:
            raise InputError(f"its formula {str(error).partition(': ')[2]}") from None
