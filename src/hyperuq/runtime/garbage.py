"""Importing and compiling make millions of objects, and keep most of them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def no_collecting() -> Iterator[None]:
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
