"""A site's dataset in other programs, and its maps."""

import csv
import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from commands import hyperuq_command
from problems import solve
from sites import EAST, NORTH, UTM, ground, lake, raster

import hyperuq
from hyperuq.io.plotting import fonts
from hyperuq.io.plotting.animation import animate

GAUGES = {f"µ{i}": [EAST + 1 + i, NORTH + 3] for i in range(10)} | {"=水位$": [EAST + 5, NORTH + 9]}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    problem = lake(raster(folder / "a.tif"), walls=f"x < {EAST + 6} and y > {NORTH + 20}")
    problem |= {"start_time": "2007-06-08 16:00+10:00", "final_time": "2007-06-08 16:00:02"}
    problem |= {"gauges": GAUGES, "gauge_interval": 1, "estimate_error": True, "output_times": 1}
    problem |= {"uncertain": {"µ": "uniform"}, "peaks": "depth", "exceedance": {"depth": [0.5, 1]}}
    problem["initial"]["surface"] = "1.5 + 0.1*µ"
    problem["quantities"] = {"Δ": {"of": "depth", "over_space": "integral", "over_time": "last"}}
    hyperuq.save_result(solve(problem), folder / "a.nc")
    return folder / "a.nc"


def test_the_dataset_has_dates_units_and_places_and_no_nan(path):
    with xarray.open_dataset(path) as result:
        assert result.time[-1] == result.gauge_time[-1] == np.datetime64("2007-06-08T06:00:02")
        names = ("depth_std", "discharge_x_mean_error", "speed_mean", "Δ_mean", "depth_exceedance")
        assert [result[name].units for name in names] == ["m", "m2 s-1", "m s-1", "m3", "1"]
        np.testing.assert_array_equal(np.c_[result.gauge_x, result.gauge_y], [*GAUGES.values()])
        assert (result.depth_mean.isnull() == result.solid).all()
        assert int(result.solid.sum()) == 15
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        assert all(np.isfinite(v[...]).all() for v in file.variables.values() if v.dtype == float)


def test_a_dataset_is_saved_compared_and_run_again_alone(path, tmp_path):
    result = hyperuq.open_result(path)
    hyperuq.save_result(result, tmp_path / "b.nc")
    xarray.testing.assert_identical(hyperuq.open_result(tmp_path / "b.nc"), result)
    problem = hyperuq.load_problem(tmp_path / "b.nc", {"estimate_error": False})
    xarray.testing.assert_equal(solve(problem).depth_std, result.depth_std)
    errors = hyperuq.compare(solve(problem, cells=8), result)
    assert 0 < errors.loc["depth", "mean_linf"] < 0.1


def test_gdal_puts_a_map_in_its_place(path, tmp_path):
    names = ["bed_mean", "depth_peak_exceedance"]
    assert hyperuq_command("export", path, *names, "-o", tmp_path / "a.tif") == 0
    for name in (f"netcdf:{path}:bed_mean", tmp_path / "a.tif"):
        with rasterio.open(name) as file:
            assert (file.crs, *file.bounds) == (UTM, EAST, NORTH, EAST + 40, NORTH + 30)
            places = [(EAST + 31, NORTH + 7), (EAST + 1, NORTH + 29)]
            inside, wall = (one[0] for one in file.sample(places))
            assert (inside, wall) == (pytest.approx(ground(*places[0])), file.nodata)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions[2] == "depth_peak_exceedance depth_threshold=1.0"


def test_series_and_numbers_as_csv(path, tmp_path, capsys):
    def rows(*names):
        assert hyperuq_command("export", path, *names, "-o", tmp_path / "a.csv") == 0
        return list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines()))

    last = rows("surface_gauge_mean")[-1]
    assert last["date"] == "2007-06-08 16:00:02+10:00"
    assert float(last["surface_gauge_mean gauge==水位$"]) == pytest.approx(1.5)
    assert "surface_gauge_mean_error gauge=µ3" in last
    volume, *peaks = rows("Δ_mean", "surface_gauge_peak_std")
    assert float(volume["numerical error"]) == hyperuq.open_result(path)["Δ_mean_error"]
    assert [float(one["value"]) for one in peaks] == pytest.approx([0.1 / np.sqrt(3)] * 11)
    for names, file, cause in (
        (["depth_mean"], "b.csv", "is a map"),
        (["Δ_mean"], "b.tif", "not a map"),
        (["Δ_mean", "depth_gauge_mean"], "b.csv", "one table"),
        (["depht_mean"], "b.tif", "did you mean 'depth_mean'"),
    ):
        assert hyperuq_command("export", path, *names, "-o", tmp_path / file) == 2
        assert cause in capsys.readouterr().err
    assert [one.name for one in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.filterwarnings("ignore:no installed font")
def test_a_map_has_water_on_terrain_and_every_gauge(path, tmp_path):
    result = hyperuq.open_result(path)
    figure = hyperuq.plot(result)
    water, terrain, walls = (one.get_array() for one in figure.axes[0].images)
    np.testing.assert_array_equal(water.mask, ~(result.depth_mean[-1] > 0))
    np.testing.assert_array_equal(~walls.mask, result.solid)
    assert not np.ma.is_masked(terrain)
    assert figure.axes[0].get_xlabel() == "$x$ (m)"
    assert {axes.get_title() for axes in figure.axes} >= {*map(fonts.plain, GAUGES)}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure.savefig(tmp_path / "a.pdf")
    assert "382020" in [text.get_text() for text in figure.axes[0].get_xticklabels()]


def test_a_letter_that_no_font_has_is_spelt_out():
    with pytest.warns(UserWarning, match="no installed font"):
        assert fonts.plain("Δ\U0010fff0$") == r"Δ<U+10FFF0>\$"


@pytest.mark.parametrize("cut", [None, (0.1, 0.2, 0.9, 0.2), (0.52, 0.1, 0.58, 0.1), "line"])
def test_every_kind_of_panel_can_be_drawn_with_walls(tmp_path, cut):
    problem = {"model": {"name": "shallow_water", "bed": "x", "manning": 0.03}, "final_time": 0.2}
    problem |= {"domain": {"x": [0, 1], "y": [0, 0.5]}, "walls": "0.4 < x < 0.7", "sobol": True}
    problem |= {"uncertain": {"xi": "uniform"}, "output_times": 0.1, "exceedance": {"depth": 0.1}}
    problem["initial"] = {"surface": "0.9 + 0.01*xi*x", "velocity_x": 0, "velocity_y": 0}
    if cut == "line":
        problem |= {"domain": [0, 1], "initial": {"surface": "0.9 + 0.01*xi*x", "velocity": 0}}
    result = solve(problem, {"name": "hsg", "order": 2, "record_theta": True}, cells=10)
    cut = None if cut == "line" else cut
    assert len(hyperuq.plot(result, cut=cut).axes) > 4
    animate(result, output=tmp_path / "a.gif", cut=cut)
    assert (tmp_path / "a.gif").stat().st_size


def test_the_sampled_mean_of_an_uncertain_bed_has_its_error():
    problem = {"model": {"name": "shallow_water", "bed": "0.2*x*xi^2"}, "domain": [0, 1]}
    problem |= {"uncertain": {"xi": "uniform"}, "initial": {"surface": 1, "velocity": 0}}
    problem |= {"method": {"name": "monte_carlo", "samples": 20}, "scheme": {"cells": 32}}
    result = hyperuq.solve(problem | {"final_time": 0.01, "estimate_error": True})
    ratio = result.bed_mean_error / abs(result.bed_mean - 0.2 * result.x / 3)
    assert ((ratio > 0.5) & (ratio < 4)).all()
