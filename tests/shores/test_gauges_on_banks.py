"""A gauge reads the water above the ground at its own place, or else that ground."""

import numpy as np
import pytest
from problems import XI, solve

TWO = {"name": "collocation", "nodes": 2}
PLACES = np.random.default_rng(1).uniform(0, 100, (2, 300))
BEDS = {
    "x/10": lambda x, y: x / 10,
    "abs(x - 47)/2": lambda x, y: abs(x - 47) / 2,
    "(x - 52)^2/100": lambda x, y: (x - 52) ** 2 / 100,
    "abs(y - 30 - 0.4*x)/2 + x/50": lambda x, y: abs(y - 30 - 0.4 * x) / 2 + x / 50,
    "((x - 50)^2 + (y - 45)^2)/200": lambda x, y: ((x - 50) ** 2 + (y - 45) ** 2) / 200,
}


def site(bed, initial, final_time=1, **keys):
    problem = {"model": {"name": "shallow_water", "bed": bed, "manning": 0.03}, "uncertain": XI}
    problem |= {"domain": [0, 100], "initial": initial | {"velocity": 0}, "final_time": final_time}
    places = PLACES[0]
    if "y" in bed:
        problem["domain"], places = {"x": [0, 100], "y": [0, 100]}, PLACES.T
        problem["initial"] = initial | {"velocity_x": 0, "velocity_y": 0}
    gauges = {f"g{i}": place.tolist() for i, place in enumerate(places)}
    return problem | {"gauges": gauges, "gauge_interval": final_time / 4} | keys


@pytest.mark.parametrize("cells", [11, 16, 50])
@pytest.mark.parametrize("film", [0, 1e-4])
@pytest.mark.parametrize("bed", BEDS)
def test_gauges_around_a_level_lake(bed, film, cells):
    problem = site(bed, {"surface": f"maximum(4.95, bed + {film})" if film else 4.95}, 1e-6)
    if film:  # at the cells' centres, so that a cell on the shore has the lake's level too
        problem["scheme"] = {"initial_data": "points"}
    result, ground = solve(problem, TWO, cells=cells), BEDS[bed](*PLACES)
    # Beyond the outermost centres, a gauge has no cell on one side.
    inner = (abs(PLACES - 50) < 45).all(axis=0)
    level = np.maximum(ground, 4.95)[inner]
    np.testing.assert_allclose(result.surface_gauge_peak_mean[inner], level, atol=film + 1e-7)
    depth = result.depth_gauge_mean[:, -1]
    np.testing.assert_allclose(depth[ground > 4.95], film, atol=1e-7)


@pytest.mark.parametrize("bed", BEDS)
@pytest.mark.parametrize("depth", [0, 1e-4])
def test_dry_land_and_a_film_follow_the_ground(bed, depth):
    result = solve(site(bed, {"depth": depth}, 1e-6), TWO, cells=11)
    np.testing.assert_allclose(result.depth_gauge_mean, depth, atol=1e-9)
    np.testing.assert_allclose(
        result.surface_gauge_peak_mean, BEDS[bed](*PLACES) + depth, atol=1e-9
    )


def test_the_peak_of_water_that_climbs_a_bank():
    rising = "4 + (0.95 + 0.03*xi) * (1 - cos(pi * minimum(t / 3000, 1))) / 2"
    keys = {"boundary": {"left": {"surface": rising}, "right": "outflow"}}
    keys |= {"gauges": {"low": 48.3, "bank": 49.1, "dry": 50.2}, "exceedance": {"surface": 5}}
    keys["quantities"] = {"top": {"of": "surface", "at": 49.15, "over_time": "max"}}
    result = solve(site("x/10", {"surface": 4}, 3500, **keys), TWO, cells=50)
    np.testing.assert_allclose(result.surface_gauge_mean[:, 0], [4.83, 4.91, 5.02])
    np.testing.assert_allclose(result.surface_gauge_peak_mean, [4.95, 4.95, 5.02], atol=5e-4)
    assert float(result.top_mean) == pytest.approx(4.95, abs=5e-4)
    assert float(result.top_std) == pytest.approx(0.03 / np.sqrt(3), rel=0.01)
    assert result.surface_gauge_peak_exceedance.max() == 0


def test_a_front_that_runs_downhill_has_its_normal_depth_above_the_ground():
    keys = {"boundary": {"left": {"discharge": 0.01}, "right": "outflow"}}
    result = solve(site("-x/5", {"depth": 0}, 600, **keys), TWO, cells=20)
    normal, inner = (0.01 * 0.03 / 0.2**0.5) ** 0.6, PLACES[0] > 10
    above = result.surface_gauge_peak_mean + PLACES[0] / 5
    np.testing.assert_allclose(above[inner], normal, rtol=0.05)
    np.testing.assert_allclose(result.discharge_gauge_mean[:, -1], 0.01, rtol=1e-3)
