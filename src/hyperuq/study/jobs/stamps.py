"""What each result was made from. It is kept with the result, as `.snakemake/` may be left behind.

A dataset has its provenance hash in the attribute `job_hash`. A table or figure has a hidden file
beside it, with the hash of its settings and code, and those of its inputs.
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

TRIGGER = "settings_or_code"  # the input that stands for them; see rules/reruns.py
HashReader = Callable[[str], str | None]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def recorded_job(dataset: str) -> str | None:
    try:
        return read_attributes(Path(dataset)).get("job_hash")
    except InputError:
        return None


@contextmanager
def stamped(job: Any) -> Iterator[Any]:
    """Log a job, and stamp its outputs once it has succeeded. Yields its parameter `settings`."""
    stamps = _stamps_of(job.output)
    inputs = [path for path in job.input if Path(path).is_file() and Path(path).name != TRIGGER]
    with logged(job):
        for stamp in stamps:
            stamp.unlink(missing_ok=True)
        yield _located(job.params.get("settings"), {_ending(path): path for path in inputs})
        hashes = {path: _content(path, recorded_job) for path in inputs}
        for stamp in stamps:
            own = {os.path.relpath(path, stamp.parent): one for path, one in hashes.items()}
            write_text(stamp, json.dumps({"job": _job_hash(job.params), "inputs": own}))


def is_current(outputs: Iterable[str], params: Mapping[str, Any], job_of: HashReader) -> bool:
    """Whether they were made with these parameters, and from their inputs as those are now."""
    try:
        for path in _stamps_of(outputs):
            stamp = json.loads(path.read_text())
            inputs = {os.path.normpath(path.parent / k): v for k, v in stamp["inputs"].items()}
            if stamp["job"] != _job_hash(params):
                return False
            if any(_content(one, job_of) != then for one, then in inputs.items()):
                return False
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return True


def _job_hash(params: Any) -> str:
    return digest([params.get("settings"), params.get("code")])


def _stamps_of(outputs: Iterable[str]) -> set[Path]:
    """One serves all the formats of a table or figure."""
    return {Path(path).with_name(f".{Path(path).stem}.stamp") for path in outputs}


def _content(path: str, job_of: HashReader) -> str | None:
    if path.endswith(".nc"):
        return job_of(path)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]


def _ending(path: str) -> tuple[str, ...]:
    """Return what tells a run or a sweep's table from all others."""
    return Path(path).parts[-3:]


def _located(settings: Any, inputs: Mapping[tuple[str, ...], str]) -> Any:
    """Name the inputs as the job does, since a module's `prefix:` moves them."""
    if isinstance(settings, dict):
        return {key: _located(value, inputs) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_located(value, inputs) for value in settings]
    return inputs.get(_ending(settings), settings) if isinstance(settings, str) else settings
