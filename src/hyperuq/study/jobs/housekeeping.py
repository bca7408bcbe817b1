"""What keeps a run of the workflow safe from faults and from another run."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hyperuq.errors import InputError
from hyperuq.runtime.atomic import replacing

OUTPUT_FOLDERS = ("runs", "sweeps", "figures", "tables", "claims", "comparison")
_locks: list[FileLock] = []


def claim_folder(folder: Path) -> None:
    """Unlike Snakemake's own lock, this one ends with its process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    _locks.append(FileLock(folder / ".lock", thread_local=False))
    try:
        _locks[-1].acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it, or stop it") from None
    for own in OUTPUT_FOLDERS:
        for leftover in (folder / own).rglob(".*.part"):
            leftover.unlink(missing_ok=True)


@contextmanager
def logged(job: Any) -> Iterator[None]:
    """Send a job's output to its log, and end it with one line on bad input or a full disk."""
    try:
        with Path(job.log[0]).open("w", encoding="utf-8") as log, redirect_stdout(log):
            yield
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    gc.freeze()  # or the exit would spend longer on collecting than many jobs on solving


def publish(sources: Sequence[str], results: str) -> None:
    """Make the folder `published` a copy of these results and of nothing else."""
    target = Path(results, "published")
    copies = {target / Path(source).relative_to(results): Path(source) for source in sources}
    for copy, source in copies.items():
        with replacing(copy) as temporary:
            temporary.write_bytes(source.read_bytes())
    for path in target.rglob("*"):
        if path.is_file() and path not in copies:
            path.unlink()
