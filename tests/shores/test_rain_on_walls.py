"""Rain on walls reaches the nearest open cell, and a run says what it leaves out."""

import numpy as np
import pytest
from problems import XI, solve, warnings_of
from sites import EAST, X, Y, ground, lake, raster

NODES, HSG = {"name": "collocation", "nodes": 3}, {"name": "hsg", "order": 2}
HELD = {"held": {"of": "depth", "over_space": "integral", "over_time": "last"}}


def yard(rain, walls="2.3 < x < 6.1 and 1.2 < y < 4.9", depth=0, **keys):
    """It is 10 long and 6 wide, and the rain lasts for 20."""
    problem = {"model": {"name": "shallow_water", "manning": 0.03, "rain": rain}, "walls": walls}
    problem |= {"domain": [0, 10], "initial": {"depth": depth, "velocity": 0}, "uncertain": XI}
    if "y" in walls:
        problem["domain"] = {"x": [0, 10], "y": [0, 6]}
        problem["initial"] = {"depth": depth, "velocity_x": 0, "velocity_y": 0}
    return problem | {"boundary": "reflecting", "final_time": 20, "quantities": HELD} | keys


@pytest.mark.parametrize("cells", [12, 35])
@pytest.mark.parametrize("walls", ["2.3 < x < 6.1 and 1.2 < y < 4.9", "2.3 < x < 4.6"])
@pytest.mark.parametrize(
    ("rain", "volume", "tolerance"),
    [
        ("1", 200, 1e-12),
        ("t * (x < 4.3)", 200 * 4.3, 1e-7),
        ("x^2 * (t < 3)", 1000, 1e-7),
        ("1 + sin(pi*(x - t)/5) * (t < 10)", 200, 1e-4),  # a storm that moves
    ],
)
def test_the_volume_is_the_formulas(rain, volume, tolerance, walls, cells):
    result = solve(yard(f"(1 + 0.2*xi) * 1e-4 * ({rain})", walls), NODES, cells=cells)
    volume *= 1e-4 * (6 if "y" in walls else 1)
    assert float(result.held_mean) == pytest.approx(volume, rel=tolerance)
    assert float(result.held_std) == pytest.approx(0.2 * volume / np.sqrt(3), rel=tolerance)
    assert "left out" not in warnings_of(result) and "walls" not in warnings_of(result)


def test_so_it_is_with_hsg_and_an_inflow():
    inflows = {"pipe": {"flow": 0.01, "where": "x < 1"}}
    result = solve(yard("(1 + 0.2*xi) * 1e-5 * x", inflows=inflows, quantities={}), HSG, cells=20)
    assert float(result.depth_mean.sum()) * 0.25 == pytest.approx(0.06 + 0.2, rel=1e-10)


def test_so_it_is_on_every_grid_of_an_error_estimate():
    result = solve(yard(1e-4, estimate_error=True), NODES, cells=20)
    assert abs(result.held_mean - 0.12) < result.held_mean_error < 1e-9


def test_a_roof_drains_to_its_nearer_side_and_its_ridge_to_both():
    result = solve(yard("1e-4 * (4 < x < 7)", "4 < x < 7"), NODES, cells=10)
    sides = [float(result.depth_mean[0, own].sum()) for own in (slice(4), slice(7, None))]
    assert sides == pytest.approx([3e-3, 3e-3])


def test_rain_stays_on_its_side_of_a_thin_wall():
    result = solve(yard("1e-4 * (x < 5.2)", "5.2 < x < 5.3"), NODES, cells=10)
    assert result.depth_mean[0, 5:].max() == 0 < result.depth_mean[0, 4]


@pytest.mark.parametrize(
    ("rain", "walls", "volume", "warning"),
    [
        (-1e-4, "x > 7", -0.014, "a loss of about 0.006 "),
        ("1e-4 + 0*sqrt(7 - x)", "x > 7", 0.014, "none falls on an area of 3"),
        ("gauged(x)", "x > 7", 0.014, "none falls on an area of 3"),
        (1e-4, "x > 3", 0.02, "70 % of the rain falls on walls"),
    ],
)
def test_a_run_says_what_it_makes_of_walls(rain, walls, volume, warning):
    data = {"gauged": {"file": "gauged", "at": [0, 7], "values": [1e-4, 1e-4]}}
    result = solve(yard(rain, walls, depth=0.1, data=data), NODES, cells=10)
    assert float(result.held_mean - 0.1 * result.depth_mean.count()) == pytest.approx(volume)
    assert warning in warnings_of(result)


def test_rain_outside_a_survey_is_left_out(tmp_path):
    terrain = raster(tmp_path / "a.tif", np.where(X > EAST + 30, -9999, ground(X, Y)), nodata=-9999)
    problem = lake(terrain, boundary="reflecting", quantities=HELD, walls=f"x < {EAST + 4}")
    problem["model"] |= {"rain": "1e-3 * t"}
    problem["initial"] = {"depth": 0, "velocity_x": 0, "velocity_y": 0}
    result = solve(problem)
    assert float(result.held_mean) == pytest.approx(2e-3 * 30 * 30)
    assert "left out: a volume of about 0.6 " in warnings_of(result)
