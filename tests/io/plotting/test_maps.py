import numpy as np
import pytest
from commands import hyperuq_command
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageSequence
from planes import plane
from problems import ROOT

import hyperuq

LINE = ROOT / "tests/data/format_1.nc"


@pytest.fixture(autouse=True)
def in_folder_with_datasets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hyperuq.save_result(plane(), "one.nc")
    hyperuq.save_result(plane(times=(0.25, 0.5, 1.0)), "three.nc")


@pytest.mark.parametrize(("width", "height"), [(36, 3.6), (1, 4)])
def test_a_map_is_true_to_scale_and_the_right_way_up(width, height):
    def corner(t, y, x):
        return 1.0 * ((x < width / 2) & (y > height / 2))

    figure = hyperuq.plot(plane((4, 4), (0, width), (0, height), mean=corner))
    canvas, axes = FigureCanvasAgg(figure), figure.axes[0]
    canvas.draw()
    box, pixels = axes.get_window_extent(), np.asarray(canvas.buffer_rgba())[::-1]
    assert box.width / box.height == pytest.approx(width / height)
    for a, b in [(0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)]:
        red = pixels[int(box.y0 + b * box.height), int(box.x0 + a * box.width), 0]
        assert (red > 200) == (a < b)


def test_maps_share_scales_and_show_what_else_there_is():
    rich = plane(times=(0.5, 1.0)).assign_coords(u_threshold=[1.0])
    rich["u_exceedance"] = 1.0 * (rich.u_threshold < rich.u_mean)
    rich["theta"] = (("step", "y", "x"), np.multiply.outer([0.9, 0.2, 0.1], np.ones((5, 8))))
    rich["u_peak_mean"], rich["u_peak_std"] = rich.u_mean.max("time"), rich.u_std.max("time")
    rich["u_peak_exceedance"] = rich.u_exceedance.max("time")
    rich["u_sobol_total"] = rich.u_std.expand_dims(input=["a"])
    images = [axes.images[0] for axes in hyperuq.plot(rich, plane(times=(2.0,))).axes]
    assert images[2].get_clim() == images[3].get_clim() == (0, pytest.approx(0.75))
    further = [rich.u_peak_mean, rich.u_peak_std, rich.u_mean[-1] > 1, rich.u_peak_mean > 1]
    for image, values in zip(images[4:], [*further, rich.u_std[-1], rich.theta[1]], strict=True):
        assert np.array_equal(image.get_array(), values)


def test_a_cut_follows_its_line_on_any_grid():
    figure = hyperuq.plot(plane(), plane((31, 40)), cut=[(1.5, -0.75), (-0.9, 0.25)])
    assert len(figure.axes[0].lines) == 2 and figure.axes[0].get_xlim() == pytest.approx((0, 2.6))
    for mean, std in zip(figure.axes[0].lines, figure.axes[1].lines, strict=True):
        share = mean.get_xdata() / 2.6
        x, y = 1.5 - 2.4 * share, -0.75 + share
        assert mean.get_ydata() == pytest.approx(x + 3 * y)
        assert std.get_ydata() == pytest.approx((x + 2) / 10)


def test_a_cut_along_a_wall_gives_the_cells_at_the_wall():
    line = hyperuq.plot(plane(), cut=[(-2, 0.5), (2, 0.5)]).axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(plane().u_mean.values[-1, -1])


@pytest.mark.parametrize("cut", [[], ["--cut", -2, -1, 2, 0.5]])
def test_an_animation_keeps_its_scales(monkeypatch, cut):
    scales, grab = set(), FigureCanvasAgg.buffer_rgba

    def noting_the_scale(canvas):
        axes = canvas.figure.axes[1]
        scales.add(axes.get_ylim() if cut else axes.images[0].get_clim())
        return grab(canvas)

    monkeypatch.setattr(FigureCanvasAgg, "buffer_rgba", noting_the_scale)
    shrinking = plane(times=(0.25, 0.5, 1.0))
    shrinking["u_std"] /= shrinking.time**2
    hyperuq.save_result(shrinking, "three.nc")
    assert hyperuq_command("plot", "three.nc", "-o", "a.gif", *cut) == 0
    ((low, high),) = scales
    assert low <= 0.025 and high >= 1.5
    with Image.open("a.gif") as gif:
        frames = [np.asarray(one.convert("L"), float)[40:] for one in ImageSequence.Iterator(gif)]
    assert len(frames) == 3
    for half in np.array_split(np.abs(frames[0] - frames[2]) > 30, 2, axis=1):
        assert half.sum() > 300 and not half[-40:].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plot", "one.nc", "--cut", -3, 0, 1, 0], "(-3, 0) is outside the domain"),
        (["plot", "one.nc", "--cut", 0, 0, 1, "nan"], "outside the domain"),
        (["plot", "one.nc", "--cut", 1, 0, 1, 0], "no length"),
        (["plot", LINE, "--cut", 0, 0, 1, 0], "only a 2-D one"),
        (["plot", "one.nc", LINE], "1-D and 2-D"),
        (["plot", "one.nc", "-o", "a.gif"], "two or more output times"),
        (["plot", "three.nc", "one.nc", "-o", "a.gif"], "in common"),
        (["plot", "three.nc", "-o", "a.gif", "--time", 1], "drop --time"),
        (["plot", "three.nc", "-o", "a.gif", "--field", "v"], "unknown field"),
        (["compare", "one.nc", LINE], "it is 2-D, but the reference is 1-D"),
    ],
)
def test_nonsense_is_refused(tmp_path, capsys, arguments, message):
    assert hyperuq_command(*arguments) == 2
    assert message in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 2


def test_a_scale_suits_what_the_map_holds():
    def scale(mean):
        return hyperuq.plot(plane((40, 5), mean=mean)).axes[0].images[0].norm

    assert scale(lambda t, y, x: 10 ** (-2 * (x + 2))).inverse(0.5) < 1e-3  # a fading light
    assert scale(lambda t, y, x: 1.0 * (x > 1.5)).inverse(0.5) == 0.5  # a pond on dry land
    flood = plane(mean=lambda t, y, x: 1.0 * (x > 0)).rename(u_mean="depth_mean", u_std="depth_std")
    flood["surface_mean"] = 50 - 45 * flood.depth_mean + flood.y
    assert hyperuq.plot(flood).axes[2].images[0].get_clim()[1] < 6  # without the high ground
