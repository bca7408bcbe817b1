"""An entry of a problem's `data`: a tabulated function of one or two coordinates."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, model_serializer, model_validator

from hyperuq.errors import InputError, all_of, duration, within
from hyperuq.io.tables.options import Options, Site
from hyperuq.io.tables.text.dates import between
from hyperuq.io.tables.text.zones import TableZone
from hyperuq.registry import flood
from hyperuq.settings import Handler, Keys, Raw, as_list, normalised_keys

PATHS = ("file", "polygons")  # the keys that name files
_LONG_STEP = 10  # a step between dates of over so many median steps gets a warning
Column = Annotated[int, Field(ge=1, strict=True)] | str  # a number from 1, or a name


def _of_survey(class_name: str) -> AfterValidator:
    """Return the validator for a class of `flood.survey`, which is loaded only if it is needed."""
    return AfterValidator(
        lambda given: (
            None if given is None else getattr(flood("survey"), class_name).model_validate(given)
        )
    )


class Table(Options):
    """A function read from a data file: a 1-D series, a 2-D surface, or a set of polygons.

    Its data are stored with the settings, so that a dataset (the NetCDF file of a result) can be
    run again without the data file. The validation context may give the problem's `folder`, its
    `site` (domain and unit of length) and its `start` date.
    """

    columns: tuple[Column | tuple[Column, ...], ...] | None = None
    at: tuple[float, ...] = ()  # the coordinates of a 1-D table
    values: tuple[float, ...] = ()
    surface: Annotated[Any, _of_survey("Surface")] = None  # in 2-D, instead of `at` and `values`
    outlines: Annotated[Any, _of_survey("Outlines")] = (
        None  # for polygons, instead of `at` and `values`
    )
    left_out: tuple[float, ...] = ()  # the coordinates of the rows that `nodata` removed
    since: str = ""  # the date at which `at` is 0; "" if the table has no dates
    zone: TableZone | None = None  # of its dates
    unit: str = ""  # of its values, as the file names it
    is_depth: bool | None = None  # whether the file declares its values positive downwards
    ending: str = ""  # why the series ends before its file does; "" if it does not
    note: str = ""  # a warning about what was assumed in reading
    selection: str = Field("", exclude=True)  # the columns, band or variable read; not stored

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, given: Raw, info: ValidationInfo) -> Raw:
        """Read the file, unless the data are already given, as in a dataset's settings."""
        if not isinstance(given, dict):
            return given
        given, context = normalised_keys(given), info.context or {}
        options = Options.read({key: one for key, one in given.items() if key not in FROM_THE_FILE})
        if bool(options.file) == bool(options.polygons):
            raise InputError("needs either `file` or `polygons`")
        for key in ("decimal", "thousands"):  # YAML reads the comma in {decimal: ,} as syntax
            if given.get(key, "") is None:
                raise InputError(f'{key}: is empty; put the mark in quotes, as in `{key}: ","`')
        key = "file" if options.file else "polygons"
        path = context.get("folder", Path()) / Path(given[key]).expanduser()
        given |= {key: path.name, "columns": as_list(options.columns)}
        if given.keys() & {"at", "surface", "outlines"}:
            return _shifted_to_start(given, context.get("start"))
        from hyperuq.io.tables.contents import read_contents  # most problems read no file

        return given | read_contents(
            path, options, context.get("site", Site()), context.get("start")
        )

    @model_serializer(mode="wrap")
    def _without_the_unused(self, dump: Handler) -> Keys:
        """Serialise only `columns` and the attributes that were set and are not empty."""
        kept = {key for key in self.model_fields_set if getattr(self, key) not in (None, "", ())}
        return {key: one for key, one in dump(self).items() if key in {*kept, "columns"}}

    @model_validator(mode="after")
    def _check_is_function(self) -> Self:
        """Check that the options suit the kind of table, and that a 1-D one is single-valued."""
        if self.crs:
            with within(f"{self.source}: crs"):
                self.__dict__["crs"] = flood("survey").canonical(self.crs)
        if self.fill is not None and not self.surface:
            raise ValueError(f"{self.source}: `fill` is for the holes of a table in x and y")
        if self.max_gap and not self.surface:
            raise ValueError(f"{self.source}: `max_gap` is for the points of a table in x and y")
        if self.surface:
            keys = {"nearest": self.interpolation == "nearest", "max_gap": self.max_gap}
            self.__dict__["surface"] = self.surface.model_copy(update=keys)
        if self.map:
            return self
        if len(self.at) < 2 or len(self.at) != len(self.values):
            raise ValueError(f"{self.file}: needs at least two rows of two numbers")
        steps = np.diff(self.at)
        if (wrong := (steps < 0) | ((steps == 0) & (np.diff(self.values) != 0))).any():
            i = int(wrong.argmax())
            what = "neither rises nor falls throughout, see" if steps[i] else "has two values at"
            hint = "; if its clocks change, give its `timezone`" * bool(self.since)
            # Whole numbers in this range are likely to be the years of dates in several columns.
            if not (self.since or np.mod(self.at, 1).any()) and 1800 < self.at[i] < 2200:
                hint = "; list a date's columns, as in `columns: [[1, 2, 3, 4], 5]`"
            cause = f"its first column {what} {self.formatted(self.at[i + 1])}{hint}"
            raise ValueError(f"{self.file}: is ambiguous: {all_of(cause, self.note)}")
        return self

    @property
    def source(self) -> str:
        """Return the name of the data file, or the pattern of the polygon files."""
        return self.file or self.polygons

    @property
    def map(self) -> Any:
        """Return the function of x and y, a `Surface` or `Outlines`, or None for a 1-D table."""
        return self.surface or self.outlines

    def lines(self) -> list[np.ndarray]:
        """Return the distinct coordinates of the data along each axis; for polygons, the bounds."""
        return self.map.lines() if self.map else [np.array(self.at)]

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots and values of the piecewise linear interpolant of a 1-D table.

        With `interpolation: nearest`, it jumps halfway between two rows.
        """
        at, values = np.array(self.at), np.array(self.values)
        if self.interpolation != "nearest":
            return at, values
        middles = (at[:-1] + at[1:]) / 2
        jumps = np.column_stack([np.maximum(np.nextafter(middles, -np.inf), at[:-1]), middles])
        return np.r_[at[0], jumps.ravel(), at[-1]], values.repeat(2)

    def summary(self) -> str:
        """Describe what was read in one line, for the user to check."""
        parts = [self.selection or "as the dataset holds it"]
        if self.map:
            ranges = (
                f"{a} from {at[0]:.10g} to {at[-1]:.10g}"
                for a, at in zip("xy", self.lines(), strict=True)
            )
            parts.append(" and ".join(ranges))
        if self.surface:
            z, shape = self.surface.known_values(), " x ".join(map(str, self.surface.shape()))
            first_and_last = f"first {z[0]:.6g} and last {z[-1]:.6g}"
            parts.append(f"{shape} values from {z.min():.6g} to {z.max():.6g}, {first_and_last}")
        elif self.at:
            first, last = (f"{self.values[i]:.6g} at {self.formatted(self.at[i])}" for i in (0, -1))
            parts.append(f"first {first} and last {last}")
        if not self.outlines:
            parts.append(
                f"unit {self.unit or 'not declared'}{', positive down' * bool(self.is_depth)}"
            )
        parts += ["nearest value"] * (self.interpolation == "nearest")
        if self.since:
            parts.append(f"time zone {self.zone.name if self.zone else 'that of start_time'}")
        if self.map:
            system = flood("survey").title_of(self.crs) if self.crs else "not declared"
            parts.append(f"coordinate system {system}")
        return " ".join(f"{self.source}: {'; '.join(parts)}".split())

    def formatted(self, at: float) -> str:
        """Format a coordinate for a message: as a date if the table has dates, or as a number."""
        if not self.since or abs(at) > 1e10:
            return f"{at:.6g}"
        when = datetime.fromisoformat(self.since) + timedelta(seconds=round(at))
        return str(self.zone.local_time(when) if self.zone else when)

    def warnings(self, until: float) -> list[str]:
        """Return the warnings about this table, for a run from t = 0 to `until`."""
        warnings, at = [self.note] * bool(self.note), np.array(self.at)
        if missing := [
            one for one in self.left_out if not self.since or self._affects_run(one, until)
        ]:
            rows = f"{len(missing):,} row{'s' * (len(missing) > 1)}"
            first = self.formatted(min(missing))
            warnings.append(f"has no data in {rows}, first at {first}, and is interpolated there")
        if self.since:
            steps = np.diff(at) * (at[1:] > 0) * (at[:-1] < until)
            if steps.max() > _LONG_STEP * np.median(np.diff(at)):
                gap = f"{duration(steps.max())} from {self.formatted(at[steps.argmax()])}"
                warnings.append(f"has no row for {gap}, and is taken to be linear there")
        if self.surface and not self.crs and flood("survey").may_be_degrees(*self.lines()):
            warnings.append("may be in degrees, but is read as lengths; `crs: local` confirms that")
        return [f"{self.source} {one}" for one in warnings]

    def _affects_run(self, time: float, until: float) -> bool:
        """Tell whether a time lies between two rows that a run from 0 to `until` interpolates."""
        after = int(np.searchsorted(self.at, time))
        return 0 < after < len(self.at) and self.at[after] > 0 and self.at[after - 1] < until


# The attributes that reading a file fills in, as opposed to the options that the user gives.
FROM_THE_FILE = Table.model_fields.keys() - Options.model_fields.keys()


def as_entry(given: Raw) -> Raw:
    """Expand a bare path into the entry {file: path}. The file is not read here."""
    return {"file": str(given)} if isinstance(given, str | Path) else given


def _shifted_to_start(given: Keys, start: datetime | None) -> Keys:
    """Shift the times of a stored table with dates, so that they count from `start`."""
    if not given.get("since"):
        return given
    if start is None:
        raise InputError(f"{given['file']}: has dates, so it needs one as `start_time`")
    if given.get("zone") and not start.tzinfo:
        start = TableZone.read(given["zone"]).localized(start)
    since = datetime.fromisoformat(given["since"])
    shift = between(since, start)
    shifted = {key: [one - shift for one in given.get(key, ())] for key in ("at", "left_out")}
    return given | shifted | {"since": (since + timedelta(seconds=shift)).isoformat(" ")}
