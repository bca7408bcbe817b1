"""Where caches go if the home folder is missing or read-only."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def writable(folder: Path) -> bool:
    """Makes the folder, if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def in_home(program: str) -> Path | None:
    with suppress(RuntimeError, KeyError):  # a user without a home
        if (folder := user_cache_path(program)).is_absolute() and writable(folder):
            return folder
    return None


def in_temporary() -> Path | None:
    """A cache holds code that runs, so nobody else may have made this folder or can write to it."""
    with suppress(OSError, AttributeError):  # the latter where users have no numbers
        folder = Path(tempfile.gettempdir(), f"hyperuq-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022 and not folder.is_symlink():
            return folder
    return None


def give_snakemake_a_cache() -> None:
    """For the profiles: Snakemake makes its source cache before it reads the Snakefile."""
    if in_home("snakemake/snakemake/source-cache/snakemake-runtime-cache"):
        return
    beside = Path(".snakemake/cache").absolute()  # which a cluster's nodes see too
    if folder := beside if writable(beside) else in_temporary():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
