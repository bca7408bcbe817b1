"""Runs of the scheme in files, so that other jobs can do them beforehand.

A run is found again by its point and by the variant of the task: its grid and what it records. All
else, such as the model, must be the same for all files that are read together.
"""

import json
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b
from itertools import groupby
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

import numpy as np

from hyperuq.compiled.kernel import CompileError
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.records import Records
from hyperuq.methods.sample_runs import run_samples
from hyperuq.methods.task import Task
from hyperuq.runtime.atomic import replacing
from hyperuq.runtime.clock import cpu_seconds, not_counted
from hyperuq.schemes.grid import Grid, grid_of

_KEY = np.dtype("S16")
# A file's entry `index` has a row for each run. Its values are in the entry named by `batch`.
_RUN = np.dtype([("key", _KEY), ("batch", "i4"), ("place", "i4"), ("steps", "i8"), ("cpu", "f4")])
_FAILED = -1  # in place of a batch
_OPEN_FILES = 32


def variant_of(task: Task) -> str:
    """What sets the task of a search's stage, of a level or of an estimate apart."""
    records = task.records
    recorded = [[*records.gauges.items()], records.gauge_times.tolist(), records.peaks]
    own = {"axes": task.grid.axes, "times": task.times.tolist(), "averaged": task.averaged}
    return json.dumps(own | {"fields": task.fields, "records": recorded})


def as_variant(task: Task, variant: str) -> Task:
    own = json.loads(variant)
    gauges, gauge_times, peaks = own["records"]
    return replace(
        task,
        grid=grid_of(Grid(*axis) for axis in own["axes"]),
        times=np.array(own["times"]),
        averaged=own["averaged"],
        records=Records(dict(gauges), np.array(gauge_times), tuple(peaks)),
    )


def keys_of(task: Task, points: Array) -> Array:
    salt = blake2b(variant_of(task).encode()).digest()
    hashes = (blake2b(salt + point.tobytes(), digest_size=_KEY.itemsize) for point in points.T)
    return np.array([one.digest() for one in hashes], _KEY)


class Recorder:
    """Does runs, and adds them to a file."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive, self.index = archive, [np.zeros(0, _RUN)]
        self._writing = threading.Lock()

    def __call__(self, task: Task, points: Array) -> tuple[Array, Array]:
        def clock() -> float:
            """With a team, no other batch runs meanwhile."""
            return cpu_seconds() + task.workers.cpu_seconds * (task.workers.team_size > 1)

        start = clock()
        values, steps = run_samples(task, points)
        seconds = (clock() - start) / len(steps)
        with self._writing, not_counted():
            self._note(task, points, len(self.index), steps, seconds)
            _save(self.archive.open(str(len(self.index) - 1), "w", force_zip64=True), values)
        return values, steps

    def give_up(self, task: Task, points: Array) -> None:
        self._note(task, points, _FAILED, 0, 0)

    def _note(self, task: Task, points: Array, batch: int, steps: Array | int, cpu: float) -> None:
        runs = np.zeros(points.shape[1], _RUN)
        runs["key"], runs["batch"], runs["place"] = keys_of(task, points), batch, range(len(runs))
        runs["steps"], runs["cpu"] = steps, cpu
        self.index.append(runs)


@contextmanager
def recording(path: Path) -> Iterator[Recorder]:
    """Without compression, which saves a quarter and takes as long as a small run."""
    with replacing(path) as file, ZipFile(file, "w") as archive:
        yield (recorder := Recorder(archive))
        _save(archive.open("index", "w", force_zip64=True), np.concatenate(recorder.index))


def solve_into(path: Path, task: Task, batches: Sequence[Array]) -> None:
    """A failure is left to whoever needs the run, as only they know what it means."""
    done = 0
    with recording(path) as recorder:
        try:
            singly = (range(i, i + 1) for i in range(len(batches)))
            for _ in task.workers.in_order(
                lambda one: recorder(task, batches[one[0]]), singly, len(batches)
            ):
                done += 1
        except (BreakdownError, InputError, CompileError) as error:
            print(f"stopped, which a later job will report: {error}")
        finally:
            task.workers.close()
        for points in batches[done:]:
            recorder.give_up(task, points)
    print(f"solved {sum(points.shape[1] for points in batches[:done])} runs")


class StoredRuns:
    """Serves a task's runs from files. What they lack is done by `otherwise`."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self.paths, self.found = list(paths), 0
        self.otherwise: Callable[[Task, Array], tuple[Array, Array]] = run_samples
        self._opened = lru_cache(_OPEN_FILES)(ZipFile)
        self._reading = threading.Lock()
        indices = [self._load(path, "index") for path in self.paths]
        runs = np.concatenate([np.zeros(0, _RUN), *indices])
        files = np.repeat(np.arange(len(indices)), [len(index) for index in indices])
        order = np.lexsort((runs["batch"] == _FAILED, runs["key"]))
        self._runs, self._files, self._keys = runs[order], files[order], runs["key"][order]

    def close(self) -> None:
        self._opened.cache_clear()

    def serving(self, task: Task) -> Task:
        return replace(task, runner=self) if self.paths else task

    def untried(self, task: Task, points: Array) -> Array:
        return self._rows(task, points) < 0

    def __call__(self, task: Task, points: Array) -> tuple[Array, Array]:
        rows = self._rows(task, points)
        known = rows >= 0
        known[known] = self._runs["batch"][rows[known]] != _FAILED
        if not known.any():
            return self.otherwise(task, points)
        values = np.empty((len(task.fields), len(rows), task.rows, task.grid.cells))
        steps, places = np.zeros(len(rows), int), np.flatnonzero(known)
        runs, files = self._runs[rows[known]], self._files[rows[known]]
        sources = list(zip(files.tolist(), runs["batch"].tolist(), strict=True))
        with self._reading, not_counted():
            for (file, batch), group in groupby(range(len(runs)), sources.__getitem__):
                own = list(group)
                stored = self._load(self.paths[file], str(batch))
                values[:, places[own]] = stored[:, runs["place"][own]]
            self.found += len(runs)
        steps[known] = runs["steps"]
        task.workers.count(cpu_seconds=float(runs["cpu"].sum()))
        if not known.all():
            values[:, ~known], steps[~known] = self.otherwise(task, points[:, ~known])
        return values, steps

    def _rows(self, task: Task, points: Array) -> Array:
        """In the index, or -1."""
        keys = keys_of(task, points)
        rows = self._keys.searchsorted(keys)
        inside = rows < len(self._keys)
        inside[inside] = self._keys[rows[inside]] == keys[inside]
        return np.where(inside, rows, -1)

    def _load(self, path: str | Path, entry: str) -> Array:
        try:
            with self._opened(path).open(entry) as file:
                return np.lib.format.read_array(file)
        except (BadZipFile, KeyError, ValueError, EOFError):
            # No Exception, which an estimate or a search would take for a fault of the problem.
            raise SystemExit(f"error: {path} is damaged; delete it and run again") from None


def _save(file: IO[bytes], values: Array) -> None:
    with file:
        np.save(file, values)
