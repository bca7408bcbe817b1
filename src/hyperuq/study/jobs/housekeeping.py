"""What the workflow needs around its jobs: logs, the folder lock, output checks and publishing."""

import gc
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import chain
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hyperuq.errors import BreakdownError, InputError
from hyperuq.io.files import replaced_input, replacing
from hyperuq.jit.workers import Listener

OUTPUT_FOLDERS = ("runs", "sweeps", "figures", "tables", "claims", "comparison", "error_estimates")
SELECTION = "selection"  # the folder of a command-line selection; it shares its parent's runs
SCRATCH = Path(".snakemake/hyperuq")  # for the helper files that the workflow generates
_locks: dict[Path, FileLock] = {}
_inputs: set[Path] = set()


class Logging(Listener):
    """A listener that prints the solver's announcements, and so adds them to the job's log."""

    def announce(self, line: str) -> None:
        print(line)


def refusing(action: Callable[..., Any], *arguments: Any) -> Any:
    """Return `action(*arguments)`. On an InputError, print one line and exit with status 2.

    This is for code that runs in Snakemake's own process, rather than in a job.
    """
    try:
        return action(*arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would add a traceback, and change the status


def protect(inputs: Iterable[Path]) -> None:
    """Register config files, and the files that they name, as inputs for `check_outputs`."""
    _inputs.update(path.absolute() for path in inputs)


def check_outputs(outputs: Iterable[Path]) -> None:
    """Raise an InputError if an output would overwrite an input that `protect` has registered."""
    if clash := replaced_input(outputs, _inputs):
        raise InputError(
            f"the study would write over its input {os.path.relpath(clash[1])}, as {clash[0]}; "
            "move the input, or name another folder with --config results=DIR"
        )


def results_folder(named: str | Path) -> Path:
    """Return the results folder, checked before Snakemake looks for files in it."""
    folder = Path(named).expanduser()
    if set(str(folder)) & set("{}"):
        raise InputError(f"results: Snakemake cannot write to {str(folder)!r}, as it has braces")
    # os.path takes a forbidden path for a missing one.
    nearest = next(filter(os.path.lexists, [folder, *folder.absolute().parents]))
    if not (os.access(nearest, os.R_OK | os.X_OK) and nearest.is_dir()):
        raise InputError(f"results: cannot make {folder}, as {nearest} is not a readable folder")
    return folder


def claim_folder(folder: Path) -> None:
    """Lock a results folder, and delete the temporary files that a killed run left in it.

    Unlike Snakemake's own lock, this one is released with its process, however that ends.
    """
    if folder.resolve() in _locks:
        return
    if folder.name == SELECTION:
        claim_folder(folder.parent)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", thread_local=False)
        lock.acquire(timeout=0)
        _locks[folder.resolve()] = lock
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}; wait for it, or stop it. If there is none, "
            f"the file system has no locks of its own: delete {folder / '.lock'}"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot make or lock the results folder {folder} ({error}); "
            "name another with --config results=DIR"
        ) from None
    temporary_files = [
        (folder / subfolder).rglob(".*.part") for subfolder in (*OUTPUT_FOLDERS, "plans")
    ]
    for leftover in filter(is_leftover, chain(*temporary_files)):
        leftover.unlink(missing_ok=True)


@contextmanager
def logged(job: Any) -> Iterator[None]:
    """Write a Snakemake job's files, output, warnings and error to its log.

    An error that is not a bug, such as bad input or a breakdown, gets one line and no traceback.
    """
    start = time.monotonic()
    try:
        log = Path(job.log[0]).open("w", buffering=1, encoding="utf-8")  # noqa: SIM115
        with log, redirect_stdout(log), redirect_stderr(log):
            print(f"{job.rule} started at {time.strftime('%F %T')}")
            log.writelines(f"input: {path}\n" for path in job.input)
            log.writelines(f"output: {path}\n" for path in job.output)
            try:
                yield
            except (InputError, BreakdownError, OSError) as error:
                print(f"error: {error}")
                raise
            except BaseException:
                traceback.print_exc()
                raise
            print(f"finished in {time.monotonic() - start:.1f} s")
    except (InputError, BreakdownError, OSError) as error:
        sys.exit(f"error: {error}")
    gc.freeze()  # garbage collection at exit would take longer than many jobs' solves


def publish(sources: Sequence[str], results: str, others: Sequence[str] = ()) -> None:
    """Make the folder `published` a copy of these results.

    Other files in it are deleted, unless they match a regular expression in `others`. Those stand
    for the outputs of a user's rules.
    """
    target = Path(results, "published")
    copies = {target / Path(source).relative_to(results): Path(source) for source in sources}
    for copy, source in copies.items():
        with replacing(copy) as temporary:
            temporary.write_bytes(source.read_bytes())
    for path in target.rglob("*"):
        spellings = [
            str(one)
            for ancestor in (path, *path.parents)
            for one in (ancestor, ancestor.absolute())
        ]
        is_users_output = any(re.match(pattern, place) for pattern in others for place in spellings)
        if path.is_file() and path not in copies and not is_users_output:
            path.unlink()


def publish_results(sources: Sequence[str], log: str, outputs: Sequence[str]) -> None:
    """Publish `sources` in the results folder that holds `log`.

    Keep the files that match `outputs`, the output patterns of all rules.
    """
    wildcard = r"\{(?:[^{}]|\{[^{}]*\})*\}"  # perhaps with a constraint
    others = [".+".join(map(re.escape, re.split(wildcard, pattern))) + "$" for pattern in outputs]
    to_copy = [path for path in sources if not path.endswith(".html")]  # HTML is for the report
    publish(to_copy, str(Path(log).parents[1]), others)


def is_leftover(path: Path) -> bool:
    """Tell whether this is a temporary file of `replacing`, as a killed job leaves behind."""
    return bool(re.fullmatch(r"\..+\.\d+\.part", path.name)) and path.is_file()
