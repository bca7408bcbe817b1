"""Solid cells are reflecting boundaries, wherever they lie."""

import numpy as np
import pytest
from problems import ROOT, XI, solve, warnings_of

import hyperuq

GAS = {"density": "1 + (0.5 + 0.1*xi)*(x < 0.3)", "velocity_x": 0.2, "velocity_y": "0.3*x"}
GAS["pressure"] = "1 + (y < 0.2)"
WATER = {"surface": "0.5 + (0.2 + 0.05*xi)*(x < 0.3)", "velocity_x": 0, "velocity_y": "0.1*x"}
RIVER = {"name": "shallow_water", "bed": "0.6*x*y", "manning": 0.03}
BOX = {"boundary": "reflecting", "final_time": 0.4, "uncertain": XI}
BOX["domain"] = {"x": [0, 1], "y": [0, 0.5]}
NODES = {"name": "collocation", "nodes": 3}
HSG, IPM = {"name": "hsg", "order": 2}, {"name": "ipm", "order": 1}
POSTS = "(x - 0.5)^2 + (y - 0.25)^2 < 0.01 or abs(x - 0.8 - 0.2*y) < 0.004 and y < 0.4"


@pytest.mark.parametrize(
    ("model", "initial", "scheme", "method"),
    [
        ("euler", GAS, "muscl", NODES),
        ("euler", GAS, "lax_friedrichs", HSG),
        ("euler", GAS, "rusanov", IPM),
        (RIVER, WATER, "muscl", NODES),
        (RIVER, WATER, "muscl", HSG),
    ],
)
def test_a_room_within_walls_is_a_domain_with_reflecting_boundaries(model, initial, scheme, method):
    plain = BOX | {"model": model, "initial": initial}
    walled = plain | {"domain": {"x": [-0.25, 1.5], "y": [-0.25, 0.75]}, "boundary": "outflow"}
    walled["walls"] = "not (0 < x < 1 and 0 < y < 0.5)"
    keys = {"scheme": scheme, "initial_data": "points"}
    truth, found = solve(plain, method, cells=16, **keys), solve(walled, method, cells=28, **keys)
    assert int(found.solid.sum()) == 28 * 16 - 16 * 8
    for name in (name for name in truth if name.endswith(("_mean", "_std"))):
        np.testing.assert_allclose(found[name][..., 4:12, 4:20], truth[name], atol=1e-8)
        assert (found[name].isnull() == found.solid).all()


@pytest.mark.parametrize("rows", [13, 18, 23])
def test_a_wide_wall_across_the_domain_leaves_both_rooms_alone(rows):
    """It fills whole bundles of grid lines, of which nothing is to be copied back."""
    problem = BOX | {"model": "euler", "initial": GAS, "walls": "0.25 < x < 0.75"}
    problem |= {"domain": {"x": [0, 1], "y": [0, rows / 40]}, "output_times": 0}
    density = solve(problem, NODES, scheme="muscl", cells=40).density_mean
    assert density.sizes["y"] == rows
    for room in (density[..., :10], density[..., 30:]):
        np.testing.assert_allclose(*room.sum(["x", "y"]), rtol=1e-13)


@pytest.mark.parametrize("method", [NODES, HSG, {"name": "monte_carlo", "samples": 4}])
@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_walls_keep_mass_and_energy_on_any_number_of_threads(method, boundary):
    problem = BOX | {"model": "euler", "initial": GAS, "walls": POSTS, "output_times": 0}
    problem["boundary"] = boundary
    one, two = (solve(problem, method, threads, scheme="muscl", cells=30) for threads in (1, 2))
    for name in ("density_mean", "energy_mean"):
        first, last = one[name].sum(["x", "y"])
        assert float(last) == pytest.approx(float(first), rel=1e-13)
        np.testing.assert_array_equal(one[name], two[name])


@pytest.mark.parametrize("method", [NODES, HSG])
def test_a_lake_among_walls_stays_at_rest(method):
    lake = {"surface": "0.4 + 0.05*xi", "velocity_x": 0, "velocity_y": 0}
    problem = BOX | {"model": RIVER, "initial": lake, "walls": POSTS, "boundary": "outflow"}
    assert float(solve(problem, method, cells=30).speed_mean.max()) < 1e-13


@pytest.mark.parametrize("cells", [11, 20, 37])
def test_a_wall_thinner_than_a_cell_does_not_leak(cells):
    side = "x - 0.47 - 0.3*y"
    initial = WATER | {"surface": f"where({side} < 0, 1, 0)"}
    problem = BOX | {"model": RIVER, "initial": initial, "walls": f"abs({side}) < 0.003"}
    depth = solve(problem, NODES, cells=cells).depth_mean[-1]
    assert float(depth.where(depth.x - 0.47 - 0.3 * depth.y > 0).max()) == 0 < float(depth.max())


def test_hsg_over_the_forward_step_is_close_to_collocation():
    problem = hyperuq.load_problem(ROOT / "examples/forward_step.yaml", {"accuracy": None})
    ours, truth = (solve(problem, method, cells=45) for method in (HSG | {"order": 3}, NODES))
    assert float(min(ours.density_mean.min(), ours.pressure_mean.min())) > 0
    assert float(abs(ours.density_mean - truth.density_mean).mean()) < 0.02
    front = truth.x[(truth.density_mean[-1, 0] > 3).values.argmax()]
    assert float(front) == pytest.approx(0.31, abs=3 / 45)  # the bow shock, to a cell


def test_a_wall_in_1d():
    initial = {"depth": "1 + (0.5 + 0.1*xi)*(x < 0.3)", "velocity": 0}
    plain = BOX | {"model": "shallow_water", "domain": [0, 1], "initial": initial}
    walled = plain | {"domain": [0, 2], "walls": "1 < x < 1.5"}
    truth = solve(plain, NODES, scheme="muscl", cells=40)
    found = solve(walled, NODES, scheme="muscl", cells=80)
    np.testing.assert_allclose(found.depth_std[:, :40], truth.depth_std, atol=1e-12)
    np.testing.assert_allclose(found.depth_mean[:, 60:], 1)


def test_gauges_and_quantities_see_no_solid_cell_and_not_through_a_wall():
    initial = WATER | {"surface": "where(x < 0.51, 1, 2)", "velocity_y": 0}
    problem = BOX | {"model": RIVER, "initial": initial, "walls": "0.505 < x < 0.515 or x > 0.8"}
    problem["gauges"] = {"before": [0.501, 0.2], "behind": [0.518, 0.2], "on": [0.81, 0.2]}
    problem["quantities"] = {"area": {"of": 1, "over_space": "integral", "over_time": "last"}}
    result = solve(problem | {"estimate_error": True}, NODES, cells=20)
    np.testing.assert_allclose(result.surface_gauge_peak_mean, [1, 2, 2])
    assert float(result.area_mean) == pytest.approx(0.4)
    with pytest.raises(hyperuq.InputError, match=r"gauges\.lost: lies within a wall"):
        solve(problem | {"gauges": {"lost": [0.95, 0.2]}}, NODES, cells=20)


@pytest.mark.parametrize(
    ("walls", "loss"),
    [
        ("abs(x - 0.55) < 0.012 and abs(y - 0.2) < 0.012", "lose a wall"),
        ("0.5 < x < 0.6 and abs(y - 0.2) > 0.012", "close a gap"),
    ],
)
def test_a_grid_that_loses_a_post_or_a_gap_says_so(walls, loss):
    initial = WATER | {"surface": "1 + 0.1*xi"}
    problem = BOX | {"model": RIVER, "initial": initial, "walls": walls, "estimate_error": True}
    assert loss in warnings_of(solve(problem, NODES, cells=20))
    assert loss not in warnings_of(solve(problem | {"final_time": 0.01}, NODES, cells=60))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"walls": "x > 0.5 + 0.1*xi"}, "walls: cannot depend on an input"),
        ({"walls": 1}, "all .* cells are solid"),
        ({"walls": "sqrt(x - 0.5)"}, "walls: is not a number"),
        ({"walls": "x > t"}, "walls: unknown name 't'"),
        ({"model": "burgers", "initial": {"u": 1}}, "does not define reflect"),
    ],
)
def test_walls_that_cannot_be_are_refused(changes, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        hyperuq.load_problem(BOX | {"model": "euler", "initial": GAS, "walls": POSTS} | changes)
