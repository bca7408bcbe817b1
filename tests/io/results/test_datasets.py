import json
import shutil
import subprocess
import sys

import matplotlib
import netCDF4
import numpy as np
import pytest
import xarray
from commands import hyperuq_command
from compliance_checker.runner import CheckSuite, ComplianceChecker
from problems import ROOT, relative_error, smooth, solve

import hyperuq

VERSION_1 = ROOT / "tests/data/format_1.nc"
RICH = smooth("burgers") | {"output_times": [0.05], "quantiles": [0.5], "scheme": {"cells": 12}}
METHODS = [
    {"name": "hsg", "elements": 2, "record_theta": True, "filter": {"name": "lasso"}},
    {"name": "sg", "filter": False},
    {"name": "hsg", "filter": None},
    {"name": "monte_carlo", "samples": 20, "chunk": 7},
]


@pytest.mark.parametrize("method", METHODS)
def test_a_dataset_is_read_back_whole_and_reproduces_itself(tmp_path, method):
    result = solve(RICH | {"sobol": method["name"] == "hsg"}, method)
    first, again = tmp_path / "first.nc", tmp_path / "again.nc"
    hyperuq.save_result(result, first)
    assert hyperuq.open_result(first).identical(result)
    assert hyperuq_command("run", first, "-o", again) == 0
    assert (
        xarray.load_dataset(again)
        .assign_attrs(solve_seconds=result.solve_seconds)
        .identical(result)
    )
    assert json.loads(result.package_versions)["numpy"] == np.__version__


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]])
def test_a_dataset_follows_the_cf_conventions_and_plots_itself(tmp_path, method):
    result = solve(RICH | {"sobol": method["name"] == "hsg", "estimate_error": True}, method)
    hyperuq.save_result(result, tmp_path / "a.nc")
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    labels = ["check_coordinate_variables_strict_monotonicity"]  # it cannot subtract text
    passed, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "a.nc"), ["cf:1.11"], 0, "strict", labels, output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()
    matplotlib.use("agg")
    assert "mean of u" in result.u_mean.isel(time=-1).plot()[0].axes.get_ylabel()
    assert result.u_std.plot().get_array().shape == (2, 12)


def test_format_version_1_opens_whole_and_runs_again():
    old = hyperuq.open_result(VERSION_1)
    assert old.format_version == 1 and old.identical(xarray.load_dataset(VERSION_1))
    # Its writer cut a step short at each output time, so only the first of them can be the same.
    again, names = (
        hyperuq.solve(hyperuq.load_problem(VERSION_1)),
        ["density_coefficients", "pressure_std"],
    )
    assert {name for name in again.variables if "speed" not in name} == set(old.variables)
    xarray.testing.assert_allclose(again[names].isel(time=0), old[names].isel(time=0), atol=1e-10)


def test_format_version_2_opens_whole_and_runs_again():
    path = VERSION_1.with_name("format_2.nc")
    old = hyperuq.open_result(path)
    assert old.format_version == 2 and old.identical(xarray.load_dataset(path))
    again = solve(path)  # a river on 8 cells, whose numbers move with the treatment of its bed
    again = again.sel(field=old.field)  # without the speed
    assert all(again[name].sizes == old[name].sizes for name in old.variables)
    for field in old.field.values:
        for statistic in ("mean", "std"):
            stated = old.error_estimate.sel(field=field, statistic=statistic).sum()
            assert relative_error(again, old, field, statistic) < 0.5 * stated


def test_format_version_3_opens_whole_and_runs_again():
    path = VERSION_1.with_name("format_3.nc")
    old = hyperuq.open_result(path)
    assert old.format_version == 3 and old.identical(xarray.load_dataset(path, decode_times=False))
    again = solve(path)
    assert all(again[name].sizes == old[name].sizes for name in old.variables)
    assert old.solid.any() and again.solid.equals(old.solid)
    for name in ("depth_mean", "depth_gauge_mean", "crest_mean"):
        assert abs(again[name] - old[name]).mean() < old[f"{name}_error"].mean()


def test_a_newer_format_gets_a_clear_message(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 99
    with pytest.raises(hyperuq.InputError, match=r"format version 99.*upgrade hyperuq"):
        hyperuq.open_result(path)


def test_a_result_that_another_process_has_open_is_replaced(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    code = "import sys, netCDF4; f = netCDF4.Dataset(sys.argv[1]); print(flush=True); input()"
    code += "; print(len(f['x'][:]))"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as reader:
        reader.stdout.readline()
        hyperuq.save_result(solve(RICH, "hsg", cells=30), path)
        assert int(reader.communicate("\n")[0]) == hyperuq.open_result(VERSION_1).sizes["x"]
    assert hyperuq.open_result(path).sizes["x"] == 30


def test_compare_averages_a_finer_reference():
    def line(cells, slope):
        problem = RICH | {"domain": [0, 2], "initial": {"u": f"{slope}*x"}, "final_time": 1e-12}
        return solve(problem | {"output_times": []}, "collocation", scheme="rusanov", cells=cells)

    for cells in (40, 2001):
        found = hyperuq.compare(line(4, 1), line(cells, 2)).loc["u"]
        assert found.tolist() == pytest.approx([2, 1.75, 0, 0], abs=1e-5)
    with pytest.raises(hyperuq.InputError, match="domain"):
        hyperuq.compare(line(4, 1), solve(RICH, "hsg"))
