"""Export of a dataset's variables: maps as GeoTIFF, and series, profiles and scalars as CSV.

A variable is a tuple (dimensions, values, attributes). A map is one over x and y, a profile one
over x, and a series one over time. `index` is always that of the output time to export.
"""

import csv
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from hyperuq.errors import InputError, unknown
from hyperuq.io.files import replacing
from hyperuq.io.results.norms import date_of, extents_of
from hyperuq.io.results.ranges import without_missed_arrivals
from hyperuq.io.results.storage import Contents

_NO_DATA = -9999.0
Slices = list[tuple[str, np.ndarray]]  # titles and values


def export(result: Contents, names: Sequence[str], path: Path, time: float | None = None) -> None:
    """Write the named variables to a .tif or a .csv file.

    Variables on the grid are taken at one output time, by default the last.
    """
    writer = {".tif": _geotiff, ".tiff": _geotiff, ".csv": _csv}.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"{path}: the name must end in .tif for a map, or in .csv")
    for name in names:
        if name not in result.variables:
            raise InputError(unknown("variable", name, result.variables))
    index = -1 if time is None else index_of_time(result.values("time"), time)
    with replacing(path) as temporary:
        writer(without_missed_arrivals(result), names, index, temporary)


def index_of_time(times: np.ndarray, time: float) -> int:
    """Return the index of the output time that equals `time` up to round-off."""
    if not np.isclose(times, time, rtol=1e-9, atol=0).any():
        raise InputError(f"no output at time {time:g}; there is at {', '.join(map(str, times))}")
    return int(np.abs(times - time).argmin())


def _slices(result: Contents, name: str, kept: int, index: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a variable's title and values for each gauge, threshold and other leading index.

    Each slice has the last `kept` dimensions. If time is a leading dimension, only the output time
    `index` is taken.
    """
    dimensions, values, _ = result.variables[name]
    leading = list(dimensions[: len(dimensions) - kept])
    if "time" in leading:
        values = values.take(index, leading.index("time"))
        leading.remove("time")
    labels = [
        result.values(one) if one in result.variables else np.arange(size)
        for one, size in zip(leading, values.shape, strict=False)
    ]
    for indices in np.ndindex(values.shape[: len(leading)]):
        parts = (
            f"{one}={along[i]}" for one, along, i in zip(leading, labels, indices, strict=True)
        )
        yield " ".join([name, *parts]), values[indices]


def _geotiff(result: Contents, names: Sequence[str], index: int, path: Path) -> None:
    """Write maps as a GeoTIFF, with one band for each slice."""
    from rasterio.io import MemoryFile
    from rasterio.transform import from_bounds

    for name in names:
        if result.variables[name][0][-2:] != ("y", "x"):
            raise InputError(f"{name} is not a map; write it to a .csv file")
    bands = [(name, *one) for name in names for one in _slices(result, name, 2, index)]
    ((west, east), (south, north)), (height, width) = extents_of(result), bands[0][2].shape
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=len(bands),
            dtype="float64",
            crs=result.variables["crs"][2]["crs_wkt"] if "crs" in result.variables else None,
            transform=from_bounds(west, south, east, north, width, height),
            nodata=_NO_DATA,
            compress="deflate",
        ) as raster:
            for band, (name, title, values) in enumerate(bands, 1):
                raster.write(np.ma.filled(values.astype(float), _NO_DATA)[::-1], band)
                raster.set_band_description(band, title)
                raster.set_band_unit(band, result.variables[name][2].get("units", ""))
        path.write_bytes(memory.read())


def _csv(result: Contents, names: Sequence[str], index: int, path: Path) -> None:
    """Write series and profiles as columns, or scalars as rows, each with its error estimate."""
    axes = {name: _axis_of(result.variables[name][0]) for name in names}
    if len({*axes.values()}) > 1:
        description = ", ".join(
            f"{name} is {(kind and f'along {kind}') or 'a number'}" for name, kind in axes.items()
        )
        raise InputError(f"these do not fit one table: {description}")
    if (axis := axes[names[0]]) == "y":
        raise InputError(f"{names[0]} is a map; write it to a .tif file")
    rows = _series_rows(result, names, axis, index) if axis else _scalar_rows(result, names, index)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _axis_of(dimensions: Sequence[str]) -> str:
    """Return the dimension along which a variable varies: "y" for a map, and "" for a scalar."""
    return next((one for one in ("y", "x", "gauge_time", "time") if one in dimensions), "")


def _series_rows(
    result: Contents, names: Sequence[str], axis: str, index: int
) -> list[Sequence[object]]:
    """Return the CSV rows of time series or profiles, with a column for each slice."""
    errors = [f"{name}_error" for name in names if f"{name}_error" in result.variables]
    columns: Slices = [("x" if axis == "x" else "time", result.values(axis))]
    if axis != "x" and (start := date_of(result)):
        dates = [str(start + timedelta(seconds=one)) for one in result.values(axis).tolist()]
        columns.append(("date", np.array(dates)))
    for name in dict.fromkeys([*names, *errors]):
        columns += _slices(result, name, 1, index)
    return [
        [title for title, _ in columns],
        *zip(*(one.tolist() for _, one in columns), strict=True),
    ]


def _scalar_rows(result: Contents, names: Sequence[str], index: int) -> list[Sequence[object]]:
    """Return the CSV rows of scalars: name, value, numerical error and units."""
    rows: list[Sequence[object]] = [["number", "value", "numerical error", "units"]]
    for name in names:
        slices = list(_slices(result, name, 0, index))
        errors: list[object] = [""] * len(slices)
        if f"{name}_error" in result.variables:
            errors = [_csv_value(one) for _, one in _slices(result, f"{name}_error", 0, index)]
        units = result.variables[name][2].get("units", "")
        rows += [(t, _csv_value(v), e, units) for (t, v), e in zip(slices, errors, strict=True)]
    return rows


def _csv_value(single: np.ndarray) -> object:
    """Return a scalar for a CSV cell. Text that a spreadsheet would run as a formula is escaped."""
    value = None if np.ma.is_masked(single) else single.item()
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@") else value
