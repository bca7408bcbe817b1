"""Which runs the comparison makes, and what it says of hSG at each order."""

import pytest
from problems import riemann
from studies import Study

from hyperuq.study.reporting.records import read_records, select

COMPARISON = {
    "schemes": ["lax_friedrichs", "rusanov", "muscl"],
    "only_with": {"muscl": ["hsg", "collocation"]},
    "by_order": {
        "schemes": ["lax_friedrichs", "muscl"],
        "methods": ["hsg", "collocation"],
        "cases": ["a"],
    },
    "methods": {name: name for name in ("hsg", "collocation", "quasi_monte_carlo")},
    "cases": {"a": {"cells": [16, 32], "reference": "exact"}},
}


def test_hsg_stands_beside_collocation_with_the_same_scheme_and_grid(tmp_path):
    cases = {"a": riemann("burgers", [1], [0], 0.2, 0.1)}
    Study(tmp_path, {"cases": cases, "comparison": COMPARISON}).run("comparison")
    every = read_records(tmp_path / "results/tables/comparison_a.csv")
    assert {run["method"] for run in select(every, scheme="muscl")} == {"hsg", "collocation"}
    assert len(select(every, method="quasi_monte_carlo")) == 4
    shown = read_records(tmp_path / "results/tables/hsg_by_order.csv")
    assert [row["scheme"] for row in shown] == ["lax_friedrichs"] * 2 + ["muscl"] * 2
    for row in select(shown, method="hsg"):
        own, other = select(every, scheme=row["scheme"], cells=32)[:2]
        assert row["mean_l1"] == own["mean_l1"] and row["limited_percent"] == 0
        ratio = own["solve_seconds"] / other["solve_seconds"]
        assert row["over collocation's"] == pytest.approx(ratio, rel=1e-3)
    assert (tmp_path / "results/figures/hsg_by_order.png").stat().st_size > 10_000
