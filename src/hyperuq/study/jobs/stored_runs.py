"""Deterministic runs stored in ZIP files, so that other jobs can solve them in advance.

A run is looked up by its point, the values of the uncertain inputs, and by its variant: the grid,
the scheme and the outputs that it records. All else, such as the model, must be the same for all
files that are read together.

A `Flow` is the deterministic problem with its grid and scheme. `points` has a column for each run,
and a batch is the points of one call of the solver, `run_samples`.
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

from hyperuq.core.grid import Grid1D, grid_of
from hyperuq.errors import BreakdownError, InputError
from hyperuq.flows.flow import Flow
from hyperuq.flows.samples import run_samples
from hyperuq.io.files import replacing
from hyperuq.jit.kernel import CompileError
from hyperuq.jit.process import cpu_seconds, not_counted
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import Workers
from hyperuq.solver.reused_runs import variant_of
from hyperuq.solver.simulator import FlowSimulator, with_scheme
from hyperuq.uq.method import Task

_KEY = np.dtype("S16")
# A file's entry `index` has a row for each run. The solution is number `place` in the entry
# named by `batch`.
_RUN = np.dtype([("key", _KEY), ("batch", "i4"), ("place", "i4"), ("steps", "i8"), ("cpu", "f4")])
_FAILED = -1  # the `batch` of a run that failed, or was skipped after a failure
_OPEN_FILES = 32


def as_variant(flow: Flow, variant: str) -> Flow:
    """Return the flow with the grid, scheme, averaging and output cells of a `variant_of`."""
    settings = json.loads(variant)
    grid = grid_of(Grid1D(*axis) for axis in settings["axes"])
    records = flow.records.at(settings.get("places", flow.records.places))
    flow = with_scheme(flow, settings["scheme"])
    return replace(flow, grid=grid, averaged=settings["averaged"], records=records)


def keys_of(flow: Flow, points: Array) -> Array:
    """Return a look-up key for each column of `points`: a hash of that point and the variant."""
    salt = blake2b(variant_of(flow).encode()).digest()
    hashes = (blake2b(salt + point.tobytes(), digest_size=_KEY.itemsize) for point in points.T)
    return np.array([hashed.digest() for hashed in hashes], _KEY)


class Recorder:
    """A replacement for `run_samples` that also adds the runs to a ZIP file."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive, self.index = archive, [np.zeros(0, _RUN)]
        self._writing = threading.Lock()

    def __call__(self, flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
        """Solve a batch and store it. Return the solutions, and each run's number of steps."""

        def cpu_time() -> float:
            """Return the CPU time, with that of all threads if they share this batch.

            In that case no other batch runs meanwhile.
            """
            return cpu_seconds() + workers.cpu_seconds * (workers.team_size > 1)

        start = cpu_time()
        values, steps = run_samples(flow, workers, points)
        seconds = (cpu_time() - start) / len(steps)
        with self._writing, not_counted():
            self._note(flow, points, len(self.index), steps, seconds)
            _save(self.archive.open(str(len(self.index) - 1), "w", force_zip64=True), values)
        return values, steps

    def give_up(self, flow: Flow, points: Array) -> None:
        """Record these runs as failed, so that they are not planned again."""
        self._note(flow, points, _FAILED, 0, 0)

    def _note(self, flow: Flow, points: Array, batch: int, steps: Array | int, cpu: float) -> None:
        """Add a row to the index for each of these runs."""
        runs = np.zeros(points.shape[1], _RUN)
        runs["key"], runs["batch"], runs["place"] = keys_of(flow, points), batch, range(len(runs))
        runs["steps"], runs["cpu"] = steps, cpu
        self.index.append(runs)


@contextmanager
def recording(path: Path) -> Iterator[Recorder]:
    """Yield a Recorder that writes to `path`, and add the index at the end.

    The file is not compressed: that would save only a quarter, and take as long as a small run.
    """
    with replacing(path) as file, ZipFile(file, "w") as archive:
        yield (recorder := Recorder(archive))
        _save(archive.open("index", "w", force_zip64=True), np.concatenate(recorder.index))


def solve_into(path: Path, simulator: FlowSimulator, batches: Sequence[Array]) -> None:
    """Solve the batches of points, and store the runs in `path`.

    After a failure, the remaining batches are recorded as failed. Reporting it is left to the job
    that needs those runs, as only that job knows what it means.
    """
    done, flow, workers = 0, simulator.flow, simulator.workers
    with recording(path) as recorder:
        try:
            batch_indices = (range(i, i + 1) for i in range(len(batches)))
            shares_threads = simulator.shares_threads(len(batches))
            for _ in workers.in_order(
                lambda one: recorder(flow, workers, batches[one[0]]),
                batch_indices,
                len(batches),
                shares_threads,
            ):
                done += 1
        except (BreakdownError, InputError, CompileError) as error:
            print(f"stopped, which a later job will report: {error}")
        finally:
            workers.close()
        for points in batches[done:]:
            recorder.give_up(flow, points)
    print(f"solved {sum(points.shape[1] for points in batches[:done])} runs")


class StoredRuns:
    """A replacement for `run_samples` that reads runs from files, and solves any that they lack.

    `otherwise` does that solving, and `found` counts the runs that were read.
    """

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self.paths, self.found = list(paths), 0
        self.otherwise: Callable[[Flow, Workers, Array], tuple[Array, Array]] = run_samples
        self._opened = lru_cache(_OPEN_FILES)(ZipFile)
        self._reading = threading.Lock()
        indices = [self._load(path, "index") for path in self.paths]
        runs = np.concatenate([np.zeros(0, _RUN), *indices])
        files = np.repeat(np.arange(len(indices)), [len(index) for index in indices])
        # Sort by key for a binary search, with a solved run before a failed one of the same key.
        order = np.lexsort((runs["batch"] == _FAILED, runs["key"]))
        self._runs, self._files, self._keys = runs[order], files[order], runs["key"][order]

    def close(self) -> None:
        self._opened.cache_clear()

    def serving(self, task: Task) -> Task:
        """Return the task, set to take its runs from these files."""
        return task.using(runner=self) if self.paths else task

    def untried(self, flow: Flow, points: Array) -> Array:
        """Return a mask of the points that the files have neither as solved nor as failed."""
        return self._rows(flow, points) < 0

    def __call__(self, flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
        """Return the solutions at the points, and each run's number of time steps."""
        rows = self._rows(flow, points)
        is_stored = rows >= 0
        is_stored[is_stored] = self._runs["batch"][rows[is_stored]] != _FAILED
        if not is_stored.any():
            return self.otherwise(flow, workers, points)
        values = np.empty((len(flow.fields), len(rows), flow.rows, flow.grid.cells))
        steps, positions = np.zeros(len(rows), int), np.flatnonzero(is_stored)
        runs, files = self._runs[rows[is_stored]], self._files[rows[is_stored]]
        sources = list(zip(files.tolist(), runs["batch"].tolist(), strict=True))
        with self._reading, not_counted():
            for (file, batch), group in groupby(range(len(runs)), sources.__getitem__):
                members = list(group)
                stored = self._load(self.paths[file], str(batch))
                values[:, positions[members]] = stored[:, runs["place"][members]]
            self.found += len(runs)
        steps[is_stored] = runs["steps"]
        workers.count(cpu_seconds=float(runs["cpu"].sum()))
        if not is_stored.all():
            values[:, ~is_stored], steps[~is_stored] = self.otherwise(
                flow, workers, points[:, ~is_stored]
            )
        return values, steps

    def _rows(self, flow: Flow, points: Array) -> Array:
        """Return each point's row in the index, or -1 if it has none."""
        keys = keys_of(flow, points)
        rows = self._keys.searchsorted(keys)
        inside = rows < len(self._keys)
        inside[inside] = self._keys[rows[inside]] == keys[inside]
        return np.where(inside, rows, -1)

    def _load(self, path: str | Path, entry: str) -> Array:
        try:
            with self._opened(path).open(entry) as file:
                return np.lib.format.read_array(file)
        except (BadZipFile, KeyError, ValueError, EOFError):
            # An error estimate or a search would take an Exception for a fault of the problem.
            raise SystemExit(f"error: {path} is damaged; delete it and run again") from None


def _save(file: IO[bytes], values: Array) -> None:
    with file:
        np.save(file, values)
