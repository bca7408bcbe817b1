"""Wrong numbers on which a rule agreed with its parts, or a scheme with itself on other grids."""

import json
import re
import shlex

import numpy as np
import pytest
from closed_forms import reflected_bore, reflected_shock
from hunt_claims import SLACK, by_kind, trials
from problems import constant, smooth, solve, warnings_of
from scipy import stats

import hyperuq

ON = {"estimate_error": True}
WAVE = {
    "model": "euler",
    "domain": [0, 1],
    "boundary": "periodic",
    "final_time": 5.13,  # at which five nodes all see the wave at one phase
    "uncertain": {"v": {"distribution": "normal", "mean": 1, "std": 0.15}},
    "initial": {"density": "1 + 0.5*sin(2*pi*x)", "velocity": "v", "pressure": 1},
}
VALUE = {"value": {"of": "u", "over_time": "last", "over_space": "mean"}}
DRY = {
    "model": "shallow_water",
    "domain": [0, 20],
    "final_time": 1.2,
    "uncertain": {"a": {"distribution": "lognormal", "sigma": 0.15}},
    "initial": {"depth": "where(x < 7, a, 0)", "velocity": 0},
    "scheme": {"name": "muscl", "cells": 100},
    "method": "collocation",
}
BEACH = {
    "model": {"name": "shallow_water", "bed": "maximum(-0.32, (x - 8) / 4)", "manning": 0.012},
    "domain": [0, 9],
    "boundary": {
        "left": {"incoming": "gain * 0.015 / cosh((t - 3) / 0.8)^2"},
        "right": "reflecting",
    },
    "final_time": 10,
    "uncertain": {"gain": {"distribution": "uniform", "low": 0.9, "high": 1.1}},
    "initial": {"surface": 0, "velocity": 0},
    "quantities": {
        "run_up": {"of": "bed", "where": "depth > 0.001", "over_time": "max", "over_space": "max"}
    },
}
EVEN = (np.arange(4000) + 0.5) / 4000


def is_covered(result, name, truth):
    return bool((abs(result[name] - truth) <= 2 * result[f"{name}_error"]).all())


def is_met(result):
    return "not reached" not in warnings_of(result)


def test_a_wave_that_all_nodes_see_at_one_phase():
    nested = {"name": "collocation", "rule": "nested", "nodes": 5}
    result = solve(WAVE | {"accuracy": 0.02}, nested, scheme="muscl", cells=100)
    assert result.density_std.max() < 0.01 and not is_met(result)
    assert result.density_std_error.mean() > 0.5 / 8**0.5
    result = solve(WAVE | {"accuracy": 0.02}, scheme="muscl")
    assert is_met(result) and abs(result.density_mean - 1).max() < 0.002
    np.testing.assert_allclose(result.density_std, 1 / 8**0.5, rtol=0.02)


@pytest.mark.parametrize("inputs", ["a", "ab", "abc"])
def test_a_ripple_between_the_nodes_on_top_of_a_trend(inputs):
    """Only the result ripples, and the data do not."""
    total = "+".join(inputs)
    ripple = {"value": VALUE["value"] | {"of": "u + 0.5*cos(2*pi*u/1.3)"}}
    problem = constant(dict.fromkeys(inputs, "normal"), total, quantities=ripple, **ON)
    problem["accuracy"] = {"value": 0.02}
    result = solve(problem, {"name": "collocation", "rule": "nested", "nodes": 5})
    assert result.value_mean > 0.49 and is_covered(result, "value_mean", 0) and not is_met(result)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("lognorm", {"s": 1}),
        ("lognorm", {"s": 1.7}),
        ("genextreme", {"c": -0.4, "loc": 100, "scale": 30}),
        ("pareto", {"b": 3}),
        ("t", {"df": 3}),
        ("weibull_min", {"c": 0.4}),
    ],
)
def test_a_search_follows_a_heavy_tail(name, shapes):
    uncertain = {"a": {"distribution": "scipy", "name": name, "parameters": shapes}}
    result = solve(constant(uncertain, "a", quantities=VALUE, accuracy=0.02))
    truth = getattr(stats, name)(**shapes).std()
    assert is_met(result) and is_covered(result, "value_std", truth)
    assert result.value_std == pytest.approx(truth, rel=0.02)


def test_a_heavy_tail_beside_a_bounded_input():
    uncertain = {"a": {"distribution": "lognormal", "sigma": 1.3}, "b": "uniform"}
    result = solve(constant(uncertain, "a + b", accuracy=0.02))
    truth = np.sqrt(stats.lognorm(1.3).var() + 1 / 3)
    assert is_met(result) and is_covered(result, "u_std", truth)
    np.testing.assert_allclose(result.u_std, truth, rtol=0.02)


@pytest.mark.parametrize("method", ["collocation", "quasi_monte_carlo"])
@pytest.mark.parametrize(("initial", "of"), [("exp(1.8*a)", "u"), ("a", "exp(1.8*u)")])
def test_a_tail_that_a_formula_makes_heavy(method, initial, of):
    quantities = {"value": VALUE["value"] | {"of": of}}
    problem = constant({"a": "normal"}, initial, quantities=quantities, accuracy={"value": 0.25})
    result, truth = solve(problem, method), stats.lognorm(1.8).std()
    assert not is_met(result) or abs(result.value_std - truth) < SLACK * 0.25


@pytest.mark.parametrize(
    "tail", [{"name": "pareto", "parameters": {"b": 2.05}}, {"name": "cauchy"}]
)
def test_a_search_soon_gives_up_a_tail_that_no_run_reaches(tail):
    result = solve(constant({"a": {"distribution": "scipy"} | tail}, "a", accuracy=0.02))
    assert re.search("not reached.*in a tail of the inputs", warnings_of(result))
    assert result.search_cell_updates < 1e8


def at_a_wall(model, low, **keys):
    """A dam break or a shock tube whose shock is reflected, and the exact values at the wall."""
    is_water = model == "shallow_water"
    state = f"where(x < 7, a, {low})"
    given = [keys.pop("given", "depth")] if is_water else ["density", "pressure"]
    exact = (reflected_bore if is_water else reflected_shock)(1.2 + 0.6 * EVEN, low)
    problem = {
        "model": model,
        "domain": [0, 10],
        "boundary": {"left": "outflow", "right": "reflecting"},
        "final_time": 1.25 * exact.hit.max(),
        "uncertain": {"a": {"distribution": "uniform", "low": 1.2, "high": 1.8}},
        "initial": dict.fromkeys(given, state) | {"velocity": 0},
        "quantities": {
            "top": {"of": "depth" if is_water else "pressure", "at": 10, "over_time": "max"}
        },
    }
    return problem | keys, exact.top


@pytest.mark.parametrize("given", ["depth", "surface"])
def test_a_bore_does_not_overshoot_at_a_wall(given):
    keys = {"accuracy": {"top": 0.005}, "exceedance": {"top": 1.5}, "given": given}
    problem, top = at_a_wall("shallow_water", 0.2, **keys)
    result = solve(problem)
    assert is_met(result) and json.loads(result.settings)["scheme"]["name"] == "muscl"
    assert top.mean() == pytest.approx(1.4439, abs=1e-4) and is_covered(result, "top_mean", 1.4439)
    assert result.top_mean == pytest.approx(1.4439, abs=0.003)
    assert result.top_exceedance.item() == pytest.approx(np.mean(top > 1.5), abs=0.01)


def test_a_monotone_scheme_shows_an_overshoot_and_takes_over(tmp_path):
    problem, top = at_a_wall("euler", 0.06, accuracy={"top": 0.006})
    held = solve(problem, scheme="muscl")
    assert held.top_mean - top.mean() > 0.012 and is_covered(held, "top_mean", top.mean())
    assert re.search("not reached.*overshoots on every grid", warnings_of(held))
    result = solve(problem)
    assert is_met(result) and json.loads(result.settings)["scheme"]["name"] == "rusanov"
    assert result.top_mean == pytest.approx(top.mean(), abs=0.006)
    hyperuq.save_result(result, tmp_path / "a.nc")
    assert solve(tmp_path / "a.nc").equals(result)


def test_an_overshoot_counts_in_a_map_of_peaks():
    problem, top = at_a_wall("euler", 0.06, peaks="pressure", **ON)
    result = solve(problem, "collocation", scheme="muscl", cells=800).isel(x=-1)
    assert result.pressure_peak_mean - top.mean() > 0.012
    assert is_covered(result, "pressure_peak_mean", top.mean())


def tip_speeds():
    """Of the depth 0.001 in Ritter's solution."""
    return 2 * np.sqrt(9.81 * stats.lognorm(0.15).ppf(EVEN)) - 3 * np.sqrt(0.00981)


@pytest.mark.parametrize("across", [None, 4])
def test_a_front_that_lags_on_every_grid(across):
    wet = "depth > 0.001"
    quantities = {
        "arrival": {"of": wet, "at": [10, 0.5] if across else 10, "over_time": "first"},
        "flooded": {"of": wet, "over_time": "max", "over_space": "integral"},
    }
    problem = DRY | ON | {"quantities": quantities, "exceedance": {"flooded": 14}}
    if across:
        problem["domain"] = {"x": [0, 20], "y": [0, 1]}
        problem["initial"] = {"depth": "where(x < 7, a, 0)", "velocity_x": 0, "velocity_y": 0}
    result, flooded = solve(problem), 7 + 1.2 * tip_speeds()
    assert is_covered(result, "arrival_mean", np.mean(3 / tip_speeds()))
    assert is_covered(result, "flooded_mean", flooded.mean())
    assert is_covered(result, "flooded_exceedance", np.mean(flooded > 14))
    assert re.search("(flooded|arrival) may be off", warnings_of(result))


def test_a_place_that_the_front_reaches_on_no_coarse_grid():
    arrival = {"arrival": {"of": "depth > 0.001", "at": 13.6, "over_time": "first"}}
    narrow = {"a": {"distribution": "uniform", "low": 0.99, "high": 1.01}}
    problem, truth = DRY | ON | {"quantities": arrival, "uncertain": narrow}, 6.6 / 5.967
    result = solve(problem, cells=64)
    assert result.arrival_mean == pytest.approx(1.2) and is_covered(result, "arrival_mean", truth)
    result = solve(problem | {"scheme": {}, "accuracy": {"arrival": 0.05}})
    assert is_met(result) and result.arrival_mean == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("cells", [60, 130])
def test_a_run_up_that_all_nodes_round_to_one_cell(cells):
    result = solve(BEACH | ON, {"name": "collocation", "nodes": 3}, cells=cells)
    assert result.run_up_std < 1e-12 and is_covered(result, "run_up_std", 0.0031)


def test_a_search_does_not_take_rounding_for_certainty():
    """The shock is at 0.5 -+ 0.002, which is a face of most grids."""
    problem = {
        "model": "burgers",
        "domain": [0, 1],
        "final_time": 0.4,
        "uncertain": {"a": {"distribution": "uniform", "low": 0.99, "high": 1.01}},
        "initial": {"u": "where(x < 0.3, a, 0)"},
        "quantities": {"front": {"of": "u > 0.5", "over_time": "last", "over_space": "integral"}},
    }
    result = solve(problem | ON, "collocation", scheme="muscl", cells=120)
    assert result.front_std < 1e-12 and is_covered(result, "front_std", 0.002 / 3**0.5)
    result = solve(problem | {"accuracy": 0.5})
    assert is_met(result) and result.front_std == pytest.approx(0.002 / 3**0.5, rel=0.5)


def advised(result):
    return dict(one.split("=") for one in shlex.split(warnings_of(result)) if "=" in one)


def test_advice_is_about_what_was_asked_and_its_larger_cause():
    result = solve(BEACH | ON, {"name": "collocation", "nodes": 3}, cells=130)
    assert re.fullmatch("the [a-z ]+ of run_up may be off .* is the grid; .*", warnings_of(result))
    assert list(advised(result)) == ["scheme.cells"]


@pytest.mark.parametrize("gauges", [{}, {"lake": 10}])
def test_no_advice_is_given_of_the_flow_in_a_still_lake(gauges):
    lake = {
        "model": {"name": "shallow_water", "bed": "x / 10", "manning": 0.03},
        "domain": [0, 100],
        "boundary": {"left": {"surface": "4 + a*(1 - cos(pi*minimum(t/3000, 1)))/2"}},
        "final_time": 3500,
        "uncertain": {"a": {"distribution": "uniform", "low": 0.92, "high": 0.98}},
        "initial": {"surface": 4, "velocity": 0},
    }
    result = solve(lake | ON | {"gauges": gauges}, {"name": "collocation", "nodes": 5}, cells=50)
    assert result.error_estimate.sel(field="discharge").sum("cause").max() > 0.5
    assert not warnings_of(result)


@pytest.mark.parametrize(("elements", "advice"), [(2000, "8000"), (3000, None)])
def test_advice_keeps_within_the_limit_of_an_option(monkeypatch, elements, advice):
    large = np.tile([0, 0.2], (1, 2, 1))
    monkeypatch.setattr("hyperuq.uq.errors.statistic_errors.Estimate.errors", large)
    method = {"name": "collocation", "nodes": 2, "elements": elements}
    result = solve(smooth("burgers") | ON, method, cells=4)
    assert advised(result).get("method.elements") == advice
    assert advice or "would exceed the limits" in warnings_of(result)


def test_generated_searches_claim_no_more_than_they_reach():
    searches, runs = zip(*map(trials, range(1000, 1012)), strict=True)
    claimed = [one.error_over_request for one in searches if one.claims]
    assert len(claimed) == 12 and max(claimed) <= SLACK
    bars = by_kind(searches + runs)
    assert np.average(bars.covered, weights=bars.variable) >= 0.95


def test_a_probability_is_unresolved_while_the_grid_may_move_a_front_across_its_threshold():
    # The shock moves at (1 + 0) / 2 whatever the input, to 0.7505; 50 cells end it at 0.75.
    problem = {
        "model": "burgers",
        "domain": [0, 1],
        "final_time": 0.501,
        "uncertain": {"a": "uniform"},
        "initial": {"u": "where(x < 0.5, 1, 0) + 0.1*a*(x < 0.1)"},
        "quantities": {
            "front": {"of": "x", "where": "u > 0.6", "over_time": "last", "over_space": "max"}
        },
        "exceedance": {"front": 0.7502},
    }
    result = solve(problem | ON, "collocation", scheme="muscl", cells=50)
    assert result.front_exceedance.item() == 0
    assert 2 * result.front_exceedance_error.item() >= 1


def test_a_first_order_search_does_not_take_damped_waves_for_converged():
    """Rusanov's scheme flattens these ripples on all the grids that the estimate compares."""
    problem = {
        "model": "euler",
        "domain": [0, 1],
        "boundary": "periodic",
        "final_time": 1,
        "uncertain": {"xi": "uniform"},
        "initial": {"density": "1 + 0.2*xi + 0.1*sin(12*pi*x)", "velocity": 1, "pressure": 1},
        "accuracy": {"density": 0.03},
    }
    result = solve(problem, scheme="rusanov", cells=160)
    error = abs(result.density_mean - 1 - 0.1 * np.sin(12 * np.pi * result.x))
    assert error.mean() > 0.06 and not is_met(result)
    assert (error < 2 * result.density_mean_error).mean() > 0.9
    relative_error = error.mean() / result.density_mean.mean()
    assert result.error_estimate.sel(field="density").max() > 0.8 * relative_error
