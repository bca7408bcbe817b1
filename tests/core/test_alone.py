"""What the architecture promises: the core is a solver by itself, and a scheme is one file."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from problems import ROOT, riemann, solve

import hyperuq

PACKAGE = Path(hyperuq.__file__).parent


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
    sod = riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.2, 0.05)
    whole = solve(sod, {"name": "hsg", "order": 4, "nodes": 10}, cells=100)
    assert whole.limited_percent > 0
    np.testing.assert_allclose(
        [mean, std], [whole.density_mean[0], whole.density_std[0]], atol=1e-12
    )


def test_a_scheme_is_one_file(tmp_path):
    schemes = shutil.copytree(PACKAGE, tmp_path / "hyperuq") / "flows/schemes"
    text = (schemes / "rusanov.py").read_text().replace("Rusanov", "MyScheme")
    (schemes / "my_scheme.py").write_text(re.sub('"rusanov"', '"my_scheme"', text))
    problem = riemann("burgers", [1], [0], 0.2, 0.1) | {"method": "collocation", "accuracy": 0.2}
    script = f"print(*hyperuq.solve({problem | {'scheme': 'my_scheme'}}).u_std[0].values)"
    known = hyperuq.solve(problem | {"scheme": "rusanov"})
    np.testing.assert_allclose(printed(tmp_path, script), known.u_std, atol=1e-14)
