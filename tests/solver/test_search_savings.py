"""A search takes few nodes only where they suffice, and solves no run twice."""

import json

import numpy as np
import pytest
from problems import XI, constant, riemann, smooth

import hyperuq
from hyperuq.solver import reused_runs


def method_of(result):
    method = json.loads(result.settings)["method"]
    return method["rule"], method["nodes"]


def of_a_formula(formula, accuracy=0.01):
    problem = constant(XI, formula, accuracy=accuracy)
    return hyperuq.solve({key: one for key, one in problem.items() if key != "scheme"})


@pytest.mark.parametrize(("curvature", "nodes"), [(0, 2), (0.5, 3)])
def test_a_polynomial_takes_the_fewest_nodes_that_are_exact(curvature, nodes):
    result = of_a_formula(f"2 + xi + {curvature}*xi^2")
    assert method_of(result) == ("gauss", nodes)
    assert result.u_std.values == pytest.approx(np.sqrt(1 / 3 + 4 / 45 * curvature**2))


@pytest.mark.parametrize(
    "formula", ["abs(xi - 0.3)", "xi + (xi > 0.9)", "xi + (xi^2 - 1/3)*(xi^3 - 0.6*xi)*9"]
)
def test_what_few_nodes_would_miss_gets_more(formula):
    """The last is linear at the Gauss nodes of both rules."""
    result = of_a_formula(formula, 0.03)
    values = eval(formula.replace("^", "**"), {"xi": np.linspace(-1, 1, 200_001)})
    assert method_of(result)[1] > 3
    assert result.u_std.values == pytest.approx(values.std(), rel=0.03)


def test_a_rare_event_keeps_its_probability():
    problem = constant({"xi": "normal"}, "2 + 0.1*xi", accuracy=0.1, exceedance={"u": 2.2})
    result = hyperuq.solve({key: one for key, one in problem.items() if key != "scheme"})
    assert result.u_exceedance.values == pytest.approx(0.02275, rel=0.1)


def test_few_nodes_have_an_error_estimate_and_run_again(tmp_path):
    problem = smooth("burgers") | {"final_time": 0.3}
    result = hyperuq.solve(problem | {"accuracy": 0.05})
    assert method_of(result)[0] == "gauss"
    same_grid = {"scheme": json.loads(result.settings)["scheme"], "extrapolate": False}
    few, many = (
        hyperuq.solve(problem | same_grid | {"method": {"name": "collocation", "nodes": nodes}})
        for nodes in (method_of(result)[1], 20)
    )
    stated = result.error_estimate.sel(statistic="std", cause="stochastic").item()
    assert stated > abs(few.u_std - many.u_std).mean() / many.u_std.mean()
    result.to_netcdf(tmp_path / "a.nc")
    assert hyperuq.solve(hyperuq.load_problem(tmp_path / "a.nc")).equals(result)


def test_no_run_is_solved_twice_and_only_solved_ones_are_counted(monkeypatch):
    solved, updates, run_samples = [], [], reused_runs.run_samples

    def noting(flow, workers, points):
        values, steps = run_samples(flow, workers, points)
        solved.extend((flow.resolution, *point) for point in points.T)
        updates.append(flow.cell_updates(len(steps), steps.max()))
        return values, steps

    monkeypatch.setattr(reused_runs, "run_samples", noting)
    problem = riemann("burgers", [1], [0], 0.3, 0.2) | {"accuracy": 0.02}
    result = hyperuq.solve(problem)
    assert len(solved) == len(set(solved))
    assert result.search_cell_updates == pytest.approx(sum(updates), rel=0.02)
    monkeypatch.setattr(reused_runs, "_MOST_VALUES", 0)
    again = hyperuq.solve(problem)
    assert again.equals(result) and again.search_cell_updates > 1.02 * result.search_cell_updates
