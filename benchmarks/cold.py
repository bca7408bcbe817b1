"""Whole commands, with an empty kernel cache."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cases import ROOT
from timing import in_turns, report, timed

LAST_RELEASE = "629d91d"


def seconds_for(folder: Path, cache: Path, *arguments: Any) -> float:
    """Of a module's command, with the sources in this folder."""
    environment = os.environ | {"HYPERUQ_CACHE": str(cache), "PYTHONPATH": str(folder / "src")}
    command = [sys.executable, "-m", *arguments]
    run = partial(subprocess.run, command, cwd=folder, env=environment, capture_output=True)
    return timed(lambda: run(check=True), time.perf_counter)()


def start_up() -> None:
    def cold_then_warm() -> list[float]:
        with TemporaryDirectory() as name:
            command = ["hyperuq", "run", "examples/sod.yaml", "-q", "-o", f"{name}/a.nc"]
            for setting in ("accuracy=null", "scheme=muscl", "scheme.cells=200", "method=hsg"):
                command += ["-s", setting]
            command += ["-s", "estimate_error=false"]
            return [seconds_for(ROOT, Path(name) / "cache", *command) for _ in range(2)]

    ((cold, warm),) = in_turns(cold_then_warm, rounds=5)
    report("seconds for a small `hyperuq run` without an estimate", warm, "<= 2", "warm cache")
    report("the same with a cold cache, over that", cold / warm, "<= 5", f"{cold:.3g} s")


def study() -> None:
    def seconds_at(commit: str) -> float:
        with TemporaryDirectory() as name:
            folder = Path(name) / "clone"
            subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
            subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
            return seconds_for(folder, Path(name) / "cache", "snakemake", "--cores", "2")

    now, then = seconds_at("HEAD"), seconds_at(LAST_RELEASE)
    detail = f"{now:.0f} s against {then:.0f} s"
    report("the cold study on two cores, over the last release's", now / then, "<= 1", detail)


def dry_run() -> None:
    def cpu_seconds(folder: Path) -> float:
        before = sum(os.times()[2:4])
        command = [sys.executable, "-m", "snakemake", "--cores", "1", "--dry-run", "--forceall"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return sum(os.times()[2:4]) - before

    with TemporaryDirectory() as name:
        Path(name, "Snakefile").write_text("rule all:\n    input: []\n")
        ours, empty = in_turns(*(partial(cpu_seconds, one) for one in (ROOT, Path(name))), rounds=7)
    detail = f"{ours:.2f} s against {empty:.2f} s"
    report("CPU time of a dry run, over an empty workflow's", ours / empty, "<= 3", detail)
