"""The study that `hyperuq init --problem` writes gives what `hyperuq run` gives."""

import json
import os
import shutil
import signal
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import hyperuq_command
from problems import ROOT, smooth
from studies import CASE, Study

import hyperuq
from hyperuq.solver import simulator
from hyperuq.study.jobs import stored_runs
from hyperuq.study.single import jobs
from hyperuq.study.single.study import load_study, read_plan

TWO_INPUTS = CASE | {
    "uncertain": {"xi": "uniform", "level": {"distribution": "uniform", "low": 1, "high": 2}},
    "initial": {"u": "where(x < 0.5 + 0.1*xi, level, 0)"},
    "scheme": {"cells": 24},
}
WISHES = {"output_times": [0.05], "quantiles": [0.1, 0.5], "exceedance": {"u": [0.5]}}
PLANE = {"domain": {"x": [0, 1], "y": [0, 0.5]}, "gauges": {"a": [0.6, 0.2]}, "peaks": ["u"]}
TIMES = ("solve_seconds", "total_seconds", "job_hash")


class Driver:
    """Does what Snakemake would, in this process, and counts the runs."""

    def __init__(self, monkeypatch):
        real, self.solved = stored_runs.run_samples, 0

        def counting(flow, workers, points):
            self.solved += points.shape[1]
            return real(flow, workers, points)

        monkeypatch.setattr(stored_runs, "run_samples", counting)

    def finish(self, problem):
        Path("p.yaml").write_text(json.dumps(problem))
        self.study = study = load_study([], {"problem": "p.yaml", "job_minutes": 1e-6})
        self.solved = self.jobs = 0
        for number in count(1) if study.is_cut else ():
            jobs.plan_runs(study, study.plan(number))
            plan = read_plan(study.plan(number))
            for name in plan["runs"]:
                if not Path(study.runs(name)).exists():
                    jobs.solve_runs(study, name, 1)
                    self.jobs += 1
            if plan["is_last"]:
                break
        before = self.solved
        jobs.solve_problem(study, 2)
        self.left_to_the_last_job = self.solved - before
        return without_times(study.dataset)


def without_times(path):
    result = hyperuq.open_result(path)
    result.attrs = {key: value for key, value in result.attrs.items() if key not in TIMES}
    return result


def as_one_run(problem="p.yaml"):
    assert hyperuq_command("run", problem, "-o", "one.nc", "-q") == 0
    return without_times("one.nc")


@pytest.fixture
def driver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulator, "_BATCH_CELLS", 600)
    monkeypatch.setattr("hyperuq.solver.running.free_updates", lambda flow: 0)
    return Driver(monkeypatch)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": {"name": "collocation", "nodes": 3}, "sobol": True, **WISHES, **PLANE},
        {"method": {"name": "monte_carlo", "samples": 50}, **WISHES},
        {"method": {"name": "quasi_monte_carlo", "samples": 40}, "sobol": True, **WISHES},
        {"method": {"name": "multilevel_monte_carlo", "levels": 2, "tolerance": 0.02}},
        {"accuracy": 0.15, "scheme": {}, **WISHES},
    ],
    ids=["plane", "monte_carlo", "quasi", "multilevel", "search"],
)
def test_the_jobs_give_the_dataset_of_one_run(driver, keys):
    result = driver.finish(TWO_INPUTS | keys)
    assert result.identical(as_one_run()) and "error_estimate" in result
    assert driver.jobs > 4 and driver.left_to_the_last_job == 0


def test_an_intrusive_method_is_one_job(driver):
    assert driver.finish(CASE | WISHES).identical(as_one_run()) and not driver.jobs


@pytest.mark.parametrize("name", ["monte_carlo", "quasi_monte_carlo"])
def test_only_the_runs_that_an_edit_needs_are_done(driver, name):
    Path("t.csv").write_text("0,1\n1,2\n")
    problem = CASE | {"data": {"t": "t.csv"}, "initial": {"u": "t(x) * (2 + xi)"}}
    problem |= {"scheme": {"cells": 24}, "method": {"name": name, "samples": 400}}
    driver.finish(problem)
    grids = 1 if name == "monte_carlo" else 3  # Sobol points also serve the estimate
    for samples, new in ((500, 100 * grids), (450, 0)):
        problem["method"]["samples"] = samples
        assert driver.finish(problem).identical(as_one_run()) and driver.solved == new
    assert "u_quantile" in driver.finish(problem | {"quantiles": 0.5}) and driver.solved == 0
    Path("t.csv").write_text("0,1\n1,3\n")
    assert driver.finish(problem).identical(as_one_run()) and driver.solved > 450


def test_a_run_that_fails_means_what_it_does_in_one_run(driver):
    problem = smooth("shallow_water") | {"method": {"name": "collocation", "nodes": 2}}
    problem["initial"] = {"depth": "where(0.7 < xi < 0.95, -1, 1 + 0.1*xi)", "velocity": 0}
    result = driver.finish(problem)
    assert "no error estimate" in result.warnings and result.identical(as_one_run())
    with pytest.raises(hyperuq.InputError, match=r"p\.yaml: .*depth = -1"):
        driver.finish(problem | {"method": {"name": "monte_carlo", "samples": 100}})


def test_a_small_disk_a_damaged_file_and_an_edit_on_the_way_are_named(driver, monkeypatch):
    problem = CASE | {"method": "collocation"}
    with monkeypatch.context() as patch, pytest.raises(hyperuq.InputError, match="GB free"):
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
        driver.finish(problem)
    driver.finish(problem)
    for path in Path("results/runs").rglob("*.zip"):
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    with pytest.raises(SystemExit, match=r"\.zip is damaged"):
        jobs.solve_problem(driver.study, 1)
    ticket = driver.study.for_jobs(driver.study.code_of_runs)
    Path("p.yaml").write_text(json.dumps(problem | {"final_time": 0.1}))
    with pytest.raises(hyperuq.InputError, match="has changed since the start"):
        ticket.study()


def test_init_takes_along_all_that_a_problem_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "far/bed.csv": "0,1\n1,2\n",
        "further/bed.csv": "0,3\n1,4\n",
        "mine/results/bed.csv": "0,5\n1,6\n",
        "mine/near/é.csv": "0,7\n1,8\n",
        "far/gas.py": "import speeds\n" + (ROOT / "examples/isothermal_gas.py").read_text(),
        "far/speeds.py": "SOUND = 1\n",
        "mine/config.yaml": f"""# my comment
Plugins: ../far/gas.py
model: isothermal_gas
domain: [0, 1]
final_time: 0.1
data:
  a: ../far/bed.csv  # upstream
  b: {{file: '{tmp_path}/further/bed.csv'}}
  c: results/bed.csv
  d: near/é.csv
initial: {{density: a(x) + b(x) + c(x) + d(x), momentum: 0}}
""",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    original = hyperuq.load_problem("mine/config.yaml").with_estimate()
    for _ in range(2):
        assert hyperuq_command("init", "study", "--problem", "mine/config.yaml") == 0
    for folder in ("far", "further", "mine"):
        shutil.rmtree(folder)
    study = load_study([Path("study/config.yaml")], {})
    assert study.problem.model_dump(exclude={"plugins"}) == original.model_dump(exclude={"plugins"})
    assert "# my comment" in study.file.read_text() and "# upstream" in study.file.read_text()
    assert Path("study/near/é.csv").exists() and not list(Path("study").rglob("*paper*"))


def test_init_takes_a_dataset_and_refuses_a_wrong_problem(tmp_path, capsys, monkeypatch):
    stored = ROOT / "tests/data/format_2.nc"
    assert hyperuq_command("init", tmp_path / "a", "--problem", stored) == 0
    found = hyperuq.load_problem(tmp_path / "a/format_2.yaml")
    assert found.model_dump() == hyperuq.load_problem(stored).model_dump()
    monkeypatch.setattr("hyperuq.study.single.files.MAX_VALUES", 10)
    assert hyperuq_command("init", tmp_path / "b", "--problem", stored) == 2
    assert "tables are too large" in capsys.readouterr().err
    (tmp_path / "p.yaml").write_text(json.dumps(CASE | {"final_tim": 1}))
    assert hyperuq_command("init", tmp_path / "b", "--problem", tmp_path / "p.yaml") == 2
    assert "final_tim" in capsys.readouterr().err and not (tmp_path / "b").exists()


def test_snakemake_resumes_after_a_kill_and_follows_an_edit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("0,1\n1,2\n")
    problem = CASE | {"data": {"t": "t.csv"}, "initial": {"u": "t(x) * (2 + xi)"}}
    problem |= {"method": {"name": "monte_carlo", "samples": 2000}, "estimate_error": False}
    Path("my p.yaml").write_text(json.dumps(problem | {"scheme": {"cells": 150}}))
    config = {"problem": "my p.yaml", "job_minutes": 1e-6}
    study = Study(tmp_path / "my study", config, Path("my p.yaml"))

    study.run("--touch")

    def done():
        return {path: path.stat().st_mtime for path in study.folder.glob("results/runs/*/[!s.]*")}

    with study.start(cores=1, start_new_session=True) as run:
        while not done():
            assert run.poll() is None, run.stdout.read()
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGKILL)
        run.communicate()
    before = done()
    assert study.run()["run"] == 3 - len(before) and before.items() < done().items()
    assert "solved by monte_carlo" in study.output
    result = without_times(study.folder / "results/my_p.nc")
    assert result.identical(as_one_run("my p.yaml"))
    assert (study.folder / "results/figures/u.png").stat().st_size > 10_000

    shutil.rmtree(study.folder / "results/runs")
    assert not study.run("-n")
    (study.folder / "t.csv").write_text("0,1\n1,3\n")
    assert {"plan", "solve", "plot"} <= study.run("-n").keys()
