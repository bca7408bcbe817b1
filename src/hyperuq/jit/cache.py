"""Where caches are stored, and how the kernel cache's entries are locked, verified and pruned.

An entry is the folder of one compiled version of a kernel, which is a function compiled by Numba.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path


def writable(folder: Path) -> bool:
    """Tell whether files can be written in the folder, creating it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def in_home(program: str) -> Path | None:
    """Return the program's folder in the user's cache directory, or None if it is not writable."""
    with suppress(RuntimeError, KeyError):  # a user without a home
        if (folder := user_cache_path(program)).is_absolute() and writable(folder):
            return folder
    return None


def in_temporary() -> Path | None:
    """Return a private cache folder in the temporary directory, or None if there is no safe one.

    A cache holds code that will be run, so the user must own the folder, and nobody else may be
    able to write to it.
    """
    with suppress(OSError, AttributeError):  # the latter on systems without os.getuid
        folder = Path(tempfile.gettempdir(), f"hyperuq-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022 and not folder.is_symlink():
            return folder
    return None


def find_entry(parent: Path, name: str, text_hash: str, syntax_hash: Callable[[], str]) -> Path:
    """Return the entry <name>-<hash of the syntax trees>, and create it if need be.

    Parsing the sources would slow every start. So an entry holds an empty file for each hash of
    their text that has led to it.
    """
    marker = f"text-{text_hash}"
    with suppress(OSError):
        for found in parent.glob(f"{name}-*/{marker}"):
            return found.parent
    folder = parent / f"{name}-{syntax_hash()}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / marker).touch()
    return folder


@contextmanager
def locked(folder: Path, timeout: float) -> Iterator[None]:
    """Hold an entry's lock if the file system has locks. Raises Timeout if another process has it.

    The lock only saves work: Numba replaces files atomically, and an entry has one signature.
    """
    with ExitStack() as held:
        try:  # a soft lock would outlive a killed process
            held.enter_context(FileLock(folder / "lock", timeout, fallback_to_soft=False))
        except Timeout:
            raise
        except OSError:
            pass
        yield


def _digest(folder: Path) -> bytes:
    """Return the SHA-256 hash of the names and contents of Numba's index and data files."""
    hasher = hashlib.sha256()
    for file in sorted(folder.glob("*/*.nb[ic]")):
        hasher.update(os.fsencode(file.relative_to(folder)))
        hasher.update(hashlib.sha256(file.read_bytes()).digest())
    return hasher.hexdigest().encode()


def record_digest(folder: Path) -> None:
    """Store the hash of an entry's files, for `is_intact`."""
    with suppress(OSError):  # without it, the next process compiles again
        (folder / "digest").write_bytes(_digest(folder))


def is_intact(folder: Path) -> bool:
    """Tell whether an entry is as it was written. Numba runs damaged machine code unchecked."""
    try:
        return (folder / "digest").read_bytes() == _digest(folder)
    except OSError:
        return False


def clear(folder: Path) -> None:
    """Remove Numba's files, and the temporary ones that a killed process has left."""
    for file in folder.glob("*/*.nb[ic]*"):
        file.unlink(missing_ok=True)


KEPT_VERSIONS = 2000  # many times those that the study and the tests compile

# The cache may share its folder with anything, so only what has these names is ours. An
# entry's path is <Python>-<Numba>-<NumPy versions>/<kernel and classes>-<hash>.
_ENTRY_PATH = re.compile(r"\d+\.\d+\.\d[^-/]*(-\d+\.\d[^-/]*){2}/[^/]+-[0-9a-f]{16}")
_ENTRY_FILE = re.compile(
    r"lock|digest|text-[0-9a-f]{16}|(numba|[^/]*_[0-9a-f]{40})(/[^/]+\.nb[ic](\.tmp\.\w+)?)?"
)


def prune(root: Path, kept: int = KEPT_VERSIONS) -> None:
    """Remove all but the `kept` most recently used entries, except those whose lock is held."""
    last_used = {}
    with suppress(OSError):
        for folder in root.glob("[0-9]*/*"):
            with suppress(OSError):  # another process may be pruning too
                if _ENTRY_PATH.fullmatch(folder.relative_to(root).as_posix()):
                    last_used[folder] = folder.lstat().st_mtime
    for folder in sorted(last_used, key=last_used.__getitem__, reverse=True)[kept:]:
        with suppress(OSError):  # which includes the lock's Timeout
            _remove(folder)


def _remove(folder: Path) -> None:
    """Remove an entry, unless it holds a symbolic link or a file that the cache did not write."""
    contents = sorted(folder.rglob("*"), reverse=True)  # files before their folders
    names = (path.relative_to(folder).as_posix() for path in contents)
    if any(map(Path.is_symlink, [folder, *contents])) or not all(map(_ENTRY_FILE.fullmatch, names)):
        return
    lock = folder / "lock"
    with locked(folder, timeout=0):
        for path in contents:
            if path.is_dir():
                path.rmdir()
            elif path != lock:
                path.unlink()
        with suppress(OSError):  # on Windows it goes when it is released
            lock.unlink()
    folder.rmdir()  # these fail, as they should, if anything is in them by now
    folder.parent.rmdir()
