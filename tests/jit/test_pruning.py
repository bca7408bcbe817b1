import os
import shutil
from functools import partial

import pytest
from filelock import FileLock

from hyperuq.jit import kernel as kernels
from hyperuq.jit.cache import locked, prune
from hyperuq.jit.pack import entry

OLD_TOOLS = "3.11.0rc1-0.60.0-1.26.4"


def run():
    """As in a new process."""
    assert kernels.kernel(entry)(3, 1) == 7


@pytest.fixture
def real(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERUQ_CACHE", str(tmp_path))
    run()
    (folder,) = tmp_path.glob("*/*")
    return folder


def aged(folder, time):
    os.utime(folder, (time, time), follow_symlinks=False)
    return folder


def copy(real, number, tools=OLD_TOOLS):
    return aged(shutil.copytree(real, real.parents[1] / tools / f"other-{number:016x}"), number)


def test_the_versions_used_longest_ago_go(real, tmp_path):
    copies = [copy(real, number) for number in (1, 2, 3)]
    aged(real, 0)
    run()
    prune(tmp_path, 2)
    assert set(tmp_path.glob("*/*")) == {real, copies[2]}
    prune(tmp_path, 0)
    assert not any(tmp_path.iterdir())


def test_a_compile_prunes_and_a_load_does_not(real, monkeypatch):
    monkeypatch.setattr(kernels, "_prune_once", partial(prune, kept=0))
    old = copy(real, 1)
    run()
    assert old.exists()
    shutil.rmtree(real)
    run()
    assert not old.exists() and any(real.glob("*/*.nbc"))


def test_a_version_in_use_stays(real, tmp_path):
    with FileLock(real / "lock"):
        before = set(real.rglob("*"))
        prune(tmp_path, 0)
        assert set(real.rglob("*")) == before


def test_losing_the_folder_before_its_lock_is_taken_only_costs_a_compile(
    real, tmp_path, monkeypatch
):
    monkeypatch.setattr(kernels, "locked", lambda *given: prune(tmp_path, 0) or locked(*given))
    run()


def test_other_things_in_the_folder_stay(real, tmp_path):
    elsewhere, with_notes = copy(real, 1, "2024-01-01"), copy(real, 2)
    (with_notes / "notes.txt").write_text("mine")
    (with_notes.parent / f"link-{3:016x}").symlink_to(elsewhere)
    (with_notes.parent / f"file-{4:016x}").write_text("mine")
    (with_notes.parent / "empty").mkdir()
    others = {path for path in tmp_path.rglob("*") if not path.is_relative_to(real.parent)}
    prune(tmp_path, 0)
    assert set(tmp_path.rglob("*")) == others
