"""Whole commands, most of them beside those of the last release."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cases import ROOT
from timing import in_turns, report, timed

from hyperuq.io.problem.reading import read_yaml
from hyperuq.io.results.storage import read_attributes

LAST_RELEASE = "629d91d"


def seconds_for(folder: Path, cache: Path, *arguments: Any) -> float:
    """Of a module's command, with the sources in this folder."""
    environment = os.environ | {"HYPERUQ_CACHE": str(cache), "PYTHONPATH": str(folder / "src")}
    command = [sys.executable, "-m", *arguments]
    run = partial(subprocess.run, command, cwd=folder, env=environment, capture_output=True)
    return timed(lambda: run(check=True), time.perf_counter)()


@contextmanager
def clone_at(commit: str) -> Iterator[Path]:
    with TemporaryDirectory() as name:
        folder = Path(name) / "clone"
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", "src"], cwd=folder, check=True)
        yield folder


def examples() -> None:
    def seconds(folder: Path, example: str, is_cold: bool) -> float:
        if is_cold:
            shutil.rmtree(folder / "cache", ignore_errors=True)
        return seconds_for(folder, folder / "cache", "hyperuq", "run", f"examples/{example}", "-q")

    with clone_at("HEAD") as new, clone_at(LAST_RELEASE) as old:
        for example, is_cold, target in (("sod.yaml", False, 0.65), ("river.yaml", True, 0.75)):
            runs = (partial(seconds, folder, example, is_cold) for folder in (new, old))
            now, then = in_turns(*runs, rounds=3 if is_cold else 11)
            name = f"a {'cold' if is_cold else 'warm'} run of {example}, over the last release's"
            report(name, now / then, f"<= {target}", f"{now:.3g} s against {then:.3g} s")


def searches() -> None:
    """To 1 %, on the Riemann problems with one or two inputs that test the error estimates."""

    def cell_updates(folder: Path, problem: dict[str, Any]) -> float:
        (folder / "p.yaml").write_text(json.dumps(problem | {"accuracy": 0.01}))
        seconds_for(folder, folder / "cache", "hyperuq", "run", "p.yaml", "-q")
        return read_attributes(folder / "p.nc")["search_cell_updates"]

    cases = read_yaml(ROOT / "workflow/config/error_estimates.yaml")["error_estimates"]["cases"]
    ratios: dict[bool, dict[str, float]] = {False: {}, True: {}}
    with clone_at("HEAD") as new, clone_at(LAST_RELEASE) as old:
        for name, case in cases.items():
            is_riemann = case["reference"]["name"] == "exact" and case.get("search", True)
            if is_riemann and len(case["problem"]["uncertain"]) < 3:
                now, then = (cell_updates(folder, case["problem"]) for folder in (new, old))
                ratios[case.get("held_out", False)][name] = now / then
    for held_out, found in ratios.items():
        name = f"work of a search over the last release's, {'held out' if held_out else 'tuned on'}"
        detail = ", ".join(f"{case} {ratio:.2g}" for case, ratio in found.items())
        report(name, statistics.median(found.values()), "<= 0.2", detail)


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
        with clone_at(commit) as folder:
            return seconds_for(folder, folder.with_name("cache"), "snakemake", "--cores", "2")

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
