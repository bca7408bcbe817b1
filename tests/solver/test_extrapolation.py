"""Richardson extrapolation of the statistics: its gain, its gate, its bounds and its estimate."""

import json

import numpy as np
import pytest
from problems import XI, relative_error, riemann, smooth, solve, warnings_of

import hyperuq
from hyperuq.uq.extrapolation import regular_ratio

SOD = riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.2, 0.05)
NODES, ON = {"name": "collocation", "nodes": 2, "elements": 24}, {"extrapolate": True}


def muscl(problem, cells, method=NODES):
    return solve(problem, method, scheme="muscl", cells=cells)


def changed(result):
    return {name for name, one in result.items() if "extrapolation" in one.attrs.get("comment", "")}


@pytest.fixture(scope="module")
def exact():
    return solve(SOD, {"name": "exact", "elements": 200, "nodes": 2}, cells=2400)


@pytest.mark.parametrize("ratio", [0.05, 0.25, 0.5])
def test_the_ratio_is_found_despite_an_outlier(ratio):
    coarser = np.sin(np.linspace(0, 9, 50))
    finer = ratio * coarser
    finer[7] += ratio * 5
    assert regular_ratio(finer, coarser) == pytest.approx(ratio)


def test_differences_that_are_unrelated_or_do_not_fall_give_no_ratio():
    one, other = np.random.default_rng(0).normal(size=(2, 200))
    profiles = np.array([other, 1.1 * one, -0.3 * one, 0 * one, 0.6 * one])
    assert regular_ratio(profiles, np.tile(one, (5, 1))).tolist() == [0, 0, 0, 0, 0.5]


@pytest.mark.parametrize("cells", [240, 250])
def test_a_moved_shock_gains_more_than_from_twice_the_cells(exact, cells):
    result, finer = muscl(SOD | ON, cells), muscl(SOD, 2 * cells)
    for statistic in ("mean", "std"):
        errors = [relative_error(one, exact, "density", statistic) for one in (result, finer)]
        assert errors[0] < errors[1] and f"density_{statistic}" in changed(result)
    assert not changed(finer) and not json.loads(finer.settings)["extrapolate"]


def test_the_result_is_the_formula_wherever_no_bound_acts():
    problem, method = smooth("burgers"), {"name": "collocation", "nodes": 4}
    fine, half, quarter, result = (
        solve(one, method, scheme="rusanov", initial_data="averages", cells=cells).u_mean[-1].values
        for one, cells in ((problem, 128), (problem, 64), (problem, 32), (problem | ON, 128))
    )

    def refined(values):
        return np.interp(np.arange(2 * len(values)) / 2 - 0.25, np.arange(len(values)), values)

    d_0, d_1 = fine.reshape(-1, 2).mean(1) - half, refined(half.reshape(-1, 2).mean(1) - quarter)
    ratio = min(np.linspace(0, 0.5, 5001), key=lambda r: abs(d_0 - r * d_1).sum())
    change = ratio / (1 - ratio) * refined(d_0)
    assert abs(result - fine - change).max() < 0.02 * abs(change).max()


def test_waves_that_no_grid_resolves_are_left_alone_with_a_warning():
    problem = smooth("euler") | {"final_time": 1}
    problem["initial"] = {"density": "1 + 0.1*(2 + xi)*sin(32*pi*x)", "velocity": 1, "pressure": 1}
    result, plain = (
        muscl(problem | keys, 96, {"name": "collocation", "nodes": 2}) for keys in (ON, {})
    )
    assert result.density_mean.equals(plain.density_mean) and "density_mean" not in changed(result)
    assert "none converges regularly" in warnings_of(result)


def test_too_few_cells_are_named():
    assert "takes at least 24 cells" in warnings_of(muscl(SOD | ON, 20))


HARD = {
    "vacuum": riemann("euler", (1, -4, 0.4), (1, 4, 0.4), 0.05, 0.1),
    "blast": riemann("euler", (1, 0, 1000), (1e-3, 0, 0.01), 0.003, 0.1),
    "dry bed": riemann("shallow_water", (1, 0), (0, 0), 0.05, 0.1),
}


@pytest.mark.parametrize("scheme", ["rusanov", "muscl"])
@pytest.mark.parametrize("name", HARD)
def test_the_result_is_admissible(name, scheme):
    problem = HARD[name] | ON | {"quantiles": [0.3, 0.31, 0.9]}
    result = solve(problem, NODES, scheme=scheme, cells=160)
    assert changed(result)
    for key, values in result.items():
        if key.endswith("_std") or key.startswith(("density", "depth", "pressure", "speed")):
            assert values.min() >= 0, key
        if key.endswith("_quantile"):
            assert values.diff("quantile").min() >= 0, key
    if name != "dry bed":
        assert (2 * result.density_mean * result.energy_mean > result.momentum_mean**2).all()


def test_plateaus_get_no_overshoot_and_mass_is_kept():
    result, plain = (muscl(SOD | keys, 240) for keys in (ON, {}))
    density, before = result.density_mean, plain.density_mean
    assert "density_mean" in changed(result)
    assert float(density.sum()) == pytest.approx(float(before.sum()), rel=1e-12)
    assert before.min() - 1e-12 <= density.min() and density.max() <= before.max() + 1e-12


def test_the_bed_stays_the_surface_less_the_depth():
    problem = riemann("shallow_water", (1, 0), (1, 0), 0.1, bed="0.9*exp(-((x - 0.8)/0.1)^2)")
    problem |= {
        "uncertain": XI,
        "initial": {"surface": "where(x < 0.3 + 0.1*xi, 1, 0.5)", "velocity": 0},
    }
    result, plain = muscl(problem | ON, 160), muscl(problem, 160)
    assert abs(result.depth_mean - plain.depth_mean).max() > 1e-5
    assert abs(result.bed_mean - plain.bed_mean).max() < 1e-14


@pytest.mark.parametrize(
    "method",
    [NODES, {"name": "collocation", "rule": "nested", "nodes": 65}, {"order": 2, "elements": 16}],
)
def test_the_estimate_falls_with_the_error_covers_it_and_changes_nothing(exact, method):
    result, plain = (muscl(SOD | {"estimate_error": True} | keys, 240, method) for keys in (ON, {}))
    assert result.density_std.equals(muscl(SOD | ON, 240, method).density_std)
    for statistic in ("mean", "std"):
        stated, before = (
            float(one.error_estimate.sel(field="density", statistic=statistic).sum())
            for one in (result, plain)
        )
        assert relative_error(result, exact, "density", statistic) < stated < 0.8 * before
        truth = exact[name := f"density_{statistic}"].values.reshape(240, -1).mean(axis=1)
        assert (abs(result[name] - truth) <= 2 * result[f"{name}_error"]).mean() > 0.95


def test_a_search_extrapolates_says_so_and_runs_again(exact, tmp_path):
    result = hyperuq.solve(SOD | {"accuracy": 0.02})
    declined = hyperuq.solve(SOD | {"accuracy": 0.02, "extrapolate": False})
    assert json.loads(result.settings)["extrapolate"] and not changed(declined)
    assert result.search_cell_updates < 0.4 * declined.search_cell_updates
    assert relative_error(result, exact, "momentum", "std") < 0.02
    result.to_netcdf(tmp_path / "a.nc")
    assert hyperuq.solve(hyperuq.load_problem(tmp_path / "a.nc")).equals(result)
    fixed = hyperuq.solve(hyperuq.load_problem(tmp_path / "a.nc", {"accuracy": None}))
    assert fixed.density_std.equals(result.density_std)


def test_a_search_of_an_earlier_release_runs_again_without_extrapolation(tmp_path):
    result = hyperuq.solve(SOD | {"accuracy": 0.05, "extrapolate": False})
    settings = {k: v for k, v in json.loads(result.settings).items() if k != "extrapolate"}
    result.assign_attrs(settings=json.dumps(settings)).to_netcdf(tmp_path / "a.nc")
    assert hyperuq.solve(hyperuq.load_problem(tmp_path / "a.nc")).equals(result)


def test_a_search_keeps_the_mean_of_an_expansion_its_first_coefficient():
    result = hyperuq.solve(SOD | {"accuracy": 0.1, "method": "hsg"})
    first = result.density_coefficients.isel(mode=0).mean("element")
    assert abs(first - result.density_mean).max() < 1e-12


@pytest.mark.parametrize(("scheme", "most"), [("muscl", 1e-3), ("weno", 1e-4)])
def test_a_gauge_keeps_its_accuracy_beside_extrapolated_fields(scheme, most):
    """The interpolation error of a gauge depends on its place in its cell, so it is irregular."""
    problem = {
        "model": "euler",
        "domain": [0, 4],
        "boundary": "periodic",
        "final_time": 1.5,
        "gauges": {"probe": 2.3},
        "uncertain": {"v": {"distribution": "uniform", "low": 0.9, "high": 1.3}},
        "initial": {"density": "1 + 0.6*exp(-((x - 1)/0.25)^2)", "velocity": "v", "pressure": 1},
    }
    result = solve(problem | ON, {"name": "collocation", "nodes": 20}, scheme=scheme, cells=140)
    travelled = np.outer(result.gauge_time, 0.9 + 0.4 * (np.arange(4000) + 0.5) / 4000)
    exact_std = (0.6 * np.exp(-(((1.3 - travelled) / 0.25) ** 2))).std(axis=1)
    assert abs(result.density_gauge_std - exact_std).mean() < most
    assert changed(result) and not any("gauge" in name for name in changed(result))
