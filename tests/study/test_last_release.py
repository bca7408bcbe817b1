"""A study that `hyperuq init` wrote from an earlier release runs with today's library."""

import json
import re
import shutil
import tarfile
from importlib import import_module

from problems import ROOT, riemann
from studies import CASE, Study

import hyperuq
from hyperuq.study.reporting.records import read_records

ONE = {"sweep": "a"}
CONFIG = {
    "cases": {"a": riemann("burgers", [1], [0], 0.2, 0.1)},
    "sweep": {"orders": [1], "cells": [16], "references": [], "samples": 10},
    "figures": {"figure": {"kind": "profiles", "of": ONE}},
    "tables": {"table": {"kind": "errors", "of": ONE, "published": 2}},
    "claims": {"sweeps": "a", "plateau": "a"},
    "comparison": {
        "schemes": "lax_friedrichs",
        "methods": {"hsg": "hsg"},
        "cases": {"a": {"cells": 16, "reference": "collocation"}},
    },
}


def test_every_rule_of_the_first_release_runs(tmp_path):
    study = Study(tmp_path, CONFIG)
    for folder in ("workflow", "profiles"):
        shutil.rmtree(tmp_path / folder)
    with tarfile.open(ROOT / "tests/data/study_0.1.0.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    scripts = {path.name for path in (tmp_path / "workflow/scripts").iterdir()}
    study.run("publish")
    assert len(read_records(tmp_path / "results/published/scorecard.csv")) == 141
    assert read_records(tmp_path / "results/published/tables/comparison_a.csv")[0]["mean_l1"] > 0
    logs = "".join(path.read_text() for path in (tmp_path / "results/logs").iterdir())
    assert logs.count("finished in") >= len(scripts) == 14


def test_the_modules_that_no_rule_imports_are_forwarded_too():
    names = "config.Config records.select series.Series sweep.Sweep overlay.plot style.save"
    for name in [*names.split(), "formats.write_table", "comparison.Contest"]:
        module, _, attribute = name.partition(".")
        assert callable(getattr(import_module(f"hyperuq.study.{module}"), attribute))


def unpacked(folder):
    with tarfile.open(ROOT / "tests/data/studies_0.2.0.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_the_paper_of_the_second_release_finds_all_that_it_names(tmp_path):
    study = Study(tmp_path, CONFIG)
    scripts = "".join(path.read_text() for path in unpacked(tmp_path).rglob("scripts/*.py"))
    assert "hyperuq.runtime.folders" in (tmp_path / "profiles/default/config.yaml").read_text()
    assert {"probe", "try_counterexamples", "publish"} < study.run("publish", "-n").keys()
    exec("\n".join(re.findall("^from hyperuq.*", scripts, re.MULTILINE)), found := {})
    assert found["load_problem"] is hyperuq.load_problem


def test_a_problems_study_of_the_second_release_runs(tmp_path):
    folder = unpacked(tmp_path) / "templates/problem"
    shutil.copytree(tmp_path / "profiles", folder / "profiles")
    problem = CASE | {"method": {"name": "collocation", "nodes": 2}, "scheme": {"cells": 24}}
    (folder / "p.yaml").write_text(json.dumps(problem))
    Study(folder, {"problem": "p.yaml"}).run()
    assert hyperuq.open_result(folder / "results/p.nc").u_std.equals(hyperuq.solve(problem).u_std)
