"""Context managers that change the user's process only for a block, and a thread's CPU clock."""

import gc
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_blas_lock = threading.Lock()
_blas_runs: list[list[tuple[Any, int]]] = []  # for each run, the thread counts that it must restore


@contextmanager
def replaced(owner: Any, **members: Any) -> Iterator[None]:
    """Replace attributes of `owner` within the block.

    The caller must hold a lock that keeps other threads from using the owner.
    """
    originals = {name: vars(owner)[name] for name in members if name in vars(owner)}
    vars(owner).update(members)
    try:
        yield
    finally:
        for name in members.keys() - originals.keys():
            delattr(owner, name)
        vars(owner).update(originals)


@contextmanager
def no_warnings() -> Iterator[None]:
    """Ignore all warnings within the block, in a way that is safe with threads.

    `catch_warnings` in two threads at once would leave all warnings ignored for good.
    """
    filters: Any = warnings.filters
    filters.insert(0, ignore_all := ("ignore", None, Warning, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(ignore_all)


@contextmanager
def one_blas_thread(controller: Any) -> Iterator[None]:
    """Limit BLAS to one thread within the block. `controller` is threadpoolctl's.

    If runs overlap, a thread count that holds for the whole process is restored by the last to
    end.
    """
    with _blas_lock:
        to_restore = [(one, one.num_threads) for one in controller.lib_controllers]
        to_restore = [(library, count) for library, count in to_restore if count != 1]
        _set_threads(controller, [(library, 1) for library, _ in to_restore])
        _blas_runs.append(to_restore)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_runs[:] = [run for run in _blas_runs if run is not to_restore]
            if _blas_runs:
                _blas_runs[0] += [pair for pair in to_restore if not _per_thread(pair[0])]
                to_restore = [pair for pair in to_restore if _per_thread(pair[0])]
            _set_threads(controller, to_restore)


def _per_thread(library: Any) -> bool:
    """Tell whether the library's thread count is set for each thread, and not for the process."""
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _set_threads(controller: Any, counts: list[tuple[Any, int]]) -> None:
    """Set each BLAS library's number of threads, from pairs (library, count)."""
    for library, count in counts:
        library.set_num_threads(count)
    if counts:
        with controller.limit():  # threadpoolctl heeds no other thread until such a block ends
            pass


@contextmanager
def gc_disabled() -> Iterator[None]:
    """Switch the garbage collector off within the block.

    Importing and compiling make millions of objects, and keep most of them.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # or this would undo someone's own freeze
            gc.freeze()  # these two make all objects old, so that no collection follows at once
            gc.unfreeze()
        if enabled:
            gc.enable()


_thread = threading.local()


def cpu_seconds() -> float:
    """Return the CPU time of the calling thread, less what it spent in `not_counted`."""
    return time.thread_time() - getattr(_thread, "excluded", 0.0)


@contextmanager
def not_counted() -> Iterator[None]:
    """Leave the block's CPU time out of `cpu_seconds`."""
    before = cpu_seconds()
    try:
        yield
    finally:
        _thread.excluded = time.thread_time() - before
