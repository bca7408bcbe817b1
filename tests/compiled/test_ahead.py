"""A copy of the process compiles the next kernel, and does nothing else."""

import mmap
import os
import sys

import numpy as np
import pytest

from hyperuq.compiled.kernel import kernel
from hyperuq.runtime.ahead import compiling_ahead, needed_next

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two processors"
)


def double(x):
    return 2 * x


def add_one(values):
    values[0] += 1


@pytest.fixture
def copies(monkeypatch, tmp_path):
    started, fork = [], os.fork
    monkeypatch.setitem(globals(), "__plugin_source__", "")  # which makes these kernels cached
    monkeypatch.setenv("HYPERUQ_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "fork", lambda: started.append(fork()) or started[-1])
    return started


def test_the_copy_compiles_a_kernel_without_running_it(copies):
    shared, later = np.frombuffer(mmap.mmap(-1, 8)), kernel(add_one)
    for _ in range(2):  # with a warm cache, there is no copy
        with compiling_ahead(), needed_next(lambda: later(shared)):
            assert kernel(double)(2.0) == 4
            (copy,) = copies
            if not shared[0]:
                os.waitpid(copy, 0)
            later(shared)
    assert shared[0] == 2
    assert later.versions[()].stats.cache_hits.total() == 1


def test_a_copy_that_fails_or_hangs_is_silent_and_does_not_outlive_the_command(copies, capfd):
    def fail():
        os.write(2, b"noise")
        raise ValueError

    for call in (fail, lambda: os.read(os.pipe()[0], 1)):
        with compiling_ahead(), needed_next(call):
            assert kernel(double, str(len(copies)))(2.0) == 4
        with pytest.raises(ProcessLookupError):
            os.kill(copies[-1], 0)
    assert len(copies) == 2
    assert capfd.readouterr() == ("", "")


def test_the_library_alone_makes_no_copy(copies):
    with needed_next(lambda: None):
        assert kernel(double)(2.0) == 4
    assert not copies
