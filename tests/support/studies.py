"""A tiny study in a folder of its own, run by the real Snakemake."""

import copy
import json
import os
import re
import subprocess
import sys
from collections import Counter

from problems import riemann

import hyperuq
from hyperuq.study.jobs.batches import solve_batch
from hyperuq.study.planning.studies import Studies
from hyperuq.study.template import copy_workflow

CASE = riemann("burgers", [1], [0], 0.2, 0.1)
TINY = {
    "cases": {"a": CASE},
    "sweep": {"orders": [1], "cells": [16], "references": [], "samples": 10, "chunk": 10},
}
_JOB = r"^ *(?:local)?(?:rule|checkpoint) (\S+):$"


def load_study(files=(), arguments=None):
    return Studies(files, arguments).main


def solve_sweeps(study):
    """Make every run in this process, but merge no Monte Carlo. Returns the count of series."""
    sweeps = [one for sweep in study.sweeps.values() for one in sweep.combinations()]
    every = {series.name: series for sweep in sweeps for series in sweep.solved()}
    for one in every.values():
        solve_batch({one.path(n, k): one.job(k) for k in one.parts for n in one.grids}, [], 1)
    return len(every)


class Study:
    def __init__(self, folder, config=TINY, problem=None, **environment):
        if not (folder / "Snakefile").exists():
            copy_workflow(folder, problem)
        self.folder, self.config = folder, copy.deepcopy(config)
        self.python = sys.executable
        self.environment = os.environ | {key: str(value) for key, value in environment.items()}

    def start(self, *arguments, cores=2, **options):
        if self.config is not None:
            (self.folder / "config.yaml").write_text(json.dumps(self.config))
        command = [self.python, "-m", "snakemake", "--cores", str(cores), *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, **pipes, **options)

    def run(self, *arguments, status=0, **options):
        """How many jobs of each rule ran, or in a dry run would."""
        with self.start(*arguments, **options) as process:
            self.output = process.communicate()[0]
        assert process.returncode == status, self.output
        return Counter(re.findall(_JOB, self.output, re.MULTILINE))

    def numbers(self, results="results"):
        runs = self.folder / results / "runs"
        return {
            str(path.relative_to(runs)): hyperuq.open_result(path).drop_attrs().to_dict()
            for path in runs.rglob("*.nc")
        }
