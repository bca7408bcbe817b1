"""Pages and maps of a site with many gauges, dry land and an outside."""

from itertools import combinations

import numpy as np
import pytest
import rasterio
from commands import hyperuq_command
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from problems import solve
from sites import EAST, NORTH, X, Y, ground, lake, raster

import hyperuq

OUTSIDE = (X > EAST + 30) & (Y < NORTH + 10)


@pytest.fixture(scope="module")
def flood(tmp_path_factory):
    file = raster(tmp_path_factory.mktemp("site") / "a.tif", np.where(OUTSIDE, -9999, ground(X, Y)))
    gauges = {f"bridge {i}": [EAST + 8 + i, NORTH + 14 + i % 3] for i in range(17)}
    arrival = {"of": "depth > 0.05", "over_time": "first"}
    quantities = {"arrival": arrival, "at_top": arrival | {"at": [EAST + 38, NORTH + 28]}}
    problem = lake(file, gauges=gauges, peaks="depth", quantities=quantities, estimate_error=True)
    walls = f"abs(x - {EAST + 6}) < 2 and abs(y - {NORTH + 6}) < 2"
    problem["initial"]["surface"] = "1.5 + 0.4*xi"
    return solve(problem | {"walls": walls})


def drawn(figure):
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def test_an_overview_is_one_page_with_a_large_map_and_legible_names(flood):
    drawn(figure := hyperuq.plot(flood))
    assert tuple(figure.get_size_inches()) <= (6.8, 9.21)
    assert figure.get_figheight() < 9.21 and sum(bool(axes.lines) for axes in figure.axes) == 17
    first = figure.axes[0]
    assert "peak" in first.get_title() and first.get_window_extent().width > 3.3 * figure.dpi
    boxes = [Text.get_window_extent(one) for one in first.texts if one.get_visible()]
    assert len(boxes) == 17 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert "depth_std" in figure.legends[0].get_title().get_text()


def test_one_map_shows_walls_dark_and_the_outside_blank(flood):
    pixels = drawn(figure := hyperuq.plot(flood, field="depth_peak"))
    (axes,) = figure.axes
    assert axes.get_window_extent().width > 5 * figure.dpi
    places = axes.transData.transform([(EAST + 6, NORTH + 6), (EAST + 36, NORTH + 4)]).astype(int)
    wall, outside = (pixels[j, i] for i, j in places)
    assert wall.max() < 100 and outside.min() == 255


def test_an_extent_and_a_size(flood, tmp_path):
    box = (EAST + 4, NORTH + 10, EAST + 12, NORTH + 20)
    figure = hyperuq.plot(flood, field="depth_peak_std", extent=box, size=(12.7, 10.16))
    (axes,) = figure.axes
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx(np.take(box, [0, 2, 1, 3]))
    assert tuple(figure.get_size_inches()) == pytest.approx((5, 4)) and len(axes.texts) == 5
    np.testing.assert_allclose(axes.images[0].get_array(), flood.depth_peak_std[5:10, 2:6])
    hyperuq.save_result(flood, path := tmp_path / "a.nc")
    for wrong in (["--extent", 0, 0, 9, 9], ["--size", 1200, 800], ["--field", "depth_peek"]):
        assert hyperuq_command("plot", path, "-o", tmp_path / "a.png", *wrong) == 2


def test_land_that_never_floods_has_no_arrival_time(flood, tmp_path):
    never = (flood.arrival_mean.fillna(2) > 2 - 1e-9).values
    assert 50 < never.sum() < 250
    image = hyperuq.plot(flood, field="arrival").axes[0].images[0]
    assert np.ma.getmaskarray(image.get_array())[never].all()
    hyperuq.save_result(flood, path := tmp_path / "a.nc")
    assert (
        hyperuq_command("export", path, "arrival_mean", "arrival_std", "-o", tmp_path / "a.tif")
        == 0
    )
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.read(masked=True).mask[:, ::-1] == never).all()
    assert hyperuq_command("export", path, "at_top_mean", "-o", tmp_path / "a.csv") == 0
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == "at_top_mean,,,s"


@pytest.mark.parametrize("cut", [None, (EAST + 1, NORTH + 15, EAST + 39, NORTH + 15)])
def test_no_band_reaches_below_a_depth_of_zero(flood, cut):
    assert (flood.depth_gauge_mean < flood.depth_gauge_std).any()
    panels = [axes for axes in hyperuq.plot(flood, field="depth", cut=cut).axes if axes.lines]
    paths = [path for axes in panels for band in axes.collections for path in band.get_paths()]
    of_bed = len(panels[2].collections) if cut else 0
    assert sum(path.vertices[:, 1].min() < 0 for path in paths) <= of_bed / 3
