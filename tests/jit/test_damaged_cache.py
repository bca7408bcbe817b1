"""A damaged entry of the kernel cache is compiled again, and no lock holds a run for ever."""

import errno
import fcntl
import os
import shutil

import numpy as np
import pytest
from filelock import FileLock

from hyperuq import InputError
from hyperuq.jit import kernel as kernels
from hyperuq.jit.cache import prune, record_digest
from hyperuq.jit.pack import entry
from hyperuq.study.jobs.housekeeping import claim_folder


def is_loaded(row=3):
    """Run a kernel as a new process would, and tell whether it came from the cache."""
    kernel = kernels.kernel(entry)
    assert kernel(row, 1) == 7
    (compiled,) = kernel.versions.values()
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERUQ_CACHE", str(tmp_path))
    assert not is_loaded()
    (found,) = tmp_path.glob("*/*")
    return found


DAMAGE = {
    "flipped bit": lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
    "zeroed block": lambda data: data[:40] + bytes(len(data[40:4136])) + data[4136:],
    "cut short": lambda data: data[: len(data) // 2],
    "longer": lambda data: data + b"\0",
    "missing": None,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["*/*.nbc", "*/*.nbi", "digest"])
def test_a_damaged_entry_is_compiled_again(folder, pattern, damage):
    (file,) = folder.glob(pattern)
    if change := DAMAGE[damage]:
        file.write_bytes(change(file.read_bytes()))
    else:
        file.unlink()
    assert [is_loaded(), is_loaded()] == [False, True]


def test_what_a_killed_writer_leaves_is_replaced_and_pruned(folder, tmp_path):
    (data,) = folder.glob("*/*.nbc")
    (folder / "digest").unlink()
    unfinished = data.rename(f"{data}.tmp.0123abcd")
    shutil.copytree(folder, folder.with_name(f"other-{1:016x}"))
    assert [is_loaded(), is_loaded(), unfinished.exists()] == [False, True, False]
    prune(tmp_path, 0)
    assert not any(tmp_path.iterdir())


def test_each_signature_has_an_entry_of_its_own(folder):
    """Without a lock, Numba could give the code of two signatures the same file."""
    assert not is_loaded(np.int32(3)) and len(list(folder.parent.iterdir())) == 2


def test_a_stopped_holder_of_the_lock_only_costs_time(folder, monkeypatch):
    monkeypatch.setattr(kernels, "_LONGEST_WAIT", 0.1)
    with FileLock(folder / "lock"):
        assert not is_loaded()


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def without_locks(request, monkeypatch, folder):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(kernels, "_LONGEST_WAIT", 1)


def test_the_cache_is_read_written_and_pruned_without_locks(folder, tmp_path, without_locks):
    (folder / "lock").touch()
    assert is_loaded()
    prune(tmp_path, 0)
    assert not folder.exists()
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_study_without_locks_never_waits(tmp_path, without_locks):
    (tmp_path / ".lock").touch()
    with pytest.raises(InputError, match=r"cannot make or lock|delete .*\.lock"):
        claim_folder(tmp_path)


def test_an_intact_entry_that_numba_cannot_use_is_compiled_by_the_usual_rules(folder, monkeypatch):
    """Loading skips what the compiler needs, so it must not go on to compile."""
    (index,) = folder.glob("*/*.nbi")
    index.unlink()
    record_digest(folder)
    compiled, compile_it = [], kernels.kernel._compiled
    monkeypatch.setattr(
        kernels.kernel, "_compiled", lambda *given: compiled.append(1) or compile_it(*given)
    )
    assert [is_loaded(), is_loaded(), len(compiled)] == [False, True, 1]
