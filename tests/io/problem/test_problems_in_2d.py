"""A user's model in two dimensions, what is refused there, and what becomes of a result."""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from commands import hyperuq_command
from compliance_checker.runner import CheckSuite, ComplianceChecker
from problems import ROOT, XI, constant, solve
from sites import raster

import hyperuq

SQUARE = {"x": [0, 1], "y": [0, 1]}


@hyperuq.register_model("wind_drift", conserved=["u"])
class Drift(NamedTuple):
    wind_x: float = 1.0
    wind_y: float = 0.0

    def flux(self, u):
        return (self.wind_x * u[0],)

    def wave_speed(self, u):
        return abs(self.wind_x)

    def admissible(self, u):
        return abs(u[0]) < 1e300

    def turn(self, u):
        return u


# Upwinding is exact for this solution, but for the inflow, which is of first order.
PLANE = "(2 + xi) * (x - 2*t) * (1 - y - t)"
DRIFT = {
    "model": {"name": "wind_drift", "wind_x": 2, "wind_y": -1},
    "domain": {"x": [0, 2], "y": [0, 1]},
    "boundary": {"left": {"u": PLANE}, "top": {"u": PLANE}},
    "final_time": 0.25,
    "uncertain": XI,
    "initial": {"u": PLANE.replace("t", "0")},
    "scheme": {"name": "rusanov", "cells": [40, 40]},
    "method": {"name": "collocation", "nodes": 4},
    "output_times": [0.125],
    "gauges": {"mast": [1.43, 0.31]},
    "peaks": "u",
    "quantiles": [0.25],
    "exceedance": {"u": 1},
    "sobol": True,
}


def drifted(t, y, x):
    return (x - 2 * t) * (1 - y - t)


@pytest.fixture(scope="module")
def result():
    with patch("hyperuq.solver.running.free_updates", return_value=0):  # only the form matters here
        return solve(DRIFT | {"estimate_error": True})


def test_a_users_model_drifts_with_its_wind_and_its_inflow(result):
    exact = drifted(result.time, result.y, result.x).transpose("time", "y", "x")
    assert abs(result.u_mean - 2 * exact).max() < 0.03
    assert abs(result.u_std - abs(exact) / 3**0.5).max() < 0.01
    inside = result.assign(exact=exact).sel(x=slice(1, 2), y=slice(0, 0.5))  # beyond the inflow
    assert abs(inside.u_quantile - 1.5 * inside.exact).max() < 0.02
    assert abs(inside.u_exceedance - np.clip((3 - 1 / inside.exact) / 2, 0, 1)).max() < 0.02
    assert abs(inside.u_peak_mean - 2 * drifted(0, inside.y, inside.x)).max() < 1e-12
    assert abs(result.u_gauge_mean - 2 * drifted(result.gauge_time, 0.31, 1.43)).max() < 1e-3


@pytest.mark.filterwarnings("ignore")
def test_a_result_follows_the_cf_conventions_and_goes_through_the_commands(
    result, tmp_path, capsys
):
    file, coarse, report = tmp_path / "a.nc", tmp_path / "b.nc", tmp_path / "report.txt"
    hyperuq.save_result(result, file)
    hyperuq.save_result(solve(DRIFT, cells=[20, 10]), coarse)
    CheckSuite.load_all_available_checkers()
    labels = ["check_coordinate_variables_strict_monotonicity"]  # it cannot subtract text
    passed, crashed = ComplianceChecker.run_checker(
        str(file), ["cf:1.11"], 0, "strict", labels, output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()
    assert hyperuq_command("plot", file, "-o", tmp_path / "maps.svg") == 0
    assert "mast" in (tmp_path / "maps.svg").read_text()
    capsys.readouterr()
    assert hyperuq_command("compare", coarse, "-r", file) == 0
    header, row = map(str.split, capsys.readouterr().out.splitlines())
    gap = hyperuq.open_result(coarse).u_mean[-1].values
    gap = gap - result.u_mean[-1].coarsen(x=2, y=4).mean().values
    assert float(row[header.index("mean_l1")]) == pytest.approx(2 * abs(gap).mean(), rel=1e-3)


@hyperuq.register_model("cubic", conserved=["u"])
class Cubic(NamedTuple):
    """Its waves stand still at 0 and at 1, and have the speed 1/4 between."""

    def flux(self, u):
        return (u[0] ** 2 / 2 - u[0] ** 3 / 3,)

    def wave_speed(self, u):
        return abs(u[0] * (1 - u[0]))

    def admissible(self, u):
        return abs(u[0]) < 1e300

    def turn(self, u):
        return u


def test_the_time_step_heeds_the_waves_that_a_narrow_inlet_makes():
    inlet = {"left": {"u": "where(0.4 < y < 0.425, 1, 0)"}}
    problem = DRIFT | {"model": "cubic", "initial": {"u": 0}, "boundary": inlet}
    task = hyperuq.load_problem(problem).task().with_least_speed()
    assert task.grid.x.least_speed == pytest.approx(0.25)


def test_an_input_may_be_called_y_in_one_dimension():
    result = solve(constant({"y": XI["xi"]}, "3 + 2*y"), "collocation")
    assert result.u_std[-1].values == pytest.approx(2 / 3**0.5)


@pytest.mark.parametrize("file", sorted(ROOT.glob("docs/gallery/*.png")), ids=lambda one: one.stem)
def test_a_picture_of_the_gallery_links_to_a_valid_example(file, tmp_path):
    example = f"examples/{file.stem}.yaml"
    assert f"(gallery/{file.name})](../{example})" in (ROOT / "docs/gallery.md").read_text()
    made_up = {}
    if file.stem == "merewether":  # whose data are not part of the project
        terrain = raster(tmp_path / "a.tif", corner=(382_250, 6_354_680, 16, 28))
        (ring := tmp_path / "a.csv").write_text("382300,6354600\n382320,6354600\n382300,6354620")
        outline = {"polygons": str(ring)}
        made_up = {"data": {"terrain": terrain, "houses": outline, "road": outline}}
    assert hyperuq.load_problem(ROOT / example, made_up).uncertain


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "splitting"}, "dimension"),
        ({"method": "exact", "model": "burgers", "initial": {"u": 1}}, "dimension"),
        ({"method": {"name": "hsg", "wave_speed": "jacobian"}}, "two dimensions need"),
        (
            {"plugins": [str(ROOT / "examples/isothermal_gas.py")], "model": "isothermal_gas"},
            r"one-dimensional, as it does not define turn",
        ),
        ({"gauges": {"a": 0.5}}, r"gauges.a: expected \[x, y\]"),
        ({"gauges": {"a": [0.5, 2]}}, "outside the domain"),
        ({"boundary": {"top": "periodic"}}, "both bottom and top"),
        ({"scheme.cells": [4, 4, 4]}, "two for x and y"),
        ({"initial": {"density": 1, "flux": 0}}, "mean 'flux_x' or 'flux_y'"),
        ({"gauges": {"a": {"y": 2, "x": 0.5}}}, "2 is outside the domain"),
        ({"initial.flux_y": "where(y > 0.5, 0.9, 0)"}, r"y = 0\.5.* not admissible"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    initial = {"density": 1, "flux_x": 0.5, "flux_y": 0}
    problem = {"model": "m1", "domain": SQUARE, "final_time": 1, "initial": initial}
    with pytest.raises(hyperuq.InputError, match=message):
        hyperuq.load_problem(problem, changes)
