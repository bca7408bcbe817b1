"""Nodata values are never taken for genuine ones, nor genuine values for nodata."""

import re

import netCDF4
import numpy as np
import pytest

from hyperuq import InputError
from hyperuq.io.plotting.measured import read_measured
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table

MARKS = "-9999 -999 -9999.0 -999.9 -999.99 -99.9 -99999 -32768 9999 999.9 1e30 -3.4e38 9.97e36"
X, Y = np.meshgrid(np.arange(20.0), np.arange(15.0))


def written(folder, *columns):
    rows = [",".join(map(str, row)) for row in zip(*map(np.ravel, columns), strict=True)]
    (folder / "f.csv").write_text("\n".join(["# a survey", rows[0], "", *rows[1:], ""]))
    return folder / "f.csv"


def read_columns(path):
    return read_measured({"a": path}, ["a"])["a"]


def value_at(path, x, y):
    formula = Formula("f(x, y)", "xy", {"f": Table.read({"file": str(path)})})
    return formula({"x": np.array(x), "y": np.array(y)})


@pytest.mark.parametrize("mark", MARKS.split())
def test_a_nodata_value_in_either_column_is_refused_with_its_line(tmp_path, mark):
    for column, row in np.ndindex(2, 4):
        columns = [[1, 2, 3, 4], [1.0, 0.9, 0.7, 0.6]]
        columns[column][row] = mark
        path, line = written(tmp_path, *columns), row + 2 + bool(row)
        for read in (read_columns, lambda path: Table.read({"file": str(path)})):
            with pytest.raises(InputError, match=re.escape(f"line {line}: {float(mark):.10g} is")):
                read(path)


@pytest.mark.parametrize(
    "values",
    [
        [500, 3000, -999, 2500],
        [1500, 1502, 9999, 9999, 1501],
        [-4000, -4010, -999, -4020],
        [-5, -10, -999, -20, -25, -500, -1500, -3000],
        [-9999, -9999],
    ],
)
def test_a_nodata_value_among_large_values(tmp_path, values):
    with pytest.raises(InputError, match="a nodata value"):
        read_columns(written(tmp_path, range(len(values)), values))


@pytest.mark.parametrize(
    ("at", "values"),
    [
        ([0, 999], [9999, 9999]),
        ([0, 100, 999], [0, -500, -999]),
        ([0, 999, 5000, 9999], [-10, -999, -2000, -4000]),
        ([-999, 0, 999], [-998.5, -999, -999.9]),
        ([-999, -500, 0], [5000, 9999, 5000]),
        ([0, 50, 999], [1, 2, 3]),
        ([-99, 1, 101], [1, 2, 3]),
        ([0, 10, 20, 9999], [1, 5, 2, 2]),
        ([9999, 5000, 0], [-10, -99, -30]),
        ([0, 1, 2, 3, 4], [0, 2000, 9999, 12000, 0]),
    ],
)
def test_genuine_values_are_read(tmp_path, at, values):
    np.testing.assert_array_equal(read_columns(written(tmp_path, at, values)), [at, values])


def surface_file(folder, kind, z):
    if kind == "esri":
        header = "ncols 20\nnrows 15\nxllcenter 0\nyllcenter 0\ncellsize 1"
        np.savetxt(folder / "f.asc", z[::-1], header=header, comments="")
        return folder / "f.asc"
    if kind == "netcdf":
        with netCDF4.Dataset(folder / "f.nc", "w") as file:
            for axis, at in (("x", X[0]), ("y", Y[:, 0])):
                file.createDimension(axis, len(at))
                file.createVariable(axis, float, axis)[:] = at
            file.createVariable("z", "f4", ("y", "x"))[:] = z
        return folder / "f.nc"
    return written(folder, X + 0.01 * np.sin(X * Y) * (kind == "scattered"), Y, z)


@pytest.mark.parametrize(
    ("kind", "line"), [("grid", 46), ("scattered", 46), ("esri", 18), ("netcdf", None)]
)
@pytest.mark.parametrize("mark", [-999, -999.9, -9999, 9999])
def test_a_nodata_value_in_a_surface_is_a_hole(tmp_path, kind, line, mark):
    z = -9 - 99 * X  # an ocean that passes through -999
    z[2, 3] = mark
    path = surface_file(tmp_path, kind, z)
    assert value_at(path, 10, 7) == pytest.approx(-999, abs=2)
    with pytest.raises(InputError, match=rf"no data at \(3.2, 2\).* is {mark}") as refusal:
        value_at(path, 3.2, 2)
    assert line is None or str(refusal.value).endswith(f"in line {line}")


def test_a_nodata_value_among_the_coordinates_of_a_surface(tmp_path):
    with pytest.raises(InputError, match="line 46: -999 is"):
        value_at(written(tmp_path, np.where((X == 3) & (Y == 2), -999, X), Y, X), 1, 1)


def test_the_rows_that_a_dataset_holds_are_not_judged_again():
    assert Table.read({"file": "f.csv", "at": [0, 1, 2], "values": [1, -9999, 1]}).values[1] < 0
