"""What a user of Snakemake expects of any workflow, and the rule names of the last release."""

import json
import os
import re
import shutil
import tarfile

import pytest
from problems import ROOT, solve
from studies import CASE, TINY, Study

import hyperuq
from hyperuq.study.planning.batches import Batches
from hyperuq.study.planning.studies import Studies
from hyperuq.study.reporting.records import read_records

TABLE = "results/sweeps/a/errors.csv"
FURTHER = ("comparison", "error_estimates")
PROBLEM = CASE | {"method": {"name": "collocation", "nodes": 2}, "scheme": {"cells": 24}}
MODULE = """
module uq:
    snakefile: "study/Snakefile"
    config: {config}
    prefix: "inner"

use rule * from uq as uq_*
"""


def outputs(study, *arguments):
    """The runs and tables that a command would write."""
    study.run("-n", *arguments)
    lines = "".join(re.findall(r"^ *output: .*\n", study.output, re.MULTILINE))
    return set(re.findall(r"(\S+\.(?:nc|csv|zip))", lines))


def test_any_run_is_made_on_request_and_a_sweep_then_takes_it(tmp_path):
    study, wanted = Study(tmp_path), "results/runs/a/hsg/N30_K3.nc"
    assert study.run(wanted) == {"solve": 1}
    assert "sweep=a, method=hsg, cells=30, order=3" in study.output
    alone = solve(CASE, {"name": "hsg", "order": 3}, cells=30)
    assert hyperuq.open_result(tmp_path / wanted).u_std.equals(alone.u_std)
    study.config["sweep"] |= {"cells": [30], "orders": [3], "samples": 0}
    assert outputs(study, TABLE) == {TABLE}


@pytest.fixture(scope="module")
def batches():
    return Batches(Studies(home=ROOT))


@pytest.mark.parametrize(
    ("sweep", "method", "cells", "order", "expected"),
    [
        ("plane_source", "ipm", "300", "12", {"name": "ipm", "order": 12}),
        ("sod", "sg", "100", "2", {"name": "sg", "order": 2, "nodes": 100}),
        ("sod", "collocation", "50", "", {"name": "collocation", "elements": 200}),
        ("sod", "monte_carlo", "50", "", {"name": "monte_carlo", "samples": 100_000}),
        ("lattice", "hsg", "14x21", "3", {"name": "hsg", "order": 3}),
    ],
)
def test_a_run_beside_a_sweep_has_its_settings(batches, sweep, method, cells, order, expected):
    [job] = batches.find({"sweep": sweep, "method": method, "cells": cells, "order": order}).jobs()
    assert job["settings"]["method"].items() >= expected.items()


@pytest.mark.parametrize(
    ("sweep", "method", "order", "message"),
    [
        ("sdo", "hsg", "1", "did you mean 'sod'"),
        ("sod", "hsg", "", r"named as .*N30_K1\.nc"),
        ("sod", "exact", "2", r"named as .*N30\.nc"),
        ("plane_source", "converged", "", "a grid of its own, N4000"),
    ],
)
def test_a_run_that_cannot_be_made_is_refused(batches, sweep, method, order, message):
    with pytest.raises(hyperuq.InputError, match=message):
        batches.find({"sweep": sweep, "method": method, "cells": "30", "order": order})


def test_a_further_study_is_read_only_when_asked_for(tmp_path):
    study = Study(tmp_path, TINY | {"error_estimates": "mine.yaml"})
    (tmp_path / "mine.yaml").write_text("error_estimates: {method: hsg}")
    study.run("-n")
    study.run("-n", "error_estimates", status=2)
    assert "mine.yaml: error_estimates: unknown key 'method'" in study.output


def test_the_command_line_and_a_snakefile_change_nested_keys(tmp_path):
    study = Study(tmp_path)
    snakefile = tmp_path / "Snakefile"
    edit = 'config["sweep"]["cells"] = [12]\nreport:'
    snakefile.write_text(snakefile.read_text().replace("report:", edit))
    changed = outputs(study, TABLE, "--config", "sweep={orders: [5], samples: 0}")
    assert changed == {"results/runs/a/hsg/N12_K5.nc", TABLE}


def test_a_config_means_what_it_would_as_a_problem(tmp_path):
    """Snakemake reads no UTF-16, takes `no` for false, and overlooks a key that is there twice."""
    study = Study(tmp_path, None)
    text = f"cases:\n  no: {json.dumps(CASE)}\nsweep: {{orders: 1, samples: 0}}\n"
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "config.yaml").write_text(text, encoding)
        assert "results/runs/no/hsg/N200_K1.nc" in outputs(study)
    (tmp_path / "config.yaml").write_text(text + "sweep: {}\n")
    study.run("-n", status=2)
    assert "sweep: duplicate key" in study.output


def test_touch_mends_times_but_passes_off_no_other_settings(tmp_path):
    study = Study(tmp_path)
    study.run(TABLE)
    shutil.rmtree(tmp_path / ".snakemake")
    os.utime(tmp_path / TABLE, (0, 0))
    assert outputs(study, TABLE) == {TABLE}
    study.run(TABLE, "--touch")
    assert not outputs(study, TABLE)
    study.config["cases"]["a"]["final_time"] = 0.1
    study.run(TABLE, "--touch")
    assert "stay due for a rerun" in study.output and len(outputs(study, TABLE)) == 4
    assert not outputs(study, TABLE, "--rerun-triggers", "mtime")


def test_a_stale_result_is_found_whatever_its_time(tmp_path):
    study, run = Study(tmp_path), "results/runs/a/hsg/N16_K1.nc"
    study.config["sweep"] |= {"samples": 0}
    study.run(TABLE)
    study.config["cases"]["a"]["final_time"] = 0.1
    for due in ({run, TABLE}, {TABLE}):
        shutil.rmtree(tmp_path / ".snakemake")
        for path in (run, TABLE):
            os.utime(tmp_path / path, (2**32, 2**32))
        assert outputs(study, TABLE) == due
        study.run(run)


def test_the_papers_study_as_a_module(tmp_path):
    Study(tmp_path / "study")
    config = TINY | {"tables": {"mine": {"kind": "errors", "of": {"sweep": "a"}}}}
    (tmp_path / "Snakefile").write_text(MODULE.format(config=json.dumps(config)))
    outer = Study(tmp_path, {"cases": "of the outer workflow"})
    assert outer.run("uq_mine")["uq_solve"] == 1 and not (tmp_path / "results").exists()
    assert read_records(tmp_path / "inner/results/tables/mine.csv")[0]["K=1"] > 0
    assert not outer.run("uq_mine", "-n")
    changes = {"sweep": {"orders": [2], "cells": [10]}, "results": "mine"}
    (tmp_path / "Snakefile").write_text(MODULE.format(config=changes))
    made = outputs(outer, "uq_all")
    assert {"inner/mine/runs/sod/hsg/N10_K2.nc", "inner/mine/scorecard.csv"} < made
    assert "inner/mine/runs/sod/hsg/N100_K2.nc" not in made


def test_a_problems_study_as_a_module(tmp_path):
    for name, final_time in (("p", 0.2), ("other", 0.1)):
        (tmp_path / f"{name}.yaml").write_text(json.dumps(PROBLEM | {"final_time": final_time}))
    Study(tmp_path / "study", problem=tmp_path / "p.yaml")
    (tmp_path / "Snakefile").write_text(MODULE.format(config={"problem": "other.yaml"}))
    Study(tmp_path, None).run("uq_all")
    assert hyperuq.open_result(tmp_path / "inner/results/other.nc").time[-1] == 0.1
    assert (tmp_path / "inner/results/figures/u.png").exists()


def test_released_rule_names_force_and_configure_their_own_jobs(tmp_path):
    study = Study(tmp_path)
    study.config["sweep"] |= {"orders": [1, 2], "references": ["exact"]}
    study.run("measure_a")
    assert not outputs(study, TABLE)
    runs = "results/runs/a"
    assert outputs(study, "solve_a_exact", "--force") == {f"{runs}/exact/N16.nc"}
    assert outputs(study, "merge_a", "--force") == {f"{runs}/monte_carlo/N16.nc"}
    forced = {f"{runs}/hsg/N16_K1.nc", f"{runs}/hsg/N16_K2.nc", TABLE}
    assert outputs(study, TABLE, "-R", "solve_a_hsg") == forced
    study.run(TABLE, "-R", "solve_a_hsg", "--set-resources", "solve_a_hsg:mem_mb=1234")
    assert study.output.count("mem_mb=1234,") == 2 and not outputs(study, TABLE)
    with (tmp_path / "Snakefile").open("a") as file:
        file.write('rule mine:\n    input: rules.plot_sweep_a.output.orders\n    shell: "true"\n')
    assert study.run("mine") == {"plot_sweep_a": 1, "mine": 1}


def test_every_rule_of_the_last_release_is_listed(tmp_path):
    def rules_in(folder):
        study = Study(folder, None)
        study.run("--list-rules")
        return set(re.findall(r"^[\w.]+", study.output, re.MULTILINE))

    with tarfile.open(ROOT / "tests/data/studies_0.2.0.tar.gz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    small = TINY | {"two_dimensions": {"cases": {"b.1": CASE}}}
    small["sweep"] = TINY["sweep"] | {"references": {"name": "quasi_monte_carlo", "samples": 9999}}
    case = {"cells": 16, "reference": "exact", "problem": CASE}
    small |= {key: {"methods": {"hsg": "hsg"}, "cases": {"c": case}} for key in FURTHER}
    Study(tmp_path / "new")
    for folder in ("old", "new"):
        (tmp_path / folder / "config.yaml").write_text(json.dumps(small))
    old = rules_in(tmp_path / "old")
    assert {"solve_chunks_of_a_quasi_monte_carlo", "merge_b.1", "solve_c_estimates_reference"} < old
    assert old < rules_in(tmp_path / "new")


def test_the_workflows_import_one_module_and_no_private_name():
    folders = (ROOT / "workflow", ROOT / "templates", ROOT / "profiles")
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    sources = [path for path in files if path.suffix in ("", ".py", ".smk", ".yaml")]
    text = "\n".join(path.read_text() for path in [ROOT / "Snakefile", *sources])
    imports = re.findall(r"(?:from|import) (hyperuq\S*)(?: import (api)\b)?", text)
    assert set(imports) == {("hyperuq.study.api", ""), ("hyperuq.study", "api")}
    assert not re.search(r"workflow\._", text)
