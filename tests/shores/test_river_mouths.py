"""An `incoming` boundary with no wave leaves a steady river as it is."""

import numpy as np
import pytest
from problems import XI, solve
from scipy.integrate import solve_ivp

TWO = {"name": "collocation", "nodes": 2}
CALM = {"incoming": 0}


def river(bed, initial, boundary, final_time=3000, manning=0.03, **keys):
    model = {"name": "shallow_water", "bed": bed, "manning": manning}
    problem = {"model": model, "domain": [0, 2000], "final_time": final_time, "uncertain": XI}
    return problem | {"initial": initial, "boundary": boundary, "peaks": ["depth"]} | keys


@pytest.mark.parametrize("slope", [0.001, 0.02], ids=["subcritical", "supercritical"])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("source", ["discharge", "incoming"])
def test_uniform_flow_stays(slope, way, source):
    initial = {"depth": 1, "discharge": f"{way * slope**0.5} / (0.03 + 0.003*xi)"}
    inlet = CALM if source == "incoming" else {"discharge": initial["discharge"]}
    ends = dict(zip(("left", "right")[::way], (inlet, CALM), strict=True))
    result = solve(
        river(f"{-way * slope}*x", initial, ends, 1000, "0.03 + 0.003*xi"), TWO, cells=100
    )
    np.testing.assert_allclose(result.depth_mean, 1, atol=1e-6)


@pytest.mark.parametrize("slopes", [(1, 0), (-1, 0), (0, 1), (0, -1), (0.6, -0.8)], ids=str)
def test_uniform_flow_stays_in_two_dimensions(slopes):
    (x, y), flow = slopes, 0.001**0.5 / 0.03
    initial = {"depth": 1, "discharge_x": x * flow, "discharge_y": y * flow}
    sides = dict.fromkeys(("left", "right", "bottom", "top"), CALM)
    domain = {"x": [0, 400], "y": [0, 300]}
    problem = river(f"-0.001*({x}*x + {y}*y)", initial, sides, 1000, domain=domain)
    np.testing.assert_allclose(solve(problem, TWO, cells=20).depth_mean, 1, atol=1e-3)


@pytest.mark.parametrize(("slope", "mouth"), [(1e-3, 1.3), (1e-3, 3), (1e-3, 0.85), (0, 1.5)])
@pytest.mark.parametrize("inlet", [{"discharge": 1}, CALM], ids=str)
def test_a_backwater_curve_stays(slope, mouth, inlet):
    def rise(x, h):  # gradually varied flow
        return (slope - 0.03**2 / h ** (10 / 3)) / (1 - 1 / (9.81 * h**3))

    curve = solve_ivp(rise, (2000, 0), [mouth], dense_output=True, rtol=1e-9).sol
    x = np.linspace(0, 2000, 401)
    data = {"profile": {"file": "profile", "at": x.tolist(), "values": curve(x)[0].tolist()}}
    initial, ends = {"depth": "profile(x)", "discharge": 1}, {"left": inlet, "right": CALM}
    result = solve(river(f"-{slope}*x", initial, ends, 6000, data=data), TWO, cells=200)
    np.testing.assert_allclose(result.depth_mean[0], curve(result.x)[0], atol=0.01)


def test_a_river_that_starts_dry_finds_its_normal_depth():
    ends = {"left": {"discharge": 0.001**0.5 / 0.03}, "right": CALM}
    result = solve(river("-0.001*x", {"depth": 0, "velocity": 0}, ends, 2e4), TWO, cells=100)
    np.testing.assert_allclose(result.depth_mean, 1, atol=1e-3)


def test_a_small_wave_rides_on_the_river():
    """It runs upstream at c - v, and friction damps it as the linearised equations say."""
    flow, wave = 1e-4**0.5 / 0.03, {"incoming": "0.01 * exp(-((t - 60)/15)^2)"}
    ends = {"left": {"discharge": flow}, "right": wave}
    problem = river("-1e-4*x", {"depth": 1, "discharge": flow}, ends, 200, gauges={"a": 1800})
    rise, c = solve(problem, TWO, cells=1000).depth_gauge_mean[0] - 1, 9.81**0.5
    travel, damping = 200 / (c - flow), 9.81e-4 / flow * (1 + 2 / 3 * flow / c)
    assert float(rise.idxmax()) == pytest.approx(60 + travel, abs=2)
    assert float(rise.max()) == pytest.approx(0.01 * np.exp(-damping * travel), rel=0.03)


@pytest.mark.parametrize("flow", [0, 1])
def test_the_sea_keeps_its_level_over_a_slope(flow):
    ends = {"left": {"discharge": flow}, "right": {"incoming": "0.1 * exp(-((t - 900)/200)^2)"}}
    problem = river("-2 - 0.001*x", {"surface": 0, "discharge": flow}, ends, 1e4)
    assert abs(solve(problem, TWO, cells=100).surface_mean[0, -1]) < 2e-3


def test_a_current_that_nothing_drives_dies_down():
    problem = river("0*x", {"depth": 1, "discharge": 1}, {"left": CALM, "right": CALM}, 200)
    result = solve(problem, TWO, cells=100)
    np.testing.assert_allclose(result.discharge_mean, 1 / (1 + 9.81 * 0.03**2 * 200), rtol=5e-3)
