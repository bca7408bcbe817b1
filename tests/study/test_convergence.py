"""Sweeps over any key, several fields, and tables of observed orders."""

import json

import numpy as np
import pytest
from studies import load_study, solve_sweeps

from hyperuq import InputError, open_result
from hyperuq.study.jobs.measurement import measure_sweep
from hyperuq.study.reporting.figures import plot_figure
from hyperuq.study.reporting.records import read_records, select, write_records
from hyperuq.study.reporting.tables import tabulate

CASE = {
    "title": "A 100% wave",
    "model": "euler",
    "domain": [0, 2],
    "boundary": "periodic",
    "final_time": 0.1,
    "uncertain": {"v": "uniform"},
    "initial": {"density": 2, "velocity": "v", "pressure": 1},
}
SWEEP = {"orders": 1, "cells": 8, "samples": 0}
ONE = {"sweep": "a"}


@pytest.fixture
def plan(tmp_path):
    def study(sweep, **more):
        config = {"results": str(tmp_path), "cases": {"a": CASE}, "sweep": SWEEP | sweep} | more
        (tmp_path / "s.yaml").write_text(json.dumps(config))
        return load_study([tmp_path / "s.yaml"])

    return study


def test_each_combination_is_run_once_and_measured_against_its_own_reference(plan, tmp_path):
    # The density stays constant, so the error against the formula's 1 is known: sqrt(2) (rho - 1).
    formula = {"name": "formula", "fields": {"density": 1}}
    vary = {"initial.density": [2, 5], "method.elements": [1, 2]}
    methods = ["hsg", {"name": "monte_carlo", "samples": 2}]
    over_density = {"kind": "convergence", "of": ONE, "over": "initial.density"}
    study = plan(
        {"vary": vary, "methods": methods, "references": [formula, "collocation"]},
        tables={"t": over_density, "p": {"kind": "errors", "of": ONE, "field": "Pressure"}},
        figures={"f": over_density},
    )
    assert solve_sweeps(study) == 4 + 2 + 2 * 2
    measure_sweep(study.measurement("a"), [study.sweep_table("a")])
    rows = select(read_records(study.sweep_table("a")), reference="formula", field="density")
    assert [(row["initial.density"], row["method.elements"]) for row in rows] == [
        (density, elements) for density in (2, 5) for elements in (1, None, 2)
    ]
    for row in rows:
        assert row["mean_l2"] == pytest.approx(2**0.5 * (row["initial.density"] - 1))
    for name, table in study.config.tables.items():
        tabulate(study.exhibit(table), [tmp_path / f"{name}.{end}" for end in ("csv", "tex")])
    orders = [row["mean_linf_order"] for row in read_records(tmp_path / "t.csv")]
    assert orders == [None, pytest.approx(-np.log(4) / np.log(2.5))] * 3
    assert r"Case: A 100\% wave" in (tmp_path / "t.tex").read_text()
    of_pressure = select(read_records(tmp_path / "p.csv"), quantity="mean_l1", method="hsg")
    assert [row["reference"] for row in of_pressure] == ["collocation"] * 4
    assert max(row["K=1"] for row in of_pressure) < 1e-2
    plot_figure(study.exhibit(study.config.figures["f"]), [tmp_path / "f.png"])


def test_an_order_is_observed_across_a_run_that_broke_down(plan, tmp_path):
    study = plan({"cells": [10, 20, 80]}, tables={"t": {"kind": "convergence", "of": ONE}})
    run = {"case": "a", "field": "density", "method": "hsg", "order": 1, "reference": "collocation"}
    norms = [f"{s}_{n}" for s in ("mean", "std") for n in ("l1", "l2", "linf")]
    rows = [
        run | {"cells": n, "status": "ok"} | dict.fromkeys(norms, n**-3.0) for n in (10, 20, 80)
    ]
    rows[1] |= {"status": "breakdown"} | dict.fromkeys(norms)
    write_records(rows, tmp_path / "sweeps/a/errors.csv")
    tabulate(study.exhibit(study.config.tables["t"]), [tmp_path / "t.csv", tmp_path / "t.md"])
    orders = [row["std_l2_order"] for row in read_records(tmp_path / "t.csv")]
    assert orders == [None, None, pytest.approx(3)]
    assert (tmp_path / "t.md").read_text().count("breakdown") == 2


def test_a_key_within_an_option_and_one_that_has_a_list_of_its_own(plan):
    methods = [{"name": "hsg", "filter": "exponential"}, {"name": "hsg", "label": "plain"}]
    vary = {"method.filter.strength": [1, 30]}
    study = plan({"methods": methods, "vary": vary, "references": []})
    series = {s.name: s for one in study.sweeps["a"].combinations() for s in one.solved()}
    filters = [one.settings["method"].get("filter") for one in series.values()]
    assert [one and one["strength"] for one in filters] == [1, None, 30]
    runs = plan({"vary": {"method": ["hsg", "sg"]}}).measurement("a")["runs"]
    assert [run["varied"] for run in runs] == [{"method.name": "hsg"}, {"method.name": "sg"}]


COMPARISON = {"methods": {"hsg": "hsg"}, "cases": {"a": {"cells": 8, "reference": "collocation"}}}


@pytest.mark.parametrize(
    ("sweep", "more", "cause"),
    [
        ({"methods": {"name": "hsg", "elements": [1, 2, 4]}}, {}, r"vary: \{method.elements"),
        ({"vary": {"method.elemnts": [1, 2]}}, {}, "no method of the sweep has method.elemnts"),
        ({"vary": {"model.gama": [1.4]}}, {}, "model.gama = 1.4: .*did you mean 'gamma'"),
        ({"vary": {"model.gamma": [1.4, 1.4]}}, {}, "twice"),
        ({"vary": {"scheme.cells": [4, 8]}}, {}, "either this or `cells`"),
        ({"fields": ["density", "presure"]}, {}, "did you mean 'pressure'"),
        (
            {},
            {"tables": {"t": {"kind": "convergence", "of": ONE, "over": "cell"}}},
            "tables.t: over",
        ),
        ({}, {"tables": {"t": {"kind": "errors", "of": ONE | {"vary": {"a": 1}}}}}, "t: vary"),
        ({}, {"comparison": COMPARISON | {"only_with": {"muscl": ["hgs"]}}}, "only_with.muscl"),
        ({}, {"comparison": COMPARISON | {"only_with": {"wenno": ["hsg"]}}}, "only_with.*'weno'"),
    ],
)
def test_a_slip_is_refused_with_its_key(plan, sweep, more, cause):
    with pytest.raises(InputError, match=cause):
        plan(sweep, **more)


def test_a_combination_does_not_share_the_folder_of_another_sweep(plan):
    sweeps = {"a": {"vary": {"method.elements": [1, 2]}}, "a_elements_2": {"case": "a"}}
    with pytest.raises(InputError, match="makes the folder a_elements_2"):
        plan({}, sweeps=sweeps)


def test_a_sweep_fixes_an_input_at_each_of_its_values(plan, tmp_path):
    solve_sweeps(plan({"vary": {"uncertain.v": [0.25, 0.5]}}))
    runs = [open_result(path) for path in tmp_path.glob("runs/*/hsg/*.nc")]
    assert sorted(float(run.momentum_mean.mean()) for run in runs) == pytest.approx([0.5, 1])
    assert all(run.momentum_std.max() < 1e-12 for run in runs)
