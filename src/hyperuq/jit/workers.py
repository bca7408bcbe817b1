"""The threads of a run, and the interface through which it reports its progress.

Work is divided and combined in the same way for any number of threads.

A kernel is a compiled function, and a batch is a range of samples. Threads serve in three ways: a
pool runs batches (`in_order`), helper threads divide one time step (`together`), and a team runs
one kernel on one sample (`as_team`). To confine a thread is to pin it to some of the processors.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import count
from queue import SimpleQueue
from typing import Any

import numpy as np

from hyperuq.jit.process import cpu_seconds, not_counted

Batches = Iterable[range]
CANCEL, SAMPLES_DONE = range(2)  # entries of the array `signals`, shared with a kernel
_thread = threading.local()


@contextmanager
def unconfined() -> Iterator[None]:
    """Let a pinned thread use all processors within the block, for loading libraries.

    BLAS keeps as many threads as it saw processors when it was loaded.
    """
    if not (processors := getattr(_thread, "processors", None)):
        yield
        return
    pinned_to = os.sched_getaffinity(0)
    _run_on(processors)
    try:
        yield
    finally:
        _run_on(pinned_to)


def _run_on(processors: Iterable[int]) -> None:
    """Set the CPU affinity of the calling thread, if the system permits it."""
    with suppress(OSError):
        os.sched_setaffinity(0, processors)


class Workers:
    """A run's threads, with its progress callback and its counts of work and CPU time."""

    def __init__(self, threads: int = 1, progress: Callable[[float], None] | None = None) -> None:
        self.threads = threads
        self.progress = progress or (lambda fraction: None)
        self.cpu_seconds = 0.0  # of the pool's threads
        self.cell_updates = 0  # a measure of work that does not depend on the machine
        self._counting = threading.Lock()
        self._processors = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
        self._pool = self._new_pool()
        self._helpers: list[tuple[threading.Thread, SimpleQueue]] = []  # beside the calling thread
        self._signals: dict[int, np.ndarray] = {}
        self._closed = False
        self.team_size = 1  # the threads that one sample may use

    def count(self, cell_updates: int = 0, cpu_seconds: float = 0.0) -> None:
        """Add to the totals of cell updates and CPU time, from any thread."""
        with self._counting:
            self.cell_updates += cell_updates
            self.cpu_seconds += cpu_seconds

    @contextmanager
    def as_part(self, start: float, end: float) -> Iterator[None]:
        """Map the progress reported within the block to the range from `start` to `end`."""
        outer_progress = self.progress
        self.progress = lambda fraction: outer_progress(start + fraction * (end - start))
        try:
            yield
        finally:
            self.progress = outer_progress

    def close(self) -> None:
        """Stop running kernels at their next time step, and end all threads.

        Later work starts new ones.
        """
        self._closed = True
        for signals in list(self._signals.values()):
            signals[CANCEL] = 1
        self._pool.shutdown(cancel_futures=True)
        for helper, jobs in self._helpers:
            jobs.put(None)  # tells the helper to end
            helper.join()
        self._helpers, self._pool, self._closed = [], self._new_pool(), False

    def _new_pool(self) -> ThreadPoolExecutor:
        """Return a pool, which starts its threads only once it has work."""
        numbers = count()

        def start() -> None:
            _thread.owner = self
            self._confine(next(numbers))

        return ThreadPoolExecutor(self.threads, initializer=start)

    def is_in_pool(self) -> bool:
        """Tell whether the calling thread is one of those that `in_order` gives batches to."""
        return getattr(_thread, "owner", None) is self

    @contextmanager
    def signals(self) -> Iterator[np.ndarray]:
        """Yield the array through which a long kernel reports progress and is told to stop."""
        signals = np.zeros(24)[8:16]  # on cache lines that no other thread writes to
        self._signals[id(signals)] = signals
        signals[CANCEL] = self._closed
        try:
            yield signals
        finally:
            del self._signals[id(signals)]

    def together(self, function: Callable[..., Any], shares: list[tuple[Any, ...]]) -> list[Any]:
        """Call function(thread, *share) for each tuple in `shares`, on the first free thread.

        Returns the results in the order of the shares.
        """
        if not self._helpers:
            self._helpers = [self._new_helper(number) for number in range(1, self.threads)]
        results: list[Any] = [None] * len(shares)
        queue = enumerate(shares)

        def work(thread: int) -> None:
            for i, share in queue:
                results[i] = function(thread, *share)

        done: SimpleQueue = SimpleQueue()
        for _, jobs in self._helpers:
            jobs.put((work, done))
        self._confine(0)  # only for now, as this thread also runs the user's code
        try:
            work(0)
            for _ in self._helpers:
                if isinstance(outcome := done.get(), BaseException):
                    raise outcome
                self.cpu_seconds += outcome
        finally:
            self._confine(None)
        return results

    def in_order(
        self, function: Callable[[range], Any], batches: Batches, total: int, shared: bool = False
    ) -> Iterator[Any]:
        """Yield function(batch) for each batch of samples, in order, with few in memory at once.

        `total` is the number of samples. Batches run in parallel, unless `shared` is set: then
        they run one at a time, and each may use all threads.
        """
        self.team_size = min(self.threads, len(self._processors) or self.threads) if shared else 1
        pending: deque[tuple[int, Future]] = deque()
        batches, done = iter(batches), 0
        while True:
            while len(pending) <= (0 if shared else 2 * self.threads) and (
                batch := next(batches, None)
            ):
                pending.append((len(batch), self._pool.submit(_timed, function, batch)))
            if not pending:
                return
            size, future = pending.popleft()
            while not wait([future], timeout=0.1).done:
                running = np.sum([s[SAMPLES_DONE] for s in list(self._signals.values())])
                self.progress((done + running) / total)
            done += size
            self.progress(done / total)
            yield self._result(future)

    def as_team(self, function: Callable[[Any], Any], members: list[Any]) -> Any:
        """Call the function for all members at once, a thread each. Return the first's result."""
        if len(members) == 1:
            return function(members[0])

        def work(number: int) -> tuple[Any, float]:
            self._confine(number)
            return _timed(function, members[number])

        with ThreadPoolExecutor(len(members)) as pool:
            futures = [pool.submit(work, number) for number in range(len(members))]
            return [self._result(future) for future in futures][0]  # noqa: RUF015

    def _new_helper(self, number: int) -> tuple[threading.Thread, SimpleQueue]:
        """Start a thread for `together`, and return it with its queue of jobs.

        The threads synchronise twice in each time step, and a pool's futures would cost more than
        plain queues.
        """
        jobs: SimpleQueue = SimpleQueue()

        def serve() -> None:
            self._confine(number)
            for work, done in iter(jobs.get, None):
                try:
                    done.put(_timed(work, number)[1])
                except BaseException as error:
                    done.put(error)

        helper = threading.Thread(target=serve, daemon=True)
        helper.start()
        return helper, jobs

    def _confine(self, number: int | None) -> None:
        """Pin the calling thread to its share of the processors, or with None unpin it.

        Linux otherwise tends to wake a thread on the processor of the one that woke it, so that
        the two take turns.
        """
        if 1 < self.threads <= len(self._processors):
            _thread.processors = None if number is None else self._processors
            _run_on(self._processors[number :: 1 if number is None else self.threads])

    def _result(self, future: Future) -> Any:
        """Return the value of a `_timed` call, and count its CPU time."""
        value, seconds = future.result()
        self.count(cpu_seconds=seconds)
        return value


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return the function's result, and the CPU time that it took."""
    start = cpu_seconds()
    return function(*arguments), cpu_seconds() - start


@cache
def from_scipy(module: str) -> Any:
    """Load a submodule of SciPy on first use, as they are slow to load and most runs need none."""
    with not_counted(), unconfined():
        return import_module(f"scipy.{module}")


class Listener:
    """The interface through which a run reports what it is doing. These methods do nothing."""

    def begin(self, title: str, with_sequel: float = 1.0) -> None:
        """Report that a piece of work starts.

        Together with the work that is sure to follow, it takes `with_sequel` times as long.
        """

    def progress(self, fraction: float) -> None:
        """Report the fraction of that piece that is done.

        It may start again from 0, for each grid resolution or further batch of runs.
        """

    def announce(self, line: str) -> None:
        """Report a line of text, such as the outcome of a round of an accuracy search."""

    def keep(self, result: Any, is_final: bool) -> None:
        """Receive the best result so far, in case the run is interrupted.

        If `is_final`, it lacks only its error estimate. Otherwise it is one round of a search.
        """
