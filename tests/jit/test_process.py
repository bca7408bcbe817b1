"""A run leaves its process as it found it, and needs no home folder."""

import os
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import import_module

import numpy as np
import pytest
from commands import hyperuq_command
from problems import smooth
from studies import Study
from threadpoolctl import threadpool_info, threadpool_limits

import hyperuq
from hyperuq.jit.kernel import cache_root
from hyperuq.jit.workers import Workers
from hyperuq.uq.inputs.scipy_inputs import _quietly

two_processors = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="threads are not confined"
)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_runs_keep_blas_on_one_thread_and_then_give_it_back():
    started, may_end = ([threading.Event(), threading.Event()] for _ in range(2))

    @hyperuq.register_method("waiting")
    class Waiting(hyperuq.Method):
        turn: int

        def solve(self, task):
            started[self.turn].set()
            may_end[self.turn].wait(60)
            return hyperuq.Solution(*np.ones((2, 1, 1, task.grid.cells)))

    problems = [smooth("burgers") | {"method": {"name": "waiting", "turn": i}} for i in (0, 1)]
    import_module("scipy.linalg")  # so that no BLAS is loaded later
    with ThreadPoolExecutor(1) as setter:
        limits = setter.submit(threadpool_limits, 3, "blas").result()
    with ThreadPoolExecutor(2) as pool:
        runs, seen = [], []
        for problem, event in zip(problems, started, strict=True):
            runs.append(pool.submit(hyperuq.solve, problem))
            event.wait(60)
        for run, event in zip(runs, may_end, strict=True):
            event.set()
            run.result()
            seen.append(blas_threads())
    with ThreadPoolExecutor(1) as setter:
        setter.submit(limits.restore_original_limits).result()
    assert seen == [{1}, {3}]


@two_processors
def test_a_library_that_a_run_loads_has_all_its_threads():
    code = f"""
import hyperuq, threadpoolctl
hyperuq.solve({smooth("burgers") | {"method": "collocation"}}, threads=2)
import scipy.linalg
print(len({{pool["num_threads"] for pool in threadpoolctl.threadpool_info()}}))
"""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=environment)) == 1


@two_processors
def test_the_users_code_between_steps_runs_on_all_processors():
    before = os.sched_getaffinity(0)
    with closing(Workers(2)) as workers:
        workers.together(lambda thread: None, [(), ()])
        assert os.sched_getaffinity(0) == before


def test_overlapping_silences_leave_the_warnings_on():
    before, first, second = list(warnings.filters), _quietly(), _quietly()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        one.submit(first.__enter__).result()
        two.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        two.submit(second.__exit__, None, None, None).result()
    assert warnings.filters == before


def test_a_command_in_the_users_process_leaves_its_environment(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    hyperuq_command("--version")
    assert "OPENBLAS_NUM_THREADS" not in os.environ


@pytest.fixture
def no_home(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))  # which stops root too
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)


@pytest.mark.skipif(sys.platform == "win32", reason="HOME means nothing")
def test_without_a_home_kernels_go_to_a_private_folder(no_home, tmp_path, monkeypatch):
    monkeypatch.delenv("HYPERUQ_CACHE", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache_root()
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    assert cache_root() is None


@pytest.mark.parametrize("profile", ["default", "slurm"])
def test_the_study_starts_without_a_home(no_home, tmp_path, profile):
    study = Study(tmp_path / "study")
    assert study.run("--dry-run", "--workflow-profile", f"profiles/{profile}")
