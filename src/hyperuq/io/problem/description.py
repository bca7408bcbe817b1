"""The problem format: everything that a run depends on."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from hyperuq.errors import InputError, NotApplicableError
from hyperuq.flows.flow import Flow, flow_class
from hyperuq.io.problem.assembly import by_field, make_task, model_class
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
from hyperuq.io.problem.quantities import QuantityKeys, words_in
from hyperuq.io.problem.site import Units, read_site
from hyperuq.io.tables.table import PATHS, Table, read_table
from hyperuq.registry import MODELS, PAPERS_SCHEME, SCHEMES, SHARP_SCHEME, normalise
from hyperuq.settings import (
    Handler,
    Keys,
    Number,
    Raw,
    Settings,
    as_list,
    normalised_keys,
    read_number,
)
from hyperuq.solver.cost import check_feasible
from hyperuq.solver.running import Goal
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.errors.search import Fixed
from hyperuq.uq.inputs.distributions import Distribution, Positive
from hyperuq.uq.inputs.joint import MAX_VARIABLES, read_distribution
from hyperuq.uq.method import Method, Task

MAX_OUTPUT_TIMES, MAX_GAUGES, MAX_QUANTITIES, MAX_INFLOWS = 1000, 1000, 1000, 100
_MOST_HSG_VARIABLES = 7  # with more, its default nodes exceed their limit


def _read_plugins(paths: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    folder = (info.context or {}).get("folder", Path())
    found = tuple(str((folder / Path(path).expanduser()).resolve()) for path in paths)
    use_plugins(found)
    return found


def _read_percent(value: Raw) -> Raw:
    percent = isinstance(value, str) and value.strip().endswith("%")
    return read_number(value.strip()[:-1]) / 100 if percent else value


def _or_by_name(given: Raw, handler: Handler) -> Raw:
    if isinstance(given, dict) and given:
        return TypeAdapter(dict[str, Positive]).validate_python(given)
    return handler(given)


def _or_date(given: Raw, handler: Handler) -> Raw:
    return given if isinstance(given, str) and re.match(r"\d{4}-\d\d-", given) else handler(given)


_OneOrMore = BeforeValidator(lambda value: [] if value is None else as_list(value))
_ByName: Any = Field(default_factory=dict)
_Ascending = AfterValidator(lambda values: tuple(sorted(set(values))))
_Share = Annotated[Number, Field(gt=0, lt=1)]
_Relative = Annotated[_Share, BeforeValidator(_read_percent)]
_Start = Annotated[Number | None, WrapValidator(_or_date), AS_IT_IS]
_Times = Annotated[tuple[Number, ...], _OneOrMore, Field(max_length=MAX_OUTPUT_TIMES), _Ascending]
_Levels = Annotated[tuple[Number, ...], _OneOrMore, Field(min_length=1, max_length=100), _Ascending]
_Scheme = Annotated[SerializeAsAny[SchemeChoice], BeforeValidator(read_scheme)]
Plugins = Annotated[tuple[str, ...], _OneOrMore, AfterValidator(_read_plugins)]


def defaults_that_work(keys: Keys) -> Keys:
    """The paper's scheme and method are the defaults only where they can work."""
    model, ends, initial = (options_in(keys.get(key)) for key in ("model", "boundary", "initial"))
    outputs = [*as_list(keys.get("peaks") or []), *options_in(keys.get("exceedance"))]
    outputs += [*words_in(keys.get("quantities")), *["inflows"] * bool(keys.get("inflows"))]
    name, fields = normalise(model.get("name")), [*initial, *map(normalise, outputs)]
    kind = flow_class(MODELS[name], model, fields) if name in MODELS.built_in else Flow
    defaults: Keys = {}
    if kind.needs_sharp_scheme or any(isinstance(side, dict) for side in ends.values()):
        defaults["scheme"] = {"name": SHARP_SCHEME} | options_in(keys.get("scheme", {}))
    if "method" not in keys and _survey_inputs(keys)[0] > _MOST_HSG_VARIABLES:
        defaults["method"] = "quasi_monte_carlo"
    return defaults


def _defaults_for_accuracy(keys: Keys) -> Keys:
    """The sharpest scheme that the method allows, and the method that suits the inputs."""
    scheme, method = _chosen_in(keys).values()
    words = {normalise(method.get(key)) for key in ("name", "wave_speed")}
    sharpest = PAPERS_SCHEME if words & {"splitting", "jacobian"} else SHARP_SCHEME
    count, quadrature = _survey_inputs(keys)
    if not method:
        few = quadrature and count < (
            6 if keys.get("sobol") else 4 if keys.get("exceedance") else 3
        )
        method = {"name": "collocation" if few else "quasi_monte_carlo"}
    return {"scheme": {"name": sharpest, **scheme}, "method": method}


def _survey_inputs(keys: Keys) -> tuple[int, bool]:
    """The number of independent variables, and whether quadrature takes them all."""
    inputs = keys.get("uncertain")
    try:
        read = list(map(read_distribution, inputs.values())) if isinstance(inputs, dict) else []
    except ValueError:  # reported with its key, when the inputs are read
        read = []
    return sum(getattr(one, "terms", 1) for one in read), all(one.has_variance() for one in read)


def _chosen_in(keys: Keys) -> dict[str, Keys]:
    return {key: options_in(keys[key]) if key in keys else {} for key in ("scheme", "method")}


def _copied(value: Raw) -> Raw:
    if isinstance(value, dict):
        return {key: _copied(one) for key, one in value.items()}
    return list(map(_copied, value)) if isinstance(value, list | Iterator) else value


@dataclass(frozen=True)
class _Origin:
    """What was written, without any default. It plays no part in comparing problems."""

    keys: Keys = field(default_factory=dict, compare=False)
    folder: Path = field(default=Path(), compare=False)


class Problem(Settings, validate_default=True):
    """See docs/problem-format.md. `load_problem` makes one from a file or a dict."""

    plugins: Plugins = ()  # first: the names below can be theirs
    title: Annotated[str, BeforeValidator(str), Field(exclude=True)] = ""  # which changes no number
    model: Annotated[SerializeAsAny[Choice], BeforeValidator(read_model)]
    domain: Domain
    boundary: Annotated[SerializeAsAny[Boundary], BeforeValidator(read_boundary), Field(default={})]
    units: Units | None = None
    start_time: _Start = None
    final_time: Number
    output_times: _Times = ()
    uncertain: Annotated[
        dict[str, Annotated[SerializeAsAny[Distribution], BeforeValidator(read_distribution)]],
        BeforeValidator(lambda inputs: {} if inputs is None else inputs),
        Field(max_length=MAX_VARIABLES, default_factory=dict),
    ]
    correlation: Annotated[
        tuple[tuple[str, str, Annotated[Number, Field(gt=-1, lt=1)]], ...], _OneOrMore
    ] = ()
    data: Annotated[dict[str, Table], _ByName]
    walls: Text | None = None
    inflows: Annotated[dict[str, InflowKeys], _ByName, Field(max_length=MAX_INFLOWS)]
    initial: Formulas
    scheme: Annotated[_Scheme, Field(default=PAPERS_SCHEME)]
    method: Annotated[SerializeAsAny[Method], BeforeValidator(read_method), Field(default="hsg")]
    quantiles: Annotated[tuple[_Share, ...], _OneOrMore, Field(max_length=100), _Ascending] = ()
    sobol: bool = False
    gauges: Annotated[dict[str, Place], _ByName, Field(max_length=MAX_GAUGES)]
    gauge_interval: Positive | None = None
    peaks: Annotated[tuple[str, ...], _OneOrMore] = ()
    quantities: Annotated[dict[str, QuantityKeys], _ByName, Field(max_length=MAX_QUANTITIES)]
    exceedance: Annotated[dict[str, _Levels], _ByName]
    estimate_error: bool | None = None
    accuracy: Annotated[_Relative | None, WrapValidator(_or_by_name), AS_IT_IS] = None
    _origin: _Origin = PrivateAttr(_Origin())

    @model_validator(mode="wrap")
    @classmethod
    def _leave_open(cls, given: Raw, handler: Callable[[Raw], Self], info: ValidationInfo) -> Self:
        """Choose the names that are left open, and remember what was not."""
        if not isinstance(given, dict):
            return handler(given)
        keys = {k: v if k == "data" else _copied(v) for k, v in normalised_keys(given).items()}
        defaults = defaults_that_work if keys.get("accuracy") is None else _defaults_for_accuracy
        folder = (info.context or {}).get("folder", Path())
        problem = handler(keys | defaults(keys) | read_site(keys, folder))
        folder = folder.absolute()
        problem._origin = _Origin(keys | problem._as_read(keys, folder), folder)
        return problem

    def _as_read(self, keys: Keys, folder: Path) -> Keys:
        """In place of files and objects, which may change or go."""
        uncertain, data = Keys(self.uncertain), {}
        for name, given in (keys.get("uncertain") or {}).items():
            uncertain[name] = given if isinstance(given, str | dict) else uncertain[name]
        for name, given in keys.get("data", {}).items():
            own = options_in(read_table(given))
            paths = {k: str(folder / Path(own[k]).expanduser()) for k in PATHS if own.get(k)}
            data[name] = {k: v for k, v in self.data[name] if v is not None} | paths
        return {"plugins": self.plugins, "uncertain": uncertain, "data": data}

    @property
    def start(self) -> float:
        """What `t` is at first."""
        return self.start_time if isinstance(self.start_time, float) else 0.0

    def _chosen(self) -> dict[str, Keys]:
        """The options of scheme and method that were written."""
        return _chosen_in(self._origin.keys)

    def _goal(self) -> Goal:
        scheme, method = self._chosen().values()
        cells = f"scheme.cells: {scheme['cells']}" if "cells" in scheme else ""
        slow = f"scheme.name: {self.scheme.name}" * (SCHEMES[self.scheme.name].traits.order == 1)
        return Goal(self.estimate_error, Fixed(method, cells, slow, rival_open=not scheme))

    def as_given(self) -> Keys:
        """Settings that make this problem again, with every default left open."""
        return dict(self._origin.keys)

    def with_estimate(self) -> Self:
        """As commands run it: with an error estimate, unless it says otherwise."""
        return self.model_copy(update={"estimate_error": self.estimate_error is not False})

    def hints(self) -> Iterator[str]:
        """For whoever has left the choice to the defaults."""
        given = self._origin.keys
        named = any("name" in options_in(given.get(key, {})) for key in ("scheme", "method"))
        if self.accuracy is None and not named:
            yield (
                f"the problem names no scheme or method, so it ran with {self.scheme.name} and "
                f"{self.method.name}; add `accuracy: 0.05` to have them chosen for an error of 5 %"
            )

    def model_copy(self, *, update: Mapping[str, Raw] | None = None, deep: bool = False) -> Self:
        twin = super().model_copy(update=update, deep=deep)
        twin._origin = replace(self._origin, keys={**self._origin.keys, **(update or {})})
        return twin

    def __reduce__(self) -> tuple[object, ...]:
        """The classes of its options are made at run time, so pickle cannot find them."""
        keys = self.as_given()
        for key in keys.keys() & {"model", "scheme", "method"}:
            keys[key] = options_in(keys[key])
        return partial(Problem.read, folder=self._origin.folder), (keys,)

    @field_validator("uncertain", "data")
    @classmethod
    def _usable_names(cls, inputs: Keys, info: ValidationInfo) -> Keys:
        axes = "xy"[: len(extents_of(info.data.get("domain", ())))]
        taken = {*axes, *CONSTANTS, *FUNCTIONS, *map(spelling, info.data.get("uncertain", ()))}
        for name in inputs:
            if not re.fullmatch(r"[^\W\d]\w*", name) or keyword.iskeyword(name):
                raise ValueError(f"{name!r} cannot be a name in a formula; choose another")
            if spelling(name) in taken:
                raise ValueError(f"the name {name!r} is taken; choose another")
            taken.add(spelling(name))
        return inputs

    @field_validator("initial")
    @classmethod
    def _one_for_each_field(cls, given: Keys, info: ValidationInfo) -> Keys:
        if not {"model", "domain"} <= info.data.keys():
            return given
        return by_field(model_class(info.data["model"], info.data["domain"]), given, every=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.final_time <= self.start:
            raise InputError(
                f"final_time: should be greater than {self.start:g}, but is {self.final_time:g}"
                + ", in seconds since start_time" * isinstance(self.start_time, str)
            )
        if self.output_times and self.output_times[0] < self.start:
            raise InputError(f"output_times: {self.output_times[0]:g} is before the start")
        if self.output_times and self.output_times[-1] > self.final_time:
            raise InputError(f"output_times: {self.output_times[-1]:g} is after final_time")
        if self.sobol and not self.uncertain:
            raise InputError("sobol: there is no uncertain input")
        if self.sobol and self.correlation:
            raise NotApplicableError("sobol: the indices are defined only for independent inputs")
        task = self.task()
        walls = "reflecting" in dict(self.boundary).values()
        if walls and not flow_of(task).model.traits.reflects:
            raise NotApplicableError(
                f"boundary: the model {self.model.name} has no reflecting wall, "
                "as it does not define reflect"
            )
        self.__dict__["method"] = self.method.with_defaults(task)  # frozen from here on
        check_feasible(task, self.method)
        return self

    def task(self) -> Task:
        return make_task(self)
