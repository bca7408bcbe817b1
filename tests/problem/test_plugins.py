import os
import pickle
import subprocess
import sys

import pytest
from problems import smooth, solve
from scipy import stats

import hyperuq
from hyperuq.solver import code_hash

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


def write(folder, speed):
    folder.mkdir(exist_ok=True)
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


def test_the_cache_follows_a_plugins_imports_and_heals(tmp_path):
    cache = tmp_path / "cache"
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
        problem = hyperuq.load_problem(write(tmp_path / folder, speed))
        assert solve(problem).u_mean.mean() == pytest.approx(0.2 + 0.1 * speed)
        hashes.add(code_hash(problem.model_dump()))
    assert len(hashes) == 3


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
