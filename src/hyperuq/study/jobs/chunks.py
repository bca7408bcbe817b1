"""One run of a sweep in several jobs. Each chunk stores the solutions for a share of the points.

The run itself then takes them in place of solving. So it gives all that a single job gives, to
the last digit, and it solves whatever it does not find.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from hyperuq.methods.sampling.divisible import Divisible
from hyperuq.problem.description import Problem
from hyperuq.runtime.workers import Workers
from hyperuq.study.jobs.stored_runs import solve_into


def solve_chunk(problem: Problem, chunk: Mapping[str, Any], output: str, threads: int) -> None:
    assert isinstance(problem.method, Divisible)
    task = replace(problem.task(), workers=Workers(threads)).with_least_speed()
    own = islice(problem.method.batches_of_points(task), chunk["index"], None, chunk["count"])
    solve_into(Path(output), task, list(own))
