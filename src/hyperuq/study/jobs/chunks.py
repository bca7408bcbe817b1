"""One run of a sweep in several jobs. Each chunk stores the solutions for a share of the points.

The run itself then takes them in place of solving. So it gives all that a single job gives, to
the last digit, and it solves whatever it does not find.
"""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from hyperuq.io.problem.description import Problem
from hyperuq.io.problem.loading import load_problem
from hyperuq.jit.workers import Workers
from hyperuq.solver.simulator import flow_of, simulator_of
from hyperuq.study.jobs.stored_runs import solve_into
from hyperuq.uq.design import Divisible


def solve_chunk_of(chunk: Mapping[str, Any], output: str, threads: int) -> None:
    """`chunk` has the run's `settings`, the `count` of its chunks, and the `index` of this one."""
    solve_chunk(load_problem(chunk["settings"]), chunk, output, threads)


def solve_chunk(problem: Problem, chunk: Mapping[str, Any], output: str, threads: int) -> None:
    assert isinstance(problem.method, Divisible)
    task = problem.task()
    task = task.using(workers=Workers(threads), flow=flow_of(task).with_least_speed())
    runs = (
        points
        for design in problem.method.designs(task)
        for batch in design.batches()
        for _, points in design.runs(batch)
    )
    own = islice(runs, chunk["index"], None, chunk["count"])
    solve_into(Path(output), simulator_of(task), list(own))
