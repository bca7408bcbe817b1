"""Answers that looked accurate and were not, and the resolution checks that find them."""

import json
import re

import numpy as np
import pytest
from commands import hyperuq_command
from problems import constant, solve, warnings_of
from scipy import stats

import hyperuq
from hyperuq.flows.data.features import unresolved
from hyperuq.io.results.numbers import rounded
from hyperuq.solver.simulator import flow_of

ON = {"estimate_error": True}
# A pulse of height 0.01 on a level of 1 moves at nearly that speed, and does not break in time.
PULSE = {
    "model": "burgers",
    "domain": [0, 1],
    "final_time": 0.3,
    "uncertain": {"tide": {"distribution": "uniform", "low": -0.005, "high": 0.005}},
    "initial": {"u": "1 + tide + 0.01*exp(-((x - 0.2)/0.01)^2)"},
    "gauges": {"pier": 0.45},
    "quantities": {"crest": {"of": "u", "at": "pier", "over_time": "max"}},
    "exceedance": {"crest": 1.0075},
}
LEVEE = {
    "model": {"name": "shallow_water", "bed": "where(abs(x - 503) < 2, 3, 0)", "manning": 0.03},
    "domain": [0, 1000],
    "final_time": 100,
    "scheme": {"cells": 50},
    "method": "collocation",
    "uncertain": {"level": {"distribution": "uniform", "low": 1.5, "high": 2}},
    "initial": {"surface": "where(x < 503, level, 0)", "velocity": 0},
    "quantities": {"behind": {"of": "depth", "at": 560, "over_time": "max"}},
    "exceedance": {"behind": 0.1},
}
BRANCH = constant(
    {"level": "uniform", "fails": {"distribution": "uniform", "low": 0, "high": 1}},
    "1 + 0.2*level + where(0.6 < fails < 0.65, 4, 0)",
    scheme={"cells": 4},
)


@pytest.mark.parametrize(("accuracy", "allowed"), [(0.1, 2.9e-4), ({"Crest": 5e-4}, 5e-4)])
def test_a_narrow_pulse_is_not_hidden_by_the_level_under_it(accuracy, allowed):
    result = solve(PULSE | {"accuracy": accuracy})
    assert not warnings_of(result) and result.crest_mean_error <= allowed
    assert abs(result.crest_mean - 1.01) < 2 * result.crest_mean_error
    assert abs(result.crest_exceedance - 0.75) < 2 * result.crest_exceedance_error


def test_a_run_names_the_number_that_missed_and_ends_with_the_numbers(tmp_path, capsys):
    problem = PULSE | {"accuracy": {"crest": 1e-5}, "scheme": {"cells": 600}, "sobol": True}
    (tmp_path / "p.yaml").write_text(json.dumps(problem))
    assert hyperuq_command("run", tmp_path / "p.yaml", "-o", tmp_path / "p.nc") == 0
    printed = capsys.readouterr().out
    assert re.search(
        r"1e-05 was not reached: the mean of crest may be off by 0.00.*cells: 600", printed
    )
    for title in ("crest", "peak of u at pier"):
        mean, error, spread, _ = re.search(f"^{title} +(.*)", printed, re.MULTILINE)[1].split()
        assert abs(float(mean) - 1.01) < 2 * float(error) and len(mean) == len(error)
        assert float(spread) == pytest.approx(0.0029, abs=1e-4)
    result = hyperuq.open_result(tmp_path / "p.nc")
    distribution, indices = hyperuq.plot(result, field="crest").axes
    np.testing.assert_allclose(distribution.lines[1].get_xdata(), result.crest_distribution)
    assert indices.patches[0].get_width() == pytest.approx(1)
    assert [bool(one.get_hatch()) for one in hyperuq.plot(result).axes[0].collections] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (14.3271, 0.041, ("14.33", "0.05")),
        (14.3271, 0.0123, ("14.327", "0.013")),
        (12345.6, 470, ("12300", "500")),
        (-0.001, 0.3, ("0.0", "0.3")),
        (1.0861e-9, 4e-11, ("1.09e-09", "4e-11")),
        (2 / 3, None, ("0.6667", "?")),
    ],
)
def test_numbers_are_rounded_to_what_is_known(value, error, texts):
    assert rounded(value, error) == texts


def test_a_levee_that_the_grid_loses_is_named_and_refined_for():
    words = (
        r"50 cells do not hold model.bed near x = 503\S*: it reaches 3, but the cells only 0.(6|59)"
    )
    assert re.search(words, warnings_of(solve(LEVEE)))
    fixed = solve(LEVEE | ON)
    assert fixed.behind_exceedance == 1 == fixed.behind_exceedance_error
    searched = solve(LEVEE | {"scheme": {}, "accuracy": {"behind": 0.01}})
    assert searched.behind_exceedance == 0 < searched.behind_exceedance_error < 0.01
    assert "not reached" in warnings_of(solve(LEVEE | {"accuracy": {"behind": 0.01}}))


@pytest.mark.parametrize(
    ("formula", "lost"),
    [
        ("x > 0.503", False),
        ("abs(x - 0.5) + sin(20*x) + (x % 0.31)", False),
        ("(x - 0.5)^2 + y < 0.4", False),
        ("abs(x + 0.6*y - 0.7) + abs(y - 0.6*x) < 0.25", False),
        ("40*x + 3*(abs(x - 0.31) < 0.002)", True),
        ("1000 - xi*exp(-((x - 0.4)^2 + (y - 0.4)^2)/0.005^2)", True),
        ("abs(x - y - 0.1) < 0.006", True),
    ],
)
def test_which_features_a_grid_loses(formula, lost):
    problem = constant({"xi": "uniform"}, formula, scheme={"name": "muscl", "cells": 50})
    domain = {"x": [0, 1], "y": [0, 1]} if "y" in formula else [0, 1]
    task = hyperuq.load_problem(problem | {"domain": domain}).task()
    assert bool(unresolved(flow_of(task), thorough=True)) == lost


def test_a_branch_between_the_nodes_is_named_and_searched_for():
    std = np.sqrt(0.04 / 3 + 16 * 0.05 * 0.95)
    fixed = solve(BRANCH | ON, {"name": "collocation", "nodes": 4})
    assert re.search(
        "no node or sample sees what fails between 0.6.* and 0.6[45]", warnings_of(fixed)
    )
    assert fixed.u_std_error.min() > 0.9 * (std - fixed.u_std.max()) > 0.6
    np.testing.assert_allclose(solve(BRANCH | {"accuracy": 0.02}).u_std, std, rtol=0.02)


@pytest.mark.parametrize("inputs", [1, 2, 3, 5])
@pytest.mark.parametrize("method", ["collocation", "quasi_monte_carlo", "monte_carlo"])
def test_a_probability_of_one_in_ten_thousand(inputs, method):
    names, level = "abcde"[:inputs], np.exp(0.2 * stats.norm.isf(1e-4))
    formula = f"exp(0.2*({'+'.join(names)})/{inputs**0.5})"
    problem = constant(dict.fromkeys(names, "normal"), formula, exceedance={"u": [level, 99]}, **ON)
    result = solve(
        problem, {"name": method, "nodes": 4} if inputs > 3 and method == "collocation" else method
    )
    (rare, never), errors = result.u_exceedance[:, 0, 0], result.u_exceedance_error[:, 0, 0]
    assert abs(rare - 1e-4) < 2 * errors[0] < 0.01 and never == 0 < errors[1] < 0.01
    if inputs < 4 and method != "monte_carlo":
        assert rare == pytest.approx(1e-4, rel=0.2)


def test_a_standard_deviation_that_is_truly_zero_does_not_block_a_search():
    river = {
        "model": {"name": "shallow_water", "bed": "-0.01*x + 0.05*sin(x/8)", "manning": "n"},
        "domain": [0, 100],
        "final_time": 600,
        "boundary": {"left": {"discharge": 1}},
        "uncertain": {"n": {"distribution": "uniform", "low": 0.04, "high": 0.06}},
        "initial": {"depth": 0.7, "discharge": 1},
        "quantities": {"flow": {"of": "discharge", "at": 50, "over_time": "last"}},
    }
    result = solve(river | {"accuracy": 0.05})
    assert "not reached" not in warnings_of(result) and result.sizes["x"] < 400
    assert result.discharge_std.mean() < 1e-3 < result.depth_std.mean()


def test_the_error_estimate_reaches_ahead_of_a_front_that_lags_on_every_grid():
    dam = {
        "model": "shallow_water",
        "domain": [0, 10],
        "final_time": 0.5,
        "scheme": {"name": "muscl", "cells": 120},
        "initial": {"depth": "where(x < 4, 1, 0)", "velocity": 0},
    }
    result = solve(dam | ON, "collocation").isel(time=-1)
    ritter = np.clip(2 - (result.x - 4) / (0.5 * 9.81**0.5), 0, 3) ** 2 / 9
    missed = (result.depth_mean < 1e-4) & (ritter > 1e-4)
    assert missed.sum() > 2 and (ritter < 2 * result.depth_mean_error)[missed].all()
    assert result.depth_mean_error[-1] < 1e-5


@pytest.mark.parametrize("cells", [120, 200])
def test_a_probability_has_the_error_of_the_number_behind_it(cells):
    """All the grids put the crest so far under the threshold that they agree on a rare event."""
    tide = {"tide": {"distribution": "normal", "std": 0.0015}}
    asked = {"peaks": "u", "exceedance": {"crest": 1.0105, "u": 1.0105}}
    scheme = {"name": "muscl", "cells": cells}
    result = solve(PULSE | ON | asked | {"uncertain": tide, "scheme": scheme}, "collocation")
    for name in ("crest_exceedance", "u_peak_exceedance"):
        found = result.sel(x=0.45, method="nearest")
        assert found[name] < 0.02
        assert stats.norm.sf(1 / 3) - found[name] < 2 * found[f"{name}_error"]
