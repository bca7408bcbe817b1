import os
import pickle
import subprocess
import sys

import pytest
from problems import smooth, solve
from scipy import stats

import hyperuq
from hyperuq.io.problem import plugins
from hyperuq.io.solving import code_hash
from hyperuq.registry import METHODS

PLUGIN = """
from typing import NamedTuple
import hyperuq
from physics import carried

@hyperuq.register_model("drift", conserved=["u"])
class Drift(NamedTuple):
    def flux(self, u):
        return (carried(u[0]),)
    def wave_speed(self, u):
        return 4.0
    def admissible(self, u):
        return True
"""
PROBLEM = {
    "model": "drift",
    "domain": [0, 1],
    "final_time": 0.1,
    "initial": {"u": "x < 0.2"},
    "method": "collocation",
}
LEVELLED = PROBLEM | {"model": "burgers", "method": "level"}
LEVEL = """
import hyperuq, numpy

@hyperuq.register_method("level")
class Level(hyperuq.Method):
    def solve(self, task):
        task.workers.progress(1)
        return hyperuq.Solution(*numpy.full((2, 1, 1, task.grid.cells), {}))
"""


def write(folder, speed):
    folder.mkdir(exist_ok=True, parents=True)
    (folder / "drift.py").write_text(PLUGIN)
    (folder / "physics.py").write_text(
        "import numbers_of\ndef carried(u):\n    return numbers_of.SPEED * u\n"
    )
    (folder / "numbers_of.py").write_text(f"SPEED = {speed}.0\n")
    return PROBLEM | {"plugins": [str(folder / "drift.py")]}


def mass_in_a_new_process(problem, cache):
    code = f"import hyperuq; print(hyperuq.solve({problem}).u_mean.mean().item())"
    environment = os.environ | {"HYPERUQ_CACHE": str(cache)}
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def test_the_cache_follows_a_plugins_imports_even_if_installed_and_heals(tmp_path):
    cache = tmp_path / "cache"
    (tmp_path / "site-packages" / "numbers_of-1.0.dist-info").mkdir(parents=True)
    tmp_path /= "site-packages"
    assert mass_in_a_new_process(write(tmp_path, 1), cache) == pytest.approx(0.3)
    problem = write(tmp_path, 2)
    assert mass_in_a_new_process(problem, cache) == pytest.approx(0.4)
    files = sorted(cache.rglob("*.nb[ic]"))
    for file in [*(f for f in files if f.suffix == ".nbc"), files[-1]]:
        os.truncate(file, file.stat().st_size // 2)
    assert mass_in_a_new_process(problem, cache) == pytest.approx(0.4)


def test_an_edit_is_noticed_within_one_process_and_changes_the_hash(tmp_path):
    hashes = set()
    for folder, speed in (("a", 1), ("a", 2), ("b", 3), ("a", 2)):
        problem = hyperuq.load_problem(write(tmp_path / folder / "site-packages", speed))
        assert solve(problem).u_mean.mean() == pytest.approx(0.2 + 0.1 * speed)
        hashes.add(code_hash(problem.model_dump()))
    assert len(hashes) == 3


def test_the_hash_follows_helpers_that_no_import_statement_names(tmp_path):
    (tmp_path / "plugin.py").write_text(
        f"import runpy\nhelper = runpy.run_path({str(tmp_path / 'far.py')!r})['helper']\n"
    )
    hashes = set()
    for speed in (1, 2):
        (tmp_path / "far.py").write_text(f"def helper(u):\n    return {speed} * u\n")
        plugins._loaded.pop(tmp_path / "plugin.py", None)  # as in a new process
        given = PROBLEM | {"model": "burgers", "plugins": [str(tmp_path / "plugin.py")]}
        hashes.add(code_hash(hyperuq.load_problem(given).model_dump()))
    assert len(hashes) == 2


def with_level(path, level):
    path.write_text(LEVEL.format(level))
    return str(path)


def test_two_plugins_cannot_have_one_name_in_one_problem(tmp_path):
    one, two = with_level(tmp_path / "one.py", 1.0), with_level(tmp_path / "two.py", 2.0)
    with pytest.raises(hyperuq.InputError, match=r"'level' is registered twice.*one.py.*two.py"):
        hyperuq.load_problem(LEVELLED | {"plugins": [one, two]})
    (tmp_path / "both.py").write_text(LEVEL.format(1.0) * 2)
    with pytest.raises(hyperuq.InputError, match="registered twice"):
        hyperuq.load_problem(LEVELLED | {"plugins": [str(tmp_path / "both.py")]})
    (tmp_path / "imports.py").write_text("import one\n")
    for same in (one, with_level(tmp_path / "copy.py", 1.0), str(tmp_path / "imports.py")):
        hyperuq.load_problem(LEVELLED | {"plugins": [one, same]})


def test_each_problem_keeps_its_own_meaning_of_a_name(tmp_path):
    exec(LEVEL.format(0.0), {"__name__": "script"})
    files = [[], *([with_level(tmp_path / f"{level}.py", level)] for level in (1.0, 2.0))]
    for level in (1, 2, 1, 0):
        assert solve(LEVELLED | {"plugins": files[level]}).u_mean.mean() == level
    first, _ = (hyperuq.load_problem(LEVELLED | {"plugins": one}) for one in files[1:])
    run_with = []
    hyperuq.solve(first, progress=lambda _: run_with.append(METHODS["level"]))
    assert run_with == [type(first.method)]


def test_a_plugin_leaves_the_import_path_in_its_order(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    before = list(sys.path)
    hyperuq.load_problem(LEVELLED | {"plugins": [with_level(tmp_path / "one.py", 1.0)]})
    assert sys.path == before


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"uncertain.xi": stats.triang(0.5), "method": "collocation"},
        {"uncertain.xi": stats.Normal(sigma=0.1)},
        {"accuracy": 0.1, "scheme": {}, "method": {}},
    ],
)
def test_a_problem_can_be_pickled(changes):
    problem = hyperuq.load_problem(smooth("burgers"), changes)
    again = pickle.loads(pickle.dumps(problem))
    assert solve(again).drop_attrs().identical(solve(problem).drop_attrs())
