"""The settings that select a model, scheme or method, and those of the domain and boundaries.

The validators named `_or_...` accept a second form of a value, and pass the usual form on to
pydantic's `handler`. `Raw` is a value as the user gave it, and `Keys` a dict of such values. A
`Word` is matched whatever its case. A registry holds the models, schemes or methods by name.
"""

import inspect
import math
import re
import typing
from functools import cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    create_model,
    model_validator,
)

from hyperuq.errors import InputError, unknown
from hyperuq.flows.user_models import names_read, takes_the_arguments
from hyperuq.jit.process import no_warnings
from hyperuq.jit.sources import is_foundation
from hyperuq.registry import METHODS, MODELS, PAPERS_SCHEME, SCHEMES, Registry, normalise
from hyperuq.settings import (
    DECIMAL_COMMA,
    MAX_CELLS,
    Handler,
    Integer,
    Keys,
    Number,
    Raw,
    Settings,
    Word,
    normalised_keys,
    read_number,
)
from hyperuq.uq.method import Method

Entry = Any  # a registry's class: a NamedTuple for a model or scheme, or else a Method
Extent = tuple[float, float]  # an interval (low, high)


class Choice(Settings):
    """A selected model or scheme: its registered name, and the values of its parameters."""

    name: str

    def build(self, cls: Entry, /, **instead: float) -> Any:
        """Return an instance of `cls` with these parameters, of which `instead` replaces some.

        For a model, call it as `Choice.build(choice, cls)`, since a parameter may be named
        `build`.
        """
        return cls(*(instead.get(field, getattr(self, field)) for field in cls._fields))


_InitialData = Annotated[Literal["averages", "points"], Word]
_CellCount = Annotated[Integer, Field(ge=2, le=MAX_CELLS)]
_Cfl = Annotated[Number, Field(ge=1e-3, le=1)]
# Serialises a value unchanged, since its second form does not have the declared type.
AS_IT_IS = PlainSerializer(lambda value: value)


def _or_pair(given: Raw, handler: Handler) -> Raw:
    """Accept one number, or a pair as [x, y] or as a mapping with the keys x and y."""
    if isinstance(given, dict):  # as the domain is written
        by_axis = normalised_keys(given)
        if by_axis.keys() != {"x", "y"}:
            raise ValueError("expected a number, or two for x and y")
        given = by_axis["x"], by_axis["y"]
    if not isinstance(given, list | tuple):
        return handler(given)
    if len(given) != 2:
        raise ValueError(f"expected a number, or two for x and y, not {len(given)}")
    return tuple(map(handler, given))


def _check_two_numbers(given: Raw) -> Raw:
    """Refuse an interval that is not two numbers."""
    if isinstance(given, list | tuple) and len(given) != 2:
        hint = f"; {DECIMAL_COMMA}" if len(given) > 2 else ""
        raise ValueError(f"expected [left, right], not {len(given)} numbers{hint}")
    return given


def _check_ascending(ends: Extent) -> Extent:
    """Refuse an interval whose length is not positive and finite."""
    if not 0 < ends[1] - ends[0] < math.inf:
        raise ValueError(f"the left end must be below the right, not {list(ends)}")
    return ends


_Extent = Annotated[
    tuple[Number, Number], BeforeValidator(_check_two_numbers), AfterValidator(_check_ascending)
]


class Rectangle(Settings):
    """A 2-D domain, as its intervals in x and in y."""

    x: _Extent
    y: _Extent


def _or_rectangle(given: Raw, handler: Handler) -> Raw:
    """Accept an interval for a 1-D domain, or intervals under x and y for a 2-D one."""
    if isinstance(given, dict) and list(map(normalise, given)) == ["x"]:
        return handler(*given.values())
    if isinstance(given, list | tuple) and any(isinstance(one, list | tuple) for one in given):
        raise ValueError("in two dimensions, write {x: [left, right], y: [bottom, top]}")
    return dict(Rectangle.model_validate(given)) if isinstance(given, dict) else handler(given)


Domain = Annotated[_Extent, WrapValidator(_or_rectangle), AS_IT_IS]  # or extents by "x" and "y"
Place = Annotated[Number, WrapValidator(_or_pair), AS_IT_IS]  # a point: x in 1-D, (x, y) in 2-D


def extents_of(domain: Extent | dict[str, Extent]) -> list[Extent]:
    """Return a domain's intervals, one for each axis."""
    return list(domain.values()) if isinstance(domain, dict) else [domain]


class SchemeChoice(Choice):
    """A selected scheme, with the settings that all schemes have."""

    cells: Annotated[_CellCount, WrapValidator(_or_pair), AS_IT_IS] = 200  # or [along x, along y]
    cfl: _Cfl
    initial_data: _InitialData  # cell averages, or values at the cell centres


def read_formula(value: Raw) -> float | str:
    """Return a finite number as a float, and any other text as a formula, not yet parsed."""
    if isinstance(value, str):
        try:
            value = read_number(value)
        except ValueError:
            return value.strip()
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise ValueError("expected a number or a formula")
    if not math.isfinite(value):
        raise ValueError(f"should be a finite number, but is {value}")
    return float(value)


Text = Annotated[float | str, BeforeValidator(read_formula)]  # a number or a formula
Formulas = dict[str, Text]


class InflowKeys(Settings):
    """The settings of an inflow: its total discharge, and the region in which it enters."""

    flow: Text
    where: Text


def _or_formulas(given: Raw, handler: Handler) -> Raw:
    """Accept a kind of boundary, or the formulas of a prescribed boundary."""
    if isinstance(given, dict) and given:
        return TypeAdapter(Formulas).validate_python(given)
    return handler(given)


def _or_formula(given: Raw, handler: Handler) -> Raw:
    """Accept a number, or a formula in its place."""
    number = not isinstance(given, str) or not re.search(r"[^\W\d]|[*/^(]", given)
    return handler(given) if number or not isinstance(read_formula(given), str) else given.strip()


_Kind = Literal["outflow", "periodic", "reflecting", "fixed"]
_Condition = Annotated[_Kind, Word, WrapValidator(_or_formulas), AS_IT_IS]  # or formulas by field


class Boundary(Settings):
    """The boundary conditions in 1-D. Each is a kind, or formulas that prescribe fields."""

    left: _Condition = "outflow"
    right: _Condition = "outflow"

    @model_validator(mode="after")
    def _periodic_in_pairs(self) -> Self:
        if (self.left == "periodic") != (self.right == "periodic"):
            raise ValueError("periodic applies to both boundaries or to neither")
        if sum(condition == "periodic" for _, condition in self) % 2:
            raise ValueError("periodic applies to both bottom and top, or to neither")
        return self


class PlanarBoundary(Boundary):
    """The boundary conditions in 2-D."""

    bottom: _Condition = "outflow"
    top: _Condition = "outflow"


def read_boundary(given: Raw, info: ValidationInfo) -> Boundary:
    """Return the conditions for the domain's dimension. A single word holds for all boundaries."""
    cls = PlanarBoundary if isinstance(info.data.get("domain"), dict) else Boundary
    given = dict.fromkeys(cls.model_fields, given) if isinstance(given, str) else given
    return cls.model_validate(dict(given) if isinstance(given, Boundary) else given)


@cache
def _options_of(cls: Entry, base: type[Choice]) -> type[Choice]:
    """Return the pydantic class that validates the parameters of a model or scheme `cls`.

    `base` is SchemeChoice for a scheme, and Choice for a model, whose floats may also be formulas.
    """
    hints = typing.get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {}
    for name in cls._fields:
        if name.startswith("model_") and hasattr(base, name):
            raise InputError(f"the parameter {name} of {cls.name} has a name that pydantic needs")
        hint = hints.get(name, float)
        kind = typing.get_args(hint)[0] if typing.get_origin(hint) is Annotated else hint
        if base is SchemeChoice and typing.get_origin(kind) is Literal:
            hint = Annotated[hint, Word]
        elif kind in (float, int):
            hint = Annotated[hint, BeforeValidator(read_number)]
            if kind is float and base is Choice:
                hint = Annotated[hint, WrapValidator(_or_formula), AS_IT_IS]
        elif kind is not bool:
            raise InputError(f"the parameter {name} of {cls.name} must be a float, int or bool")
        default = cls._field_defaults.get(name, ...)
        fields[name] = (hint, Field(default, validate_default=True))
    if base is SchemeChoice:
        fields["cfl"] = (_Cfl, cls.traits.default_cfl)
        fields["initial_data"] = (_InitialData, "averages" if cls.traits.order > 1 else "points")
    with no_warnings():  # pydantic warns of a parameter that hides a method, such as `copy`
        return create_model(cls.__qualname__, __base__=base, **fields)


def options_in(given: Raw) -> Keys:
    """Return a section as a dict with normalised keys. A bare value becomes its `name`."""
    given = given.model_dump() if isinstance(given, Settings) else given
    return normalised_keys(given) if isinstance(given, dict) else {"name": given}


def _class_and_options(
    registry: Registry, given: Raw, default: str | None = None
) -> tuple[Entry, Keys]:
    """Return the registered class that a section names, and its options with the canonical name."""
    options = options_in(given)
    if "name" not in options and default is None:
        close = [key for key in options if "did you mean" in unknown("key", key, ["name"])]
        raise ValueError(unknown("key", close[0], ["name"]) if close else "needs the key 'name'")
    name = registry.canonical(options.get("name", default))
    known = getattr(registry[name], "_fields", None) or getattr(registry[name], "model_fields", ())
    by_normalised = {normalise(key): key for key in known}
    for key in given if isinstance(given, dict) else ():
        if key in known and (other := by_normalised[normalise(key)]) != key:
            raise ValueError(f"{key} cannot be set, as it differs from {other} only in case")
    return registry[name], {**options, "name": name}


def read_model(given: Raw) -> Choice:
    """Validate the section `model`, and return the name and parameters that it selects."""
    cls, options = _class_and_options(MODELS, given)
    return _options_of(cls, Choice).model_validate(options)


def read_scheme(given: Raw) -> Choice:
    """Validate the section `scheme`. Without a name, it selects the paper's Lax-Friedrichs."""
    cls, options = _class_and_options(SCHEMES, given, PAPERS_SCHEME)
    return _options_of(cls, SchemeChoice).model_validate(options)


def read_method(given: Raw) -> Method:
    """Validate the section `method`, and return that method. The default is hSG."""
    cls, options = _class_and_options(METHODS, given, "hsg")
    _check_members(cls)
    return cls.model_validate(options)


@cache
def _check_members(cls: Entry) -> None:
    """Refuse a user's method if an option or a helper of it hides a member of its base class."""
    title = f"method {cls.__qualname__}"
    # The nearest base class that is hyperuq's, not the user's.
    base = next(parent for parent in cls.__mro__ if is_foundation(parent.__module__))
    for name, field in cls.model_fields.items():
        if name not in base.model_fields and hasattr(base, name):
            ours = getattr(base, name)  # the member that it hides
            # Nothing calls what pydantic has deprecated, or calls `read` on an instance.
            is_unused = inspect.ismethod(ours) or hasattr(ours, "__deprecated__")
            if name.startswith("model_") or not (is_unused or type(field.default) is type(ours)):
                raise InputError(f"{title}: its option {name} hides Method.{name}; rename it")
    users_methods = dict(inspect.getmembers(cls, inspect.isfunction))
    users_methods = {
        name: one for name, one in users_methods.items() if not is_foundation(one.__module__)
    }
    for name, method in users_methods.items():
        ours = getattr(base, name, method)
        if ours is method or name.startswith("__") or hasattr(ours, "__deprecated__"):
            continue
        fits = inspect.isfunction(ours) and takes_the_arguments(method, ours)
        # If the user's code calls it, and its arguments are named differently, it is a helper.
        if (
            fits
            and name != "solve"
            and name in names_read(users_methods, users_methods.keys() - {name})
        ):
            fits = [*inspect.signature(method).parameters] == [*inspect.signature(ours).parameters]
        if not (fits or inspect.ismethod(ours)):
            raise InputError(
                f"{title}: its {name} hides Method.{name}, but takes other arguments; rename it"
            )
