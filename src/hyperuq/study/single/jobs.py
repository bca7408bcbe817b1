"""The jobs of a single problem's study: plan a round of runs, solve them, and make the dataset.

Which runs are needed follows from earlier ones, so planning and solving alternate in rounds. An
"order" here is a job's work order, a file with its points, and not a polynomial order.

A run is one deterministic solve, at a point: a quadrature node or sample. A batch is the points
that are solved together. A `Wanted` holds the missing runs on one grid and scheme, and a "variant"
describes that grid and scheme.
"""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.errors import InputError, duration, within
from hyperuq.io.files import replacing
from hyperuq.io.results.storage import Contents, read, write
from hyperuq.io.results.summary import summary
from hyperuq.io.solving import compute
from hyperuq.jit.rows import Array
from hyperuq.jit.sources import digest
from hyperuq.jit.workers import Workers
from hyperuq.solver.simulator import flow_of, simulator_of
from hyperuq.study.jobs.housekeeping import Logging
from hyperuq.study.jobs.stamps import recorded_job
from hyperuq.study.jobs.stored_runs import (
    StoredRuns,
    as_variant,
    keys_of,
    recording,
    solve_into,
    variant_of,
)
from hyperuq.study.single.gathering import Gathering, RunsMissing, Wanted
from hyperuq.study.single.study import ProblemStudy, resources
from hyperuq.study.writing import write_text
from hyperuq.uq.method import Task

# A job should far outlast its start, and lose little when it is killed.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 5, 300
_USUAL_JOBS, _MOST_JOBS = 32, 2000  # in a round
_BYTES_A_SECOND = 3e7  # the slowest rate of reading runs and reducing them to statistics


def plan_runs(study: ProblemStudy, output: str) -> str:
    """Write the work orders of the next round and a plan that lists them. Return a summary line."""
    minutes = study.config.job_minutes
    wanted = _wanted(study, 60 * minutes if minutes else _SHORTEST_SECONDS)
    seconds = sum(one.runs * one.seconds_each for one in wanted)
    new_bytes = sum(8 * one.runs * one.simulator.size for one in wanted)
    if new_bytes > (free := shutil.disk_usage(study.folder).free):
        raise InputError(
            f"the next {sum(one.runs for one in wanted):,} runs need {new_bytes / 1e9:.3g} GB, but "
            f"{study.folder} has {free / 1e9:.3g} GB free; ask for fewer output times, or name "
            "another folder with --config results=DIR"
        )
    default_seconds = np.clip(seconds / _USUAL_JOBS, _SHORTEST_SECONDS, _LONGEST_SECONDS)
    job_seconds = max(60 * minutes if minutes else default_seconds, seconds / _MOST_JOBS)
    new_orders = [
        _write_work_order(study, one, share)
        for one in wanted
        for share in _split_into_jobs(one, job_seconds)
    ]
    earlier_files = [path for path in _files(study) if Path(study.order(path.stem)).exists()]
    total_bytes = new_bytes + sum(path.stat().st_size for path in _files(study))
    plan = {
        "runs": sorted({*new_orders, *(path.stem for path in earlier_files)}),
        "is_last": not wanted,
    }
    write_text(Path(output), json.dumps(plan | {"read_seconds": total_bytes / _BYTES_A_SECOND}))
    if not wanted:
        return "all runs are done"
    grids = " and ".join(
        f"{one.runs:,} runs on {one.simulator.flow.cells_in_words}" for one in wanted
    )
    return (
        f"next: {grids}, in {len(new_orders)} job{'s' * (len(new_orders) > 1)}; "
        f"about {duration(seconds)} of CPU time, and {new_bytes / 1e9:.2g} GB"
    )


def solve_runs(study: ProblemStudy, name: str, threads: int) -> None:
    """Solve the runs of the work order `name`, and store them."""
    with np.load(study.order(name)) as order:
        task = study.problem.task()
        flow = as_variant(flow_of(task), str(order["variant"]))
        batches = np.split(order["points"], order["ends"][:-1], axis=1)
        solve_into(
            Path(study.runs(name)),
            simulator_of(task.using(flow=flow, workers=Workers(threads))),
            batches,
        )


def needs_of_runs(study: ProblemStudy, name: str) -> dict[str, int]:
    """Return the Snakemake resources that the work order `name` asks for."""
    with np.load(study.order(name)) as order:
        return json.loads(str(order["needs"]))


def solve_problem(study: ProblemStudy, threads: int) -> None:
    """Write the problem's dataset from the stored runs, and solve any that are missing."""
    with closing(StoredRuns(_files(study))) as stored, within(str(study.file)):
        variables, attributes = compute(study.problem, threads, Logging(), adapt=stored.serving)
    print(f"found {stored.found} runs in {len(stored.paths)} files")
    write(Contents(variables, attributes | {"job_hash": study.code}), Path(study.dataset))


def print_summary(study: ProblemStudy) -> None:
    """Print the summary that `hyperuq run` ends with, if the dataset is up to date."""
    if recorded_job(study.dataset) == study.code:
        print(summary(read(path := Path(study.dataset)), path, study.problem.hints()))


def _files(study: ProblemStudy) -> list[Path]:
    """Return the ZIP files of the runs stored so far, if the method's runs are split into jobs."""
    return sorted(Path(study.runs("")).parent.glob("*.zip")) if study.is_cut else []


def _wanted(study: ProblemStudy, least_seconds: float) -> list[Wanted]:
    """Return the first set of missing runs that is worth jobs. Solve and store those before it."""
    small_runs_file = Path(study.runs(f"small-{uuid.uuid4().hex}"))
    with closing(StoredRuns(_files(study))) as stored, recording(small_runs_file) as recorder:
        stored.otherwise = recorder

        def gathering(task: Task) -> Task:
            return Gathering(stored, least_seconds).serving(task)

        try:
            with within(str(study.file)):
                compute(study.problem, 1, Logging(), adapt=gathering)
        except RunsMissing as missing:
            return missing.wanted
    return []


def _split_into_jobs(wanted: Wanted, seconds: float) -> Iterator[list[Array]]:
    """Split the runs into jobs of about `seconds` each.

    Batches stay whole, so that each is solved exactly as without the split.
    """
    jobs = min(np.ceil(wanted.runs * wanted.seconds_each / seconds), len(wanted.batches))
    for numbers in np.array_split(np.arange(len(wanted.batches)), int(jobs)):
        yield [wanted.batches[i] for i in numbers]


def _write_work_order(study: ProblemStudy, wanted: Wanted, batches: list[Array]) -> str:
    """Write a job's work order, with its points, variant and resources. Return its name."""
    flow, points = wanted.simulator.flow, np.concatenate(batches, axis=1)
    counts, megabytes_each = [batch.shape[1] for batch in batches], 8e-6 * wanted.simulator.size
    memory = (8 + 6 * study.config.threads) * max(counts) * megabytes_each
    needs = resources(memory, sum(counts) * megabytes_each, sum(counts) * wanted.seconds_each)
    name = digest([keys_of(flow, points).tobytes().hex()])
    with replacing(Path(study.order(name))) as temporary, temporary.open("wb") as file:
        texts: dict[str, Any] = {"variant": variant_of(flow), "needs": json.dumps(needs)}
        np.savez(file, points=points, ends=np.cumsum(counts), **texts)
    return name
