"""Warnings that hold for any method, and methods that must not ignore a part of the problem."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from problems import XI, riemann, solve

import hyperuq
from hyperuq.errors import NotApplicableError
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.states import Data
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table
from hyperuq.solver.run_warnings import run_warnings

FIELD = {"distribution": "random_field", "covariance": "gaussian", "length": 0.2, "std": 1}
PLANE = {"domain": {"x": [0, 1], "y": [0, 1]}}
BASE = riemann("burgers", [1], [0], 0.1, 0.1) | {"method": "monte_carlo"}


def said(problem, std=0.0, mean=1.0):
    solution = hyperuq.Solution(np.full((1, 1, 1), mean), np.full((1, 1, 1), std))
    return "\n".join(run_warnings(hyperuq.load_problem(problem).task(), solution, True))


def with_inputs(formula, **more):
    return BASE | {"uncertain": {"a": "uniform", "b": "normal"}, "initial": {"u": formula}} | more


@pytest.mark.parametrize(
    ("formula", "more"),
    [
        ("where(a > 0.9999, 2, 1) + b", {}),
        ("where(abs(a - 0.123) < 1e-4, 2, 1) + where(b > 4, 1, 0)", {}),
        ("where(a > 0.9 and b > 1.5, 2, 1)", {}),
        ("maximum(a + b - 4, 0)", PLANE),
        ("b + a * (abs(x - 0.5012) < 1e-5)", {"scheme": "muscl"}),
        ("where(b > 2, a, 0)", {"uncertain": {"a": FIELD | {"terms": 3}, "b": "normal"}}),
        ("b", {"correlation": [["a", "b", 0.5]]}),
    ],
)
def test_an_input_that_changes_the_data_is_not_called_idle(formula, more):
    assert "changes nothing" not in said(with_inputs(formula, **more))


@pytest.mark.parametrize(
    "formula",
    ["b", "b + 0*a", "b + (a - a)", "where(x > 2, a, b)", "b + (a > 1)", "maximum(a, 2 + abs(b))"],
)
@pytest.mark.parametrize("more", [{}, PLANE | {"scheme": {"name": "muscl", "cells": 300}}])
def test_an_idle_input_is_found_without_a_pass_over_the_data(monkeypatch, formula, more):
    task = hyperuq.load_problem(with_inputs(formula, **more)).task()
    monkeypatch.delattr(Data, "given")
    (line,) = run_warnings(task, hyperuq.Solution(np.ones(1), np.ones(1)), True)
    assert line.startswith("the input a changes nothing")


def test_a_standard_deviation_shows_that_the_only_input_counts():
    problem = riemann("burgers", [1], [0], 0.1, 0.001)
    assert "xi changes nothing" in said(problem) and not said(problem, std=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "a^2 - a^3 + abs(a)^0.5 + (a + 4)^x + x^-2",
        "x / a + a % 0.3 - (not a) * (x == a) + (x != a)",
        "where(a < x or a >= 1, sin(a), cosh(x)) * tan(a)",
        "minimum(f(a), -floor(x)) + atan(a) * arctan2(a, x) + sign(a) * exp(-x)",
        "f(x) - f(a) * (a > 0 and x <= 0)",
    ],
)
def test_bounds_hold_every_value(text):
    table = Table(file="f", at=(-4, -1, 0, 0.5, 4), values=(0, 2, 2, -1, 3))
    formula, random = Formula(text, "ax", {"f": table}), np.random.default_rng(0)
    low, width = random.uniform(-2, 1, (2, 1, 500)), random.choice([0, 0.1, 2], (2, 1, 500))
    values = formula(dict(zip("ax", low + width * random.random((2, 50, 500)), strict=True)))
    found = bounds(formula, dict(zip("ax", map(Bounds, low, low + width), strict=True)))
    assert not ((values < found.low - 1e-9) | (values > found.high + 1e-9)).any()


def river(gravity, manning, **more):
    inputs = {"n": {"distribution": "uniform", "low": 0.02, "high": 0.04}} | XI
    model = {"name": "shallow_water", "gravity": gravity, "manning": manning}
    flow = dict.fromkeys(["velocity_x", "velocity_y"] if more else ["velocity"], 0)
    initial = {"depth": "2 + n + xi"} | flow
    return BASE | {"model": model, "uncertain": inputs, "initial": initial} | more


@pytest.mark.parametrize(
    ("gravity", "manning", "words"),
    [
        (32.174, "n", "feet .* by 1.486"),
        ("32.2 + 0.1*xi", 0.03, "feet .* by 1.486"),
        (32.2, "n*1.486", "feet"),
        (32.2, "where(x < 0.5, n/1.486, n)", "feet"),
        (981, "n/1.486", "centimetres .* by 4.642"),
        (9810, "n*(1 + 0.1*xi)", "millimetres .* by 10,"),
        (386.1, "n", "inches .* by 3.402"),
        (0.00981, "n", "kilometres .* by 0.1,"),
        (1, "n", "not the Earth's"),
    ],
)
def test_mannings_law_in_other_units(gravity, manning, words):
    for more in ({}, PLANE):
        assert re.search(f"Manning's law .*{words}", said(river(gravity, manning, **more), 1))


@pytest.mark.parametrize(
    ("gravity", "manning"),
    [
        (10, "n"),
        ("9.8 + 0.1*xi", "n"),
        (32.2, 0),
        (32.2, "n/1.49"),
        (32.2, "0.673*(n + x)"),
        (32.2, "n * 0.3048^(1/3)"),
        (32.2, "where(x < 0.5, 0, 0.03/1.486)"),
        ("32.2 + xi", "n / ((32.2 + xi)/9.81)^(1/3)"),
    ],
)
def test_mannings_law_in_metres_or_with_its_factor(gravity, manning):
    assert not said(river(gravity, manning), 1)


def test_water_that_is_no_deeper_than_the_dry_depth():
    assert "lower model.dry_depth" in said(river(9.81, 0), 1, mean=1e-10)


class Drift(NamedTuple):
    rate: float = 0.0

    def flux(self, u):
        return (u[0],)

    def wave_speed(self, u):
        return 1.0

    def admissible(self, u):
        return True

    def exact_riemann(self, left, right, speed):
        return (np.where(speed < 1, left[0], right[0]),)


@hyperuq.register_model("growing", conserved=["u"])
class Growing(Drift):
    def source(self, u):
        return (self.rate * u[0] * (1 - u[0]),)


@hyperuq.register_model("fading", conserved=["u"])
class Fading(Drift):
    def after_source(self, u, moved, dt, age):
        return (moved[0] / (1 + self.rate * dt),)


@pytest.mark.parametrize("name", ["growing", "fading"])
def test_exact_refuses_a_source_unless_it_is_zero(name):
    for rate in (1, "maximum(xi - 0.9999, 0)", "abs(xi - 0.3) < 0.002"):
        with pytest.raises(NotApplicableError, match=f"exact knows no source, .* {name} is not 0"):
            solve(BASE | {"model": {"name": name, "rate": rate}}, "exact")
    result = solve(BASE | {"model": {"name": name, "rate": "0*xi"}}, "exact")
    assert result.u_mean.mean() == pytest.approx(0.6)


@pytest.mark.parametrize(
    "more",
    [
        "(abs(x - 0.2) < 1e-5)",
        "(0.8 < x < 0.80001)",
        "exp(-((x - 0.2) / 1e-6)^2)",
        "(x < 0.001)",
        "(x > 0.9) * (xi > 0.9999)",
        "(x > 0.9) * (abs(xi - 0.3) < 0.002)",
    ],
)
def test_exact_refuses_a_further_feature_however_narrow_or_rare(more):
    with pytest.raises(NotApplicableError, match="two constant states with one jump"):
        solve(BASE | {"initial": {"u": f"(x < 0.5 + 0.1*xi) + {more}"}}, "exact")


@pytest.mark.parametrize("formula", ["x < 0.001", "(1 - sign(x - 0.001)) / 2"])
def test_exact_finds_a_jump_beside_a_boundary(formula):
    result = solve(BASE | {"initial": {"u": formula}}, "exact")
    assert result.u_mean.mean() == pytest.approx(0.051)


@hyperuq.register_method("forgetful")
class Forgetful(hyperuq.Method):
    gives = ("quantiles", "sobol", "exceedance")

    def solve(self, task):
        return hyperuq.Solution(*np.ones((2, 1, 1, task.grid.cells)))


@pytest.mark.parametrize("wish", [{"quantiles": 0.5}, {"sobol": True}, {"exceedance": {"u": 1}}])
def test_a_users_method_must_give_what_it_promises(wish):
    with pytest.raises(NotApplicableError, match=f"forgetful has not given `{next(iter(wish))}`"):
        solve(BASE | wish, "forgetful")
