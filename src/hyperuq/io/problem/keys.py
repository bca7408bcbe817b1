"""The keys of the problem format, each validated by itself. See docs/problem-format.md.

The validators named `_or_...` accept a second form of a value, and pass the usual form on to
pydantic's `handler`. `Text` is a number or a formula, and `Place` a point in 1-D or 2-D.
"""

import keyword
import math
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from hyperuq.io.problem.choices import (
    AS_IT_IS,
    Boundary,
    Choice,
    Domain,
    Formulas,
    InflowKeys,
    Place,
    SchemeChoice,
    Text,
    extents_of,
    options_in,
    read_boundary,
    read_method,
    read_model,
    read_scheme,
)
from hyperuq.io.problem.formulas import CONSTANTS, FUNCTIONS, spelling
from hyperuq.io.problem.plugins import use_plugins
from hyperuq.io.problem.site import Units
from hyperuq.io.tables.table import Table
from hyperuq.registry import MODELS, SHARP_SCHEME
from hyperuq.settings import (
    Handler,
    Keys,
    Number,
    Raw,
    Settings,
    Word,
    as_list,
    read_number,
)
from hyperuq.uq.inputs.distributions import Distribution, Positive
from hyperuq.uq.inputs.joint import MAX_VARIABLES, RandomField, read_distribution
from hyperuq.uq.method import Method

MAX_OUTPUT_TIMES, MAX_GAUGES, MAX_QUANTITIES, MAX_INFLOWS = 1000, 1000, 1000, 100


def _read_plugins(paths: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    """Load the plugins, and return their absolute paths."""
    folder = (info.context or {}).get("folder", Path())
    found = tuple(str((folder / Path(path).expanduser()).resolve()) for path in paths)
    use_plugins(found)
    return found


def _read_percent(value: Raw) -> Raw:
    """Return a text such as "5 %" as a fraction, and any other value unchanged."""
    percent = isinstance(value, str) and value.strip().endswith("%")
    return read_number(value.strip()[:-1]) / 100 if percent else value


def _or_by_name(given: Raw, handler: Handler) -> Raw:
    """Accept one relative accuracy, or tolerances by field or quantity."""
    if isinstance(given, dict) and given:
        return TypeAdapter(dict[str, Positive]).validate_python(given)
    return handler(given)


def _or_date(given: Raw, handler: Handler) -> Raw:
    """Accept a number, or a date as text."""
    return given if isinstance(given, str) and re.match(r"\d{4}-\d\d-", given) else handler(given)


def read_input(given: Raw) -> Distribution | float:
    """Return an input's distribution, or the number at which it is fixed."""
    is_numeral = isinstance(given, str) and re.match(r"\s*[-+\N{MINUS SIGN}]?[\d.]", given)
    if not (is_numeral or isinstance(given, Real)):
        return read_distribution(given)
    if not math.isfinite(value := float(read_number(given))):
        raise ValueError(f"must be a finite number, not {value}")
    return value


def _read_scheme(given: Raw, info: ValidationInfo) -> Choice:
    """Read the scheme. A flux that varies in space has other defaults.

    The paper's scheme cannot keep its steady states, and cell averages of the data and of the
    parameters would not be one.
    """
    model, inputs = info.data.get("model"), info.data.get("uncertain", {})
    fields = (name for name, one in inputs.items() if isinstance(one, RandomField))
    spatial = {"x", "y"} - {*map(spelling, inputs)} | {*map(spelling, fields)}
    formulas = [getattr(model, name) for name in MODELS[model.name].traits.in_flux] if model else []
    if spatial & {*re.findall(r"\w+", spelling(str(formulas)))}:
        given = {"name": SHARP_SCHEME, "initial_data": "points"} | options_in(given)
    return read_scheme(given)


_OneOrMore = BeforeValidator(lambda value: [] if value is None else as_list(value))
_EmptyDict: Any = Field(default_factory=dict)
_Ascending = AfterValidator(lambda values: tuple(sorted(set(values))))
_Fraction = Annotated[Number, Field(gt=0, lt=1)]
_RelativeAccuracy = Annotated[_Fraction, BeforeValidator(_read_percent)]
_StartTime = Annotated[Number | None, WrapValidator(_or_date), AS_IT_IS]
_Times = Annotated[tuple[Number, ...], _OneOrMore, Field(max_length=MAX_OUTPUT_TIMES), _Ascending]
_Thresholds = Annotated[
    tuple[Number, ...], _OneOrMore, Field(min_length=1, max_length=100), _Ascending
]
_Scheme = Annotated[SerializeAsAny[SchemeChoice], BeforeValidator(_read_scheme)]
Plugins = Annotated[tuple[str, ...], _OneOrMore, AfterValidator(_read_plugins)]


def _or_name(given: Raw, handler: Handler) -> Raw:
    """Accept a point, or the name of a gauge."""
    return given if isinstance(given, str) else handler(given)


class QuantityKeys(Settings):
    """The settings of a quantity: a formula of the fields, and its reduction in space and time."""

    of: Text  # the formula
    where: Text | None = None  # a condition that restricts it
    # A point, or the name of a gauge.
    at: Annotated[Place | None, WrapValidator(_or_name), AS_IT_IS] = None
    # "first" is the time at which the formula first holds, such as an arrival time.
    over_time: Annotated[Literal["max", "min", "integral", "last", "first"], Word] | None = None
    over_space: Annotated[Literal["max", "min", "integral", "mean"], Word] | None = None
    otherwise: Number = 0.0  # the value if `where` does not hold

    @model_validator(mode="after")
    def _check_point_or_reduction(self) -> Self:
        if self.at is not None and self.over_space:
            raise ValueError("give either `at` or `over_space`")
        return self


class ProblemKeys(Settings, validate_default=True):
    """All the settings of a run. `Problem` adds the defaults and checks that involve several."""

    plugins: Plugins = ()  # first, as they may register the model and the method
    title: Annotated[str, BeforeValidator(str), Field(exclude=True)] = ""  # it affects no result
    model: Annotated[SerializeAsAny[Choice], BeforeValidator(read_model)]
    domain: Domain
    boundary: Annotated[SerializeAsAny[Boundary], BeforeValidator(read_boundary), Field(default={})]
    units: Units | None = None
    start_time: _StartTime = None
    final_time: Number
    output_times: _Times = ()
    uncertain: Annotated[
        dict[str, Annotated[Any, BeforeValidator(read_input)]],  # a Distribution, or a number
        BeforeValidator(lambda inputs: {} if inputs is None else inputs),
        Field(max_length=MAX_VARIABLES, default_factory=dict),
    ]
    correlation: Annotated[
        tuple[tuple[str, str, Annotated[Number, Field(gt=-1, lt=1)]], ...], _OneOrMore
    ] = ()
    data: Annotated[dict[str, Table], _EmptyDict]
    walls: Text | None = None
    inflows: Annotated[dict[str, InflowKeys], _EmptyDict, Field(max_length=MAX_INFLOWS)]
    initial: Formulas
    scheme: Annotated[_Scheme, Field(default={})]
    method: Annotated[SerializeAsAny[Method], BeforeValidator(read_method), Field(default="hsg")]
    quantiles: Annotated[tuple[_Fraction, ...], _OneOrMore, Field(max_length=100), _Ascending] = ()
    sobol: bool = False
    gauges: Annotated[dict[str, Place], _EmptyDict, Field(max_length=MAX_GAUGES)]
    gauge_interval: Positive | None = None
    peaks: Annotated[tuple[str, ...], _OneOrMore] = ()
    quantities: Annotated[dict[str, QuantityKeys], _EmptyDict, Field(max_length=MAX_QUANTITIES)]
    exceedance: Annotated[dict[str, _Thresholds], _EmptyDict]
    extrapolate: bool | None = None
    estimate_error: bool | None = None
    accuracy: Annotated[_RelativeAccuracy | None, WrapValidator(_or_by_name), AS_IT_IS] = None

    @property
    def start(self) -> float:
        """Return the initial value of `t`, which is 0 unless `start_time` is a number."""
        return self.start_time if isinstance(self.start_time, float) else 0.0

    def _random_inputs(self) -> dict[str, Distribution]:
        """Return the inputs that are not fixed at a number."""
        return {k: one for k, one in self.uncertain.items() if isinstance(one, Distribution)}

    def _fixed_inputs(self, besides: Iterable[str] = ()) -> dict[str, float]:
        """Return the inputs that are fixed, without those that have a name of `besides`."""
        taken = {*map(spelling, besides)}
        pairs = self.uncertain.items()
        return {k: one for k, one in pairs if isinstance(one, float) and spelling(k) not in taken}

    @field_validator("uncertain", "data")
    @classmethod
    def _usable_names(cls, inputs: Keys, info: ValidationInfo) -> Keys:
        """Refuse names of inputs and tables that a formula cannot use, or that are taken."""
        axes = "xy"[: len(extents_of(info.data.get("domain", ())))]
        taken = {*axes, *CONSTANTS, *FUNCTIONS, *map(spelling, info.data.get("uncertain", ()))}
        for name in inputs:
            if not re.fullmatch(r"[^\W\d]\w*", name) or keyword.iskeyword(name):
                raise ValueError(f"{name!r} cannot be a name in a formula; choose another")
            if spelling(name) in taken:
                raise ValueError(f"the name {name!r} is taken; choose another")
            if spelling(name) == "t" and isinstance(inputs[name], float):
                raise ValueError(f"a fixed input cannot be called {name}, as the time is")
            taken.add(spelling(name))
        return inputs
