import os
import re
import signal
import subprocess
import sys
import time
import zipfile
from types import SimpleNamespace

import pytest
from problems import ROOT
from studies import CASE, Study

import hyperuq
from hyperuq.io.results.storage import Contents
from hyperuq.study.jobs import runs
from hyperuq.study.jobs.housekeeping import claim_folder, logged

TABLE = "results/sweeps/a/errors.csv"
# A method that meets the fault named by a file, at the moment when it would write its result.
FAULTY = """
import pathlib, resource, signal, time
import numpy, threadpoolctl, hyperuq

@hyperuq.register_method("faulty")
class Faulty(hyperuq.Method):
    def solve(self, task):
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        assert {task.workers.threads, *pools} == {1}, "more threads than the job declares"
        if pathlib.Path("disk_is_full").exists():
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        while pathlib.Path("hang").exists():
            pathlib.Path("hanging").touch()
            time.sleep(0.1)
        result = task.solve_samples(task.points_at(numpy.array([[0.3]])))[0][:, 0]
        return hyperuq.Solution(result, 0 * result)
"""


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path, NUMBA_NUM_THREADS=8, OPENBLAS_NUM_THREADS=8)
    (tmp_path / "faulty.py").write_text(FAULTY)
    study.config |= {"plugins": "faulty.py"}
    study.config["sweep"] |= {"methods": ["faulty"], "samples": 0}
    return study


def heed_ctrl_c():
    """Which a process ignores, if the tests were started in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_faults_leave_the_older_result_and_the_same_command_finishes(study):
    study.run(TABLE)
    result = study.folder / "results/runs/a/faulty/N16.nc"
    older = result.read_bytes()
    study.config["cases"]["a"]["final_time"] = 0.3

    (study.folder / "disk_is_full").touch()
    study.run(TABLE, status=1)
    log = (study.folder / "results/logs/solve_a_faulty_N16.log").read_text()
    for text in (study.output, log):
        assert re.search(r"^error: .*is the disk full\?.*N16\.nc", text, re.MULTILINE)
    assert list(result.parent.iterdir()) == [result] and result.read_bytes() == older
    (study.folder / "disk_is_full").rename(study.folder / "hang")

    for fault in (signal.SIGINT, signal.SIGKILL):
        with study.start(TABLE, start_new_session=True, preexec_fn=heed_ctrl_c) as run:
            while not (study.folder / "hanging").exists():
                assert run.poll() is None, run.stdout.read()
                time.sleep(0.05)
            if fault == signal.SIGKILL:
                for pick in ([], ["--config", "order=1"]):
                    study.run(*pick, status=2)
                    assert "another run is writing" in study.output
            os.killpg(run.pid, fault)
            run.communicate()
        (study.folder / "hanging").unlink()
        assert result.read_bytes() == older
    (study.folder / "hang").unlink()

    study.run(TABLE)
    study.run("solve_a_faulty", "--config", "results=undisturbed")
    assert study.numbers() == study.numbers("undisturbed") and result.read_bytes() != older


def test_a_wrong_config_stops_before_any_job(study):
    study.config["sweep"]["cell"] = 10
    assert not study.run(status=2)
    assert "config.yaml: sweep: unknown key 'cell'; did you mean 'cells'" in study.output
    assert "Traceback" not in study.output and not (study.folder / "results").exists()


def test_an_impossible_folder_gets_one_line(study):
    study.run("--config", "results=faulty.py/out", status=2)
    assert "cannot make faulty.py/out" in study.output and "Traceback" not in study.output
    (study.folder / "results/.lock").mkdir(parents=True)
    with pytest.raises(hyperuq.InputError, match="cannot make or lock the results folder"):
        claim_folder(study.folder / "results")


def test_a_log_holds_the_warnings_and_the_error_of_its_job(tmp_path, monkeypatch):
    warned = Contents({}, {"steps": 3, "solve_seconds": 1, "warnings": "too coarse\ntoo stiff"})
    monkeypatch.setattr(runs, "compute", lambda *_, **__: warned)
    job = SimpleNamespace(rule="r", input=["in.nc"], output=["out.nc"], log=[tmp_path / "log"])
    with pytest.raises(ZeroDivisionError), logged(job):
        runs.attempt(hyperuq.load_problem(CASE).model_dump(mode="json"))
        print("on stderr", file=sys.stderr)
        print(1 / 0)
    log = (tmp_path / "log").read_text()
    for part in ("out.nc", "3 steps", "warning: too stiff", "on stderr", "ZeroDivisionError"):
        assert part in log


def test_a_read_only_wheel_with_a_cold_cache_on_8_cores_gives_the_numbers_of_1_core(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    packages = tmp_path / "site packages"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(packages)
    installed = sorted(packages.rglob("*"))
    for path in installed:
        path.chmod(0o555)
    folder = tmp_path / "new study"
    # Permissions do not stop root, so the test also looks for new files.
    environment = {
        "PYTHONPATH": packages,
        "HYPERUQ_CACHE": tmp_path / "cache",
        "PYTHONDONTWRITEBYTECODE": 1,
    }
    init = [sys.executable, "-m", "hyperuq", "init", folder]
    subprocess.run(init, check=True, env=os.environ | {k: str(v) for k, v in environment.items()})
    assert (folder / "profiles/slurm/config.yaml").exists()

    cold, warm = Study(folder, **environment), Study(tmp_path / "warm")
    (tmp_path / "my env").symlink_to(sys.prefix)
    cold.python = tmp_path / "my env" / os.path.relpath(sys.executable, sys.prefix)
    for study, cores in ((cold, 8), (warm, 1)):
        study.config["sweep"] |= {"samples": 20}
        study.run(TABLE, cores=cores)
    assert len(cold.numbers()) == 4 and cold.numbers() == warm.numbers()
    assert sorted(packages.rglob("*")) == installed and any((tmp_path / "cache").rglob("*.nbc"))
