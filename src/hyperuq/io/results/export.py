"""Variables of a dataset for other programs: maps as GeoTIFF, series and numbers as CSV."""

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
Slices = list[tuple[str, np.ndarray]]  # with their titles


def export(result: Contents, names: Sequence[str], path: Path, time: float | None = None) -> None:
    """What lies on the grid is taken at an output time, by default the last."""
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
    if not np.isclose(times, time, rtol=1e-9, atol=0).any():
        raise InputError(f"no output at time {time:g}; there is at {', '.join(map(str, times))}")
    return int(np.abs(times - time).argmin())


def _slices(result: Contents, name: str, kept: int, index: int) -> Iterator[tuple[str, np.ndarray]]:
    """One for each gauge, threshold and so on, with so many of the last dimensions."""
    dimensions, values, _ = result.variables[name]
    leading = list(dimensions[: len(dimensions) - kept])
    if "time" in leading:
        values = values.take(index, leading.index("time"))
        leading.remove("time")
    labels = [
        result.values(one) if one in result.variables else np.arange(size)
        for one, size in zip(leading, values.shape, strict=False)
    ]
    for place in np.ndindex(values.shape[: len(leading)]):
        own = (f"{one}={along[i]}" for one, along, i in zip(leading, labels, place, strict=True))
        yield " ".join([name, *own]), values[place]


def _geotiff(result: Contents, names: Sequence[str], index: int, path: Path) -> None:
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
    """Series and profiles are columns, and single numbers rows. Each has its error bar with it."""
    kinds = {name: _axis_of(result.variables[name][0]) for name in names}
    if len({*kinds.values()}) > 1:
        told = ", ".join(
            f"{name} is {(kind and f'along {kind}') or 'a number'}" for name, kind in kinds.items()
        )
        raise InputError(f"these do not fit one table: {told}")
    if (axis := kinds[names[0]]) == "y":
        raise InputError(f"{names[0]} is a map; write it to a .tif file")
    rows = _series(result, names, axis, index) if axis else _numbers(result, names, index)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _axis_of(dimensions: Sequence[str]) -> str:
    return next((one for one in ("y", "x", "gauge_time", "time") if one in dimensions), "")


def _series(
    result: Contents, names: Sequence[str], axis: str, index: int
) -> list[Sequence[object]]:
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


def _numbers(result: Contents, names: Sequence[str], index: int) -> list[Sequence[object]]:
    rows: list[Sequence[object]] = [["number", "value", "numerical error", "units"]]
    for name in names:
        own = list(_slices(result, name, 0, index))
        errors: list[object] = [""] * len(own)
        if f"{name}_error" in result.variables:
            errors = [_cell(one) for _, one in _slices(result, f"{name}_error", 0, index)]
        units = result.variables[name][2].get("units", "")
        rows += [(t, _cell(v), e, units) for (t, v), e in zip(own, errors, strict=True)]
    return rows


def _cell(single: np.ndarray) -> object:
    """A spreadsheet would take some of a user's names for formulas."""
    value = None if np.ma.is_masked(single) else single.item()
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@") else value
