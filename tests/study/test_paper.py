"""A sample of the agreement with the paper. The full study checks all of it."""

import csv

import pytest
from problems import PAPER, ROOT, errors, solve

import hyperuq
from hyperuq.study.paper.probes import probe_sweep, try_counterexamples
from hyperuq.study.reporting.records import read_records

with (ROOT / "workflow/resources/published-values.csv").open() as file:
    PUBLISHED = {
        (row["case"], row["method"], row["quantity"], int(row["order"])): float(row["published"])
        for row in csv.DictReader(file)
    }


@pytest.mark.parametrize(
    ("case", "order", "steps"),
    [("plane_source", order, 237) for order in range(1, 10)]
    + [("sod", 1, 223), ("sod", 3, 230), ("sod", 6, 234), ("shock", 2, 481), ("shock", 5, 423)],
)
def test_limiter_usage(case, order, steps):
    result = hyperuq.solve(hyperuq.load_problem(PAPER[case], {"method.order": order}))
    assert result.steps == steps
    for quantity in ("limited_percent", "theta_max", "theta_max_after_start"):
        tolerance = 0.006 if (case, quantity) == ("plane_source", "limited_percent") else 5.0001e-5
        published = PUBLISHED[case, "hsg", quantity, order]
        assert result.attrs[quantity] == pytest.approx(published, abs=tolerance)
    assert 100 * (result.theta > 0).mean() == pytest.approx(result.limited_percent)


# The expected errors are those of an independent NumPy implementation.
@pytest.mark.parametrize(
    ("method", "order", "expected"),
    [
        ("hsg", 1, (0.01840, 0.20908, 0.05844, 0.44109)),
        ("hsg", 5, (0.00038, 0.00668, 0.00055, 0.01066)),
        ("ipm", 2, (0.00180, 0.01456, 0.00369, 0.02365)),
    ],
)
def test_errors_of_table_2(method, order, expected):
    problem = PAPER["plane_source"] | {"final_time": 0.08}
    options = {"limiter_resolution": 1e-5} if method == "hsg" else {}
    result = solve(problem, {"name": method, "order": order, "nodes": 10, **options}, cells=10000)
    found = errors(result, solve(problem, {"name": "collocation", "nodes": 40}, cells=10000))
    assert found.tolist() == pytest.approx(expected, rel=0.02, abs=2e-5)


def test_splitting_smears_sod_and_leaves_the_admissible_set():
    result = solve(PAPER["sod"], {"name": "splitting", "order": 2, "nodes": 100})
    reference = solve(PAPER["sod"], {"name": "collocation", "elements": 50, "nodes": 1})
    assert errors(result, reference).mean_l1 == pytest.approx(0.016, abs=5e-4)
    assert result.inadmissible_steps > 0


def test_counterexamples_to_splitting(tmp_path):
    try_counterexamples(tmp_path / "rows.csv")
    printed, reversed_sign, swapped, m1 = read_records(tmp_path / "rows.csv")
    assert printed["pressure"] > 0
    assert reversed_sign["pressure"] == pytest.approx(-0.12180625, abs=1e-8)
    assert swapped["pressure"] == pytest.approx(-0.20625069, abs=1e-8)
    assert abs(m1["flux"]) > m1["density"]


def test_the_probe_compares_hsg_with_collocation_on_the_same_elements(tmp_path):
    case = PAPER["plane_source"] | {"method": {"order": 1, "nodes": 2, "elements": 3}}
    settings = hyperuq.load_problem(case).model_dump(mode="json")
    probe_sweep("a", [{"settings": settings, "cells": 50, "field": "density"}], tmp_path / "a.csv")
    assert read_records(tmp_path / "a.csv")[0]["collocation_gap"] < 1e-12
