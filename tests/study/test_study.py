"""The study's config, without Snakemake."""

import json

import pytest
from problems import ROOT, smooth
from studies import CASE, load_study, solve_sweeps

import hyperuq
from hyperuq.registry import METHODS
from hyperuq.study.jobs.measurement import measure_sweep
from hyperuq.study.jobs.merging import merge_samples
from hyperuq.study.planning.studies import Studies
from hyperuq.study.reporting.convergence import grid_figure
from hyperuq.study.reporting.records import read_records, select


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)

    def load(text, encoding="utf-8", **arguments):
        (tmp_path / "mine.yaml").write_text(text + "\ncomparison: null\n", encoding)
        return load_study([tmp_path / "mine.yaml"], arguments)

    return load


def test_the_main_study_has_the_sizes_of_the_paper(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    studies = Studies()
    main = studies.main
    assert studies.comparison and studies.error_estimates and studies.two_dimensions
    assert capsys.readouterr().err == "", "it does all that its config asks"
    assert studies.is_publishable and main.sweeps["plane_source_fine"].grids == (10_000,)
    for sweep in main.sweeps.values():
        assert sum(part["method"]["samples"] for part in sweep.chunks.parts.values()) == 100_000
    quick = Studies([], {"file": "workflow/presets/quick.yaml"})
    assert str(quick.folder) == "results/quick" and not quick.is_publishable


def test_a_config_as_people_write_it(study):
    written = study(
        "Sweep:\r\n  Orders: [2, 2.0]\r\n  methods: [hSG, IPMM]\r\n  samples: 1e3", "utf-16"
    )
    assert written.sweeps == study("sweep: {orders: 2, methods: [hsg, ipm], samples: 1000}").sweeps
    assert list(written.sweeps["sod"].methods[0].parts) == ["K2"]
    assert str(written.folder) == "results/mine"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep: {order: 2}", "sweep: unknown key 'order'; did you mean 'orders'"),
        ("sweps: {}", "did you mean 'sweep"),
        ("orders: [2]", "unknown key 'orders'"),
        ("sweep: {orders: [1], orders: [2]}", "sweep.orders: duplicate key"),
        ("figures: {figure_6: {without: spliting}}", "did you mean 'splitting'"),
        ("cases: {sdo: {final_time: 0.1}}", "did you mean 'sod'"),
        ("cases: {sod: {model: euler, domain: [0, 1], initial: {}}}", "final_time: is required"),
        ("sweeps: {sod: {set: {scheme.cells: many}}}", "sweeps.sod.set: cells"),
        ("sweep: {methods: [hgs]}", "did you mean 'hsg'"),
        ("sweep: {methods: [hsg, hsg]}", "hsg is there twice"),
        ("sweep: {methods: [{name: hsg, nodez: 3}]}", "did you mean 'nodes'"),
        ("sweep: {field: presure}", "unknown field"),
        ("sweeps: {sdo: {cells: 10}}", "did you mean 'sod'"),
        ("sweeps: {plane_source: {references: exact}}", "exact does not apply"),
        ("cases: {a/b: {}}", "names files and targets"),
        ("cases: {a: {model: burgers}}", "cases.a: domain: is required"),
        ("figures: {all: {kind: errors, of: {sweep: sod}}}", "figures.all: another target"),
        ("figures: {figure_1: {of: {sweep: sad}}}", "figures.figure_1: unknown sweep"),
        ("results: results/published", "belongs to the main study"),
    ],
)
def test_a_wrong_config_is_refused_with_key_and_reason(study, text, message):
    with pytest.raises(hyperuq.InputError, match=r"mine\.yaml") as refusal:
        study(text)
    assert message in str(refusal.value)


def alone(case=None, **config):
    """The text of a config that has one small case."""
    given = {"cases": {"a": CASE | (case or {})}, "sweep": {"samples": 0}} | config
    return "\n".join(f"{key}: {json.dumps(value)}" for key, value in given.items())


def exhibit(section, kind, of=None, **keys):
    given = {"kind": kind, "of": {"sweep": "a"} | (of or {}), **keys}
    return alone({"method": {"record_theta": True}}, **{section: {"x": given}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (alone(sweep={"cells": 9, "set": {"scheme.cells": 8}}), "set.scheme.cells: has no effect"),
        (alone(sweep={"orders": 1, "set": {"method": {"order": 8}}}), "set.method.order: has no"),
        (alone(sweep={"methods": {"name": "hsg", "order": 2}}), "hsg: order: has no effect"),
        (alone(sweep={"methods": "exact", "orders": 2}), "sweep.orders: has no effect"),
        (alone({"method": "ipm"}), "cases.a.method.name: has no effect"),
        (alone({"method": {"order": 7}}), "7 is not among the sweep's `orders`"),
        (alone({"method": {"filter": "lasso"}}, sweep={"methods": "ipm"}), "filter: has no effect"),
        (alone({"sobol": True}, sweep={"methods": "multilevel_monte_carlo"}), "no effect on multi"),
        (
            alone(sweep={"set": {"final_time": 0.1}}, sweeps={"a": {"set": {"sobol": True}}}),
            "sweep.set.final_time: has no effect",
        ),
        (exhibit("figures", "theta", zoom=[[0, 1], [0, 1]]), "x: zoom: has no effect"),
        (exhibit("figures", "errors", {"order": 2}), "x: order: has no effect"),
        (exhibit("figures", "profiles", without="ipm"), "without ipm: has no effect"),
        (exhibit("figures", "profiles", {"order": 9}), "order 4 in place of 9"),
        (exhibit("tables", "errors", {"cells": 7}), "cells 200 in place of 7"),
        (exhibit("tables", "errors", reference="monte_carlo"), "collocation in place of monte"),
        (exhibit("tables", "limiter", published=4), "published: has no effect"),
        ("sweeps: {sod: {references: collocation}}", "collocation loses elements, nodes"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_not_done_as_asked_is_said(study, capsys, text, message):
    study(text)
    assert message in capsys.readouterr().err


def test_set_chooses_the_grid_order_and_method_of_its_sweep(study, capsys):
    changes = {"scheme.cells": 30, "method.order": 7, "method.name": "ipm"}
    config = alone(sweep={"cells": 10, "orders": 1}, sweeps={"b": {"case": "a", "set": changes}})
    [run] = study(config).sweeps["b"].runs()
    assert (run["cells"], run["order"], run["method"]) == (30, 7, "ipm")
    assert capsys.readouterr().err == ""


def test_a_variant_keeps_the_scheme_of_its_case(study):
    sweep = {"references": {"name": "collocation", "scheme": {"cells": 64}}, "samples": 0}
    planned = study(alone({"scheme": {"name": "muscl", "cfl": 0.3}}, sweep=sweep)).sweeps["a"]
    [reference] = planned.references
    assert reference.grids == (64,)
    assert reference.settings["scheme"].items() >= {"name": "muscl", "cfl": 0.3}.items()


def test_an_overlay_changes_single_keys_and_whole_cases_stand_alone(study):
    changed = study("cases: {sod: {final_time: 0.1, method: {name: hSG, nodes: 50}}}").sweeps
    sod = changed["sod"].methods[0].settings
    assert (sod["final_time"], sod["method"]["nodes"]) == (0.1, 50)
    assert sod["method"]["wave_speed"] == "jacobian" and len(changed) == 4
    whole = study(f"cases: {json.dumps({'sod': CASE})}")
    assert list(whole.sweeps) == ["sod"] and not whole.config.figures


def test_a_high_order_gets_enough_nodes_and_the_others_keep_theirs(study, capsys):
    picked = study("", case="plane_source", method="hsg", order="9,10,12").sweeps["plane_source"]
    parts = picked.methods[0].parts.values()
    assert [hyperuq.load_problem(part).method.nodes for part in parts] == [10, 22, 26]
    assert "order 12 needs more than 10 nodes, and takes 26" in capsys.readouterr().err


def test_a_run_keeps_the_plugin_that_imports_its_method(study, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "plugin.py").write_text("import my_methods\n")
    (tmp_path / "my_methods.py").write_text(
        "import hyperuq\n@hyperuq.register_method('imported')\n"
        "class Imported(hyperuq.Method):\n    def solve(self, task): ...\n"
    )
    monkeypatch.setitem(METHODS.registered, "imported", None)  # so that it is removed again
    config = alone(plugins="plugin.py", sweep={"methods": ["imported", "hsg"], "samples": 0})
    own, built_in = study(config).sweeps["a"].methods
    assert own.settings["plugins"] == [str(tmp_path / "plugin.py")]
    assert built_in.settings["plugins"] == []


def test_errors_against_collocation_fall_spectrally_when_the_top_speed_is_uncertain(
    study, tmp_path
):
    case = smooth("burgers") | {"initial": {"u": "1 + 0.3*xi + 0.2*sin(2*pi*x)"}}
    references = ["collocation", {"accuracy": 0.01}]
    sweep = {"orders": [1, 2, 4], "cells": [40], "samples": 0, "references": references}
    planned = study(
        f"cases: {json.dumps({'a': case})}\nsweep: {json.dumps(sweep)}", results=str(tmp_path)
    )
    solve_sweeps(planned)
    measure_sweep(planned.measurement("a"), [str(tmp_path / "errors.csv")])
    rows = read_records(tmp_path / "errors.csv")
    first, second, fourth = (row["mean_l1"] for row in select(rows, reference="collocation"))
    assert first > 100 * second > 1e6 * fourth
    accurate = hyperuq.open_result(tmp_path / "runs/a/accurate/Nauto.nc")
    assert (
        accurate.accuracy_reached < 0.01 and select(rows, reference="accurate")[2]["mean_l1"] > 1e-3
    )


def test_a_sweep_of_a_quantity_converges(study, tmp_path):
    case = smooth("burgers") | {"scheme": "muscl", "gauges": {"a": 0.3}, "method": "collocation"}
    case["quantities"] = {"Dose": {"of": "u^2", "at": "a", "over_time": "integral"}}
    reference = {"name": "collocation", "scheme": {"cells": 640}}
    sweep = {
        "methods": "collocation",
        "cells": [20, 80],
        "field": "dose",
        "references": [reference | {"label": "fine"}],
    }
    planned = study(alone(case, sweep=sweep | {"samples": 8, "chunk": 4}), results=str(tmp_path))
    solve_sweeps(planned)
    sampled, chunks = planned.sweeps["a"].references[-1], planned.sweeps["a"].chunks
    parts = [chunks.path(n, part) for part in chunks.parts for n in chunks.grids]
    merge_samples(sampled.settings, parts, sampled.outputs())
    measure_sweep(planned.measurement("a"), [str(tmp_path / "errors.csv")])
    rows = read_records(tmp_path / "errors.csv")
    coarse, fine = select(rows, reference="fine", field="Dose")
    assert coarse["mean_l1"] > 8 * fine["mean_l1"] > 0
    assert 0 < select(rows, reference="monte_carlo")[1]["mean_l1"] < 4 * rows[-1]["noise_l1"]
    assert (
        grid_figure(rows, planned.largest_panel("a")).axes[0].lines[0].get_ydata()[1]
        == fine["mean_l1"]
    )
