"""`outflow` over a bed, thin films, and dry land beside water."""

import numpy as np
import pytest
from hunt_sites import faults, site_of
from problems import ROOT, XI, solve

import hyperuq

TWO = {"name": "collocation", "nodes": 2}
HSG = {"name": "hsg", "order": 1, "nodes": 2}


def water(bed, initial, boundary, final_time, manning=0.03, domain=(0, 1000), **keys):
    """With a gauge and peaks, so that all share their kernels."""
    return {
        "model": {"name": "shallow_water", "bed": bed, "manning": manning},
        "domain": domain,
        "final_time": final_time,
        "uncertain": XI,
        "initial": initial,
        "boundary": boundary,
        "peaks": ["depth"],
        **keys,
    }


def fed(discharge):
    return {"left": {"discharge": discharge}, "right": "outflow"}


def normal_depth(discharge, slope, manning=0.03):
    return (discharge * manning / slope**0.5) ** 0.6


@pytest.mark.parametrize("method", [TWO, HSG], ids=str)
@pytest.mark.parametrize("bed", ["-5 + 2*sin(x/70)", "-1 - 0.004*x", "-2 + 1.5*sin(x*x)"])
@pytest.mark.parametrize("ripple", [0, 0.01])
def test_a_lake_keeps_its_level_between_open_boundaries(method, bed, ripple):
    initial = {"surface": f"{ripple}*exp(-((x - 500)/50)^2)", "velocity": 0}
    result = solve(water(bed, initial, "outflow", 2e4, peaks=[]), method, cells=50)
    assert abs(result.surface_mean).max() < 1e-12 + 1e-6 * ripple


@pytest.mark.parametrize("bed", ["0", "-1e-4*x"])
def test_a_bore_leaves(bed):
    initial = {"depth": "where(x < 500, 2, 0.7)", "velocity": 0}
    short, long = (
        solve(water(bed, initial, "outflow", 250, 0.001, (0, end), peaks=[]), TWO, cells=end // 10)
        for end in (1000, 3000)
    )
    gap = short.depth_mean.values[0, 50:] - long.depth_mean.values[0, 50:100]
    assert abs(gap).max() < 0.01


@pytest.mark.parametrize("mouth", ["maximum(x - 1950, 0)/500", "0.2*(x > 1970)", "-0.1*(x > 1980)"])
@pytest.mark.parametrize("start", [{"depth": 0}, {"depth": 1}, {"depth": 3}, {"surface": 2}])
def test_a_river_leaves_near_its_normal_depth(mouth, start):
    bed, initial = f"0.002*(2000 - x) + {mouth}", start | {"velocity": 0}
    result = solve(water(bed, initial, fed(1.5), 2e4, domain=(0, 2000)), TWO, cells=100)
    depth, normal = result.depth_mean.values[0], normal_depth(1.5, 0.002)
    np.testing.assert_allclose(depth[:50], normal, rtol=5e-3)
    assert 0.61 < depth[-1] < 1.02 * normal


@pytest.mark.parametrize("scheme", ["muscl", "rusanov"])
@pytest.mark.parametrize(("slope", "flow"), [(0.05, 0.01), (0.5, 1e-4), (0.002, 0.01)])
def test_a_thin_film_stays_uniform(scheme, slope, flow):
    depth = normal_depth(flow, slope)
    for start, overshoot in ((1, 1 + 1e-6), (0, 1.15)):
        initial = {"depth": start * depth, "discharge": start * flow}
        problem = water(f"-{slope}*x", initial, fed(flow), 3000 * depth / flow, peaks="velocity")
        result = solve(problem, TWO, scheme=scheme, cells=100)
        np.testing.assert_allclose(result.depth_mean, depth, rtol=1e-3)
        assert result.velocity_peak_mean[1:].max() < overshoot * flow / depth


def test_a_thin_film_is_not_dammed_where_the_slope_changes():
    initial = {"depth": 0, "velocity": 0}
    result = solve(water("-0.05*x + 0.3*sin(x/9)", initial, fed(1e-3), 2e4), TWO, cells=200)
    ratio = result.depth_mean / normal_depth(1e-3, 0.05 - np.cos(result.x / 9) / 30)
    assert ratio.min() > 0.9 and ratio.max() < 1.1


def plane(bed, initial, boundary, final_time):
    domain = {"x": [0, 1000], "y": [0, 400]}
    initial = {"velocity_x": 0, "velocity_y": 0} | initial
    return water(bed, initial, boundary, final_time, domain=domain)


def test_a_wave_runs_along_an_open_boundary():
    """Only the name y makes the boundaries remember the water beyond them."""
    ends, initial = {"left": {"discharge_x": 0}}, {"surface": "where(x < 400, 0.5, 0)"}
    copied, remembered = (
        solve(plane(f"-2 + 0.5*sin(x/90){y}", initial, ends, 100), TWO, cells=[50, 8]).depth_mean
        for y in ("", " + 0*y")
    )
    assert np.ptp(copied.values, axis=1).max() == 0
    assert abs(copied - remembered).mean() < 0.01 * 0.5


def test_a_ripple_leaves_a_2d_domain():
    ripple = {"surface": "0.01*exp(-((x - 500)^2 + (y - 200)^2)/2500)"}
    problem = plane("-5 + 2*sin(x/70)*cos(y/50)", ripple, {"left": {"surface": 0}}, 3000)
    assert abs(solve(problem, TWO, cells=[30, 12]).surface_mean).max() < 1e-6


def test_the_shores_of_a_flume_stay_sound():
    """Here a face on a bank runs dry in its half step."""
    changes = {"model.manning": 0.01 + 0.003 * 0.3399810435848563, "uncertain": {}}
    changes |= {"accuracy": None, "method": "collocation"}
    result = hyperuq.solve(hyperuq.load_problem(ROOT / "examples/building.yaml", changes))
    assert result.depth_gauge_mean.sel(gauge="G6")[-1] == pytest.approx(0.167, abs=0.01)


def quay(**keys):
    initial, bed = {"surface": "1 + 0.1*xi", "velocity": 0}, "where(x > 789, 5, 0)"
    return water(bed, initial, {"left": "reflecting", "right": "outflow"}, 10, **keys)


@pytest.mark.parametrize("method", ["collocation", {"name": "quasi_monte_carlo", "samples": 64}])
def test_dry_land_is_no_flood(method):
    gauges = {"beside": 779, "in_a_dry_cell": 788, "on_top": 790}
    problem = quay(gauges=gauges, peaks="surface", exceedance={"surface": [0.5, 1.05, 2]})
    result = solve(problem, method, cells=50)
    np.testing.assert_allclose(result.surface_gauge_mean[:2], 1, atol=2e-3)
    assert result.depth_gauge_mean[2].max() == 0
    np.testing.assert_allclose(result.surface_peak_mean, 1, atol=2e-3)
    for chances in (result.surface_exceedance[:, 0], result.surface_peak_exceedance):
        np.testing.assert_allclose(chances[:, 38], [1, 0.25, 0], atol=0.02)
        assert chances[:, 39:].max() == 0
    assert result.surface_gauge_exceedance[:, 2].max() == 0


def test_the_chance_that_a_shore_is_under_water():
    problem = quay(exceedance={"surface": 0})
    problem["model"]["bed"] = "0.0012*x"
    result = solve(problem, {"name": "collocation", "nodes": 4}, cells=50)
    expected = np.clip((1.1 - 0.0012 * result.x) / 0.2, 0, 1)
    np.testing.assert_allclose(result.surface_exceedance[0, 0], expected, atol=0.01)


def test_plots_leave_out_dry_land():
    result = solve(quay(gauges={"on_top": 900}, peaks="surface"), TWO, cells=50)
    drawn = [
        line.get_ydata()
        for axes in hyperuq.plot(result, field="surface").axes
        for line in axes.lines
    ]
    assert len(drawn) == 5
    assert np.ma.concatenate(drawn).max() == pytest.approx(1)


def _shares_kernels(site):
    ends = {type(side) if isinstance(side, dict) else side for side in site.sides}
    usual = site.scheme == "muscl" and "order" not in site.method and "manning" in site.parameters
    return usual and "outflow" in ends and (dict in ends or len(site.cells) == 1)


@pytest.mark.parametrize("seed", [seed for seed in range(200) if _shares_kernels(site_of(seed))])
def test_ordinary_sites(seed):
    assert not list(faults(seed))
