"""Threads that share a step."""

import threading
from contextlib import closing

import pytest

from hyperuq.jit.workers import Workers


def test_all_threads_take_part_and_a_helpers_error_reaches_the_caller():
    all_three, before = threading.Barrier(3, timeout=60), threading.active_count()

    def share(thread, value):
        all_three.wait()
        return thread, 1 / value if thread == 2 else value

    with closing(Workers(3)) as workers:
        with pytest.raises(ZeroDivisionError):
            workers.together(share, [(0,)] * 3)
        assert sorted(workers.together(share, [(4,)] * 3)) == [(0, 4), (1, 4), (2, 0.25)]
    assert threading.active_count() == before
