"""CPU time that leaves out compiling and importing."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_thread = threading.local()


def cpu_seconds() -> float:
    """CPU time of the calling thread, less what it spent in `not_counted`."""
    return time.thread_time() - getattr(_thread, "excluded", 0.0)


@contextmanager
def not_counted() -> Iterator[None]:
    before = cpu_seconds()
    try:
        yield
    finally:
        _thread.excluded = time.thread_time() - before
