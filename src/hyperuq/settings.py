"""The base class of all validated settings, which accepts the usual ways of writing them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from hyperuq.errors import InputError, unknown
from hyperuq.registry import normalise

Raw = Any  # a value as the user wrote it, of any type until it is checked
Keys = dict[str, Raw]  # a section of a config, not yet checked
Handler = Callable[[Raw], Any]  # the rest of pydantic's validation, within a wrap validator
MAX_CELLS = 10**7  # of a whole grid
DECIMAL_COMMA = "write decimals with a point, not a comma"


def read_number(value: Raw) -> Raw:
    """Parse a string as an int or a float. Booleans and decimal commas are rejected."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[\d.]*,\d+(e[-+]?\d+)?", text, re.IGNORECASE):
        raise ValueError(f"{value!r} is not a number; {DECIMAL_COMMA}")
    if re.fullmatch(r"[-+]?\d{1,30}", text):
        return int(text)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"expected a number, not {value[:60]!r}") from None


def as_list(value: Raw) -> Raw:
    """Wrap a single item in a list, so that users may omit the brackets."""
    return [value] if isinstance(value, str | int | float | dict) else value


Number = Annotated[float, BeforeValidator(read_number)]
Integer = Annotated[int, BeforeValidator(read_number)]
Word = BeforeValidator(normalise)


def normalised_keys(mapping: dict[Raw, Raw]) -> Keys:
    result: Keys = {}
    for key, value in mapping.items():
        if normalise(key) in result:
            raise ValueError(f"duplicate key {key!r}")
        result[normalise(key)] = value
    return result


class Settings(BaseModel):
    """An immutable pydantic model that normalises its keys and rejects unknown ones."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Raw) -> Raw:
        if not isinstance(given, dict):
            return given
        names = {normalise(name): name for name in cls.model_fields}
        values, previous = normalised_keys(given), ""
        for key, value in values.items():
            if value is None and re.fullmatch(r"\d+(e_?\+?\d+)?", key):  # YAML split {a: 1,4}
                raise ValueError(f"{previous}: {DECIMAL_COMMA}")
            if key not in names:
                raise ValueError(unknown("key", key, names.values()))
            previous = key
        return {names[key]: value for key, value in values.items()}

    @classmethod
    def read(cls, given: Raw, origin: str = "", **context: Any) -> Self:
        """Validate, or raise an InputError that names the origin, the key and the cause."""
        with plain_errors(origin):
            return cls.model_validate(given, context=context)


@contextmanager
def plain_errors(origin: str) -> Iterator[None]:
    """Turn a validation error in the block into a one-line InputError that names the origin."""
    try:
        yield
    except ValidationError as error:
        raise _as_input_error(error, origin) from None
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None


def _as_input_error(error: ValidationError, origin: str) -> InputError:
    """Return pydantic's first error as an InputError of the form "origin: key: cause"."""
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"] if part != "[key]")
    raised = first.get("ctx", {}).get("error")
    if raised is not None:
        cause = str(raised)
    elif first["type"] == "missing":
        cause = "is required, but missing"
    elif first["type"] in ("model_type", "dict_type"):
        cause = f"expected keys with values, not {_short_repr(first['input'])}"
    else:
        cause = re.sub("^(Input|Value) | after validation", "", first["msg"])
        cause += f", but is {_short_repr(first['input'])}"
    kind = type(raised) if isinstance(raised, InputError) else InputError
    return kind(": ".join(part for part in (origin, key, cause) if part))


def _short_repr(value: object) -> str:
    return "empty" if value is None else repr(value)[:60]


def known_name(kind: str, key: str, known: Sequence[str]) -> str:
    """Return the known name that matches `key`, ignoring case unless one matches exactly."""
    names = {name.lower(): name for name in known} | {name: name for name in known}
    if found := names.get(key) or names.get(key.lower()):
        return found
    raise InputError(unknown(kind, key, names.values()))
