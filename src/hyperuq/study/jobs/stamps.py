"""Provenance hashes, which tell what each result was made from.

They are kept with the result, because a folder may be copied without `.snakemake/`. A dataset has
its hash in the attribute `job_hash`. A table or figure has a hidden `.stamp` file beside it, with
the hash of its settings and code, and the hashes of its inputs.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError
from hyperuq.io.results.storage import read_attributes
from hyperuq.study.jobs.housekeeping import logged
from hyperuq.study.writing import write_text

TRIGGER = "settings_or_code"  # the input file that forces a rerun; see rules/reruns.py
HashReader = Callable[[str], str | None]  # from a dataset's path to its provenance hash


def digest(value: Any) -> str:
    """Return a short hash of a JSON-like value."""
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def recorded_job(dataset: str) -> str | None:
    """Return the provenance hash in a dataset, or None if it has none or cannot be read."""
    try:
        return read_attributes(Path(dataset)).get("job_hash")
    except InputError:
        return None


@contextmanager
def stamped(job: Any) -> Iterator[Any]:
    """Log a Snakemake job, and write its outputs' `.stamp` files once it has succeeded.

    Yields the job's parameter `settings`.
    """
    stamps = _stamp_files(job.output)
    inputs = [path for path in job.input if Path(path).is_file() and Path(path).name != TRIGGER]
    with logged(job):
        for stamp in stamps:
            stamp.unlink(missing_ok=True)
        yield _located(job.params.get("settings"), {_path_tail(path): path for path in inputs})
        hashes = {path: _input_hash(path, recorded_job) for path in inputs}
        for stamp in stamps:
            relative = {os.path.relpath(path, stamp.parent): one for path, one in hashes.items()}
            write_text(stamp, json.dumps({"job": _job_hash(job.params), "inputs": relative}))


def is_current(outputs: Iterable[str], params: Mapping[str, Any], read_hash: HashReader) -> bool:
    """Tell whether the outputs were made with these parameters, and from their present inputs."""
    try:
        for path in _stamp_files(outputs):
            stamp = json.loads(path.read_text())
            inputs = {os.path.normpath(path.parent / k): v for k, v in stamp["inputs"].items()}
            if stamp["job"] != _job_hash(params):
                return False
            if any(_input_hash(file, read_hash) != old for file, old in inputs.items()):
                return False
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return True


def _job_hash(params: Any) -> str:
    return digest([params.get("settings"), params.get("code")])


def _stamp_files(outputs: Iterable[str]) -> set[Path]:
    """Return the outputs' `.stamp` files. All formats of a table or figure share one."""
    return {Path(path).with_name(f".{Path(path).stem}.stamp") for path in outputs}


def _input_hash(path: str, read_hash: HashReader) -> str | None:
    """Return a dataset's provenance hash, or the hash of any other file's bytes."""
    if path.endswith(".nc"):
        return read_hash(path)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]


def _path_tail(path: str) -> tuple[str, ...]:
    """Return the last three parts of a path, which identify a run or a sweep's table."""
    return Path(path).parts[-3:]


def _located(settings: Any, inputs: Mapping[tuple[str, ...], str]) -> Any:
    """Return the settings with each path replaced by the job's input that has the same tail.

    The two differ if the workflow is a Snakemake module with a `prefix:`.
    """
    if isinstance(settings, dict):
        return {key: _located(value, inputs) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_located(value, inputs) for value in settings]
    return inputs.get(_path_tail(settings), settings) if isinstance(settings, str) else settings
