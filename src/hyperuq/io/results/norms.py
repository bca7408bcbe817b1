"""Error norms of a dataset against a reference at the final time, as in section 6.1.

The functions that look up a dataset's settings, fields and quantities are here too. A field is a
variable of the solution, and a quantity is a formula of the fields; an argument `field` may name
either. `Contents` is a dataset in memory, whose variables are (dimensions, values, attributes).
"""

import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hyperuq.errors import InputError, unknown, within
from hyperuq.flows.data.averaging import interpolated
from hyperuq.io.results.storage import Contents, Dataset, read
from hyperuq.registry import SCHEMES

if TYPE_CHECKING:
    import pandas

ERRORS = ("mean_l1", "mean_linf", "std_l1", "std_linf")
L2_ERRORS = ("mean_l2", "std_l2")  # which only a study reports


def settings_of(contents: Contents) -> dict[str, Any]:
    """Return the settings of the problem that produced a dataset."""
    return json.loads(contents.attrs["settings"])


def date_of(contents: Contents) -> datetime | None:
    """Return the date at t = 0, or None if the problem's `start_time` is not a date."""
    start = settings_of(contents).get("start_time")
    return datetime.fromisoformat(start) if isinstance(start, str) else None


def warnings_of(contents: Contents) -> list[str]:
    return contents.attrs.get("warnings", "").splitlines()


def extents_of(contents: Contents) -> list[list[float]]:
    """Return the domain's interval in x and, in 2-D, its interval in y."""
    domain = settings_of(contents)["domain"]
    return [domain["x"], domain["y"]] if isinstance(domain, dict) else [domain]


def quantities_of(contents: Contents) -> list[str]:
    """Return the names of the quantities whose statistics the dataset holds."""
    names = settings_of(contents).get("quantities", ())
    return [name for name in names if f"{name}_mean" in contents.variables]


def require_statistics(contents: Contents) -> None:
    """Refuse the dataset of a forward model, which holds single runs."""
    if "status" in contents.variables:
        raise InputError(
            "the dataset holds single runs and no statistics; read it with hyperuq.open_result"
        )


def fields_of(contents: Contents) -> list[str]:
    """Return the names of the fields, which have a mean on the grid at each output time."""
    require_statistics(contents)
    shapes = (("time", "x"), ("time", "y", "x"))
    means = [name for name, one in contents.variables.items() if one[0] in shapes]
    names = [name.removesuffix("_mean") for name in means if name.endswith("_mean")]
    quantities = quantities_of(contents) if "settings" in contents.attrs else []
    return [name for name in names if name not in quantities]


def subjects_of(contents: Contents) -> list[str]:
    """Return the names of all that has statistics: the fields, and then the quantities."""
    return fields_of(contents) + quantities_of(contents)


def latest(contents: Contents, variable: str) -> np.ndarray:
    """Return a variable at the last output time, or all of it if it has no such dimension."""
    dimensions, values, _ = contents.variables[variable]
    return values.take(-1, dimensions.index("time")) if "time" in dimensions else values


def final(contents: Contents, field: str, statistic: str) -> np.ndarray:
    """Return a statistic of a field or a quantity at the last output time."""
    if field not in subjects_of(contents):
        raise InputError(unknown("field", field, subjects_of(contents)))
    return latest(contents, f"{field}_{statistic}")


def norms(contents: Contents, field: str, values: np.ndarray) -> tuple[float, float]:
    """Return the L1 and Linf norms of values that have the shape of a field or a quantity.

    The L1 norm is the mean of |values| times the size of the domain, or times the duration for a
    time series. Both norms of a scalar are its absolute value.
    """
    dimension, area = last_dimension(contents, field), np.diff(extents_of(contents)).prod()
    measure = (
        np.ptp(contents.values(dimension))
        if dimension == "gauge_time"
        else area
        if dimension
        else 1.0
    )
    magnitudes = np.ma.filled(np.abs(values), 0)  # solid cells add nothing
    return float(magnitudes.mean() * measure), float(magnitudes.max())


def last_dimension(contents: Contents, field: str) -> str:
    """Return the last dimension of a field or a quantity: "x", a time, or "" for a scalar."""
    return "".join(contents.variables[f"{field}_mean"][0][-1:])


def errors(
    result: Contents, reference: Contents, field: str, names: Sequence[str] = ERRORS
) -> dict[str, float]:
    """Return the norms of the differences of the mean and of the standard deviation.

    `names` selects among them, such as "mean_l1" and "std_linf".
    """
    in_result, in_reference = len(extents_of(result)), len(extents_of(reference))
    if in_result != in_reference:
        raise InputError(f"it is {in_result}-D, but the reference is {in_reference}-D")
    for key in ("domain", "start_time", "final_time"):
        in_result, in_reference = (settings_of(one).get(key) or 0 for one in (result, reference))
        if in_result != in_reference:
            raise InputError(f"{key} is {in_result}, but {in_reference} in the reference")
    found = {}
    for statistic in ("mean", "std"):
        values, expected = final(result, field, statistic), final(reference, field, statistic)
        if (dimension := last_dimension(result, field)) != last_dimension(reference, field):
            raise InputError(f"the quantity {field} is another in the reference")
        if dimension == "gauge_time":
            expected = np.interp(result.values(dimension), reference.values(dimension), expected)
        difference = values - on_grid_of(result, values, expected)
        found[f"{statistic}_l1"], found[f"{statistic}_linf"] = norms(result, field, difference)
        found[f"{statistic}_l2"] = norms(result, field, difference**2)[0] ** 0.5
    return {name: found[name] for name in names}


def on_grid_of(result: Contents, values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the reference `truth` on the grid of the result's `values`.

    It is interpolated to the cell centres if the result's scheme has point values. Otherwise, or
    if the reference has solid cells, it is averaged over each cell.
    """
    scheme = settings_of(result).get("scheme", {}).get("name")
    at_points = scheme in SCHEMES.built_in and SCHEMES[scheme].traits.point_values
    if not at_points or np.ma.is_masked(truth):
        return _averaged_like(values, truth)
    for axis, cells in enumerate(values.shape):
        if truth.shape[axis] != cells:
            truth = interpolated(truth.swapaxes(axis, -1), cells).swapaxes(axis, -1)
    return truth


def _averaged_like(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the cell averages of `truth` on the grid of `values`."""
    if np.ma.isMaskedArray(truth):  # over the part of each cell that is not solid
        open_fraction = _averaged_like(values, 1.0 * ~np.ma.getmaskarray(truth))
        return _averaged_like(values, np.ma.filled(truth, 0)) / np.ma.masked_less(
            open_fraction, 1e-6
        )
    for axis, cells in enumerate(values.shape):
        truth = (
            truth
            if truth.shape[axis] == cells
            else np.apply_along_axis(_averaged, axis, truth, cells)
        )
    return truth


def _averaged(values: np.ndarray, cells: int) -> np.ndarray:
    """Return the conservative averages of piecewise constant values over `cells` equal cells."""
    if len(values) % cells == 0:
        return values.reshape(cells, -1).mean(axis=1)
    integral = np.append(0, values.cumsum()) / len(values)
    faces = np.linspace(0, 1, len(integral))
    return np.diff(np.interp(np.linspace(0, 1, cells + 1), faces, integral)) * cells


def compare(result: Dataset, reference: Dataset) -> "pandas.DataFrame":
    """Return the L1 and Linf errors of the mean and the standard deviation at the final time.

    There is a row for each field or quantity that both datasets have.
    """
    import pandas

    ours, theirs = Contents.of(result), Contents.of(reference)
    shared = [field for field in subjects_of(ours) if field in subjects_of(theirs)]
    if not shared:
        raise InputError("it has no field in common with the reference")
    rows = [errors(ours, theirs, field) for field in shared]
    return pandas.DataFrame(rows, index=pandas.Index(shared, name="field"))


def error_table(paths: Sequence[Path], reference_path: Path, field: str | None) -> str:
    """Return the table that `hyperuq compare` prints: errors and CPU time by dataset and field."""
    reference = read(reference_path)
    if field and field not in subjects_of(reference):
        raise InputError(unknown("field", field, subjects_of(reference)))
    rows = [["dataset", "field", *ERRORS, "cpu_seconds"]]
    for path in paths:
        result = read(path)
        # An older dataset lacks the field `speed`, and a reference need not have the quantities.
        shared = [name for name in subjects_of(result) if name in subjects_of(reference)]
        for name in [field] if field else shared or fields_of(result):
            with within(f"{path} against {reference_path}"):
                found = errors(result, reference, name).values()
            seconds = f"{result.attrs['solve_seconds']:.3g}"
            rows.append([str(path), name, *(f"{error:.3e}" for error in found), seconds])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
