import json
import re
import shlex
from itertools import count

import numpy as np
import pytest
from commands import hyperuq_command
from problems import XI, constant, relative_error, riemann, smooth, solve, warnings_of

import hyperuq
import hyperuq.solver
from hyperuq.uq.errors.estimate import estimate_error

SOD = riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.2, 0.05)
DAM = riemann("shallow_water", ("xi", 0), (0.1, 0), 0.5, domain=(0, 10))
DAM["uncertain"] = {"xi": {"distribution": "lognormal", "sigma": 0.1}}
ON = {"estimate_error": True}


def exact(problem):
    return solve(problem, {"name": "exact", "elements": 150, "nodes": 2}, cells=3200)


@pytest.fixture(scope="module")
def sod():
    return exact(SOD)


def run(tmp_path, capsys, problem, *options):
    (tmp_path / "p.yaml").write_text(json.dumps(problem))
    assert hyperuq_command("run", tmp_path / "p.yaml", "-o", tmp_path / "p.nc", *options) == 0
    return hyperuq.open_result(tmp_path / "p.nc"), capsys.readouterr().out


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "muscl"])
@pytest.mark.parametrize(
    "method",
    ["hsg", "ipm", "collocation", "monte_carlo", {"name": "quasi_monte_carlo", "samples": 32}],
)
def test_the_estimate_is_near_the_error_and_changes_nothing_else(sod, method, scheme):
    result = solve(SOD | ON, method, scheme=scheme, cells=101)
    for field in ("density", "energy", "velocity"):
        for statistic in ("mean", "std"):
            estimate = result.error_estimate.sel(field=field, statistic=statistic).sum()
            assert 0.5 < estimate / relative_error(result, sod, field, statistic) < 3
    plain = solve(SOD, method, scheme=scheme, cells=101)
    assert "error_estimate" not in plain and result[list(plain)].equals(plain)


def test_each_cause_is_told_apart_for_a_users_method():
    @hyperuq.register_method("too_wide")
    class TooWide(hyperuq.Method):
        def solve(self, task):
            values, steps = task.solve_samples(np.array([[-1, 1]]) / 3**0.5)
            return hyperuq.Solution(values.mean(axis=1), 1.25 * values.std(axis=1), steps)

    result = solve(smooth("burgers") | ON, "too_wide", scheme="muscl")
    grid, stochastic = result.error_estimate.sel(field="u", statistic="std")
    assert grid < 1e-3 and stochastic == pytest.approx(0.25, abs=0.005)
    assert "standard deviation of u" in warnings_of(result) and "stochastic" in warnings_of(result)


def test_round_off_has_no_error_and_data_between_the_points_have_one():
    contact = riemann("euler", ("1 + 0.3*xi", 0, 1), (0.5, 0, 1), 0.2) | {"uncertain": XI}
    result = solve(contact | ON, "collocation", scheme="muscl")
    assert not result.error_estimate.sel(field=["momentum", "velocity"]).any()
    blind = solve(riemann("burgers", [1], [0], 0.2, 0.001) | ON, "collocation")
    assert blind.error_estimate.sel(field="u", statistic="std", cause="grid") > 0.5


def test_many_inputs_are_sampled():
    names = "abcdefghijkl"
    problem = constant(dict.fromkeys(names, "uniform"), f"10 + {'+'.join(names)}", **ON)
    result = solve(problem, {"name": "monte_carlo", "samples": 30, "seed": 2})
    found = result.error_estimate.sel(field="u", statistic="std", cause="stochastic")
    assert found == pytest.approx(abs(result.u_std.item(0) / 2 - 1), abs=0.01) and found > 0.02


def test_an_estimate_that_fails_or_is_interrupted_leaves_the_result(monkeypatch):
    problem = smooth("shallow_water") | ON
    problem["initial"] = {"depth": "where(0.7 < xi < 0.9, -1, 1 + 0.1*xi)", "velocity": 0}
    result = solve(problem, {"name": "collocation", "nodes": 2})
    assert "error_estimate" not in result and result.depth_mean.item(0) == pytest.approx(1)
    assert re.search("no error estimate.*depth = -1", warnings_of(result))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hyperuq.solver.running.estimate_error", interrupt)
    assert "interrupted" in warnings_of(solve(SOD | ON))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scheme": "muscl"},
        {"method": "splitting"},
        {
            "scheme": {"name": "muscl", "cells": 400},
            "method": {"name": "monte_carlo", "samples": 8},
        },
    ],
)
def test_the_advice_can_be_pasted_and_halves_the_error(tmp_path, capsys, sod, settings):
    before, printed = run(tmp_path, capsys, SOD | settings)
    assert re.search(r"density .*grid [\d.]+ %, stochastic [\d.]+ %", printed)
    (line,) = re.findall("^warning.*", printed, re.MULTILINE)
    after, _ = run(tmp_path, capsys, SOD | settings, *shlex.split(line[line.index("--set") :]))
    assert re.search(r"for about \d+ (s|min) of CPU time, try --set", line)
    errors = [relative_error(one, sod, "density", "std") for one in (before, after)]
    assert errors[1] < errors[0] / 2


def test_too_few_nodes_for_sobol_indices_are_reported():
    angle = {"distribution": "uniform", "low": -np.pi, "high": np.pi}
    formula = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
    problem = constant(dict.fromkeys("abc", angle), formula, sobol=True, **ON)
    said = warnings_of(solve(problem, "collocation"))
    assert re.search("Sobol indices, which may be off by 0.1[5-8]", said)
    assert not warnings_of(solve(problem, {"name": "collocation", "nodes": 12}))
    searched = solve(problem | {"accuracy": 0.03})
    assert searched.u_sobol_first.item(0) == pytest.approx(0.314, abs=0.03)


def test_a_figure_shows_the_estimate_of_the_final_time():
    result = solve(SOD | ON | {"output_times": 0.1})
    share = 100 * result.error_estimate.sel(field="density", statistic="std").sum()
    assert f"{share:.0f} % (grid" in hyperuq.plot(result).axes[1].get_title()
    assert not hyperuq.plot(result, time=0.1).axes[1].get_title()


@pytest.mark.parametrize("request_", [0.1, 0.03])
@pytest.mark.parametrize("problem", [SOD, DAM], ids=["sod", "dam"])
def test_a_request_is_met_and_its_dataset_runs_again(tmp_path, problem, request_):
    result, truth = solve(problem | {"accuracy": request_}), exact(problem)
    fields = list(hyperuq.load_problem(problem).task().model.conserved)
    largest = result.error_estimate.sel(field=fields).sum("cause").max()
    assert largest == pytest.approx(result.accuracy_reached)
    worst = max(relative_error(result, truth, f, s) for f in fields for s in ("mean", "std"))
    assert request_ / 5 < worst < 1.5 * request_ and result.accuracy_reached <= request_
    hyperuq.save_result(result, tmp_path / "a.nc")
    assert solve(tmp_path / "a.nc").equals(result)


@pytest.mark.parametrize(
    "method",
    [
        "hsg",
        {"order": 3},
        "ipm",
        "monte_carlo",
        "quasi_monte_carlo",
        "multilevel_monte_carlo",
        "exact",
    ],
)
def test_a_method_that_is_fixed_gets_its_options_chosen(sod, method):
    result = solve(SOD | {"accuracy": "8 %"}, method)
    chosen = json.loads(result.settings)["method"]
    assert chosen.items() >= ({"name": method} if isinstance(method, str) else method).items()
    assert result.accuracy_reached <= 0.08 and relative_error(result, sod, "density", "std") < 0.12


@pytest.mark.parametrize(
    ("fixed", "obstacle"),
    [
        ({"scheme": {"cells": 60}}, "in the way is scheme.cells: 60"),
        ({"method": {"name": "collocation", "nodes": 3, "elements": 1}}, "method.nodes: 3"),
        ({"scheme": "lax_friedrichs"}, "limit of 1e+08 cell updates with scheme.name"),
    ],
)
def test_what_is_in_the_way_is_named(monkeypatch, fixed, obstacle):
    monkeypatch.setattr("hyperuq.uq.errors.search.MAX_UPDATES", 10**8)
    result = solve(SOD | fixed | {"accuracy": 0.01})
    assert "1 % was not reached" in warnings_of(result) and obstacle in warnings_of(result)
    assert result.accuracy_reached > 0.01 and result.search_cell_updates < 1.2e8


def test_a_search_stops_at_a_statistic_that_does_not_settle(monkeypatch):
    def never_smaller(*arguments):
        found = estimate_error(*arguments)
        found.of["u", "std"].grid[:] = 2 * found.levels[0]["u", "std"].mean()
        return found

    monkeypatch.setattr("hyperuq.solver.running.estimate_error", never_smaller)
    result = solve(smooth("burgers") | {"accuracy": 0.05})
    assert "deviation of u does not settle" in warnings_of(result)
    assert 1000 < result.sizes["x"] < 5000


def test_an_interrupted_search_returns_its_best_stage_and_counts_all_its_time(monkeypatch):
    real, ticks, stages = hyperuq.solver.running.estimate_error, count(), []

    def third_is_interrupted(*arguments):
        stages.append(arguments[0].resolution)
        if len(stages) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr("hyperuq.solver.running.estimate_error", third_is_interrupted)
    monkeypatch.setattr("hyperuq.solver.running.cpu_seconds", lambda: 1000.0 * next(ticks))
    result = solve(SOD | {"accuracy": 0.002})
    assert result.search_unfinished and "search is unfinished" in warnings_of(result)
    assert result.sizes["x"] == stages[1] and "error_estimate" in result
    assert (result.solve_seconds // 1000, result.total_seconds // 1000) == (1, 4)


def test_progress_starts_once_for_a_run_and_once_for_its_estimate():
    seen = []
    with pytest.warns(UserWarning, match="may be off"):
        hyperuq.solve(SOD | ON | {"method": "collocation"}, progress=seen.append)
    assert seen.count(1) == 2 and seen[-1] == 1 and (np.diff(seen) < 0).sum() == 1


def test_the_cost_of_advice_is_that_of_the_advised_work():
    result = solve(SOD | ON, {"name": "monte_carlo", "samples": 2}, scheme="muscl", cells=2600)
    seconds = float(re.search(r"about (\d+) s", warnings_of(result))[1])
    runs = int(re.search(r"nodes=(\d+)", warnings_of(result))[1])
    assert "scheme.cells" not in warnings_of(result)
    # A muscl step of Euler is 13.5 ns a cell, and an estimate costs about one and a half runs.
    assert seconds == pytest.approx(2.5 * runs * 2600 * result.steps * 13.5e-9, rel=0.1)
