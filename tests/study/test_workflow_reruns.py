import json
import re
import shutil
from pathlib import Path

import pytest
from PIL import Image
from problems import ROOT, solve
from studies import CASE, Study

import hyperuq
from hyperuq.io.problem.reading import read_yaml
from hyperuq.study.reporting.records import read_records, select


def test_only_what_changed_runs_again(tmp_path):
    study = Study(tmp_path / "my study")
    study.config["cases"]["b"] = CASE | {"final_time": 0.1}
    study.config["sweeps"] = {"b": {"samples": 0}}
    assert study.run("tabulate_costs").total() == 7
    shutil.rmtree(study.folder / ".snakemake")  # as in a copy; the results know what they are
    assert not study.run("tabulate_costs")

    kept = study.folder / "results/runs/a/hsg/N16_K1.nc"
    before = kept.read_bytes()
    study.config["sweeps"]["a"] = {"orders": [1, 2], "samples": 25}
    aggregates = {"tabulate_errors": 1, "tabulate_costs": 1}
    expected = {"solve_orders": 1, "solve_samples": 2, "solve_reference": 1, **aggregates}
    assert study.run("tabulate_costs") == expected
    merged = hyperuq.open_result(study.folder / "results/runs/a/monte_carlo/N16.nc")
    whole = solve(CASE, {"name": "monte_carlo", "samples": 25, "chunk": 10}, cells=16)
    del merged.attrs["job_hash"]
    assert merged.assign_attrs(solve_seconds=whole.solve_seconds).identical(whole)

    shutil.rmtree(study.folder / ".snakemake")
    study.config["cases"]["b"]["final_time"] = 0.15
    study.config["sweeps"]["a"]["orders"] = [1]  # which changes no run, but the table
    assert study.run("tabulate_costs", "-n") == aggregates | {"solve": 1, "tabulate_errors": 2}

    # A selection adds a grid without solving the other again, and leaves the sweep's table alone.
    table = (study.folder / "results/sweeps/a/errors.csv").read_bytes()
    study.run(
        "measure_a", "--config", "case=a", "method=hSG", "order=1", "cells=16,24", "samples=0"
    )
    assert kept.read_bytes() == before
    assert (study.folder / "results/sweeps/a/errors.csv").read_bytes() == table
    picked = read_records(study.folder / "results/selection/sweeps/a/errors.csv")
    assert [(row["order"], row["cells"]) for row in picked] == [(1, 16), (1, 24)]


def test_an_edit_reruns_the_jobs_that_use_it(tmp_path):
    source = shutil.copytree(Path(hyperuq.__file__).parent, tmp_path / "src/hyperuq")
    study = Study(tmp_path / "study", PYTHONPATH=tmp_path / "src", HYPERUQ_CACHE=tmp_path / "cache")
    study.config["sweep"] |= {"methods": [{"name": "collocation", "nodes": 2}], "samples": 0}

    def edit(name, old, new):
        assert old in (source / name).read_text()
        (source / name).write_text((source / name).read_text().replace(old, new))

    study.run("sweep_a")
    edit("io/plotting/style.py", "#0072B2", "#0072B3")
    edit("core/euler.py", "= 1.4", "= 1.5")
    edit("core/galerkin/limiter.py", "1e-10", "1e-11")
    assert set(study.run("sweep_a", "-n")) == {"plot_sweep", "sweep_a"}
    for package, jobs in (("matplotlib", "tabulate_errors"), ("numpy", "solve_reference")):
        (other := tmp_path / f"src/{package}-99.dist-info").mkdir()  # as if it were upgraded
        (other / "METADATA").write_text(f"Name: {package}\nVersion: 99\n")
        assert next(iter(study.run("sweep_a", "-n"))) == jobs
        shutil.rmtree(other)
    edit("flows/models/burgers.py", "(0.5 * u[0] ** 2,)", "(0.25 * u[0] ** 2,)")
    study.run("solve_a_collocation")
    mean = study.numbers()["a/collocation/N16.nc"]["data_vars"]["u_mean"]["data"][0]
    assert sum(mean) / 16 == pytest.approx(0.5 + 0.25 * 0.2)  # what the new flux lets in
    for name in ("flows/time_loop.py", "study/jobs/runs.py"):
        before = (source / name).read_text()
        (source / name).write_text(before + "# edited\n")
        assert "solve_reference" in study.run("sweep_a", "-n")
        (source / name).write_text(before)
    assert "solve_reference" not in study.run("sweep_a", "-n")


def test_a_config_of_ones_own_with_plugins_and_its_report(tmp_path):
    study = Study(tmp_path)
    own = ("--directory", "else where", "--config", f"file={ROOT / 'examples/study.yaml'}")
    study.run(*own)
    assert [path.name for path in (tmp_path / "else where/results").iterdir()] == ["study"]
    tables = tmp_path / "else where/results/study/tables"
    grids, elements = (read_records(tables / f"{n}_orders.csv") for n in ("grid", "element"))
    for method in ("hsg", "clipped"):
        assert select(grids, method=method)[-1]["mean_l1_order"] == pytest.approx(2, abs=0.3)
        errors = [row["std_l2"] for row in select(elements, method=method, field="momentum")]
        assert len(errors) == 4 and errors == sorted(errors, reverse=True)
    assert Image.open(tables.parent / "figures/grid_convergence.png").width == int(14 / 2.54 * 160)
    study.run("--report", "report.html", *own)
    report = (tmp_path / "else where/report.html").read_text()
    assert "expansion: profiles" in report and "safe center" in report  # the latter from our style


def test_every_job_keeps_its_resources_beside_an_account(tmp_path):
    study = Study(tmp_path, read_yaml(ROOT / "config.yaml"))
    quick = ("--directory", "out", "--config", "file=workflow/presets/quick.yaml")
    jobs = study.run("all", "comparison", "-n", "--default-resources", "slurm_account=x", *quick)
    lines = re.findall(r"^ *log: (?:.*\n)+? *resources: (.*)", study.output, re.MULTILINE)
    assert len(lines) == jobs.total() - len(["all", "comparison"]) > 50
    for line in lines:
        assert re.search(r"mem_mb=\d", line) and "runtime=" in line and "slurm_account=x" in line


def test_runs_without_a_result_are_rows_and_the_figures_are_still_drawn(tmp_path):
    study = Study(tmp_path)
    study.config["cases"]["a"] = hyperuq.load_problem(ROOT / "examples/sod.yaml").model_dump(
        mode="json"
    )
    study.config["sweep"] |= {"methods": ["sg", "splitting"], "samples": 0, "cells": 100}
    (tmp_path / "preset.yaml").write_text(json.dumps({"sweep": {"orders": 2}}))
    study.run("sweep_a", "--configfile", "preset.yaml")
    broken, refused = read_records(tmp_path / "results/preset/sweeps/a/errors.csv")
    assert (broken["status"], broken["order"], broken["mean_l1"]) == ("breakdown", 2, None)
    assert refused["status"] == "not applicable" and "lax_friedrichs" in refused["message"]
    assert (tmp_path / "results/preset/sweeps/a/orders.pdf").exists()
