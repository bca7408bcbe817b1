"""What the architecture promises: the core is a solver by itself, and a scheme is one file."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from problems import ROOT, riemann, solve

import hyperuq

PACKAGE = Path(hyperuq.__file__).parent
SOD = riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.2, 0.05)


def printed(folder, script):
    """By a copy of the library in that folder."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    script = f"import hyperuq\nassert hyperuq.__file__.startswith({str(folder)!r})\n{script}"
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array([line.split() for line in done.stdout.splitlines()], float)


def test_the_example_runs_with_nothing_but_the_core(tmp_path):
    for part in ("core", "jit"):
        shutil.copytree(PACKAGE / part, tmp_path / "hyperuq" / part)
    shutil.copy(PACKAGE / "errors.py", tmp_path / "hyperuq")
    (tmp_path / "hyperuq/__init__.py").touch()
    _, mean, std = printed(tmp_path, (ROOT / "examples/core_alone.py").read_text()).T
    whole = solve(SOD, {"name": "hsg", "order": 4, "nodes": 10}, cells=100)
    assert whole.limited_percent > 0
    np.testing.assert_allclose(
        [mean, std], [whole.density_mean[0], whole.density_std[0]], atol=1e-12
    )


def test_the_example_in_numpy_gives_the_librarys_numbers(capsys):
    runpy.run_path(str(ROOT / "examples/numpy_hsg.py"))
    _, mean, std = np.loadtxt(capsys.readouterr().out.splitlines()).T
    whole = solve(SOD, {"name": "hsg", "order": 4, "nodes": 10}, cells=100)
    np.testing.assert_allclose(
        [mean, std], [whole.density_mean[0], whole.density_std[0]], atol=1e-9
    )


# A scheme that the library does not have. It is Godunov's where all waves move to the right.
UPWIND = """
from typing import NamedTuple

from hyperuq.core.scheme import SchemeTraits, define_scheme, stepper
from hyperuq.jit.rows import load, plus

@define_scheme("upwind", SchemeTraits(1, 0.9, 0, (0.4, 1.0), 1.5))
@stepper
class Upwind(NamedTuple):
    def stepper_for(self, model, grid, final_time):
        return self

    def transported(self, model, block, i):
        here, left = load(model, block.derived, i), load(model, block.derived, i - block.stride)
        return plus(load(model, block.states, i), -block.ratio, plus(here, -1.0, left))
"""


def test_a_scheme_is_one_file(tmp_path):
    schemes = shutil.copytree(PACKAGE, tmp_path / "hyperuq") / "flows/schemes"
    (schemes / "upwind.py").write_text(UPWIND)
    problem = {"model": "burgers", "domain": [0, 1], "final_time": 0.2, "boundary": "periodic"}
    problem |= {"initial": {"u": "where(x < 0.5, 2, 1)"}, "scheme": {"name": "upwind", "cells": 20}}
    solved = (f"hyperuq.solve({problem | {'method': name}})" for name in ("collocation", "hsg"))
    found = printed(tmp_path, "\n".join(f"print(*{one}.u_mean[0].values)" for one in solved))
    u, time = np.repeat([2.0, 1.0], 10), 0.0
    while time < 0.2 - 1e-14:
        dt = min(0.9 / 20 / u.max(), 0.2 - time)
        u, time = u - 20 * dt * (u**2 - np.roll(u, 1) ** 2) / 2, time + dt
    np.testing.assert_allclose(found, [u, u], atol=1e-12)
