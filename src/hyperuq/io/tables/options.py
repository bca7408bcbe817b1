"""The keys of an entry of `data` that say how its file is to be read."""

import codecs
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hyperuq.io.tables.text.numerals import NumberFormat
from hyperuq.settings import Integer, Number, Raw, Settings, Word, as_list

FOOT = 0.3048  # in metres
# A message that follows a file's name.
CHOOSE_TWO = (
    "is ambiguous: it has more than two columns, or decimal commas between commas; "
    "choose two with {file: ..., columns: [..., ...]}"
)
Edges = Sequence[Sequence[float]] | None  # a bounding box: (low, high) for each axis


class Site(NamedTuple):
    """What a reader needs to know of the problem, to crop a 2-D table and convert its x and y."""

    window: Edges = None  # the domain, if no data outside it are needed; None crops nothing
    metres: float | None = None  # the problem's unit of length in metres, if it has one


def _codec(name: str) -> str:
    """Return Python's canonical name of a text encoding."""
    try:
        b" ".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}; give one such as utf-8 or cp1251") from None
    return codecs.lookup(name).name.removesuffix("-sig")


def _number_or_word(given: Raw) -> Raw:
    """Return an entry of `nodata` as a finite number if it is one, and otherwise as text."""
    try:
        number = float(given)
    except (TypeError, ValueError):
        return given
    return number if abs(number) < float("inf") else str(given)


_TextOrInteger = Annotated[
    str | None, BeforeValidator(lambda one: str(one) if type(one) is int else one)
]
_NodataValue = Annotated[float | str, BeforeValidator(_number_or_word)]


class Options(Settings):
    """The user's options for reading one data file. docs/data-files.md describes each."""

    file: str = ""
    polygons: str = ""  # instead of `file`: a file, or a glob pattern for several
    columns: Any = None  # names or numbers of columns, NetCDF variables or a raster band
    member: _TextOrInteger = None  # the file in a zip archive, or the sheet of a workbook
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    header_row: Annotated[Integer, Field(ge=1)] | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ",", " ", "'", "\u2019"] | None = None
    nodata: Annotated[tuple[_NodataValue, ...], BeforeValidator(as_list)] | None = None
    date_format: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    crs: _TextOrInteger = None  # the coordinate reference system
    fill: Number | None = None  # the value of a 2-D table where it has no data
    interpolation: Annotated[Literal["linear", "nearest"], Word] | None = None
    max_gap: Annotated[Number, Field(gt=0)] | None = None  # longest distance to interpolate over

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse equal separators, and a `date_format` without any code of strptime."""
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("`decimal` and `thousands` must differ")
        if self.date_format is not None and "%" not in self.date_format:
            raise ValueError("`date_format` takes the codes of strptime, as in '%d.%m.%y %H:%M'")
        return self

    @property
    def number_format(self) -> NumberFormat:
        return NumberFormat(self.decimal, self.thousands, self.nodata)
