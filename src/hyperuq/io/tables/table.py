"""An entry of `data`: a function of one coordinate or two, from a file of any kind."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_serializer, model_validator

from hyperuq.errors import InputError, duration, within
from hyperuq.io.results.checksum import verify_checksum
from hyperuq.io.results.storage import is_netcdf
from hyperuq.io.tables.archives import unpacked
from hyperuq.io.tables.columns import (
    BAD_COLUMNS,
    CHOOSE_TWO,
    TIME,
    Columns,
    all_of,
    check_marks,
    choose,
    read,
)
from hyperuq.io.tables.dates import Reading, between
from hyperuq.io.tables.grids.netcdf import read_netcdf
from hyperuq.io.tables.grids.rasters import is_raster, read_raster
from hyperuq.io.tables.grids.text_grids import is_text_grid, read_text_grid
from hyperuq.io.tables.marks import marks_among
from hyperuq.io.tables.polygons import Outlines, read_outlines
from hyperuq.io.tables.sheets import Sheet, text_in
from hyperuq.io.tables.surfaces import Packed, Surface, from_points
from hyperuq.io.tables.systems import (
    DEGREES,
    canonical,
    may_be_degrees,
    seems_in_degrees,
    system_beside,
)
from hyperuq.io.tables.times import refuse_day_counts
from hyperuq.settings import Handler, Keys, Number, Raw, Settings, as_list, normalised_keys

MAX_ROWS = 100_000  # in one coordinate
PATHS = ("file", "polygons")
FROM_THE_FILE = ("at", "values", "surface", "outlines", "since", "ending", "note")
_LONG_STEP = 10  # times the usual one between dates
Column = Annotated[int, Field(ge=1, strict=True)] | str
_Text = Annotated[str | None, BeforeValidator(lambda one: str(one) if type(one) is int else one)]


class Options(Settings):
    """How a file is to be read."""

    file: str = ""
    polygons: str = ""  # in its place: a file, or a pattern for several
    columns: Any = None
    member: _Text = None  # of a zip archive, or the sheet of a workbook
    crs: _Text = None
    fill: Number | None = None
    timezone: str | None = None
    dayfirst: bool | None = None


class Table(Options):
    """Its rows are part of the settings, so that a dataset runs again without the file.

    The context may have the `folder`, the `window` that is needed, and the date of the `start`.
    """

    columns: tuple[Column, ...] | None = None
    at: tuple[float, ...] = ()
    values: tuple[float, ...] = ()
    surface: Surface | None = None  # in place of these two, with two coordinates
    outlines: Outlines | None = None  # likewise
    since: str = ""  # the date at which `at` is 0
    ending: str = ""  # why it covers less than its file
    note: str = ""  # what has been assumed

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, given: Raw, info: ValidationInfo) -> Raw:
        if not isinstance(given, dict):
            return given
        given, context = normalised_keys(given), info.context or {}
        own = Options.read({key: one for key, one in given.items() if key not in FROM_THE_FILE})
        if bool(own.file) == bool(own.polygons):
            raise InputError("needs either `file` or `polygons`")
        key = "file" if own.file else "polygons"
        path = context.get("folder", Path()) / Path(given[key]).expanduser()
        given |= {key: path.name, "columns": as_list(own.columns)}
        if given.keys() & {"at", "surface", "outlines"}:
            return _moved(given, context.get("start"))
        if not isinstance(given["columns"] or [], list | tuple):
            raise InputError(f"{path}: {BAD_COLUMNS}")
        if own.polygons or path.suffix.lower() == ".geojson":
            outlines, crs, note = read_outlines(path, given["columns"], own.member)
            return given | {"outlines": outlines, "crs": own.crs or crs, "note": note}
        with within(str(path)), unpacked(path, own.member) as file:
            found = _contents(file, own, context)
            if "surface" in found:
                found["crs"] = own.crs or system_beside(file, path) or found["crs"] or None
        return given | found

    @model_serializer(mode="wrap")
    def _without_the_unused(self, dump: Handler) -> Keys:
        kept = {key for key in self.model_fields_set if getattr(self, key) not in (None, "", ())}
        return {key: one for key, one in dump(self).items() if key in {*kept, "columns"}}

    @model_validator(mode="after")
    def _a_function(self) -> Self:
        if self.crs:
            with within(f"{self.source}: crs"):
                self.__dict__["crs"] = canonical(self.crs)
        if self.fill is not None and not self.surface:
            raise ValueError(f"{self.source}: `fill` is for the holes of a table in x and y")
        if self.map:
            return self
        if len(self.at) < 2 or len(self.at) != len(self.values):
            raise ValueError(f"{self.file}: needs at least two rows of two numbers")
        steps = np.diff(self.at)
        if (wrong := (steps < 0) | ((steps == 0) & (np.diff(self.values) != 0))).any():
            i = int(wrong.argmax())
            what = "neither rises nor falls throughout, see" if steps[i] else "has two values at"
            hint = "; if its clocks change, give its `timezone`" * bool(self.since)
            cause = f"its first column {what} {self.spelt(self.at[i + 1])}{hint}"
            raise ValueError(f"{self.file}: is ambiguous: {cause}")
        return self

    @property
    def source(self) -> str:
        return self.file or self.polygons

    @property
    def map(self) -> Surface | Outlines | None:
        return self.surface or self.outlines

    def lines(self) -> list[np.ndarray]:
        """Where it has values, along each coordinate."""
        return self.map.lines() if self.map else [np.array(self.at)]

    def spelt(self, at: float) -> str:
        if not self.since or abs(at) > 1e10:
            return f"{at:.6g}"
        return str(datetime.fromisoformat(self.since) + timedelta(seconds=round(at)))

    def doubts(self, until: float) -> list[str]:
        """About a run from 0 to that time."""
        found, at = [self.note] * bool(self.note), np.array(self.at)
        if self.since:
            steps = np.diff(at) * (at[1:] > 0) * (at[:-1] < until)
            if steps.max() > _LONG_STEP * np.median(np.diff(at)):
                gap = f"{duration(steps.max())} from {self.spelt(at[steps.argmax()])}"
                found.append(f"has no row for {gap}, and is taken to be linear there")
        if self.surface and not self.crs and may_be_degrees(*self.lines()):
            found.append("may be in degrees, but is read as lengths; `crs: local` confirms that")
        return [f"{self.source} {one}" for one in found]


def read_table(given: Raw) -> Raw:
    return {"file": str(given)} if isinstance(given, str | Path) else given


def _moved(given: Keys, start: datetime | None) -> Keys:
    """Stored rows, for a start that may be another."""
    if not given.get("since"):
        return given
    if start is None:
        raise InputError(f"{given['file']}: has dates, so it needs one as `start_time`")
    since = datetime.fromisoformat(given["since"])
    shift = between(since, start)
    at = [one - shift for one in given["at"]]
    return given | {"at": at, "since": (since + timedelta(seconds=shift)).isoformat(" ")}


def _contents(path: Path, options: Options, context: Mapping[str, Any]) -> Keys:
    columns, window = as_list(options.columns), context.get("window")
    if is_netcdf(path):
        verify_checksum(path)  # it may be an earlier result
        return _placed(*read_netcdf(path, columns, window))
    if is_raster(path):
        return _placed(*read_raster(path, columns, window))
    if is_text_grid(text := text_in(path, options.member)):
        if columns is not None:
            raise InputError("is an ESRI grid, which has no `columns` to choose")
        return _placed(read_text_grid(text, window), "")
    choice = choose(sheet := Sheet(text), columns)
    how = Reading(context.get("start"), options.timezone, options.dayfirst)
    if len(choice.columns) == 2:
        found, (first, second) = read(sheet, choice, how), choice.names
        if TIME.match(first) and not found.since:
            refuse_day_counts(found.values[0], first, how.start)
        elif choice.last == 2 and TIME.match(second) and not found.since:
            turned = f"is read as {second} against {first}; `columns` would turn that round"
            found = found._replace(note=all_of(found.note, turned))
        return _series(found)
    try:
        found = read(sheet, choice, how)
        x, y, z = found.values
        crs = DEGREES * seems_in_degrees(x, y, choice.names[:2])
        return {"surface": from_points(x, y, z, found.lines), "crs": crs, "note": found.note}
    except InputError as error:
        other = f". That is as x, y, z; in one coordinate it {CHOOSE_TWO}"
        raise InputError(f"{error}{'' if columns else other}") from None


def _placed(packed: Packed, crs: str, note: str = "") -> Keys:
    surface = Surface.model_validate(packed)
    x, y = surface.lines()
    return {"surface": surface, "crs": crs or DEGREES * seems_in_degrees(x, y), "note": note}


def _series(found: Columns) -> Keys:
    step = -1 if found.values[0, 0] > found.values[0, -1] else 1
    (at, values), lines, ending = found.values[:, ::step], found.lines[::step], ""
    if not found.since:
        if np.isnan(values).any():
            raise InputError(f"line {lines[np.isnan(values).argmax()]}: has a gap")
        if len(at) > MAX_ROWS:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
        check_marks(found)
        return {"at": at.tolist(), "values": values.tolist(), "note": found.note}
    # A long record has gaps, which matter only if the run meets them.
    now, gaps = max(int(np.sum(at <= 0)) - 1, 0), np.flatnonzero(marks_among(values))
    first = max(gaps[gaps < now].max(initial=-1) + 1, now - MAX_ROWS // 10)
    stop = min(gaps[gaps >= now].min(initial=len(at)), first + MAX_ROWS)
    if stop in gaps:
        mark = f"the mark {values[stop]:g}" if np.isfinite(values[stop]) else "a gap"
        ending = f"line {lines[stop]} has {mark} in place of a value"
    elif stop < len(at):
        ending = f"more rows than the limit of {MAX_ROWS:,} follow"
    if ending and stop - first < 2:
        raise InputError(f"{ending}, at the start of the run")
    rows = {"at": at[first:stop].tolist(), "values": values[first:stop].tolist()}
    return rows | {"since": found.since, "ending": ending, "note": found.note}
