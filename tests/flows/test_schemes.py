import numpy as np
import pytest
from problems import FIELDS, PAPER, errors, hard_problems, riemann, smooth, solve

SCHEMES = ["lax_friedrichs", "rusanov", "muscl"]
DETERMINISTIC = hard_problems(0) | {
    "burgers_shock": riemann("burgers", [1], [-0.5], 0.3),
    "burgers_fan": riemann("burgers", [-0.5], [1], 0.3),
}
ONE_RUN = {"name": "collocation", "nodes": 1}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", DETERMINISTIC)
def test_schemes_approach_exact_riemann_solutions(name, scheme):
    problem, found = DETERMINISTIC[name], []
    lucky = (name, scheme) == ("123", "muscl")  # on coarse grids, its errors cancel
    for cells in (800, 6400) if lucky else (200, 1600):
        result = solve(problem, ONE_RUN, scheme=scheme, cells=cells)
        exact = solve(problem, "exact", cells=cells)
        found.append(errors(result, exact).mean_l1)
        for field in {"density", "pressure", "depth"} & {*FIELDS[problem["model"]["name"]]}:
            assert result[f"{field}_mean"].min() >= 0
    assert found[1] < found[0] / (3 if scheme == "muscl" else 2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_plane_source_stays_realizable(scheme):
    result = solve(PAPER["plane_source"], ONE_RUN, scheme=scheme, cells=500)
    assert (abs(result.flux_mean) <= result.density_mean).all()


@pytest.mark.parametrize("model", FIELDS)
@pytest.mark.parametrize(
    ("scheme", "order"), [("lax_friedrichs", 0.95), ("rusanov", 0.95), ("muscl", 1.9)]
)
def test_order_on_a_smooth_problem(model, scheme, order):
    runs = [solve(smooth(model), ONE_RUN, scheme=scheme, cells=cells) for cells in (400, 800, 1600)]
    coarse, fine = errors(runs[0], runs[1]).mean_l1, errors(runs[1], runs[2]).mean_l1
    assert np.log2(coarse / fine) >= order


def test_muscl_is_second_order_against_an_advected_wave():
    def error(cells):
        initial = {"density": "1 + 0.2*sin(2*pi*x)", "velocity": 1, "pressure": 1}
        problem = smooth("euler") | {"initial": initial, "final_time": 0.5}
        density = solve(
            problem, {"name": "hsg", "order": 1}, scheme="muscl", cells=cells
        ).density_mean
        return float(abs(density - 1 + 0.2 * np.sin(2 * np.pi * density.x)).mean())

    assert np.log2(error(200) / error(400)) >= 1.9


def test_muscl_on_sod():
    sod = DETERMINISTIC["sod"]
    result = solve(sod, ONE_RUN, scheme="muscl", cells=500)
    assert errors(result, solve(sod, "exact", cells=500)).mean_l1 <= 5.2e-4


@pytest.mark.parametrize(
    ("problem", "bound"),
    [
        (riemann("euler", (0.7332, -0.9066, 0.4858), (9.705, 1.824, 0.1471), 0.04), 4e-3),
        (DETERMINISTIC["123"], 6e-4),
        (riemann("euler", (1, -10, 1), (0.125, -10, 0.1), 0.008), 3e-4),
        (riemann("shallow_water", (0.2007, 0.2501), (0.3399, -1.954), 0.07), 1.5e-4),
    ],
    ids=["cold rarefaction", "123", "fast Sod", "slow bore"],
)
def test_muscl_converges_where_a_wave_moves_slowly_or_with_a_fast_flow(problem, bound):
    result = solve(problem, ONE_RUN, scheme="muscl", cells=3200)
    assert errors(result, solve(problem, "exact", cells=3200)).mean_l1 <= bound


@pytest.mark.parametrize(
    ("cells", "method", "mean", "std"),
    [
        (500, {"order": 2, "nodes": 6, "elements": 16}, 7e-4, 1.1e-3),
        (100, {"order": 4, "nodes": 10}, 4e-3, 6.5e-3),
    ],
)
def test_muscl_with_hsg_on_uncertain_sod(cells, method, mean, std):
    result = solve(PAPER["sod"], {"name": "hsg", **method}, scheme="muscl", cells=cells)
    found = errors(result, solve(PAPER["sod"], "exact", cells=cells))
    assert found.mean_l1 <= mean and found.std_l1 <= std


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["hsg", "collocation"])
def test_a_wall_is_a_mirror(scheme, method):
    initial = {"density": "1 + 0.2*xi*x^2", "velocity": "-0.5*sign(x)", "pressure": 1}
    whole = smooth("euler") | {"domain": [-1, 1], "boundary": "outflow", "initial": initial}
    half = whole | {"domain": [0, 1], "boundary": {"left": "reflecting"}}
    expected = solve(whole, method, scheme=scheme, cells=80).isel(x=slice(40, None))
    result = solve(half, method, scheme=scheme, cells=40)
    for name in ("density_mean", "momentum_mean", "pressure_std"):
        np.testing.assert_allclose(result[name], expected[name], atol=1e-11)


@pytest.mark.parametrize("method", ["hsg", "ipm", "collocation"])
def test_a_fixed_boundary_keeps_feeding_its_first_state(method):
    problem = smooth("burgers") | {"final_time": 3, "initial": {"u": "where(x < 0.02, 2 + xi, 1)"}}
    result = solve(problem | {"boundary": {"left": "fixed"}}, method, scheme="rusanov", cells=40)
    np.testing.assert_allclose(result.u_mean, 2, atol=1e-6)
    np.testing.assert_allclose(result.u_std, 3**-0.5, atol=1e-6)


@pytest.mark.parametrize("method", ["hsg", "monte_carlo"])
def test_output_times_are_the_final_times_of_shorter_runs(method):
    result = solve(smooth("euler") | {"output_times": [0.04, 0]}, method, cells=30)
    assert result.time.values.tolist() == [0, 0.04, 0.1]
    shorter = solve(smooth("euler") | {"final_time": 0.04}, method, cells=30)
    np.testing.assert_allclose(result.pressure_std[1], shorter.pressure_std[0], atol=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["hsg", "collocation"])
def test_skipping_constant_cells_at_the_boundaries_changes_nothing(scheme, method):
    """Nothing is skipped on a periodic grid, and waves from its boundaries do not get far."""
    problem = riemann("euler", (1, 0, 1), (0.5, 0, 0.6), 0.03, 0.02)
    skipping, whole = (
        solve(problem | {"boundary": ends}, method, scheme=scheme, cells=400, cfl=0.8)
        for ends in ("outflow", "periodic")
    )
    same_steps = skipping.steps == whole.steps
    assert same_steps and abs(skipping.density_mean - whole.density_mean)[0, 100:300].max() < 1e-4
