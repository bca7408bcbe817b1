"""The jobs that solve a chunk, which is a share of the nodes or samples of one run of a sweep.

Each stores its deterministic solutions. The run's own job then reads them instead of solving, and
solves any that are missing. So its result equals that of a single job, to the last digit.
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
    """Solve the chunk that a dict describes: the run's `settings`, an `index` and a `count`."""
    solve_chunk(load_problem(chunk["settings"]), chunk, output, threads)


def solve_chunk(problem: Problem, chunk: Mapping[str, Any], output: str, threads: int) -> None:
    """Solve every `count`-th batch of the method's points, from `index` on, and store the runs.

    The points are its quadrature nodes or samples, and a batch is those that are solved together.
    """
    assert isinstance(problem.method, Divisible)
    task = problem.task()
    task = task.using(workers=Workers(threads), flow=flow_of(task).with_least_speed())
    batches = (
        points
        for design in problem.method.designs(task)
        for batch in design.batches()
        for _, points in design.runs(batch)
    )
    share = islice(batches, chunk["index"], None, chunk["count"])
    solve_into(Path(output), simulator_of(task), list(share))
