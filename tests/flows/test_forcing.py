"""Inflows, rain, incoming waves, and parameters that vary in time."""

import numpy as np
import pytest
from problems import ROOT, XI, solve

import hyperuq

NODES, HSG = {"name": "collocation", "nodes": 3}, {"name": "hsg", "order": 2}
BASIN = {
    "model": {"name": "shallow_water", "bed": "0.02*x + 0.01*y", "manning": 0.03},
    "domain": {"x": [0, 10], "y": [0, 6]},
    "boundary": "reflecting",
    "final_time": 20,
    "uncertain": XI,
    "initial": {"depth": 0, "velocity_x": 0, "velocity_y": 0},
}
LINE = {"domain": [0, 10], "initial": {"depth": 0, "velocity": 0}}


def volume(result, statistic="mean"):
    size = np.prod([float(result[x][1] - result[x][0]) for x in "xy" if x in result.dims])
    return float(result[f"depth_{statistic}"][-1].sum()) * size


@pytest.mark.parametrize("cells", [7, 23])
@pytest.mark.parametrize(
    "where", ["(x - 3)^2 + (y - 2)^2 < 1", "abs(x - 3.01) < 1e-3 and abs(y - 2) < 1e-3", "x > 4"]
)
def test_an_inflow_delivers_its_volume_on_any_grid(cells, where):
    inflows = {"creek": {"flow": "(1 + 0.5*xi) * maximum(0, 1 - abs(t - 7)/0.3)", "where": where}}
    inflows["pipe"] = {"flow": 0.05, "where": "x < 1"}
    problem = BASIN | {"inflows": inflows, "walls": "3.5 < x < 6 and y < 3"}
    problem["quantities"] = {"held": {"of": "depth", "over_space": "integral", "over_time": "last"}}
    result = solve(problem, NODES, cells=cells)
    assert volume(result) == pytest.approx(1.3, rel=1e-6)
    assert float(result.held_std) == pytest.approx(0.15 / np.sqrt(3), rel=1e-6)


@pytest.mark.parametrize("method", [NODES, HSG])
@pytest.mark.parametrize("keys", [{}, LINE])
def test_rain_brings_its_volume_to_round_off(method, keys):
    model = BASIN["model"] | {"bed": "0.02*x", "rain": "(1 + 0.2*xi) * 1e-4 * t * (x < 4.3)"}
    result = solve(BASIN | keys | {"model": model}, method, cells=12)
    assert volume(result) == pytest.approx(1e-4 * 200 * 4.3 * (1 if keys else 6), rel=1e-7)
    steady = solve(BASIN | keys | {"model": model | {"rain": 1e-3}}, method, cells=12)
    assert volume(steady) == pytest.approx(0.2 * (1 if keys else 6), rel=1e-13)


def test_a_loss_stops_at_dry_ground():
    keys = {"model": {"name": "shallow_water", "rain": -0.01}, "output_times": 5}
    result = solve(BASIN | LINE | keys | {"initial": {"depth": 0.1, "velocity": 0}}, NODES, cells=8)
    np.testing.assert_allclose(result.depth_mean, [[0.05] * 8, [0] * 8], atol=1e-15)


@pytest.mark.parametrize("cells", [25, 200])
def test_rain_on_a_plane_follows_the_kinematic_wave(cells):
    changes = {"final_time": 1700, "uncertain.n.low": 0.0299, "uncertain.n.high": 0.0301}
    result = solve(hyperuq.load_problem(ROOT / "examples/rain.yaml", changes), NODES, cells=cells)
    rain, gauges = 50 / 3.6e6, result.isel(gauge_time=-1)
    np.testing.assert_allclose(gauges.discharge_gauge_mean, [50 * rain, 100 * rain], rtol=0.025)
    last = result.isel(time=-1, x=-1)
    assert float(last.discharge_mean) == pytest.approx(float(rain * last.x), rel=0.01)
    assert float(last.depth_mean) == pytest.approx(float(0.3 * rain * last.x) ** 0.6, rel=0.02)


@pytest.mark.parametrize("method", [NODES, HSG])
@pytest.mark.parametrize("start", [0, 2])
def test_a_source_that_varies_in_time(method, start):
    problem = {"model": {"name": "m1", "absorption": "(1 + 0.5*xi) * t"}, "domain": [0, 1]}
    problem |= {"start_time": start, "final_time": start + 0.5, "uncertain": XI}
    result = solve(problem | {"initial": {"density": 1, "flux": 0}}, method, scheme="muscl")
    depth = ((start + 0.5) ** 2 - start**2) / 2
    exact = np.exp(-depth) * np.sinh(depth / 2) / (depth / 2)
    np.testing.assert_allclose(result.density_mean, exact, rtol=1e-4)
    assert result.time.values.tolist() == [start + 0.5]


@pytest.mark.parametrize("side", ["left", "top"])
def test_an_incoming_wave_enters_whole_and_leaves_again(side):
    problem = BASIN | {"model": "shallow_water", "final_time": 12, "gauge_interval": 0.02}
    problem["boundary"] = {side: {"incoming": "(0.01 + 0.001*xi) * exp(-((t - 1.5)/0.4)^2)"}}
    if side == "left":
        problem |= {"domain": [0, 10], "initial": {"depth": 1, "velocity": 0}, "gauges": {"a": 3}}
        problem["boundary"]["right"] = "reflecting"
    else:
        problem |= {"domain": {"x": [0, 1], "y": [0, 10]}, "gauges": {"a": [0.5, 7]}}
        problem["initial"] = BASIN["initial"] | {"depth": 1}
        problem["boundary"] |= dict.fromkeys(("left", "right", "bottom"), "reflecting")
    result = solve(problem, NODES, cells=300 if side == "left" else [2, 300])
    level = result.depth_gauge_mean[0] - 1
    assert float(level.sel(gauge_time=slice(4)).max()) == pytest.approx(0.01, rel=0.01)
    assert float(level.sel(gauge_time=slice(6, 8)).max()) > 0.0095
    assert float(abs(level.sel(gauge_time=slice(8.3, None))).max()) < 0.002 * 0.01


def test_feet_give_the_flow_that_metres_do():
    def depth(metres, **keys):
        inflow = {"flow": 0.2 / metres**2, "where": f"x < {1 / metres}"}
        keys |= {"domain": [0, 10 / metres], "inflows": {"a": inflow}, "boundary": "outflow"}
        model = BASIN["model"] | {"bed": "-0.02*x"}
        keys["quantities"] = {"n": {"of": "manning", "at": 1, "over_time": "max"}}
        result = solve(BASIN | LINE | keys | {"model": model}, NODES, cells=20)
        assert float(result.n_mean) == pytest.approx(0.03)
        return result.depth_mean

    metres, feet = depth(1), depth(0.3048, units="feet")
    np.testing.assert_allclose(feet * 0.3048, metres, rtol=1e-6)
    assert (metres.units, feet.units, feet.x.units) == ("m", "ft", "ft")


def test_a_later_start_shifts_every_time():
    def run(start):
        keys = {"start_time": start, "final_time": start + 20, "output_times": start + 5}
        keys["boundary"] = {"left": {"discharge": f"0.01 * (t - {start})"}}
        keys["quantities"] = {"wet": {"of": "depth > 0.01", "at": 5, "over_time": "first"}}
        keys["quantities"]["clock"] = {"of": "t", "at": 5, "over_time": "last"}
        model = BASIN["model"] | {"bed": "-0.02*x"}
        return solve(BASIN | LINE | keys | {"model": model, "gauges": {"a": 5}}, NODES, cells=20)

    usual, early = run(0), run(-100)
    np.testing.assert_allclose(early.depth_mean, usual.depth_mean, atol=1e-9)
    for name in ("time", "gauge_time", "wet_mean", "clock_mean"):
        np.testing.assert_allclose(early[name], usual[name] - 100, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"inflows.a": {"flow": 1, "where": "x > 20"}}, r"inflows\.a\.where: holds nowhere"),
        ({"inflows.a": {"flow": 1, "where": "x > 9"}, "walls": "x > 8"}, "but within walls"),
        ({"inflows.a": {"flow": "x", "where": "x > 2"}}, "cannot vary in space"),
        ({"inflows.a": {"flow": 1, "where": "x > xi"}}, "cannot depend on an input"),
        ({"inflows.a": {"flow": "log(t - 1)", "where": 1}}, "not finite"),
        ({"model.bed": "x * t"}, "bed: cannot vary in time"),
        ({"model.gravity": "9 + t"}, "gravity: cannot vary in time"),
        ({"model.manning": "0.1 - t"}, "manning: its formula"),
        ({"boundary.left": {"incoming": 1, "depth": 1}}, "anything else"),
        ({"start_time": 30}, "final_time: should be greater than 30"),
        ({"final_time": "2007-06-08"}, "start_time must be one too"),
        ({"units": "miles"}, "'metres' or 'feet'"),
    ],
)
def test_what_cannot_be_posed_is_refused(changes, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        hyperuq.load_problem(BASIN, changes)


@pytest.mark.parametrize(
    ("method", "boundary"),
    [(HSG, "periodic"), (NODES, {"right": {"discharge_x": "-0.01*(y > 5)"}})],
)
def test_skipping_dry_land_changes_nothing(method, boundary):
    """The faintest rain leaves no cell to skip."""
    initial = BASIN["initial"] | {"depth": "(0.3 + 0.03*xi) * (x < 1 and 2 < y < 3)"}
    problem = BASIN | {"initial": initial, "boundary": boundary, "final_time": 1.5}
    problem["inflows"] = {"spring": {"flow": "0.01 * (t > 1)", "where": "abs(x - 6) + y < 0.3"}}
    skipping, whole = (
        solve(problem | {"model": BASIN["model"] | {"rain": rain}}, method, cells=70).depth_mean
        for rain in (0, 1e-30)
    )
    assert float((skipping == 0).mean()) > 0.3 > float((whole == 0).mean())
    np.testing.assert_allclose(skipping, whole, atol=1e-9)
