"""Validation of the keys `quantities`, `gauges` and `peaks`: what a run records over time.

A field is a variable of the solution, such as the depth. A gauge is a named point at which the
fields are recorded as time series, and a peak is a field's maximum over time. A quantity is a
formula `of` the fields. It may be restricted to `where` a condition holds, taken `at` one gauge or
point, and reduced over space or time.

`problem` holds the user's settings, `flow` the model, grid and data that were built from them, and
`tables` the data files that a formula may call.
"""

import ast
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hyperuq.errors import InputError, unknown, within
from hyperuq.flows.flow import Flow
from hyperuq.flows.quantities.records import Quantity, Records
from hyperuq.io.problem.choices import extents_of
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.problem.keys import ProblemKeys, QuantityKeys
from hyperuq.settings import Keys, Raw, plain_errors, read_number

MAX_GAUGE_VALUES = 10**6  # readings of all gauges together, which each run holds for each field


def words_in(quantities: Raw) -> Iterator[str]:
    """Yield every word in the quantities' formulas `of` and `where`, in lower case.

    Callers learn from these which optional fields are needed. The formulas cannot be parsed before
    that is known, so `quantities` may be unvalidated, and numbers and function names are yielded
    too.
    """
    for keys in quantities.values() if isinstance(quantities, dict) else ():
        for key, text in dict(keys).items() if isinstance(keys, dict | QuantityKeys) else ():
            if str(key).lower() in ("of", "where"):
                yield from re.findall(r"\w+", str(text).lower())


def records_of(problem: ProblemKeys, flow: Flow, tables: Keys, peaks: tuple[str, ...]) -> Records:
    """Return what a run must record: gauges and their reading times, peaks and quantities."""
    for name, point in problem.gauges.items():
        with within(f"gauges.{name}"):
            _check_point(problem, point, flow)
    # The points at which the solution is sampled: the gauges, then those that quantities add.
    points, quantities = list(problem.gauges.values()), dict[str, Quantity]()
    for name, keys in problem.quantities.items():
        with within(f"quantities.{name}"):
            _check_name(name, flow, quantities)
            of, where = (_formula_of(problem, flow, tables, keys, key) for key in ("of", "where"))
            with within("at"):
                index = None if keys.at is None else _point_index(problem, flow, keys.at, points)
        quantities[name] = Quantity(
            of, where, index, keys.over_time, keys.over_space, keys.otherwise
        )
    series_count = sum("gauge_time" in one.dimensions for one in quantities.values())
    times = _gauge_times(problem, len(problem.gauges) + series_count)
    return Records(problem.gauges, times, peaks, quantities, tuple(points[len(problem.gauges) :]))


def _check_name(name: str, flow: Flow, others: Collection[str]) -> None:
    """Refuse a quantity's name if it is malformed, or clashes with a field or another quantity."""
    if not re.fullmatch(r"[^\W\d_]\w{0,59}|[A-Za-z][A-Za-z\d_]{0,99}", name):
        raise InputError("a name begins with a letter, and has only letters, digits and _")
    fields = (*flow.fields, *flow.model.traits.substitutes)
    # The dataset names a field's outputs with these suffixes, if the problem asks for them.
    suffixes = {"": True, "_gauge": flow.records.gauges, "_peak": flow.records.peaks}
    suffixes["_gauge_peak"] = flow.records.gauges
    for field in fields:
        if name.lower() in (field.lower() + suffix for suffix, used in suffixes.items() if used):
            raise InputError(f"the name is taken by the field {field}; choose another")
    if name.lower() in map(str.lower, others):
        raise InputError("the name differs from another quantity's in case alone")


def _formula_of(
    problem: ProblemKeys, flow: Flow, tables: Keys, keys: QuantityKeys, key: str
) -> Formula | None:
    """Return a quantity's formula `of` or `where`, parsed, or None if it is not given."""
    if (text := getattr(keys, key)) is None:
        return None
    parameters = {name: getattr(problem.model, name) for name in flow.model._fields}  # type: ignore[attr-defined]
    # The names that a formula may use besides the random inputs, each described for messages.
    reserved = dict.fromkeys(parameters, "a parameter") | dict.fromkeys(flow.fields, "a field")
    reserved |= {"t": "the time"} | dict.fromkeys("xy"[: flow.dimensions], "a coordinate")
    # `rain` is a parameter of shallow water, but a random input may take that name if the problem
    # does not use the parameter.
    if "rain" in map(str.lower, problem.uncertain) and "rain" not in flow.data.parameters:
        reserved.pop("rain", None)
    # Formulas see the user's values, as factor * the solver's value + shift. The solver converts
    # some parameters, such as Manning's n, to the unit of length, and counts t from the start.
    factors = flow.factors_in(flow.metres or 1).items()
    factor_and_shift = {name: (1 / factor, 0.0) for name, factor in factors}
    factor_and_shift["t"] = 1, problem.start
    with plain_errors(key):
        names = [*reserved, *problem.uncertain]
        formula = Formula(
            str(text), names, tables, flow.fields, factor_and_shift, problem._fixed_inputs(reserved)
        )
    with within(key):
        for name in formula.used & {*problem.uncertain}:
            for taken, meaning in reserved.items():
                # The names may agree if the parameter is set to that very input.
                if taken.lower() == name.lower() != str(parameters.get(taken)).lower():
                    raise InputError(f"{name} is both an input and {meaning}; rename the input")
        # A 2-D table, which is one without `rows`, may only be called at fixed coordinates.
        time_dependent = {*flow.fields, *flow.system.conserved, "t"}
        for node in ast.walk(formula.tree):
            callee = getattr(getattr(node, "func", None), "id", "")
            if (
                callee in formula.tables.keys() - formula.rows
                and formula.part(node).used & time_dependent
            ):
                raise InputError(f"the place in the table {callee} cannot depend on fields or t")
    return formula


def _point_index(problem: ProblemKeys, flow: Flow, at: Raw, places: list[Raw]) -> range:
    """Return the index in `places` of a quantity's location, as a range of length one.

    `at` is the name of a gauge, or coordinates. `places` lists the sampled points, gauges first,
    and coordinates are appended to it. A `Quantity` takes a range, as it may cover several points.
    """
    names = list(problem.gauges)
    # An exact match of the name comes before one that ignores case.
    matches = [i for i, name in enumerate(names) if name == at]
    matches += [i for i, name in enumerate(names) if name.lower() == str(at).lower()]
    if not matches:
        if isinstance(at, str):
            try:
                at = read_number(at)
            except ValueError:
                raise InputError(unknown("gauge", at, names)) from None
        _check_point(problem, at, flow)
        matches.append(len(places))
        places.append(at)
    return range(matches[0], matches[0] + 1)


def _check_point(problem: ProblemKeys, place: float | Sequence[float], flow: Flow) -> None:
    """Refuse a point outside the domain, or more than a cell deep within a wall."""
    extents = extents_of(problem.domain)
    if np.size(place) != len(extents):
        raise InputError(f"expected {('x alone', '[x, y]')[len(extents) - 1]}")
    for value, (low, high) in zip(np.ravel(place), extents, strict=True):
        if not low <= value <= high:
            raise InputError(f"{value:.10g} is outside the domain {[low, high]}")
    if walls := flow.data.walls:  # a surveyed point may well lie on a wall, or just within it
        offsets = [np.linspace(-1, 1, 9) * axis.width() for axis in flow.grid.axes]
        nearby = zip(np.ravel(place), np.meshgrid(*offsets), extents, strict=True)
        if walls(*((centre + offset).clip(*extent) for centre, offset, extent in nearby)).all():
            raise InputError("lies within a wall, more than a cell from its edge")


def _gauge_times(problem: ProblemKeys, series: int) -> np.ndarray:
    """Return the times of the readings since the start, by default at 200 equal intervals.

    `series` is the number of gauges and quantities that are time series.
    """
    if not series:
        if problem.gauge_interval:
            raise InputError("gauge_interval: there are no gauges, and no quantity is a series")
        return np.zeros(0)
    duration = problem.final_time - problem.start
    interval = min(problem.gauge_interval or duration / 200, duration)
    if duration / interval * series > MAX_GAUGE_VALUES:
        raise InputError(f"gauge_interval: more readings than the limit of {MAX_GAUGE_VALUES:,}")
    return np.append(interval * np.arange(np.ceil(duration / interval - 1e-9)), duration)
