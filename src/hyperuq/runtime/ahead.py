"""Compile a kernel in a copy of this process, while this one compiles others.

Numba compiles one function at a time. The copy leaves its kernel in the cache, whose lock makes
this process wait for it. If the copy fails, this process compiles the kernel as usual.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

_PATIENCE = 120  # seconds, after which a copy that hangs gives up its lock


@dataclass
class _State:
    processors: set[int] = field(default_factory=set)
    is_copy: bool = False
    call: Callable[[], Any] | None = None
    copies: list[int] = field(default_factory=list)


_state = _State()


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Allow it. Only a command does: a library must not fork its user's process."""
    _state.processors = os.sched_getaffinity(0) if sys.platform == "linux" else set()
    try:
        yield
    finally:
        _state.processors = set()
        while _state.copies:
            copy = _state.copies.pop()
            with suppress(ChildProcessError):
                if not os.waitpid(copy, os.WNOHANG)[0]:
                    os.kill(copy, signal.SIGKILL)
                    os.waitpid(copy, 0)


@contextmanager
def needed_next(call: Callable[[], Any]) -> Iterator[None]:
    """If this block must compile, a copy makes the call, as far as its first new kernel."""
    _state.call = call if len(_state.processors) > 1 else None
    try:
        yield
    finally:
        _state.call = None


def start_copy() -> None:
    """For a kernel that is not in the cache, before it takes the cache's lock."""
    call, _state.call = _state.call, None
    if call is None:
        return
    # The other threads are idle or draw the progress bar, and hold no lock that a compiler needs.
    with suppress(OSError), warnings.catch_warnings(action="ignore"):
        if copy := os.fork():
            _state.copies.append(copy)
            return
        try:
            _state.is_copy = True
            signal.alarm(_PATIENCE)
            os.sched_setaffinity(0, _state.processors)  # threads confine themselves
            for stream in (1, 2):  # this process reports any error when it gets there
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            call()
        finally:
            os._exit(0)


def end_copy() -> None:
    """A copy must not run its kernel, whose arguments are not ready."""
    if _state.is_copy:
        os._exit(0)
