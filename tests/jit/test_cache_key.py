"""What an edit of the library makes the kernel cache compile again."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from problems import ROOT

import hyperuq

PROGRAM = """
import numpy as np
from hyperuq.core import pointwise
from hyperuq.core.euler import Euler

speed = pointwise.wave_speeds(Euler(2.0), np.array([[1.0], [0.0], [2.0]]))[0]
(compiled,) = pointwise._mapper("speed").versions.values()
print(speed, sum(compiled.stats.cache_misses.values()))
"""


def test_comments_and_docstrings_compile_nothing_but_code_does(tmp_path):
    package = shutil.copytree(Path(hyperuq.__file__).parent, tmp_path / "hyperuq")
    environment = os.environ | {"HYPERUQ_CACHE": str(tmp_path / "cache"), "PYTHONPATH": tmp_path}

    def after_edit(file, old, new):
        text = (package / file).read_text()
        assert old in text
        (package / file).write_text(text.replace(old, new, 1))
        return subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment).split()

    assert after_edit("core/euler.py", "", "") == [b"2.0", b"1"]
    assert after_edit("core/euler.py", "ideal gas", "perfect gas") == [b"2.0", b"0"]
    assert after_edit("core/pointwise.py", "@cache", "# It moves.\n\n@cache") == [b"2.0", b"0"]
    speed = "+ self.sound_speed(u)"
    assert after_edit("core/euler.py", speed, f"{speed} * 3") == [b"6.0", b"1"]


def test_a_plugins_model_has_one_key_in_every_process():
    program = f"""
from hyperuq.io.problem.plugins import use_plugins
from hyperuq.jit.sources import compiled_from
from hyperuq.registry import MODELS

use_plugins([{str(ROOT / "examples/media.py")!r}])
print(compiled_from(MODELS["traffic"]))
"""
    seeds = (os.environ | {"PYTHONHASHSEED": seed} for seed in "12")
    assert (
        len({subprocess.check_output([sys.executable, "-c", program], env=e) for e in seeds}) == 1
    )
