"""The jobs: plan a round of runs, do them, and make the dataset of them all."""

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
_BYTES_A_SECOND = 3e7  # in reading runs and reducing them, at worst


def plan_runs(study: ProblemStudy, output: str) -> str:
    """Writes the orders for the next runs, and a plan that lists them. Returns what it found."""
    minutes = study.config.job_minutes
    wanted = _wanted(study, 60 * minutes if minutes else _SHORTEST_SECONDS)
    seconds = sum(one.runs * one.seconds_each for one in wanted)
    size = sum(8 * one.runs * one.simulator.size for one in wanted)
    if size > (free := shutil.disk_usage(study.folder).free):
        raise InputError(
            f"the next {sum(one.runs for one in wanted):,} runs need {size / 1e9:.3g} GB, but "
            f"{study.folder} has {free / 1e9:.3g} GB free; ask for fewer output times, or name "
            "another folder with --config results=DIR"
        )
    usual = np.clip(seconds / _USUAL_JOBS, _SHORTEST_SECONDS, _LONGEST_SECONDS)
    each = max(60 * minutes if minutes else usual, seconds / _MOST_JOBS)
    new = [_order(study, one, share) for one in wanted for share in _shares(one, each)]
    earlier = [path for path in _files(study) if Path(study.order(path.stem)).exists()]
    stored = size + sum(path.stat().st_size for path in _files(study))
    plan = {"runs": sorted({*new, *(path.stem for path in earlier)}), "is_last": not wanted}
    write_text(Path(output), json.dumps(plan | {"read_seconds": stored / _BYTES_A_SECOND}))
    if not wanted:
        return "all runs are done"
    grids = " and ".join(
        f"{one.runs:,} runs on {one.simulator.flow.cells_in_words}" for one in wanted
    )
    return (
        f"next: {grids}, in {len(new)} job{'s' * (len(new) > 1)}; about {duration(seconds)} of CPU "
        f"time, and {size / 1e9:.2g} GB"
    )


def solve_runs(study: ProblemStudy, name: str, threads: int) -> None:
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
    with np.load(study.order(name)) as order:
        return json.loads(str(order["needs"]))


def solve_problem(study: ProblemStudy, threads: int) -> None:
    with closing(StoredRuns(_files(study))) as stored, within(str(study.file)):
        variables, attributes = compute(study.problem, threads, Logging(), adapt=stored.serving)
    print(f"found {stored.found} runs in {len(stored.paths)} files")
    write(Contents(variables, attributes | {"job_hash": study.code}), Path(study.dataset))


def print_summary(study: ProblemStudy) -> None:
    """Print what `hyperuq run` ends with, if the dataset is up to date."""
    if recorded_job(study.dataset) == study.code:
        print(summary(read(path := Path(study.dataset)), path, study.problem.hints()))


def _files(study: ProblemStudy) -> list[Path]:
    return sorted(Path(study.runs("")).parent.glob("*.zip")) if study.is_cut else []


def _wanted(study: ProblemStudy, least_seconds: float) -> list[Wanted]:
    """The first set of missing runs that is worth jobs. Those before it are done, and stored."""
    own = Path(study.runs(f"small-{uuid.uuid4().hex}"))
    with closing(StoredRuns(_files(study))) as stored, recording(own) as recorder:
        stored.otherwise = recorder

        def gathering(task: Task) -> Task:
            return Gathering(stored, least_seconds).serving(task)

        try:
            with within(str(study.file)):
                compute(study.problem, 1, Logging(), adapt=gathering)
        except RunsMissing as missing:
            return missing.wanted
    return []


def _shares(wanted: Wanted, seconds: float) -> Iterator[list[Array]]:
    """Of whole batches, so that each is solved just as in a single run."""
    jobs = min(np.ceil(wanted.runs * wanted.seconds_each / seconds), len(wanted.batches))
    for numbers in np.array_split(np.arange(len(wanted.batches)), int(jobs)):
        yield [wanted.batches[i] for i in numbers]


def _order(study: ProblemStudy, wanted: Wanted, batches: list[Array]) -> str:
    """Write what a job is to run. Returns its name."""
    flow, points = wanted.simulator.flow, np.concatenate(batches, axis=1)
    counts, megabytes_each = [batch.shape[1] for batch in batches], 8e-6 * wanted.simulator.size
    memory = (8 + 6 * study.config.threads) * max(counts) * megabytes_each
    needs = resources(memory, sum(counts) * megabytes_each, sum(counts) * wanted.seconds_each)
    name = digest([keys_of(flow, points).tobytes().hex()])
    with replacing(Path(study.order(name))) as temporary, temporary.open("wb") as file:
        texts: dict[str, Any] = {"variant": variant_of(flow), "needs": json.dumps(needs)}
        np.savez(file, points=points, ends=np.cumsum(counts), **texts)
    return name
