"""The study's config and summaries, without Snakemake."""

import pytest
from problems import ROOT

import hyperuq
from hyperuq.study.paper.scorecard import score
from hyperuq.study.planning.loading import load_study
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import read_records, write_records


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)

    def load(text, encoding="utf-8", **arguments):
        (tmp_path / "mine.yaml").write_text(text + "\ncomparison: null\n", encoding)
        return load_study([tmp_path / "mine.yaml"], arguments)

    return load


def test_the_main_study_has_the_sizes_of_the_paper(monkeypatch):
    monkeypatch.chdir(ROOT)
    main = load_study()
    assert main.publishable and main.sweeps["plane_source_fine"].grids == (10_000,)
    for sweep in main.sweeps.values():
        assert sum(part["method"]["samples"] for part in sweep.chunks.parts.values()) == 100_000
    quick = load_study([], {"file": "workflow/presets/quick.yaml"})
    assert str(quick.folder) == "results/quick" and not quick.publishable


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
        ("sweep: {orders: [1], orders: [2]}", "sweep.orders: duplicate key"),
        ("sweep: {orders: 10}", "sweeps.plane_source: hsg: method: nodes must be at least"),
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


def test_text_stays_text_in_every_format(tmp_path):
    paths = [tmp_path / f"table.{suffix}" for suffix in ("csv", "md", "tex", "html")]
    rows = [{"case": 'a_b|<i>, "100%" $x$', "error": 0.5, "missing": None}]
    write_table(rows, paths)
    assert read_records(paths[0]) == rows
    assert r'| a_b\|\<i\>, "100%" \$x\$ | 0.5 |  |' in paths[1].read_text()
    assert r'a\_b\textbar{}\textless{}i\textgreater{}, "100\%" \$x\$ & 0.5' in paths[2].read_text()
    assert "a_b|&lt;i&gt;" in paths[3].read_text()


def test_verdicts_follow_from_the_computed_numbers(tmp_path):
    computed = {1: 0.35812, 2: 0.2, 9: 0.0224}
    run = {"method": "hsg", "cells": 500, "reference": None, "limited_percent": 0.0}
    rows = [
        run | {"order": k, "theta_max": v, "theta_max_after_start": v} for k, v in computed.items()
    ]
    write_records(rows, tmp_path / "sweep.csv")
    panel = {"case": "shock", "cells": 500, "reference": None, "as_asked": True}
    table = {"published": 3, "panels": [panel | {"files": {"table": tmp_path / "sweep.csv"}}]}
    resources = (
        ROOT / "workflow/resources" / name
        for name in ("published-values.csv", "known-differences.csv")
    )
    score([table], *resources, [tmp_path / "scorecard.csv"])
    card = read_records(tmp_path / "scorecard.csv")
    verdicts = {(row["case"], row["quantity"], row["order"]): row["verdict"] for row in card}
    assert len(card) == 141 and list(card[0])[-4:] == [
        "published",
        "computed",
        "tolerance",
        "verdict",
    ]
    assert verdicts["shock", "theta_max", 1] == "agrees"
    assert verdicts["shock", "theta_max", 2] == "differs: no known reason"
    assert "K = 8" in verdicts["shock", "theta_max_after_start", 9]
    assert verdicts["sod", "theta_max", 1].startswith("not run")
